"""The noise of all the Stokes parameters: the variance of each, and what they share in a pixel."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps import components
from fieldwright.applications.sky_maps.inputs import Sky, with_unit
from fieldwright.applications.sky_maps.noise import (
    NoiseOptions,
    PixelNoise,
    describe_noise,
    median_level,
    noise_number,
)
from fieldwright.applications.sources import file_of
from fieldwright.model import healpix
from fieldwright.model.inputs import Floats, is_missing, warn
from fieldwright.readers.maps import SkyMap, in_frame, rotation_between
from fieldwright.readers.noise_matrices import read_noise_matrix, relative_covariance
from fieldwright.readers.polarised_maps import stated_convention
from fieldwright.readers.sky_units import SkyUnit

# If a larger share of the observed pixels has no proper matrix, the columns are misread.
_MOST_FLAWED = 0.2


@dataclass(frozen=True)
class Noise:
    variance: Floats
    shared: Floats | None  # (parameters, parameters, pixels); its diagonal is not used
    unit: SkyUnit | None


def _is_matrix(source: Any) -> bool:
    is_list = isinstance(source, list | tuple)
    if file_of(source) is not None or (is_list and np.ndim(source[0] if source else 0) == 0):
        return False
    shape = (len(source), *np.shape(source[0])) if is_list else np.shape(source)
    return shape[:2] in ((2, 2), (3, 3))


def _by_parameter(options: NoiseOptions, stokes: str) -> list[NoiseOptions]:
    if stokes != "I" and _is_matrix(options.noise):
        given: Any = options.noise
        sources = [given[i][i] for i in range(len(given))]
        if options.kind not in (None, "variance", "ivar", "hits"):
            raise ValueError(f"A matrix of {options.option} is a variance, ivar or hits.")
        bare = not with_unit(sources[0], options.option)[1] and options.per_hit is None
        options = dataclasses.replace(options, kind=options.kind or ("variance" if bare else None))
    else:
        sources = options.noise  # type: ignore[assignment]
    listed = components.listed_sources(sources, stokes, options.option)
    columns = components.listed_columns(options.column, stokes, "--noise-column")
    return [
        dataclasses.replace(options, noise=source, column=column)
        for source, column in zip(listed, columns, strict=True)
    ]


def _is_number(options: NoiseOptions) -> bool:
    noise = options.noise
    return not isinstance(noise, list | tuple) and (
        noise is not None and noise_number(noise, options.option) is not None
    )


def _of_parts(
    options: NoiseOptions, stokes: str, pol_noise: Any, pol_per_hit: Any
) -> list[tuple[str, NoiseOptions]]:
    """Groups of parameters that have one source, and their options."""
    own = options
    if pol_noise is not None:
        own = dataclasses.replace(options, noise=pol_noise, option="--pol-noise")
    if pol_per_hit is not None:
        own = dataclasses.replace(own, per_hit=pol_per_hit)
    if stokes != "IQU" or pol_noise is None:
        return [(stokes, options if "I" in stokes else own)]
    columns = components.listed_columns(options.column, stokes, "--noise-column")
    groups = {
        "I": dataclasses.replace(options, column=columns[0]),
        "QU": dataclasses.replace(own, column=columns[1] and ",".join(columns[1:])),
    }
    numbers = [name for name, each in groups.items() if _is_number(each)]
    if len(numbers) == 1:  # then the options that describe a map are for the other
        groups[numbers[0]] = dataclasses.replace(
            groups[numbers[0]], column=None, kind=None, per_hit=None
        )
    return list(groups.items())


def _turned(covariance: Floats, sky: SkyMap, frame: str) -> Floats:
    """Q and U, the last two, from the meridians of that frame to those of the sky's."""
    rotation = rotation_between(str(sky.frame), frame)
    points = healpix.pix2vec(sky.nside, np.arange(sky.values.size)).T
    own, other = healpix.tangents(points) @ rotation.T, healpix.tangents(points @ rotation.T)
    phase = (np.sum(own * other.conj(), axis=1) / 2) ** 2
    turn = np.zeros(covariance.shape)
    turn[0, 0], turn[-2:, -2:] = 1, [[phase.real, -phase.imag], [phase.imag, phase.real]]
    return np.asarray(np.einsum("ijp,jkp,lkp->ilp", turn, covariance, turn, optimize=True))


def _given_matrix(options: NoiseOptions, size: int, count: int) -> Floats:
    """With the parameters that are wanted first."""
    matrix = with_unit(options.noise, options.option)[0]
    matrix = np.where(is_missing(matrix), np.nan, matrix).reshape(len(matrix), len(matrix), -1)
    if not np.allclose(matrix, matrix.swapaxes(0, 1), 1e-5, 0, equal_nan=True):
        raise ValueError(f"The matrices of {options.option} are not symmetric. Fill both halves.")
    if options.ordering == "nested" and matrix.shape[-1] > 1:
        nside = round((size / 12) ** 0.5)
        matrix = np.array([[healpix.in_ring_order(nside, each) for each in row] for row in matrix])
    matrix = np.roll(matrix, count, axis=(0, 1))
    return np.broadcast_to(matrix, (*matrix.shape[:2], size))


def _relative(
    found: Sequence[PixelNoise], options: NoiseOptions, sky: Sky
) -> tuple[Floats, str] | None:
    """The covariance over the parameters' own σ, with the map's sign of U; and its source."""
    count, kind, first = len(found), found[-1].kind, sky.maps[0]
    stored = [each.stored for each in found if each.stored is not None and each.stored.column]
    convention = sky.convention
    if _is_matrix(options.noise):
        matrix, source = _given_matrix(options, first.values.size, count), "the given matrices"
    elif (
        len(stored) < count
        or {each.kind for each in found} != {kind}
        or (read := read_noise_matrix(stored, kind, options.ordering)) is None
    ):
        return None
    else:
        matrix = np.array(
            [
                [in_frame(dataclasses.replace(stored[-1], values=v), sky.frame).values for v in row]
                for row in read[0]
            ]
        )
        source = ", ".join(read[1])
        if sky.file is None or not stored[-1].path.samefile(sky.file):
            convention = stated_convention(stored[-1]) or convention
    if kind == "variance":
        matrix = matrix[:count, :count]
    signs = np.append(np.ones(count - 1), -1 if convention == "iau" else 1)
    relative = relative_covariance(matrix, kind)[:count, :count]
    return relative * np.outer(signs, signs)[..., np.newaxis], source


def _covariance(
    found: Sequence[PixelNoise], options: NoiseOptions, sky: Sky, data: Floats
) -> tuple[Floats, Floats | None]:
    """Of parameters that have one source, of which the last two are Q and U."""
    variance = np.array([np.broadcast_to(each.values, data.shape[-1:]) for each in found])
    linked, given = found, _relative(found, options, sky)
    if given is None and len(found) == 3:  # as in WMAP's files, where I stands apart
        linked, given = found[1:], _relative(found[1:], options, sky)
    frame = None if found[-1].stored is None else found[-1].stored.frame
    turning = None not in (frame, sky.frame) and frame != sky.frame
    if given is None:
        assume("The noise of each Stokes parameter is taken to be independent of the others'.")
        if not turning or np.array_equal(variance[-1], variance[-2]):
            return variance, None
    relative = np.eye(len(found))[..., np.newaxis].repeat(data.shape[-1], axis=-1)
    if given is not None:
        assume(f"The noise is correlated within a pixel, as told by {given[1]}.")
        relative[-len(linked) :, -len(linked) :] = given[0]
    flawed, seen = np.isnan(relative[-1, -1]), np.isfinite(data + variance)[-2:].any(axis=0)
    if count := np.count_nonzero(flawed & seen):
        problem = f"The noise's matrix is not positive definite in {count:,} observed pixels"
        if count > _MOST_FLAWED * seen.sum():
            raise ValueError(f"{problem}. Check --noise-kind, and the order of its columns.")
        warn(f"{problem}, which are left out.")
    variance[-len(linked) :, flawed] = np.inf
    if turning:
        variance[-2:, np.isinf(variance[-2:]).any(axis=0)] = np.inf
    sigma = np.sqrt(np.where(np.isfinite(variance), variance, 0))
    shared = np.nan_to_num(relative) * sigma * sigma[:, np.newaxis]
    shared = _turned(shared, sky.maps[0], str(frame)) if turning else shared
    return np.where(np.isfinite(variance), np.einsum("iip->ip", shared), np.inf), shared


def read_noise(
    options: NoiseOptions, pol_noise: Any, pol_per_hit: Any, sky: Sky, data: Floats
) -> Noise:
    """In the map's unit, if it has one. ``data`` is NaN where nothing is observed."""
    groups, rows = _of_parts(options, sky.stokes, pol_noise, pol_per_hit), np.atleast_2d(data)
    each_own = [own for stokes, group in groups for own in _by_parameter(group, stokes)]
    if pol_per_hit is not None:
        each_own[-2:] = [dataclasses.replace(own, per_hit=pol_per_hit) for own in each_own[-2:]]
    found = []
    for own, one, row in zip(each_own, sky.maps, rows, strict=True):
        if (noise := own.read(one, row)) is None:
            polarised = one.parameter in ("Q", "U")
            raise ValueError(
                f"Give --{'pol-' * (polarised and 'I' in sky.stokes)}noise, that of one pixel: the "
                f"map comes with no variance{' of Q and U' * polarised}."
                + " Only --method qr can do without."
                * (sky.stokes == "I")
            )
        found.append(noise)
    units = [each.unit for each in found if each.unit is not None]
    if any(unit.factor_to(units[0]) != 1 for unit in units[1:]):
        raise ValueError("The noises have different units, and the map has none. Pass --unit.")
    unit = units[0] if units else None
    if sky.stokes == "I":
        describe_noise(found, median_level(found[0].values, data, sky.unit))
        return Noise(found[0].values, None, unit)
    variance = np.array([np.broadcast_to(each.values, data.shape[-1:]) for each in found])
    count, shared = len(groups[-1][0]), None
    if "I" in sky.stokes:
        describe_noise(found[:1], median_level(variance[0], data[0], sky.unit), " of I")
    variance[-count:], linked = _covariance(found[-count:], groups[-1][1], sky, data[-count:])
    describe_noise(found[-2:], median_level(variance[-2:], data[-2:], sky.unit), " of Q and U")
    if len(found) == 3 and pol_noise is None and np.array_equal(variance[0], variance[1]):
        option = "--pol-noise-per-hit" if found[1].kind == "hits" else "--pol-noise"
        assume(f"That is the noise of I. Theirs is often √2 times as large; see {option}.")
    if linked is not None:
        shared = np.pad(linked, ((len(found) - count, 0), (len(found) - count, 0), (0, 0)))
    return Noise(variance, shared, unit)
