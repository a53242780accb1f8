"""What a result file holds, whatever its container."""

import contextlib
import fcntl
import hashlib
import os
import secrets
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

FORMAT_NAME = "fieldwright result"
FORMAT_VERSION = 2

IN_FIELD_UNIT = ("field", "std", "samples")


@dataclass
class Record:
    """A description that fits in JSON, and named arrays.

    On a distributed grid, a rank has only its part of those named in ``slabs``.
    """

    description: dict[str, Any]
    arrays: dict[str, NDArray[Any]]
    slabs: Collection[str] = ()


def require_readable(name: Any, version: Any, path: Path) -> None:
    if name != FORMAT_NAME:
        raise ValueError(f"{path} is not a fieldwright result.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this fieldwright reads up to "
            f"{FORMAT_VERSION}. Upgrade fieldwright."
        )


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """A writer holds its lock for as long as it lives."""
    for lock in folder.glob(f"{prefix}*.lock"):
        with contextlib.suppress(OSError), lock.open("r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            for partial in folder.glob(f"{lock.stem}-*"):
                partial.unlink()
            lock.unlink()


@contextlib.contextmanager
def _temporary_stem(target: Path) -> Iterator[str]:
    """Also removes what killed writers of the same file have left."""
    prefix = f".partial-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:8]}"
    _remove_abandoned(target.parent, prefix)
    lock = target.with_name(f"{prefix}{secrets.token_hex(4)}.lock")
    try:
        with lock.open("wb") as file:
            with contextlib.suppress(OSError):  # without locks, nothing counts as abandoned
                fcntl.flock(file, fcntl.LOCK_EX)
            yield f"{lock.stem}-new"
    finally:
        lock.unlink(missing_ok=True)


@contextlib.contextmanager
def whole_or_not_at_all(path: Path) -> Iterator[Path]:
    """Yield a temporary name with the same ending, and move what is written there to ``path``."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    target = path.resolve()  # a link stays a link
    with _temporary_stem(target) as stem:
        temporary = target.with_name(stem + "".join(path.suffixes[-2:]))
        try:
            yield temporary
            with temporary.open("rb") as file:
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
