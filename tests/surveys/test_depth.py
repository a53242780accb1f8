"""Depth that varies over the sky is fitted by region, or named."""

import fieldwright as fw
import healpy
import numpy as np
import pytest
from fieldwright.readers.catalogues import read_catalogue
from fieldwright.surveys import bin_galaxies
from survey_mocks import SHAPES, clustered, distance_at, power, radii_of, unclustered

pytestmark = pytest.mark.filterwarnings("ignore:No lognormal field")


def patch_means(survey, values, near, far):
    radii = radii_of(survey.space)
    patches = healpy.vec2pix(1, *np.broadcast_arrays(*survey.space.centres()))
    shell = (radii > near) & (radii < far)
    return np.array([values[shell & (patches == patch)].mean() for patch in range(12)])


def thinned(catalogue, chance):
    ra, dec, z = catalogue
    kept = np.random.default_rng(0).random(z.size) < chance(ra, dec, distance_at(z))
    return ra[kept], dec[kept], z[kept]


DEPTHS = {
    "two": lambda ra, dec, r: np.where((dec > 10) | (ra < 70), np.exp(-((r / 170) ** 2)), 1),
    "three": lambda ra, dec, r: np.exp(-((r / 300) ** 2) * (ra // 120) * 1.5),
    "sloping": lambda ra, dec, r: np.exp(-((r / 250) ** 2) * (1 + np.sin(np.radians(dec)))),
}


@pytest.mark.parametrize(
    "name", ["two", *(pytest.param(name, marks=pytest.mark.slow) for name in ("three", "sloping"))]
)
def test_regions_of_different_depth_leave_no_false_structure(name):
    catalogue, *_ = clustered(SHAPES["flux limit"], 450, 100_000, seed=1)
    even = bin_galaxies(*catalogue, cells=24, distance_range=(0, 320))
    uneven = bin_galaxies(*thinned(catalogue, DEPTHS[name]), cells=24, distance_range=(0, 320))
    assert ["regions" in " ".join(each.assumptions) for each in (even, uneven)] == [False, True]
    right, found = (
        patch_means(each, each.counts, 160, 260) / patch_means(each, each.expected, 160, 260)
        for each in (even, uneven)
    )
    assert np.abs(found - right).max() < 0.15


def test_a_given_selection_is_kept_and_the_cause_named():
    shape = SHAPES["flux limit"]
    catalogue = thinned(unclustered(shape, 450, 30_000, 0), DEPTHS["two"])
    with pytest.warns(fw.FieldwrightWarning, match="depth varies over the sky"):
        survey = bin_galaxies(*catalogue, selection=lambda r: shape(r / 450), cells=4)
    assert "--completeness" in survey.misfit


def test_uneven_depth_that_no_regions_mend_is_named():
    catalogue = unclustered(np.ones_like, 500, 5000, 0, min_height=-0.3)
    with pytest.warns(fw.FieldwrightWarning, match="could not be fitted"):
        assert bin_galaxies(*catalogue, completeness=np.ones(12), cells=4).misfit


def test_the_published_2mpp_table_has_no_false_dipole(real_data):
    with pytest.warns(fw.FieldwrightWarning, match="another place on the sky"):
        rows = read_catalogue(real_data / "galaxies/2m++.txt.gz")
    assert "marks 3,813 rows" in rows.note
    survey = bin_galaxies(rows.ra, rows.dec, rows.redshift, cells=32)
    field = fw.wiener_filter(survey.space, survey.observed, power(), tol=1e-3).field
    assert np.abs(patch_means(survey, field, 120, 200)).max() < 0.3
    assert not survey.misfit


def test_surveys_of_even_depth_are_left_whole(real_data):
    folder = real_data / "galaxies"
    bright = read_catalogue(
        folder / "2MPP.txt", choices="lon=2,lat=3,z=4", unit="radians", conditions=["5<=11.5"]
    )
    maps = healpy.read_map(folder / "completeness_11_5.fits.gz"), None
    for rows, sky in zip((bright, read_catalogue(folder / "gundam_DATA.fits")), maps, strict=True):
        survey = bin_galaxies(rows.ra, rows.dec, rows.redshift, completeness=sky, cells=4)
        assert (len(survey._window.fits), survey.misfit) == (1, "")
