"""The subtables of a Measurement Set (version 2; Kemball & Wieringa 2000)."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, warn
from fieldwright.readers.files import damaged
from fieldwright.readers.parallel_hands import find_hands
from fieldwright.readers.visibility_set import Integers, choose_source, station_fields

_SUBTABLES = ("ANTENNA", "DATA_DESCRIPTION", "FIELD", "POLARIZATION", "SPECTRAL_WINDOW")

# FITS's codes of I, RR, LL, XX and YY, by those of CORR_TYPE.
_FITS_CODES = {1: 1, 5: -1, 8: -2, 9: -5, 12: -6}

# RADESYS and EQUINOX, by casacore's name.
_FRAMES: dict[str, tuple[str, float | None]] = {
    "J2000": ("FK5", 2000.0),
    "ICRS": ("ICRS", None),
    "B1950": ("FK4", 1950.0),
    "B1950_VLA": ("FK4", 1950.0),
    "GALACTIC": ("GALACTIC", None),
    "APP": ("GAPPT", None),
}
# Frames whose north differs by more than milliarcseconds, and casacore's first codes of frames.
_NORTH = {"J2000": 0, "ICRS": 0, "B1950": 1, "B1950_VLA": 1, "GALACTIC": 2}
_FRAME_CODES = {0: "J2000", 3: "APP", 4: "B1950", 5: "B1950_VLA", 8: "GALACTIC", 21: "ICRS"}

# ALMA and the VLA record these under the field's name, with the antennas off it or loads in front.
_NOT_ON_SOURCE = re.compile(
    "OFF_SOURCE|CALIBRATE_(ATMOSPHERE|POINTING|FOCUS|SIDEBAND_RATIO)|SYSTEM_CONFIGURATION"
)
_ON_TARGET = re.compile("OBSERVE_TARGET(?![#.]OFF_SOURCE)")


class Window(NamedTuple):
    """A row of DATA_DESCRIPTION."""

    number: int  # of its spectral window
    name: str
    frequencies: Floats
    width: float
    hands: dict[int, str]


class Field(NamedTuple):
    name: str
    centre: tuple[float, float] | None
    reference: str  # casacore's name of the frame; empty if none is stated


def in_unit_of(table: Any, column: str, unit: str) -> float:
    """The factor from the column's own unit."""
    stated = str(np.ravel(table.getcolkeywords(column).get("QuantumUnits", unit))[0]) or unit
    if stated == unit:
        return 1.0
    from astropy import units

    return float(units.Unit(stated).to(unit))


def _reference(table: Any, column: str, row: int) -> str:
    info = table.getcolkeywords(column).get("MEASINFO", {})
    if "VarRefCol" not in info:
        return str(info.get("Ref", "")).upper()
    code = table.getcell(info["VarRefCol"], row)
    names = dict(zip(info.get("TabRefCodes", ()), info.get("TabRefTypes", ()), strict=True))
    return str((names or _FRAME_CODES).get(code, code)).upper()


class MeasurementSet:
    def __init__(self, path: Path, tables: Any, stack: contextlib.ExitStack) -> None:
        self.path, self._tables, self._stack = path, tables, stack
        self.main = self._open(str(path.resolve()))
        self.keywords = self.main.getkeywords()
        lacking = [name for name in _SUBTABLES if name not in self.keywords]
        if lacking or "UVW" not in self.main.colnames():
            raise ValueError(
                f"{path} is a table of CASA, but no Measurement Set: it has no "
                f"{lacking[0] if lacking else 'UVW'}. Give the visibilities, not an image or gains."
            )
        self._subtables: dict[str, Any] = {}

    def _open(self, name: str) -> Any:
        # Without a lock for reading, it does not wait for an open CASA.
        table = self._tables.table(name, ack=False, lockoptions="usernoread")
        return self._stack.enter_context(table)

    def _subtable(self, name: str) -> Any:
        if name not in self._subtables:
            self._subtables[name] = self._open(self.keywords[name].removeprefix("Table: "))
        return self._subtables[name]

    def _optional(self, name: str, column: str) -> list[str]:
        with contextlib.suppress(KeyError, RuntimeError):
            return list(self._subtable(name).getcol(column))
        return []

    def select(self, rows: Integers) -> Any:
        return self._stack.enter_context(self.main.selectrows(rows))

    def telescope(self) -> str:
        return next(iter(self._optional("OBSERVATION", "TELESCOPE_NAME")), "")

    def off_source(self) -> NDArray[np.bool_]:
        """The rows whose intent says that they do not show the field."""
        states = [
            state
            for state, intents in enumerate(self._optional("STATE", "OBS_MODE"))
            if _NOT_ON_SOURCE.search(intents) and not _ON_TARGET.search(intents)
        ]
        return np.isin(self.main.getcol("STATE_ID"), states)

    def window(self, description: int) -> Window:
        setups, windows = self._subtable("DATA_DESCRIPTION"), self._subtable("SPECTRAL_WINDOW")
        number = setups.getcell("SPECTRAL_WINDOW_ID", description)
        feeds = setups.getcell("POLARIZATION_ID", description)
        products = self._subtable("POLARIZATION").getcell("CORR_TYPE", feeds)
        hertz = in_unit_of(windows, "CHAN_FREQ", "Hz")
        width = 0.0
        if windows.iscelldefined("CHAN_WIDTH", number):
            width = float(np.abs(windows.getcell("CHAN_WIDTH", number)).mean())
        return Window(
            number,
            windows.getcell("NAME", number),
            windows.getcell("CHAN_FREQ", number) * hertz,
            width * in_unit_of(windows, "CHAN_WIDTH", "Hz"),
            find_hands([_FITS_CODES.get(code, 0) for code in products.tolist()]),
        )

    def _field(self, number: int) -> Field:
        fields = self._subtable("FIELD")
        terms = fields.getcell("PHASE_DIR", number).reshape(-1, 2)  # of a polynomial in time
        longitude, latitude = np.degrees(terms[0] * in_unit_of(fields, "PHASE_DIR", "rad")).tolist()
        # With an ephemeris, PHASE_DIR is only the offset from it.
        moves = terms[1:].any() or (
            "EPHEMERIS_ID" in fields.colnames()
            and fields.getcell("EPHEMERIS_ID", number) >= 0
            and any(Path(fields.name()).glob("EPHEM*"))
        )
        return Field(
            fields.getcell("NAME", number).strip(),
            None if moves else (longitude % 360, latitude),
            _reference(fields, "PHASE_DIR", number),
        )

    def choose_field(
        self, rows: NDArray[np.bool_], wanted: str | None
    ) -> tuple[NDArray[np.bool_], Field, str]:
        """Its rows among these, and a note. Fields of one name and place are one."""
        ids = self.main.getcol("FIELD_ID")
        numbers, counts = np.unique(ids[rows], return_counts=True)
        alike: dict[Field, dict[int, int]] = {}
        for number, count in zip(numbers.tolist(), counts.tolist(), strict=True):
            alike.setdefault(self._field(number), {})[number] = count
        asked = int(wanted) if wanted is not None and wanted.strip().isdecimal() else -1
        fields = {asked if asked in own else min(own): each for each, own in alike.items()}
        described = {}
        for key, each in fields.items():
            place = "" if each.centre is None else "at {:.6f}°, {:+.6f}°, ".format(*each.centre)
            described[key] = each.name, f"{place}in {sum(alike[each].values()):,} rows"
        number, note = choose_source(self.path, described, wanted)
        return rows & np.isin(ids, list(alike[fields[number]])), fields[number], note

    def place(self, field: Field) -> dict[str, Any]:
        """The fields of `Visibilities` that say where it lies."""
        if field.centre is None or (field.reference and field.reference not in _FRAMES):
            how = "moves" if field.centre is None else f"is in the frame {field.reference}"
            warn(
                f"The phase centre of {self.path} {how}, so the image has no place on the sky, and "
                "only offsets within it hold. CASA's phaseshift gives the data a fixed centre."
            )
            return {}
        axes = _reference(self.main, "UVW", 0)  # often left at ITRF, which it never is
        if {axes, field.reference} <= set(_NORTH) and _NORTH[axes] != _NORTH[field.reference]:
            warn(
                f"{self.path} labels its phase centre {field.reference} and its UVW {axes}. They "
                f"are taken to be {field.reference} too; if they are not, the image is turned, and "
                "CASA's phaseshift brings both to one frame."
            )
        frame, equinox = _FRAMES.get(field.reference, (None, None))
        return {"centre": field.centre, "frame": frame, "equinox": equinox}

    def stations(self, antennas: Integers) -> dict[str, Any]:
        table = self._subtable("ANTENNA")
        metres = in_unit_of(table, "POSITION", "m")

        def describe(row: int) -> tuple[str, Any]:
            name = table.getcell("NAME", row).strip() or str(row)
            return name, tuple((table.getcell("POSITION", row) * metres).tolist())

        return station_fields(antennas, describe)


@contextlib.contextmanager
def open_measurement_set(path: Path) -> Iterator[MeasurementSet]:
    if not (path / "table.dat").is_file():
        raise ValueError(
            f"{path} is a folder, but no Measurement Set: it has no table.dat. Give the .ms "
            "itself; import an ASDM with CASA's importasdm first."
        )
    try:
        from casacore import tables
    except ImportError as error:
        raise ValueError(
            f"{path} is a Measurement Set, which needs python-casacore ({error}). Run "
            "`pip install 'fieldwright[ms]'`, or export it as UVFITS."
        ) from None
    try:
        with contextlib.ExitStack() as stack:
            yield MeasurementSet(path, tables, stack)
    except RuntimeError as error:  # casacore's only kind
        raise damaged(path, error) from None
