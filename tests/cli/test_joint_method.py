"""``--method joint``, in every command and its application."""

import re
import subprocess
import sys
from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
import pytest
from fieldwright import _core
from fieldwright.applications.catalogues.joint import linear_bias
from fieldwright.cli import job
from fieldwright.model.model import build_model
from hypothesis import given, settings
from hypothesis import strategies as st
from small_commands import BOX, LINES, SKY, all_files, write_inputs

JOINT = "--method joint --warmup 20 --seed 1"
COMMANDS = {
    "galaxies": f"{BOX} --bias 1.5 --out r.h5",
    "sky": f"{SKY} --out r.h5",
    **{name: LINES[name] for name in ("grid", "radio", "tomography")},
}
SHORT = {"method": "joint", "steps": 80, "warmup": 40, "seed": 1, "threads": 1}

# These chains and their warm-up are short on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:The chain has not conv|.*trajectories diverged")


@pytest.fixture
def inputs(run, monkeypatch):
    write_inputs()
    monkeypatch.setattr(job, "save_picture", lambda result, path: path.write_text("picture"))
    monkeypatch.setattr(job.Job, "_show_traces", lambda self, result: None)


def covered(result, truth):
    return np.mean(np.abs(result.field - truth) < result.std)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_short_run_says_so_and_is_extended_from_its_checkpoints(run, inputs, name):
    words = f"{COMMANDS[name]} {JOINT}".split()
    out = words[words.index("--out") + 1]
    code, printed = run(*words, "--steps", 4)
    assert code == 3, printed
    assert re.search(r"2 chain\(s\) of 4 steps.*R-hat.*\n\d of those 8 steps diverged", printed)
    assert "Raise --steps" in printed
    assert Path(f"{out}.chains").is_dir()
    assert run(*words, "--steps", 7, "--overwrite")[0] == 3
    assert run(*words, "--steps", 7, "--out", "whole.h5")[0] == 3
    extended, whole = fw.load(out), fw.load("whole.h5")
    assert extended.chain.power.shape[:2] == (2, 7)
    np.testing.assert_array_equal(extended.chain.power, whole.chain.power)
    np.testing.assert_allclose(extended.field, whole.field, rtol=1e-12)


def test_without_steps_it_runs_until_converged_and_draws_its_chains(run):
    write_inputs()
    code, printed = run(*SKY.split(), "--method", "joint", "--seed", 1, "--out", "r.h5")
    report = fw.load("r.h5").report
    assert (code, "run until they have converged" in printed) == (0, True), printed
    assert report.settings["effective_size"] >= 400
    assert report.settings["r_hat"] < 1.01
    for picture in ("r.png", "r.h5.chains/traces.png"):
        assert Path(picture).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        *((f"{COMMANDS[name]} --steps 9", "--method joint") for name in COMMANDS),
        (f"{COMMANDS['grid']} --link exp", "--link needs --method joint"),
        (f"{COMMANDS['sky']} --link exp --method gibbs", "--link needs --method joint"),
        (f"{COMMANDS['galaxies']} {JOINT} --gridding cic", "need --method gibbs"),
        (f"{COMMANDS['grid']} {JOINT} --steps {10**15}", "Lower --steps"),
        (f"{COMMANDS['grid']} {JOINT} --warmup 3", "--warmup must"),
        (f"{COMMANDS['radio']} {JOINT} --bins many", "--bins is a count"),
        (f"{COMMANDS['tomography']} {JOINT} --thin 2", "no place for --thin"),
    ],
)
def test_options_that_do_not_fit_are_refused(run, inputs, line, remedy):
    before = all_files()
    code, printed = run(*line.split())
    assert (code, remedy in printed) == (2, True), printed
    assert all_files() == before


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0.3, 2.5), st.integers(0, 99))
def test_the_bias_is_that_of_the_lognormal_method(bias, seed):
    rng, space = np.random.default_rng(seed), fw.Grid(30)
    latent = rng.normal(-0.5, 0.8, 30)
    counts = fw.Poisson(rng.poisson(3 * np.maximum(1 + bias * np.expm1(latent), 0)), 3.0)

    def energy_and_gradient(law, contrast):
        options = {"link": "exp", "bias": law, "pad": False, "threads": 1, "contrast": contrast}
        likelihood = _core.Likelihood(build_model(space, counts, **options).native())
        return likelihood.evaluate(np.exp(latent))

    ours, theirs = energy_and_gradient(linear_bias(bias), False), energy_and_gradient(bias, True)
    assert ours[0] == pytest.approx(theirs[0], abs=1e-4)
    np.testing.assert_allclose(ours[1], theirs[1], atol=1e-4)


def test_galaxies_gives_the_contrast_of_matter(tmp_path):
    rng, space, bias = np.random.default_rng(2), fw.Grid((10,) * 3, 300.0), 1.8
    truth = fw.density.draw_lognormal(space, lambda k: 4e3 / (1 + (k / 0.06) ** 2), seed=2)
    counts = rng.poisson(40 * np.maximum(1 + bias * truth, 0))
    cells = np.repeat(np.argwhere(counts >= 0), counts.ravel(), axis=0)
    result = fw.applications.galaxies(
        30 * (cells + rng.random(cells.shape)),
        periodic=True,
        box=300,
        cells=10,
        bias=bias,
        thin=1,
        path=tmp_path / "r.h5",
        **SHORT,
    )
    assert np.polyfit(result.field.ravel(), truth.ravel(), 1)[0] == pytest.approx(1, abs=0.06)
    assert covered(result, truth) == pytest.approx(0.68, abs=0.07)
    np.testing.assert_allclose(result.samples.mean(axis=0), result.field, atol=1e-12)
    np.testing.assert_allclose(np.log1p(result.samples).mean(axis=0), result.latent, atol=1e-12)
    np.testing.assert_array_equal(fw.load(tmp_path / "r.h5").field, result.field)


@pytest.mark.parametrize("link", ["identity", "exp"])
@pytest.mark.parametrize("known", [False, True])
def test_grid_covers_a_series_with_a_gap(link, known):
    def power(k):
        return 3 / (1 + (4 * k) ** 2)

    latent = 2 + fw.draw_field(fw.Grid(400, 400.0), power, seed=3)
    truth = np.exp(latent) if link == "exp" else latent
    data = np.random.default_rng(3).normal(truth, noise := truth.std() / 2)
    data[100:130] = np.nan
    result = fw.applications.grid(
        data, noise=noise, link=link, power=power if known else None, **SHORT
    )
    assert covered(result, truth) == pytest.approx(0.68, abs=0.1)
    assert result.std[110:120].min() > 1.3 * np.median(result.std)
    assert (result.latent is None) == (link == "identity")
    assert np.median(result.spectrum.power / power(result.spectrum.k)) == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize(("link", "known"), [(None, True), (None, False), ("exp", False)])
def test_sky_covers_a_masked_map(link, known):
    sphere, power = fw.Sphere(4, 11), np.pad(0.5 / np.arange(2, 12) ** 2, (2, 0))
    truth = fw.draw_field(sphere, power, seed=4)
    truth = np.exp(truth) if link else truth
    data = np.random.default_rng(4).normal(truth, 0.2)
    mask = np.abs(healpy.pix2vec(4, np.arange(192))[2]) > 0.1
    result = fw.applications.sky(
        data, mask=mask, noise=0.2, link=link, power=power if known else None, fill="draw", **SHORT
    )
    assert covered(result, truth) == pytest.approx(0.68, abs=0.12)
    assert result.chain.k[0] == (2 if known else 1)
    np.testing.assert_array_equal(result.inpainted[mask], data[mask])
    assert (result.inpainted[~mask] - result.field[~mask]).std() > 0.05


def test_radio_gives_the_flux_and_its_error_from_every_step():
    rng = np.random.default_rng(5)
    u, v = rng.uniform(-3e7, 3e7, (2, 60)) * np.linspace(0.05, 1, 60)
    vis = 2 * np.exp(-(u**2 + v**2) / 1e15) + [1, 1j] @ rng.normal(0, 0.1, (2, 60))
    result = fw.applications.radio(
        (u, v, vis, np.full(60, 0.1)), fov="24mas", pixel="2mas", thin=1, **SHORT
    )
    found, sums = result.report.settings, result.samples.sum(axis=(1, 2))
    assert [found["total_flux"], found["total_flux_std"]] == pytest.approx(
        [sums.mean(), sums.std()]
    )
    assert abs(found["total_flux"] - 2) < 3 * found["total_flux_std"] < 0.15


def test_a_tomogram_and_its_chain_have_the_units_of_the_data():
    grid, angles = fw.Grid((10, 10), 10.0), np.arange(0, 180, 15)
    truth = 50 * fw.draw_field(grid, lambda k: 20 / (1 + (2 * k) ** 2) ** 1.5, seed=6)
    beam = fw.responses.ParallelBeam(grid, angles)
    data = np.random.default_rng(6).normal(beam @ truth.ravel(), 30).reshape(beam.data_shape)
    result = fw.applications.tomography(data, angles=angles, noise=30, link="identity", **SHORT)
    assert covered(result, truth) == pytest.approx(0.68, abs=0.15)
    np.testing.assert_allclose(result.chain.power.mean(axis=(0, 1)), result.spectrum.power)
    variance = np.median(result.chain.power @ result.chain.modes) / 100
    assert 0.5 < variance / truth.var() < 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["galaxies", "radio"])
def test_two_mpi_ranks_leave_the_result_of_one_process(run, inputs, name):
    words, scripts = f"{COMMANDS[name]} {JOINT} --steps 6".split(), Path(sys.executable).parent
    launch = [scripts / "mpiexec", "-n", "2", scripts / "fieldwright", *words, "--out", "mpi.h5"]
    done = subprocess.run(launch, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stdout.count("Wrote mpi.h5")) == (3, 1), done.stdout + done.stderr
    assert run(*words, "--out", "one.h5")[0] == 3
    np.testing.assert_array_equal(fw.load("mpi.h5").chain.power, fw.load("one.h5").chain.power)
