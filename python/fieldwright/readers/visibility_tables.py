"""Visibilities from a table."""

import dataclasses
import re

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, warn
from fieldwright.readers.radio_conventions import (
    FREQUENCIES,
    HANDS,
    LENGTHS,
    SPEED_OF_LIGHT,
    FluxUnit,
    celestial_frame,
    flux_unit,
    hands_are_summed,
)
from fieldwright.readers.tabular import Table
from fieldwright.readers.visibility_columns import (
    ANGLES,
    DELAYS,
    NOISE_POWERS,
    WAVELENGTHS,
    find_columns,
    stated_unit,
    unit_and_power,
)
from fieldwright.readers.visibility_keywords import Keywords
from fieldwright.readers.visibility_set import Visibilities, choose_source
from fieldwright.readers.visibility_stations import column_labels, table_origins

_BASELINES = ("u", "v", "w")
_VALUES = ("re", "im", "amp", "vis")

# The products by their codes in FITS, and in a Measurement Set.
_PRODUCTS = {str(code): name for hands in HANDS for code, name in hands.items()}
_PRODUCTS |= {"5": "RR", "8": "LL", "9": "XX", "12": "YY"}


class _Columns:
    """Reads each in wavelengths, Jy, radians or Hz, and notes how."""

    def __init__(self, table: Table, choices: str | None) -> None:
        self.table, self.indices = table, find_columns(table, choices)
        self.keywords = Keywords.of(table.preamble)
        self.stated = {
            role: stated_unit(table, index, role) for role, index in self.indices.items()
        }
        self.notes = {role: f"{role} is {table.label(i)}" for role, i in self.indices.items()}
        self.frequency = self._frequency() if "freq" in self.indices else self.keywords.frequency()
        self.flux = self._flux("", self._shared(_VALUES, self.keywords.values.get("BUNIT") or "Jy"))

    def _shared(self, roles: tuple[str, ...], default: str) -> str:
        """The unit that one of them states stands for those that state none."""
        return next(filter(None, map(self.stated.get, roles)), default)

    def _unit(self, role: str, default: str) -> str:
        if not self.stated[role]:
            self.notes[role] += f" in {default}"
        return self.stated[role] or default

    def _unknown(self, role: str, unit: str, known: str) -> ValueError:
        return ValueError(
            f"{self.table.path}: {self.table.label(self.indices[role])} is in {unit!r}, which is "
            f"not a known unit of {role}. Convert it to {known}."
        )

    def _frequency(self) -> Floats | None:
        values = self.table.numbers(self.indices["freq"])
        unit = self._unit("freq", "Hz").lower()
        # Small numbers without a unit may be MHz, GHz or a channel's number.
        if unit not in FREQUENCIES or (not self.stated["freq"] and (values < 1e6).any()):
            del self.notes["freq"]
            return None
        return values * FREQUENCIES[unit]

    def _flux(self, role: str, unit: str) -> FluxUnit:
        if (found := flux_unit(unit, self.frequency, self.table.path)) is None:
            raise self._unknown(role or next(r for r in _VALUES if r in self.indices), unit, "Jy")
        return found

    def _baseline_factor(self, role: str) -> float | Floats:
        unit = self._unit(role, self._shared(_BASELINES, "lambda"))
        if unit.lower() in WAVELENGTHS:
            return WAVELENGTHS[unit.lower()]
        seconds = DELAYS | {name: size / SPEED_OF_LIGHT for name, size in LENGTHS.items()}
        if unit.lower() not in seconds or unit in ("Mm", "Ms"):
            raise self._unknown(role, unit, "lambda")
        if self.frequency is None:
            raise ValueError(
                f"{self.table.path}: {self.table.label(self.indices[role])} is in {unit}, but no "
                "frequency with a unit is given. Convert it to lambda; or add a column "
                "'freq (GHz)', or a line such as '# FREQ: 230 GHz' above the table."
            )
        return seconds[unit.lower()] * self.frequency

    def _flux_factor(self, role: str) -> float | Floats:
        power = NOISE_POWERS.get(role, 1)
        values_unit = self._shared(_VALUES, self.keywords.values.get("BUNIT") or "Jy")
        # Packages keep weights in 1/Jy², whatever the unit in which values are listed.
        base = "Jy" if role == "weight" and self.flux.name == "Jy" else values_unit
        unit = self._unit(role, {1: "{}", 2: "{}²", -2: "1/{}²"}[power].format(base))
        found = self._flux(role, unit_and_power(unit)[0] if role in NOISE_POWERS else unit)
        if found.name != self.flux.name:
            raise self._unknown(role, unit, self.flux.name)
        return found.factor**power

    def _phase_factor(self, values: Floats) -> float:
        if (unit := self._unit("phase", "deg")).lower() not in ANGLES:
            raise self._unknown("phase", unit, "deg")
        if not self.stated["phase"] and not (np.abs(values) > 6.2832).any() and values.any():
            warn(
                "The phases are taken as degrees, but look like radians: all lie within 2π. Add "
                "(rad) or (deg) to the name of their column."
            )
        return ANGLES[unit.lower()]

    def _complex(self) -> NDArray[np.complex128]:
        index = self.indices["vis"]
        pieces = [piece for _, piece in self.table.pieces(index)]
        if any(piece.dtype.kind != "c" for piece in pieces):
            raise ValueError(
                f"{self.table.path}: {self.table.label(index)} is not complex. Name two columns "
                "with --columns re=…,im=… or amp=…,phase=…."
            )
        return np.concatenate([np.ma.filled(each, np.nan) for each in pieces], dtype=np.complex128)

    def numbers(self, role: str) -> Floats:
        values = self._complex() if role == "vis" else self.table.numbers(self.indices[role])
        if role == "phase":
            return values.real * self._phase_factor(values.real)
        factor = self._baseline_factor(role) if role in _BASELINES else self._flux_factor(role)
        return np.asarray(values * factor)

    def labels(self, role: str) -> NDArray[np.str_]:
        return column_labels(self.table, self.indices[role])

    def refuse(self, role: str, flawed: NDArray[np.bool_], flaw: str) -> None:
        if flawed.any():
            raise ValueError(
                f"{self.table.place(int(flawed.argmax()))}: {self.table.label(self.indices[role])} "
                f"is {flaw}. Correct it, or write nan to leave the row out."
            )


def _source_rows(columns: _Columns, wanted: str | None) -> tuple[NDArray[np.bool_], str, str]:
    """With the source's name, and a note of the choice. Numbers count in the order of the file."""
    table = columns.table
    if "source" not in columns.indices:
        name = columns.keywords.name()
        if wanted is not None and wanted.strip().lower() != name.lower():
            raise ValueError(
                f"{table.path} has no column of sources, so it is taken as one. Omit --source, or "
                "name the column with --columns source=…."
            )
        return np.ones(table.rows, bool), name, ""
    labels = columns.labels("source")
    names, firsts, counts = np.unique(labels, return_index=True, return_counts=True)
    sources = {
        int(names[i]) if all(map(str.isdecimal, names)) else number: (
            str(names[i]),
            f"in {counts[i]:,} rows",
        )
        for number, i in enumerate(np.argsort(firsts), 1)
    }
    number, note = choose_source(table.path, sources, wanted)
    name = sources[number][0]
    only = len(sources) == 1 and columns.keywords.name()
    return labels == name, only or name, note


def _intensity_rows(
    columns: _Columns, rows: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], float, str]:
    """The rows that measure Stokes I, the factor that makes them do so, and a note."""
    if "pol" not in columns.indices:
        return rows, 1.0, ""
    names, which = np.unique(np.strings.upper(columns.labels("pol")), return_inverse=True)
    codes = [name.removesuffix(".0") for name in names.tolist()]
    # A blank column, or a degree of polarisation or of correlation.
    if set(codes) <= {"", "NAN"} or any(re.fullmatch(r"-?\d*\.\d+", code) for code in codes):
        del columns.notes["pol"]
        return rows, 1.0, ""
    # With a 0 among them they count the products, and do not name them.
    labels = np.array(codes if "0" in codes else [_PRODUCTS.get(c, c) for c in codes])[which]
    present = set(np.unique(labels[rows]).tolist())
    hands = next((sorted(found) for each in HANDS if (found := present & set(each.values()))), None)
    if hands is None and len(present) == 1 and not (only := min(present)).isalpha():
        return rows, 1.0, f"The product {only!r} is taken as Stokes I."
    if hands is None:
        raise ValueError(
            f"{columns.table.path} has none of I, RR, LL, XX and YY: {columns.notes['pol']}, with "
            f"{', '.join(sorted(present)[:8])}. Export the parallel hands, by these names."
        )
    kept = rows & np.isin(labels, hands)
    others = int(np.count_nonzero(rows & ~kept))
    left_out = f"{others:,} rows of other products are left out. " * (others > 0)
    if hands == ["I"]:
        return kept, 1.0, left_out.strip()
    summed = hands_are_summed(columns.keywords.values, columns.table.path)
    note = f"{left_out}Each row of {' and '.join(hands)} is taken as {'half of ' * summed}Stokes I"
    return kept, 2.0 if summed else 1.0, note + ", as for a source without polarisation."


def _measured_rows(
    columns: _Columns, values: dict[str, Floats], noise: str, rows: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    good = rows & ~np.isnan(list(values.values())).any(axis=0)
    if "flag" in columns.indices:
        good &= np.nan_to_num(columns.table.numbers(columns.indices["flag"])) == 0
    good &= values[noise] > 0 if NOISE_POWERS[noise] < 0 else values[noise] != np.inf
    if not good.any():
        raise ValueError(
            f"All {rows.sum():,} visibilities in {columns.table.path} are flagged: they have a "
            "flag, a blank or no positive weight. Check the flagging, and --columns."
        )
    for role, column in values.items():
        columns.refuse(role, good & np.isinf(column), "infinite")
    columns.refuse(noise, good & (values[noise] <= 0), "not positive")
    if "amp" in values:
        columns.refuse("amp", good & (values["amp"] < 0), "negative")
    if isinstance(columns.frequency, np.ndarray):
        columns.refuse("freq", good & (columns.frequency <= 0), "not positive")
    return good


def _without_autocorrelations(data: Visibilities) -> Visibilities:
    if data.stations is None or not (same := np.equal(*data.stations.T)).any():
        return data
    note = f"{data.note} {same.sum():,} of the visibilities are autocorrelations, and are left out."
    return dataclasses.replace(data.where(~same), note=note)


def from_table(table: Table, choices: str | None, source: str | None) -> Visibilities:
    columns = _Columns(table, choices)
    rows, name, source_note = _source_rows(columns, source)
    rows, factor, product_note = _intensity_rows(columns, rows)
    roles = (*_BASELINES, *_VALUES, "phase", *NOISE_POWERS)
    values = {role: columns.numbers(role) for role in roles if role in columns.indices}
    w = values.pop("w", None)
    noise = next(role for role in NOISE_POWERS if role in values)
    good = _measured_rows(columns, values, noise, rows)
    kept = {role: column[good] for role, column in values.items()}
    if "amp" in kept:
        vis = kept["amp"] * np.exp(1j * kept["phase"])
    else:
        vis = kept["vis"] if "vis" in kept else kept["re"] + 1j * kept["im"]
    frequencies = np.broadcast_to(np.array(columns.frequency, float), good.shape)
    frequencies = frequencies[good & np.isfinite(frequencies)]
    origins, origin_note = table_origins(
        table, choices, columns.indices, good, columns.keywords.date()
    )
    notes = [
        f"{table.path.name} has {good.sum():,} visibilities; {(rows & ~good).sum():,} flagged or "
        f"blank rows are left out. In it {', '.join(columns.notes.values())}. The noise is that "
        "of the real and of the imaginary part, and the phase has the sign of UVFITS.",
        origin_note,
        source_note,
        product_note,
        columns.flux.note,
    ]
    if frequencies.size and np.ptp(frequencies) > 0:
        notes.append("The sky is taken to be the same at all frequencies.")
    # One position above the table cannot be that of each of several sources.
    centre = None if source_note else columns.keywords.centre()
    frame, equinox = (
        celestial_frame(columns.keywords.values, table.path) if centre else (None, None)
    )
    data = Visibilities(
        u=kept["u"],
        v=kept["v"],
        w=w[good] if w is not None and w[good].any() and np.isfinite(w[good]).all() else None,
        vis=vis * factor,
        variance=kept[noise] ** (2 // NOISE_POWERS[noise]) * factor**2,
        note=" ".join(filter(None, notes)),
        unit=columns.flux.name,
        centre=centre,
        frame=frame,
        equinox=equinox,
        frequency=float(frequencies.mean()) if frequencies.size else None,
        name=name,
        frequencies=frequencies if frequencies.size == vis.size else None,
        telescope=columns.keywords.values.get("TELESCOP", ""),
        **origins,
    )
    return _without_autocorrelations(data)
