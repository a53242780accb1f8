"""``fieldwright sky``, and its function in Python."""

from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
import pytest
from cases import heights
from dense import relative_error

CL = np.pad(1000 / np.arange(2, 17) ** 2, (2, 13))
SKY = ("sky", "map.fits", "--power", "cl.txt", "--noise", 2, "--lmax", 16, "--tol", 1e-8)


@pytest.fixture
def sky(run):
    sphere = fw.Sphere(8, 16)
    data = fw.draw_field(sphere, CL, seed=2) + np.random.default_rng(2).normal(0, 2, sphere.size)
    mask = np.abs(healpy.pix2vec(8, np.arange(sphere.size))[0]) > 0.2
    np.savetxt("cl.txt", np.column_stack([np.arange(30), CL]), header="l C_l")
    healpy.write_map("mask.fits", mask, dtype=np.float32)
    healpy.write_map("map.fits", data, dtype=np.float64)
    return sphere, data, mask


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
    assert "Give --power and --noise" in printed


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
    assert "The data do NOT fit" in run(*SKY, "--out", "a.h5")[1]
    assert "unit" in fw.load("a.h5").fit.cause
    code, printed = run(*SKY, "--noise", 2e-6, "--unit", "K", "--out", "b.h5")
    assert code == 0
    assert "warning" not in printed
    assert relative_error(fw.load("b.h5").field, fw.load("a.h5").field) < 1e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sky data.npy --power cl.txt --noise 1 --out r.h5", "HEALPix"),
        ("sky map.fits --power cl.txt --noise 1 --lmax 31 --out r.h5", "lower --lmax"),
        ("sky map.fits --power cl.txt --noise 1 --beam wide --out r.h5", "--beam"),
        ("sky map.fits --power cl.txt --noise 1 --mask map.fits --out r.h5", "must be 1"),
        ("sky map.fits --noise 1 --method wiener --out r.h5", "--power"),
        ("sky map.fits --out r.h5", "--noise"),
        ("sky map.fits --power cl.txt --out r.h5", "--noise"),
        ("sky map.fits --method qr --out r.h5", "--lmax"),
        ("sky map.fits --method qr --lmax 4 --out r.h5 --inpainted map.fits", "one of the inputs"),
        ("sky map.fits --method qr --lmax 4 --out r.h5 --inpainted r.h5", "name of the result"),
        ("sky map.fits --method qr --lmax 4 --out r.h5 --inpainted f.fits --fill draw", "--noise"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, sky, arguments, message):
    np.save("data.npy", np.ones(600))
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
    healpy.write_map("noise.fits", 4e-12 * mask, column_units="K_CMB^2", **options)
    extra = ("--mask", "mask.fits", "--mask-column", 2, "--power-unit", "uK", "--samples", 0)
    assert run(*SKY, *extra, "--noise", "noise.fits", "--out", "v.h5")[0] == 0
    assert relative_error(fw.load("v.h5").field, fw.load("r.h5").field) < 1e-6


def test_sky_says_when_the_spectrum_ends_too_soon(run, sky):
    np.savetxt("cl.txt", np.column_stack([np.arange(12), CL[:12]]), header="l C_l")
    assert "table ends at ℓ = 11" in run(*SKY[:6], "--samples", 0, "--out", "r.h5")[1]


def test_python_on_arrays_gives_what_the_command_gives(run, sky):
    _, data, mask = sky
    extra = ("--mask", "mask.fits", "--beam", 300, "--seed", 1, "--fill", "draw")
    assert run(*SKY, *extra, "--out", "r.h5", "--inpainted", "filled.fits")[0] == 0
    options = {"lmax": 16, "tol": 1e-8, "beam": 300, "seed": 1, "fill": "draw"}
    for power in (CL, fw.Spectrum(np.arange(2, 30), CL[2:]), "cl.txt"):
        result = fw.applications.sky(data, mask=mask, power=power, noise=np.full(768, 2), **options)
        assert relative_error(result.field, fw.load("r.h5").field) < 1e-7
        assert relative_error(result.inpainted, healpy.read_map("filled.fits")) < 1e-6
    assert "The field is the sky before any beam." in result.report.settings["assumed"]
    fw.plots.save_picture(result, "own.png")
    assert Path("own.png").read_bytes().startswith(b"\x89PNG")
