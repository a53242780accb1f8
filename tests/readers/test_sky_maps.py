"""HEALPix maps and masks."""

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy.io import fits
from fieldwright.readers.maps import kept_pixels, read_map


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
