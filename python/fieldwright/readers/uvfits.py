"""UVFITS: visibilities as FITS random groups, in the layout that AIPS writes."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, warn
from fieldwright.model.interferometer import Complexes
from fieldwright.model.memory import require_memory
from fieldwright.readers.files import require_whole_fits
from fieldwright.readers.radio_conventions import (
    HANDS,
    FluxUnit,
    flux_unit,
    hands_are_summed,
)
from fieldwright.readers.random_groups import Groups
from fieldwright.readers.tabular import parse_number
from fieldwright.readers.uvfits_sources import Source, find_source, source_frame
from fieldwright.readers.uvfits_stations import Origins, group_origins, origin_fields
from fieldwright.readers.visibility_set import Visibilities

_PROJECTION = "(-*|-+SIN|-L)"  # what may follow UU, VV and WW

_UNAPPLIED = {"AIPS FG": "flags", "AIPS CL": "calibration", "AIPS BP": "bandpass"}

# In seconds of light travel. Baselines to space reach about one.
_LONGEST_BASELINE = 10.0


def _channel_widths(groups: Groups, setup: Any) -> Floats:
    """Of each IF; negative where the frequency falls from channel to channel."""
    widths = np.atleast_1d(setup["CH WIDTH"]).astype(np.float64)
    if not groups.steps("FREQ").any() or (widths < 0).any():
        return widths
    lower = np.zeros(widths.shape, bool)
    if "SIDEBAND" in setup.array.names:
        lower = np.atleast_1d(setup["SIDEBAND"]) < 0
    if groups.step("FREQ") < 0:  # the header speaks of the first IF, so the table omits the signs
        return np.where(lower == lower[0], -widths, widths)
    if lower.any():
        warn(
            f"{groups.path} has lower sidebands with positive channel widths. Their frequency is "
            "taken to rise with the channel; if it falls, make CH WIDTH negative in AIPS FQ."
        )
    return widths


def _frequencies(groups: Groups, rows: NDArray[np.bool_], source: Source) -> Floats:
    """In Hz, with the axes group (or one for all), IF and channel."""
    bands, steps = groups.length("IF"), groups.steps("FREQ")
    reference = groups.card("CRVAL", "FREQ") + np.reshape(source.frequency_offsets, (-1, 1))
    table = groups.table("AIPS FQ", "FRQSEL", "IF FREQ", "CH WIDTH")
    if table is None:
        if bands > 1:
            raise ValueError(
                f"{groups.path} has {bands} IFs but no AIPS FQ table, so their frequencies are "
                "unknown. Export it again with its tables."
            )
        return (reference + steps * groups.step("FREQ"))[np.newaxis]
    setups = {int(row["FRQSEL"]): row for row in table}
    selected = groups.parameter("FREQSEL")
    if selected is None or len(setups) == 1:
        used, which = np.array([min(setups, default=1)]), np.zeros(1, int)
    else:
        used, which = np.unique(np.rint(selected[rows]).astype(int), return_inverse=True)
    tables = []
    for number in used.tolist():
        if number not in setups or np.size(setups[number]["IF FREQ"]) != bands:
            raise ValueError(
                f"{groups.path}: AIPS FQ does not give the {bands} IFs of frequency setup "
                f"{number}. Export it again with its tables."
            )
        offsets = np.reshape(setups[number]["IF FREQ"], (-1, 1))
        tables.append(
            reference + offsets + np.outer(_channel_widths(groups, setups[number]), steps)
        )
    return np.array(tables)[which]


def _baselines(groups: Groups, origins: Origins) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """u and v in seconds, and which groups are autocorrelations."""
    u, v = (groups.parameter(name + _PROJECTION) for name in ("UU", "VV"))
    if u is None or v is None:
        raise ValueError(
            f"{groups.path} has no UU and VV in the SIN projection: its parameters are "
            f"{', '.join(groups.parameters)}. Export it again."
        )
    if (np.hypot(u, v) > _LONGEST_BASELINE).any():
        raise ValueError(
            f"{groups.path}: UU and VV reach {np.nanmax(np.hypot(u, v)):.3g}, so they are not in "
            "seconds, as UVFITS asks. Correct their PSCAL."
        )
    # AIPS keeps the angle by which it has turned the baselines where an image has it.
    if "DEC" in groups.axes and (turn := np.radians(groups.card("CROTA", "DEC", 0))):
        u, v = u * np.cos(turn) - v * np.sin(turn), v * np.cos(turn) + u * np.sin(turn)
    same = (u == 0) & (v == 0)
    if origins.antennas is not None:
        first, second = origins.antennas.T
        same |= (first == second) & (first > 0)
    return u, v, same


def _weight_scale(groups: Groups) -> float:
    """AIPS gives the weights a factor of their own, in the history, since they share BSCALE."""
    stated = re.findall(r"^AIPS +WTSCAL *= *([^\s/]+)", groups.history(), re.MULTILINE)
    scale = parse_number(stated[-1]) if stated else 1.0
    if not scale or not np.isfinite(scale):
        raise ValueError(f"{groups.path} has WTSCAL = {stated[-1]} in its history. Correct it.")
    return scale


def _stokes_i(groups: Groups, rows: NDArray[np.bool_]) -> tuple[Complexes, Floats, str]:
    """The hands count equally, so that polarisation cancels. A NaN variance is a flag."""
    codes = np.rint(groups.card("CRVAL", "STOKES") + groups.steps("STOKES") * groups.step("STOKES"))
    family = next((hands for hands in HANDS if set(hands) & set(codes)), None)
    if family is None:
        raise ValueError(
            f"{groups.path} has none of I, RR, LL, XX and YY: its STOKES codes are "
            f"{codes.astype(int).tolist()}. Export the parallel hands."
        )
    hands = {index: family[code] for index, code in enumerate(codes.tolist()) if code in family}
    summed = hands_are_summed(groups.header, groups.path) and len(family) > 1
    shape = (np.count_nonzero(rows), groups.length("IF"), groups.length("FREQ"))
    total, variance, count = np.zeros(shape, np.complex128), np.zeros(shape), np.zeros(shape)
    for index in hands:
        hand = groups.product(rows, index)
        hand[..., 2] *= _weight_scale(groups)
        good = np.isfinite(hand).all(axis=-1) & (hand[..., 2] > 0)
        real, imaginary, weight = hand[good].T
        total[good] += real + 1j * imaginary
        variance[good] += 1 / weight
        count += good
    how = ("twice ", "the sum of ") if summed else ("", "the mean of ")
    note = f"Stokes I is {how[len(hands) > 1]}{' and '.join(hands.values())}"
    note += ", as POLCONV says" * summed
    if single := np.count_nonzero((count > 0) & (count < len(family))):
        note += f"; {single:,} visibilities have one hand only, taken as unpolarised"
        if "XX" in family.values():
            warn(
                f"{single:,} visibilities have only one of XX and YY, which measures I ± Q. Flag "
                "them if the source is linearly polarised."
            )
    divisor = np.maximum(count, 1) / (2 if summed else 1)
    return total / divisor, np.where(count > 0, variance / divisor**2, np.nan), note + "."


def _unit(groups: Groups, frequencies: Floats) -> FluxUnit:
    stated = groups.text("BUNIT")
    if stated.upper() in ("", "UNCALIB"):
        why = f"{stated}, which AIPS and CASA leave on calibrated data too" if stated else "missing"
        return FluxUnit("Jy", 1.0, f"The unit is {why}; it is taken as Jy.")
    kept = FluxUnit(stated, 1.0, f"The unit {stated!r} is not known, and the image keeps it.")
    return flux_unit(stated, frequencies, groups.path) or kept


def _weight_note(groups: Groups) -> str:
    note = "A weight is taken as 1 / σ² of the real and of the imaginary part"
    if (scale := _weight_scale(groups)) != 1:
        note += f", after AIPS's factor WTSCAL of {scale:g}"
    if "pyuvdata" in groups.history():
        note += "; if pyuvdata wrote counts of samples there, use --learn-noise scale"
    return note + "."


def read_uvfits(hdus: Any, path: Path, wanted_source: str | None) -> Visibilities:
    require_whole_fits(hdus, path)  # the frequencies may be in its last table
    groups = Groups(hdus, path)
    size = groups.count * groups.length("IF") * groups.length("FREQ")
    require_memory(size * (22 + 2 * groups.length("STOKES")), str(path), "Average its channels")
    source, source_note = find_source(groups, wanted_source)
    origins = group_origins(groups)
    u, v, same_antenna = _baselines(groups, origins)
    rows = source.rows & ~same_antenna
    if not rows.any():
        raise ValueError(f"{path} holds only autocorrelations. Export the cross-correlations.")
    vis, variance, stokes_note = _stokes_i(groups, rows)
    good = ~np.isnan(variance) & np.isfinite(u + v)[rows, np.newaxis, np.newaxis]
    if not good.any():
        raise ValueError(
            f"All {good.size:,} visibilities in {path} are flagged: their weights are zero or "
            "negative, or their values NaN. Check the flagging, and export it again."
        )
    frequencies = np.broadcast_to(_frequencies(groups, rows, source), good.shape)[good]
    if not (frequencies > 0).all():
        raise ValueError(f"{path} has frequencies that are not positive. Correct its FREQ axis.")
    for name, content in _UNAPPLIED.items():
        if name in hdus and hdus[name].header.get("NAXIS2"):
            warn(
                f"{path} has a table of {content} ({name}), which is not applied. If the data do "
                "not include it yet, apply it first, as AIPS's SPLIT does."
            )
    unit = _unit(groups, frequencies)
    autocorrelations = np.count_nonzero(source.rows & same_antenna)
    notes = [
        f"{path.name} has {good.sum():,} visibilities in {good.shape[1]} IF(s) of {good.shape[2]} "
        f"channel(s), at {frequencies.mean() / 1e9:.6g} GHz; {(~good).sum():,} flagged ones and "
        f"{autocorrelations:,} autocorrelations are left out.",
        source_note,
        stokes_note,
        _weight_note(groups),
        unit.note,
    ]
    if "DEC" in groups.axes and (turn := groups.card("CROTA", "DEC", 0)):
        notes.append(f"The baselines are turned back by their CROTA of {turn:g}°, so north is up.")
    if "AIPS FQ" not in hdus:
        notes.append("Without an AIPS FQ table, the frequency is that of the header.")
    if np.ptp(frequencies) > 0:
        notes.append("The sky is taken to be the same at all frequencies.")
    group = np.flatnonzero(rows)[np.nonzero(good)[0]]
    w = groups.parameter("WW" + _PROJECTION)
    frame, equinox = source_frame(groups, source)
    return Visibilities(
        u=u[group] * frequencies,
        v=v[group] * frequencies,
        w=w[group] * frequencies if w is not None and w.any() and np.isfinite(w).all() else None,
        vis=vis[good] * unit.factor,
        variance=variance[good] * unit.factor**2,
        unit=unit.name,
        note=" ".join(filter(None, notes)),
        centre=source.centre,
        frame=frame,
        equinox=equinox,
        frequency=float(frequencies.mean()),
        name=source.name,
        frequencies=frequencies,
        **origin_fields(groups, origins, group),
    )
