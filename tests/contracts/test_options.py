"""Every method takes every part of the model, or names the mathematical reason why it cannot.

For each method, every pair of parts that it takes comes together in some case, and the result is
held against the same model in dense algebra.
"""

import itertools
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import fieldwright as fw
import numpy as np
import pytest
from dense import covariance, real_harmonics, rms, synthesis_matrix
from lognormal import root, scaled_power
from scipy.optimize import brentq
from scipy.sparse.linalg import aslinearoperator

SPACES = {
    "line": fw.Grid(18, 6.0),
    "plane": fw.Grid((5, 4), (2.5, 3.0)),
    "cube": fw.Grid((3, 2, 3), 2.0),
    "sphere": fw.Sphere(4, 3),
}
METHODS = ["wiener_filter", "gibbs_sample", "critical_filter"]
METHODS += ["poisson_filter", "poisson_sample", "nonlinear_filter", "joint_sample"]
OF_LINKED = ("nonlinear_filter", "joint_sample")
PARTS = {
    "likelihood": ["gaussian", "correlated", "student", "counts", "background"],
    "link": ["exp", "identity", "softplus", "tanh", "function"],
    "response": ["none", "beam", "kernel", "points", "matrix", "operator"],
    "space": list(SPACES),
    "pad": ["unpadded", "padded"],
    "bias": ["unbiased", "number", "of_k", "power_law", "curve"],
    "running": ["plain", "threads", "processes", "path"],
}
SCATTER, NOISE, EXPECTED, BACKGROUND, DOF = 0.15, 0.04, 600.0, 200.0, 4


class Case(NamedTuple):
    method: str
    likelihood: str
    link: str
    response: str
    space: str
    pad: str
    bias: str
    running: str

    @property
    def counting(self):
        return self.likelihood in ("counts", "background")

    @property
    def of_density(self):
        return self.method.startswith("poisson")

    @property
    def of_contrast(self):
        linear_critical = self.method == "critical_filter" and self.link == "identity"
        return linear_critical or self.method not in ("critical_filter", *OF_LINKED)


def reasons(case):
    """The words of each refusal that applies."""
    curved = case.bias in ("power_law", "curve")
    found = {"no edges": case.space == "sphere" and case.pad == "padded"}
    found["needs a Grid"] = case.space == "sphere" and case.response == "kernel"
    if case.method == "critical_filter":
        found["closed form, which exists only"] = case.link not in ("identity", "exp")
        found["closed form only for Gaussian data"] = case.link == "exp" and (
            curved or case.likelihood == "student"
        )
    elif case.of_density:
        found["both sides of 1"] = case.link == "tanh"
        found["has a wall"] = case.link == "identity" and case.method == "poisson_sample"
    elif case.method in OF_LINKED:
        found["never negative"] = case.link == "identity" and case.counting
    if case.of_contrast and not case.of_density:
        found["linear Gaussian model, and this link"] = case.link != "identity"
        found["linear Gaussian model, and this bias"] = curved
        found["linear Gaussian model, and this noise"] = case.likelihood == "student"
    return [words for words, applies in found.items() if applies]


def covering_cases(method, seed):
    """Greedily, until each pair of parts has met; and then one case for each refusal."""
    rng = np.random.default_rng(seed)
    every = [Case(method, *parts) for parts in itertools.product(*PARTS.values())]
    taken, refused = [], {}
    for place in rng.permutation(len(every)):
        case, why = every[place], reasons(every[place])
        if not why:
            taken.append(case)
        elif len(why) == 1:
            refused.setdefault((*why, case.link), case)
    numbers = {}
    pairs = np.array(
        [
            [numbers.setdefault(pair, len(numbers)) for pair in itertools.combinations(case[1:], 2)]
            for case in taken[:3000]
        ]
    )
    unmet = np.ones(len(numbers), bool)
    while unmet.any():
        best = unmet[pairs].sum(axis=1).argmax()
        unmet[pairs[best]] = False
        yield taken[best]
    yield from refused.values()


def hyperbola(s):
    return s + np.sqrt(1 + s**2)


def hyperbola_slope(s):
    return 1 + s / np.sqrt(1 + s**2)


def curve(field):
    return 1.3 * field + 0.2 * np.sin(field)


def curve_slope(field):
    return 1.3 + 0.2 * np.cos(field)


def bias_of_k(k):
    return 1.2 + 0.6 / (1 + (k / 2) ** 2)


LINKS = {
    "identity": lambda s: s,
    "exp": np.exp,
    "softplus": lambda s: np.log(1 + np.exp(s)),
    "tanh": lambda s: (1 + np.tanh(s)) / 2,
    "function": hyperbola,
}
BIASES = {
    "unbiased": 1.0,
    "number": 1.5,
    "of_k": bias_of_k,
    "power_law": fw.density.PowerLaw(1.5, 1.1),
    "curve": fw.Link(curve, curve_slope),
}


@cache
def filter_matrix(space, gain):
    if isinstance(space, fw.Grid):
        return covariance(space, gain) * space.cell_volume
    # What lies beyond the band limit has the gain of the last degree.
    modes, last = synthesis_matrix(space.nside, space.lmax), gain(space.lmax)
    excess = gain(real_harmonics(space.lmax)[1]) - last
    return last * np.eye(space.size) + modes * excess @ modes.T * 4 * np.pi / space.size


def make_response(name, space, wide, cells):
    """As it is given, and as a matrix on the wide space."""
    if name in ("matrix", "operator"):
        matrix = np.random.default_rng(0).random((space.size - 3, space.size)) ** 8
        matrix = matrix / matrix.sum(axis=1, keepdims=True) + np.eye(*matrix.shape) / 2
        given = matrix if name == "matrix" else aslinearoperator(matrix)
        return given, matrix @ np.eye(wide.size)[cells]
    if name == "none":
        return None, np.eye(wide.size)[cells]

    def on(target):
        if name == "beam":
            return fw.responses.Beam(target, 0.6)
        if name == "kernel":
            kernel = np.arange(1.0, 2 ** len(space.shape) + 1).reshape((2,) * len(space.shape))
            return fw.responses.Convolution(target, kernel / kernel.sum())
        extent = space.box if isinstance(space, fw.Grid) else (np.pi, 2 * np.pi)
        return fw.responses.PointSamples(
            target, np.random.default_rng(0).random((30, len(extent))) * extent
        )

    return on(space), (on(wide) @ np.eye(wide.size))[slice(None) if name == "points" else cells]


class DenseModel:
    """It takes stacks of fields, and complex ones for derivatives by the complex step."""

    def __init__(self, case):
        self.case, self.space = case, SPACES[case.space]
        space = self.wide = self.space
        if case.pad == "padded" and isinstance(space, fw.Grid):
            self.wide = fw.Grid([2 * n for n in space.shape], [2 * side for side in space.box])
        self.cells = np.arange(self.wide.size).reshape(self.wide.shape)
        self.cells = self.cells[tuple(map(slice, space.shape))].ravel()
        self.power = scaled_power(self.wide, SCATTER**2)
        self.colour = root(covariance(self.wide, self.power))
        self.mean = 1.0 if case.link == "identity" and not case.of_contrast else 0.0
        if case.of_density and case.link not in ("identity", "tanh"):
            nodes, weights = np.polynomial.hermite_e.hermegauss(20)
            self.mean = brentq(
                lambda mean: weights @ (LINKS[case.link](mean + SCATTER * nodes) - 1), -3, 3
            )
        self.response, self.matrix = make_response(case.response, space, self.wide, self.cells)
        self.background = BACKGROUND if case.likelihood == "background" else 0.0
        self._simulate(np.random.default_rng(1))

    def field(self, white):
        linked = LINKS[self.case.link](self.mean + white @ self.colour.T)
        return linked - (self.case.of_density and self.case.link != "identity")

    def predict(self, white):
        field, offset = self.field(white), float(self.case.of_contrast)
        biased = {
            "unbiased": lambda: field,
            "number": lambda: 1.5 * field,
            "of_k": lambda: field @ filter_matrix(self.wide, bias_of_k),
            "power_law": lambda: 1.1 * np.sqrt((offset + field) ** 2) ** 1.5 - offset,
            "curve": lambda: curve(field),
        }[self.case.bias]()
        if self.case.counting:
            return self.background + EXPECTED * (offset + biased) @ self.matrix.T
        return biased @ self.matrix.T

    def _simulate(self, rng):
        predicted = self.predict(rng.normal(size=self.colour.shape[1]))
        places = np.arange(predicted.size)
        self.noise = np.diag(NOISE**2 * rng.uniform(0.5, 2, places.size))
        if self.case.likelihood == "correlated":
            self.noise += NOISE**2 * 0.7 ** np.abs(places - places[:, None])
        if self.case.counting:
            self.data = rng.poisson(np.abs(predicted)).astype(float)
        else:
            self.data = predicted + np.linalg.cholesky(self.noise) @ rng.normal(size=places.size)
        self.data[[2, 3, 11]] = np.nan

    def observed(self):
        data = self.data.reshape(self.space.shape if self.response is None else -1)
        if self.case.counting:
            return fw.Poisson(data, EXPECTED, self.response, background=self.background)
        if self.case.likelihood == "correlated":
            return fw.Gaussian(data, self.noise, self.response)
        kind = fw.StudentT if self.case.likelihood == "student" else fw.Gaussian
        return kind(data, self.noise.diagonal().reshape(data.shape), self.response)

    def _weights(self, predicted, seen):
        """With which the gradient of the energy is that of least squares."""
        case, variance = self.case, self.noise.diagonal()[seen]
        if case.counting and case.of_contrast and not case.of_density:  # Kitaura's Eq. 46
            return np.diag(1 / (self.background + EXPECTED * self.matrix.sum(axis=1)[seen]))
        if case.counting:
            return np.diag(1 / predicted)
        if case.likelihood == "student":
            return np.diag((DOF + 1) / (DOF * variance + (self.data[seen] - predicted) ** 2))
        return np.linalg.inv(self.noise[np.ix_(seen, seen)])

    def posterior(self):
        """The most probable field, and its deviation if the model is linearised there."""
        seen, white = np.isfinite(self.data), np.zeros(self.colour.shape[1])
        units = np.eye(white.size)
        for _ in range(500):
            values = self.predict(white + 1e-30j * units)[:, seen]
            predicted, slopes = values[0].real, values.imag * 1e30
            weighted = slopes @ self._weights(predicted, seen)
            curvature = units + weighted @ slopes.T
            step = np.linalg.solve(curvature, weighted @ (self.data[seen] - predicted) - white)
            white = white + step
            if np.abs(step).max() < 1e-7:
                break
        if self.case.likelihood == "student":  # its Fisher information
            width, squares = DOF * self.noise.diagonal()[seen], (self.data[seen] - predicted) ** 2
            weights = (DOF + 1) / (DOF + 3) * DOF / width
            if self.case.method == "poisson_filter":  # Laplace's approximation has the Hessian
                weights = (DOF + 1) * np.maximum(width - squares, 0) / (width + squares) ** 2
            curvature = units + slopes * weights @ slopes.T
        values = self.field(white + 1e-30j * units)[:, self.cells]
        slopes = values.imag * 1e30
        return values[0].real, np.sqrt(np.sum(slopes * np.linalg.solve(curvature, slopes), axis=0))


def solve(model, **options):
    case = model.case
    link = fw.Link(hyperbola, hyperbola_slope) if case.link == "function" else case.link
    options |= {"link": link, "bias": BIASES[case.bias], "pad": float(case.pad == "padded")}
    known = {"power": model.power}
    if case.of_density and case.link != "identity":
        known["power_of"] = "log"
    if not case.of_contrast:
        known["mean"] = model.mean
    options |= {
        "wiener_filter": known | {"samples": 40},
        # So narrow a prior holds the spectrum.
        "gibbs_sample": known
        | {"steps": 60, "warmup": 5, "bins": 2, "prior": fw.SpectrumPrior(modes=1e6), "moves": ()},
        "critical_filter": {"samples": 2} | ({"bins": "shells"} if case.of_contrast else known),
        "poisson_filter": known | {"samples": 40},
        "poisson_sample": known | {"steps": 120, "warmup": 40},
        "joint_sample": known | {"steps": 60, "warmup": 30},
        "nonlinear_filter": known | {"samples": 40},
    }[case.method]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The chain has not converged|.*too faint|.*threshold")
        return getattr(fw, case.method)(model.space, model.observed(), seed=1, threads=1, **options)


@pytest.fixture(scope="module")
def executors():
    context = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, context) as processes:
        yield {"threads": threads, "processes": processes}


def cases():
    for method in METHODS:
        for case in covering_cases(method, 0):
            yield pytest.param(case, id="-".join(case))


@pytest.mark.parametrize("case", list(cases()))
def test_each_method_solves_each_model_or_says_why_not(case, executors, tmp_path):
    if why := reasons(case):
        with pytest.raises((ValueError, TypeError), match=why[0]):
            solve(DenseModel(case))
        return
    model, path = DenseModel(case), tmp_path / "result.h5" if case.running == "path" else None
    result = solve(model, executor=executors.get(case.running), path=path)
    assert result.field.shape == result.std.shape == result.samples.shape[1:] == model.space.shape
    if path is not None:
        np.testing.assert_array_equal(fw.load(path).field, result.field)
    exact = case.method in ("wiener_filter", "poisson_filter")
    if case.method == "critical_filter" and case.of_contrast:
        exact, found = True, result.spectrum

        def power(k):
            return found.power[np.abs(np.subtract.outer(k, found.k)).argmin(axis=-1)]

        model.colour = root(covariance(model.wide, power))
    field, std = model.posterior()
    # On the sphere, a filter of the modes differs from one of the map by the pixels' quadrature.
    by_quadrature = case.space == "sphere" and (case.bias == "of_k" or case.response == "beam")
    allowed = 0.35 if not exact or by_quadrature else 1e-3
    assert rms((result.field.ravel() - field) / std) < allowed
    assert abs(np.log(rms(result.std.ravel() / std))) < 0.2
