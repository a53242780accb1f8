"""The folder in which a long run keeps all that it needs to go on.

On a distributed grid, only the first rank takes locks, looks at the folder and keeps its notes.
"""

import contextlib
import errno
import fcntl
import json
import os
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Space
from fieldwright.model.team import Team, team_of
from fieldwright.results.record import FORMAT_VERSION, Record, require_readable, whole_or_not_at_all
from fieldwright.results.slabs import require_visible, shared_file
from fieldwright.run import draw_files

T = TypeVar("T")

_FORMAT = "fieldwright result"
# Checkpoints are at least this far apart, and take at most this share of the time.
_LEAST_SECONDS = 1.0
_SHARE_OF_TIME = 0.03

# A process's own POSIX locks never conflict, so it keeps a list of them.
_held: set[tuple[int, Path]] = set()
_held_guard = threading.Lock()


class BusyError(BlockingIOError, RuntimeError):
    """Another run holds the folder."""


def by_first(team: Team, work: Callable[[], T]) -> T:
    """The first rank does it, and all get its outcome."""
    return team.gather([work()] if team.rank == 0 else [])[0][0]


@contextlib.contextmanager
def shared_folder(folder: Path, team: Team) -> Iterator[None]:
    """`sole_writer` for all ranks, each of which must see the folder."""
    with sole_writer(folder) if team.rank == 0 else contextlib.nullcontext():
        if team.is_distributed:
            token = folder / team.first(f".partial-{secrets.token_hex(8)}")
            try:
                by_first(team, token.touch)
                require_visible(token, team)
            finally:
                if team.rank == 0:
                    token.unlink(missing_ok=True)
        yield


@contextlib.contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """The lock ends with its process, however that dies. Half-written files are then removed."""
    folder.mkdir(exist_ok=True)
    key = os.getpid(), folder.resolve()
    busy = BusyError(
        f"Another run is writing to {folder}. Wait for it or stop it, or use another path."
    )
    with _held_guard:
        if key in _held:
            raise busy
        _held.add(key)
    try:
        with (folder / "lock").open("a") as file:
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    raise busy from None
                raise OSError(
                    f"Cannot lock {folder} ({error.strerror}). Use a file system that has locks."
                ) from None
            for partial in folder.glob(".partial-*"):
                partial.unlink()
            yield
    finally:
        _held.discard(key)


def run_folder(path: Path) -> Path:
    return path.with_name(f"{path.name}.chains")


def resumable(path: Path) -> Path:
    """Checks that a run can write its result here, or resume what is here."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give path the name of a file.")
    folder = run_folder(path)
    if path.exists() and path.stat().st_size and not folder.is_dir():
        raise FileExistsError(
            f"{path} exists, but there is no {folder.name} beside it to resume from. Bring that "
            "folder back, or use another path."
        )
    return path


def _same(stored: Any, given: Any) -> bool:
    if isinstance(given, dict) and given.keys() == {"digest", "summary"}:
        if not isinstance(stored, dict):  # earlier versions kept only the digest
            return bool(stored == given["digest"])
        return _same(stored.get("summary"), given["summary"])
    if isinstance(given, list) and isinstance(stored, list):
        return len(stored) == len(given) and all(map(_same, stored, given))
    if isinstance(given, float) and isinstance(stored, float):
        return bool(np.isclose(stored, given, rtol=1e-9, atol=0))
    return bool(stored == given)


def claim(folder: Path, identity: dict[str, Any], *, seed_is_free: bool) -> int:
    """Record what is being run, or check that it is what ran before. Returns the run's seed."""
    path, given = folder / "identity.json", json.loads(json.dumps(identity))
    if not any(folder.glob("*/checkpoint.h5")):  # nothing has run yet
        with whole_or_not_at_all(path) as temporary:
            temporary.write_text(json.dumps({"format_version": FORMAT_VERSION} | given, indent=1))
        return int(given["seed"])
    try:
        stored = json.loads(path.read_text())
        require_readable(_FORMAT, stored["format_version"], path)
    except (FileNotFoundError, json.JSONDecodeError, UnicodeDecodeError, KeyError):
        raise ValueError(
            f"{path} is missing or damaged. Remove {folder} to start afresh."
        ) from None
    if seed_is_free:
        given["seed"] = stored["seed"]
    differences = [
        name + (f" ({stored.get(name)}, now {value})" if len(str(value)) < 25 else "")
        for name, value in given.items()
        if not _same(stored.get(name), value)
    ]
    if differences:
        raise ValueError(
            f"The run in {folder} differs from this one in: {'; '.join(differences)}. Restore "
            "that, use another path, or remove the folder to start afresh."
        )
    return int(given["seed"])


def write_note(folder: Path | None, name: str, numbers: list[int], team: Team) -> None:
    """Of something that a run chose for itself, and must keep to when it is resumed."""
    if folder is not None and team.rank == 0:
        with whole_or_not_at_all(folder / name) as temporary:
            temporary.write_text(" ".join(map(str, numbers)))


def read_note(folder: Path | None, name: str, team: Team) -> list[int]:
    """Empty if there is no such note, or nothing to resume."""
    if folder is None:
        return []

    def read() -> list[int]:
        try:
            numbers = [int(word) for word in (folder / name).read_text().split()]
        except (FileNotFoundError, ValueError):
            return []
        return numbers if any(folder.glob("*/checkpoint.h5")) else []

    return by_first(team, read)


class ChainFolder:
    """One chain's checkpoint and its draws. All ranks of ``space`` call each method."""

    def __init__(self, run: Path, number: int, space: Space | None = None) -> None:
        self.path, self._space, self._team = run / str(number), space, team_of(space)
        self._state = self.path / "checkpoint.h5"
        self._due = 0.0

    def has_checkpoint(self) -> bool:
        return by_first(self._team, self._state.exists)

    def read(self, is_slab: Callable[[str], bool] = lambda _: False) -> Record | None:
        from fieldwright.results import hdf5

        if not self.has_checkpoint():
            return None
        try:
            return hdf5.read(self._state, self._space, is_slab)
        except (OSError, KeyError) as error:
            raise ValueError(
                f"{self._state} is damaged ({error}). Remove it to run that chain again."
            ) from None

    def write(self, record: Record) -> None:
        from fieldwright.results import hdf5

        with self._writing(self._state) as temporary:
            hdf5.write(record, temporary, self._space)

    def keep(self, record: Callable[[], Record], *, now: bool = False) -> None:
        """Writes a checkpoint if one is due, by the first rank's clock."""
        began = time.monotonic()
        if now or self._team.any(self._team.rank == 0 and began >= self._due):
            self.write(record())
            self._due = began + max(_LEAST_SECONDS, (time.monotonic() - began) / _SHARE_OF_TIME)

    def draw_paths(self) -> list[Path]:
        return by_first(self._team, lambda: sorted(self.path.glob("draw-*.npy")))

    def read_draw(self, step: int) -> Floats:
        return draw_files.read_draw(self.draw_path(step), self._space)

    def draw_path(self, step: int) -> Path:
        return self.path / f"draw-{step:08}.npy"

    def write_draw(self, step: int, field: NDArray[Any]) -> None:
        with self._writing(self.draw_path(step)) as temporary:
            draw_files.write_draws(field, temporary, self._space)

    @contextlib.contextmanager
    def _writing(self, path: Path) -> Iterator[Path]:
        try:
            with shared_file(self._team, path) as temporary:
                yield temporary
        except OSError as error:
            if isinstance(error, FileNotFoundError):
                raise
            raise OSError(
                error.errno or errno.ENOSPC,
                f"Cannot write {path}: {error.strerror or error}. The last checkpoint is intact: "
                "make room, and repeat the call to go on.",
            ) from None


@contextlib.contextmanager
def chain_folder(
    run: Path | None, number: int, space: Space | None = None
) -> Iterator[ChainFolder | None]:
    """Locked, if the run has a folder."""
    folder = None if run is None else ChainFolder(run, number, space)
    with contextlib.nullcontext() if folder is None else shared_folder(folder.path, team_of(space)):
        yield folder
