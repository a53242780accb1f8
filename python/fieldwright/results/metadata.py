"""What the input said about itself, which a result passes on to its files and its picture."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

# The cards of the FITS Standard 4.0, sections 8 and 9, with their alternates; SIP distortion
# (Shupe et al. 2005); and the target and its beam, without which Jy/beam means nothing.
_PASSED_CARDS = re.compile(
    r"(WCSAXES|WCSNAME|C(TYPE|UNIT|RVAL|DELT|RPIX|ROTA|NAME)\d|(PC|CD|PV|PS)\d+_\d+|PC\d{6}|"
    r"L(ON|AT)POLE|RADESYS|EQUINOX|REST(FRQ|WAV)|SPECSYS|SSYS(OBS|SRC)|VELOSYS|ZSOURCE)[A-Z]?|"
    r"RADECSYS|EPOCH|RESTFREQ|VELREF|ALTR(VAL|PIX)|OBSGEO-[XYZBLH]|(DATE|MJD)-(OBS|AVG|BEG|END)|"
    r"TIME(SYS|UNIT)|DATEREF|M?JDREF[IF]?|TREFPOS|[AB]P?_(ORDER|\d+_\d+)|BMAJ|BMIN|BPA|OBJECT"
)


@dataclass(frozen=True)
class Axis:
    """One axis of a grid. With an ``epoch``, in ISO 8601, it counts ``unit`` since that date."""

    name: str = ""
    unit: str = ""
    epoch: str = ""

    def dates(self, coordinates: Any) -> NDArray[np.datetime64]:
        microseconds = np.round(np.multiply(coordinates, 1e6 * SECONDS[self.unit]))
        return np.datetime64(self.epoch, "us") + microseconds.astype("m8[us]")


@dataclass(frozen=True, eq=False, kw_only=True)
class Metadata:
    """What the input said about itself. What it did not say is empty.

    Attributes
    ----------
    name, unit
        The field's name and unit; ``std`` and ``samples`` share the unit.
    frame
        "galactic", "equatorial" or "ecliptic"; or, for ``affine``, NIfTI's "scanner", "aligned",
        "talairach", "mni" or "template".
    axes
        The name, unit and epoch of each axis of a grid, in NumPy's order.
    cards
        FITS cards for each image or map: above all a WCS, which replaces the grid's own.
    affine
        NIfTI's 4 × 4 matrix from indices to positions, which replaces the grid's own.
    file_shape
        The input's shape, where it had axes of length 1. ``cards`` and ``affine`` refer to it.
    times
        The true time of each cell, where long gaps in a series were closed.
    image_cards
        For each of a result's ``images``, the FITS cards that it alone has: its unit and beam.
    """

    name: str = ""
    unit: str = ""
    frame: str = ""
    axes: tuple[Axis, ...] = ()
    cards: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    affine: Floats | None = None
    file_shape: tuple[int, ...] = ()
    times: Floats | None = None
    image_cards: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Metadata):
            return NotImplemented
        own, others = (np.empty(0) if each.times is None else each.times for each in (self, other))
        return self.describe() == other.describe() and np.array_equal(own, others)

    def centres(self, grid: Grid) -> Floats:
        """The true coordinate of each cell of a series."""
        return grid.centres()[0] if self.times is None else self.times

    def file_axes(self, ndim: int) -> list[int]:
        """The input's axes that a grid has: the first of length 1 are the ones that it lacks."""
        shape = self.file_shape or (0,) * ndim
        lacking = [axis for axis, cells in enumerate(shape) if cells == 1][: len(shape) - ndim]
        return [axis for axis in range(len(shape)) if axis not in lacking]

    def describe(self) -> dict[str, Any]:
        """For JSON: all but ``times``, which is stored as an array."""
        return {
            "name": self.name,
            "unit": self.unit,
            "frame": self.frame,
            "axes": [dataclasses.asdict(axis) for axis in self.axes],
            "cards": {key: np.asarray(value).item() for key, value in self.cards.items()},
            "affine": None if self.affine is None else np.asarray(self.affine, float).tolist(),
            "file_shape": [int(length) for length in self.file_shape],
            **({"image_cards": dict(self.image_cards)} if self.image_cards else {}),
        }

    @classmethod
    def from_description(cls, description: Mapping[str, Any], times: Floats | None = None) -> Self:
        """Of a whole file. Format version 1 had only a radio image's cards, among the settings."""
        if "metadata" not in description:
            cards = dict(description.get("report", {}).get("settings", {}).get("wcs", {}))
            return cls(unit=cards.pop("BUNIT", ""), cards=cards)
        stored = description["metadata"]
        converted = {
            "axes": tuple(Axis(**axis) for axis in stored["axes"]),
            "affine": None if stored["affine"] is None else np.array(stored["affine"]),
            "file_shape": tuple(stored["file_shape"]),
        }
        return cls(**stored | converted, times=times)


def coordinate_cards(header: Mapping[str, Any]) -> dict[str, Any]:
    """The cards of a FITS header that still hold for a reconstruction of its image."""
    values = {key: header[key] for key in header if _PASSED_CARDS.fullmatch(key)}
    return {key: value for key, value in values.items() if isinstance(value, str | int | float)}
