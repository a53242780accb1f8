"""UVFITS: visibilities as FITS random groups, in the layout that AIPS writes."""

import re
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, warn
from fieldwright.model.interferometer import Complexes
from fieldwright.model.memory import require_memory
from fieldwright.readers.files import require_whole_fits
from fieldwright.readers.parallel_hands import StokesI, find_hands
from fieldwright.readers.radio_conventions import (
    column_unit,
    hands_are_summed,
)
from fieldwright.readers.random_groups import Groups
from fieldwright.readers.spectral_windows import choose_channels
from fieldwright.readers.tabular import parse_number
from fieldwright.readers.uvfits_flags import table_flags
from fieldwright.readers.uvfits_sources import Source, find_source, source_frame
from fieldwright.readers.uvfits_stations import Origins, group_origins, origin_fields
from fieldwright.readers.visibility_set import Visibilities

_PROJECTION = "(-*|-+SIN|-L)"  # what may follow UU, VV and WW

_UNAPPLIED = {"AIPS CL": "calibration", "AIPS BP": "bandpass"}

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


def _stokes_i(
    groups: Groups, origins: Origins, rows: NDArray[np.bool_]
) -> tuple[Complexes, Floats, str]:
    """With the axes group, IF and channel. A NaN variance is a flag."""
    axis = groups.card("CRVAL", "STOKES") + groups.steps("STOKES") * groups.step("STOKES")
    codes = np.rint(axis).astype(int).tolist()
    if not (hands := find_hands(codes)):
        raise ValueError(
            f"{groups.path} has none of I, RR, LL, XX and YY: its STOKES codes are {codes}. Export "
            "the parallel hands."
        )
    flags, version = table_flags(groups, origins, rows, [codes[index] for index in hands])

    def read(place: int, index: int) -> tuple[Complexes, Floats]:
        hand = groups.product(rows, index)
        weights = hand[..., 2] * _weight_scale(groups)
        if flags is not None:
            weights[flags[place]] = 0
        return np.ascontiguousarray(hand[..., :2]).view(np.complex128)[..., 0], weights

    stokes = StokesI(hands_are_summed(groups.header, groups.path))
    vis, variance = stokes.combine(list(hands.values()), starmap(read, enumerate(hands)))
    note = stokes.conclude()
    if flags is not None:
        note += f" The flag table (AIPS FG, version {version}) is applied: it covers"
        note += f" {flags.mean():.1%} of the values."
    return vis, variance, note


def _wanted_channels(groups: Groups, spw: str | None) -> NDArray[np.bool_]:
    """With the axes IF and channel. The IFs count from 0, as CASA's windows do."""
    wanted = np.full((groups.length("IF"), groups.length("FREQ")), spw is None)
    if spw is not None:
        lengths = dict.fromkeys(range(len(wanted)), wanted.shape[1])
        for band, channels in choose_channels(groups.path, lengths, spw).items():
            wanted[band] = channels
    return wanted


def _weight_note(groups: Groups) -> str:
    note = "A weight is taken as 1 / σ² of the real and of the imaginary part"
    if (scale := _weight_scale(groups)) != 1:
        note += f", after AIPS's factor WTSCAL of {scale:g}"
    if "pyuvdata" in groups.history():
        note += "; if pyuvdata wrote counts of samples there, use --learn-noise scale"
    return note + "."


def read_uvfits(hdus: Any, path: Path, wanted_source: str | None, spw: str | None) -> Visibilities:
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
    vis, variance, stokes_note = _stokes_i(groups, origins, rows)
    wanted = _wanted_channels(groups, spw)
    count = len(vis) * np.count_nonzero(wanted)
    good = wanted & ~np.isnan(variance) & np.isfinite(u + v)[rows, np.newaxis, np.newaxis]
    if not good.any():
        raise ValueError(
            f"All {count:,} visibilities in {path} are flagged: their weights are zero or "
            "negative, their values NaN, or AIPS FG lists them. Check the flagging."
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
    unit = column_unit(groups.text("BUNIT"), frequencies, path)
    autocorrelations = np.count_nonzero(source.rows & same_antenna)
    notes = [
        f"{path.name} has {good.sum():,} visibilities in {good.shape[1]} IF(s) of {good.shape[2]} "
        f"channel(s), at {frequencies.mean() / 1e9:.6g} GHz; {count - good.sum():,} flagged "
        f"ones and {autocorrelations:,} autocorrelations are left out.",
        source_note,
        f"--spw keeps {wanted.sum():,} of the {wanted.size:,} channels." * (spw is not None),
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
        channel_width=abs(groups.card("CDELT", "FREQ", 0)) or None,
        **origin_fields(groups, origins, group),
    )
