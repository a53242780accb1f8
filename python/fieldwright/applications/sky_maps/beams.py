"""The beam of the temperature and that of the polarisation: a width, or a table of b_ℓ."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps.inputs import Sky
from fieldwright.applications.sources import file_of, plain_array
from fieldwright.model.inputs import Floats, finite_array, warn
from fieldwright.readers.beams import beam_extension, read_beam

# A beam's table that peaks further from 1 than this factor is in another normalisation.
_LARGEST_PEAK = 2.0


@dataclass(frozen=True)
class SkyBeam:
    fwhm: float = 0.0  # in radians
    table: Floats | None = None  # zero beyond its end
    description: str = ""

    @property
    def smooths(self) -> bool:
        return bool(self.fwhm) or self.table is not None

    def gains(self, lmax: int, *, polarised: bool) -> Floats:
        if self.table is not None:
            return np.pad(self.table[: lmax + 1], (0, max(lmax + 1 - self.table.size, 0)))
        ell = np.arange(lmax + 1)
        return np.exp(-(ell * (ell + 1) - 4 * polarised).clip(0) * self.fwhm**2 / (16 * np.log(2)))


def _width(beam: Any, option: str) -> float:
    """In radians."""
    from astropy.units import Quantity

    try:
        width = Quantity(0 if beam is None or (isinstance(beam, str) and not beam) else beam)
        radians = (width if width.unit != "" else Quantity(width.value, "arcmin")).to_value("rad")
    except (TypeError, ValueError):
        radians = math.nan
    if np.ndim(radians) or not 0 <= radians < math.pi:
        raise ValueError(
            f"{option} is a width in arcminutes, or with a unit as in 1deg, or a table of b_ℓ; "
            f"not {beam!r}."
        )
    return float(radians)


def _from_table(gains: Floats, where: str) -> SkyBeam:
    if gains.size < 3 or not 1 / _LARGEST_PEAK < gains.max() < _LARGEST_PEAK:
        raise ValueError(
            f"The beam in {where} peaks at {gains.max():g}. Give b_ℓ, which is about 1 at low ℓ."
        )
    # Planck's tables leave out the monopole and dipole, which a map may hold all the same.
    gains = np.append(np.where(gains[:2] == 0, 1, gains[:2]), gains[2:])
    end = int(np.flatnonzero(gains)[-1])
    return SkyBeam(table=gains, description=f"{where}, and zero above ℓ = {end}")


def beam_file(beam: Any) -> Path | None:
    """None for a width, whatever files there are."""
    if beam is None:
        return None
    try:
        _width(beam, "--beam")
    except ValueError:
        path = file_of(beam)
        return path if path is not None and path.exists() else None
    return None


def _load(beam: Any, option: str, *, polarised: bool) -> SkyBeam:
    if np.ndim(beam) == 1 and np.size(beam) > 3:
        return _from_table(finite_array(plain_array(beam, option), option), "the given array")
    if (path := beam_file(beam)) is not None:
        return _from_table(*read_beam(path, polarised=polarised))
    fwhm = _width(beam, option)
    return SkyBeam(fwhm, description=f"Gaussian, {math.degrees(fwhm) * 60:.4g}′ wide" * (fwhm > 0))


def load_beams(sky: Sky, beam: Any, pol_beam: Any) -> tuple[SkyBeam, ...]:
    """One for each part. A polarised map has by default those of its own file."""
    if beam is None and sky.stokes != "I" and sky.file and beam_extension(sky.file):
        beam = sky.file
    beams = [_load(beam, "--beam", polarised=False)] if "I" in sky.stokes else []
    if "Q" in sky.stokes:
        own = (beam, "--beam") if pol_beam is None else (pol_beam, "--pol-beam")
        beams.append(_load(*own, polarised=True))
    return tuple(beams)


def describe_beams(beams: tuple[SkyBeam, ...], lmax: int) -> None:
    texts = [each.description for each in beams]
    if not any(texts):
        assume("There is no beam; --beam gives one.")
    elif len(set(texts)) == 1:
        assume(f"The beam is {texts[0]}.")
    else:
        for name, text in zip(("I", "Q and U"), texts, strict=True):
            assume(f"The beam of {name} is {text or 'none'}.")
    for table in (each.table for each in beams):
        if table is not None and table.size <= lmax and table[-1] > 0.5:
            warn(
                f"The beam's table ends at ℓ = {table.size - 1}, where it is still "
                f"{table[-1]:.2g}. Extend it to ℓ = {lmax}, unless the map ends there too."
            )
