"""What every reconstruction command does: guard its outputs, and write them."""

import contextlib
import itertools
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Self, TypeVar, cast

import typer

from fieldwright.applications.messages import from_command, one_line
from fieldwright.cli.journal import Journal
from fieldwright.model.inputs import FieldwrightWarning, warn
from fieldwright.model.spaces import team_of_comm
from fieldwright.plots.chains import plot_traces
from fieldwright.plots.one_plane import collected
from fieldwright.plots.pictures import save_picture
from fieldwright.results import nifti
from fieldwright.results.attachments import image_format, uncertainty_path
from fieldwright.results.reconstruction import Reconstruction, require_savable_by
from fieldwright.results.record import whole_or_not_at_all
from fieldwright.run import ranks
from fieldwright.run.checkpoints import run_folder
from fieldwright.run.progress import progress_lines

BAD_INPUT = 2
NOT_CONVERGED = 3
POOR_FIT = 4

T = TypeVar("T")
Writer = Callable[[Path], None]

_PROBE = 2**12  # bytes


# What tells a rerun, or another task that runs the same command, from other commands.
command_line = ContextVar("command_line", default="")


def _picture_path(out: Path, is_free: Callable[[Path], bool]) -> Path:
    usual = Path(str(out).removesuffix(".gz")).with_suffix(".png")
    # The usual name may belong to the same result in another format.
    return usual if usual != out and is_free(usual) else out.with_name(f"{out.name}.png")


def _require_writable(path: Path, inputs: Sequence[Path | None]) -> None:
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a file.")
    if path.exists():
        if any(source and source.exists() and path.samefile(source) for source in inputs):
            raise ValueError(f"{path} is one of the inputs. Choose another name.")
        if not path.is_file():
            raise ValueError(f"{path} is not a regular file. Choose another name.")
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
    """A context in which warnings are printed plainly, and kept for the result's report.

    With ``comm``, all its ranks make the same calls, and the first one looks after the files.
    """

    def __init__(
        self,
        out: Path,
        inputs: Sequence[Path | None],
        *,
        overwrite: bool,
        strict: bool = False,
        comm: Any = None,
    ) -> None:
        self._team = team_of_comm(comm)
        self.out = self._asked = out.expanduser()
        self._inputs = [source and source.expanduser() for source in inputs]
        self._overwrite, self._strict = overwrite, strict
        self._checkpointed: Path | None = None
        self.finished = False
        self._warned: list[str] = []

    def __enter__(self) -> Self:
        require_savable_by(self._team, self.out)
        with contextlib.ExitStack() as stack:
            self._on_first_rank(lambda: self._claim(stack))
            stack.enter_context(warnings.catch_warnings())
            stack.enter_context(from_command())
            stack.enter_context(progress_lines())
            warnings.simplefilter("always", FieldwrightWarning)
            warnings.simplefilter("ignore", DeprecationWarning)  # between libraries
            warnings.showwarning = self._show_warning
            self._contexts = stack.pop_all()
        return self

    def _on_first_rank(self, task: Callable[[], T]) -> T:
        """All ranks get its answer, or its error."""
        with (team := self._team).together("the command"):
            return cast(T, team.first(task() if team.rank == 0 else None))

    def _claim(self, stack: contextlib.ExitStack) -> None:
        _require_writable(self.out, self._inputs)
        self._journal = Journal.open(self.out, command_line.get())
        stack.callback(lambda: self._journal.close(finished=self.finished))
        if self._journal.is_twin and ranks.launched() > self._team.size:
            print("Another task runs this same command, so this one has nothing to do.")
            raise typer.Exit
        self._picture = _picture_path(self.out, self._is_free)
        self._require_free(self.out)
        self._require_free(self._picture)
        if nifti.is_nifti(self.out):
            nifti.require_nibabel(self.out)
        if image_format(self.out):
            self._require_spare(uncertainty_path(self.out))

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        with self._contexts:
            if (draft := self._checkpointed) is None:
                return
            with contextlib.suppress(OSError):
                run_folder(self._asked).rmdir()  # if nothing ran
            if isinstance(error, ValueError | OSError) and str(draft) in str(error):
                raise OSError(str(error).replace(str(draft), str(self._asked))) from None

    def _is_free(self, path: Path) -> bool:
        return self._overwrite or not path.exists() or self._journal.wrote(path)

    def _require_free(self, path: Path) -> None:
        _require_writable(path, self._inputs)
        if not self._is_free(path):
            raise ValueError(f"{path} exists. Pass --overwrite, or choose another name.")

    def _show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := one_line(message)) not in self._warned:
            self._warned.append(text)
            print(f"warning: {text}", file=sys.stderr)

    def reserve(self, path: Path) -> Path:
        """Check, before any work, that one more output can be written."""
        path = path.expanduser()
        self._on_first_rank(lambda: self._require_spare(path))
        return path

    def _require_spare(self, path: Path) -> None:
        if path.resolve() in (self.out.resolve(), self._picture.resolve()):
            raise ValueError(f"{path} is the name of the result or its picture. Choose another.")
        self._require_free(path)

    def checkpointed(self) -> Path:
        """The ``path`` for a method that keeps checkpoints.

        The method's own result lacks the command's settings, so it goes among the partial files.
        """
        return self._on_first_rank(self._checkpoint_path)

    def _checkpoint_path(self) -> Path:
        folder = run_folder(self.out)
        print(f"Checkpoints go to {folder}: a rerun resumes; more --steps with --overwrite extend.")
        folder.mkdir(exist_ok=True)
        self._checkpointed = self._journal.draft(self.out)
        try:
            run_folder(self._checkpointed).symlink_to(
                os.path.relpath(folder.resolve(), self._checkpointed.parent)
            )
        except OSError:  # a file system without links
            self._checkpointed = self.out
        return self._checkpointed

    def _show_traces(self, result: Reconstruction) -> None:
        """Where the checkpoints are, which is this run's own folder."""
        from matplotlib.figure import Figure

        figure = plot_traces(result, figure=Figure(figsize=(9, 9), layout="constrained"))
        with whole_or_not_at_all(run_folder(self._asked) / "traces.png") as temporary:
            figure.savefig(temporary, format="png", dpi=100)

    def _still_free(self, path: Path) -> Path:
        """Another run may have taken the name meanwhile, and neither result should be lost."""
        if self._is_free(path):
            return path
        spare = _spare_name(path)
        warn(f"{path} appeared during the run and is kept. This run's goes to {spare}.")
        return spare

    def _free_names(self, extras: Sequence[Path]) -> list[Path]:
        out = self.out if self._checkpointed == self.out else self._still_free(self.out)
        return [out, *map(self._still_free, extras)]

    def _place(self, drafts: dict[Path, Path], *, has_std: bool) -> list[Path]:
        if image_format(self.out):
            beside = uncertainty_path(self.out)
            if has_std:
                drafts[beside] = uncertainty_path(drafts[self.out])
            elif self._is_free(beside):
                beside.unlink(missing_ok=True)  # it would be an earlier result's
        for path, draft in reversed(drafts.items()):  # whoever sees the result finds the rest
            self._journal.place(draft, path)
        return list(drafts)

    def _write(self, result: Reconstruction, extras: Mapping[Path, Writer]) -> list[Path]:
        """All of them or none: none is moved into place until all are written."""
        paths = self._on_first_rank(lambda: self._free_names(list(extras)))
        self.out = paths[0]
        try:
            drafts = self._on_first_rank(
                lambda: {path: self._journal.draft(path) for path in paths}
            )
            for write, draft in zip((result.save, *extras.values()), drafts.values(), strict=True):
                write(draft)
            return self._on_first_rank(lambda: self._place(drafts, has_std=result.std is not None))
        except OSError as error:
            names = " and ".join(map(str, paths))
            raise OSError(
                f"Cannot write {names}: {error.strerror or error}. Make room, or choose another "
                "folder."
            ) from None

    def _draw(self, result: Reconstruction) -> list[Path]:
        written = []
        try:
            save_picture(result, draft := self._journal.draft(self._picture))
            self._journal.place(draft, picture := self._still_free(self._picture))
            written.append(picture)
            if self._checkpointed and result.chain:
                self._show_traces(result)
        except OSError as error:
            warn(f"The result is whole, but its picture is not written: {error.strerror or error}.")
        return written

    def finish(self, result: Reconstruction, extras: Mapping[Path, Writer] | None = None) -> None:
        """Write the result, its picture and any reserved extras, and then set the exit code."""
        report = result.report
        report.settings["warnings"] = self._warned
        written = self._write(result, extras or {})
        with self._team.together("the picture"):
            shown = collected(result)
        written += self._on_first_rank(lambda: self._draw(shown))
        state = "Converged" if report.converged else "NOT converged"
        unit = "steps" if result.chain or "max_steps" in report.settings else "iterations"
        steps = f" after {report.iterations} {unit}" if report.iterations else ""
        print(f"{state}{steps}, with a relative error of about {report.error:.0e}.")
        print(one_line(f"Wrote {', '.join(map(str, written))} ({report.time:.1f} s of solving)."))
        self.finished = True
        if not report.converged:
            raise typer.Exit(NOT_CONVERGED)
        if self._strict and result.fit is not None and not result.fit.ok:
            raise typer.Exit(POOR_FIT)
