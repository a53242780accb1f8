"""The folder in which a long run keeps all that it needs to go on."""

import contextlib
import errno
import fcntl
import hashlib
import json
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.results.record import FORMAT_VERSION, Record, require_readable, whole_or_not_at_all

_FORMAT = "fieldwright result"
# Checkpoints are at least this far apart, and take at most this share of the time.
_LEAST_SECONDS = 1.0
_SHARE_OF_TIME = 0.03

# A process's own POSIX locks never conflict, so it keeps a list of them.
_held: set[tuple[int, Path]] = set()
_held_guard = threading.Lock()


class BusyError(BlockingIOError, RuntimeError):
    """Another run holds the folder."""


def digest(*arrays: Any) -> str:
    """Of exact inputs. All NaN count as one."""
    total = hashlib.sha256()
    for array in map(np.asarray, arrays):
        total.update(repr(array.shape).encode())
        values = array.ravel()
        for start in range(0, values.size, 2**20):
            part = values[start : start + 2**20].astype("<f8") + 0.0
            total.update(np.where(np.isnan(part), np.inf, part).tobytes())
    return total.hexdigest()


def summary(values: Floats) -> list[float]:
    """Of computed values, which may differ in their last digits between machines."""
    flat = np.ravel(values)
    compressed = np.sign(flat) * np.abs(flat) ** 0.25
    return [float(compressed @ (1.5 + np.cos(step * np.arange(flat.size)))) for step in (0.7, 2.3)]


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


def plan_steps(folder: Path | None, steps: int) -> None:
    """A run that chooses its own length notes it, so that it resumes towards the same."""
    if folder is not None:
        with whole_or_not_at_all(folder / "steps") as temporary:
            temporary.write_text(str(steps))


def planned_steps(folder: Path | None) -> int:
    """Zero if there is no such note, or nothing to resume."""
    if folder is None or not any(folder.glob("*/checkpoint.h5")):
        return 0
    try:
        return int((folder / "steps").read_text())
    except (FileNotFoundError, ValueError):
        return 0


class ChainFolder:
    """One chain's checkpoint and its draws."""

    def __init__(self, run: Path, number: int) -> None:
        self.path = run / str(number)
        self._state = self.path / "checkpoint.h5"
        self._due = 0.0

    def has_checkpoint(self) -> bool:
        return self._state.exists()

    def read(self) -> Record | None:
        from fieldwright.results import hdf5

        if not self.has_checkpoint():
            return None
        try:
            return hdf5.read(self._state)
        except (OSError, KeyError) as error:
            raise ValueError(
                f"{self._state} is damaged ({error}). Remove it to run that chain again."
            ) from None

    def write(self, record: Record) -> None:
        from fieldwright.results import hdf5

        with self._writing(self._state) as temporary:
            hdf5.write(record, temporary)

    def keep(self, record: Callable[[], Record], *, now: bool = False) -> None:
        """Writes a checkpoint if one is due."""
        if (began := time.monotonic()) >= self._due or now:
            self.write(record())
            self._due = began + max(_LEAST_SECONDS, (time.monotonic() - began) / _SHARE_OF_TIME)

    def draw_paths(self) -> list[Path]:
        return sorted(self.path.glob("draw-*.npy"))

    def read_draw(self, step: int) -> Floats:
        try:
            return np.load(self.draw_path(step))
        except (OSError, ValueError, EOFError):
            raise ValueError(
                f"{self.draw_path(step)} is missing or damaged. Remove {self.path.parent} to "
                "start afresh."
            ) from None

    def draw_path(self, step: int) -> Path:
        return self.path / f"draw-{step:08}.npy"

    def write_draw(self, step: int, field: NDArray[Any]) -> None:
        with self._writing(self.draw_path(step)) as temporary:
            np.save(temporary, field)

    @contextlib.contextmanager
    def _writing(self, path: Path) -> Iterator[Path]:
        try:
            with whole_or_not_at_all(path) as temporary:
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
def chain_folder(run: Path | None, number: int) -> Iterator[ChainFolder | None]:
    """Locked, if the run has a folder."""
    folder = None if run is None else ChainFolder(run, number)
    with contextlib.nullcontext() if folder is None else sole_writer(folder.path):
        yield folder


def join_draws(paths: list[Path], shape: tuple[int, ...], target: Path) -> Floats:
    """One array on disk, of which no more than a draw is ever in memory."""
    header = {"descr": "<f8", "fortran_order": False, "shape": (len(paths), *shape)}
    with whole_or_not_at_all(target) as temporary, temporary.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for path in paths:
            file.write(np.load(path).tobytes())
    return np.load(target, mmap_mode="r")
