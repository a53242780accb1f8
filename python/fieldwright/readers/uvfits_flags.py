"""The flag table of a UVFITS file (AIPS Memo 117). In each of its columns, 0 stands for all."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import warn
from fieldwright.readers.radio_conventions import DAY
from fieldwright.readers.random_groups import Groups
from fieldwright.readers.uvfits_stations import Origins

# Each with its number of values in a row, and other spellings.
_COLUMNS: dict[str, tuple[int, *tuple[str, ...]]] = {
    "SOURCE": (1, "SOURCE ID", "SOURCE_ID"),
    "SUBARRAY": (1, "ARRAY"),
    "FREQ ID": (1, "FREQID", "FREQ_ID"),
    "ANTS": (2,),
    "TIME RANGE": (2, "TIMERANG"),
    "IFS": (2,),
    "CHANS": (2,),
}
_ROUNDING = float(np.finfo(np.float32).eps)  # of the table's times
_JD_ROUNDING = 1e-4  # seconds, of a Julian date in 64 bits


def _column(table: Any, name: str) -> NDArray[Any] | None:
    """None if it is malformed, or is absent and needed."""
    width, *others = _COLUMNS[name]
    found = next((each for each in (name, *others) if each in table.names), None)
    if found is None:
        return None if name in ("ANTS", "TIME RANGE") else np.zeros((len(table), width), int)
    values = table[found]
    return np.reshape(values, (-1, width)) if values.size == len(table) * width else None


def _products(table: Any, codes: Sequence[int], only: bool) -> NDArray[np.bool_]:
    """The bits stand for RR, LL, RL and LR, or likewise; some writers count along the axis."""
    if "PFLAGS" not in table.names:
        return np.ones((len(table), len(codes)), bool)
    stated = np.reshape(table["PFLAGS"], (len(table), -1)) != 0
    bits = np.pad(stated, ((0, 0), (0, 4)))
    return bits[:, (np.abs(codes) - 1) % 4] | (bits[:, :1] & only)


def _time_spans(ranges: NDArray[Any], times: NDArray[np.float64]) -> NDArray[np.intp]:
    """Where each range starts and ends in the sorted times. Its ends belong to it."""
    seconds = DAY * ranges.astype(float)
    seconds += (_ROUNDING * np.abs(seconds) + _JD_ROUNDING) * [-1, 1]
    seconds[~ranges.any(axis=1)] = -np.inf, np.inf
    return np.searchsorted(times, seconds)


def table_flags(
    groups: Groups, origins: Origins, rows: NDArray[np.bool_], codes: Sequence[int]
) -> tuple[NDArray[np.bool_] | None, int]:
    """With the axes product, group, IF and channel; and the table's version.

    As in AIPS, only the highest version counts: each starts as a copy of the one before.
    """
    versions = {hdu.ver: hdu for hdu in groups.hdus if hdu.name == "AIPS FG"}
    if not versions or not versions[version := max(versions)].header.get("NAXIS2"):
        return None, 0
    table = versions[version].data
    entries = {name: each for name in _COLUMNS if (each := _column(table, name)) is not None}
    lacking = [name for name in _COLUMNS if name not in entries]
    if lacking or origins.times is None or origins.antennas is None:
        why = f"has no valid {lacking[0]}" if lacking else "needs the groups' DATE and BASELINE"
        warn(
            f"{groups.path} has a table of flags (AIPS FG), which is not applied, since it {why}. "
            "Apply it first, as AIPS's SPLIT does."
        )
        return None, 0
    order = np.argsort(origins.times[rows], kind="stable")
    in_order = np.flatnonzero(rows)[order]
    first, second = origins.antennas[in_order].T
    stated = {
        "SOURCE": groups.parameter("SOURCE([ _]ID)?"),
        "SUBARRAY": origins.subarrays,
        "FREQ ID": groups.parameter("FREQSEL"),
    }
    labels = {name: np.rint(each[in_order]) for name, each in stated.items() if each is not None}
    spans = _time_spans(entries["TIME RANGE"], origins.times[in_order])
    products = _products(table, codes, groups.length("STOKES") == 1)
    flags = np.zeros((len(codes), order.size, groups.length("IF"), groups.length("FREQ")), bool)
    for entry in np.flatnonzero((spans[:, 0] < spans[:, 1]) & products.any(axis=1)):
        during = slice(*spans[entry])
        hit = np.ones(during.stop - during.start, bool)
        for name, values in labels.items():
            if (wanted := entries[name][entry, 0]) > 0:
                hit &= values[during] == wanted
        low, high = sorted(entries["ANTS"][entry])
        one, other = first[during], second[during]
        if low > 0:
            hit &= (np.minimum(one, other) == low) & (np.maximum(one, other) == high)
        elif high > 0:
            hit &= (one == high) | (other == high)
        bands, channels = (
            slice(max(start, 1) - 1, stop if stop > 0 else None)
            for start, stop in (entries["IFS"][entry], entries["CHANS"][entry])
        )
        for product in np.flatnonzero(products[entry]):
            flags[product, order[during][hit], bands, channels] = True
    return flags, version
