"""Tables of a survey's radial selection: per volume, per unit of distance, or per bin."""

import dataclasses
import re
from pathlib import Path

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.readers.catalogue_units import astropy_unit, length_scale
from fieldwright.readers.tabular import Table, plain_name, read_table
from fieldwright.surveys.cosmology import HUBBLE, Cosmology, comoving_distance, expansion_rate
from fieldwright.surveys.quantities import SPEED_OF_LIGHT

_AXES = {
    "r": "r rmpc rmpch distance dist chi dc rcom comovingdistance",
    "z": "z redshift",
    "cz": "cz v velocity",
}
_PLACES = {
    "": ",mid,cen,cent,center,centre,c,mean,bin",
    "low": "low,lo,min,left,lower,1",
    "high": "high,hi,max,right,upper,up,2",
}
# Best first. The case of n(z) and N(z) tells them apart, so those are matched before these.
_KINDS = {
    "nbar": r"selection(function)?|nbarz?|nz|nofz|nr?|(number|comoving)?density|ndens|dndv",
    "dndz": r"dndz.*|pz|pdf",
    "dndr": r"dnd(r|chi)",
    "counts": r"counts?|n(bin|gals?|obj|tot)|num(ber)?(inbin)?|hist(ogram)?|totalweightedgals",
}
_MEANINGS = {
    "nbar": "the number per volume",
    "dndz": "the number per unit of redshift",
    "dndr": "the number per unit of distance",
    "counts": "the number in each bin",
}
_ROLES = (*(axis + place for axis in _AXES for place in _PLACES), *_KINDS)
_PER_VOLUME = re.compile(r"pc.*-\s*3|/\s*\(?\s*[kmg]?pc.*3|pc.*⁻³", re.IGNORECASE)
_HIGHEST_REDSHIFT = 10  # no survey ends within so many Mpc/h
_STEPS = 8  # in each bin, of the curve that keeps the bins' counts


def _named(table: Table) -> Table:
    """BOSS puts commas between the names, and spaces between the numbers."""
    names = (table.preamble.strip().splitlines() or [""])[-1].lstrip("# ").split(",")
    if table.names or len(names) != len(table.columns):
        return table
    return dataclasses.replace(table, names=[name.strip() for name in names])


def _kind(table: Table, index: int) -> str | None:
    """What the column's unit, or else its name, says that it holds."""
    name = table.name(index)
    if re.search("^(log|ln|lg|e_)|err|sig|std", name.lower()):
        return None
    if _PER_VOLUME.search(table.unit(index)):
        return "nbar"
    if re.fullmatch(r"N(_?[zr]|\([zr]\))?\s*(\[.*)?", name):
        return "counts"
    plain = "pz" if name.lower() == "p(z)" else plain_name(name)
    return next((kind for kind, names in _KINDS.items() if re.fullmatch(names, plain)), None)


def _usual_axis(table: Table) -> dict[str, int]:
    for axis, stems in _AXES.items():
        found = {
            axis + place: table.recognise(
                stem + ending for stem in stems.split() for ending in endings.split(",")
            )
            for place, endings in _PLACES.items()
        }
        if chosen := {role: index for role, index in found.items() if index is not None}:
            return chosen
    return {}


def _unnamed_axis(table: Table) -> dict[str, int]:
    """The first column; with the next two, if those are the edges of its bins."""
    first = table.complete_numbers(0)
    is_redshift = first.max() < _HIGHEST_REDSHIFT and not table.unit(0)
    axis = "z" if is_redshift else "r"
    if len(table.columns) > 3:
        low, high = table.numbers(1), table.numbers(2)
        if ((low <= first) & (first <= high)).all() and np.allclose(low[1:], high[:-1]):
            return {axis: 0, f"{axis}low": 1, f"{axis}high": 2}
    if len(table.columns) > 2 and np.array_equal(first[1:], table.numbers(1)[:-1]):
        return {f"{axis}low": 0, f"{axis}high": 1}
    return {axis: 0}


def _find_columns(table: Table, choices: str | None) -> tuple[str, dict[str, int], str, int, bool]:
    """The axis and its columns by place; the kind of value, its column, and if that is a guess."""
    try:
        chosen = table.choose(choices, _ROLES)
    except ValueError as error:
        raise ValueError(str(error).replace("--columns", "--selection-columns")) from None
    values = [(kind, chosen.pop(kind)) for kind in _KINDS if kind in chosen]
    places = chosen or _usual_axis(table) or _unnamed_axis(table)
    axes = {re.sub("low|high", "", role) for role in places}
    free = [index for index in range(len(table.columns)) if index not in places.values()]
    named = ([(kind, at) for at in free if _kind(table, at) == kind] for kind in _KINDS)
    values = values or next(filter(None, named), [])
    if guessed := bool(free and not values):
        values = [("nbar", free[0])]
    edges = sum(role not in _AXES for role in places)
    logarithmic = guessed and re.match("log|ln|lg", plain_name(table.name(free[0])))
    if len(axes) != 1 or len(values) != 1 or edges == 1 or logarithmic:
        raise ValueError(
            f"The selection in {table.path} is not recognised: {table.describe()}. Name its "
            "columns with --selection-columns: z=, cz= or r= (or both edges, as zlow= and zhigh=), "
            "and one of nbar= (per volume), dndz=, dndr= and counts= (per bin)."
        )
    axis, (kind, index) = axes.pop(), values[0]
    return axis, {role.removeprefix(axis): at for role, at in places.items()}, kind, index, guessed


def _scale(table: Table, axis: str, index: int, h: float) -> tuple[str, float, str]:
    """Whether the column is a redshift or a distance, its factor to z or Mpc/h, and words."""
    text = table.unit(index)
    if not text and (ending := re.search(r"[kMG]pc.*", table.name(index), re.IGNORECASE)):
        text = ending[0].replace("_", "/")
    if (length := length_scale(text, h)) is not None:
        converted = f", converted with h = {h:g}" if length[1] else ""
        return "r", length[0], f"distance in {text}{converted}"
    unit = astropy_unit(text) if text else None
    if unit is not None and unit.is_equivalent("km/s"):
        return "z", float(unit.to("km/s")) / SPEED_OF_LIGHT, f"cz in {text}"
    if axis == "r" and text:
        raise ValueError(f"{table.path}: the unit of {table.label(index)} is not a known length.")
    return {
        "z": ("z", 1.0, "redshift"),
        "cz": ("z", 1 / SPEED_OF_LIGHT, "cz in km/s"),
        "r": ("r", 1.0, "distance in Mpc/h"),
    }[axis]


def _redshift_per_distance(distances: Floats, cosmology: Cosmology) -> Floats:
    """dz/dr = H / c."""
    z = np.r_[0, np.geomspace(1e-4, 2 * _HIGHEST_REDSHIFT, 400)]
    z = np.interp(distances, comoving_distance(z, cosmology), z)
    return 100 / SPEED_OF_LIGHT * expansion_rate(z, cosmology)


def _per_volume(kind: str, values: Floats, distances: Floats, cosmology: Cosmology) -> Floats:
    """Of values at points, up to a factor."""
    if kind == "nbar":
        return values
    if kind == "dndz":
        values = values * _redshift_per_distance(distances, cosmology)
    away = distances > 0
    return np.interp(distances, distances[away], values[away] / distances[away] ** 2)


def _from_bins(low: Floats, high: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """A smooth number per volume that keeps each bin's count, and is zero where there is none."""
    from scipy.interpolate import PchipInterpolator

    filled = np.flatnonzero(counts > 0)
    gaps = low[filled[1:]] - high[filled[:-1]] > 0.1 * (high - low)[filled[1:]]
    distances, values = [], []
    for run in np.split(filled, np.flatnonzero(gaps) + 1):
        edges = np.r_[low[run], high[run[-1]]]
        curve = PchipInterpolator(edges**3, np.r_[0, np.cumsum(counts[run])])
        steps = np.interp(np.arange(_STEPS * run.size + 1) / _STEPS, np.arange(edges.size), edges)
        distances.append(np.r_[steps[0] * (1 - 1e-12), steps, steps[-1] * (1 + 1e-12)])
        values.append(np.r_[0, curve(steps**3, 1).clip(0) * 3 / (4 * np.pi), 0])
    return np.concatenate(distances)[1:-1], np.concatenate(values)[1:-1]


def read_selection(
    path: Path, cosmology: Cosmology, h: float = HUBBLE, choices: str | None = None
) -> tuple[tuple[Floats, Floats], str]:
    """Distances in Mpc/h with the number per volume up to a factor, and how the table was read."""
    table = _named(read_table(path))
    axis, places, kind, index, guessed = _find_columns(table, choices)
    first = next(iter(places.values()))
    order = np.argsort(table.complete_numbers(first), kind="stable")
    values, along = table.complete_numbers(index)[order], {}
    for place, column in places.items():
        measure, factor, against = _scale(table, axis, column, h)
        along[place] = table.complete_numbers(column)[order] * factor
    if min(values.min(), *map(np.min, along.values())) < 0 or values.max() == 0:
        raise ValueError(
            f"{path}: the selection in {table.label(index)} must be positive somewhere, and "
            "neither it nor its distances can be negative. Check --selection-columns."
        )
    if "low" not in along and values.size < 2:
        raise ValueError(f"{path} has one row. A selection needs two, or the edges of its bin.")

    def distance(points: Floats) -> Floats:
        return comoving_distance(points, cosmology) if measure == "z" else points

    of_bins = re.search("mid|cen|bin", plain_name(table.name(first))) and kind != "nbar"
    if "low" not in along and (kind == "counts" or of_bins):
        centres = along[""]
        padded = np.r_[2 * centres[0] - centres[1], centres, 2 * centres[-1] - centres[-2]]
        edges = np.maximum((padded[1:] + padded[:-1]) / 2, 0)
        along |= {"low": edges[:-1], "high": edges[1:]}
    if "low" in along:
        widths = along["high"] - along["low"]
        if (widths <= 0).any() or (along["high"][:-1] - along["low"][1:] > 0.1 * widths[1:]).any():
            raise ValueError(f"The bins in {path} overlap or are empty. Check --selection-columns.")
        low, high = distance(along["low"]), distance(along["high"])
        sizes: dict[str, Floats | float] = {
            "nbar": 4 * np.pi / 3 * (high**3 - low**3),
            "dndr": high - low,
            "counts": 1.0,
        }
        sizes["dndz"] = widths
        if measure == "r":
            sizes["dndz"] = widths * _redshift_per_distance((low + high) / 2, cosmology)
        selection = _from_bins(low, high, values * sizes[kind])
    else:
        distances = distance(along[""])
        selection = distances, _per_volume(kind, values, distances, cosmology)
    note = f"In {path.name}, {table.label(index)} is {'taken as ' * guessed}{_MEANINGS[kind]}"
    remedy = "; if it is dN/dz or a count, say so with --selection-columns" * guessed
    return selection, f"{note} against {against}{remedy}."
