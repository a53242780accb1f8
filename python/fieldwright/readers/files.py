"""Opens a file by what it holds, whatever its name."""

import codecs
import contextlib
import gzip
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

_MAGIC: dict[bytes, Literal["fits", "npy"]] = {b"SIMPLE  =": "fits", b"\x93NUMPY": "npy"}

# UTF-32 first: its little-endian mark starts like that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextlib.contextmanager
def open_bytes(path: Path) -> Iterator[Any]:
    """The file's content, unpacked if it is gzipped."""
    if not path.is_file():
        raise ValueError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    try:
        with gzip.open(path) if packed else path.open("rb") as stream:
            yield stream
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{path} is cut short or damaged ({error}). Fetch it again.") from None


def file_kind(path: Path) -> Literal["fits", "npy", "text"]:
    with open_bytes(path) as stream:
        start = stream.read(16)
    if not start:
        raise ValueError(f"{path} is empty.")
    return next((kind for magic, kind in _MAGIC.items() if start.startswith(magic)), "text")


def read_text(path: Path) -> str:
    with open_bytes(path) as stream:
        raw = stream.read()
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2] and raw[:64].count(0) >= len(raw[:64]) // 3:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("latin-1")  # digits are the same in every legacy code page
    if "\0" in text:
        raise ValueError(f"{path} is a binary file of an unknown kind. Give text or FITS.")
    return text


@contextlib.contextmanager
def open_fits(path: Path) -> Iterator[Any]:
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    with warnings.catch_warnings(), open_bytes(path) as stream:
        warnings.simplefilter("ignore", AstropyWarning)
        warnings.filterwarnings("error", "File may have been truncated")
        try:
            with fits.open(stream, memmap=False) as hdus:
                yield hdus
        except (OSError, TypeError, AstropyWarning, fits.VerifyError) as error:
            raise ValueError(f"{path} is cut short or damaged ({error}). Fetch it again.") from None


def read_npy(path: Path) -> Any:
    import numpy as np

    with open_bytes(path) as stream:
        try:
            return np.load(stream, allow_pickle=False)
        except ValueError as error:
            raise ValueError(f"{path} is not a whole array of numbers ({error}).") from None
