"""Gaunt coefficients and the matrices E^(m) of Hamann et al. (2023)."""

import fieldwright as fw
import numpy as np
import pytest
from cases import heights, lopsided_mask, patchy_mask
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.special import lpmv, poch
from sympy.physics.wigner import gaunt as exact_gaunt

BAND = fw.masks.band_mask()


@st.composite
def triples(draw, highest):
    l1, l2 = draw(st.integers(0, highest)), draw(st.integers(0, highest))
    l3 = l1 + l2 - 2 * draw(st.integers(0, min(l1, l2)))
    m1 = draw(st.integers(-l1, l1))
    m2 = draw(st.integers(max(-l2, -l3 - m1), min(l2, l3 - m1)))
    return l1, l2, l3, m1, m2, -m1 - m2


def legendre(order, lmax, z):
    degrees = np.arange(order, lmax + 1)[:, None]
    norms = (2 * degrees + 1) / (4 * np.pi) / poch(degrees - order + 1, 2 * order)
    return np.sqrt(norms) * lpmv(order, degrees, z)


def direct_matrix(mask, order, lmax, data_lmax, edges=(-1, 1)):
    """By integrating the mask itself between the places where it is not smooth."""
    nodes, weights = np.polynomial.legendre.leggauss(150)
    halves = np.diff(edges)[:, None] / 2
    z = (np.array(edges[:-1])[:, None] + halves * (nodes + 1)).ravel()
    weighted = 2 * np.pi * (halves * weights).ravel() * mask(z)
    return legendre(order, data_lmax, z) * weighted @ legendre(order, lmax, z).T


@settings(max_examples=150)
@given(triples(120))
def test_gaunt_coefficients_are_sympys(indices):
    assert fw.masks.gaunt(*indices) == pytest.approx(float(exact_gaunt(*indices)), abs=1e-14)


@pytest.mark.parametrize(
    "indices",
    [(100, 900, 950, 50, 0, -50), (4000, 30, 3990, 3000, 0, -3000), (4000, 3990, 20, 0, 0, 0)],
)
def test_gaunt_coefficients_of_high_degree_are_sympys(indices):
    assert fw.masks.gaunt(*indices) == pytest.approx(float(exact_gaunt(*indices)), abs=1e-14)


def test_gaunt_coefficients_broadcast_and_obey_the_selection_rules():
    values = fw.masks.gaunt(3, 2, np.arange(8)[:, None], 1, np.arange(-3, 4), -1)
    exact = [[float(exact_gaunt(3, 2, j, 1, m, -1)) for m in range(-3, 4)] for j in range(8)]
    np.testing.assert_allclose(values, exact, rtol=0, atol=1e-15)
    assert np.count_nonzero(values) == 3


@pytest.mark.parametrize("method", ["quadrature", "gaunt"])
@pytest.mark.parametrize(
    ("mask", "edges"),
    [
        (lopsided_mask, (-1, 1)),
        (BAND, np.sin(np.radians([-90, -20, -10, 10, 20, 90]))),
        (lambda z: (z > 0.123) * 1.0, (-1, 0.123, 1)),
    ],
)
def test_matrices_are_integrals_of_the_mask(mask, edges, method):
    matrices = fw.mask_matrices(mask, 12, 32, data_lmax=20, method=method)
    assert len(matrices) == 13
    for order, matrix in enumerate(matrices):
        np.testing.assert_allclose(matrix, direct_matrix(mask, order, 12, 20, edges), 0, 1e-12)


@settings(max_examples=30)
@given(st.integers(0, 25), st.integers(0, 40), st.floats(0, 1), st.booleans())
def test_the_two_assemblies_agree(lmax, mask_lmax, share, symmetric):
    mask, top = BAND if symmetric else lopsided_mask, lmax + round(share * mask_lmax)
    first, second = (
        fw.mask_matrices(mask, lmax, mask_lmax, data_lmax=top, method=method)
        for method in ("quadrature", "gaunt")
    )
    for order in range(lmax + 1):
        assert first[order].shape == (top + 1 - order, lmax + 1 - order)
        np.testing.assert_allclose(first[order], second[order], rtol=0, atol=1e-13)


@pytest.mark.parametrize(("lmax", "mask_lmax", "order"), [(3960, 40, 3000), (40, 3960, 7)])
def test_the_assemblies_are_stable_to_degree_4000(lmax, mask_lmax, order):
    first, second = (
        fw.mask_matrices(BAND, lmax, mask_lmax, orders=[order], method=method)[0]
        for method in ("quadrature", "gaunt")
    )
    assert np.abs(first).max() > 0.5
    np.testing.assert_allclose(first, second, rtol=0, atol=1e-11)


def test_a_mask_of_ones_gives_the_identity_at_degree_4000():
    (matrix,) = fw.mask_matrices(np.ones_like, 4000, 0, orders=[1500])
    np.testing.assert_allclose(matrix, np.eye(2501), rtol=0, atol=1e-11)


@pytest.mark.parametrize("order", [0, 7, 50])
def test_matrices_are_the_authors(real_data, order):
    theirs = loadmat(real_data / f"mask-paper/E_L1max100_L2max900_m{order}.mat")["E"]
    for method in ("quadrature", "gaunt"):
        (ours,) = fw.mask_matrices(BAND, 100, 900, orders=[order], method=method)
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-11)


def test_a_map_gives_the_matrices_of_its_function():
    from_map = fw.mask_matrices(lopsided_mask(heights(128)), 8, 20)
    for ours, exact in zip(from_map, fw.mask_matrices(lopsided_mask, 8, 20), strict=True):
        np.testing.assert_allclose(ours, exact, rtol=0, atol=1e-8)
    binary = (np.abs(heights(16)) > 0.3) * 1.0
    assert fw.mask_matrices(binary, 0, 0)[0][0, 0] == pytest.approx(binary.mean(), abs=1e-13)


def test_the_papers_mask_has_its_condition_number():
    values, numbers = fw.masks.conditioning(BAND, 100, 900)
    assert [each.size for each in values] == list(range(101, 0, -1))
    assert max(each[0] for each in values) == pytest.approx(1, abs=1e-5)  # their Theorem 3.2
    assert numbers.max() == pytest.approx(1.5e8, rel=0.05)
    assert numbers[100] == 1


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((patchy_mask(4), 4, 4), {}, "mixes orders"),
        ((lambda z: z, 4, 4), {}, r"\[0, 1\]"),
        ((lambda z: z * np.nan, 4, 4), {}, r"\[0, 1\]"),
        ((np.zeros_like, 4, 4), {}, "zero everywhere"),
        ((BAND, 4, 4), {"data_lmax": 9}, "from lmax = 4"),
        ((BAND, 4, 4), {"orders": [5]}, "up to lmax"),
        ((BAND, -1, 4), {}, "at least 0"),
        ((BAND, 4, 4), {"method": "fast"}, "quadrature"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        fw.mask_matrices(*arguments, **options)
