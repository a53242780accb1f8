"""What every reconstruction command does: guard its outputs, and write them."""

import contextlib
import itertools
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import typer

from fieldwright.applications.messages import from_command, one_line
from fieldwright.model.inputs import FieldwrightWarning, warn
from fieldwright.plots.chains import plot_traces
from fieldwright.plots.pictures import save_picture
from fieldwright.results import nifti
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.record import whole_or_not_at_all
from fieldwright.run.checkpoints import run_folder

BAD_INPUT = 2
NOT_CONVERGED = 3

Writer = Callable[[Path], None]

_PROBE = 2**12  # bytes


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


class Job:
    """A context in which warnings are printed plainly, and kept for the result's report."""

    def __init__(self, out: Path, inputs: Sequence[Path | None], *, overwrite: bool) -> None:
        self.out = out.expanduser()
        inputs = [source and source.expanduser() for source in inputs]
        self._inputs, self._overwrite = inputs, overwrite
        _require_writable(self.out, inputs, overwrite=overwrite)
        self._picture = _picture_path(self.out, overwrite=overwrite)
        _require_writable(self._picture, inputs, overwrite=overwrite)
        self._owns_out = False  # a sampler writes the result itself, before `finish` does
        self._companions: list[Path] = []  # what `save` writes beside the result
        if nifti.is_nifti(self.out):
            nifti.require_nibabel(self.out)
            self._companions.append(self.reserve(nifti.uncertainty_path(self.out)))
        self._warned: list[str] = []
        self._contexts = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._contexts.enter_context(warnings.catch_warnings())
        self._contexts.enter_context(from_command())
        warnings.simplefilter("always", FieldwrightWarning)
        warnings.showwarning = self._show_warning
        return self

    def __exit__(self, *details: Any) -> None:
        self._contexts.__exit__(*details)

    def _show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := one_line(message)) not in self._warned:
            self._warned.append(text)
            print(f"warning: {text}", file=sys.stderr)

    def reserve(self, path: Path) -> Path:
        """Check, before any work, that one more output can be written."""
        path = path.expanduser()
        if path.resolve() in (self.out.resolve(), self._picture.resolve()):
            raise ValueError(f"{path} is the name of the result or its picture. Choose another.")
        _require_writable(path, self._inputs, overwrite=self._overwrite)
        return path

    def checkpointed(self) -> Path:
        """The ``path`` for a method that keeps checkpoints, and writes the result itself."""
        folder = run_folder(self.out)
        print(f"Checkpoints go to {folder}: a rerun resumes; more --steps with --overwrite extend.")
        if self.out.exists():  # and may be replaced, or there would be no job
            folder.mkdir(exist_ok=True)
        self._owns_out = True
        return self.out

    def _show_traces(self, result: Reconstruction) -> None:
        """Where the checkpoints are, which is this run's own folder."""
        from matplotlib.figure import Figure

        figure = plot_traces(result, figure=Figure(figsize=(9, 9), layout="constrained"))
        with whole_or_not_at_all(run_folder(self.out) / "traces.png") as temporary:
            figure.savefig(temporary, format="png", dpi=100)

    def _still_free(self, path: Path) -> Path:
        """Another run may have taken the name meanwhile, and neither result should be lost."""
        if self._overwrite or not path.exists():
            return path
        spare = _spare_name(path)
        warn(f"{path} appeared during the run and is kept. This run's goes to {spare}.")
        return spare

    def _write(self, result: Reconstruction, extras: Mapping[Path, Writer]) -> list[Path]:
        """All of them or none: the extras are moved into place once the result is."""
        self.out = self.out if self._owns_out else self._still_free(self.out)
        writers = {self._still_free(path): write for path, write in extras.items()}
        try:
            with contextlib.ExitStack() as stack:
                for path, write in writers.items():
                    write(stack.enter_context(whole_or_not_at_all(path)))
                result.save(self.out)
            return [self.out, *self._companions, *writers]
        except OSError as error:
            names = " and ".join(map(str, (self.out, *writers)))
            raise OSError(
                f"Cannot write {names}: {error.strerror or error}. Make room, or choose another "
                "folder."
            ) from None

    def finish(self, result: Reconstruction, extras: Mapping[Path, Writer] | None = None) -> None:
        """Write the result, its picture and any reserved extras; exit with 3 if not converged."""
        report = result.report
        report.settings["warnings"] = self._warned
        written = self._write(result, extras or {})
        try:
            save_picture(result, picture := self._still_free(self._picture))
            written.append(picture)
            if self._owns_out and result.chain:
                self._show_traces(result)
        except OSError as error:
            warn(f"The result is whole, but its picture is not written: {error.strerror or error}.")
        state = "Converged" if report.converged else "NOT converged"
        unit = "steps" if result.chain or "max_steps" in report.settings else "iterations"
        steps = f" after {report.iterations} {unit}" if report.iterations else ""
        print(f"{state}{steps}, with a relative error of about {report.error:.0e}.")
        print(one_line(f"Wrote {', '.join(map(str, written))} ({report.time:.1f} s of solving)."))
        if not report.converged:
            raise typer.Exit(NOT_CONVERGED)
