"""Ellipses, whose projections have a closed form, and the counts that a detector sees of them."""

import numpy as np

# Density, half axes, centre (x, y) and tilt in degrees; lengths are in units of the radius.
SAMPLE = [
    (1.0, 0.62, 0.8, 0.05, -0.03, 20),
    (-0.6, 0.15, 0.3, 0.25, 0.1, -18),
    (0.8, 0.2, 0.12, -0.2, -0.35, 40),
    (0.5, 0.08, 0.08, -0.15, 0.4, 0),
    (1.5, 0.04, 0.04, 0.3, -0.4, 0),
]
TUBES = [
    (1.0, 0.8, 0.8, 0, 0, 0),
    (-0.8, 0.7, 0.7, 0, 0, 0),
    (1.0, 0.4, 0.4, 0, 0, 0),
    (-1.0, 0.36, 0.36, 0, 0, 0),
]


def projections(ellipses, radius, detectors, angles, axis=None):
    """(detector, angle), averaged over each detector's width."""
    axis = detectors // 2 if axis is None else axis
    places = np.arange(detectors)[:, None, None] - axis + (np.arange(4) - 1.5) / 4
    theta, total = np.radians(angles)[:, None], 0
    for density, a, b, x, y, tilt in ellipses:
        turn = theta + np.radians(tilt)
        width = (a * np.cos(turn)) ** 2 + (b * np.sin(turn)) ** 2
        miss = places / radius - x * np.cos(theta) + y * np.sin(theta)
        total = total + 2 * density * a * b * np.sqrt(np.maximum(width - miss**2, 0)) / width
    return total.mean(axis=2)


def image(ellipses, radius, size):
    """The field that has those projections, averaged over each cell."""
    fine = ((np.arange(4 * size) - 1.5) / 4 - size // 2) / radius
    total = 0
    for density, a, b, x, y, tilt in ellipses:
        place = (fine - x + 1j * (fine[:, None] - y)) * np.exp(-1j * np.radians(tilt))
        total = total + density * ((place.real / a) ** 2 + (place.imag / b) ** 2 < 1)
    return total.reshape(size, 4, size, 4).mean(axis=(1, 3)) / radius


def turn(count, stop=180):
    return np.linspace(0, stop, count, endpoint=False)


def exposed(stack, rng, photons=20_000, gain=0.6, dark=100, frames=6):
    """Projections, flats and darks as (frame, row, column), from (row, column, angle)."""
    rows, columns, _ = stack.shape
    beam = photons * rng.normal(1, 0.03, (rows, columns))

    def read(expected):
        return np.rint(gain * rng.poisson(expected) + rng.normal(dark, 2, expected.shape)).astype(
            "u2"
        )

    still = np.ones((frames, 1, 1))
    return (
        read(beam * np.exp(-stack.transpose(2, 0, 1))),
        read(beam * still),
        read(0 * beam * still),
    )
