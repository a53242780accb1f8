"""Mocks for the fit check. Each takes a seed, and the true amplitudes of signal and noise over the
model's, and returns a result.

Run as a script, it prints how often each passes: ``python fit_mocks.py MOCKS [NAME ...]``.
"""

import collections
import sys
import time
import warnings
from dataclasses import dataclass
from functools import partial

import fieldwright as fw
import numpy as np
from scipy import sparse

LINE, PLANE, CUBE = fw.Grid(512, 512), fw.Grid((48, 48), 48), fw.Grid((16, 16, 16), 16)
FIELD = fw.Grid((64, 64), 128)
SKY, SHORT = fw.Sphere(16, 32), fw.Grid(128, 128)
SURVEY = fw.Grid((32, 32, 32), 64, -32)
ERRORS = {"right": (1, 1), "signal x2": (2, 1), "signal /2": (0.5, 1)}
ERRORS |= {"noise x2": (1, 2), "noise /2": (1, 0.5)}


def _falling(k, level, knee, slope):
    return level * (1 + (k / knee) ** 2) ** (-slope / 2)


def spectrum(space, rms=1.0, slope=4.0):
    """Flat on the largest scales, and then a power law."""
    knee = 4 if isinstance(space, fw.Sphere) else 0.3 if space.ndim > 1 else 0.15
    shape = partial(_falling, level=1.0, knee=knee, slope=slope)
    variance = np.mean([np.mean(fw.draw_field(space, shape, seed=n) ** 2) for n in range(8)])
    return partial(shape, level=rms**2 / variance)


def with_gap(values):
    """A quarter is missing."""
    values = np.array(values, float)
    values[len(values) // 2 : 3 * len(values) // 4] = np.nan
    return values


def gaussian_data(
    seed, signal, noise, *, space=PLANE, sigma=0.3, slope=4.0, respond=None, link=None, rms=1.0
):
    rng, power = np.random.default_rng(seed), spectrum(space, rms, slope)
    field = signal * fw.draw_field(space, power, seed=rng)
    field = field if link is None else link(field)
    response = None if respond is None else respond(space, rng)
    clean = field if response is None else response @ field.ravel()
    if response is not None:
        sigma *= np.linalg.norm(response @ rng.normal(size=space.size)) / clean.size**0.5
    data = clean + noise * sigma * rng.normal(size=clean.shape)
    return space, fw.Gaussian(with_gap(data), sigma**2, response), power


def beam(space, rng):
    return fw.responses.Beam(space, 0.15 if isinstance(space, fw.Sphere) else 3)


def points(space, rng):
    return fw.responses.PointSamples(space, rng.uniform(0, 48, (1500, 2)))


def baselines(space, rng):
    return fw.responses.Interferometer(space, *rng.normal(0, 0.12, (2, 500)))


def projections(space, rng):
    return fw.responses.ParallelBeam(space, np.arange(0, 180, 6))


def wiener(seed, signal, noise, **options):
    return fw.wiener_filter(*gaussian_data(seed, signal, noise, **options))


def correlated(seed, signal, noise, dense=True):
    rng, power = np.random.default_rng(seed), spectrum(LINE)
    matrix = 0.1 * sparse.diags_array([0.4, 1, 0.4], offsets=[-1, 0, 1], shape=(512, 512))
    data = signal * fw.draw_field(LINE, power, seed=rng)
    data += noise * np.linalg.cholesky(matrix.toarray()) @ rng.normal(size=512)
    covariance = matrix.toarray() if dense else matrix.tocsr()
    return fw.wiener_filter(LINE, fw.Gaussian(with_gap(data), covariance), power)


def templates(seed, signal, noise):
    space, observed, power = gaussian_data(seed, signal, noise)
    patterns = np.array([np.ones(space.shape), np.indices(space.shape)[1]])
    data = observed.data + 100 * patterns.sum(axis=0)
    return fw.wiener_filter(space, fw.Gaussian(data, 0.09, templates=patterns), power)


def several(seed, signal, noise):
    """With biases, and only the second one's noise is off."""
    rng, power = np.random.default_rng(seed), spectrum(PLANE)
    field = signal * fw.draw_field(PLANE, power, seed=rng)
    first = fw.Gaussian(with_gap(2 * field + 0.5 * rng.normal(size=field.shape)), 0.25)
    second = fw.Gaussian(0.7 * field + noise * rng.normal(size=field.shape), 1.0)
    return fw.wiener_filter(PLANE, [first, second], power, bias=[2, 0.7])


def padded(seed, signal, noise):
    rng, wide = np.random.default_rng(seed), fw.Grid((64, 64), 64)
    power = spectrum(wide)
    data = signal * fw.draw_field(wide, power, seed=rng) + 0.3 * noise * rng.normal(size=wide.shape)
    return fw.wiener_filter(
        fw.Grid((32, 32), 32), fw.Gaussian(data[:32, :32], 0.09), power, pad=1.0
    )


def survey_window(space):
    x, y, z = space.centres()
    return np.exp(-(x**2 + y**2 + z**2) / 500) * (np.abs(z) > 2) * (x**2 + y**2 + z**2 < 1024)


def counts(seed, signal, *, space=FIELD, mean=10.0, rms=0.5, slope=4.0, bias=1.0):
    """Of a lognormal density; ``power`` is that of δ."""
    rng, power = np.random.default_rng(seed), spectrum(space, rms, slope)
    delta = fw.density.draw_lognormal(space, lambda k: signal**2 * power(k), seed=rng)
    expected = mean * (survey_window(space) if space is SURVEY else np.isfinite(with_gap(delta)))
    rate = expected * np.maximum(1 + bias * delta, 0)
    return space, fw.Poisson(rng.poisson(rate), expected), power


def of_counts(method, seed, signal, noise, *, options=None, **mock):
    return method(*counts(seed, signal, **mock), **(options or {}))


def lognormal_values(seed, signal, noise, *, rms=0.5, sigma=0.2):
    rng, power = np.random.default_rng(seed), spectrum(FIELD, rms)
    delta = fw.density.draw_lognormal(FIELD, lambda k: signal**2 * power(k), seed=rng)
    data = with_gap(delta + sigma * noise * rng.normal(size=delta.shape))
    return fw.poisson_filter(FIELD, fw.Gaussian(data, sigma**2), power)


def critical(seed, signal, noise, *, known=False, lognormal=False, **mock):
    if lognormal:
        mock |= {"link": np.exp, "rms": 0.5}
    space, observed, power = gaussian_data(seed, signal, noise, **mock)
    given = {"power": power, "mean": 0.0} if known else {}
    return fw.critical_filter(space, observed, lognormal=lognormal, seed=seed, **given)


def nonlinear(seed, signal, noise, *, known=True, kind="gaussian", space=LINE, sigma=0.15, rms=0.5):
    rng, power = np.random.default_rng(seed), spectrum(space, rms)
    field = np.exp(signal * fw.draw_field(space, power, seed=rng))
    if kind == "counts":
        observed = fw.Poisson(with_gap(rng.poisson(field / sigma**2)), sigma**-2)
    elif kind == "student":
        data = field + noise * sigma * rng.standard_t(4, field.shape)
        data.flat[rng.choice(data.size, data.size // 100)] += 100 * sigma
        observed = fw.StudentT(with_gap(data), sigma**2)
    else:
        observed = fw.Gaussian(
            with_gap(field + noise * sigma * rng.normal(size=field.shape)), sigma**2
        )
    given = {"power": power, "mean": 0.0} if known else {}
    return fw.nonlinear_filter(space, observed, seed=seed, **given)


def gibbs(seed, signal, noise):
    space, observed, power = gaussian_data(seed, signal, noise, space=fw.Grid((32, 32), 32))
    return fw.gibbs_sample(space, observed, power, steps=40, warmup=40, bins=6, seed=seed)


def mask_removal(seed, signal, noise):
    rng, power = np.random.default_rng(seed), spectrum(SKY, slope=3)
    mask = np.isfinite(with_gap(np.zeros(SKY.size))) * rng.uniform(0.5, 1, SKY.size)
    data = mask * signal * fw.draw_field(SKY, power, seed=rng)
    data += 0.3 * noise * rng.normal(size=SKY.size)
    return fw.remove_mask(data, mask, SKY.lmax, power=power, noise_variance=0.09, samples=0)


@dataclass(frozen=True)
class Case:
    run: object
    telling: tuple[str, ...]  # the errors that its data can tell from the truth


ALL, SIGNAL, NOISE = tuple(ERRORS)[1:], tuple(ERRORS)[1:3], tuple(ERRORS)[3:]
_linear_counts = partial(of_counts, fw.wiener_filter)
_lognormal_counts = partial(of_counts, fw.poisson_filter)
_LARGE = fw.Grid((192, 192), 192)

CASES = {
    "line": Case(partial(wiener, space=LINE), ALL),
    "short line": Case(partial(wiener, space=SHORT), ()),
    "plane": Case(wiener, ALL),
    "large plane": Case(partial(wiener, space=_LARGE), ALL),
    "cube": Case(partial(wiener, space=CUBE), ALL),
    "sphere": Case(partial(wiener, space=SKY, slope=3), ALL),
    "steep": Case(partial(wiener, slope=12, sigma=1e-3), ALL),
    "noise 1e6": Case(partial(wiener, sigma=1e6), NOISE),
    "noise 30": Case(partial(wiener, sigma=30), NOISE),
    "noise 4, large": Case(partial(wiener, space=_LARGE, sigma=4), ALL),
    "noise 1e-3": Case(partial(wiener, sigma=1e-3), SIGNAL),
    "noise 1e-6": Case(partial(wiener, sigma=1e-6), SIGNAL),
    "beam": Case(partial(wiener, respond=beam), ALL),
    "sphere, beam": Case(partial(wiener, space=SKY, slope=3, respond=beam), ALL),
    "points": Case(partial(wiener, respond=points), ALL),
    "visibilities": Case(partial(wiener, respond=baselines), ALL),
    "projections": Case(partial(wiener, respond=projections, sigma=1), ALL),
    "correlated": Case(correlated, ALL),
    "templates": Case(templates, ALL),
    "several": Case(several, ALL),
    "padded": Case(padded, ALL),
    "wiener, 0.01 counts": Case(partial(_linear_counts, mean=0.01), ()),
    "wiener, 1 count": Case(partial(_linear_counts, mean=1), ()),
    "wiener, 10 counts": Case(_linear_counts, SIGNAL),
    "wiener, 1e4 counts": Case(partial(_linear_counts, mean=1e4), SIGNAL),
    "wiener, survey": Case(partial(_linear_counts, space=SURVEY, rms=0.7, slope=3), SIGNAL),
    "wiener, clustered": Case(partial(_linear_counts, space=SURVEY, rms=2, slope=2), ()),
    "wiener, strong": Case(partial(_linear_counts, space=PLANE, rms=1.5), ()),
    "poisson, 0.01 counts": Case(partial(_lognormal_counts, mean=0.01), ()),
    "poisson, 1 count": Case(partial(_lognormal_counts, mean=1), ()),
    "poisson, 10 counts": Case(_lognormal_counts, SIGNAL),
    "poisson, 1e4 counts": Case(partial(_lognormal_counts, mean=1e4), SIGNAL),
    "poisson, survey": Case(partial(_lognormal_counts, space=SURVEY, rms=0.7, slope=3), SIGNAL),
    "poisson, clustered": Case(partial(_lognormal_counts, space=SURVEY, rms=2, slope=2), ()),
    "poisson, Gaussian prior": Case(
        partial(
            _lognormal_counts,
            rms=0.2,
            mean=100,
            bias=1.5,
            options={"prior": "gaussian", "bias": 1.5},
        ),
        SIGNAL,
    ),
    "poisson, Gaussian data": Case(lognormal_values, ALL),
    "poisson, Gaussian data, strong": Case(partial(lognormal_values, rms=1.5, sigma=1), ()),
    "poisson, strong": Case(partial(_lognormal_counts, space=PLANE, rms=1.5, mean=1), ()),
    "poisson_sample": Case(
        partial(of_counts, fw.poisson_sample, options={"steps": 4, "warmup": 20, "seed": 1}), SIGNAL
    ),
    "gibbs": Case(gibbs, NOISE[1:]),
    "critical": Case(partial(critical, space=fw.Grid(256, 256)), NOISE[1:]),
    "critical, plane": Case(critical, NOISE[1:]),
    "critical, lognormal": Case(
        partial(critical, space=fw.Grid(256, 256), lognormal=True, sigma=0.15), NOISE[1:]
    ),
    "critical, known": Case(
        partial(critical, space=LINE, lognormal=True, known=True, sigma=0.15), ALL
    ),
    "nonlinear": Case(nonlinear, ALL),
    "nonlinear, precise": Case(partial(nonlinear, sigma=1e-3), SIGNAL),
    "nonlinear, strong": Case(partial(nonlinear, kind="counts", space=PLANE, sigma=1, rms=1.5), ()),
    "nonlinear, plane": Case(partial(nonlinear, space=PLANE), ALL),
    "nonlinear, counts": Case(partial(nonlinear, kind="counts", space=PLANE), SIGNAL),
    # It measures some 55 modes, which is too few to be sure of a weaker signal.
    "nonlinear, few modes": Case(partial(nonlinear, kind="counts"), SIGNAL[:1]),
    "nonlinear, 0.01 counts": Case(partial(nonlinear, kind="counts", space=PLANE, sigma=10), ()),
    "nonlinear, StudentT": Case(partial(nonlinear, kind="student"), ALL),
    "nonlinear, inferred": Case(partial(nonlinear, known=False), NOISE[1:]),
    "remove_mask": Case(mask_removal, ALL),
}


def misfits(name, error, seeds):
    """The kind of each mock's misfit, which is empty if it passed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.FieldwrightWarning)
        return [CASES[name].run(seed, *ERRORS[error]).fit._verdict.misfit for seed in seeds]


if __name__ == "__main__":
    mocks = int(sys.argv[1])
    for name, case in CASES.items():
        if sys.argv[2:] and not name.startswith(tuple(sys.argv[2:])):
            continue
        start, cells = time.process_time(), []
        for error in ("right", *case.telling):
            found = misfits(name, error, range(mocks if error == "right" else (mocks + 2) // 3))
            tally = collections.Counter(kind.replace("noise_too_", "") or "ok" for kind in found)
            cells.append(f"{error}: " + " ".join(f"{n} {kind}" for kind, n in tally.most_common()))
        print(f"{name} ({time.process_time() - start:.0f} s) | " + " | ".join(cells), flush=True)
