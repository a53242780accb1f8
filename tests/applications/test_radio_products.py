"""The restoring beam and the images in Jy/beam, against closed forms."""

import warnings

import fieldwright as fw
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from fieldwright.applications.visibilities.beam import Beam, fit_beam
from fieldwright.plots import pictures
from hypothesis import given, settings
from hypothesis import strategies as st
from radio_mocks import ARCSEC

FWHM = np.sqrt(8 * np.log(2))


def turned(along, across, angle):
    """East and north, of offsets along and across an axis at this angle from north through east."""
    sine, cosine = np.sin(angle), np.cos(angle)
    return along * sine + across * cosine, along * cosine - across * sine


def gaussian_coverage(major, minor, angle, points=24):
    """Baselines and weights whose dirty beam is that Gaussian."""
    along, across = np.meshgrid(*[np.linspace(-5.5, 5.5, points)] * 2)
    u, v = turned(along / major, across / minor, angle)
    weights = np.exp(-(along**2 + across**2) / 2)
    return u.ravel() * FWHM / (2 * np.pi), v.ravel() * FWHM / (2 * np.pi), weights.ravel()


@settings(max_examples=25)
@given(size=st.floats(-10, -3), ratio=st.floats(1.05, 30), degrees=st.floats(-89.9, 89.9))
def test_gaussian_weights_give_their_fourier_transform(size, ratio, degrees):
    truth = ratio * 10**size, 10**size, np.radians(degrees)
    beam = fit_beam(*gaussian_coverage(*truth), widest=1.0)
    assert (beam.major, beam.minor) == pytest.approx(truth[:2], rel=1e-5, abs=0)
    assert beam.cards()["BPA"] == pytest.approx(degrees, abs=1e-2)


def test_a_filled_ellipse_of_baselines_gives_the_width_of_the_airy_pattern():
    along, across = np.meshgrid(*[np.linspace(-1, 1, 100)] * 2)
    inside = np.hypot(along, across) < 1
    u, v = turned(1e5 * along[inside], 3e5 * across[inside], 0.5)
    beam = fit_beam(u, v, np.ones(u.size), widest=1.0)
    half = 2.2151 / np.pi  # 2 J₁(x) / x is a half at x = 2.2151
    assert (beam.major, beam.minor, beam.angle) == pytest.approx(
        (half / 1e5, half / 3e5, 0.5), 0.02
    )


def test_baselines_on_one_line_give_a_beam_as_long_as_the_field():
    u = np.linspace(1e3, 1e5, 50)
    beam = fit_beam(u, 0 * u, np.ones(50), widest=1e-3)
    assert (beam.major, beam.angle) == pytest.approx((1e-3, 0))
    assert beam.minor == pytest.approx(FWHM / (2 * np.pi * np.sqrt(np.mean(u**2))))


def test_a_gaussian_source_keeps_its_flux_and_adds_its_widths_to_the_beams():
    space, beam = fw.Grid((96, 128), (48, 96)), Beam(8, 3, -1.0)
    north, west = np.ix_(0.5 * np.arange(-48, 48), 0.75 * np.arange(-64, 64))
    source = np.exp(-(north**2 + west**2) / 2 * (FWHM / 4) ** 2)
    restored = beam.convolve(space, 2.5 * source / source.sum())
    assert restored.max() == pytest.approx(2.5 * 8 * 3 / np.hypot(8, 4) / np.hypot(3, 4))
    assert restored.sum() * 0.5 * 0.75 / (np.pi * 8 * 3 / np.log(16)) == pytest.approx(2.5)


@pytest.fixture(scope="module")
def core_and_knot(tmp_path_factory):
    """2 Jy and 20 mJy, with a beam of 5″ × 3″ at 30°."""
    u, v, weights = gaussian_coverage(5 * ARCSEC, 3 * ARCSEC, np.radians(30), points=48)
    u, v, sigma = (each[weights > 1e-3] for each in (u, v, 0.01 / np.sqrt(weights)))
    vis = 2 + 0.02 * np.exp(2j * np.pi * ARCSEC * (8 * u - 6 * v))
    vis += sigma * np.random.default_rng(0).normal(size=2 * u.size).view(complex)
    path = tmp_path_factory.mktemp("products") / "v.txt"
    rows = np.transpose([np.linspace(6, 8, u.size), u, v, vis.real, vis.imag, sigma])
    cards = "DATE-OBS = 2020-02-29\nFREQ = 5 GHz\nRA = 10\nDEC = 60"
    np.savetxt(path, rows, header=f"{cards}\ntime(h) u v re im sigma")
    options = {"fov": "24arcsec", "pixel": "0.5arcsec", "samples": 4, "seed": 1}
    return fw.applications.radio(path, **options), (u, v, vis, sigma**-2)


def test_the_fits_file_has_the_images_in_jansky_per_beam(core_and_knot, tmp_path):
    result, (u, v, vis, weights) = core_and_knot
    result.save(tmp_path / "a.fits")
    with fits.open(tmp_path / "a.fits") as hdus, warnings.catch_warnings():
        warnings.simplefilter("error")
        assert [hdu.name for hdu in hdus[:2]] == ["FIELD", "STD"]
        assert (hdus[0].header["BUNIT"], "BMAJ" in hdus[0].header) == ("Jy/pixel", False)
        for name in ("RESTORED", "RESIDUAL", "DIRTY"):
            header = hdus[name].header
            beam = [3600 * header["BMAJ"], 3600 * header["BMIN"], header["BPA"]]
            assert beam == pytest.approx([5, 3, 30], rel=3e-3)
            assert (header["BUNIT"], header["FREQ"], header["RESTFRQ"]) == ("Jy/beam", 5e9, 5e9)
            assert (header["DATE-OBS"], header["DATE-AVG"]) == ("2020-02-29", "2020-02-29T07:00:00")
        places = WCS(header).array_index_to_world(*np.indices(result.field.shape))
        restored, residual, dirty = (hdus[name].data for name in ("RESTORED", "RESIDUAL", "DIRTY"))
    east, north = (each.rad for each in places[24, 24].spherical_offsets_to(places))
    expected = 0
    for flux, x, y in ((2, 0, 0), (0.02, 8, -6)):
        across, along = turned(north / ARCSEC - y, east / ARCSEC - x, np.radians(-30))
        expected += flux * 0.5 ** ((along / 2.5) ** 2 + (across / 1.5) ** 2)
    assert np.abs(restored - expected).max() < 0.005
    fringes = np.exp(2j * np.pi * (np.outer(u, east) + np.outer(v, north)))
    for image, values in ((dirty, vis), (residual, vis - fringes @ result.field.ravel())):
        direct = ((weights * values) @ fringes.conj()).real / weights.sum()
        assert image.ravel() == pytest.approx(direct, abs=1e-7)


@pytest.mark.parametrize("name", ["a.fits", "a.h5", "a.nii"])
def test_the_images_come_back_from_a_file(core_and_knot, tmp_path, name):
    result = core_and_knot[0]
    result.save(tmp_path / name)
    loaded = fw.load(tmp_path / name)
    assert loaded.metadata == result.metadata
    assert list(loaded.images) == ["restored", "residual", "dirty"]
    for key, image in result.images.items():
        assert np.array_equal(loaded.images[key], image)


def test_the_picture_has_phases_and_a_contour_around_the_faint_knot(core_and_knot, monkeypatch):
    result, (u, _, vis, _) = core_and_knot
    figures = []
    monkeypatch.setattr(pictures, "save_page", lambda figure, *_, **__: figures.append(figure))
    fw.plots.save_picture(result, "unused.png")
    panels = {axes.get_title().split(" ")[0]: axes for axes in figures[0].axes}
    data, model = (line.get_ydata() for line in panels["Phases,"].lines)
    assert data == pytest.approx(np.sign(u) * np.angle(vis, deg=True))
    assert np.abs(model).max() == pytest.approx(np.degrees(0.01), rel=0.3)
    lowest = panels["Restored"].collections[0].get_paths()[0]
    assert lowest.contains_points([(8, -6), (-8, -6), (8, 6)]).tolist() == [True, False, False]
    (beam,) = panels["Restored"].patches
    tip = beam.get_patch_transform().transform((1, 0)) - beam.center
    assert tip == pytest.approx(turned(2.5, 0, np.radians(30)), rel=0.01)
