"""On any number of ranks, one seed gives the joint sampler's chain of one process."""

import functools
import pickle
import warnings

import dense
import fieldwright as fw
import joint_slab_cases
import marginal
import numpy as np
import pytest
from joint_slab_cases import CASES, SPARSE
from launching import launch
from slab_cases import gaussian, grid_of, power

COMPARED = [name for name in CASES if name.startswith(("early", "whole"))]
PLAIN = ["gaussian_of_known_power", "gaussian", "counts_of_known_power", "counts"]
QUICK = {
    2: [
        *(f"early_{name} 5x12" for name in PLAIN),
        "early_learnt_noise 5x12",
        "early_precise_cells 5x12",
        "early_bright_counts 5x12",
        "early_blurred_counts 3x2x5",
        "early_templates_behind_a_beam 3x2x5",
        "early_two_catalogues 3x2x5",
        "whole_with_padding 3x2x5",
    ],
    5: [f"early_{name} 3x2x5" for name in PLAIN],
}


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.FieldwrightWarning)
        return function(*arguments, **options)


@functools.cache
def alone(name):
    return quietly(CASES[name], None)


def solved_on(ranks, names, folder):
    done = launch(
        ranks, joint_slab_cases.__file__, "found", 2**30, *names, cwd=folder, timeout=1800
    )
    assert done.returncode == 0, done.stdout + done.stderr
    found = pickle.loads((folder / "found").read_bytes())
    errors = [f"{name}: {each}" for name, each in found.items() if isinstance(each, str)]
    assert not errors, "\n".join(errors)
    return found


def tolerance(name):
    """Of the relative L2 difference."""
    if "unmasked" in name:  # the starts agree only to their tolerance, 0.1 deviations
        return 0.01
    # A finite difference or a solve that is cut short amplifies rounding, on one process too.
    return 1e-4 if any(word in name for word in ("noise", "templates", "two", "blur")) else 1e-7


def differences(name, found, expected):
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        if isinstance(value, str | bool):
            if found[key] != value:
                yield f"{name}: {key} is {found[key]!r}, not {value!r}"
        elif key != "transforms":  # only one process solves for few data on their own side
            assert np.array_equal(np.isnan(found[key]), np.isnan(value)), (name, key)
            error, size = (np.linalg.norm(np.nan_to_num(x)) for x in (found[key] - value, value))
            if not error <= max(tolerance(name), 1e-5 * key.startswith("fit")) * size:
                yield f"{name}: {key} is off by {error / size:.1e}"


def compare(names, found):
    faults = [each for name in names for each in differences(name, found[name], alone(name))]
    assert not faults, "\n".join(faults)


@pytest.fixture(scope="module")
def on_two(tmp_path_factory):
    folder = tmp_path_factory.mktemp("joint")
    return folder, solved_on(2, [*QUICK[2], "stored 3x2x5", "refusals 3x20x20"], folder)


def test_two_ranks_give_the_chain_of_one_process(on_two):
    compare(QUICK[2], on_two[1])
    assert alone("early_precise_cells 5x12")["solved"].all()


def test_ranks_without_cells_or_modes_give_it_too(tmp_path):
    compare(QUICK[5], solved_on(5, QUICK[5], tmp_path))


def test_one_process_resumes_the_chain_of_two_ranks(on_two):
    grid, unbroken = grid_of(SPARSE, None), on_two[1]["stored 3x2x5"]
    resumed = quietly(
        joint_slab_cases.with_learnt_noise, grid, steps=4, path=on_two[0] / "chain.h5"
    )
    np.testing.assert_array_equal(resumed["noise"][:, :2], unbroken["noise"][:, :2])
    assert not list(differences("noise", resumed, unbroken))


def test_what_does_not_work_is_refused_by_name(on_two):
    names = {"edges": "Edges", "each": "learn_noise", "labels": "learn_noise", "tails": "StudentT"}
    for key, name in names.items():
        message = on_two[1]["refusals 3x20x20"][key]
        assert message.startswith(name)
        assert "does not work on a distributed grid" in message


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2, 5])
def test_ranks_give_the_chain_of_one_process_in_all_cases(ranks, tmp_path):
    compare(COMPARED, solved_on(ranks, COMPARED, tmp_path))
    assert alone("whole_with_a_shear 5x12")["shear"].any()


@pytest.mark.slow
def test_a_chain_of_its_own_length_has_the_exact_posterior(tmp_path):
    found = solved_on(2, [name := "until_converged 3x2x5"], tmp_path)[name]
    assert found["converged"]
    grid = grid_of(SPARSE, None)
    observed, thetas = gaussian(grid, noise=2.0), marginal.lattice((-4, 4), points=200)
    seen = np.isfinite(observed.data).ravel()
    data, noise = observed.data.ravel()[seen], np.diag(observed.variance.ravel()[seen])
    band, rest = marginal.band_covariances(grid, power, [0.1, 99])
    signals = np.exp(thetas)[..., None] * band + rest
    logarithms = marginal.log_gaussian(data, signals[:, seen][..., seen] + noise)
    weights = marginal.normalised(logarithms + marginal.log_prior(thetas))
    parts = [dense.posterior(each, np.eye(grid.size)[seen], noise, data) for each in signals]
    mean, scatter = marginal.moments(weights, np.array([part[0] for part in parts]))
    std = np.sqrt(scatter**2 + weights @ [part[1].diagonal() for part in parts])
    # Four standard errors, at the effective sample size of 400 that ends the chain.
    np.testing.assert_allclose((found["field*"].ravel() - mean) / std, 0, atol=0.2)
    np.testing.assert_allclose(found["std*"].ravel(), std, rtol=0.15)
    centre, width = marginal.moments(weights, thetas.ravel())
    assert abs(np.log(found["amplitude"]).mean() - centre) < 0.2 * width
    assert np.log(found["amplitude"]).std() == pytest.approx(width, rel=0.15)
