"""Opens a file by what it holds, whatever its name."""

import codecs
import contextlib
import errno
import gzip
import io
import math
import re
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fieldwright.model.memory import require_memory

Kind = Literal["fits", "npy", "hdf5", "votable", "text"]

_KINDS: dict[bytes, Kind] = {b"SIMPLE  =": "fits", b"\x93NUMPY": "npy", b"\x89HDF": "hdf5"}
_VOTABLE = re.compile(r"\s*<(\?xml|!--|!DOCTYPE VOTABLE|(\w+:)?VOTABLE)")
_WEB_PAGE = re.compile(r"<(!doctype html|html)", re.IGNORECASE)

# What people mistake for their data, by its first bytes.
_UNREADABLE = {
    b"PK\x03\x04": "a zip archive, as .xlsx and .npz files are. Save its data as CSV or .npy",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save it as CSV",
    b"CDF\x01": "classic netCDF. Convert it with `nccopy -k nc4`",
    b"CDF\x02": "classic netCDF. Convert it with `nccopy -k nc4`",
    b"PAR1": "a Parquet file. Save it as FITS, HDF5 or CSV",
    b"MATLAB ": "a MATLAB file. Save its data as FITS or CSV",
    b"BZh91AY": "packed with bzip2. Unpack it",
    b"\xfd7zXZ": "packed with xz. Unpack it",
    b"%PDF": "a PDF document. Check that it is the right file",
    b"\x89PNG": "a picture. Give the values as FITS or .npy",
    b"\xff\xd8\xff": "a picture. Give the values as FITS or .npy",
    b"version https://git-lfs": "a pointer of Git LFS, not the data. Run `git lfs pull`",
}

# UTF-32 first: its little-endian mark starts like that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED = 1024  # bytes
_BLOCK = 2**22  # characters

_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_TYPOGRAPHY = {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u2028": " "}


def damaged(path: Path, cause: object) -> ValueError:
    detail = " ".join(str(cause).split())[:160]
    return ValueError(f"{path} is cut short or damaged ({detail}). Fetch it again.")


def is_packed(path: Path) -> bool:
    if not path.is_file():
        raise ValueError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
    try:
        with path.open("rb") as file:
            return file.read(2) == b"\x1f\x8b"
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from None


@contextlib.contextmanager
def open_bytes(path: Path) -> Iterator[Any]:
    """The file's content, unpacked if it is gzipped."""
    try:
        with gzip.open(path) if is_packed(path) else path.open("rb") as stream:
            yield stream
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise damaged(path, error) from None


def content_size(path: Path) -> float:
    """In bytes. For a gzipped file it is judged from the start: gzip's own count ends at 4 GB."""
    size = path.stat().st_size
    if not is_packed(path):
        return size
    with open_bytes(path) as stream:
        return len(stream.read(_BLOCK)) * size / stream.fileobj.tell()


def _start(path: Path) -> bytes:
    with open_bytes(path) as stream:
        return stream.read(_SNIFFED)


def _encoding(start: bytes) -> str:
    if marked := [name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)]:
        return marked[0]
    if b"\0" in start[:2] and start[:64].count(0) >= len(start[:64]) // 3:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def file_kind(path: Path) -> Kind:
    start = _start(path)
    if not start:
        raise ValueError(f"{path} is empty.")
    for magic, kind in _KINDS.items():
        if start.startswith(magic):
            return kind
    for magic, what in _UNREADABLE.items():
        if start.startswith(magic):
            raise ValueError(f"{path} is {what}.")
    if start[257:263] in (b"ustar\0", b"ustar "):
        raise ValueError(f"{path} is a tar archive. Unpack it.")
    text = start.decode(_encoding(start), "ignore")
    if text.lstrip().startswith("<") and _WEB_PAGE.search(text):
        raise ValueError(f"{path} is a web page, not data. Fetch the file that it links to.")
    return "votable" if _VOTABLE.match(text) else "text"


def _plain_character(found: re.Match[str]) -> str:
    character = found[0]
    if "\udc80" <= character <= "\udcff":  # not UTF-8; digits are the same in every code page
        character = bytes([ord(character) - 0xDC00]).decode("cp1252", "replace")
    return _TYPOGRAPHY.get(character, character)


def text_blocks(path: Path) -> Iterator[str]:
    """The text in pieces of whole lines, so that a long file is never held at once."""
    encoding = _encoding(_start(path))
    errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
    unknown = ValueError(f"{path} is a binary file of an unknown kind. Give text or FITS.")
    with open_bytes(path) as stream, io.TextIOWrapper(stream, encoding, errors) as text:
        try:
            while block := text.read(_BLOCK):
                if "\0" in block:
                    raise unknown
                block = (block + text.readline()).replace("\x1a", "")  # DOS ends files with it
                yield block if block.isascii() else _NOT_ASCII.sub(_plain_character, block)
        except UnicodeDecodeError as error:
            raise (
                damaged(path, error.reason) if "truncated" in error.reason else unknown
            ) from None


@contextlib.contextmanager
def open_fits(path: Path, *, mapped: bool = False, scaled: bool = True) -> Iterator[Any]:
    """With ``mapped``, data stay on the disk until they are used, unless they are gzipped."""
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    if is_packed(path):
        require_memory(content_size(path) / 8, f"Unpacking {path}", "Unpack it on the disk")
    with warnings.catch_warnings(), open_bytes(path) as stream:
        warnings.simplefilter("ignore", AstropyWarning)
        warnings.filterwarnings("error", "File may have been truncated")
        try:
            memmap = mapped and not is_packed(path)
            with fits.open(stream, memmap=memmap, do_not_scale_image_data=not scaled) as hdus:
                yield hdus
        except (OSError, TypeError, KeyError, AstropyWarning, fits.VerifyError) as error:
            if getattr(error, "errno", None) == errno.ENOMEM:
                require_memory(path.stat().st_size / 8, str(path), "Save a smaller part of it")
            raise damaged(path, error) from None


def require_whole_fits(hdus: Any, path: Path) -> None:
    """astropy passes over an extension whose header is cut off, as if the file ended before it."""
    last = hdus[len(hdus) - 1].fileinfo()
    with open_bytes(path) as stream:
        stream.seek(last["datLoc"] + last["datSpan"])
        if stream.read(1) == b"X":  # of XTENSION
            raise damaged(path, "in the header of an extension")


def read_npy(path: Path, *, mapped: bool = False) -> Any:
    """With ``mapped``, as for `open_fits`."""
    try:
        with open_bytes(path) as stream:
            if np.lib.format.read_magic(stream) == (1, 0):
                shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
            else:
                shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
            if mapped and not is_packed(path) and not dtype.hasobject and all(shape):
                return np.asarray(np.load(path, mmap_mode="r"))
            size = math.prod(shape) * dtype.itemsize
            require_memory(size / 8, f"{path}, of shape {shape},", "Save a smaller part of it")
            stream.seek(0)
            if not dtype.hasobject:
                return np.load(stream, allow_pickle=False)
    except ValueError as error:
        if "cut short" in str(error):
            raise
        raise damaged(path, error) from None
    raise ValueError(f"{path} holds Python objects. Save an array of numbers.")
