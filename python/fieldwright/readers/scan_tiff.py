"""Scans in TIFF: one stack or a folder of frames, with the flats, darks and angles beside them."""

import contextlib
import dataclasses
import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.model.inputs import warn
from fieldwright.readers.files import damaged
from fieldwright.readers.scans import StoredScan
from fieldwright.readers.sinogram_files import StoredArray, StoredAxis, axis_unit, uncompressed
from fieldwright.results.tiff import is_tiff

_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_LISTS = (".txt", ".csv", ".tsv", ".dat", ".npy", ".tlt", ".rawtlt")
# The words by which beamlines name their files.
_ROLES = {
    "flats": r"(flat|white|bright)(field)?s?|ref(erence|hst)?s?|open(beam)?|ob|ff|bak|bkg|io",
    "darks": r"dark(field|current|end)?s?|drk|df|dc|di",
    "angles": r"angles?|thetas?|tlt|rawtlt",
}
_AMBIGUOUS = r"ref(erence)?s?|bak|bkg|io|df|dc|di"  # outside the scan's own folder
_PROJECTIONS = r"proj(ection)?s?|tomo|radios?|data|raw"
_NEUTRAL = r"fields?|beam|before|after|pre|post|start|end|deg|degrees|rad|radians|rotation|[a-z]"


def holds_tiff(path: Path) -> bool:
    if path.is_dir():
        return True
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(4) in _MAGIC
    return False


class _Complaints(logging.Handler):
    """tifffile only logs that a file ends early, and gives the pages that it has."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.heard: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.heard.append(record.getMessage().rpartition("> ")[2])


@contextlib.contextmanager
def _open(path: Path) -> Iterator[Any]:
    import struct
    import zlib

    import tifffile

    logger, complaints = logging.getLogger("tifffile"), _Complaints()
    logger.addHandler(complaints)
    # Older versions of tifffile do not derive their error from ValueError.
    decoding = tifffile.TiffFileError, struct.error, zlib.error
    try:
        with tifffile.TiffFile(path) as file:
            yield file
    except (OSError, ValueError, IndexError, RuntimeError, *decoding) as error:
        raise damaged(path, error) from None
    finally:
        logger.removeHandler(complaints)
    if complaints.heard:
        raise damaged(path, complaints.heard[0])


def _page(file: Any, number: int) -> Any:
    """Pillow, which matplotlib brings, knows compressions for which tifffile needs a package."""
    try:
        return file.pages[number].asarray()
    except (ValueError, ImportError) as error:
        if "imagecodecs" not in str(error):
            raise
    from PIL import Image

    with Image.open(file.filehandle.path) as image:
        image.seek(number)
        return np.asarray(image)


def _read_file(path: Path) -> tuple[StoredArray, StoredAxis | None]:
    """With the size of its pixels, if ImageJ noted one."""
    with _open(path) as file:
        series, first, count = file.series[0], file.pages.first, len(file.pages)
        unit = str((file.imagej_metadata or {}).get("unit", "")).replace("\\u00B5", "u")
        step = 1 / first.resolution[0] if first.resolution[0] else None
        is_colour = first.samplesperpixel > 1 and series.kind != "shaped"
        offset = series.dataoffset if len(file.series) == 1 else None
        shape, dtype = series.shape, np.dtype(file.byteorder + series.dtype.char)
        is_paged = offset is None and len(first.shape) == 2
        is_even = not is_paged or all(page.shape == first.shape for page in file.pages)
        whole = None if is_paged or offset is not None else series.asarray()
    if is_colour or not is_even:
        problem = "is in colour" if is_colour else "has pages of different sizes"
        raise ValueError(f"{path} {problem}. Save the frames alone, in shades of grey.")
    length = axis_unit(unit)
    pixel = StoredAxis("", unit, step=step) if length and length.is_equivalent("m") else None
    if offset is not None:
        return uncompressed(path, offset, shape, dtype), pixel
    if whole is not None:
        return StoredArray("", shape, lambda: whole, dtype=dtype), pixel

    def take(axis: int, indices: Sequence[int]) -> Any:
        with _open(path) as file:
            if axis == 0:
                return np.array([_page(file, number) for number in indices])
            return np.array([_page(file, each).take(indices, axis - 1) for each in range(count)])

    shape = (count, *first.shape)
    return StoredArray("", shape, lambda: take(0, range(count)), take=take, dtype=dtype), pixel


def _joined(paths: Sequence[Path]) -> StoredArray:
    """Files of one frame each or of several, as (frame, row, column)."""
    parts = [_read_file(path)[0] for path in paths]
    if len(parts) == 1:
        return parts[0]
    for path, part in zip(paths, parts, strict=True):
        if part.shape[-2:] != parts[0].shape[-2:] or len(part.shape) > 3:
            raise ValueError(
                f"{path} has shape {part.shape}, but {paths[0].name} has {parts[0].shape}. Move "
                "what is not a frame of the scan out of the folder."
            )
    counts = [part.shape[0] if len(part.shape) == 3 else 1 for part in parts]
    owners, firsts = np.repeat(np.arange(len(parts)), counts), np.cumsum([0, *counts])

    def cut(part: StoredArray, axis: int, indices: Sequence[int]) -> Any:
        axis -= 3 - len(part.shape)
        found = part.read() if axis < 0 else (part.take or _whole(part))(axis, indices)
        return found.reshape(-1, *found.shape[-2:])

    def take(axis: int, indices: Sequence[int]) -> Any:
        if axis:
            return np.concatenate([cut(part, axis, indices) for part in parts])
        return np.concatenate([cut(parts[owners[n]], 0, [n - firsts[owners[n]]]) for n in indices])

    shape = (len(owners), *parts[0].shape[-2:])
    return StoredArray("", shape, lambda: take(0, range(shape[0])), take=take, dtype=parts[0].dtype)


def _whole(part: StoredArray) -> Any:
    return lambda axis, indices: part.read().take(indices, axis)


def _words(path: Path, root: Path) -> set[str]:
    name = str(path.relative_to(root))
    name = name if path.is_dir() or path.suffix.endswith("tlt") else name.removesuffix(path.suffix)
    return set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _role(words: set[str]) -> str | None:
    return next((role for role, names in _ROLES.items() if _any(names, words)), None)


def _any(pattern: str, words: set[str]) -> bool:
    return any(re.fullmatch(pattern, word) for word in words)


def _in_order(paths: Sequence[Path]) -> list[Path]:
    """frame_9 comes before frame_10."""
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))


def _visible(folder: Path) -> list[Path]:
    try:
        return _in_order([each for each in folder.iterdir() if not each.name.startswith(".")])
    except OSError as error:
        raise ValueError(f"Cannot read {folder}: {error.strerror}.") from None


def _frame_files(path: Path) -> list[Path]:
    """Of a folder its own, or else those of the folders in it."""
    if not path.is_dir():
        return [path]
    inside = _visible(path)
    inside += [each for folder in inside if folder.is_dir() for each in _visible(folder)]
    return [each for each in inside if is_tiff(each) and each.is_file()]


def _projections_among(files: list[Path], root: Path) -> list[Path]:
    """One numbered series. Single files beside it are previews, or earlier results."""
    series = defaultdict(list)
    for each in files:
        series[re.sub(r"\d+", "#", str(each.relative_to(root)))].append(each)
    names = [name for name in series if len(series[name]) > 1] or list(series)
    if len(names) > 1:
        names = [each for each in names if _any(_PROJECTIONS, _words(series[each][0], root))]
    if len(names) != 1:
        raise ValueError(
            f"{root} holds several series of frames ({', '.join(list(series)[:6])}). Give a folder "
            "or a stack of the projections alone, and the others with --flats and --darks."
        )
    found = series[names[0]]
    numbers = [int(n) for each in found for n in re.findall(r"\d+", each.stem)[-1:]]
    if len(steps := np.diff(numbers)) > 2 and np.median(steps) == 1 and steps.max() > 1:
        warn(
            f"The frames in {root} skip a number after {found[steps.argmax()].name}; see --angles."
        )
    return found


def _beside(path: Path) -> dict[str | None, list[Path]]:
    """Files whose names give a role, and have no word that would make them another scan's."""
    root = path.parent
    found: dict[str | None, list[Path]] = defaultdict(list)
    own, numbers = _words(path, root), re.findall(r"\d+", path.stem)
    for each in _visible(root):
        words = _words(each, root) - own
        known = "|".join([*_ROLES.values(), _NEUTRAL])
        if (role := _role(words)) is None or not all(re.fullmatch(known, word) for word in words):
            continue
        if _any(_AMBIGUOUS, words) and not words < _words(each, root):
            continue
        if numbers and re.findall(r"\d+", each.stem)[: len(numbers)] not in (numbers, []):
            continue
        if role == "angles":
            found[role] += [each] * (each.suffix in _LISTS)
        elif each.is_dir() or is_tiff(each):
            found[role] += _frame_files(each)
    return found


def read_tiff_frames(path: Path) -> StoredArray:
    """All of a file or a folder."""
    if not (files := _frame_files(path)):
        raise ValueError(f"{path} is a folder without TIFF files. Check that it is the right one.")
    return _joined(files)


def read_tiff_scan(path: Path) -> StoredScan:
    found: dict[str | None, list[Path]] = defaultdict(list, {None: [path]})
    if path.is_dir():
        if not (files := _frame_files(path)):
            raise ValueError(f"{path} is not a file, nor a folder of TIFF frames.")
        shared = set.intersection(*(_words(each, path) for each in files))  # the sample's name
        found.clear()
        for each in files:
            role = _role(_words(each, path) - shared)
            found[None if role == "angles" else role].append(each)
        if not found[None]:
            raise ValueError(f"By their names, {path} holds only flats and darks. Give the scan.")
        found[None] = _projections_among(found[None], path)
        lists = [each for each in _visible(path) if each.suffix in _LISTS]
        found["angles"] = [each for each in lists if _any(_ROLES["angles"], _words(each, path))]
    for role, files in _beside(path.absolute()).items():
        found[role] = found[role] or files
    projections, (_, pixel) = _joined(found[None]), _read_file(found[None][0])

    def frames(role: str) -> StoredArray | None:
        if not (files := found[role]):
            return None
        return dataclasses.replace(
            _joined(files), name=files[0].name + " and on" * (len(files) > 1)
        )

    return StoredScan(
        projections,
        "TIFF",
        frames("flats"),
        frames("darks"),
        found["angles"][0] if len(found["angles"]) == 1 else None,
        pixel=(pixel, pixel) if pixel else None,
    )
