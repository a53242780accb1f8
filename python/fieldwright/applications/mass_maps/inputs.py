"""The galaxies and the spectrum, from files or from arrays."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.sources import file_of, plain_array, require_no_file_options
from fieldwright.model.inputs import Floats, real_array, warn
from fieldwright.model.quantities import in_unit, split_unit
from fieldwright.model.spaces import Space, Sphere
from fieldwright.model.spectra import Spectrum, shell_power
from fieldwright.readers.angular_spectra import PowerKind
from fieldwright.readers.convergence_spectra import read_convergence_power
from fieldwright.readers.shear_catalogues import Selection, Shapes, read_shapes
from fieldwright.readers.sky_angles import AngleUnit
from fieldwright.readers.sky_frames import SkyFrame
from fieldwright.surveys.catalogue import require_angles
from fieldwright.surveys.footprint import Frame

# A table is continued by at most this factor in ℓ without a warning.
_SHORT_REACH = 2
# Lensing gives a few per cent.
_GREATEST_RMS = 1.0
# Σ C_ℓ sinc² beyond Nyquist's frequency, over C_ℓ there. Slopes of −1 to −2 give 0.20 to 0.14.
_ALIASED_SHARE = 0.18


def _from_arrays(given: Any, frame: Frame | None, unit: AngleUnit | None) -> Shapes:
    if not isinstance(given, tuple | list) or len(given) not in (4, 5):
        raise ValueError("The catalogue must be a file, or a tuple (lon, lat, e1, e2, weight).")
    lon, lat = (
        real_array(in_unit(values, name, "deg", remedy="Give angles."), name)
        * (180 / np.pi if unit == "radians" and split_unit(values, name)[1] is None else 1)
        for name, values in zip(("lon", "lat"), given, strict=False)
    )
    first, second = plain_array(given[2], "e1"), plain_array(given[3], "e2")
    weights = plain_array(given[4], "weight") if len(given) == 5 else np.ones(first.shape)
    if {each.shape for each in (lon, lat, first, second, weights)} != {(lon.size,)} or not lon.size:
        raise ValueError("The catalogue's arrays must be 1-D, of one length, and not empty.")
    selection = Selection(np.ones(lon.size, bool), "The catalogue")
    selection.keep_measured(lon + lat, first, second, weights)
    name = SkyFrame.of(frame or "equatorial").name
    note = f"The angles are {name}, and in {unit or 'degrees'} if they have no unit. "
    shear = np.nan_to_num(first) + 1j * np.nan_to_num(second)
    shapes = Shapes(lon, lat, shear, weights, name, note + selection.summary()).where(
        selection.rows
    )
    require_angles(shapes.lon, shapes.lat, "lon", "lat")
    return shapes


def load_shapes(
    given: Any,
    *,
    table: str | None,
    columns: str | None,
    conditions: Sequence[str],
    frame: Frame | None,
    radians: bool | None,
) -> Shapes:
    unit: AngleUnit | None = None if radians is None else "radians" if radians else "degrees"
    if (path := file_of(given)) is None:
        require_no_file_options("a tuple", table=table, columns=columns, where=conditions or None)
        shapes = _from_arrays(given, frame, unit)
    else:
        shapes = read_shapes(
            path, part=table, choices=columns, frame=frame, unit=unit, conditions=conditions
        )
    assume(shapes.note)
    return shapes


def with_signs(shapes: Shapes, *, flip_e1: bool, flip_e2: bool) -> Shapes:
    """As `Shear` has them, with axis 0 north or south and axis 1 west or east."""
    lon, lat = (
        ("RA", "Dec")
        if shapes.frame[0] in "BJ" or shapes.frame == "equatorial"
        else (
            "longitude",
            "latitude",
        )
    )
    diagonal = "north-east to south-west" if flip_e2 else "north-west to south-east"
    assume(
        f"e1 is taken as positive along {lat if flip_e1 else lon}, and e2 as positive from "
        f"{diagonal}{'' if flip_e1 or flip_e2 else ', as when x runs west and y north'}; see "
        "--flip-e1 and --flip-e2."
    )
    first, second = (1 if flip_e1 else -1), (-1 if flip_e2 else 1)
    shear = first * shapes.shear.real + 1j * second * shapes.shear.imag
    return dataclasses.replace(shapes, shear=shear)


def load_power(given: Any, kind: PowerKind | None, column: str | None) -> Any:
    if (path := file_of(given)) is not None:
        spectrum, note = read_convergence_power(path, kind, column)
        assume(note)
        return spectrum
    require_no_file_options("--power", power_kind=kind, power_column=column)
    if given is None or callable(given):
        return given
    values = plain_array(given, "power")
    if values.ndim != 1:
        raise ValueError("power is a file, a Spectrum, a function of ℓ or an array of C_ℓ from 0.")
    return Spectrum(np.arange(values.size), values)


def _continued(table: Spectrum, ell: Floats) -> Floats:
    """Level below its first row, and beyond its last the power law of its last octave."""
    known = table.k[(table.k > 0) & (table.power > 0)]
    if known.size < 2:
        raise ValueError("--power needs a positive value at two or more multipoles.")
    low, high = known[0], table.k[-1]
    values = table(ell.clip(low, high))
    if ell.min() < low or ell.max() > high:
        start = max(high / 2, low)
        ends = table([start, high])
        slope = min(np.log(ends[1] / ends[0]) / np.log(high / start), 0) if ends.all() else 0
        values *= (np.maximum(ell, high) / high) ** slope
        short = max(low / ell.min(), ell.max() / high) <= _SHORT_REACH
        (assume if short else warn)(
            f"--power covers ℓ = {low:g} to {high:g}, and the map needs {ell.min():.0f} to "
            f"{ell.max():.0f}. It is continued: level below, and as a power law above."
        )
    return values


def _window(space: Space, ell: Any) -> Any:
    """Of a square cell, to second order in ℓ."""
    return np.exp(-(ell**2) * space.cell_volume / 12)


def aliased_variance(space: Space, power: Spectrum) -> float:
    """What scales finer than the map's modes add to a cell's mean. The data cannot tell that."""
    edge = space.lmax if isinstance(space, Sphere) else np.pi / space.cell_size[0]
    return float(_ALIASED_SHARE * power(edge) / _window(space, edge) / space.cell_volume)


def power_of_cells(power: Any, space: Space) -> Spectrum:
    """The convergence's C_ℓ, times the cells' window."""
    ell = space._native.wavenumbers()
    seen = ell >= 2 if isinstance(space, Sphere) else ell > 0
    values = np.zeros(ell.size)
    if isinstance(power, Spectrum):
        values[seen] = _continued(power, ell[seen])
    else:
        values[seen] = shell_power(space, lambda k: power(np.maximum(k, ell[seen][0])))[seen]
    values *= _window(space, ell)
    if (rms := cell_rms(space, values)) > _GREATEST_RMS:
        raise ValueError(
            f"--power gives κ an rms of {rms:.3g}, where lensing gives a few per cent. Check that "
            "it is the convergence's, and see --power-kind."
        )
    assume(f"The prior gives κ an rms of {rms:.3g} in a cell, with the cells' window.")
    return Spectrum(ell, values)


def cell_rms(space: Space, power: Floats) -> float:
    """From the power in each shell."""
    return float(power @ space._native.multiplicities() / space.size / space.cell_volume) ** 0.5
