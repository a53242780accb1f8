"""From catalogues to counts and expected counts."""

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from cases import uniform_catalogue
from fieldwright.surveys import bin_galaxies, eisenstein_hu
from fieldwright.surveys.footprint import estimate_footprint, unit_vectors
from fieldwright.surveys.selection import SelectionCurve
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from survey_mocks import unclustered

ALL_SKY = np.ones(12)


def flat(distance):
    return np.ones_like(distance)


def distance_of(redshift, omega_m=0.315):
    return (
        2997.92458 * quad(lambda z: (omega_m * (1 + z) ** 3 + 1 - omega_m) ** -0.5, 0, redshift)[0]
    )


def northern_sky(nside=64):
    return (healpy.pix2vec(nside, np.arange(12 * nside**2))[2] > 0).astype(float)


@pytest.mark.parametrize(("ra", "dec", "z"), [(10, 20, 0.03), (200, -60, 0.2), (359, 89, 0.9)])
def test_a_galaxy_lands_in_the_cell_of_its_comoving_position(ra, dec, z):
    distance = distance_of(z, 0.25)
    survey = bin_galaxies(
        [ra],
        [dec],
        [z],
        completeness=ALL_SKY,
        selection=flat,
        cells=24,
        omega_m=0.25,
        distance_range=(0, 1.2 * distance),
    )
    position = SkyCoord(ra * units.deg, dec * units.deg).cartesian.xyz.value * distance
    cell = np.floor((position - survey.space.origin) / survey.space.cell_size).astype(int)
    assert survey.counts[tuple(cell)] == survey.counts.sum() == 1


def test_expected_counts_are_the_window_averaged_over_each_cell():
    catalogue = uniform_catalogue(3000, min_dec=2)
    grid = fw.Grid((7, 7, 5), (400, 400, 260), (-190, -205, -33))
    survey = bin_galaxies(
        *catalogue,
        completeness=northern_sky(),
        selection=lambda r: 1 - r / 1000,
        space=grid,
        distance_range=(0, 148),
    )
    fine = fw.Grid(np.multiply(grid.shape, 30), grid.box, grid.origin)
    x, y, z = fine.centres()
    radius = np.sqrt(x**2 + y**2 + z**2)
    seen = northern_sky()[healpy.vec2pix(64, x, y, z)] * (radius < 148) * (1 - radius / 1000)
    reference = seen.reshape(7, 30, 7, 30, 5, 30).mean(axis=(1, 3, 5))
    reference *= survey.counts.sum() / reference.sum()
    assert np.abs(survey.expected - reference).max() < 0.03 * reference.max()


@pytest.mark.parametrize("completeness", [None, northern_sky()])
def test_unclustered_galaxies_scatter_about_the_expected_counts_as_poisson(completeness):
    survey = bin_galaxies(
        *uniform_catalogue(60_000, min_dec=0.4), completeness=completeness, cells=20
    )
    filled = survey.expected > 5
    chi_squared = ((survey.counts - survey.expected)[filled] ** 2 / survey.expected[filled]).mean()
    assert chi_squared == pytest.approx(1, abs=0.15)
    assert ("estimated" in " ".join(survey.assumptions)) == (completeness is None)


def test_a_galactic_map_is_turned_to_equatorial_axes():
    ra, dec, z = uniform_catalogue(20_000)
    north = SkyCoord(ra * units.deg, dec * units.deg).galactic.b.deg > 1
    arguments = ra[north], dec[north], z[north]
    survey = bin_galaxies(
        *arguments, completeness=northern_sky(), completeness_frame="galactic", cells=16
    )
    assert "zero completeness" not in survey.dropped
    assert np.corrcoef(survey.counts.ravel(), survey.expected.ravel())[0, 1] > 0.95
    with pytest.warns(fw.FieldwrightWarning, match="Check that the map is equatorial"):
        assert "galactic" in bin_galaxies(*arguments, completeness=northern_sky(), cells=16).misfit


@settings(max_examples=12)
@given(st.floats(-90, 85), st.floats(0.02, 0.5), st.sampled_from([None, 250.0]), st.integers(9, 30))
def test_every_galaxy_is_accounted_for_and_the_survey_never_wraps(min_dec, max_z, box, cells):
    ra, dec, z = uniform_catalogue(1500, min_dec=min_dec, max_z=max_z if box is None else 0.05)
    z[:3], dec[3], z[4] = (0, -0.01, np.nan), np.nan, 99
    survey = bin_galaxies(ra, dec, z, cells=cells, box=box)
    assert survey.counts.sum() + sum(survey.dropped.values()) == 1500
    assert survey.dropped["no position or redshift"] == survey.dropped["redshift not positive"] == 2
    assert survey.expected.sum() == pytest.approx(survey.counts.sum())
    assert (survey.expected[survey.counts > 0] > 0).all()
    step = survey.space.cell_size[0]
    assert survey.space.cell_size == pytest.approx((step,) * 3)
    for axis, places in enumerate(np.nonzero(survey.expected)):
        assert survey.space.box[axis] - (np.ptp(places) - 1) * step >= 40


def test_a_selection_as_a_table_equals_the_function():
    catalogue, radii = uniform_catalogue(2000), np.linspace(0, 200, 5)
    surveys = [
        bin_galaxies(*catalogue, completeness=ALL_SKY, selection=selection, cells=10)
        for selection in (
            lambda r: 1 - r / 900,
            (radii, 3 - radii / 300),
            np.column_stack([radii, 1 - radii / 900]),
        )
    ]
    for survey in surveys[1:]:
        np.testing.assert_allclose(survey.expected, surveys[0].expected, rtol=1e-12)


def test_a_selection_that_does_not_describe_the_galaxies_is_flagged():
    with pytest.warns(fw.FieldwrightWarning, match="number per volume"):
        bin_galaxies(*uniform_catalogue(2000), selection=np.square, cells=8)


def test_the_fit_recovers_a_known_selection():
    truth = SelectionCurve(120.0, 0.6, 2.0)
    catalogue = unclustered(lambda x: truth(350 * x), 350, 200_000, seed=1)
    survey = bin_galaxies(*catalogue, completeness=ALL_SKY, distance_range=(0, 350), cells=4)
    window, inner = survey._window, np.linspace(40, 280, 9)
    fitted = np.interp(inner, window.radii, window.selections[0])
    np.testing.assert_allclose(fitted, truth(inner), rtol=0.03)


@pytest.mark.parametrize("min_dec", [-90, 0, 60, 88])
def test_the_estimated_footprint_has_the_true_area(min_dec):
    ra, dec, _ = uniform_catalogue(20_000, min_dec=min_dec)
    area = estimate_footprint(unit_vectors(ra, dec)).completeness.mean()
    assert area == pytest.approx((1 - np.sin(np.radians(min_dec))) / 2, rel=0.03)


def test_angles_with_units_are_converted():
    ra, dec, z = uniform_catalogue(500)
    in_units = bin_galaxies(np.radians(ra) * units.rad, dec * 60 * units.arcmin, z, cells=8)
    assert np.array_equal(in_units.counts, bin_galaxies(ra, dec, z, cells=8).counts)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dec": np.full(100, 120.0)}, "within ±90"),
        ({"ra": np.zeros(99)}, "one length"),
        ({"redshift": np.full(100, 9000.0)}, "speed of light"),
        ({"redshift": np.zeros(100)}, "No galaxies are left"),
        ({"completeness": np.ones(13)}, "HEALPix"),
        ({"completeness": np.zeros(12)}, "positive where"),
        ({"box": 30.0}, "larger box"),
        ({"selection": ([500, 600], [1, 1])}, "Mpc/h"),
        ({"selection": np.negative}, "negative nowhere"),
        ({"space": fw.Grid((8, 8))}, "three axes"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = dict(zip(("ra", "dec", "redshift"), uniform_catalogue(100), strict=True))
    with pytest.raises(ValueError, match=message):
        bin_galaxies(**arguments | change)


@pytest.mark.parametrize("wiggles", [True, False])
def test_the_eisenstein_hu_spectrum_has_its_sigma8(wiggles):
    k = np.geomspace(1e-4, 1e2, 20_000)
    window = 3 * (np.sin(8 * k) - 8 * k * np.cos(8 * k)) / (8 * k) ** 3
    power = eisenstein_hu(sigma8=0.9, wiggles=wiggles)(k)
    variance = np.trapezoid(k**2 * power * window**2, k) / (2 * np.pi**2)
    assert np.sqrt(variance) == pytest.approx(0.9, rel=2e-3)
