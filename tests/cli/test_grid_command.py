"""``fieldwright grid``, and its function in Python."""

from pathlib import Path

import dense
import fieldwright as fw
import healpy
import numpy as np
import pytest
from dense import relative_error

GRID = ("grid", "data.npy", "--out", "r.h5")


def smooth_power(k):
    return 30 / (1 + (8 * k) ** 2) ** 2


@pytest.fixture
def series(run):
    truth = fw.draw_field(fw.Grid(2000, 2000.0), smooth_power, seed=1)[:600] + 50
    data = truth + 0.3 * np.random.default_rng(1).standard_normal(600)
    data[200:215] = np.nan
    np.save("data.npy", data)
    return truth, data


def test_grid_gives_what_the_library_gives(run):
    grid, k = fw.Grid((12, 15), (6.0, 5.0)), np.geomspace(0.5, 20, 30)
    data = np.random.default_rng(3).standard_normal(grid.shape)
    np.save("data.npy", data)
    np.savetxt("p.txt", np.column_stack([k, k**-2]))
    options = "--power p.txt --noise 0.5 --box 6,5 --periodic --mean 0 --tol 1e-8"
    assert run(*GRID, *options.split())[0] == 0
    reference = fw.wiener_filter(grid, fw.Gaussian(data, 0.25), fw.Spectrum(k, k**-2), tol=1e-9)
    assert relative_error(fw.load("r.h5").field, reference.field) < 1e-7


def test_grid_needs_no_options_and_its_uncertainty_is_honest(run, series):
    truth, _ = series
    code, printed = run(*GRID, "--samples", 100, "--seed", 0)
    assert code == 0, printed
    result = fw.load("r.h5")
    assert dense.rms(result.field - truth) < 0.7 * 0.3
    assert dense.rms((result.field - truth) / result.std) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_a_series_with_times_is_placed_at_those_times(run, jitter):
    rng = np.random.default_rng(4)
    times = np.delete(
        100 + 0.5 * (np.arange(400) + rng.uniform(-jitter, jitter, 400)), range(50, 56)
    )
    np.savetxt(
        "t.csv", np.transpose([times, np.sin(times / 3) + rng.normal(0, 0.1, 394)]), delimiter=","
    )
    code, printed = run("grid", "t.csv", "--out", "r.h5")
    assert code == 0, printed
    result = fw.load("r.h5")
    assert (result.space.shape == (400,)) == (jitter == 0)
    assert dense.rms(result.field - np.sin(result.space.centres()[0] / 3)) < 0.06


@pytest.mark.parametrize("shape", [(60, 45), (20, 18, 22)])
def test_images_and_cubes_are_denoised_and_do_not_wrap(run, shape):
    ramp = np.indices(shape)[0] / shape[0] * 10
    np.save("data.npy", ramp + np.random.default_rng(5).standard_normal(shape))
    code, printed = run(*GRID, "--samples", 2)
    assert code == 0, printed
    error = fw.load("r.h5").field - ramp
    assert dense.rms(error) < 0.3
    assert abs(error[0].mean()) < 0.4


def test_a_solve_that_stops_short_still_writes_and_exits_with_3(run, series):
    code, printed = run(*GRID, "--max-iterations", 1)
    assert code == 3
    assert "--max-iterations" in printed
    assert not fw.load("r.h5").report.converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("grid absent.npy --out r.h5", "does not exist"),
        ("grid data.npy --out absent/r.h5", "Cannot write"),
        ("grid data.npy --out r.h5 --noise -1", "positive"),
        ("grid data.npy --out r.h5 --box a", "--box"),
        ("grid map.fits --out r.h5", "fieldwright sky"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, series, arguments, message):
    healpy.write_map("map.fits", np.ones(48), dtype=np.float64)
    before = set(Path().iterdir())
    code, printed = run(*arguments.split())
    assert code == 2
    assert message in printed
    assert set(Path().iterdir()) == before


def test_python_on_arrays_gives_what_the_command_gives(run, series):
    _, data = series
    k = np.geomspace(1e-2, 4, 50)
    np.savetxt("p.txt", np.column_stack([k, smooth_power(k)]))
    assert run(*GRID, "--power", "p.txt", "--noise", 0.3, "--seed", 1)[0] == 0
    written, options = fw.load("r.h5"), {"power": fw.Spectrum(k, smooth_power(k)), "seed": 1}
    for result in (
        fw.applications.grid(data, noise=0.3, box=600, **options),
        fw.applications.grid((np.arange(600), data, np.full(600, 0.3)), **options),
    ):
        assert relative_error(result.field, written.field) < 1e-6
        assert relative_error(result.std, written.std) < 1e-2
        assert result.report.settings["mean"] == pytest.approx(np.nanmean(data))


def test_a_sharp_line_is_blamed_on_the_smoothness_and_the_step_has_its_unit():
    weeks, rng = np.arange(1500), np.random.default_rng(1)
    dates = np.datetime64("1960-01-02") + 7 * weeks
    values = 3 * np.sin(weeks / 8.3) + 0.05 * rng.normal(size=1500).cumsum()
    data = dates, rng.normal(values, 0.3)
    result = fw.applications.grid(data, noise=0.3, smoothness=1, samples=0, seed=1)
    assert "The times are 7 d apart." in result.report.settings["assumed"]
    assert "The inferred spectrum may be too smooth. Raise `smoothness`" in result.fit.cause
