"""An array that turns with the Earth, a jet, and gains for each station and scan."""

import itertools

import fieldwright as fw
import numpy as np
from scipy import ndimage, optimize

MAS = np.pi / 180 / 3.6e6


def tracks(stations=7, scans=6, integrations=2, longest=4e8, seed=0):
    """u, v, the pairs of stations, the times and the scans."""
    rng = np.random.default_rng(seed)
    places = np.geomspace(0.03, 0.6, stations) * np.exp(2j * np.pi * rng.random(stations))
    pairs = np.array(list(itertools.combinations(range(stations), 2)))
    scan, step, pair = np.indices((scans, integrations, len(pairs))).reshape(3, -1)
    times = 40000.0 * scan / scans + 10 * step
    first, second = pairs[pair].T
    uv = longest * (places[first] - places[second]) * np.exp(2j * np.pi * times / 86164)
    return uv.real, uv.imag, pairs[pair], times, scan


def jet(
    pixels, pixel, components=((1, 0, 0, 0.2), (0.5, 0.45, -0.3, 0.25), (0.25, 0.9, -0.6, 0.3))
):
    """Gaussians of these fluxes, places and deviations in mas; 1.75 Jy in all."""
    y, x = (np.mgrid[:pixels, :pixels] - pixels // 2) * pixel
    blobs = [(f, np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * s**2))) for f, a, b, s in components]
    return fw.Grid((pixels, pixels), pixels * pixel * MAS), sum(f * b / b.sum() for f, b in blobs)


def draw_gains(rng, stations, scans, amplitude=0.1, degrees=20):
    """Of each scan and station, and their product for each visibility."""
    parts = rng.normal(size=(2, scans.max() + 1, stations.max() + 1))
    gains = np.exp(amplitude * parts[0] + 1j * np.radians(degrees) * parts[1])
    return gains, gains[scans, stations[:, 0]] * gains[scans, stations[:, 1]].conj()


def noise(rng, sigma, count):
    return sigma * rng.normal(size=2 * count).view(complex)


def shifted(image, shift):
    return np.fft.ifft2(ndimage.fourier_shift(np.fft.fft2(image), shift)).real


def aligned(image, truth):
    """The truth, shifted to where it matches the image best, and the relative error there."""
    overlap = np.fft.ifft2(np.fft.fft2(image) * np.fft.fft2(truth).conj()).real
    half = len(image) // 2
    start = (np.array(np.unravel_index(overlap.argmax(), overlap.shape)) + half) % len(image) - half
    found = optimize.minimize(
        lambda shift: np.linalg.norm(image - shifted(truth, shift)), start + 0.01, method="Powell"
    )
    return shifted(truth, found.x), found.fun / np.linalg.norm(truth)


def ring_diameter(image):
    """Of the circle that is brightest all round, in pixels; and its centre's share of that."""
    turns = np.exp(2j * np.pi * np.arange(48) / 48)
    smooth, size = ndimage.gaussian_filter(image, 1), len(image)
    centres = np.arange(size / 4, 3 * size / 4, 0.5)
    centres = (centres + 1j * centres[:, np.newaxis]).reshape(-1, 1)
    best = 0, 0, 0
    for radius in np.arange(size / 16, size / 4, 0.25):
        points = np.c_[centres, centres + radius * turns]
        values = ndimage.map_coordinates(
            smooth, [points.imag, points.real], order=1, mode="nearest"
        )
        levels = np.exp(np.log(values[:, 1:]).mean(axis=1))
        best = max(best, (levels.max(), 2 * radius, values[levels.argmax(), 0] / levels.max()))
    return best[1:]
