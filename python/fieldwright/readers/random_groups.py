"""The FITS random groups of a UVFITS file, in physical values."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.readers.radio_conventions import FREQUENCIES

_AXES = ("IF", "FREQ", "STOKES", "COMPLEX")

# In Hz and in degrees, by CUNIT in lower case.
_ANGLES = {"": 1.0, "deg": 1.0, "degree": 1.0, "degrees": 1.0, "rad": 180 / np.pi}
_AXIS_UNITS = {"FREQ": FREQUENCIES | {"": 1.0}}
_AXIS_UNITS |= dict.fromkeys(("RA", "DEC", "GLON", "GLAT"), _ANGLES)


class Groups:
    """The primary HDU, with its axes and parameters found by name."""

    def __init__(self, hdus: Any, path: Path) -> None:
        self.hdus, self.path, self.header = hdus, path, hdus[0].header
        self.count = self.header.get("GCOUNT", 0)
        if self.count == 0:
            raise ValueError(f"{path} holds no visibilities. Check how it was exported.")
        numbers = range(2, self.header["NAXIS"] + 1)
        names = {n: self.text(f"CTYPE{n}").upper().split("-")[0] for n in numbers}
        names = {n: "IF" if name == "BAND" else name for n, name in names.items()}
        long = [n for n in numbers if self.header[f"NAXIS{n}"] > 1]
        unnamed = [n for n in long if not names[n]]
        if "IF" not in names.values() and len(unnamed) == 1:  # as eht-imaging writes it
            names[unnamed[0]] = "IF"
        self.axes = {name: n for n, name in names.items()}
        for n in long:
            if n not in map(self.axes.get, _AXES):
                raise ValueError(
                    f"{path}: axis {n} ({names[n] or 'unnamed'}) has several entries, which only "
                    f"{', '.join(_AXES)} may. Correct CTYPE{n}, or export one entry."
                )
        if absent := [name for name in _AXES[1:] if name not in self.axes]:
            raise ValueError(f"{path} has no {absent[0]} axis. Export it again as UVFITS.")
        self.parameters = [
            self.text(f"PTYPE{n}").upper() for n in range(1, self.header["PCOUNT"] + 1)
        ]
        if self.length("COMPLEX") != (2 if self._has_group_weights() else 3):
            raise ValueError(f"{path} has no weights, so its noise is unknown. Export them too.")

    def _has_group_weights(self) -> bool:
        """AIPS's compressed form has one weight and one scale for all values of a group."""
        return self.length("COMPLEX") == 2 and "WEIGHT" in self.parameters

    def text(self, key: str) -> str:
        value = self.header.get(key)
        return "" if value is None else str(value).strip()

    def history(self) -> str:
        return "\n".join(self.header.get("HISTORY", ()))

    def length(self, axis: str) -> int:
        return self.header[f"NAXIS{self.axes[axis]}"] if axis in self.axes else 1

    def card(self, key: str, axis: str, default: float | None = None) -> float:
        """CRVAL and CDELT are in Hz or degrees."""
        number = self.axes[axis]
        value = self.header.get(f"{key}{number}", default)
        if not isinstance(value, int | float):
            raise ValueError(f"{self.path} has no {key} for its {axis} axis. Add it to the header.")
        if key not in ("CRVAL", "CDELT") or axis not in _AXIS_UNITS:
            return float(value)
        units, unit = _AXIS_UNITS[axis], self.text(f"CUNIT{number}")
        if unit.lower() not in units:
            raise ValueError(
                f"{self.path}: its {axis} axis is in {unit!r}, which is none of "
                f"{', '.join(filter(None, units))}. Correct CUNIT{number}."
            )
        return value * units[unit.lower()]

    def steps(self, axis: str) -> Floats:
        """Of each entry from the axis's reference."""
        return np.arange(1.0, self.length(axis) + 1) - self.card("CRPIX", axis, 1)

    def step(self, axis: str) -> float:
        return self.card("CDELT", axis, None if self.steps(axis).any() else 0)

    def _stored(self, field: int) -> NDArray[Any]:
        """Unscaled, since astropy passes over the BZERO and the BLANK of groups."""
        records = self.hdus[0].data.view(np.ndarray)
        return records[records.dtype.names[field]]

    def _scaled(self, stored: NDArray[Any], scale: str, zero: str) -> Floats:
        factor, offset = self.header.get(scale, 1), self.header.get(zero, 0)
        if not isinstance(factor, int | float) or not isinstance(offset, int | float):
            raise ValueError(f"{self.path}: {scale} or {zero} is not a number. Correct it.")
        return stored.astype(np.float64) * factor + offset

    def parameter(self, pattern: str) -> Floats | None:
        """Scaled. One that is given twice, for precision, is the sum of its parts."""
        parts = [
            self._scaled(self._stored(n - 1), f"PSCAL{n}", f"PZERO{n}")
            for n, name in enumerate(self.parameters, 1)
            if re.fullmatch(pattern, name)
        ]
        return np.sum(parts, axis=0) if parts else None

    def product(self, rows: NDArray[np.bool_], index: int) -> Floats:
        """One entry of STOKES, with the axes group, IF, channel and (re, im, weight)."""
        lengths = [self.header[f"NAXIS{n}"] for n in range(self.header["NAXIS"], 1, -1)]
        array = self._stored(-1).reshape(self.count, *lengths)
        places = [array.ndim + 1 - self.axes[name] for name in _AXES if name in self.axes]
        array = np.moveaxis(array, places, range(-len(places), 0))
        stored = array.reshape(self.count, *map(self.length, _AXES))[rows, :, :, index]
        values = self._scaled(stored, "BSCALE", "BZERO")
        if stored.dtype.kind in "iu" and "BLANK" in self.header:
            values[stored == self.header["BLANK"]] = np.nan
        if self._has_group_weights():
            weight, scale = self.parameter("WEIGHT"), self.parameter("SCALE")
            assert weight is not None
            if scale is not None:
                values *= scale[rows].reshape(-1, 1, 1, 1)
            weights = np.broadcast_to(weight[rows].reshape(-1, 1, 1, 1), values[..., :1].shape)
            values = np.concatenate([values, weights], axis=-1)
        return values

    def table(self, name: str, *columns: str) -> Any:
        if name not in self.hdus:
            return None
        data = self.hdus[name].data
        if absent := [column for column in columns if column not in data.names]:
            raise ValueError(f"{self.path}: {name} has no column {absent[0]}. Export it again.")
        return data
