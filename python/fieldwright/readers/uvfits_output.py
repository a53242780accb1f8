"""Writes Stokes I as UVFITS, with the tables that AIPS Memo 117 asks for."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fieldwright.model.inputs import Floats, warn
from fieldwright.model.memory import require_memory
from fieldwright.readers.radio_conventions import DAY, JD_OF_MJD_ZERO, mjd_of_date
from fieldwright.readers.visibility_set import Integers, Visibilities

_DEFAULT_DATE = "2000-01-01"
_EARTH_RADIUS = 6_378_137.0  # m; an array of unknown place is put on the equator
_DEGREES_PER_DAY = 360.9856449733
_FREQUENCY_TOLERANCE = 1e-9  # relative; far below the rounding of u and v to 32 bits
_WIDEST_GAP = 16  # channels; flagged ones leave gaps in an IF
_MOST_PADDING = 4  # channels written for each that holds data
_MOST_IN_BASELINE = 255  # antennas


class _Bands(NamedTuple):
    starts: Floats  # of each IF, in Hz
    width: float
    channels: int
    slots: Integers  # of each visibility: IF × channels + channel


def _bands(data: Visibilities) -> _Bands:
    """Runs of evenly spaced frequencies become IFs. Failing that, each frequency is one."""
    each = np.full(data.u.size, data.frequency) if data.frequencies is None else data.frequencies
    distinct, which = np.unique(each, return_inverse=True)
    if distinct.size > 1:
        gaps = np.diff(distinct)
        step = float(np.quantile(gaps, 0.25, method="lower"))
        starts, places = [distinct[0]], [(0, 0)]
        for frequency, gap in zip(distinct[1:], gaps, strict=True):
            channel = round((frequency - starts[-1]) / step)
            miss = abs(starts[-1] + channel * step - frequency)
            if miss > _FREQUENCY_TOLERANCE * frequency or gap > _WIDEST_GAP * step:
                starts.append(frequency)
                channel = 0
            places.append((len(starts) - 1, channel))
        bands, channels = np.transpose(places)
        count = int(channels.max()) + 1
        apart = data.channel_width is not None and step > _WIDEST_GAP * data.channel_width
        if len(starts) * count <= _MOST_PADDING * distinct.size and not apart:
            return _Bands(np.array(starts), step, count, (bands * count + channels)[which])
    return _Bands(distinct, data.channel_width or 1.0, 1, which)


def _changes(*keys: Any) -> Any:
    """Where a run of equal keys starts."""
    return np.r_[True, np.any([key[1:] != key[:-1] for key in keys], axis=0)]


def _groups(keys: list[Any], slots: Integers) -> tuple[Integers, Integers]:
    """The group of each visibility, in the keys' order, and one visibility of each group.

    Those with equal keys share a group, unless they would take the same slot in it.
    """
    order = np.lexsort([slots, *reversed(keys)])
    keys, counted = [key[order] for key in keys], np.arange(order.size)
    repeat = counted - np.maximum.accumulate(np.where(_changes(*keys, slots[order]), counted, 0))
    labels = np.empty_like(order)
    labels[order] = np.cumsum(_changes(*keys)) * (repeat.max() + 1) + repeat
    _, firsts, group = np.unique(labels, return_index=True, return_inverse=True)
    return group, firsts


def _ascii(text: str) -> str:
    return re.sub("[^ -~]", "?", text)[:68]


def _table(name: str, columns: dict[str, tuple[str, Any]], **cards: Any) -> Any:
    from astropy.io import fits

    made = [fits.Column(key, form, array=values) for key, (form, values) in columns.items()]
    hdu = fits.BinTableHDU.from_columns(made, name=name, ver=1)
    hdu.header.update(cards)
    return hdu


def _antenna_table(data: Visibilities, date: str, bands: _Bands) -> Any:
    names, count = list(map(_ascii, data.station_names)), len(data.station_names)
    blank = np.zeros(count)
    columns = {
        "ANNAME": (f"{max(8, *map(len, names))}A", names),
        "STABXYZ": ("3D", np.array(data.station_positions or np.zeros((count, 3)))),
        "NOSTA": ("1J", np.arange(1, count + 1)),
        "MNTSTA": ("1J", blank),
        "STAXOF": ("1E", blank),
    }
    for feed, hand in ("AR", "BL"):  # required, though Stokes I has no feeds
        columns |= {f"POLTY{feed}": ("1A", [hand] * count), f"POLA{feed}": ("1E", blank)}
    # Greenwich mean sidereal time at 0 h, to first order (Aoki et al. 1982).
    sidereal = (280.46061837 + 360.98564736629 * (mjd_of_date(date) - 51544.5)) % 360
    cards = dict.fromkeys(("ARRAYY", "ARRAYZ", "POLARX", "POLARY", "UT1UTC", "DATUTC"), 0.0)
    return _table(
        "AIPS AN",
        columns,
        ARRAYX=0.0 if data.station_positions else _EARTH_RADIUS,
        **cards,
        GSTIA0=sidereal,
        DEGPDY=_DEGREES_PER_DAY,
        FREQ=bands.starts[0],
        RDATE=date,
        TIMSYS="UTC",
        ARRNAM=_ascii(data.telescope or "UNKNOWN"),
        XYZHAND="RIGHT",
        FRAME="ITRF",
        NUMORB=0,
        NO_IF=bands.starts.size,
        NOPCAL=0,
        FREQID=1,
    )


def _frequency_table(bands: _Bands) -> Any:
    count = bands.starts.size
    ones = np.ones((1, count))
    columns = {
        "FRQSEL": ("1J", [1]),
        "IF FREQ": (f"{count}D", ones * (bands.starts - bands.starts[0])),
        "CH WIDTH": (f"{count}E", ones * bands.width),
        "TOTAL BANDWIDTH": (f"{count}E", ones * bands.width * bands.channels),
        "SIDEBAND": (f"{count}J", ones),
    }
    return _table("AIPS FQ", columns, NO_IF=count)


def _index_table(days: Floats, scans: Integers) -> Any:
    """Of groups in the order of time."""
    firsts = np.unique(scans, return_index=True)[1]
    lasts = scans.size - 1 - np.unique(scans[::-1], return_index=True)[1]
    firsts, lasts = np.sort(firsts), lasts[np.argsort(firsts)]
    ones = np.ones(firsts.size)
    columns = {
        "TIME": ("1E", (days[firsts] + days[lasts]) / 2),
        "TIME INTERVAL": ("1E", days[lasts] - days[firsts]),
        "SOURCE ID": ("1J", ones),
        "SUBARRAY": ("1J", ones),
        "FREQ ID": ("1J", ones),
        "START VIS": ("1J", firsts + 1),
        "END VIS": ("1J", lasts + 1),
    }
    return _table("AIPS NX", columns)


def _cards(data: Visibilities, date: str, bands: _Bands) -> dict[str, Any]:
    longitude, latitude = data.centre or (0.0, 0.0)
    sky = ("GLON", "GLAT") if data.frame == "GALACTIC" else ("RA", "DEC")
    axes = [("COMPLEX", 1, 1), ("STOKES", 1, 1), ("FREQ", bands.starts[0], bands.width)]
    axes += [("IF", 1, 1), (sky[0], longitude, 1), (sky[1], latitude, 1)]
    cards: dict[str, Any] = {}
    for n, (kind, value, step) in enumerate(axes, 2):
        cards |= {f"CTYPE{n}": kind, f"CRVAL{n}": float(value), f"CDELT{n}": float(step)}
        cards |= {f"CRPIX{n}": 1.0, f"CROTA{n}": 0.0}
    telescope = _ascii(data.telescope or "UNKNOWN")
    cards |= {"OBJECT": _ascii(data.name or "UNKNOWN"), "DATE-OBS": date}
    cards |= {"TELESCOP": telescope, "INSTRUME": telescope, "OBSRA": longitude, "OBSDEC": latitude}
    cards |= {"BUNIT": "K str" if data.unit == "K sr" else _ascii(data.unit)}
    # pyuvdata takes only astropy's names, in lower case.
    frame = data.frame and data.frame.replace("FK4-NO-E", "fk4noeterms").lower()
    stated = {"RADESYS": frame, "EPOCH": data.equinox, "EQUINOX": data.equinox}
    return cards | {key: value for key, value in stated.items() if value}


def write_uvfits(data: Visibilities, path: Path) -> None:
    from astropy.io import fits

    assert data.stations is not None
    if data.date is None:
        warn(f"The data have no date, which UVFITS needs, so they are written for {_DEFAULT_DATE}.")
    date, bands, zeros = data.date or _DEFAULT_DATE, _bands(data), np.zeros(data.u.size)
    times = zeros if data.times is None else data.times
    hertz = data.frequency if data.frequencies is None else data.frequencies
    delays = np.float32(np.array([data.u, data.v, zeros if data.w is None else data.w]) / hertz)
    first, second = data.stations.T + 1
    group, rows = _groups([times, first, second, *np.asarray(delays)], bands.slots)
    shape = (rows.size, bands.starts.size * bands.channels, 3)
    require_memory(1.5 * np.prod(shape), f"UVFITS of {shape[1]:,} channels", "Write a table (.csv)")
    values = np.zeros(shape, np.float32)
    values[group, bands.slots] = np.transpose([data.vis.real, data.vis.imag, 1 / data.variance])

    days, first, second = times[rows] / DAY, first[rows], second[rows]
    coarse = days.astype(np.float32)
    named = [*zip(("UU---SIN", "VV---SIN", "WW---SIN"), np.asarray(delays)[:, rows], strict=True)]
    named += [("DATE", coarse), ("DATE", days - coarse)]
    if len(data.station_names) <= _MOST_IN_BASELINE:
        named += [("BASELINE", 256 * first + second)]
    else:
        named += [("ANTENNA1", first), ("ANTENNA2", second), ("SUBARRAY", np.ones(rows.size))]
    steps = np.diff(np.unique(times))
    named += [("INTTIM", np.full(rows.size, np.median(steps) if steps.size else 1.0))]
    names, parameters = map(list, zip(*named, strict=True))
    values = values.reshape(rows.size, 1, 1, bands.starts.size, bands.channels, 1, 3)
    hdu = fits.GroupsHDU(fits.GroupData(values, bitpix=-32, parnames=names, pardata=parameters))
    for n in range(1, len(names) + 1):
        hdu.header.update({f"PSCAL{n}": 1.0, f"PZERO{n}": 0.0})
    hdu.header[f"PZERO{names.index('DATE') + 1}"] = JD_OF_MJD_ZERO + mjd_of_date(date)
    hdu.header.update(_cards(data, date, bands))
    hdu.header.add_history("Stokes I from fieldwright. INTTIM is the usual step between times.")
    hdu.header.add_history("AIPS   SORT ORDER = 'TB'")
    hdus = [hdu, _frequency_table(bands), _antenna_table(data, date, bands)]
    if data.scans is not None and data.times is not None:
        hdus.append(_index_table(days, data.scans[rows]))
    fits.HDUList(hdus).writeto(path, overwrite=True)
