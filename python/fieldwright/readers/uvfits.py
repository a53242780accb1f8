"""UVFITS: visibilities as FITS random groups, in the layout that AIPS writes."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, warn
from fieldwright.model.interferometer import Complexes
from fieldwright.model.memory import require_memory
from fieldwright.readers.files import require_whole_fits
from fieldwright.readers.visibility_set import Visibilities

_AXES = ("IF", "FREQ", "STOKES", "COMPLEX")

# The products whose mean is Stokes I, by their codes on the STOKES axis; best first.
_HANDS = ({1: "I"}, {-1: "RR", -2: "LL"}, {-5: "XX", -6: "YY"})

_PROJECTION = "(-*|-+SIN|-L)"  # what may follow UU, VV and WW

_UNAPPLIED = {"AIPS FG": "flags", "AIPS CL": "calibration", "AIPS BP": "bandpass"}

# In seconds of light travel. Baselines to space reach about one.
_LONGEST_BASELINE = 10.0


class _Source(NamedTuple):
    rows: NDArray[np.bool_]
    name: str
    centre: tuple[float, float] | None
    equinox: float | None
    frequency_offsets: Any = 0.0  # of each IF


class _Groups:
    """The primary HDU, with its axes and parameters found by name."""

    def __init__(self, hdus: Any, path: Path) -> None:
        self.hdus, self.path, self.header = hdus, path, hdus[0].header
        self.count = self.header.get("GCOUNT", 0)
        if self.count == 0:
            raise ValueError(f"{path} holds no visibilities. Check how it was exported.")
        numbers = range(2, self.header["NAXIS"] + 1)
        names = {n: str(self.header.get(f"CTYPE{n}", "")).split("-")[0].strip() for n in numbers}
        unnamed = [n for n in numbers if not names[n]]
        if "IF" not in names.values() and len(unnamed) == 1:  # as eht-imaging writes it
            names[unnamed[0]] = "IF"
        self.axes = {name.upper(): n for n, name in names.items()}
        for n in numbers:
            if self.header[f"NAXIS{n}"] > 1 and n not in map(self.axes.get, _AXES):
                raise ValueError(
                    f"{path}: axis {n} ({names[n] or 'unnamed'}) has several entries, which only "
                    f"{', '.join(_AXES)} may. Correct CTYPE{n}, or export one entry."
                )
        if absent := [name for name in _AXES[1:] if name not in self.axes]:
            raise ValueError(f"{path} has no {absent[0]} axis. Export it again as UVFITS.")
        if self.length("COMPLEX") != 3:
            raise ValueError(f"{path} has no weights, so its noise is unknown. Export them too.")
        if self.header.get("BZERO", 0) != 0:  # astropy does not add it to groups
            raise ValueError(f"{path} has a BZERO, which is not supported. Export it as floats.")

    def length(self, axis: str) -> int:
        return self.header[f"NAXIS{self.axes[axis]}"] if axis in self.axes else 1

    def card(self, key: str, axis: str, default: float | None = None) -> float:
        value = self.header.get(f"{key}{self.axes[axis]}", default)
        if not isinstance(value, int | float):
            raise ValueError(f"{self.path} has no {key} for its {axis} axis. Add it to the header.")
        return float(value)

    def steps(self, axis: str) -> Floats:
        """Of each entry from the axis's reference."""
        return np.arange(1.0, self.length(axis) + 1) - self.card("CRPIX", axis, 1)

    def step(self, axis: str) -> float:
        return self.card("CDELT", axis, None if self.steps(axis).any() else 0)

    def parameter(self, pattern: str) -> Floats | None:
        """Scaled. One that is given twice, for precision, is the sum of its parts."""
        data = self.hdus[0].data
        parts = [
            np.asarray(data.par(index), np.float64)
            for index, name in enumerate(data.parnames)
            if re.fullmatch(pattern, name.strip().upper())
        ]
        return np.sum(parts, axis=0) if parts else None

    def values(self) -> NDArray[Any]:
        """With the axes group, IF, channel, product and (re, im, weight)."""
        array = self.hdus[0].data.data
        places = [array.ndim + 1 - self.axes[name] for name in _AXES if name in self.axes]
        array = np.moveaxis(array, places, range(-len(places), 0))
        return array.reshape(self.count, *map(self.length, _AXES))

    def table(self, name: str, *columns: str) -> Any:
        if name not in self.hdus:
            return None
        data = self.hdus[name].data
        if absent := [column for column in columns if column not in data.names]:
            raise ValueError(f"{self.path}: {name} has no column {absent[0]}. Export it again.")
        return data


def _year(equinox: Any) -> float | None:
    found = re.search(r"(19|20)\d\d(\.\d*)?", str(equinox))
    return float(found[0]) if found else None


def _header_source(groups: _Groups) -> _Source:
    header, centre = groups.header, None
    if {"RA", "DEC"} <= set(groups.axes):
        centre = groups.card("CRVAL", "RA", 0), groups.card("CRVAL", "DEC", 0)
    if centre in (None, (0, 0)):
        centre = float(header.get("OBSRA", 0)), float(header.get("OBSDEC", 0))
    return _Source(
        np.ones(groups.count, bool),
        str(header.get("OBJECT", "")).strip(),
        None if centre == (0, 0) else centre,
        _year(header.get("EQUINOX", header.get("EPOCH"))),
    )


def _choose_source(groups: _Groups, wanted: str | None) -> _Source:
    only = _header_source(groups)
    ids = groups.parameter("SOURCE")
    sources = [only]
    if ids is not None:
        table = groups.table("AIPS SU", "ID. NO.", "SOURCE", "RAEPO", "DECEPO")
        listed = {} if table is None else {int(row["ID. NO."]): row for row in table}
        numbers = np.unique(ids).astype(int).tolist()
        for number in numbers:
            if (row := listed.get(number)) is not None:
                source = _Source(
                    ids == number,
                    row["SOURCE"].strip(),
                    (float(row["RAEPO"]), float(row["DECEPO"])),
                    (_year(row["EPOCH"]) if "EPOCH" in table.names else None) or only.equinox,
                    row["FREQOFF"] if "FREQOFF" in table.names else 0.0,
                )
            else:
                source = _Source(ids == number, str(number), None, None)
            sources.append(source)
        sources = sources[1:] if listed or len(numbers) > 1 else [only]
    matches = [s for s in sources if wanted is None or s.name.lower() == wanted.strip().lower()]
    if len(matches) != 1:
        names = ", ".join(source.name or "one without a name" for source in sources)
        problem = "several sources" if matches else f"no source {wanted!r}"
        raise ValueError(f"{groups.path} holds {problem}. Choose with --source among: {names}.")
    return matches[0]


def _channel_widths(groups: _Groups, setup: Any) -> Floats:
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


def _frequencies(groups: _Groups, rows: NDArray[np.bool_], source: _Source) -> Floats:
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
        used, which = np.unique(selected[rows].astype(int), return_inverse=True)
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


def _baselines(groups: _Groups) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """u and v in seconds, and which groups are autocorrelations."""
    u, v = (groups.parameter(name + _PROJECTION) for name in ("UU", "VV"))
    if u is None or v is None:
        raise ValueError(
            f"{groups.path} has no UU and VV in the SIN projection: its parameters are "
            f"{', '.join(groups.hdus[0].data.parnames)}. Export it again."
        )
    if (np.hypot(u, v) > _LONGEST_BASELINE).any():
        raise ValueError(
            f"{groups.path}: UU and VV reach {np.nanmax(np.hypot(u, v)):.3g}, so they are not in "
            "seconds, as UVFITS asks. Correct their PSCAL."
        )
    first, second = groups.parameter("ANTENNA1"), groups.parameter("ANTENNA2")
    if (first is None or second is None) and (code := groups.parameter("BASELINE")) is not None:
        code = np.floor(code)  # the fraction is the subarray
        first, second = np.where(code > 65536, divmod(code - 65536, 2048), divmod(code, 256))
    same = (u == 0) & (v == 0)
    if first is not None and second is not None:
        same |= (first == second) & (first > 0)
    return u, v, same


def _stokes_i(groups: _Groups, rows: NDArray[np.bool_]) -> tuple[Complexes, Floats, str]:
    """The plain mean of the hands, so that polarisation cancels. A NaN variance is a flag."""
    codes = np.rint(groups.card("CRVAL", "STOKES") + groups.steps("STOKES") * groups.step("STOKES"))
    family = next((hands for hands in _HANDS if set(hands) & set(codes)), None)
    if family is None:
        raise ValueError(
            f"{groups.path} has none of I, RR, LL, XX and YY: its STOKES codes are "
            f"{codes.astype(int).tolist()}. Export the parallel hands."
        )
    hands = {index: family[code] for index, code in enumerate(codes.tolist()) if code in family}
    values = groups.values()
    shape = (np.count_nonzero(rows), *values.shape[1:3])
    total, variance, count = np.zeros(shape, np.complex128), np.zeros(shape), np.zeros(shape)
    for index in hands:
        hand = values[rows, :, :, index].astype(np.float64)
        good = np.isfinite(hand).all(axis=-1) & (hand[..., 2] > 0)
        real, imaginary, weight = hand[good].T
        total[good] += real + 1j * imaginary
        variance[good] += 1 / weight
        count += good
    note = f"Stokes I is {'the mean of ' * (len(hands) > 1)}{' and '.join(hands.values())}"
    if single := np.count_nonzero((count > 0) & (count < len(family))):
        note += f"; {single:,} visibilities have one hand only, taken as unpolarised"
        if "XX" in family.values():
            warn(
                f"{single:,} visibilities have only one of XX and YY, which measures I ± Q. Flag "
                "them if the source is linearly polarised."
            )
    divisor = np.maximum(count, 1)
    return total / divisor, np.where(count > 0, variance / divisor**2, np.nan), note + "."


def read_uvfits(hdus: Any, path: Path, wanted_source: str | None) -> Visibilities:
    require_whole_fits(hdus, path)  # the frequencies may be in its last table
    groups = _Groups(hdus, path)
    size = groups.count * groups.length("IF") * groups.length("FREQ")
    require_memory(size * (16 + 2 * groups.length("STOKES")), str(path), "Average its channels")
    source = _choose_source(groups, wanted_source)
    u, v, same_antenna = _baselines(groups)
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
    unit = str(groups.header.get("BUNIT", "")).strip()
    autocorrelations = np.count_nonzero(source.rows & same_antenna)
    notes = [
        f"{path.name} has {good.sum():,} visibilities in {good.shape[1]} IF(s) of {good.shape[2]} "
        f"channel(s), at {frequencies.mean() / 1e9:.6g} GHz; {(~good).sum():,} flagged ones and "
        f"{autocorrelations:,} autocorrelations are left out.",
        stokes_note,
        "A weight is taken as 1 / σ² of the real and of the imaginary part.",
    ]
    if unit.upper() != "JY":
        notes.append(f"The unit, given as {unit!r}, is taken as Jy.")
    if "AIPS FQ" not in hdus:
        notes.append("Without an AIPS FQ table, the frequency is that of the header.")
    if np.ptp(frequencies) > 0:
        notes.append("The sky is taken to be the same at all frequencies.")
    group = np.flatnonzero(rows)[np.nonzero(good)[0]]
    w = groups.parameter("WW" + _PROJECTION)
    return Visibilities(
        u=u[group] * frequencies,
        v=v[group] * frequencies,
        w=w[group] * frequencies if w is not None and w.any() and np.isfinite(w).all() else None,
        vis=vis[good],
        variance=variance[good],
        note=" ".join(notes),
        centre=source.centre,
        equinox=source.equinox,
        frequency=float(frequencies.mean()),
        name=source.name,
    )
