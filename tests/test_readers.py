"""Catalogues, maps, spectra and arrays."""

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy.io import fits
from fieldwright.readers.arrays import read_samples
from fieldwright.readers.catalogues import read_catalogue
from fieldwright.readers.maps import kept_pixels, read_map
from fieldwright.readers.spectra import read_angular_power, read_power


@pytest.fixture
def text_file(tmp_path):
    def write(text):
        (tmp_path / "file.txt").write_text(text)
        return tmp_path / "file.txt"

    return write


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id RAJ2000 DEJ2000 z\n7 194.953 27.981 0.02", {}),
        ("ra dec z redshift\n194.953 27.981 17.1 0.02", {}),
        ("Dec,RA,cz\n27.981,194.953,5995.849", {}),
        ("ra_rad dec_rad z\n3.4025717 0.4883606 0.02", {}),
        ("glon glat z\n58.079 87.958 0.02", {}),
        ("0.02 3.4025717 0.4883606", {"choices": "lon=2,lat=3,z=1", "radians": True}),
        ("p q s\n58.079 87.958 5995.849", {"choices": "lon=p,lat=Q,cz=s", "frame": "galactic"}),
        ("ra dec z K\n194.953 27.981 0.02 9\n1 2 0.1 12", {"conditions": ["K <= 11.5"]}),
    ],
)
def test_coma_is_found_however_it_is_written(text_file, text, options):
    rows = read_catalogue(text_file(text), **options)
    np.testing.assert_allclose([rows.ra, rows.dec], [[194.953], [27.981]], atol=2e-3)
    np.testing.assert_allclose(rows.redshift, [0.02], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("10 20 0.1", {}, "--columns"),
        ("10 20 0.1", {"choices": "lon=0,lat=1,z=2"}, "count from 1"),
        ("10 20 0.1", {"choices": "lon=1,lat=1,z=3"}, "twice"),
        ("ra dec z\n10 20 6000", {}, "cz="),
        ("ra dec cz\n10 20 0.1", {}, "z="),
        ("ra dec z\n10 200 0.1", {}, "within ±90"),
        ("ra[h] dec z\n10 20 0.1", {}, "hours"),
        ("ra b z\n10 20 0.1", {"choices": "lon=ra,lat=b"}, "Galactic"),
        ("ra dec z\n10 20 0.1", {"conditions": ["z"]}, "--where"),
    ],
)
def test_an_unclear_catalogue_names_the_remedy(text_file, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_catalogue(text_file(text), **options)


def test_angles_that_look_like_radians_are_flagged(text_file):
    with pytest.warns(fw.FieldwrightWarning, match="--radians"):
        read_catalogue(text_file("ra dec z\n3.4 0.5 0.02"))


@pytest.mark.parametrize("nest", [False, True])
@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_maps_come_back_in_ring_order_with_nan_for_unseen(tmp_path, nest, partial, dtype):
    ring = np.arange(12.0 * 16**2)
    ring[100:900] = healpy.UNSEEN
    stored = healpy.reorder(ring, r2n=True) if nest else ring
    healpy.write_map(
        tmp_path / "m.fits", stored, nest=nest, partial=partial, dtype=dtype, coord="G"
    )
    sky = read_map(tmp_path / "m.fits")
    np.testing.assert_array_equal(sky.values, np.where(ring < 0, np.nan, ring))
    assert sky.frame == "galactic"


def test_a_map_without_an_order_or_its_end_is_refused(tmp_path):
    path = tmp_path / "m.fits"
    healpy.write_map(path, np.arange(3072.0), dtype=np.float64)
    fits.delval(path, "ORDERING", ext=1)
    with pytest.raises(ValueError, match="--ordering"):
        read_map(path)
    assert read_map(path, ordering="nested").values[0] == healpy.ring2nest(16, 0)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(ValueError, match="cut short"):
        read_map(path, ordering="ring")


def test_a_finer_mask_keeps_only_whole_pixels(tmp_path):
    healpy.write_map(tmp_path / "m.fits", np.arange(192) != 5, nest=True, dtype=np.uint8)
    cut = np.flatnonzero(~kept_pixels(read_map(tmp_path / "m.fits"), 2))
    assert cut.tolist() == [healpy.nest2ring(2, 1)]


@pytest.mark.parametrize(
    ("header", "kind", "is_dl"),
    [
        ("# ell C_l", None, False),
        ("l,Cl", None, False),
        ("# ell D_ell", None, True),
        ("# l(l+1)C_l/2pi\n# l TT", None, True),
        ("", "dl", True),
        ("# l TT", "cl", False),
    ],
)
def test_dl_is_told_from_cl(text_file, header, kind, is_dl):
    rows = "2 6.0\n3 12.0".replace(" ", "," if "," in header else " ")
    values = read_angular_power(text_file(f"{header}\n{rows}"), kind).values
    np.testing.assert_allclose(values, [0, 0, 2 * np.pi, 2 * np.pi] if is_dl else [0, 0, 6, 12])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# l TT\n2 6\n3 12", "--power-kind"),
        ("# l Cl\n2 6\n4 12", "every ℓ"),
        ("l Cl\n2 -6", "negative"),
    ],
)
def test_an_unclear_angular_spectrum_is_refused(text_file, text, message):
    with pytest.raises(ValueError, match=message):
        read_angular_power(text_file(text))


def test_healpy_spectra_are_read(tmp_path):
    healpy.write_cl(tmp_path / "cl.fits", np.arange(5.0))
    assert read_angular_power(tmp_path / "cl.fits").values.tolist() == [0, 1, 2, 3, 4]


def test_a_spectrum_without_h_is_converted(text_file):
    spectrum, _ = read_power(text_file("# k [1/Mpc]  P [Mpc^3]\n0.1 800\n0.2 80"), h=0.5)
    np.testing.assert_allclose([spectrum.k, spectrum.power], [[0.2, 0.4], [100, 10]])


@pytest.mark.parametrize(
    ("text", "times", "errors"),
    [
        ("5\n7\n6", None, None),
        ("1 5\n2 7\n4 6", [1, 2, 4], None),
        ("1 5 .5\n2 7 .5\n4 6 1", [1, 2, 4], [0.5, 0.5, 1]),
        ("flux,error,time\n5,.5,1\n7,.5,4\n6,1,2", [1, 4, 2], [0.5, 0.5, 1]),
        ("day,flux\n1,5\n2,7\n4,6", [1, 2, 4], None),
        ("day,flux,err\n1,5,1\n2,7,1\n4,6,2", [1, 2, 4], [1, 1, 2]),
    ],
)
def test_the_columns_of_a_series_are_told_apart(text_file, text, times, errors):
    samples = read_samples(text_file(text))
    assert samples.values.tolist() == [5, 7, 6]
    np.testing.assert_array_equal(samples.times, times)
    np.testing.assert_array_equal(samples.errors, errors)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3 5\n1 7\n2 6", "--columns"),
        ("5\n\n7\n6", "line 2 .* Write nan"),
        (",,,\n1,2,3,4\n5,6,7,8", "line 1 .* Write nan"),
        ("time a b c\n1 2 3 4", "--columns"),
    ],
)
def test_an_ambiguous_series_is_refused(text_file, text, message):
    with pytest.raises(ValueError, match=message):
        read_samples(text_file(text))


def test_an_image_is_the_same_in_every_format(tmp_path):
    image = np.arange(30.0).reshape(5, 6)
    image[0, :2] = image[2, 3] = np.nan
    np.save(tmp_path / "a.npy", image.astype(">f4"))
    np.savetxt(tmp_path / "a.txt", image)
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(image)]).writeto(tmp_path / "a.fits")
    for name in ("a.npy", "a.txt", "a.fits"):
        np.testing.assert_array_equal(read_samples(tmp_path / name).values, image)
