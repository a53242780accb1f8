"""What stands above a table of visibilities: FITS cards, ECSV's metadata, or comments."""

import re
from dataclasses import dataclass
from typing import Self

from fieldwright.readers.radio_conventions import (
    FREQUENCIES,
    LENGTHS,
    SPEED_OF_LIGHT,
    date_of_mjd,
    observing_date,
)
from fieldwright.readers.tabular import parse_number
from fieldwright.readers.tabular.cells import parse_sexagesimal

# KEY = value or KEY: value, with a unit after either; a FITS card may have one in its comment.
_ENTRY = re.compile(
    r"(?<![\w-])([A-Za-z][\w-]*) *(?:[(\[]([^][()\n]*)[)\]])? *[:=] *"
    r"(?:'([^'\n]*)'|((?:[^,;|{}\"/\n]|(?<=\d),(?=\d))*))(?: */ *\[([^]\n]*)\])?"
)
_NUMBER_AND_UNIT = re.compile(r"([-+\d.,]+(?:[eEdD][-+]?\d+)?) *([^\W\d]*|°)(?:\s.*)?")


@dataclass(frozen=True)
class Keywords:
    values: dict[str, str]  # by the key in upper case
    units: dict[str, str]

    @classmethod
    def of(cls, preamble: str) -> Self:
        values, units = {}, {}
        # Two entries may share a line, with only spaces between them.
        for entry in _ENTRY.finditer(re.sub(r"(?<=\S) +(?=[A-Z][A-Z-]+ *[:=])", "\n", preamble)):
            key = entry[1].upper()
            if key not in values:
                values[key] = (entry[3] or entry[4] or "").strip()
                units[key] = (entry[2] or entry[5] or "").strip().lower()
        return cls(values, units)

    def _number(self, key: str) -> tuple[float, str] | None:
        found = _NUMBER_AND_UNIT.fullmatch(self.values.get(key, ""))
        value = found and parse_number(found[1].rstrip(","), decimal_comma=True)
        if found is None or value is None or value != value:
            return None
        return value, found[2].lower() or self.units[key]

    def name(self) -> str:
        return next(filter(None, map(self.values.get, ("OBJECT", "SRC"))), "")

    def date(self) -> str | None:
        """Of the observation. A plain DATE is that of the file."""
        if stated := observing_date(self.values):
            return stated
        for key in ("MJD-OBS", "MJD", "DATE"):
            value, unit = self._number(key) or (0, "")
            if value > 0 and (key != "DATE" or unit == "mjd"):
                return date_of_mjd(value)
        return None

    def frequency(self) -> float | None:
        """In Hz. A bare number counts only if it cannot be MHz or GHz."""
        for key in ("FREQ", "FREQUENCY", "RF"):
            value, unit = self._number(key) or (0, "")
            if value > 0 and (unit in FREQUENCIES or (not unit and value >= 1e6)):
                return value * FREQUENCIES.get(unit, 1.0)
        value, unit = self._number("WAVELENGTH") or (0, "")
        return SPEED_OF_LIGHT / (value * LENGTHS[unit]) if value > 0 and unit in LENGTHS else None

    def _degrees(self, key: str, sexagesimal_unit: str) -> float | None:
        text = re.sub(r"(?<=\d) *deg\w*(?= *\d)", "d", self.values.get(key, ""))
        factors = {"hours": 15.0, "degrees": 1.0}
        if (fields := parse_sexagesimal(re.sub(r"(?<=\d) +(?=[hms])", "", text))) is not None:
            return fields[0] * factors[fields[1] or sexagesimal_unit]
        factors |= {"": 1.0, "deg": 1.0, "°": 1.0, "h": 15.0, "hr": 15.0, "rad": 57.29577951308232}
        value, unit = self._number(key) or (0, None)
        return value * factors[unit] if unit in factors else None

    def centre(self) -> tuple[float, float] | None:
        """In degrees."""
        for prefix in ("OBS", ""):
            ra, dec = (
                self._degrees(prefix + "RA", "hours"),
                self._degrees(prefix + "DEC", "degrees"),
            )
            if ra is not None and dec is not None and abs(dec) <= 90:
                return ra, dec
        return None
