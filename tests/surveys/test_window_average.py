"""The window's average over cells, and the footprint's extent, against healpy."""

import healpy
import numpy as np
import pytest
from fieldwright import _core
from fieldwright.surveys.footprint import Footprint
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

KINDS = ("whole", "cap", "levels", "noise")
ENDS = 5.0, 100.0
SELECTION = np.exp(-(np.linspace(0, 1.5, 200) ** 2))


def footprint_of(kind, nside, seed):
    rng = np.random.default_rng(seed)
    height = Rotation.random(None, rng).as_matrix()[0] @ healpy.pix2vec(
        nside, np.r_[: 12 * nside**2]
    )
    values = {
        "whole": np.ones(height.size),
        "cap": 1.0 * (height > 0.4),
        "levels": np.select([height > 0.3, height > -0.5], [1, 0.5]),
        "noise": rng.random(height.size) * (rng.random(height.size) < 0.9),
    }
    rotation = Rotation.random(None, rng).as_matrix() if seed % 2 else np.eye(3)
    return Footprint(values[kind], rotation, nside)


def window_at(footprint, points):
    pixels = healpy.vec2pix(footprint.nside, *np.moveaxis(points @ footprint.rotation.T, -1, 0))
    radii = np.linspace(*ENDS, SELECTION.size)
    radial = np.interp(np.linalg.norm(points, axis=-1), radii, SELECTION, 0, 0)
    return radial * footprint.completeness[pixels]


def averaged(footprint, seed, count):
    """Some cells' averages and centres, and their size."""
    rng, shape, size = np.random.default_rng(seed), (44, 41, 48), np.array([4.5, 5, 4])
    origin, occupied = rng.uniform(-110, -90, 3), np.zeros(np.prod(shape), np.uint8)
    rotation = footprint.rotation.ravel()
    found = _core.average_window(
        footprint.completeness, rotation, SELECTION, ENDS, shape, origin, size, occupied, 1
    )
    cells = rng.choice(found.size, count)
    centres = origin + (np.transpose(np.unravel_index(cells, shape)) + 0.5) * size
    return found[cells], centres[:, np.newaxis], size


@settings(max_examples=16)
@given(st.sampled_from(KINDS), st.sampled_from([1, 3, 16, 50]), st.integers(0, 99))
def test_the_shortcuts_change_no_cell(kind, nside, seed):
    footprint = footprint_of(kind, nside, seed)
    found, centres, size = averaged(footprint, seed, 1000)
    root = max(np.roots([1, 0, 0, -1, -1]).real)  # of the R₃ sequence
    steps = (0.5 + np.outer(np.arange(1, 257), root ** -np.arange(1.0, 4))) % 1 - 0.5
    values = window_at(footprint, centres + np.stack([steps, -steps], 1).reshape(-1, 3) * size)
    few = values[:, :32]
    expected = np.where(few.max(1) > 1.25 * few.min(1), values.mean(1), few.mean(1))
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=0)


@pytest.mark.parametrize("kind", ["cap", "noise"])
def test_it_is_the_cells_average(kind):
    footprint = footprint_of(kind, 32, 1)
    found, centres, size = averaged(footprint, 0, 300)
    lattice = (np.indices((16,) * 3).reshape(3, -1).T + 0.5) / 16 - 0.5
    expected = window_at(footprint, centres + lattice * size).mean(1)
    assert np.linalg.norm(found - expected) < 0.015 * np.linalg.norm(expected)


@given(st.sampled_from(KINDS), st.sampled_from([1, 2, 5, 16]), st.integers(0, 99))
def test_the_extent_is_that_of_all_seen_pixels(kind, nside, seed):
    footprint = footprint_of(kind, nside, seed)
    seen = footprint.rotation.T @ healpy.pix2vec(nside, np.flatnonzero(footprint.completeness))
    reach = healpy.max_pixrad(nside)
    expected = np.clip([seen.min(1) - reach, seen.max(1) + reach], -1, 1)
    np.testing.assert_allclose(footprint.extent(), expected, atol=1e-12)
