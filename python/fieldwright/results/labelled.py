"""A result as an xarray Dataset."""

import math
from typing import Any

import numpy as np

from fieldwright.model import healpix
from fieldwright.model.polarisation import PolarisedSpectrum
from fieldwright.model.spaces import Grid, Sphere
from fieldwright.results.axes import axis_edges, celestial_wcs
from fieldwright.results.metadata import Metadata
from fieldwright.results.reconstruction import Reconstruction

# By name: the dimensions, values and attributes.
Variables = dict[str, tuple[Any, Any, dict[str, Any]]]

_MAPS = ("field", "std", "latent", "latent_std", "samples")
_TAKEN = {*_MAPS, "sample", "component", "k", "power", "power_std"}
# Without a link, these infer the spectrum of the field itself, in its own unit.
_PLAIN_SPECTRA = ("critical_filter", "gibbs_sample", "joint_sample")


def _described(unit: str, name: str = "") -> dict[str, Any]:
    return {key: text for key, text in (("long_name", name), ("units", unit)) if text}


def _sky_coordinates(dims: Any, lon: Any, lat: Any) -> Variables:
    return {"lon": (dims, lon, _described("deg")), "lat": (dims, lat, _described("deg"))}


def _sphere_axes(sphere: Sphere) -> tuple[list[str], Variables]:
    pixels = np.arange(sphere.shape[-1])
    x, y, z = healpix.pix2vec(sphere.nside, pixels)
    lon, lat = np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))
    order = {"nside": sphere.nside, "ordering": "RING"}
    coordinates = {"pixel": ("pixel", pixels, order), **_sky_coordinates("pixel", lon, lat)}
    if sphere.stokes == "I":
        return ["pixel"], coordinates
    return ["stokes", "pixel"], coordinates | {"stokes": ("stokes", list(sphere.stokes), {})}


def _grid_axes(grid: Grid, result: Reconstruction) -> tuple[list[str], Variables]:
    metadata, dims = result.metadata, list[str]()
    coordinates: Variables = {}
    for number, cells in enumerate(grid.shape):
        start, end, axis = axis_edges(grid, metadata, number)
        centres = start + (np.arange(cells) + 0.5) * (end - start) / cells
        centres = centres if metadata.times is None else metadata.times
        free = axis.name and axis.name not in {*_TAKEN, *dims, *result.images}
        dims.append(name := axis.name if free else f"x{number}")
        if axis.epoch:
            coordinates[name] = name, axis.dates(centres), {}
        else:
            coordinates[name] = name, centres, _described(axis.unit, "" if free else axis.name)
    if (wcs := celestial_wcs(grid, metadata)) is not None:
        world = wcs.pixel_to_world_values(*np.indices(grid.shape[-2:])[::-1])
        coordinates = (
            _sky_coordinates(dims[-2:], world[wcs.wcs.lng], world[wcs.wcs.lat]) | coordinates
        )
    return dims, coordinates


def length_unit(grid: Grid, metadata: Metadata) -> str:
    """That of the grid's box, if it is known: a header's coordinates may have another."""
    units = set()
    for number, side in enumerate(grid.box):
        start, end, axis = axis_edges(grid, metadata, number)
        if grid.shape[number] > 1:
            units.add(axis.unit if math.isclose(abs(end - start), side) else "")
    return units.pop() if len(units) == 1 else ""


def _raised(unit: str, exponent: int) -> str:
    base = unit if unit.isalpha() else f"({unit})"
    return unit if exponent == 1 else f"{base}^{exponent}"


def _spectrum(result: Reconstruction) -> tuple[Variables, Variables]:
    """Its variables and its coordinates."""
    spectrum, space, unit = result.spectrum, result.space, result.metadata.unit
    if spectrum is None:
        return {}, {}
    plain = result.latent is None and result.report.method in _PLAIN_SPECTRA
    power_unit = _raised(unit, 2) if unit and plain else ""
    if isinstance(space, Sphere):
        dims, name = ["ell"], "C_ℓ"
        coordinates: Variables = {"ell": ("ell", spectrum.k, _described("", "ℓ"))}
    else:
        dims, name, length = ["k"], "P(k)", length_unit(space, result.metadata)
        coordinates = {"k": ("k", spectrum.k, _described(length and _raised(length, -1)))}
        volume = _raised(length, sum(cells > 1 for cells in space.shape))
        power_unit = f"{power_unit} {volume}" if power_unit and length else ""
    if isinstance(spectrum, PolarisedSpectrum):
        dims.insert(0, "spectrum")
        coordinates["spectrum"] = "spectrum", list(spectrum.names), {}
    name += "" if result.latent is None else " of the latent field"
    variables: Variables = {"power": (dims, spectrum.power, _described(power_unit, name))}
    if spectrum.std is not None:
        variables["power_std"] = dims, spectrum.std, _described(power_unit)
    return variables, coordinates


def _attributes(result: Reconstruction) -> dict[str, Any]:
    """Only strings and numbers, which netCDF can store."""
    report, fit = result.report, result.fit
    attributes = {"method": report.method, "version": report.version}
    attributes |= {"frame": result.metadata.frame} if result.metadata.frame else {}
    verdict = {} if fit is None else {"fit_ok": int(fit.ok), "fit_p_value": fit.p_value}
    return {**attributes, "converged": int(report.converged), **verdict}


def to_dataset(result: Reconstruction) -> Any:
    try:
        import xarray
    except ImportError:
        raise ImportError("This needs xarray: install fieldwright's extra 'xarray'.") from None
    space, metadata = result.space, result.metadata
    dims, coordinates = (
        _sphere_axes(space) if isinstance(space, Sphere) else _grid_axes(space, result)
    )
    if result.field.ndim > len(dims):  # velocities
        coordinates["component"] = "component", list(dims), {}
        dims = ["component", *dims]
    variables: Variables = {}
    for name in _MAPS:
        if (values := getattr(result, name)) is not None:
            unit = "" if name.startswith("latent") else metadata.unit
            own = ["sample", *dims] if name == "samples" else dims
            title = metadata.name if name == "field" else ""
            variables[name] = own, np.asarray(values), _described(unit, title)
    if result.samples is not None:
        coordinates["sample"] = "sample", np.arange(len(result.samples)), {}
    for name, image in result.images.items():
        unit = metadata.image_cards.get(name, {}).get("BUNIT", "")
        variables[name] = dims[-image.ndim :], image, _described(unit)
    powers, scales = _spectrum(result)
    return xarray.Dataset(variables | powers, coordinates | scales, _attributes(result))
