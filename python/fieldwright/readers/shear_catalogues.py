"""Positions, calibrated ellipticities and weights of lensed galaxies."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, warn
from fieldwright.model.memory import require_memory
from fieldwright.readers.catalogue_units import without_marks
from fieldwright.readers.row_filter import column_of, rows_where
from fieldwright.readers.shear_columns import find_shear_columns, is_distortion, unused_columns
from fieldwright.readers.sky_angles import AngleUnit, read_directions
from fieldwright.readers.sky_frames import SkyFrame, frame_of
from fieldwright.readers.tabular import Table, read_table
from fieldwright.surveys.catalogue import require_angles
from fieldwright.surveys.footprint import Frame

Rows = NDArray[np.bool_]

_FLOATS_PER_ROW = 20
_FEWEST_GALAXIES = 20

# Noise takes some estimators' ellipticities to 2. Beyond this they mark a failure, as −10 or 99 do.
_WILDEST = 5.0
# What one galaxy's value may be, and what the catalogue's mean may be. Metacalibration's responses
# scatter by tens.
_CALIBRATIONS = {
    "m": (9.0, (-0.5, 0.5)),
    "c1": (1.0, (-0.1, 0.1)),
    "c2": (1.0, (-0.1, 0.1)),
    "r11": (500.0, (0.05, 2.5)),
    "r22": (500.0, (0.05, 2.5)),
    "e_rms": (1.0, (0.0, 0.9)),
}


@dataclass(frozen=True)
class Shapes:
    lon: Floats  # degrees, in the catalogue's own frame
    lat: Floats
    shear: NDArray[np.complex128]  # e1 + i e2 of each galaxy, as an estimate of its shear
    weights: Floats
    frame: str  # the name of a SkyFrame
    note: str

    def where(self, rows: Rows) -> "Shapes":
        arrays = self.lon[rows], self.lat[rows], self.shear[rows], self.weights[rows]
        return Shapes(*arrays, self.frame, self.note)


class Selection:
    """The rows that are still in use, and why the others are not."""

    def __init__(self, rows: Rows, origin: str) -> None:
        self.rows, self._origin = rows, origin
        self._losses = [] if rows.all() else [f"{np.count_nonzero(~rows):,} by --where"]

    def keep(self, good: Rows, reason: str, remedy: str) -> None:
        lost, before = np.count_nonzero(self.rows & ~good), np.count_nonzero(self.rows)
        if lost == before:
            raise ValueError(f"{self._origin} has only rows {reason}. {remedy}")
        if 2 * lost > before:
            warn(f"{lost / before:.0%} of the rows {reason} are left out. {remedy}")
        self.rows = self.rows & good
        self._losses += [f"{lost:,} {reason}"] * bool(lost)

    def keep_measured(self, angles: Floats, first: Floats, second: Floats, weights: Floats) -> None:
        check = "Check that these are the right columns."
        self.keep(np.isfinite(angles), "without a position", check)
        is_shape = (np.abs(first) < _WILDEST) & (np.abs(second) < _WILDEST)
        self.keep(is_shape, f"without an ellipticity under {_WILDEST:g}", check)
        self.keep((weights > 0) & (weights < np.inf), "without a positive weight", check)

    def summary(self) -> str:
        if (count := np.count_nonzero(self.rows)) < _FEWEST_GALAXIES:
            raise ValueError(
                f"{self._origin} has only {count} usable galaxies. A map needs at least "
                f"{_FEWEST_GALAXIES}, and a useful one thousands."
            )
        left = f"; rows are left out: {', '.join(self._losses)}" * bool(self._losses)
        return f"There are {count:,} galaxies{left}."


def _numbers(table: Table, index: int, limit: float = np.inf) -> Floats:
    return without_marks(table.numbers(index), table.label(index), limit)[0]


def _calibrations(
    table: Table, indices: dict[str, int], chosen: set[str], weights: Floats, selection: Selection
) -> tuple[dict[str, Floats], str]:
    """A column that only has the name of one, as a magnitude m does, is passed over."""
    found, remarks = {}, ""
    for role in (role for role in _CALIBRATIONS if role in indices):
        limit, (low, high) = _CALIBRATIONS[role]
        values, label = _numbers(table, indices[role], limit), table.label(indices[role])
        good = np.abs(values) < limit
        usable = good & selection.rows
        mostly = 2 * np.count_nonzero(usable) > np.count_nonzero(selection.rows)
        mean = np.average(values[usable], weights=weights[usable]) if mostly else np.nan
        if low <= mean <= high:
            selection.keep(good, f"without {role}", "")
            found[role] = values
        elif role in chosen:
            raise ValueError(
                f"{table.path}: {label} cannot be {role}, whose mean lies from {low:g} to "
                f"{high:g}. Check --columns."
            )
        else:
            remarks += f" The values of {label} do not suit {role}, so it is not used."
    return found, remarks


def _calibrated(
    shapes: list[Floats], found: dict[str, Floats], weights: Floats, *, distortion: bool
) -> tuple[NDArray[np.complex128], str]:
    """γ = (e / R − c) / (1 + m). One galaxy's R and m are too noisy, so their means are used."""

    def mean(values: Floats) -> float:
        return float(np.average(values, weights=weights))

    steps, responses = [], [1.0, 1.0]
    if given := [mean(found[role]) for role in ("r11", "r22") if role in found]:
        responses = [given[0], given[-1]]
        steps.append(f"divided by the mean response, {' and '.join(f'{r:.3f}' for r in given)}")
    elif distortion:  # Mandelbaum et al. (2018), §A3
        is_known = "e_rms" in found
        squares = found["e_rms"] ** 2 if is_known else (shapes[0] ** 2 + shapes[1] ** 2) / 2
        responses = [2 * (1 - mean(squares))] * 2
        if responses[0] <= 0:
            raise ValueError("The distortions scatter by more than 1. Give --columns e_rms=….")
        source = "" if is_known else ", with e_rms from their own scatter, noise included"
        steps.append(f"taken as distortions, and divided by 2(1 − e_rms²) = {responses[0]:.3f}")
        steps[-1] += source
    first, second = (
        values / response - found.get(role, 0.0)
        for values, response, role in zip(shapes, responses, ("c1", "c2"), strict=True)
    )
    if additive := [role for role in ("c1", "c2") if role in found]:
        steps.append(f"freed of {' and '.join(additive)}")
    factor = 1 + mean(found["m"]) if "m" in found else 1.0
    if "m" in found:
        steps.append(f"divided by the mean of 1 + m, {factor:.4f}")
    done = ", then ".join(steps) or "taken as they are, as estimates of the shear"
    return np.asarray(first + 1j * second, complex) / factor, f"The ellipticities are {done}."


def read_shapes(
    path: Path,
    *,
    part: str | None = None,
    choices: str | None = None,
    frame: Frame | None = None,
    unit: AngleUnit | None = None,
    conditions: Sequence[str] = (),
) -> Shapes:
    table = read_table(path, part)
    require_memory(_FLOATS_PER_ROW * table.rows, f"A catalogue of {table.rows:,} rows", "Split it")
    columns, chosen = find_shear_columns(table, choices, frame)
    indices = {role: group[0] for role, group in columns.items()}
    cut = {table.find(column_of(condition)) for condition in conditions if "=" in condition}
    selection = Selection(rows_where(table, conditions), str(path))
    if "flag" not in chosen and indices.get("flag") in cut:  # the user's cut takes its place
        del indices["flag"]
    if "flag" in indices:
        selection.keep(
            table.numbers(indices["flag"]) == 0,
            f"flagged in {table.label(indices['flag'])}",
            "If 0 is not its mark of a good row, pass --columns flag=none and cut with --where.",
        )
    system = SkyFrame.of(frame) if frame else frame_of(table, indices["lon"], indices["lat"])
    lon, lat, labels, _ = read_directions(
        table, columns["lon"], columns["lat"], unit, equatorial=system.equatorial
    )
    shapes = [table.numbers(indices[role]) for role in ("e1", "e2")]
    weights = _numbers(table, indices["weight"]) if "weight" in indices else np.ones(table.rows)
    selection.keep_measured(lon + lat, shapes[0], shapes[1], weights)
    found, remarks = _calibrations(table, indices, chosen, weights, selection)
    rows, count = selection.rows, selection.summary()
    require_angles(lon[rows], lat[rows], *labels)
    shear, calibration = _calibrated(
        [values[rows] for values in shapes],
        {role: values[rows] for role, values in found.items()},
        weights[rows],
        distortion="e_rms" in found or is_distortion(table, indices["e1"]),
    )
    used = [role for role in ("e1", "e2", "weight", *found) if role in indices]
    roles = ", ".join(f"{role} is {table.label(indices[role])}" for role in used)
    note = f"The position is {system.name}: {' and '.join(labels)}; {roles}."
    note += " No weights are used; --columns weight=… gives them." * ("weight" not in indices)
    note += f" {count}{unused_columns(table, {*indices.values(), *cut})}{remarks} {calibration}"
    if is_distortion(table, indices["e1"]):
        note += " HSC's own releases usually need --flip-e2."
    return Shapes(lon[rows], lat[rows], shear, weights[rows], system.name, note)
