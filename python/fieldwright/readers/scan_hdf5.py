"""Scans in HDF5: Data Exchange (De Carlo et al. 2014), and NeXus with an ``image_key``."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.readers.files import damaged
from fieldwright.readers.scans import StoredScan
from fieldwright.readers.sinogram_files import StoredArray, StoredAxis, axis_unit, is_angle
from fieldwright.readers.sinograms import names_angles
from fieldwright.readers.tabular.containers import choose_part, hdf5_text, hdf5_values, open_hdf5

_PROJECTION, _FLAT, _DARK = 0, 1, 2  # of image_key; 3 marks an invalid frame
_DEEPEST = 5  # groups: entry, subentry, instrument, detector, and one to spare
_ROLES = {"theta": "angle", "y": "slice", "z": "slice", "x": "detector"}

# In order of preference: a pixel's size at the sample, and then in the camera.
_PIXEL_NAMES = (
    "sample/{}_pixel_size",
    "objective/resolution",
    "detector/({0}_actual_pixel_size|actual_pixel_size(_{0})?|resolution)",
    "({0}_pixel_size|(physical_)?pixel_size(_{0})?)",
)


@contextlib.contextmanager
def _open(path: Path) -> Iterator[Any]:
    """By its name, since links to other files are relative to that."""
    import h5py

    with contextlib.suppress(ImportError):
        import hdf5plugin  # noqa: F401 - registers the compression filters of fast detectors

    if not h5py.is_hdf5(path):  # gzipped
        with open_hdf5(path) as file:
            yield file
        return
    try:
        with h5py.File(path, "r", locking="best-effort") as file:
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        if re.search("plugin|filter.*not (registered|available)|open directory", str(error)):
            raise ValueError(
                f"{path} is compressed in a way that needs a plugin. Run `pip install hdf5plugin`."
            ) from None
        raise damaged(path, error) from None


def _contents(group: Any, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Every dataset under each of its names; for a link that leads nowhere, the link."""
    import h5py

    for key in group:
        try:
            item = group[key]
        except (KeyError, OSError, RuntimeError):
            item = group.get(key, getlink=True)
        if not isinstance(item, h5py.Group):
            yield prefix + key, item
        elif depth < _DEEPEST:
            yield from _contents(item, f"{prefix}{key}/", depth + 1)


def _shape(item: Any) -> tuple[int, ...] | None:
    """None unless it holds numbers."""
    return item.shape if getattr(getattr(item, "dtype", None), "kind", "O") in "iuf" else None


def _split(name: str) -> tuple[str, str]:
    """Its group with the closing slash, and its own name."""
    group, slash, last = name.rpartition("/")
    return group + slash, last


def _require_present(path: Path, name: str, item: Any) -> None:
    """HDF5 silently fills in the parts of a virtual dataset whose files are gone."""
    missing = None
    if not hasattr(item, "shape"):
        missing = getattr(item, "filename", None) or getattr(item, "path", name)
    elif item.is_virtual:
        folder = Path(item.file.filename).parent
        for source in {each.file_name for each in item.virtual_sources()} - {"."}:
            if not ((folder / source).exists() or (folder / Path(source).name).exists()):
                missing = source
    if missing:
        raise ValueError(
            f"{name} in {path} is a link to {missing}, which is not there. Put that file where "
            "the link expects it."
        )


def _frames(path: Path, name: str, item: Any, chosen: Any = None) -> StoredArray:
    """``chosen`` lists the frames to keep."""
    _require_present(path, name, item)
    chosen = np.arange(len(item)) if chosen is None else chosen

    def take(axis: int, indices: Sequence[int]) -> Any:
        frames = chosen[list(indices)] if axis == 0 else chosen
        stretches = np.split(frames, np.flatnonzero(np.diff(frames) != 1) + 1)
        rest = (*[slice(None)] * (axis - 1), list(indices)) if axis else ()
        with _open(path) as file:
            places = [(slice(each[0], each[-1] + 1), *rest) for each in stretches]
            join: Any = np.ma.concatenate  # it has no annotations
            return join([hdf5_values(path, file[name], rows=each) for each in places])

    shape = (len(chosen), *item.shape[1:])
    labels = [_ROLES.get(each.partition("_")[0], "") for each in hdf5_text(item, "axes").split(":")]
    return StoredArray(
        name,
        shape,
        lambda: take(0, range(shape[0])),
        hdf5_text(item, "unit", "units"),
        tuple(map(StoredAxis, labels)) if len(labels) == len(shape) else (),
        take=take,
        dtype=item.dtype,
    )


def _angles(path: Path, name: str, item: Any, chosen: Any = slice(None)) -> StoredArray:
    values = np.ma.ravel(hdf5_values(path, item))[chosen]
    return StoredArray(name, values.shape, lambda: values, hdf5_text(item, "unit", "units"))


def _number(items: dict[str, Any], pattern: str) -> tuple[float, str] | None:
    """The first positive one whose name ends so, with its unit."""
    for name, item in items.items():
        is_it = re.search(f"(^|/){pattern}$", name) and _shape(item) is not None and item.size
        if is_it and 0 < (value := float(np.ravel(item[()])[0])) < np.inf:
            return value, hdf5_text(item, "unit", "units")
    return None


def _pixel(items: dict[str, Any]) -> tuple[StoredAxis, StoredAxis] | None:
    """A size without a unit could be anything."""
    for pattern in _PIXEL_NAMES:
        across, along = (_number(items, pattern.format(letter)) for letter in "xy")
        if across is None or not (unit := axis_unit(across[1])) or not unit.is_equivalent("m"):
            continue
        zoom = pattern == _PIXEL_NAMES[-1] and _number(items, "(camera_objective|magnification)")
        row, column = (
            StoredAxis("", own or across[1], step=size / (zoom[0] if zoom else 1))
            for size, own in (along or across, across)
        )
        return row, column
    return None


def _data_exchange(path: Path, items: dict[str, Any], name: str) -> StoredScan:
    group = _split(name)[0]

    def frames(*names: str) -> StoredArray | None:
        held = (group + each for each in names if getattr(items.get(group + each), "size", 1))
        return next((_frames(path, each, items[each]) for each in held if each in items), None)

    lists = [
        each
        for each, item in items.items()
        if _split(each)[0] == group and names_angles(each) and _shape(item) and item.size
    ]
    return StoredScan(
        _frames(path, name, items[name]),
        "Data Exchange",
        frames("data_white", "data_flat", "data_white_pre", "data_white_post"),
        frames("data_dark"),
        _angles(path, lists[0], items[lists[0]]) if lists else None,
        pixel=_pixel(items),
    )


def _rotation(items: dict[str, Any], name: str, count: int) -> str | None:
    """The list that NXtomo prescribes; or else a motor that turns, by its name or its unit."""
    ranked = []
    for other, item in items.items():
        if (shape := _shape(item)) is None or item.size != count or max(shape, default=0) != count:
            continue
        last = "/".join(other.split("/")[-2:]) if other.endswith("/value") else _split(other)[1]
        is_named = names_angles(last) or re.search("theta|rot(?!ate)|omega|angle", last, re.I)
        if (is_named or is_angle(axis_unit(hdf5_text(item, "unit", "units")))) and (
            last == "rotation_angle" or np.ptp(item[()]) > 1
        ):
            is_extreme = bool(re.search("(^|[/_.])(min|max|set)$", last))
            is_near = other.partition("/")[0] == name.partition("/")[0]
            ranked.append((not is_near, last != "rotation_angle", not is_named, is_extreme, other))
    return min(ranked)[-1] if ranked else None


def _nexus(path: Path, items: dict[str, Any], name: str, key_name: str | None) -> StoredScan:
    _require_present(path, name, item := items[name])
    if item.ndim > 3:
        raise ValueError(
            f"{name} in {path} has shape {item.shape}: a series of scans. Save one on its own."
        )
    entry = name.partition("/")[0]
    own = {each: found for each, found in items.items() if each.startswith(_split(name)[0])}
    own |= {each: found for each, found in items.items() if each.partition("/")[0] == entry}
    keys = np.zeros(len(item), int)
    if key_name is not None:
        _require_present(path, key_name, items[key_name])
        # The control key tells the frames for alignment, which image_key counts as projections.
        control = f"{key_name}_control"
        keys = np.ravel(items[control if _shape(items.get(control)) else key_name][()])
    if len(keys) != len(item) or not (keys == _PROJECTION).any():
        raise ValueError(
            f"{name} in {path} has {len(item)} frames, but its image_key has {len(keys)}, of which "
            f"{np.sum(keys == _PROJECTION)} mark projections. Check that the scan was finished."
        )
    axes = tuple(
        map(StoredAxis, ("angle", "slice", "detector") if item.ndim == 3 else ("angle", ""))
    )

    def frames(key: int, group: str) -> StoredArray | None:
        if (keys == key).any():
            return _frames(path, name, item, np.flatnonzero(keys == key))
        apart = [each for each in own if each.endswith(f"/{group}/data")]
        return _frames(path, apart[0], own[apart[0]]) if apart else None

    shown, rotation = np.flatnonzero(keys == _PROJECTION), _rotation(own, name, len(keys))
    angles: StoredArray | None
    if rotation is not None:
        angles = _angles(path, rotation, own[rotation], shown)
    else:
        rotation = _rotation(own, name, len(shown))
        angles = None if rotation is None else _angles(path, rotation, own[rotation])
    others = int(np.sum(~np.isin(keys, (_PROJECTION, _FLAT, _DARK))))
    saturation = _number(own, "saturation_value")
    return StoredScan(
        dataclasses.replace(_frames(path, name, item, shown), axes=axes),
        "NeXus, sorted by its image_key" if key_name else "NeXus",
        frames(_FLAT, "bright_field"),
        frames(_DARK, "dark_field"),
        angles,
        np.searchsorted(shown, np.flatnonzero(keys == _FLAT)).astype(float)
        if _FLAT in keys
        else None,
        _pixel(own),
        saturation[0] if saturation else None,
        (f"{others} frame(s) that it marks as invalid or for alignment are left out.",)
        * bool(others),
    )


def _candidates(file: Any, items: dict[str, Any]) -> dict[str, str | None]:
    """The names of the frames of each scan, and of their keys."""
    found: dict[str, str | None] = {}
    keys = [each for each in items if _split(each)[1] == "image_key"]
    for name, item in items.items():
        group, last = _split(name)
        is_link = not hasattr(item, "shape")
        if last != "data" or not (is_link or len(_shape(item) or ()) > 1):
            continue
        near = [each for each in keys if each.partition("/")[0] == name.partition("/")[0]]
        is_tomo = hdf5_text(file[group or "/"], "NX_class") == "NXdetector" and any(
            _split(each)[1] == "rotation_angle" for each in items
        )
        if group + "image_key" in items:
            found[name] = group + "image_key"
        elif re.search(r"(^|/)exchange(_?\d+)?/$", group):
            found[name] = None
        elif (near or is_tomo) and (is_link or item.ndim > 2) and not group.endswith("_field/"):
            found[name] = near[0] if near else None
    return found


def read_hdf5_scan(path: Path, part: str | None) -> StoredScan | None:
    """None if the file follows neither convention, or ``part`` names another of its arrays."""
    with _open(path) as file:
        items = dict(_contents(file))
        found = _candidates(file, items)
        names = sorted(found, key=lambda name: found[name] != _split(name)[0] + "image_key")
        if part is not None and not part.isdecimal():
            names = [each for each in names if f"{each}/".startswith(part.strip("/") + "/")]
            part = None
        if not names:
            return None
        present = [each for each in names if hasattr(items[each], "shape")]
        if not present:
            _require_present(path, names[0], items[names[0]])
        # Links give one dataset several names, and small detectors record beside the camera.
        largest = max(items[each].size // max(len(items[each]), 1) for each in present)
        scans: list[str] = []
        for each in present:
            is_camera = 10 * items[each].size >= largest * len(items[each])
            if is_camera and not any(items[each] == items[other] for other in scans):
                scans.append(each)
        name = scans[choose_part(path, scans, part, "scan")]
        if found[name] is None and "exchange" in name:
            return _data_exchange(path, items, name)
        return _nexus(path, items, name, found[name])
