"""The noise that I, Q and U share in a pixel, from the other entries of its matrix."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.readers.map_files import StoredMap, stored_maps
from fieldwright.readers.map_names import NoiseKind, pair
from fieldwright.readers.maps import Ordering, SkyMap, load_map
from fieldwright.readers.noise_maps import as_noise, stated_kind
from fieldwright.readers.sky_units import parse_unit

# Single precision cannot tell a matrix with a smaller determinant from a singular one.
_SINGULAR = 1e-6


def _unit_diagonal(matrix: Floats) -> Floats:
    """Of (n, n, pixels). A parameter that has no diagonal in a pixel shares nothing there."""
    diagonal = np.einsum("iip->ip", matrix)
    usable = (diagonal > 0) & (diagonal < np.inf)
    scales = np.sqrt(np.where(usable, diagonal, 1))
    scaled = np.where(usable & usable[:, np.newaxis], matrix / scales / scales[:, np.newaxis], 0)
    np.einsum("iip->ip", scaled)[:] = 1
    return scaled


def _is_definite(scaled: Floats) -> NDArray[np.bool_]:
    """In each pixel, by Sylvester's criterion, for up to four parameters."""
    by_pixel = np.nan_to_num(scaled, nan=2.0, posinf=2.0, neginf=2.0).T
    minors = [np.linalg.det(by_pixel[:, :n, :n]) for n in range(2, len(scaled) + 1)]
    return np.asarray(np.min(minors, axis=0) > _SINGULAR)


def relative_covariance(matrix: Floats, kind: NoiseKind) -> Floats:
    """The covariance, in units of the σ that each diagonal entry alone would give.

    It is NaN in a pixel whose matrix is not positive definite.
    """
    scaled = _unit_diagonal(matrix)
    definite = _is_definite(scaled)
    scaled[..., ~definite] = np.eye(len(scaled))[..., np.newaxis]
    covariance = scaled if kind == "variance" else np.linalg.inv(scaled.T).T
    return np.where(definite, covariance, np.nan)


def _factor(entry: StoredMap, row: StoredMap, column: StoredMap) -> float:
    """To the unit that the two diagonal entries give this one."""
    own, first, second = (parse_unit(each.unit) for each in (entry, row, column))
    if own is None or first is None or second is None:
        return 1.0
    wanted = (first.unit * second.unit) ** 0.5
    if not own.unit.is_equivalent(wanted):
        raise ValueError(f"{entry.name} is in {entry.unit}, but {row.name} is in {row.unit}.")
    return float(own.unit.to(wanted))


def read_noise_matrix(
    diagonal: Sequence[SkyMap], kind: NoiseKind, ordering: Ordering | None
) -> tuple[Floats, list[str]] | None:
    """The matrix whose first diagonal entries these are, and the names of its other columns.

    A weight matrix goes on over the parameters that are not wanted, since they add to the noise.
    """
    path, named = diagonal[0].path, [pair(each.column) or "" for each in diagonal]
    letters = [name[:1] for name in named]
    if not all(named) or len(set(letters)) < len(letters):
        return None
    with stored_maps(path) as stored:
        entries: dict[str | None, StoredMap] = {}
        for each in map(as_noise, reversed(stored)):
            if each.name in [own.column for own in diagonal]:
                stated, entries[pair(each.name)] = stated_kind(each, None), each
        for each in map(as_noise, stored):
            if pair(each.name) and stated_kind(each, None) == stated:
                entries.setdefault(pair(each.name), each)
        if kind != "variance":
            letters += [each for each in "IQUS" if 2 * each in entries and each not in letters]
        matrix, names = np.zeros((len(letters), len(letters), diagonal[0].values.size)), []
        for i, j in itertools.combinations_with_replacement(range(len(letters)), 2):
            if i == j < len(diagonal):
                matrix[i, i] = diagonal[i].values
            elif entry := entries.get(pair(letters[i] + letters[j])):
                factor = _factor(entry, entries[2 * letters[i]], entries[2 * letters[j]])
                matrix[i, j] = matrix[j, i] = load_map(path, entry, ordering).values * factor
                names.append(entry.name)
    return (matrix, names) if names else None
