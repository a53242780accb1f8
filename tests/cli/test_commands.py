"""The command line, from files to files."""

import subprocess
import sys
from pathlib import Path

import dense
import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy.table import Table
from cases import heights, uniform_catalogue
from dense import relative_error

CL = np.pad(1000 / np.arange(2, 17) ** 2, (2, 13))
SKY = ("sky", "map.fits", "--power", "cl.txt", "--noise", 2, "--lmax", 16, "--tol", 1e-8)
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


@pytest.fixture
def sky(run):
    sphere = fw.Sphere(8, 16)
    data = fw.draw_field(sphere, CL, seed=2) + np.random.default_rng(2).normal(0, 2, sphere.size)
    mask = np.abs(healpy.pix2vec(8, np.arange(sphere.size))[0]) > 0.2
    np.savetxt("cl.txt", np.column_stack([np.arange(30), CL]), header="l C_l")
    healpy.write_map("mask.fits", mask, dtype=np.float32)
    healpy.write_map("map.fits", data, dtype=np.float64)
    return sphere, data, mask


def test_the_installed_command_reports_its_build():
    command = Path(sys.executable).with_name("fieldwright")
    printed = subprocess.run([command, "info"], capture_output=True, text=True, check=True).stdout
    assert all(word in printed for word in (fw.__version__, "instruction set", "threads"))


def test_the_demo_writes_a_result_and_a_picture(run):
    code, printed = run("demo", "--cells", 24)
    assert code == 0, printed
    assert fw.load("demo.h5").std.shape == (24, 24, 24)
    assert Path("demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["galaxies.csv", "galaxies.fits"])
def test_galaxies_gives_what_the_library_gives(run, name):
    ra, dec, z = uniform_catalogue(3000, min_dec=10)
    z[0] = -0.001
    Table({"RA": ra, "DEC": dec, "Z": z}).write(name)
    code, printed = run("galaxies", name, "--out", "r.h5", "--cells", 20, "--samples", 2)
    assert code == 0, printed
    assert "1 dropped: redshift not positive" in printed
    assert "footprint is estimated" in printed
    survey = fw.surveys.bin_galaxies(ra, dec, z, cells=20)
    reference = fw.wiener_filter(survey.space, survey.observed, fw.surveys.eisenstein_hu())
    result = fw.load("r.h5")
    assert result.space == survey.space
    assert relative_error(result.field, reference.field) < 1e-3
    assert result.report.settings["dropped"] == survey.dropped


def test_galaxies_takes_tables_for_power_and_selection(run):
    catalogue = uniform_catalogue(3000)
    np.savetxt("g.txt", np.transpose(catalogue))
    np.savetxt("p.txt", [[1e-3, 100], [10, 100]])
    np.savetxt("s.txt", [[0, 1], [0.06, 1]], header="z nbar")
    healpy.write_map("c.fits", np.ones(48), dtype=np.float64)
    code, printed = run(
        *["galaxies", "g.txt", "--out", "r.h5", "--columns", "lon=1,lat=2,z=3"],
        *["--cells", "12", "--samples", "0"],
        *["--power", "p.txt", "--selection", "s.txt", "--completeness", "c.fits"],
    )
    assert code == 0, printed
    survey = fw.surveys.bin_galaxies(
        *catalogue, completeness=np.ones(48), selection=np.ones_like, cells=12
    )
    reference = fw.wiener_filter(survey.space, survey.observed, lambda k: 100.0 * (k > 0))
    assert relative_error(fw.load("r.h5").field, reference.field) < 1e-3


@pytest.mark.parametrize("name", ["box.txt", "box.npy", "box.f4"])
def test_galaxies_in_a_periodic_box_give_what_the_library_gives(run, name):
    positions = np.random.default_rng(0).uniform(0, 200, (3000, 3)).astype("<f4")
    np.savetxt("box.txt", positions[:, ::-1], header="Z Y X")
    np.save("box.npy", positions)
    positions.tofile("box.f4")
    command = ("galaxies", name, "--periodic", "--box", 200, "--cells", 12, "--bias", 1.3)
    code, printed = run(*command, "--method", "lognormal", "--tol", 1e-8, "--out", "r.h5")
    assert code == 0, printed
    grid, power = fw.Grid((12, 12, 12), 200.0), fw.surveys.eisenstein_hu()
    observed = fw.Poisson(np.histogramdd(positions, 12, [(0, 200)] * 3)[0], 3000 / 12**3)
    exact = fw.poisson_filter(grid, observed, power, bias=1.3, tol=1e-8)
    assert relative_error(fw.load("r.h5").field, exact.field) < 1e-6
    if name == "box.f4":
        assert run(*command, "--tol", 1e-8, "--out", "w.h5")[0] == 0
        exact = fw.wiener_filter(grid, observed, lambda k: 1.3**2 * power(k), tol=1e-8)
        assert relative_error(fw.load("w.h5").field, exact.field / 1.3) < 1e-6


def test_galaxies_samples_the_lognormal_posterior(run):
    Table(uniform_catalogue(2000), names=["ra", "dec", "z"]).write("galaxies.csv")
    command = ("galaxies", "galaxies.csv", "--method", "lognormal", "--cells", 16, "--seed", 1)
    code, printed = run(*command, "--steps", 300, "--keep-samples", "--out", "r.fits")
    assert code == 0, printed
    result = fw.load("r.fits")
    assert result.chain.traces["energy"].shape == (1, 300)
    assert result.samples.min() > -1
    assert abs(result.field.mean()) < 0.03
    assert run(*command, "--steps", 5, "--out", "short.h5")[0] == 3


def test_sky_gives_what_the_library_gives(run, sky):
    sphere, data, mask = sky
    code, printed = run(*SKY, "--mask", "mask.fits", "--beam", "5deg", "--out", "r.fits")
    assert code == 0, printed
    templates = [np.ones(sphere.size), *healpy.pix2vec(8, np.arange(sphere.size))]
    beam = fw.responses.Beam(sphere, np.radians(5))
    observed = fw.Gaussian(np.where(mask, data, np.nan), 4.0, beam, templates=templates)
    reference = fw.wiener_filter(sphere, observed, CL, tol=1e-9)
    assert relative_error(healpy.read_map("r.fits"), reference.field) < 1e-6


def test_sky_is_blind_to_order_unseen_monopole_and_dipole(run, sky):
    sphere, data, mask = sky
    assert run(*SKY, "--mask", "mask.fits", "--out", "clean.h5")[0] == 0
    spoilt = data + 2.7e6 + 3000 * healpy.pix2vec(8, np.arange(sphere.size))[1]
    nested = healpy.reorder(np.where(mask, spoilt, healpy.UNSEEN), r2n=True)
    healpy.write_map("map.fits", nested, nest=True, dtype=np.float64, overwrite=True)
    code, printed = run(*SKY, "--out", "r.h5")
    assert code == 0
    assert "warning" not in printed
    result = fw.load("r.h5")
    assert relative_error(result.field, fw.load("clean.h5").field) < 1e-6
    assert result.report.settings["dipole"] == pytest.approx([0, 3000, 0], abs=20)


@pytest.mark.parametrize("premasked", [False, True])
def test_qr_recovers_a_clean_map_under_a_tapered_mask(run, premasked):
    truth, mask = fw.draw_field(fw.Sphere(16, 16), CL, seed=1), fw.masks.band_mask()(heights(16))
    healpy.write_map("mask.fits", mask, dtype=np.float64)
    healpy.write_map("map.fits", truth * (mask if premasked else 1), dtype=np.float64)
    command = ("sky", "map.fits", "--mask", "mask.fits", "--method", "qr", "--tol", 1e-10)
    code, printed = run(*command, "--lmax", 16, "--out", "r.h5", "--inpainted", "filled.fits")
    assert code == 0, printed
    assert relative_error(fw.load("r.h5").field, truth) < 1e-9
    assert relative_error(healpy.read_map("filled.fits"), truth) < 1e-9
    code, printed = run(*command, "--lmax", 14, "--out", "cut.h5")
    assert code == 3
    assert "--power, --noise" in printed


@pytest.mark.parametrize("fill", ["mean", "draw"])
def test_both_methods_inpaint_alike_and_keep_the_observed_pixels(run, sky, fill):
    sphere, data, mask = sky
    data = data + 500 + [30, -20, 10] @ np.array(healpy.pix2vec(8, np.arange(sphere.size)))
    healpy.write_map("map.fits", data, dtype=np.float64, overwrite=True)
    filled = {}
    for method in ("wiener", "qr"):
        code, printed = run(
            *(*SKY, "--mask", "mask.fits", "--beam", "5deg", "--method", method, "--seed", 1),
            *("--out", f"{method}.h5", "--inpainted", f"{method}.fits", "--fill", fill),
        )
        assert code == 0, printed
        filled[method] = healpy.read_map(f"{method}.fits")
        np.testing.assert_array_equal(filled[method][mask], data[mask])
    result = fw.load("qr.h5")
    assert relative_error(healpy.alm2map(result.alm, 8), result.field) < 1e-12
    for values in filled.values():
        pulls = ((values - result.field) / result.std)[~mask]
        assert np.sqrt(np.mean(pulls**2)) == pytest.approx(float(fill == "draw"), rel=0.4, abs=1e-3)


def test_sky_notices_a_map_in_another_unit(run, sky):
    healpy.write_map("map.fits", sky[1] * 1e-6, dtype=np.float64, overwrite=True)
    assert "Check their units" in run(*SKY, "--out", "a.h5")[1]
    code, printed = run(*SKY, "--noise", 2e-6, "--unit", "K", "--out", "b.h5")
    assert code == 0
    assert "warning" not in printed
    assert relative_error(fw.load("b.h5").field, fw.load("a.h5").field) < 1e-6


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
    assert "max_iterations" in printed
    assert not fw.load("r.h5").report.converged


def test_nothing_is_overwritten_unasked(run, series):
    Path("r.h5").write_text("precious")
    Path("s.png").write_text("precious")
    assert run(*GRID) == (2, "error: r.h5 exists. Pass --overwrite, or choose another name.\n")
    assert run("grid", "data.npy", "--out", "data.npy", "--overwrite")[0] == 2
    assert run("grid", "data.npy", "--out", "s.h5")[0] == 0
    assert Path("r.h5").read_text() == Path("s.png").read_text() == "precious"
    assert Path("s.h5.png").exists()
    assert run(*GRID, "--overwrite")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("grid absent.npy --out r.h5", "does not exist"),
        ("grid data.npy --out absent/r.h5", "Cannot write"),
        ("grid data.npy --out r.h5 --noise -1", "positive"),
        ("grid data.npy --out r.h5 --box a", "--box"),
        ("grid map.fits --out r.h5", "fieldwright sky"),
        ("galaxies map.fits --out r.h5", "--columns"),
        ("galaxies data.npy --periodic --out r.h5", "--box"),
        ("galaxies data.npy --periodic --box 9 --out r.h5", "x=…"),
        ("galaxies data.npy --steps 9 --out r.h5", "--method lognormal"),
        ("sky data.npy --power cl.txt --noise 1 --out r.h5", "HEALPix"),
        ("sky map.fits --power cl.txt --noise 1 --lmax 31 --out r.h5", "lower lmax"),
        ("sky map.fits --power cl.txt --noise 1 --beam wide --out r.h5", "--beam"),
        ("sky map.fits --power cl.txt --noise 1 --mask map.fits --out r.h5", "must be 1"),
        ("sky map.fits --noise 1 --method wiener --out r.h5", "--power"),
        ("sky map.fits --out r.h5", "--noise"),
        ("sky map.fits --power cl.txt --out r.h5", "--noise"),
        ("sky map.fits --method qr --out r.h5", "--lmax"),
        ("sky map.fits --method qr --lmax 4 --out r.h5 --inpainted map.fits", "one of the inputs"),
        ("sky map.fits --method qr --lmax 4 --out r.h5 --inpainted r.h5", "name of the result"),
        ("sky map.fits --method qr --lmax 4 --out r.h5 --inpainted f.fits --fill draw", "--noise"),
        ("demo --cells 9000", "GB"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, series, sky, arguments, message):
    before = set(Path().iterdir())
    code, printed = run(*arguments.split())
    assert code == 2
    assert message in printed
    assert set(Path().iterdir()) == before


def test_sky_converts_a_noise_map_and_a_spectrum_to_the_unit_of_the_map(run, sky):
    _, data, mask = sky
    assert run(*SKY, "--mask", "mask.fits", "--samples", 0, "--out", "clean.h5")[0] == 0
    options = {"dtype": np.float64, "overwrite": True}
    healpy.write_map("map.fits", data * 1e-6, column_units="K_CMB", **options)
    healpy.write_map("noise.fits", 2e-3 * mask, column_units="mK", **options)
    healpy.write_map("mask.fits", [~mask, mask], column_names=["CUT", "KEPT"], **options)
    code, printed = run(
        *(*SKY, "--mask", "mask.fits", "--mask-column", "kept", "--noise", "noise.fits"),
        *("--power-unit", "uK", "--samples", 0, "--out", "r.h5"),
    )
    assert (code, "warning" in printed) == (0, False), printed
    assert relative_error(1e6 * fw.load("r.h5").field, fw.load("clean.h5").field) < 1e-6
    healpy.write_map("noise.fits", 1.0 * mask, column_units="K_CMB^2", **options)
    assert "standard deviation" in run(*SKY, "--noise", "noise.fits", "--out", "v.h5")[1]


def test_sky_says_when_the_spectrum_ends_too_soon(run, sky):
    np.savetxt("cl.txt", np.column_stack([np.arange(12), CL[:12]]), header="l C_l")
    assert "table ends at ℓ = 11" in run(*SKY[:6], "--samples", 0, "--out", "r.h5")[1]
