"""Problems that are solved alike with and without a communicator.

As a program it solves the named ones on its ranks, and pickles their joined slabs.
"""

import pickle
import sys
import traceback
import warnings
from pathlib import Path

import fieldwright as fw
import numpy as np
from scipy import sparse

TOL = 1e-7
CASES = {}

# Odd and unequal; fewer planes than ranks; fewer rows of modes too; axes of one cell; and two axes
# that span several strips.
SHAPES = [(7, 9, 10), (3, 8, 5), (6, 2, 4), (2, 3), (1, 6, 9), (5, 1, 12), (9, 75), (11, 6, 1)]


def power(k):
    return 30 / (1 + (2 * k) ** 2) ** 1.5


def faint(k):
    return 2 * k / (0.1 + k**2) ** 1.5 / (1 + k**2)


def grid_of(shape, comm, origin=0.0):
    sides = np.array([1.0, 1.3, 0.9][: len(shape)])
    return fw.Grid(shape, sides * shape, origin, comm=comm)


def seen(shape):
    """The first planes are empty, as in a padded survey."""
    mask = np.random.default_rng(1).random(shape) > 0.25
    mask[: shape[0] // 3] = False
    return mask


def gaussian(grid, response=None, noise=0.3, seed=2, **options):
    rng, whole = np.random.default_rng(seed), fw.Grid(grid.shape, grid.box)
    variance = noise**2 * rng.uniform(0.5, 2, grid.shape)
    data = fw.draw_field(whole, power, seed=3) + rng.normal(0, variance**0.5)
    data[~seen(grid.shape)] = np.nan
    return fw.Gaussian(data[grid.local], variance[grid.local], response, **options)


def counts(grid, response=None, mean=6.0, seed=2, **options):
    rng, whole = np.random.default_rng(seed), fw.Grid(grid.shape, grid.box)
    expected = mean * rng.uniform(0.5, 1.5, grid.shape) * seen(grid.shape)
    rates = expected * (1 + fw.density.draw_lognormal(whole, faint, power_of="log", seed=3))
    return fw.Poisson(rng.poisson(rates)[grid.local], expected[grid.local], response, **options)


def described(result):
    """Names that end in a star are slabs, whose planes come first."""
    found = {f"{name}*": getattr(result, name) for name in ("field", "std", "latent", "latent_std")}
    if result.samples is not None:
        found["samples*"] = np.moveaxis(result.samples, 0, -1)
    if result.fit.residuals.shape == result.field.shape:
        found["fit residuals*"] = result.fit.residuals
    found |= {"fit ratio": result.fit._verdict.residual_ratio, "converged": result.report.converged}
    found |= {"fit bands": result.fit._verdict.bands, "misfit": result.fit._verdict.misfit}
    found |= {} if result.chain is None else dict(result.chain.traces)
    found["iterations"] = result.report.iterations
    found["system"] = result.report.settings.get("formulation")
    return {name: value for name, value in found.items() if value is not None}


def case(*shapes, into=CASES):
    def register(function):
        for shape in shapes:
            name = f"{function.__name__} {'x'.join(map(str, shape))}"
            into[name] = lambda comm, shape=shape: function(grid_of(shape, comm))
        return function

    return register


def wiener(grid, observed, spectrum=power, **options):
    options = {"samples": 2, "seed": 5, "tol": TOL} | options
    return described(fw.wiener_filter(grid, observed, spectrum, **options))


def poisson(grid, observed, **options):
    options = {"samples": 2, "seed": 5, "tol": TOL} | options
    return described(fw.poisson_filter(grid, observed, faint, **options))


@case(*SHAPES, (8, 8, 8))
def fields(grid):
    field = fw.draw_field(grid, power, seed=7)
    spectrum = fw.measure_power(grid, field)
    return {
        "field*": field,
        "lognormal*": fw.density.draw_lognormal(grid, faint, seed=7),
        "smooth*": fw.density.smooth(grid, field, 1.5),
        "centres*": sum(grid.centres()),
        "k": spectrum.k,
        "power": spectrum.power,
    }


@case(*SHAPES)
def wiener_of_cells(grid):
    return wiener(grid, gaussian(grid))


@case((13, 10, 9), (3, 12, 7), (21, 40))
def wiener_of_precise_cells(grid):
    """Its gaps are filled in a pyramid, whose levels need planes of other ranks."""
    return wiener(grid, gaussian(grid, noise=0.02))


@case((33, 31, 34), (171, 200))
def wiener_in_single_precision(grid):
    return wiener(grid, gaussian(grid), samples=0)


@case((3, 8, 5), (9, 14))
def wiener_of_two_kinds_with_padding(grid):
    return wiener(grid, [gaussian(grid), counts(grid)], bias=lambda k: 1.2 + k / 9, pad=0.5)


@case((3, 8, 5), (6, 2, 4), (9, 14))
def wiener_behind_filters(grid):
    kernel = np.random.default_rng(4).uniform(size=np.minimum(grid.shape, 3))
    blur = fw.responses.Convolution(grid, kernel / kernel.sum())
    beam = fw.responses.Beam(grid, 1.5)
    return wiener(
        grid, [gaussian(grid, blur), gaussian(grid, 0.5 * (beam + blur.T @ beam), seed=3)]
    )


@case((3, 8, 5))
def wiener_with_gains_and_templates(grid):
    gains, pattern = np.random.default_rng(4).uniform(0.5, 2, (2, *grid.shape))[:, grid.local]
    response = sparse.diags_array(gains.ravel(), shape=(gains.size, gains.size))
    return wiener(grid, gaussian(grid, response, templates=[np.ones(gains.shape), pattern]))


@case((3, 8, 5))
def wiener_in_redshift_space(grid):
    response = fw.responses.RedshiftSpace(grid, 0.5, axis=1, dispersion=80)
    return wiener(grid, [counts(grid, response), counts(grid, response, seed=4)], faint)


@case((4, 6, 5))
def wiener_with_growth(grid):
    grid = fw.Grid(grid.shape, 900.0, -400.0, comm=grid.comm)
    return wiener(grid, counts(grid, fw.responses.Growth(grid)), lambda k: 1e6 / (1 + 1e4 * k**2))


@case((7, 9, 10))
def wiener_with_an_outlier(grid):
    observed = gaussian(grid)
    if grid.local.start <= 5 < grid.local.stop:
        observed.data[5 - grid.local.start, 4, 3] = 90
    result = fw.wiener_filter(grid, observed, power, tol=TOL)
    return {"misfit": result.fit._verdict.misfit, "where": result.fit.cause.split(", is off")[0]}


@case((7, 9, 10), (3, 8, 5), (6, 2, 4), (9, 75))
def poisson_of_cells(grid):
    return poisson(grid, counts(grid))


@case((33, 31, 34))
def poisson_in_single_precision(grid):
    return poisson(grid, counts(grid), samples=0)


@case((3, 8, 5))
def poisson_of_precise_cells(grid):
    return poisson(grid, counts(grid, mean=3e6))


@case((3, 8, 5))
def poisson_under_a_gaussian_prior(grid):
    return poisson(grid, counts(grid, mean=1.0), prior="gaussian")


@case((3, 8, 5))
def poisson_behind_responses(grid):
    blurred = counts(grid, fw.responses.Beam(grid, 2.5), background=0.5)
    shifted = counts(grid, fw.responses.RedshiftSpace(grid, 0.3, axis=0), seed=4)
    biases = [fw.density.PowerLaw(1.2), 1.0, lambda k: 1 + k / 9]
    return poisson(grid, [blurred, shifted, gaussian(grid, noise=3.0)], bias=biases, pad=0.3)


@case((3, 8, 5))
def poisson_with_functions(grid):
    bias = fw.Link(
        lambda delta: np.tanh(delta / 3) * 2, lambda delta: 2 / 3 / np.cosh(delta / 3) ** 2
    )
    return poisson(grid, counts(grid), bias=bias, link="softplus", power_of="log")


@case((3, 8, 5), (6, 2, 4), (5, 40))
def gibbs(grid):
    options = {"steps": 3, "warmup": 2, "bins": 3, "seed": 5, "tol": TOL / 100}
    return described(fw.gibbs_sample(grid, gaussian(grid), power, **options))


@case((3, 8, 5))
def gibbs_of_catalogues(grid):
    observed = [counts(grid, gridding="nearest"), counts(grid, seed=4)]
    pattern = np.random.default_rng(4).normal(size=grid.shape)[grid.local]
    options = {"steps": 2, "warmup": 1, "bins": 2, "seed": 5, "tol": TOL / 100}
    options |= {"sample_density": True, "sample_bias": True, "templates": [pattern]}
    return described(fw.gibbs_sample(grid, observed, faint, **options))


@case((3, 8, 5), (5, 40))
def hamiltonian(grid):
    return described(fw.poisson_sample(grid, counts(grid), faint, steps=4, warmup=20, seed=5))


def solve(name, comm):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.FieldwrightWarning)
        return CASES[name](comm)


def joined(parts):
    """All that is not a slab must be the same on all ranks, to the last bit."""
    whole = {}
    for key, first in parts[0].items():
        if key.endswith("*"):
            whole[key] = np.concatenate([part[key] for part in parts])
            continue
        for part in parts:
            np.testing.assert_array_equal(part[key], first, err_msg=key)
        whole[key] = first
    return whole


def main(target, largest_message, *names):
    from fieldwright.model.mpi import team_on
    from mpi4py import MPI

    comm, found = MPI.COMM_WORLD, {}
    team_on(comm, int(largest_message))
    for name in names:
        try:
            parts = comm.allgather(solve(name, comm))
            found[name] = joined(parts)
        except Exception:
            found[name] = "\n".join(dict.fromkeys(comm.allgather(traceback.format_exc())))
    if comm.rank == 0:
        Path(target).write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
