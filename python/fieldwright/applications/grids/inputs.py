"""Series, images, cubes and points, and their noise, from files or from arrays."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.applications.grids.spacing import even_places
from fieldwright.applications.messages import assume
from fieldwright.applications.noise import noise_file, read_noise, require_positive
from fieldwright.applications.sources import Source, file_of, require_no_file_options
from fieldwright.model.inputs import Floats, finite_array, real_array, warn
from fieldwright.model.quantities import split_unit
from fieldwright.readers import times
from fieldwright.readers.arrays import read_noise_file, read_samples
from fieldwright.readers.column_roles import warn_of_narrow_image
from fieldwright.readers.samples import Noise, NoiseKind, Samples, gridded
from fieldwright.readers.units import conversion, is_known, parse_unit
from fieldwright.results.metadata import Axis, Metadata, coordinate_cards

_WITH_UNIT = re.compile(r"([\d.]+(?:[eE][+-]?\d+)?) *([^\W\d].*)")
_PLACING_CARDS = ("CRVAL", "CRPIX", "CDELT", "CD", "PC")


def with_unit(values: Any, name: str) -> tuple[Floats, str]:
    bare, unit = split_unit(values, name)
    return real_array(bare, name), "" if unit is None else str(unit)


def _times(values: Any, order: times.DateOrder | None) -> times.Times:
    if hasattr(values, "jd2"):  # astropy's Time, or its TimeDelta
        if not hasattr(values, "datetime64"):
            return times.Times(values.jd, Axis("time", "d"))
        return times.from_dates(values.datetime64, "date")
    numbers, unit = split_unit(values, "The times")
    array = np.asanyarray(numbers)
    if array.dtype.kind == "m":
        return times.Times(array / np.timedelta64(1, "s"), Axis("time", "s"))
    if array.dtype.kind in "MOUS":
        return times.from_text(array.astype(str), "date", order, lambda row: f"Time {row}")
    return times.Times(real_array(array, "The times"), Axis("time", str(unit or "")))


def _from_tuple(source: tuple[Any, ...], order: times.DateOrder | None) -> Samples:
    shapes = [np.shape(split_unit(part, "The data")[0]) for part in source]
    fitting = len(source) in (2, 3) and {shape[:1] for shape in shapes} == set(shapes[1:]) != {()}
    if not fitting or shapes[0][1:] not in ((), (2,), (3,)):
        raise ValueError(
            "A tuple is (times, values) or (times, values, errors), of 1-D arrays of one length; "
            "positions of shape (points, 2 or 3) may stand for the times. An image is one array."
        )
    values, unit = with_unit(source[1], "The values")
    noise = _given_noise(source[2], "the third array", unit) if len(source) == 3 else None
    if len(shapes[0]) == 1:
        found = _times(source[0], order)
        note = f"The data are a series of {values.size:,} values.{found.note}"
        metadata = Metadata(unit=unit, axes=(found.axis,))
        return Samples(values, note, finite_array(found.values, "Each time"), noise, None, metadata)
    points, length = with_unit(source[0], "The positions")
    metadata = Metadata(unit=unit, axes=tuple(Axis(name, length) for name in "xyz"[: shapes[0][1]]))
    note = f"The data are {values.size:,} scattered points."
    return Samples(values, note, None, noise, finite_array(points, "Each position"), metadata)


def _from_array(source: Any) -> Samples:
    """Perhaps a quantity, or astropy's NDData with its WCS and its uncertainty."""
    values, unit = with_unit(source, "The array")
    wcs, uncertainty = getattr(source, "wcs", None), getattr(source, "uncertainty", None)
    cards = coordinate_cards(wcs.to_header(relax=True)) if wcs is not None else {}
    samples = gridded(values, "The array", "The array", Metadata(unit=unit, cards=cards))
    if uncertainty is None:
        return samples
    stated = uncertainty.uncertainty_type, str(uncertainty.unit or "")
    noise = Noise(real_array(uncertainty.array, "The uncertainty"), "its uncertainty", *stated)
    return dataclasses.replace(samples, noise=noise)


def _given_noise(source: Any, what: str, data_unit: str | None = None) -> Noise:
    values, unit = with_unit(source, what)
    if unit and data_unit == "":
        raise TypeError(f"{what} is in {unit}, but the data have no unit. Give them one.")
    return Noise(values, what, unit=unit)


def load_samples(
    source: Source,
    columns: str | None,
    table: str | None,
    date_order: times.DateOrder | None,
    noise_column: str | None,
    *,
    with_noise: bool,
) -> Samples:
    """``with_noise`` seeks the noise in the data's own file."""
    if (path := file_of(source)) is None:
        require_no_file_options("an array", columns=columns, table=table, noise_column=noise_column)
        return _from_tuple(source, date_order) if isinstance(source, tuple) else _from_array(source)
    samples = read_samples(
        path,
        columns,
        table,
        date_order=date_order,
        noise_column=noise_column,
        with_noise=with_noise,
    )
    if samples.points is None and not samples.metadata.cards and path.suffix == ".npy":
        warn_of_narrow_image(str(path), samples.values.shape)
    return samples


def _aligned(values: Floats, own: Samples | None, data: Samples, path: Path) -> Floats:
    """A noise file's values in the order of the data."""
    if own is None or values.size != data.values.size:
        return values
    pair = [each.points if each.times is None else each.times for each in (own, data)]
    if pair[0] is not None and pair[1] is not None:
        theirs, ours = (np.reshape(places, (values.size, -1)) for places in (pair[0], pair[1]))
        orders = [np.lexsort(places.T) for places in (theirs, ours)]
        slack = 0.1 * np.nanmax(np.abs(ours - np.nanmin(ours, axis=0))) / values.size
        if (
            theirs.shape != ours.shape
            or (np.abs(theirs[orders[0]] - ours[orders[1]]) > slack).any()
        ):
            raise ValueError(
                f"The times or places in {path} are not those of the data. Give the same ones, or "
                "the noise alone."
            )
        return values[orders[0]][np.argsort(orders[1])]
    first, second = own.metadata, data.metadata
    shared = (key for key in first.cards if key in second.cards and key.startswith(_PLACING_CARDS))
    compared = [(first.cards[key], second.cards[key]) for key in shared]
    if first.affine is not None and second.affine is not None:
        compared.append((first.affine, second.affine))
    if not all(np.allclose(one, other, rtol=1e-6) for one, other in compared):
        warn(f"{path} has other coordinates than the data, but is matched to them cell by cell.")
    return values


def _stored_noise(
    noise: Source, data: Samples, column: str | None, order: times.DateOrder | None
) -> Noise:
    path, unit = noise_file(noise), data.metadata.unit
    if path is None:
        return _given_noise(noise, "--noise", unit)
    if path.exists():
        stored, own = read_noise_file(path, column, order)
        return dataclasses.replace(stored, values=_aligned(stored.values, own, data, path))
    found = _WITH_UNIT.fullmatch(str(noise))
    if found is None or not is_known(parse_unit(found[2])):
        raise ValueError(f"--noise is a number or a file, and {str(noise)!r} is neither.")
    if not unit:
        raise ValueError(f"--noise is in {found[2]}, but the data state no unit. Pass --unit.")
    return Noise(np.array(float(found[1])), f"--noise {noise!s}", unit=found[2])


def _in_shape_of(data: Samples, sigma: Floats) -> Floats:
    shape = data.values.shape
    if sigma.ndim == 0 or sigma.squeeze().shape == data.values.squeeze().shape:
        return sigma if sigma.ndim == 0 else sigma.reshape(shape)
    even = None if data.times is None else even_places(data.times)
    if even is not None and sigma.shape == (even[0].max() + 1,):  # one for each cell, gaps too
        return sigma[even[0]]
    raise ValueError(f"--noise has shape {sigma.shape}, but the data have shape {shape}.")


def load_variance(
    data: Samples,
    noise: Source | None,
    column: str | None,
    kind: NoiseKind | None,
    order: times.DateOrder | None,
) -> Floats | None:
    """One number, or one for each datum, in the square of the data's unit; None if unknown."""
    if noise is not None and noise_file(noise) is None:
        require_no_file_options("--noise", noise_column=column)
        if np.ndim(noise) == 0 and not hasattr(noise, "unit"):  # type: ignore[arg-type]
            if kind in (None, "sigma"):
                return np.asarray(np.square(read_noise(noise, data.values, np.asarray)))
            noise = float(noise)  # type: ignore[arg-type]
    stored = data.noise if noise is None else _stored_noise(noise, data, column, order)
    if stored is None:
        if kind is not None:
            raise ValueError("--noise-kind needs --noise, or errors beside the data.")
        return None
    sigma, note = stored.deviations(data.metadata.unit, kind)
    sigma = _in_shape_of(data, sigma)
    if stored.unasked and (flawed := (sigma <= 0) & ~np.isnan(data.values)).any():
        warn(f"{flawed.sum():,} values are left out, since {stored.what} is not positive there.")
        sigma = np.where(flawed, np.inf, sigma)
    require_positive(sigma, data.values)
    assume(note)
    return np.asarray(np.square(sigma))


def in_data_unit(value: Any, name: str, unit: str) -> Floats:
    numbers, own = with_unit(value, name)
    if own and not unit:
        raise TypeError(f"{name} is in {own}, but what it describes has no unit. Give a number.")
    return finite_array(numbers * conversion(own, unit, name), name)
