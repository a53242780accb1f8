"""Every command judges its fit, and a failure names one of that command's own options."""

import re
import warnings
from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
import pytest
import typer.main
from fieldwright.cli import app
from fieldwright.methods.posterior import fit_check
from fieldwright.model.inputs import FitWarning
from small_commands import LINES, write_inputs

NSIDE = 16
CL = 2000 / (np.arange(3 * NSIDE) + 2.0) ** 2
GRID = fw.Grid((48, 40), (48.0, 40.0))
SKY = "sky map.fits --power cl.txt --samples 0"
NOISY = SKY.replace("map.fits", "noisy.fits")
IMAGE = "grid image.npy --power pk.txt --periodic --samples 0"
BOX = "galaxies points.npy --periodic --box 400 --cells 12 --power matter.txt --samples 0"
RADIO = "--fov 16mas --pixel 1mas --samples 8"


def power(k):
    return 2 / (0.05 + k**2)


def sky_map(noise=2.0):
    field = fw.draw_field(fw.Sphere(NSIDE, 3 * NSIDE - 1), CL, seed=1)
    return np.random.default_rng(1).normal(field, noise)


def image():
    return np.random.default_rng(2).normal(fw.draw_field(GRID, power, seed=2), 1)


def visibilities():
    rng = np.random.default_rng(3)
    u, v = rng.uniform(-3e7, 3e7, (2, 200))
    return u, v, np.exp(-(u**2 + v**2) / 1e15) + rng.normal(0, 0.05, (200, 2)) @ [1, 1j]


def sinogram():
    blob = np.exp(-np.square(np.indices((16, 16)) - 8).sum(axis=0) / 12)
    beam = fw.responses.ParallelBeam(fw.Grid((16, 16), 16.0), np.arange(0, 180, 6))
    return np.random.default_rng(4).normal(beam @ blob.ravel(), 0.2).reshape(16, 30)


@pytest.fixture
def inputs(run):
    healpy.write_map("map.fits", sky_map(), dtype=np.float64)
    healpy.write_map("noisy.fits", sky_map(25), dtype=np.float64)
    healpy.write_map("clean.fits", sky_map(0), dtype=np.float64)
    smooth = fw.responses.Beam(fw.Sphere(NSIDE, 3 * NSIDE - 1), np.radians(6)) @ sky_map(0)
    np.save("smooth.npy", np.random.default_rng(5).normal(smooth, 0.5))
    for name, factor in (("cl.txt", 1), ("mK.txt", 1e6)):
        np.savetxt(name, np.column_stack([np.arange(CL.size), factor * CL]), header="l C_l")
    np.save("image.npy", data := image())
    data[7, 9] += 60
    np.save("spike.npy", data)
    k = np.geomspace(1e-3, 10, 200)
    np.savetxt("pk.txt", np.column_stack([k, power(k)]))
    np.savetxt("matter.txt", np.column_stack([k, 1e-3 + 0 * k, 1e5 + 0 * k]), header="k P0 P1")
    np.save("points.npy", np.random.default_rng(6).uniform(0, 400, (20_000, 3)))
    u, v, vis = visibilities()
    for name, sigma in (("v.txt", 0.05), ("tight.txt", 0.015), ("loose.txt", 0.2)):
        rows = np.column_stack([u, v, vis.real, vis.imag, sigma + 0 * u])
        np.savetxt(name, rows, header="u v re im sigma")
    np.save("sinogram.npy", sinogram())


@pytest.mark.parametrize(
    "line",
    [
        f"{SKY} --noise 2",
        f"{SKY} --noise 2 --lmax 12 --samples 2",
        f"{SKY} --noise 2 --method qr",
        "sky clean.fits --method qr --lmax 47 --tol 1e-3",
        f"{IMAGE} --noise 1",
        f"{BOX} --power-column P0",
        f"radio v.txt {RADIO}",
        "tomography sinogram.npy --noise 0.2 --samples 4",
        "demo --cells 12",
    ],
)
def test_a_right_model_passes_strictly(run, inputs, line):
    code, printed = run(*line.split(), "--out", "r.h5", "--strict", "--seed", 1)
    assert code == 0, printed
    assert printed.count("The data fit the model") == 1
    assert fw.load("r.h5").fit.ok


@pytest.mark.parametrize(
    ("line", "misfit", "option"),
    [
        (f"{NOISY} --noise 8", "noise_too_small", "--noise"),
        (f"{NOISY} --noise 8 --method qr", "noise_too_small", "--noise"),
        (f"{SKY} --noise 2 --power mK.txt", "spectrum", "--power-unit"),
        ("sky smooth.npy --ordering ring --power cl.txt --noise 0.5 --samples 0", "beam", "--beam"),
        ("sky map.fits --method qr --lmax 8", "noise_too_small", "--lmax"),
        (f"{IMAGE} --noise 4", "noise_too_large", "--noise"),
        (f"{IMAGE} --noise 1 --mean 20", "mean", "--mean"),
        ("grid spike.npy --power pk.txt --noise 1 --samples 0", "outliers", "--missing"),
        (f"{BOX} --power-column P1", "spectrum", "--bias"),
        (f"radio tight.txt {RADIO}", "noise_too_small", "--learn-noise"),
        (f"radio loose.txt {RADIO}", "noise_too_large", "--learn-noise"),
        ("tomography sinogram.npy --noise 0.07 --samples 4", "noise_too_small", "--noise"),
    ],
)
def test_a_wrong_model_fails_once_and_names_its_option(run, inputs, line, misfit, option):
    code, printed = run(*line.split(), "--out", "r.h5", "--strict", "--seed", 1)
    assert code == 4, printed
    assert Path("r.png").exists()
    result = fw.load("r.h5")
    assert (result.fit.ok, result.fit._verdict.misfit) == (False, misfit), printed
    known = {
        name
        for each in typer.main.get_command(app).commands[line.split()[0]].params
        for name in each.opts + each.secondary_opts
    }
    assert {option} <= set(re.findall(r"--[a-z-]+", result.fit.cause)) <= known
    assert not re.search("StudentT|templates|response", result.fit.cause)
    warning = f"The data do not fit the model. {result.fit.cause}"
    assert printed.count("do not fit") == printed.count(warning) == 1
    assert printed.count("The data do NOT fit the model") == 1
    assert warning in result.report.settings["warnings"]


def test_only_strict_changes_the_exit_code_and_not_converged_comes_first(run, inputs):
    words = *IMAGE.split(), "--noise", 4, "--out", "r.h5", "--overwrite"
    assert run(*words)[0] == 0
    short = "--max-iterations", 1, "--tol", 1e-12
    words = *(word for word in words if word != "--periodic"), "--strict"
    assert run(*words, *short)[0] == 3


@pytest.mark.parametrize("name", ["gibbs", "hamiltonian"])
def test_samplers_store_their_fit(run, name):
    write_inputs()
    _, printed = run(*LINES[name].split())
    assert len(re.findall("^The data (?:do NOT )?fit", printed, re.MULTILINE)) == 1
    result = fw.load("r.h5")
    assert result.fit.residuals.shape == result.field.shape


def test_an_outlier_is_placed_in_the_data_and_not_in_their_padding():
    data = image()
    data[7, 9] += 60
    with pytest.warns(FitWarning, match=r"at index \(7, 9\).*`missing`") as caught:
        result = fw.applications.grid(data, power=power, noise=1, samples=0)
    assert [each.filename for each in caught] == [__file__]
    np.testing.assert_allclose(result.fit.residuals, data - result.field, atol=0.1)


@pytest.mark.parametrize("even", [True, False])
def test_residuals_follow_the_rows_of_a_table(even, tmp_path):
    rng = np.random.default_rng(7)
    times = rng.permutation(np.delete(np.arange(90.0), [4, 50])) + rng.uniform(0, not even, 88)
    values = rng.normal(np.sin(times / 8), 0.1)
    times[3] = values[3] = values[10] = np.nan
    np.savetxt(tmp_path / "t.txt", np.column_stack([times, values]), header="time value")
    result = fw.applications.grid(tmp_path / "t.txt", noise=0.1, samples=0)
    fitted = np.interp(times, result.space.centres()[0], result.field)
    np.testing.assert_allclose(result.fit.residuals, (values - fitted) / 0.1, atol=0.05)


def test_residuals_follow_the_visibilities_and_the_axes_of_a_stack():
    u, v, vis = visibilities()
    options = {"fov": "16mas", "pixel": "1mas", "min_baseline": 1e7, "samples": 4, "seed": 1}
    result = fw.applications.radio((u, v, vis, 0.05), **options)
    model = fw.responses.Interferometer(result.space, u, v).visibilities(result.field)
    expected = np.where(np.hypot(u, v) < 1e7, np.nan, (vis - model) / 0.05)
    np.testing.assert_allclose(result.fit.residuals @ [1, 1j], expected, atol=1e-6)

    stack = np.stack([sinogram()] * 2, axis=-1)
    stack[3, 5, 1] = np.nan
    result = fw.applications.tomography(stack, noise=0.2, slice_axis=2, samples=2, seed=1)
    assert np.array_equal(np.isnan(result.fit.residuals), np.isnan(stack))


@pytest.mark.parametrize("method", ["wiener", "qr"])
def test_of_all_the_solves_of_a_sky_one_is_checked(monkeypatch, method):
    def counted(*arguments):
        checks.append(arguments)
        return check(*arguments)

    checks, check = [], fit_check.check_with_solver
    monkeypatch.setattr(fit_check, "check_with_solver", counted)
    data = np.where(np.arange(12 * NSIDE**2) < 60, np.nan, sky_map(25))
    options = {"power": CL, "noise": 25, "fill": "draw", "samples": 2, "method": method}
    for lmax in (12, None):
        fit = fw.applications.sky(data, lmax=lmax, **options).fit
        assert np.array_equal(np.isnan(fit.residuals), np.isnan(data))
    assert len(checks) == 2


def test_warnings_that_are_filtered_out_are_still_kept():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = fw.applications.grid(image(), power=power, noise=4, max_iterations=1, tol=1e-12)
    short, unfit = result.report.settings["warnings"]
    assert "max_iterations" in short
    assert unfit.endswith(result.fit.cause)
