"""Chains of the joint sampler that are run alike with and without a communicator.

As a program it is that of `slab_cases`, with these cases.
"""

import contextlib
import functools
import sys
from unittest import mock

import fieldwright as fw
import numpy as np
import slab_cases
from fieldwright.methods.sampling import joint_chain
from slab_cases import counts, described, faint, gaussian, power

# Of five ranks, two have no cells of the first two shapes. Three have no modes of the first.
SPARSE, THIN, PLANE = (3, 2, 5), (3, 10, 4), (5, 12)
EARLY_STEPS = 3
CASES = {}
case = functools.partial(slab_cases.case, into=CASES)


class EnoughError(Exception):
    pass


@contextlib.contextmanager
def watching(most_steps=None):
    """Gives a dictionary, which gets the last step's state and, if it is cut short, all rows."""
    rows, found, step = [], {}, joint_chain._Sampler.step

    def watched(sampler, tuning):
        row, fields = step(sampler, tuning and most_steps is None)
        rows.append(row)
        state = sampler.chain.save()
        found.update({"modes*": state["modes"], "shear": state["shear"]})
        if len(rows) == most_steps:
            found.update({name: np.array([each[name] for each in rows]) for name in row})
            raise EnoughError
        return row, fields

    with mock.patch.object(joint_chain._Sampler, "step", watched), contextlib.suppress(EnoughError):
        yield found


def sample(grid, observed, link="identity", **options):
    options = {"steps": 3, "warmup": 20, "chains": 1, "seed": 5} | options
    result = fw.joint_sample(grid, observed, link, **options)
    found = described(result) | dict(result.chain.statistics)
    if result.noise_variance is not None:
        found["noise_variance*"] = result.noise_variance
    if result.spectrum is not None:
        found["spectrum"] = result.spectrum.power
    return found | {"prior mean": result.report.settings["mean"]}


def whole(*arguments, **options):
    with watching() as state:
        return sample(*arguments, **options) | state


def early(*arguments, **options):
    """The start and the first steps of the warm-up, before chaos has amplified their rounding."""
    with watching(EARLY_STEPS) as found:
        sample(*arguments, **options)
    return found


@case(SPARSE, PLANE)
def early_gaussian_of_known_power(grid):
    return early(grid, gaussian(grid, noise=2.0), power=power)


@case(SPARSE, PLANE)
def early_gaussian(grid):
    return early(grid, gaussian(grid, noise=0.3), bins=3)


@case(SPARSE, PLANE)
def early_counts_of_known_power(grid):
    return early(grid, counts(grid), "exp", power=faint)


@case(SPARSE, THIN, PLANE)
def early_counts(grid):
    return early(grid, counts(grid), "exp", bins=3, threads=2)


@case((3, 2, 20), THIN, PLANE)
def early_learnt_noise(grid):
    return early(grid, gaussian(grid), bins=3, learn_noise="scale")


@case(SPARSE, THIN, PLANE)
def early_precise_cells(grid):
    """Wiener filters find its start, and draw its fields."""
    return early(grid, gaussian(grid, noise=1e-3), power=power, bins=2)


@case(SPARSE, THIN, PLANE)
def early_bright_counts(grid):
    """Its start is preconditioned scale by scale."""
    return early(grid, counts(grid, mean=400.0), "exp", bins=3)


@case((33, 31, 34))
def early_single_precision(grid):
    return early(grid, counts(grid, mean=100.0), "exp", power=faint)


@case(SPARSE, PLANE)
def early_blurred_counts(grid):
    observed = counts(grid, fw.responses.Beam(grid, 2.5), 1.0, background=0.5)
    return early(grid, observed, "exp", bins=3)


@case(SPARSE, PLANE)
def early_templates_behind_a_beam(grid):
    pattern = np.random.default_rng(4).normal(size=grid.shape)[grid.local]
    observed = gaussian(grid, fw.responses.Beam(grid, 1.5), 1.0, templates=[pattern, 2 * pattern])
    return early(grid, observed, power=power, learn_noise="scale")


@case(SPARSE, (4, 6, 5))
def early_two_catalogues(grid):
    shifted = counts(grid, fw.responses.RedshiftSpace(grid, 0.3, axis=0), 1.0, seed=4)
    options = {"sample_density": True, "sample_bias": True, "sample_beta": True}
    return early(grid, [counts(grid, mean=1.0), shifted], "exp", power=faint, **options)


@case(SPARSE, PLANE)
def whole_with_padding(grid):
    return whole(grid, counts(grid), "exp", power=faint, bins=2, pad=0.3)


@case(PLANE)
def whole_with_a_shear(grid):
    """Sparse counts miss most of the power, and the mean must make up for it."""
    return whole(grid, counts(grid, mean=0.5), "exp", power=power, bins=[0, 99], warmup=80)


def with_learnt_noise(grid, **options):
    observed = gaussian(grid, noise=10.0)
    return sample(grid, observed, power=power, learn_noise="scale", **options)


@case(SPARSE)
def stored(grid):
    """Leaves the first half of this chain on disk."""
    with_learnt_noise(grid, steps=2, path="chain.h5")
    return with_learnt_noise(grid, steps=4)


@case(SPARSE, PLANE)
def early_unmasked_behind_a_beam(grid):
    """Only one process has the preconditioner of bright cells for its start."""
    data = np.exp(np.random.default_rng(1).normal(size=grid.shape))[grid.local]
    return early(grid, fw.Gaussian(data, 0.25, fw.responses.Beam(grid, 1.5)), "exp", power=faint)


@case(SPARSE)
def whole_behind_a_jump(grid):
    link = fw.Link(lambda s: s + 0.5 * (s > 0.3), np.ones_like)
    return whole(grid, gaussian(grid, noise=2.0), link, power=power, mean=0.0)


@case(SPARSE)
def until_converged(grid):
    options = {"power": power, "bins": [0.1, 99], "steps": None, "warmup": None, "chains": 2}
    return sample(grid, gaussian(grid, noise=2.0), **options)


@case((3, 20, 20))
def refusals(grid):
    """Smaller slabs of labels would be refused earlier, as an argument that differs."""
    observed, found = gaussian(grid), {}
    for name, terms, groups in (
        ("edges", [observed, fw.Edges()], False),
        ("each", observed, True),
        ("labels", observed, np.zeros(observed.data.shape, int)),
        ("tails", fw.StudentT(observed.data, 1.0), False),
    ):
        try:
            fw.joint_sample(grid, terms, steps=2, learn_noise=groups)
        except ValueError as error:
            found[name] = str(error)
    return found


if __name__ == "__main__":
    slab_cases.CASES.update(CASES)
    slab_cases.main(*sys.argv[1:])
