"""What a result file holds, whatever its container."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

FORMAT_NAME = "fieldwright result"
FORMAT_VERSION = 2

IN_FIELD_UNIT = ("field", "std", "samples")


@dataclass
class Record:
    """A description that fits in JSON, and named arrays."""

    description: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


def require_readable(name: Any, version: Any, path: Path) -> None:
    if name != FORMAT_NAME:
        raise ValueError(f"{path} is not a fieldwright result.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this fieldwright reads up to "
            f"{FORMAT_VERSION}. Upgrade fieldwright."
        )


@contextlib.contextmanager
def whole_or_not_at_all(path: Path) -> Iterator[Path]:
    """Yield a temporary name with the same ending, and move what is written there to ``path``."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    target = path.resolve()  # a link stays a link
    temporary = target.with_name(f".partial-{secrets.token_hex(4)}{''.join(path.suffixes[-2:])}")
    try:
        yield temporary
        with temporary.open("rb") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
