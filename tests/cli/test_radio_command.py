"""``fieldwright radio``, and its function in Python."""

import fieldwright as fw
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from dense import relative_error


def test_python_on_arrays_gives_what_the_command_gives(run):
    rng = np.random.default_rng(0)
    u, v = rng.uniform(-3e7, 3e7, (2, 60))
    real, imaginary = rng.normal([np.exp(-(u**2 + v**2) / 1e15), 0 * u], 0.1)
    rows = np.transpose([u, v, real, imaginary, np.full(60, 0.1)])
    np.savetxt("v.txt", rows, header="u v re im sigma")
    line = "radio v.txt --fov 16mas --pixel 2mas --samples 4 --seed 1 --out r.fits"
    assert run(*line.split())[0] == 0
    given = u, v, real + 1j * imaginary, 0.1
    result = fw.applications.radio(given, fov=16 * units.mas, pixel="2mas", samples=4, seed=1)
    assert relative_error(result.field, fw.load("r.fits").field) < 1e-6
    result.save("own.fits")
    assert fits.getval("own.fits", "CTYPE1") == "RA---SIN"


MAS = np.pi / 180 / 3.6e6


def point_source(path, per_hand=0.5, axes=("RA", "DEC"), **cards):
    """1 Jy, 4 mas east and 2 mas north of the phase centre, in XX and YY."""
    rng = np.random.default_rng(3)
    uv = np.linspace(8e5, 9e7, 120) * np.exp(2j * np.pi * rng.random(120))
    vis = np.exp(2j * np.pi * MAS * (4 * uv.real + 2 * uv.imag))
    values = np.full((120, 1, 1, 1, 2, 3), (0.1 * per_hand) ** -2)
    parts = np.transpose([vis.real, vis.imag]).reshape(120, 1, 1, 1, 1, 2)
    values[..., :2] = per_hand * rng.normal(parts, 0.1, values[..., :2].shape)
    groups = fits.GroupData(values, -64, [uv.real / 1e10, uv.imag / 1e10], ["UU", "VV"])
    hdu = fits.GroupsHDU(groups)
    named = ("COMPLEX", 1), ("STOKES", -5), ("FREQ", 1e10), *zip(axes, (187.7, 12.4), strict=True)
    for n, (kind, value) in enumerate(named, 2):
        hdu.header.update({f"CTYPE{n}": kind, f"CRVAL{n}": value, f"CDELT{n}": -1.0})
    hdu.header.update(cards)
    hdu.writeto(path)


def test_a_source_of_one_jansky_in_summed_hands_has_that_flux(run):
    point_source("p.uvfits", BUNIT="Jy", POLCONV="sum", RADESYS="icrs", EPOCH=2000.0)
    line = "radio p.uvfits --fov 16mas --pixel 0.5mas --seed 1 --out r.h5"
    code, printed = run(*line.split())
    assert code == 0, printed
    result = fw.load("r.h5")
    flux, std = (result.report.settings[name] for name in ("total_flux", "total_flux_std"))
    assert abs(flux - 1) < 2 * std < 0.1
    assert result.report.settings["image_flux"] == pytest.approx(result.field.sum())
    assert result.field.sum() == pytest.approx(1, abs=0.03)
    assert "The image is the median of the draws" in printed
    assert result.fit.ok
    assert result.field[19:22, 7:10].sum() == pytest.approx(1, abs=0.03)
    assert (result.metadata.unit, result.metadata.cards["RADESYS"]) == ("Jy/pixel", "ICRS")


@pytest.mark.parametrize(
    ("cards", "frame", "unit"),
    [
        ({"RADESYS": "icrs", "EPOCH": 2000.0, "BUNIT": "mJy", "per_hand": 1e3}, "icrs", "Jy"),
        ({"EPOCH": 2000.0, "POLCONV": "sum", "DATE-OBS": "2017-04-11"}, "fk5", "Jy"),
        ({"EQUINOX": "B1950", "BUNIT": "K", "per_hand": 1}, "fk4", "K"),
        ({"axes": ("GLON", "GLAT"), "EPOCH": 2000.0, "per_hand": 1}, "galactic", "Jy"),
    ],
)
def test_the_image_overlays_the_sky_in_the_files_frame_and_unit(run, cards, frame, unit):
    point_source("p.uvfits", **cards)
    line = "radio p.uvfits --fov 12mas --pixel 1mas --samples 4 --seed 1 --out r.fits"
    assert run(*line.split())[0] == 0
    image, header = fits.getdata("r.fits", header=True)
    truth = SkyCoord(187.7, 12.4, unit="deg", frame=frame)
    truth = truth.spherical_offsets_by(4 * units.mas, 2 * units.mas)
    peak = WCS(header).array_index_to_world(*np.unravel_index(image.argmax(), image.shape))
    assert peak.separation(truth) < 0.01 * units.mas
    assert (header["BUNIT"], image.max()) == (f"{unit}/pixel", pytest.approx(1, abs=0.05))


def test_quantities_are_converted_or_refused():
    u, v = np.random.default_rng(0).uniform(-3e7, 3e7, (2, 60))
    vis, options = np.exp(-(u**2 + v**2) / 1e15) + 0j, {"samples": 4, "seed": 1, "pixel": "2mas"}

    def image(*given, fov="16mas", **more):
        return fw.applications.radio(given, fov=fov, learn_noise="scale", **options, **more)

    vis += np.random.default_rng(1).normal(0, 0.1, 120).view(complex)
    plain = image(u, v, vis, 0.1, max_baseline=3.5e7)
    converted = image(
        u * units.km / (1000 * units.m),
        v / units.rad,
        1e3 * vis * units.mJy,
        1e5 * units.uJy,
        fov=(16 * units.mas).to("hourangle"),
        max_baseline=35 * units.km / units.mm,
    )
    assert relative_error(converted.field, plain.field) < 1e-3
    assert image(u, v, vis * units.K, 100 * units.mK).metadata.unit == "K/pixel"
    for given, more, message in (
        ((u * units.m, v, vis, 0.1), {}, "u is in m"),
        ((u, v, vis, 0.1 * units.Jy**2), {}, "sigma is in Jy2"),
        ((u, v, vis, 0.1), {"fov": 1 * units.m}, "`fov` is in m"),
        ((u, v, vis, 0.1), {"min_baseline": 1 * units.m}, "wavelengths"),
    ):
        with pytest.raises(ValueError, match=message):
            image(*given, **more)


def bright_source(share):
    """1 Jy on the six baselines of four stations, with errors of that share beside the noise."""
    rng = np.random.default_rng(0)
    u, v = rng.uniform(-3e7, 3e7, (2, 300))
    vis = np.exp(-(u**2 + v**2) / 1e15) * (1 + rng.normal(0, share, (300, 2)) @ [1, 1j])
    stations = np.array([list(pair) for pair in ["AB", "AC", "AD", "BC", "BD", "CD"] * 50])
    return u, v, vis + rng.normal(0, 0.01, (300, 2)) @ [1, 1j], 0.01, stations


SMALL = {"fov": "32mas", "pixel": "2mas", "samples": 4, "seed": 1}


def test_systematic_noise_is_added_in_quadrature_and_mends_the_fit():
    u, v, vis, sigma, _ = bright_source(0.04)
    assert "systematic_noise" in fw.applications.radio((u, v, vis, sigma), **SMALL).fit.cause
    result = fw.applications.radio((u, v, vis, sigma), systematic_noise="4%", **SMALL)
    assert result.fit.ok
    model = fw.responses.Interferometer(result.space, u, v).visibilities(result.field)
    by_hand = (vis - model).real / np.hypot(sigma, 0.04 * abs(vis))
    np.testing.assert_allclose(result.fit.residuals[:, 0], by_hand, atol=1e-5)
    for bad in (2, -0.1, "much"):
        with pytest.raises(ValueError, match=r"systematic_noise.* at most 100%"):
            fw.applications.radio((u, v, vis, sigma), systematic_noise=bad)


@pytest.mark.parametrize(("rows", "named"), [([3, 9, 15], True), ([3, 10, 17], False)])
def test_outliers_on_one_baseline_name_it(rows, named):
    given = bright_source(0)
    given[2][rows] += 0.3j
    cause = fw.applications.radio(given, **SMALL).fit.cause
    assert "outliers" in cause
    assert (
        ("They all lie on the baseline B–C. Flag them" in cause) == named == ("baseline" in cause)
    )
