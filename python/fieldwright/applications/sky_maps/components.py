"""Arrays of a sky that has I, or Q and U, or all three.

With polarisation the first axis counts the Stokes parameters, or T, E and B, or the spectra in
healpy's order. Temperature and polarisation are the sky's two parts: each has its own beam and
pixel window, and is an array of the same kind on its own.
"""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from fieldwright.applications.sources import file_of
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Stokes
from fieldwright.readers.polarised_spectra import SPECTRA

Item = TypeVar("Item")


def stokes_of(maps: Floats) -> Stokes:
    return "I" if maps.ndim == 1 else "QU" if len(maps) == 2 else "IQU"


def parts_of(maps: Floats) -> list[Floats]:
    return [maps[0], maps[1:]] if stokes_of(maps) == "IQU" else [maps]


def stacked(rows: Sequence[Any]) -> Floats:
    """From one array for each parameter."""
    return np.asarray(rows[0] if len(rows) == 1 else np.broadcast_arrays(*rows))


def for_parameters(of_parts: Sequence[Item], stokes: str) -> list[Item]:
    return [of_parts[0 if parameter == "I" else -1] for parameter in stokes]


def spread(of_parts: Sequence[Any], stokes: str) -> Floats:
    """From a number or a row for each part."""
    rows = of_parts if stokes == "I" else list(map(np.atleast_1d, of_parts))
    return stacked(for_parameters(rows, stokes))


def part_powers(power: Floats, stokes: str) -> list[Floats]:
    """Of each part, the spectrum that gives the variance of one of its maps."""
    if stokes == "I":
        return [power]
    return [*power[: len(stokes) - 2], power[len(stokes) - 2 : len(stokes)].mean(axis=0)]


def scaled_power(power: Floats, amplitudes: Sequence[Floats], stokes: str) -> Floats:
    """With a factor on each of TT, EE and BB, and the same correlations."""
    if stokes == "I":
        return np.asarray(power * amplitudes[0])
    of_mode = dict(zip("TEB"[-len(stokes) :], np.sqrt(amplitudes), strict=True))
    return np.asarray(
        power * [of_mode[a] * of_mode[b] for a, b in map(tuple, SPECTRA[stokes][: len(power)])]
    )


def power_matrices(power: Floats, stokes: str) -> Floats:
    """(ℓ, component, component)"""
    modes, matrices = "TEB"[-len(stokes) :], np.zeros((power.shape[-1], len(stokes), len(stokes)))
    for name, values in zip(SPECTRA[stokes], power, strict=False):
        i, j = map(modes.index, name)
        matrices[:, i, j] = matrices[:, j, i] = values
    return matrices


def covariance(variance: Floats, shared: Floats | None) -> Floats:
    """As `Gaussian` takes it. ``shared`` has the entries off the diagonal."""
    if shared is None:
        return variance
    seen = np.isfinite(variance)
    matrix = np.where(seen & seen[:, np.newaxis], shared, 0)
    np.einsum("iip->ip", matrix)[:] = variance
    return matrix


def with_noise(
    rng: np.random.Generator, maps: Floats, variance: Floats, shared: Floats | None
) -> Floats:
    """None is added where the variance is infinite."""
    seen = np.isfinite(variance)
    if shared is None:
        return rng.normal(maps, np.sqrt(np.where(seen, variance, 0)), maps.shape)
    matrix = covariance(variance, shared)
    np.einsum("iip->ip", matrix)[~seen] = 1
    roots = np.linalg.cholesky(matrix.T)
    return np.asarray(maps + seen * np.einsum("pij,jp->ip", roots, rng.standard_normal(maps.shape)))


def listed_columns(columns: str | int | None, stokes: str, option: str) -> list[Any]:
    """One for each parameter, from one for all, one for each part or one for each."""
    if stokes == "I" or columns is None:
        return [columns] * len(stokes)
    listed = [each.strip() for each in str(columns).split(",")]
    if len(listed) > len(stokes) or not all(listed):
        raise ValueError(f"{option} has too many or empty entries for {stokes}: {columns!r}.")
    return listed if len(listed) == len(stokes) else for_parameters(listed, stokes)


def listed_sources(source: Any, stokes: str, option: str) -> list[Any]:
    """One for each parameter, from one for all or from a sequence. No map is that short."""
    is_sequence = isinstance(source, list | tuple) or (not file_of(source) and np.ndim(source))
    if stokes == "I" or not is_sequence or len(source) > 3:
        return [source] * len(stokes)
    if len(source) < len(stokes):
        raise ValueError(
            f"{option} has {len(source)} entries. Give one for each of {', '.join(stokes)}, or one "
            "for all."
        )
    return list(source)[-len(stokes) :]
