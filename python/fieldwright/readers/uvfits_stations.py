"""Which stations measured each group of a UVFITS file, when, and in which scan (AIPS Memo 117)."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.readers.radio_conventions import (
    DAY,
    JD_OF_MJD_ZERO,
    date_of_mjd,
    mjd_of_date,
    observing_date,
)
from fieldwright.readers.random_groups import Groups
from fieldwright.readers.visibility_set import Integers, Position, station_fields

_LEAST_JD = 2.4e6  # a smaller DATE counts from the reference day

# In seconds. Data that were averaged after the index was made may lie a little outside its scans.
_SCAN_MARGIN = 120.0


class Origins(NamedTuple):
    """Of each group. Antennas and subarrays have the file's numbers."""

    antennas: Integers | None  # (groups, 2)
    subarrays: Integers
    times: Floats | None  # seconds since 0 h of ``date``, from which the tables count too
    date: str | None


def _whole(values: Floats) -> Integers:
    return np.rint(np.nan_to_num(values, posinf=0, neginf=0)).astype(np.int64)


def _antennas(groups: Groups) -> tuple[Integers | None, Integers]:
    first, second, code = map(groups.parameter, ("ANTENNA1", "ANTENNA2", "BASELINE"))
    antennas, subarrays = None, np.ones(groups.count, np.int64)
    if code is not None:  # 256 a + b + (subarray − 1) / 100, or Miriad's 2048 a + b + 65536
        pair = _whole(np.floor(code + 1e-3))
        subarrays += _whole(100 * (code - pair))
        antennas = np.where(pair > 65536, divmod(pair - 65536, 2048), divmod(pair, 256)).T
    if first is not None and second is not None:
        antennas = _whole(np.column_stack([first, second]))
    if (stated := groups.parameter("SUBARRAY")) is not None:
        subarrays = np.maximum(_whole(stated), 1)
    return antennas, subarrays


def _times(groups: Groups) -> tuple[Floats | None, str | None]:
    date, days = observing_date(groups.header), groups.parameter("_?DATE")
    if date is None and "AIPS AN" in groups.hdus:
        date = observing_date({"DATE-OBS": groups.hdus["AIPS AN"].header.get("RDATE")})
    if days is None or not np.isfinite(days).all():
        return None, date
    if days.min() > _LEAST_JD:
        date = date or date_of_mjd(days.min() - JD_OF_MJD_ZERO)
        if date is None:
            return None, None
        days -= JD_OF_MJD_ZERO + mjd_of_date(date)
    return days * DAY, date


def group_origins(groups: Groups) -> Origins:
    return Origins(*_antennas(groups), *_times(groups))


def _name(stored: str | bytes) -> str:
    """CASA may leave any bytes after the end of a short one."""
    text = stored.decode("latin-1") if isinstance(stored, bytes) else stored
    return re.split("[^ -~]", text)[0].strip()


def _listed_antennas(groups: Groups) -> dict[tuple[int, int], tuple[str, Position | None]]:
    """By subarray and number. Each subarray has a version of the table."""
    listed: dict[tuple[int, int], tuple[str, Position | None]] = {}
    for hdu in groups.hdus:
        if hdu.name != "AIPS AN" or not {"ANNAME", "NOSTA"} <= set(hdu.columns.names):
            continue
        x, y, z = (hdu.header.get(f"ARRAY{axis}") or 0.0 for axis in "XYZ")
        # Offsets from an array's centre have their x axis in its meridian.
        turn = np.exp(1j * np.arctan2(y, x))
        for row in hdu.data:
            position = None
            if "STABXYZ" in hdu.columns.names and np.size(offset := row["STABXYZ"]) == 3:
                across = complex(x, y) + turn * complex(*offset[:2])
                position = float(across.real), float(across.imag), float(z + offset[2])
            listed[hdu.ver, int(row["NOSTA"])] = _name(row["ANNAME"]), position
    return listed


def _stations(groups: Groups, origins: Origins, rows: Integers) -> dict[str, Any]:
    """An antenna counts anew in each subarray, since AIPS numbers and calibrates them apart."""
    if origins.antennas is None:
        return {}
    antennas, subarrays = origins.antennas[rows], origins.subarrays[rows, np.newaxis]
    if (antennas < 0).any() or (antennas[:, 0] == antennas[:, 1]).any():
        return {}  # placeholders
    listed, span, first = _listed_antennas(groups), int(antennas.max()) + 1, subarrays.min()

    def describe(key: int) -> tuple[str, Position | None]:
        subarray, number = divmod(key, span)
        name, position = listed.get((subarray, number), ("", None))
        return (name or str(number)) + (f":{subarray}" if subarray > first else ""), position

    return station_fields(subarrays * span + antennas, describe)


def _scans(groups: Groups, origins: Origins, rows: Integers) -> Integers | None:
    """The rows of the index, found by time: sorting the groups outdates its START VIS."""
    if origins.times is None or "AIPS NX" not in groups.hdus:
        return None
    index = groups.hdus["AIPS NX"].data
    if index is None or not {"TIME", "TIME INTERVAL"} <= set(index.names):
        return None
    middles, lengths = (DAY * index[name].astype(float) for name in ("TIME", "TIME INTERVAL"))
    owners = index["SUBARRAY"] if "SUBARRAY" in index.names else np.zeros(len(index))
    times, subarrays = origins.times[rows], origins.subarrays[rows]
    scans = np.empty(rows.size, np.int64)
    for subarray in np.unique(subarrays):
        own = np.flatnonzero((owners == subarray) | (owners <= 0))
        if own.size == 0:
            return None
        own = own[np.argsort(middles[own])]
        borders = ((middles + lengths / 2)[own[:-1]] + (middles - lengths / 2)[own[1:]]) / 2
        inside: NDArray[np.bool_] = subarrays == subarray
        scans[inside] = own[np.searchsorted(borders, times[inside])]
    covered = np.abs(times - middles[scans]) <= lengths[scans] / 2 + _SCAN_MARGIN
    return scans + 1 if covered.all() else None


def origin_fields(groups: Groups, origins: Origins, group: Integers) -> dict[str, Any]:
    """For `Visibilities`, given the group of each."""
    rows, which = np.unique(group, return_inverse=True)
    fields = _stations(groups, origins, rows) | {
        "times": None if origins.times is None else origins.times[rows],
        "scans": _scans(groups, origins, rows),
    }
    spread = {
        name: each[which] if isinstance(each, np.ndarray) else each for name, each in fields.items()
    }
    return spread | {"date": origins.date, "telescope": groups.text("TELESCOP")}
