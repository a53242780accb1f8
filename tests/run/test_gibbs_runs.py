"""Chains as a user keeps them: stored, resumed, extended, shared out and looked at."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
import pytest
from fieldwright.run.checkpoints import run_folder, sole_writer
from matplotlib.figure import Figure

pytestmark = pytest.mark.filterwarnings("ignore:The chain has not converged")

GRID = fw.Grid((12, 10), 5.0)
POWER = fw.Spectrum([1.0, 11.0], [1.0, 0.05])
DATA = fw.draw_field(GRID, POWER, seed=0) + np.random.default_rng(0).normal(0, 0.5, GRID.shape)
DATA[:4] = np.nan


def sample(*, data=DATA, variance=0.25, power=POWER, **options):
    options = {"steps": 40, "warmup": 20, "bins": 4, "seed": 1} | options
    return fw.gibbs_sample(GRID, fw.Gaussian(data, variance), power, **options)


def assert_same(first, second):
    for part in ("field", "std", "samples"):
        np.testing.assert_array_equal(getattr(first, part), getattr(second, part))
    for part in ("traces", "statistics", "constants"):
        np.testing.assert_equal(getattr(first.chain, part), getattr(second.chain, part))
    np.testing.assert_allclose(first.spectrum.power, second.spectrum.power, rtol=1e-12)


def in_child(call):
    code = f"from test_gibbs_runs import sample; {call}"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.Popen([sys.executable, "-W", "ignore", "-c", code], env=environment)


@pytest.mark.parametrize("thin", [None, 3])
@pytest.mark.parametrize("name", ["run.h5", "run.fits"])
def test_an_extended_run_is_the_unbroken_one_and_is_stored_whole(tmp_path, thin, name):
    path, options = tmp_path / name, {"chains": 2, "thin": thin}
    sample(steps=13, path=path, **options)
    extended = sample(path=path, seed=None, threads=1, **options)
    assert_same(extended, sample(**options))
    assert_same(extended, fw.load(path))
    assert_same(extended, sample(path=path, **options))
    assert len(extended.samples) == (26 if thin else 10)
    assert isinstance(extended.samples, np.memmap) == bool(thin)


def test_a_killed_run_resumes_and_refuses_a_second_writer(tmp_path):
    path = tmp_path / "run.h5"
    child = in_child(f"sample(steps=10**6, thin=7, path={str(path)!r})")
    try:
        checkpoint, sizes = run_folder(path) / "0/checkpoint.h5", set()
        deadline = time.monotonic() + 60
        while len(sizes) < 2 and time.monotonic() < deadline:
            sizes |= {checkpoint.stat().st_size} if checkpoint.exists() else set()
            time.sleep(0.02)
        with pytest.raises(RuntimeError, match="Another run is writing"):
            sample(thin=7, path=path)
    finally:
        child.kill()
        child.wait()
    with pytest.raises(ValueError, match=r"has \d+ steps already") as refusal:
        sample(steps=1, thin=7, path=path)
    steps = int(str(refusal.value).split(" has ")[1].split()[0]) + 30
    assert_same(sample(steps=steps, thin=7, path=path), sample(steps=steps, thin=7))
    with sole_writer(run_folder(path)), pytest.raises(RuntimeError, match="Another run"):
        sample(steps=steps, thin=7, path=path)


def test_a_full_disk_loses_nothing(tmp_path):
    path = tmp_path / "run.h5"
    sample(steps=5, path=path)
    before = (
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, before[1][1]))
    try:
        with pytest.raises(OSError, match="last checkpoint is intact"):
            sample(path=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before[1])
        signal.signal(signal.SIGXFSZ, before[0])
    assert fw.load(path).chain.amplitude.shape == (1, 5, 4)
    assert_same(sample(path=path), sample())


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"data": DATA + 1e-12}, "data of observation 1"),
        ({"variance": 0.26}, "variance of observation 1"),
        ({"power": lambda k: 1.001 * POWER(k)}, "power"),
        ({"bins": 5}, "bins"),
        ({"prior": fw.SpectrumPrior(modes=6)}, "prior"),
        ({"seed": 2}, r"seed \(1, now 2\)"),
        ({"moves": ()}, "moves"),
        ({"chains": 2}, "chains"),
        ({"warmup": 30}, "warmup"),
    ],
)
def test_another_run_is_refused_with_the_difference_named(tmp_path, change, name):
    sample(steps=4, path=tmp_path / "run.h5")
    with pytest.raises(ValueError, match=f"differs from this one in: {name}"):
        sample(path=tmp_path / "run.h5", **change)


def stored_run(path, steps):
    counts = np.arange(12).reshape(3, 4) % 5
    observed = [fw.Poisson(counts, 2.0), fw.Poisson(counts[::-1], 2.0)]
    options = {"bins": 2, "warmup": 8, "thin": 3, "sample_density": True, "sample_bias": True}
    return fw.gibbs_sample(
        fw.Grid((3, 4)), observed, 0.02, steps=steps, path=path, seed=7, **options
    )


def test_a_run_of_format_1_opens_and_goes_on(tmp_path):
    """These files were written once, by `stored_run` with 6 steps. Never write them again."""
    path = shutil.copytree(Path(__file__).parents[1] / "data", tmp_path / "data") / "format1_run.h5"
    stored = fw.load(path)
    assert list(stored.chain.traces) == ["amplitude", "density", "bias"]
    np.testing.assert_allclose(stored.chain.power.mean(axis=(0, 1)), stored.spectrum.power)
    np.testing.assert_array_equal(stored_run(path, 6).field, stored.field)
    extended = stored_run(path, 9)
    np.testing.assert_array_equal(extended.chain.amplitude[:, :6], stored.chain.amplitude)
    np.testing.assert_array_equal(extended.samples[:2], stored.samples)


def test_a_refused_call_does_not_claim_its_path_and_a_response_counts_with_its_sign(tmp_path):
    options = {"path": tmp_path / "run.h5", "steps": 4, "warmup": 0, "thin": np.int64(2)}
    with pytest.raises(ValueError, match="Nothing is observed"):
        sample(data=DATA * np.nan, **options)
    options["prior"], identity = fw.SpectrumPrior(modes=np.int64(5)), np.eye(GRID.size)
    fw.gibbs_sample(GRID, fw.Gaussian(DATA.ravel(), 0.25, identity), POWER, **options)
    with pytest.raises(ValueError, match="response of observation 1"):
        fw.gibbs_sample(GRID, fw.Gaussian(DATA.ravel(), 0.25, -identity), POWER, **options)


def test_a_file_that_is_no_run_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("precious")
    with pytest.raises(FileExistsError, match="another path"):
        sample(path=tmp_path / "notes")


def test_an_executor_changes_nothing(tmp_path):
    with ProcessPoolExecutor(2) as executor:
        shared = sample(chains=3, executor=executor, path=tmp_path / "run.h5")
    assert_same(shared, sample(chains=3))
    assert len({chain.tobytes() for chain in shared.chain.amplitude}) == 3


@pytest.mark.parametrize("command", ["galaxies", "sky"])
def test_two_mpi_ranks_leave_the_result_of_one_process(run, command):
    np.save("points.npy", np.random.default_rng(0).uniform(0, 300, (5000, 3)))
    healpy.write_map("map.fits", np.random.default_rng(0).normal(0, 2, 192), dtype=np.float64)
    np.savetxt("cl.txt", np.column_stack([np.arange(12), np.full(12, 0.2)]), header="l C_l")
    arguments = {
        "galaxies": "galaxies points.npy --periodic --box 300 --cells 8 --bins 3 --gridding cic",
        "sky": "sky map.fits --power cl.txt --noise 1 --lmax 6",
    }[command].split()
    arguments += ["--method", "gibbs", "--steps", "150", "--seed", "1"]
    scripts = Path(sys.executable).parent
    launch = [scripts / "mpiexec", "-n", "2", scripts / "fieldwright", *arguments]
    done = subprocess.run([*launch, "--out", "mpi.h5"], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("Wrote mpi.h5") == 1
    assert run(*arguments, "--chains", 2, "--out", "one.h5")[0] == 0
    assert_same(fw.load("mpi.h5"), fw.load("one.h5"))
    again = subprocess.run(
        [*launch, "--out", "mpi.h5"], capture_output=True, text=True, timeout=200
    )
    assert (again.returncode, again.stderr.count("--overwrite")) == (2, 1)


def test_the_chains_summaries_are_their_definitions():
    result = sample(steps=400, chains=2, bins=6, start=10.0)
    chain, flat = result.chain, result.chain.power.reshape(-1, 6)
    np.testing.assert_allclose(result.spectrum.power, flat.mean(axis=0))
    np.testing.assert_allclose(chain.correlation_matrix(), np.corrcoef(flat.T))
    centred = chain.power - chain.power.mean(axis=1, keepdims=True)
    lagged = (centred[:, 3:] * centred[:, :-3]).sum(axis=(0, 1)) / (centred**2).sum(axis=(0, 1))
    np.testing.assert_allclose(chain.autocorrelation()[3], lagged)
    assert (chain.correlation_length() >= 1).all()
    np.testing.assert_allclose(chain.burn_in(1.0)[:, 20:], chain.amplitude - 1)
    np.testing.assert_allclose(chain.running_median(20)[..., 2], np.median(chain.power, axis=2))
    np.testing.assert_allclose(chain.wiggles(lambda k: 1 / k, width=1e-3), chain.power * chain.k)

    arviz = pytest.importorskip("arviz")
    exported = chain.to_arviz()
    np.testing.assert_array_equal(exported.posterior["power"], chain.power)
    sizes = np.asarray(arviz.ess(exported)["amplitude"])
    np.testing.assert_allclose(chain.effective_size["amplitude"], sizes, rtol=0.1)
    assert len(fw.plots.plot_traces(result, figure=Figure()).axes) >= 3
    median = fw.plots.plot_spectrum(result, axes=Figure().subplots()).lines[0]
    np.testing.assert_allclose(median.get_ydata(), np.median(flat, axis=0))


def test_thin_shells_and_empty_bins():
    assert sample(bins="shells").chain.modes.sum() == GRID.size - 1
    chain = sample(bins=[0.1, 0.5, 20], steps=2000).chain
    assert chain.modes.tolist() == [0, GRID.size - 1]
    assert np.mean(1 / chain.amplitude[..., 0]) == pytest.approx(1, abs=0.06)  # as in its prior


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "jeffreys"}, "improper"),
        ({"steps": 6}, "Raise steps"),
        ({"max_iterations": 1}, "solves stopped short"),
    ],
)
def test_doubtful_runs_warn(options, message):
    with pytest.warns(fw.FieldwrightWarning, match=message):
        sample(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "wide"}, "SpectrumPrior"),
        ({"prior": "flat", "bins": [0.1, 0.5, 20]}, "too few"),
        ({"bins": [50, 60]}, "no modes"),
        ({"moves": ["fast"]}, "noncentred"),
        ({"start": [1, 2]}, "each of 4 bins"),
        ({"sample_bias": True}, "second observation"),
        ({"bias": fw.density.PowerLaw(1.5)}, "linear"),
        ({"data": DATA * np.nan}, "Nothing is observed"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        sample(**options)
