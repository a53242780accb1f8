"""Spectrum tables, draw_field and measure_power."""

import math

import dense
import fieldwright as fw
import healpy
import numpy as np
import pytest
from cases import GRIDS, power
from fieldwright import _core
from hypothesis import given
from hypothesis import strategies as st


def test_a_table_is_exact_for_a_power_law():
    table = fw.Spectrum([100.0, 0.1, 3.0], np.array([100.0, 0.1, 3.0]) ** -2.5)
    k = np.geomspace(0.1, 100, 17)
    assert table(k) == pytest.approx(k**-2.5)
    assert table(0.0) == 0


def test_a_table_is_linear_next_to_zeros():
    table = fw.Spectrum([0, 1, 2, 3], [4, 2, 0, 6])
    assert table([0, 0.5, 1, 1.5, 2, 2.5, 3]) == pytest.approx([4, 3, 2, 1, 0, 3, 6])


@pytest.mark.parametrize("k", [[7.0, 1e3], [1.0, 20.0]])
def test_a_table_is_never_extrapolated(k):
    with pytest.raises(ValueError, match=r"covers k .* but values from 6.28319 to 25.1327"):
        fw.draw_field(fw.Grid(8), fw.Spectrum(k, [1.0, 1.0]))


def test_every_form_of_power_gives_one_field():
    sphere, ell = fw.Sphere(4, 8), np.arange(12.0)
    values = np.where(ell > 1, power(ell), 0)
    forms = [
        fw.Spectrum(ell[2:], values[2:]),
        lambda ell: np.where(ell > 1, power(ell), 0),
        lambda ell: math.fabs(power(ell)) if ell > 1 else 0.0,
    ]
    for form in forms:
        assert fw.draw_field(sphere, form, seed=1) == pytest.approx(
            fw.draw_field(sphere, values, seed=1)
        )


@pytest.mark.parametrize(
    "space", [fw.Grid((4, 3, 2), (1.0, 2.0, 3.0)), fw.Grid(6, 9.0), fw.Sphere(1, 3)], ids=str
)
def test_draws_have_the_prior_covariance(space):
    draws = np.array([fw.draw_field(space, power, seed=seed).ravel() for seed in range(6000)])
    expected = dense.covariance(space, power)
    assert (
        np.abs(draws.T @ draws / 6000 - expected).max() < 4.5 * expected[0, 0] * (2 / 6000) ** 0.5
    )


@given(st.integers(0, 2**64 - 1), st.integers(0, 2**64 - 1), st.integers(1, 2**63))
def test_the_generator_is_philox(seed, draw, block):
    counter = np.array([block - 1, draw, 0, 0], np.uint64)  # NumPy counts up before it draws
    reference = np.random.Philox(key=np.array([seed, 1], np.uint64), counter=counter)
    assert _core.random_bits(seed, draw, block) == reference.random_raw(4).tolist()


@given(st.integers(0, 2**64 - 1), st.integers(2, 700))
def test_normal_numbers_are_box_and_mullers(seed, cells):
    words = np.array([_core.random_bits(seed, 0, block) for block in range(175)], np.uint64)
    radial, turns = ((words.reshape(-1, 2) >> 12).T + 0.5) * 2.0**-52
    expected = (np.sqrt(-2 * np.log(radial)) * np.exp(2j * np.pi * turns)).view(float)[:cells]
    grid = fw.Grid(cells, float(cells))
    spectrum = np.fft.rfft(fw.draw_field(grid, np.ones_like, seed=seed), norm="ortho")
    found = np.delete(np.sqrt(2) * spectrum.view(float), 1)[:cells]
    found[[0, -1] if cells % 2 == 0 else 0] /= np.sqrt(2)
    np.testing.assert_allclose(found, expected, atol=1e-14, rtol=0)


@pytest.mark.parametrize("space", [fw.Grid((50, 60, 35)), fw.Sphere(64, 100)], ids=str)
def test_threads_do_not_change_a_draw(space):
    one, two = (fw.draw_field(space, power, seed=2, threads=count) for count in (1, 2))
    assert np.array_equal(one, two)


@pytest.mark.parametrize("grid", [*GRIDS[2:], fw.Grid((20, 33, 70), (1.0, 2.0, 2.0))], ids=str)
def test_measured_power_is_numpys(grid):
    field = np.random.default_rng(3).standard_normal(grid.shape)
    k = dense.wavenumbers(grid)
    edges = np.linspace(0, 1.0137 * k.max(), 6)
    periodogram = np.abs(np.fft.fftn(field)) ** 2 * grid.cell_volume / grid.size
    modes, k_sums, sums = (np.histogram(k, edges, weights=w)[0] for w in (None, k, periodogram))
    measured = fw.measure_power(grid, field, bins=edges)
    assert measured.power == pytest.approx(sums[modes > 0] / modes[modes > 0])
    assert measured.k == pytest.approx(k_sums[modes > 0] / modes[modes > 0])


@pytest.mark.parametrize(("lmax", "precision"), [(32, 1e-10), (40, 1e-6)])
def test_measured_power_on_the_sphere_is_that_of_the_alm(lmax, precision):
    rng = np.random.default_rng(4)
    alm = rng.standard_normal((healpy.Alm.getsize(lmax), 2)) @ [1, 1j]
    alm[: lmax + 1] = alm[: lmax + 1].real
    measured = fw.measure_power(fw.Sphere(16, lmax), healpy.alm2map(alm, 16))
    assert measured.k.tolist() == list(range(lmax + 1))
    assert measured.power == pytest.approx(healpy.alm2cl(alm), rel=precision)


@pytest.mark.parametrize("bins", [None, 12])
def test_a_measured_spectrum_matches_its_source_and_can_be_a_prior(bins):
    grid = fw.Grid((48, 48, 48), 300.0)
    measured = fw.measure_power(grid, fw.draw_field(grid, power, seed=5), bins=bins)
    assert np.abs((measured.power - power(measured.k)) / measured.std).max() < 4
    assert fw.draw_field(grid, measured, seed=6).var() == pytest.approx(
        power(dense.wavenumbers(grid)).sum() / 300**3, rel=0.03
    )
