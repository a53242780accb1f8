"""Coordinates and units are checked against the input, astropy and healpy."""

import dataclasses
import sys
from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS
from fieldwright.results.metadata import Axis, Metadata

pytestmark = pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")

DATA = Path(__file__).parents[1] / "data"


def filtered(space, **metadata):
    data = np.random.default_rng(0).normal(size=space.shape)
    result = fw.wiener_filter(space, fw.Gaussian(data, 1.0), 1.0, samples=3, seed=0)
    return dataclasses.replace(result, metadata=Metadata(**metadata))


def test_a_grid_has_the_centres_of_its_cells_and_its_samples():
    result = filtered(fw.Grid((4, 6), (8.0, 3.0), (10.0, -1.5)))
    labelled = result.to_xarray()
    assert labelled["samples"].dims == ("sample", "x0", "x1")
    assert labelled.x0.values == pytest.approx([11, 13, 15, 17])
    assert labelled["std"].sel(x0=13, x1=-1.25) == result.std[1, 0]
    assert np.shares_memory(labelled.field.values, result.field)
    assert (labelled.converged, labelled.fit_ok) == (1, result.fit.ok)


def test_a_sphere_has_healpys_angles_and_the_unit_of_its_data():
    sphere = fw.Sphere(4, 8)
    data = np.random.default_rng(0).normal(size=sphere.shape) * units.uK
    labelled = fw.critical_filter(sphere, fw.Gaussian(data, 0.1), samples=2).to_xarray()
    angles = healpy.pix2ang(4, np.arange(192), lonlat=True)
    assert np.array([labelled.lon, labelled.lat]) == pytest.approx(np.array(angles))
    assert (labelled.field.units, labelled.power.units) == ("uK", "uK^2")
    assert labelled.power.dims == ("ell",)


def test_components_and_spectra_have_their_names():
    result = fw.load(DATA / "format2/polarised.h5")
    labelled = result.to_xarray()
    assert np.array_equal(labelled.field.sel(stokes="U"), result.field[-1])
    assert np.array_equal(labelled.power.sel(spectrum="BB"), result.spectrum["BB"])


def test_a_series_has_its_dates_and_the_units_of_its_spectrum(tmp_path):
    days = np.datetime64("2020-12-20") + np.arange(40)
    rows = (f"{day},{np.sin(n / 3)}\n" for n, day in enumerate(days))
    (tmp_path / "series.csv").write_text("date,level [mm]\n" + "".join(rows))
    result = fw.applications.grid(tmp_path / "series.csv", noise=0.1, seed=0)
    labelled = result.to_xarray()
    assert np.array_equal(labelled.date, days)
    assert result.space.box == (40,)
    assert (labelled.k.units, labelled.power.units) == ("d^-1", "mm^2 d")


@pytest.mark.parametrize("kinds", [("RA---TAN", "DEC--TAN"), ("DEC--TAN", "RA---TAN")])
def test_an_image_has_the_positions_of_its_header(kinds):
    cards = {"CTYPE1": kinds[0], "CTYPE2": kinds[1], "CRVAL1": 50.0, "CRVAL2": 20.0}
    cards |= {"CDELT1": -0.1, "CDELT2": 0.2, "CRPIX1": 2.0, "CRPIX2": 1.0}
    cell = filtered(fw.Grid((4, 6)), cards=cards).to_xarray().isel(x0=3, x1=5)
    place = WCS(fits.Header(cards)).pixel_to_world(5, 3)
    assert (cell.lon, cell.lat) == pytest.approx((place.ra.deg, place.dec.deg))


def test_a_headers_axes_do_not_lend_their_unit_to_k():
    cards = {"CTYPE1": "FREQ", "CUNIT1": "Hz", "CRVAL1": 100.0, "CDELT1": -5.0, "CRPIX1": 1.0}
    result = filtered(fw.Grid(4, 4.0), cards=cards)
    labelled = dataclasses.replace(result, spectrum=fw.Spectrum([1, 2], [1, 1])).to_xarray()
    assert labelled.FREQ.values == pytest.approx([100, 95, 90, 85])
    assert (labelled.FREQ.units, labelled.k.attrs) == ("Hz", {})


def test_rotated_axes_count_cells():
    cards = {"CRVAL1": 7.0, "CRVAL2": 7.0, "CD1_2": 2.0, "CD2_1": -2.0, "CUNIT1": "m"}
    labelled = filtered(fw.Grid((2, 3)), cards=cards).to_xarray()
    assert (labelled.x1.values.tolist(), labelled.x1.attrs) == ([0, 1, 2], {})


def test_an_axis_does_not_take_the_name_of_another_or_of_a_variable():
    axes = Axis("power", "W"), Axis("t"), Axis("t")
    labelled = filtered(fw.Grid((2, 3, 4)), axes=axes).to_xarray()
    assert labelled.field.dims == ("x0", "t", "x2")
    assert labelled.x0.attrs == {"long_name": "power", "units": "W"}


def test_velocities_have_a_component_along_each_axis():
    result = filtered(fw.Grid((2, 3, 4)), axes=tuple(Axis(name) for name in "xyz"))
    flow = dataclasses.replace(result, field=result.samples, std=None, samples=None)
    assert np.array_equal(flow.to_xarray().field.sel(component="y"), result.samples[1])


@pytest.mark.parametrize(
    "path", sorted([*DATA.glob("*.h5"), *DATA.glob("format2/*.h5")]), ids=lambda p: p.name
)
def test_every_stored_result_converts(path):
    result = fw.load(path)
    assert np.array_equal(result.to_xarray().field, result.field)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="extra 'xarray'"):
        filtered(fw.Grid(4)).to_xarray()
