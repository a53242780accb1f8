"""Visibilities, from a file or from arrays."""

from typing import Any

import numpy as np

from fieldwright.applications.sources import file_of, require_no_file_options
from fieldwright.model.inputs import Floats, real_array
from fieldwright.model.interferometer import as_pairs
from fieldwright.model.quantities import in_unit, split_unit
from fieldwright.model.stations import checked_stations
from fieldwright.readers.visibilities import read_visibilities
from fieldwright.readers.visibility_set import Visibilities


def _in_one_unit(vis: Any, sigma: Any) -> tuple[Floats, Floats, str]:
    """Jy, if there is a way to it. A bare ``sigma`` is in the unit of ``vis``."""
    vis, unit = split_unit(vis, "vis")
    own = "Jy" if unit is None else unit
    sigma = in_unit(sigma, "sigma", own, remedy=f"Give the standard deviation, in {own}.")
    pairs, sigma = as_pairs(vis, "vis"), real_array(sigma, "sigma")
    if unit is None or unit == "":
        return pairs, sigma, "Jy"
    for flux in ("Jy", "Jy/beam"):
        if unit.is_equivalent(flux):
            return pairs * unit.to(flux), sigma * unit.to(flux), "Jy"
    return pairs, sigma, str(unit)


def load_visibilities(
    given: Any, table: str | None, columns: str | None, source: str | None, **selection: str | None
) -> Visibilities:
    if (path := file_of(given)) is not None:
        return read_visibilities(path, part=table, choices=columns, source=source, **selection)
    require_no_file_options("a tuple", table=table, columns=columns, source=source, **selection)
    if not isinstance(given, tuple | list) or not 4 <= len(given) <= 6:
        raise ValueError(
            "The visibilities must be a file, or a tuple (u, v, vis, sigma), to which the stations "
            "and the times may be added."
        )
    remedy = "Give wavelengths: divide a length by the wavelength, or multiply a delay by ν."
    u, v = (
        real_array(in_unit(values, name, "", "1/rad", remedy=remedy), name)
        for name, values in zip("uv", given, strict=False)
    )
    pairs, sigma, unit = _in_one_unit(*given[2:4])
    real, imaginary = np.moveaxis(pairs, -1, 0)
    if {u.shape, v.shape, real.shape, sigma.shape or u.shape} != {(u.size,)}:
        raise ValueError("u, v and vis must be 1-D and of one length; so must sigma, or a number.")
    good = np.isfinite(u + v + real + imaginary + sigma) & (sigma > 0)
    if not good.any():
        raise ValueError("No visibility is finite and has a positive sigma. Check the flagging.")
    stations, times = (*given[4:], None, None)[:2]
    array = checked_stations(stations, times, u, v)
    if array and (array.pairs < 0).any():
        raise ValueError("Every visibility needs its two stations. Give a known total as `flux`.")
    return Visibilities(
        u=u,
        v=v,
        vis=real + 1j * imaginary,
        variance=np.broadcast_to(sigma**2, u.shape),
        unit=unit,
        stations=array.pairs if array else None,
        station_names=array.names if array else (),
        times=array.times if array else None,
        note=f"There are {good.sum():,} visibilities; {(~good).sum():,} blank ones are left out.",
    ).where(good)
