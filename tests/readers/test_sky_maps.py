"""HEALPix maps and masks."""

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from fieldwright.readers.maps import in_frame, kept_pixels, read_map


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


def map_file(path, columns, **cards):
    hdu = fits.BinTableHDU(np.rec.fromarrays(list(columns.values()), names=list(columns)))
    hdu.header.update({"ORDERING": "RING", "NSIDE": 2} | cards)
    hdu.writeto(path)
    return path


def test_a_map_of_one_run_of_pixels_is_unseen_elsewhere(tmp_path):
    path = map_file(tmp_path / "m.fits", {"T": np.arange(12.0)}, FIRSTPIX=20, LASTPIX=31)
    expected = np.pad(np.arange(12.0), (20, 16), constant_values=np.nan)
    np.testing.assert_array_equal(read_map(path).values, expected)


@pytest.mark.parametrize(
    ("columns", "cards", "message"),
    [
        ({"T": np.arange(12.0)}, {}, "NSIDE in its header needs 48"),
        ({"PIXEL": [3, 3], "T": [1.0, 2.0]}, {}, "one value for each pixel"),
        ({"UNIQ": [4, 20], "T": [1.0, 2.0]}, {"ORDERING": "NUNIQ"}, "several sizes"),
    ],
)
def test_a_map_at_odds_with_its_header_is_refused(tmp_path, columns, cards, message):
    with pytest.raises(ValueError, match=message):
        read_map(map_file(tmp_path / "m.fits", columns, **cards))


def test_one_of_several_maps_is_chosen(tmp_path):
    maps = np.arange(3 * 192.0).reshape(3, 192)
    np.save(tmp_path / "m.npy", maps)
    healpy.write_map(tmp_path / "m.fits", maps, partial=True, dtype=np.float32)
    for name in ("m.npy", "m.fits"):
        sky = read_map(tmp_path / name, column="2", ordering="ring")
        np.testing.assert_array_equal(sky.values, maps[1])
    with pytest.warns(fw.FieldwrightWarning, match="as its header says"):
        read_map(tmp_path / "m.fits", ordering="nested")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("written", [-999.9, float(np.float32(-999.9))])
@pytest.mark.parametrize("declared", [-999.9, float(np.float32(-999.9)), "-999.9"])
def test_bad_data_is_found_in_either_precision(tmp_path, dtype, written, declared):
    values = np.r_[written, -999.8, np.arange(46.0)].astype(dtype)
    sky = read_map(map_file(tmp_path / "m.fits", {"T": values}, BAD_DATA=declared))
    np.testing.assert_array_equal(sky.values, [np.nan, *values[1:]])


@pytest.mark.parametrize(("scale", "zero"), [(1, 0), (0.5, 10), (1, 32768)])
@pytest.mark.parametrize("image", [False, True])
def test_integers_are_scaled_and_their_blanks_unseen(tmp_path, scale, zero, image):
    stored, path = np.r_[-32768, np.arange(47)].astype(np.int16), tmp_path / "m.fits"
    if image:
        fits.writeto(path, stored)
        cards = {"BLANK": -32768, "BSCALE": scale, "BZERO": zero, "ORDERING": "RING"}
    else:
        map_file(path, {"T": stored})
        cards = {"TNULL1": -32768, "TSCAL1": scale, "TZERO1": zero}
    with fits.open(path, "update", do_not_scale_image_data=True) as hdus:
        hdus[-1].header.update(cards)
    np.testing.assert_array_equal(read_map(path).values, [np.nan, *(np.arange(47) * scale + zero)])


@pytest.mark.parametrize("name", ["PIX", "PIXEL", "ipix", "HPIX_2", "HEALPIX", "pixel_id"])
@pytest.mark.parametrize("listed", [48, 20])
def test_pixel_numbers_are_not_the_map(tmp_path, name, listed):
    pixels = np.random.default_rng(0).permutation(48)[:listed]
    columns = {"HITS": 0 * pixels + 7, name: pixels, "SIGNAL": pixels / 2}
    expected = np.where(np.isin(np.arange(48), pixels), np.arange(48) / 2, np.nan)
    sky = read_map(map_file(tmp_path / "m.fits", columns), prefer="signal")
    np.testing.assert_array_equal(sky.values, expected)


def test_a_mask_is_found_among_the_columns_of_a_map(tmp_path):
    path = map_file(tmp_path / "m.fits", {"I_STOKES": np.arange(48.0), "TMASK": np.ones(48, bool)})
    assert read_map(path, prefer="mask").values.tolist() == [1] * 48


@pytest.mark.parametrize("records", [False, True])
def test_healsparse_files_are_read(tmp_path, records):
    """Coarse pixels 7 and 2 of Nside 1 are stored in that order, after the block for no data."""
    sentinel, offsets = -(2**31), -4 * np.arange(12)
    offsets[[7, 2]] += [4, 8]
    stored = np.array([*[sentinel] * 4, 1, 2, sentinel, 4, 5, 6, 7, 8], np.int32)
    coverage, sparse = fits.PrimaryHDU(offsets), fits.CompImageHDU(stored.reshape(3, 4))
    if records:
        sparse = fits.BinTableHDU(np.rec.fromarrays([np.arange(12.0), stored], names="a,b"))
        sparse.header["PRIMARY"] = "b"
    coverage.header.update(PIXTYPE="HEALSPARSE", NSIDE=1)
    sparse.header.update(PIXTYPE="HEALSPARSE", NSIDE=2, SENTINEL=sentinel)
    fits.HDUList([coverage, sparse]).writeto(tmp_path / "m.hsp")
    expected = np.full(48, np.nan)
    expected[[28, 29, 31, 8, 9, 10, 11]] = (
        [4, 5, *range(7, 12)] if records else [1, 2, *range(4, 9)]
    )
    found = healpy.reorder(read_map(tmp_path / "m.hsp").values, r2n=True)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(("system", "frame"), [("ICRS", "icrs"), ("E", "barycentricmeanecliptic")])
def test_a_mask_is_rotated_to_the_frame_of_the_map(tmp_path, system, frame):
    longitude, latitude = healpy.pix2ang(16, np.arange(3072), lonlat=True)
    galactic = SkyCoord(longitude, latitude, unit="deg", frame=frame).galactic.b.deg
    path = map_file(tmp_path / "m.fits", {"T": 1.0 * (galactic > 20)}, NSIDE=16, COORDSYS=system)
    kept = in_frame(read_map(path), "galactic", least=True).values
    assert kept[latitude > 25].all()
    assert not kept[latitude < 19].any()
