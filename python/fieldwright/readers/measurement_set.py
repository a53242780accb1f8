"""Visibilities from a Measurement Set.

Its UVW and data have the sign of UVFITS: V = Σ I exp(+2πi (u l + v m)). Writers differ in which
antenna's position they subtract, but those that negate UVW conjugate the data too.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.model.memory import require_memory
from fieldwright.readers.ms_tables import MeasurementSet, Window, in_unit_of, open_measurement_set
from fieldwright.readers.parallel_hands import StokesI
from fieldwright.readers.radio_conventions import (
    DAY,
    SPEED_OF_LIGHT,
    column_unit,
    date_of_mjd,
    hands_are_summed,
)
from fieldwright.readers.spectral_windows import choose_channels
from fieldwright.readers.visibility_set import Integers, Visibilities

Mask = NDArray[np.bool_]

_COLUMNS = {"corrected": "CORRECTED_DATA", "raw": "DATA", "model": "MODEL_DATA"}
_CHUNK = 2**19  # rows × channels that are read at once
_PROBES = 64  # rows, spread over a window, that tell whether a column was ever filled
_NUMBERS_PER_VISIBILITY = 20  # at the peak, while the chunks are joined

# ALMA's radiometers and total powers, and the averages that repeat each full window.
_AUXILIARY = re.compile("WVR|SQLD|CH_AVG")


def _probe(table: Any, column: str) -> NDArray[Any] | None:
    """Some of its cells; None unless it is there and holds something."""
    if column not in table.colnames():
        return None
    rows = np.unique(np.linspace(0, table.nrows() - 1, _PROBES).astype(int)).tolist()
    if not all(table.iscelldefined(column, row) for row in rows):
        return None
    cells = np.array([table.getcell(column, row) for row in rows])
    return cells if np.nan_to_num(cells).any() else None


def _data_column(ms: MeasurementSet, parts: list[Any], wanted: str | None) -> tuple[str, str]:
    """One for all windows, with a note."""
    names = ms.main.colnames()
    held = [name for name in names if "omplex" in ms.main.coldatatype(name)]
    if not held:
        raise ValueError(f"{ms.path} has no complex data, as from a single dish. Give another.")
    if wanted is not None:
        column = wanted if wanted in held else _COLUMNS.get(wanted.lower(), wanted.upper())
        if column not in held:
            raise ValueError(
                f"{ms.path} has no column {column}. Choose with --data-column among: "
                f"{', '.join(held)}."
            )
        return column, f"The column {column} is read."
    if any(_probe(part, "CORRECTED_DATA") is not None for part in parts):
        return "CORRECTED_DATA", "The column CORRECTED_DATA is read."
    why = "is empty" if "CORRECTED_DATA" in held else "is absent"
    return _data_column(ms, parts, "DATA")[0], f"The column DATA is read, as CORRECTED_DATA {why}."


def _noise_column(part: Any, column: str, path: Path) -> str:
    """CASA calibrates WEIGHT along with CORRECTED_DATA, and leaves SIGMA to describe DATA."""
    names = ("WEIGHT_SPECTRUM", "WEIGHT", "SIGMA_SPECTRUM", "SIGMA")
    filled = {name: cells for name in names if (cells := _probe(part, name)) is not None}
    if not filled:
        raise ValueError(f"{path} has no weights, so its noise is unknown. Run CASA's statwt.")
    # Writers fill the columns that they do not keep up with ones.
    filled = {name: cells for name, cells in filled.items() if (cells != 1).any()} or filled
    if column == "DATA" and _probe(part, "CORRECTED_DATA") is not None:
        if "SIGMA_SPECTRUM" in filled:
            return "SIGMA_SPECTRUM"
        if "SIGMA" in filled:
            ratio = filled.get("WEIGHT", 0) * filled["SIGMA"].astype(float) ** 2
            if not np.allclose(ratio, 1, rtol=1e-4):
                return "SIGMA"
    return next(iter(filled))


def _chunks(
    part: Any, window: Window, wanted: Mask, columns: tuple[str, str], stokes: StokesI
) -> Iterator[tuple[Any, ...]]:
    """The row in ``part``, frequency, value and variance of the unflagged visibilities."""
    first, last = np.flatnonzero(wanted)[[0, -1]].tolist()
    wanted, frequencies = wanted[first : last + 1], window.frequencies[first : last + 1]
    step, (column, noise) = max(_CHUNK // wanted.size, 1), columns
    for start in range(0, part.nrows(), step):
        rows = {"startrow": start, "nrow": min(step, part.nrows() - start)}
        corners = {"blc": [first, 0], "trc": [last, max(window.hands)]}
        values = part.getcolslice(column, **corners, **rows)
        flags = ~wanted[:, np.newaxis]
        if part.iscelldefined("FLAG", start):
            flags = flags | part.getcolslice("FLAG", **corners, **rows)
        if noise.endswith("SPECTRUM"):
            weights = part.getcolslice(noise, **corners, **rows)
        else:  # of each channel, since CASA 4.2.2
            weights = part.getcol(noise, **rows)[:, np.newaxis, : values.shape[-1]]
        if noise.startswith("SIGMA"):
            weights = np.where(weights > 0, weights, np.float64(np.inf)) ** -2
        weights = np.broadcast_to(np.where(flags, 0, weights), values.shape)
        hands = ((values[..., index], weights[..., index]) for index in window.hands)
        vis, variance = stokes.combine(list(window.hands.values()), hands)
        row, channel = np.nonzero(~np.isnan(variance))
        yield start + row, frequencies[channel], vis[row, channel], variance[row, channel]


def _joined(pieces: list[tuple[Any, ...]], times: Floats, antennas: Integers) -> list[Any]:
    """By time, baseline and window, as UVFITS has them, so that a seed gives the same draws."""
    columns = list(map(np.concatenate, zip(*pieces, strict=True)))
    pieces.clear()
    span = int(antennas.max()) + 1
    keys = (np.unique(times, return_inverse=True)[1] * span + antennas[:, 0]) * span
    order = np.argsort((keys + antennas[:, 1])[columns[0]], kind="stable")
    return [column[order] for column in columns]


def _choose_windows(
    path: Path, windows: dict[int, Window], spw: str | None
) -> tuple[dict[int, Mask], str]:
    """The channels that are wanted of each description, with a note."""
    lengths = dict(sorted((each.number, each.frequencies.size) for each in windows.values()))
    extra = sorted({each.number for each in windows.values() if _AUXILIARY.search(each.name)})
    if spw is not None:
        chosen, note = choose_channels(path, lengths, spw), ""
    else:
        extra *= len(extra) < len(lengths)
        chosen = {n: np.ones(size, bool) for n, size in lengths.items() if n not in extra}
        note = f"ALMA's averaged and auxiliary windows {', '.join(map(str, extra))} are left out."
        note *= bool(extra)
    wanted = {
        key: chosen[each.number]
        for key, each in windows.items()
        if each.hands and each.number in chosen
    }
    if not wanted:
        raise ValueError(f"{path} has none of I, RR, LL, XX and YY. Export the parallel hands.")
    return wanted, note


def _scans(main: Any, rows: Integers) -> Integers | None:
    """Each observation and subarray counts its own. One number for all tells nothing."""
    keys = [main.getcol(name)[rows] for name in ("OBSERVATION_ID", "ARRAY_ID", "SCAN_NUMBER")]
    if not np.ptp(keys[:2], axis=1).any():
        return keys[-1].astype(np.int64) if np.ptp(keys[-1]) else None
    return np.unique(np.transpose(keys), axis=0, return_inverse=True)[1].ravel() + 1


def _read(
    ms: MeasurementSet, source: str | None, column: str | None, spw: str | None
) -> Visibilities:
    main, path = ms.main, ms.path
    if main.nrows() == 0:
        raise ValueError(f"{path} holds no visibilities. Check how it was made.")
    antennas = np.column_stack([main.getcol("ANTENNA1"), main.getcol("ANTENNA2")])
    if not (crossed := antennas[:, 0] != antennas[:, 1]).any():
        raise ValueError(f"{path} holds only autocorrelations. Export the cross-correlations.")
    rows, field, field_note = ms.choose_field(crossed, source)
    off = rows & ms.off_source()
    if not (rows & ~off).any():  # then they are what is asked for
        off[:] = False
    rows &= ~off
    descriptions = main.getcol("DATA_DESC_ID")
    windows = {key: ms.window(key) for key in np.unique(descriptions[rows]).tolist()}
    wanted, window_note = _choose_windows(path, windows, spw)
    count = sum(int((rows & (descriptions == key)).sum() * wanted[key].sum()) for key in wanted)
    remedy = "Choose fewer channels with --spw, or average them with CASA's split"
    require_memory(count * _NUMBERS_PER_VISIBILITY, f"Reading {count:,} visibilities", remedy)
    uvw = main.getcol("UVW") * (in_unit_of(main, "UVW", "m") / SPEED_OF_LIGHT)
    rows &= ~main.getcol("FLAG_ROW") & np.isfinite(uvw).all(axis=1)
    if rows.any() and not uvw[rows, :2].any():
        raise ValueError(f"{path} has no baselines: its UVW are zero. Run CASA's fixvis.")
    rows &= uvw[:, :2].any(axis=1)
    numbers = {
        key: own for key in wanted if (own := np.flatnonzero(rows & (descriptions == key))).size
    }
    parts = {key: ms.select(own) for key, own in numbers.items()}
    column, column_note = _data_column(ms, list(parts.values()), column)
    stokes = StokesI(hands_are_summed({"POLCONV": ms.keywords.get("pyuvdata_polconv")}, path))
    noises, pieces = {}, []
    for key, part in parts.items():
        if not part.iscelldefined(column, 0):
            raise ValueError(
                f"{path} has no {column} in spectral window {windows[key].number}. Choose another "
                "--data-column, or other windows with --spw."
            )
        noises[key] = _noise_column(part, column, path)
        for row, *rest in _chunks(part, windows[key], wanted[key], (column, noises[key]), stokes):
            pieces.append((numbers[key][row], *rest))
    if not any(piece[0].size for piece in pieces):
        raise ValueError(
            f"All {count:,} visibilities in {path} are flagged: by FLAG or FLAG_ROW, or they have "
            "no positive weight. Check the flagging, and --data-column."
        )
    times = main.getcol("TIME") * in_unit_of(main, "TIME", "s")
    row, frequencies, vis, variance = _joined(pieces, times, antennas)
    if not vis.any():
        raise ValueError(f"{column} of {path} is all zeros. Choose another --data-column.")
    if not (frequencies > 0).all():
        raise ValueError(f"{path} has frequencies that are not positive. Correct CHAN_FREQ.")
    stated = main.getcolkeywords(column)
    unit_name = str(np.ravel(stated.get("QuantumUnits", stated.get("UNIT", "")))[0])
    unit = column_unit(unit_name, frequencies, path)
    used, which = np.unique(row, return_inverse=True)
    seconds = times[used]
    day = seconds.min() // DAY
    stations, scans = ms.stations(antennas[used]), _scans(main, used)
    listed = ", ".join(map(str, sorted({windows[key].number for key in parts})))
    notes = [
        f"{path.name} has {vis.size:,} visibilities in the spectral window(s) {listed}, at "
        f"{frequencies.mean() / 1e9:.6g} GHz; {count - vis.size:,} flagged ones and "
        f"{(~crossed).sum():,} rows of autocorrelations are left out.",
        field_note,
        window_note,
        f"{off.sum():,} rows for pointing, the atmosphere and the like are left out."
        * bool(off.any()),
        column_note,
        stokes.conclude(),
        f"The noise of the real and of the imaginary part is from "
        f"{' or '.join(dict.fromkeys(noises.values()))}; if that is only relative, as before "
        "CASA's statwt, use --learn-noise scale.",
        unit.note,
        "The sky is taken to be the same at all frequencies." * bool(np.ptp(frequencies)),
    ]
    return Visibilities(
        u=uvw[row, 0] * frequencies,
        v=uvw[row, 1] * frequencies,
        w=uvw[row, 2] * frequencies if uvw[used, 2].any() else None,
        vis=vis * unit.factor,
        variance=variance * unit.factor**2,
        unit=unit.name,
        note=" ".join(filter(None, notes)),
        frequency=float(frequencies.mean()),
        frequencies=frequencies,
        channel_width=float(np.median([windows[key].width for key in parts])) or None,
        name=field.name,
        date=date_of_mjd(day) if day > 0 else None,
        times=(seconds - DAY * day)[which],
        scans=None if scans is None else scans[which],
        telescope=ms.telescope(),
        **stations | {"stations": stations["stations"][which]},
        **ms.place(field),
    )


def read_measurement_set(
    path: Path, source: str | None, column: str | None, spw: str | None
) -> Visibilities:
    with open_measurement_set(path) as ms:
        return _read(ms, source, column, spw)
