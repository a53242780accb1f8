"""Mocks of four kinds of data, for simulation-based calibration and for coverage."""

import fieldwright as fw
import numpy as np


def masked_counts(cells):
    space = fw.Grid((cells,) * 3, 8.0 * cells)
    places = np.indices(space.shape) - cells / 2 + 0.5
    radius = np.sqrt(np.sum(places**2, axis=0))
    expected = 4 * np.exp(-((2.5 * radius / cells) ** 2)) * (np.abs(places[2]) > 0.15 * radius)

    def observe(field, rng):
        return fw.Poisson(rng.poisson(expected * field), expected)

    return space, lambda k: 4e5 * k / (1 + (k / 0.025) ** 2.45), "exp", observe


def photon_image(cells):
    space = fw.Grid((cells, cells))
    blur = fw.responses.Beam(space, 2 / cells)

    def observe(field, rng):
        rates = 0.5 + 8 * np.maximum(blur @ field.ravel(), 0).reshape(space.shape)
        return fw.Poisson(rng.poisson(rates), 8.0, blur, background=0.5)

    return space, lambda k: 0.012 / (1 + (k / 20) ** 2) ** 1.6, "exp", observe


def interferometer(cells):
    space = fw.Grid((cells, cells))
    response = fw.responses.Interferometer(
        space, *np.random.default_rng(0).normal(0, cells / 7, (2, 3 * cells))
    )
    sigma = 0.02 * np.abs(response @ np.eye(space.size)[0]).max() * space.size

    def observe(field, rng):
        clean = response @ field.ravel()
        return fw.Gaussian(clean + rng.normal(0, sigma, clean.shape), sigma**2, response)

    return space, lambda k: 0.012 / (1 + (k / 15) ** 2) ** 2, "exp", observe


def masked_sphere(cells):
    space = fw.Sphere(cells // 2, cells)
    seen = np.abs(np.arange(space.size) / space.size - 0.5) > 0.12

    def observe(field, rng):
        return fw.Gaussian(np.where(seen, field + rng.normal(0, 0.3, space.size), np.nan), 0.09)

    return space, lambda ell: 2 / (2.0 + ell) ** 2.5, "softplus", observe


LINKS = {"exp": np.exp, "softplus": lambda s: np.logaddexp(0, s)}
DRAWS = 19


def ranks_of_a_mock(setup, bins, seed):
    """Of the truth among the draws, in eight cells, each band and the total flux."""
    space, power, link, observe = setup
    rng, k = np.random.default_rng(seed), space._native.wavenumbers()
    edges = np.geomspace(0.9 * k[1], 1.01 * k[-1], bins + 1)
    amplitudes = 2.5 / rng.gamma(2.5, size=bins)  # the default prior
    factors = np.r_[1, amplitudes, 1]
    latent = fw.draw_field(
        space, lambda k: power(k) * factors[np.searchsorted(edges, k, "right")], seed=seed
    )
    field = LINKS[link](latent)
    result = fw.joint_sample(
        space,
        observe(field, rng),
        link,
        power=power,
        bins=edges,
        mean=0.0,
        steps=6 * DRAWS,
        warmup=60,
        thin=6,
        chains=1,
        seed=seed + 10_000,
        threads=1,
    )
    cells = np.arange(8) * space.size // 8 + np.arange(8) ** 2 % 11
    draws = result.samples.reshape(DRAWS, -1)
    drawn = np.column_stack([draws[:, cells], result.chain.amplitude[0, 5::6], draws.sum(axis=1)])
    return np.sum(drawn < np.r_[field.ravel()[cells], amplitudes, field.sum()], axis=0)


def coverage_in_fifths(result, latent, seen):
    """Of s, in the faintest and the brightest fifth of the reconstruction."""
    covered = (np.abs(result.latent - latent) < result.latent_std)[seen]
    fifths = np.array_split(np.argsort(result.field[seen]), 5)
    return covered[fifths[0]].mean(), covered[fifths[-1]].mean()
