"""Linear problems whose exact posterior variance is hard to guess, with that variance."""

import functools
import sys
import warnings
from dataclasses import dataclass, field

import dense
import fieldwright as fw
import healpy
import numpy as np
import scipy.linalg


@dataclass
class Case:
    space: object
    power: object
    observed: list
    options: dict = field(default_factory=dict)

    def run(self, samples, seed, **more):
        options = {"samples": samples, "seed": seed, "sample_tol": 1e-3, "tol": 1e-3, "threads": 1}
        return fw.wiener_filter(
            self.space, self.observed, self.power, **options | self.options | more
        )

    def _whitened(self, item):
        """The rows of N^-½ R, with the templates projected out."""
        data, size = item.data.ravel(), self.space.size
        seen, rows = np.isfinite(data), np.eye(size)
        if item.response is not None:
            rows = np.array([np.ravel(item.response @ unit) for unit in rows]).T
        if np.shape(item.variance) == (data.size, data.size):
            root = np.linalg.cholesky(item.variance[np.ix_(seen, seen)])
            return scipy.linalg.solve_triangular(root, rows[seen], lower=True)
        scales = np.broadcast_to(item.variance, item.data.shape).ravel()[seen, None] ** -0.5
        rows = scales * rows[seen]
        if item.templates is not None:
            basis = np.linalg.qr(scales * np.reshape(item.templates, (-1, data.size)).T[seen])[0]
            rows -= basis @ (basis.T @ rows)
        return rows

    @functools.cached_property
    def exact(self):
        """The posterior's std, and the prior's."""
        signal = dense.covariance(self.space, self.power) if self.is_grid else self._on_sphere()
        rows = np.vstack([self._whitened(item) for item in self.observed])
        cross = rows @ signal
        factor = np.linalg.cholesky(cross @ rows.T + np.eye(len(rows)))
        taken = scipy.linalg.solve_triangular(factor, cross, lower=True)
        variance = signal.diagonal() - np.square(taken).sum(axis=0)
        return np.sqrt(variance).reshape(self.space.shape), np.sqrt(signal[0, 0])

    @property
    def is_grid(self):
        return isinstance(self.space, fw.Grid)

    def _on_sphere(self):
        basis = dense.synthesis_matrix(self.space.nside, self.space.lmax)
        return (basis * self.power(dense.real_harmonics(self.space.lmax)[1] * 1.0)) @ basis.T


def grid(*shape):
    return fw.Grid(shape, [float(n) for n in shape])


def spectrum(space, knee, slope):
    """Of unit variance in a cell."""
    if isinstance(space, fw.Grid):
        total = np.mean((1 + (dense.wavenumbers(space) / knee) ** 2) ** (-slope / 2))
    else:
        ell = np.arange(space.lmax + 1)
        total = (2 * ell + 1) / (4 * np.pi) @ (1 + (ell / knee) ** 2) ** (-slope / 2)
    return lambda k: (1 + (k / knee) ** 2) ** (-slope / 2) / total


def weighted(weights, response=None, **more):
    """The variance does not depend on the data."""
    seen = weights > 0
    return fw.Gaussian(
        np.where(seen, 0.0, np.nan), 1 / np.where(seen, weights, 1), response, **more
    )


def footprint(n):
    x, y = (np.indices((n, n)) - n / 2) / n
    return (np.abs(x) > 0.1) & ((x - 0.25) ** 2 + y**2 > 0.013) & (y < 0.25)


def cone(n):
    """A survey's selection, which falls with distance."""
    offsets = (np.indices((n, n, n)) - n / 2) / n
    distance = np.sqrt(np.square(offsets).sum(axis=0))
    return ((offsets[0] > 0.1 * distance) & (distance < 0.5)) * np.exp(-16 * distance**2)


def sky_cut(nside):
    x, _, z = healpy.pix2vec(nside, np.arange(12 * nside**2))
    return (np.abs(z) > 0.25) & (x < 0.7)


def make_cases(n=32, side=12, nside=8):
    """By name, a function that makes each."""
    plane, cube, line, mask = grid(n, n), grid(side, side, side), grid(n * n), footprint(n)
    sphere, cut = fw.Sphere(nside, 2 * nside), sky_cut(nside)
    rng = np.random.default_rng(0)
    chance, uneven = rng.random((n, n)), 10 ** rng.uniform(-0.5, 2, (n, n))
    points, steps = rng.uniform(0, 0.6 * n, (2 * n, 2)), np.arange(n * n)

    def case(space, knee, slope, *observed):
        return Case(space, spectrum(space, knee, slope), list(observed))

    def matrix(rows, variance):
        return fw.Gaussian(np.zeros(len(rows)), variance, rows)

    def rays():
        rows = np.zeros((n, n, n))
        for row, start, end in zip(rows, chance[0], chance[1], strict=True):
            row[np.arange(n), np.linspace(start * n, end * n, n).astype(int)] = 1
        return matrix(rows.reshape(n, -1), 0.01)

    def waves():
        phases = rng.normal(0, 0.5, (4 * n, 2)) @ np.indices((n, n)).reshape(2, -1)
        taper = np.exp(-np.square((np.indices((n, n)) - n / 2) / (n / 4)).sum(axis=0)).ravel()
        return matrix(np.vstack([np.cos(phases), np.sin(phases)]) * taper, 1.0)

    def correlated():
        noise = 0.05 * 0.7 ** np.abs(steps[:, None] - steps)
        return fw.Gaussian(np.where(steps % 200 < 120, 0.0, np.nan), noise)

    def shifted():
        kernel = np.zeros((9, 9))
        kernel[0, 1] = 1
        return fw.responses.Convolution(plane, kernel)

    scattered = rng.random(sphere.size) < 0.03
    beam = fw.responses.Beam
    wide = fw.Sphere(nside, 4 * nside)
    return {
        "survey": lambda: case(cube, 0.3, 2, weighted(10 * cone(side))),
        "deep survey": lambda: case(cube, 0.3, 4, weighted(1e3 * cone(side))),
        "mask": lambda: case(plane, 0.2, 3, weighted(30.0 * mask)),
        "faint": lambda: case(plane, 0.2, 3, weighted(0.3 * mask)),
        "steep": lambda: case(plane, 0.2, 5, weighted(1e4 * mask)),
        "very steep": lambda: case(plane, 0.2, 8, weighted(1e8 * mask)),
        "white": lambda: case(plane, 0.2, 0, weighted(uneven * mask)),
        "uneven": lambda: case(plane, 0.3, 3, weighted(uneven * (chance > 0.3))),
        "wells": lambda: case(plane, 0.2, 4, weighted(1e5 * (chance < 0.015))),
        "wells in noise": lambda: case(plane, 0.3, 3, weighted(1e6 * (chance < 0.01) + 0.3)),
        "line": lambda: case(line, 0.05, 2, weighted(20.0 * (steps % 200 < 120) * (steps < 600))),
        "beam": lambda: case(plane, 0.2, 3, weighted(100.0 * mask, beam(plane, 3.5))),
        "shifted": lambda: case(plane, 0.3, 3, weighted(100.0 * mask, shifted())),
        "two maps": lambda: case(
            plane, 0.2, 3, weighted(100.0 * mask, beam(plane, 4.0)), weighted(3.0 * mask.T)
        ),
        "points": lambda: case(
            plane,
            0.2,
            3,
            fw.Gaussian(np.zeros(2 * n), 1e-4, fw.responses.PointSamples(plane, points)),
        ),
        "rays": lambda: case(plane, 0.3, 3, rays()),
        "waves": lambda: case(plane, 0.3, 3, waves()),
        "offset": lambda: case(plane, 0.1, 3, weighted(100.0 * mask, templates=[np.ones((n, n))])),
        "correlated": lambda: case(line, 0.1, 2, correlated()),
        "sky": lambda: case(sphere, 3, 2, weighted(5.0 * cut)),
        "precise sky": lambda: case(sphere, 3, 3, weighted(1e4 * cut)),
        "aliased sky": lambda: case(wide, 3, 2, weighted(100.0 * cut)),
        "sky beam": lambda: case(sphere, 3, 2, weighted(100.0 * cut, beam(sphere, 2.0 / nside))),
        "sky wells": lambda: case(sphere, 3, 3, weighted(1e4 * scattered)),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.FieldwrightWarning)  # the data are zeros
    print("The relative rms error of std from 2, 20 and 200 draws, over four seeds")
    makers = make_cases()
    for name in sys.argv[1:] or makers:
        problem = makers[name]()
        found = [[problem.run(count, seed).std for seed in range(4)] for count in (2, 20, 200)]
        errors = [dense.rms(np.array(each) / problem.exact[0] - 1) for each in found]
        print(f"{name}:", ", ".join(f"{error:.1%}" for error in errors))
