"""What every reconstruction command does: guard its outputs, say what it assumes, solve, write."""

import contextlib
import dataclasses
import itertools
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import typer

from fieldwright.methods.wiener import wiener_filter
from fieldwright.model.inputs import FieldwrightWarning, tolerance, warn
from fieldwright.model.observations import Observation
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Power
from fieldwright.plots.chains import plot_traces
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.record import whole_or_not_at_all
from fieldwright.run.checkpoints import run_folder

BAD_INPUT = 2
NOT_CONVERGED = 3

Picture = Callable[[Reconstruction, Path], None]
Writer = Callable[[Path], None]

# Draws that only go into std are solved to this share of its scatter.
_SHARE_OF_SCATTER = 0.05

_PROBE = 2**12  # bytes


@dataclass(frozen=True)
class Solving:
    samples: int
    keep_samples: bool
    tol: float
    max_iterations: int
    seed: int | None
    threads: int | None

    @property
    def scatter(self) -> float:
        """Of a standard deviation that comes from the draws."""
        return max(2 * self.samples, 1) ** -0.5

    def arguments(self) -> dict[str, Any]:
        """For a filter."""
        loose = max(tolerance(self.tol, "--tol"), _SHARE_OF_SCATTER * self.scatter)
        sample_tol = None if self.keep_samples else loose
        return dataclasses.asdict(self) | {"sample_tol": sample_tol, "progress": True}


def _picture_path(out: Path, *, overwrite: bool) -> Path:
    usual = Path(str(out).removesuffix(".gz")).with_suffix(".png")
    # The usual name may belong to the same result in another format.
    taken = usual == out or (usual.exists() and not overwrite)
    return out.with_name(f"{out.name}.png") if taken else usual


def _require_writable(path: Path, inputs: Sequence[Path | None], *, overwrite: bool) -> None:
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a file.")
    if path.exists():
        if any(source and source.exists() and path.samefile(source) for source in inputs):
            raise ValueError(f"{path} is one of the inputs. Choose another name.")
        if not path.is_file():
            raise ValueError(f"{path} is not a regular file. Choose another name.")
        if not overwrite:
            raise ValueError(f"{path} exists. Pass --overwrite, or choose another name.")
    try:
        with tempfile.TemporaryFile(dir=path.resolve().parent) as probe:
            probe.write(bytes(_PROBE))  # a full disk still takes an empty file
    except OSError as error:
        folder = path.resolve().parent if path.is_symlink() else path.parent
        raise ValueError(
            f"Cannot write in the folder {folder}: {error.strerror}. Choose another."
        ) from None


def _spare_name(path: Path) -> Path:
    stem, dot, endings = path.name.partition(".")
    names = (path.with_name(f"{stem}-{number}{dot}{endings}") for number in itertools.count(2))
    return next(name for name in names if not os.path.lexists(name))


def one_line(message: object) -> str:
    """Names from files may hold line breaks, or codes that a terminal would obey."""
    text = str(message).replace("\n", " ")
    return "".join(character if character.isprintable() else "?" for character in text)


class Job:
    """A context in which warnings are printed plainly, and kept for the result's report."""

    def __init__(self, out: Path, inputs: Sequence[Path | None], *, overwrite: bool) -> None:
        self.out = out.expanduser()
        self._inputs, self._overwrite = inputs, overwrite
        _require_writable(self.out, inputs, overwrite=overwrite)
        self._picture = _picture_path(self.out, overwrite=overwrite)
        _require_writable(self._picture, inputs, overwrite=overwrite)
        self.owns_out = False  # a sampler writes the result itself, before `finish` does
        self._assumed: list[str] = []
        self._warned: list[str] = []
        self._catcher = warnings.catch_warnings()

    def __enter__(self) -> Self:
        self._catcher.__enter__()
        warnings.simplefilter("always", FieldwrightWarning)
        warnings.showwarning = self._show_warning
        return self

    def __exit__(self, *details: Any) -> None:
        self._catcher.__exit__(*details)

    def _show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := one_line(message)) not in self._warned:
            self._warned.append(text)
            print(f"warning: {text}", file=sys.stderr)

    def assume(self, *statements: str) -> None:
        lines = [one_line(statement) for statement in statements]
        self._assumed += lines
        print(*lines, sep="\n", flush=True)

    def reserve(self, path: Path) -> Path:
        """Check, before any work, that one more output can be written."""
        path = path.expanduser()
        if path.resolve() in (self.out.resolve(), self._picture.resolve()):
            raise ValueError(f"{path} is the name of the result or its picture. Choose another.")
        _require_writable(path, self._inputs, overwrite=self._overwrite)
        return path

    def show_traces(self, result: Reconstruction) -> None:
        """Where the checkpoints are, which is this run's own folder."""
        from matplotlib.figure import Figure

        figure = plot_traces(result, figure=Figure(figsize=(9, 9), layout="constrained"))
        with whole_or_not_at_all(run_folder(self.out) / "traces.png") as temporary:
            figure.savefig(temporary, format="png", dpi=100)

    def describe_draws(self, solving: Solving) -> None:
        if solving.samples:
            self.assume(
                f"The uncertainty comes from {solving.samples} draws, so it scatters by "
                f"{solving.scatter:.0%} in each cell; --samples sets their number."
            )

    def wiener(
        self, space: Space, observed: Observation, power: Power, solving: Solving
    ) -> Reconstruction:
        self.describe_draws(solving)
        return wiener_filter(space, observed, power, **solving.arguments())

    def _save(self, result: Reconstruction) -> list[Path]:
        """Returns the names of the files."""
        result.save(self.out)
        return [self.out]

    def _still_free(self, path: Path) -> Path:
        """Another run may have taken the name meanwhile, and neither result should be lost."""
        if self._overwrite or not path.exists():
            return path
        spare = _spare_name(path)
        warn(f"{path} appeared during the run and is kept. This run's goes to {spare}.")
        return spare

    def _write(self, result: Reconstruction, extras: Mapping[Path, Writer]) -> list[Path]:
        """All of them or none: the extras are moved into place once the result is."""
        self.out = self.out if self.owns_out else self._still_free(self.out)
        writers = {self._still_free(path): write for path, write in extras.items()}
        try:
            with contextlib.ExitStack() as stack:
                for path, write in writers.items():
                    write(stack.enter_context(whole_or_not_at_all(path)))
                return [*self._save(result), *writers]
        except OSError as error:
            names = " and ".join(map(str, (self.out, *writers)))
            raise OSError(
                f"Cannot write {names}: {error.strerror or error}. Make room, or choose another "
                "folder."
            ) from None

    def finish(
        self,
        result: Reconstruction,
        draw: Picture,
        extras: Mapping[Path, Writer] | None = None,
        **settings: Any,
    ) -> None:
        """Write the result, its picture and any reserved extras; exit with 3 if not converged."""
        report = result.report
        report.settings.update(settings, assumed=self._assumed, warnings=self._warned)
        written = self._write(result, extras or {})
        try:
            draw(result, picture := self._still_free(self._picture))
            written.append(picture)
        except OSError as error:
            warn(f"The result is whole, but its picture is not written: {error.strerror or error}.")
        state = "Converged" if report.converged else "NOT converged"
        unit = "steps" if result.chain or "max_steps" in report.settings else "iterations"
        steps = f" after {report.iterations} {unit}" if report.iterations else ""
        print(f"{state}{steps}, with a relative error of about {report.error:.0e}.")
        print(one_line(f"Wrote {', '.join(map(str, written))} ({report.time:.1f} s of solving)."))
        if not report.converged:
            raise typer.Exit(NOT_CONVERGED)
