"""The scripts of docs/validation/papers.md, at small sizes."""

import runpy
from pathlib import Path

import pytest
from matplotlib.figure import Figure

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name, function="run"):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))[function]


@pytest.fixture
def picture(tmp_path):
    yield tmp_path / "figure.png"
    assert (tmp_path / "figure.png").stat().st_size


def test_the_posterior_mean_is_nearer_the_density_than_inverse_weighting(picture):
    scores = example("estimators")(picture, cells=12, box=100.0, mean_count=0.8, steps=150)
    for selection, (correlation, distance) in scores["lognormal mean"].items():
        assert correlation > scores["inverse weighting"][selection][0]
        assert distance < scores["inverse weighting"][selection][1]


@pytest.mark.filterwarnings("ignore:The chain has not converged")
def test_a_chain_that_starts_too_high_finds_the_spectrum(picture):
    found = example("baryon_wiggles")(100, picture, cells=16)
    assert 0 < found["burn-in steps"] < 50
    assert found["within 95%"] > 0.75


@pytest.mark.filterwarnings("ignore:.*perception threshold")
def test_the_smoothness_prior_recovers_most_of_what_an_unknown_spectrum_costs():
    excess = example("critical_filters", "smoothness")(Figure(), draws=6)
    assert excess["σ_p² = 100"] < excess["no smoothness"] / 2


def test_the_spectrum_settles_sooner_than_by_the_classical_iteration(picture):
    excess = example("stepped_link")(picture, cells=128)
    ours = excess["nonlinear_filter"]
    assert ours[-1] < min(0.5, excess["classical"][len(ours) - 1])


def test_a_masked_map_is_recovered_down_to_its_noise(picture):
    errors = example("band_mask")(picture, nside=64, lmax=16)
    assert errors[0, "from the map"].overall < 1e-6  # the default tol
    assert errors[0, "from the map"].overall < errors[0, "from coefficients"].overall
    for share in (1e-4, 1e-3, 1e-2):
        assert errors[share, "from the map"].overall == pytest.approx(share**0.5, rel=0.3)
