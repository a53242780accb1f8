"""The core's HEALPix geometry is healpy's."""

import healpy
import numpy as np
import pytest
from fieldwright.masks.routes import _mask_alm
from fieldwright.model import healpix
from numpy.testing import assert_allclose, assert_array_equal


@pytest.mark.parametrize(
    ("nside", "nest"), [(1, False), (1, True), (6, False), (16, True), (2**14, False)]
)
def test_pixels_and_their_places(nside, nest):
    rng = np.random.default_rng(nside)
    vectors, pixels = rng.normal(size=(3, 20, 50)), rng.integers(12 * nside**2, size=1000)
    for name, arguments in {"vec2pix": vectors, "get_all_neighbours": [pixels]}.items():
        ours, theirs = (getattr(m, name)(nside, *arguments, nest=nest) for m in (healpix, healpy))
        assert_array_equal(ours, theirs)
    centres = healpix.pix2vec(nside, pixels, nest=nest)
    assert_allclose(centres, healpy.pix2vec(nside, pixels, nest=nest), rtol=0, atol=1e-14)
    assert_array_equal(healpix.pix2xyf(nside, pixels), healpy.pix2xyf(nside, pixels))
    assert_array_equal(healpix.xyf2pix(nside, *healpix.pix2xyf(nside, pixels)), pixels)
    assert healpix.max_pixrad(nside) == pytest.approx(healpy.max_pixrad(nside))


def test_orders_of_pixels_and_coefficients():
    values = np.random.default_rng(0).normal(size=768)
    assert_array_equal(healpix.in_ring_order(8, values), healpy.reorder(values, n2r=True))
    assert_array_equal(healpix.degrees_and_orders(7), healpy.Alm.getlm(7))
    assert_array_equal(healpix.ring_lengths(8), healpy.ringinfo(8, np.arange(1, 32))[1])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: healpix.pix2vec(2, [48]), "outside the map"),
        (lambda: healpix.nest2ring(6, [0]), "power of two"),
        (lambda: healpix.vec2pix(2, np.nan, 0, 1), "not finite"),
        (lambda: healpix.xyf2pix(2, 2, 0, 0), "outside the faces"),
    ],
)
def test_what_has_no_pixel_is_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("lmax", [0, 1, 12, 23])
def test_a_masks_coefficients(lmax):
    mask = 1.0 * (np.random.default_rng(0).random(768) > 0.3)
    assert_allclose(_mask_alm(mask, 8, lmax, 1), healpy.map2alm(mask, lmax, iter=8), atol=1e-13)
