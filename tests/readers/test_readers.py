"""Maps, spectra and arrays."""

import fieldwright as fw
import h5py
import healpy
import numpy as np
import pytest
from astropy.io import fits
from fieldwright.readers.angular_spectra import read_angular_power
from fieldwright.readers.arrays import read_samples
from fieldwright.readers.maps import kept_pixels, read_map
from fieldwright.readers.selection import read_selection
from fieldwright.readers.sinograms import read_angles
from fieldwright.readers.spectra import read_power


@pytest.fixture
def text_file(tmp_path):
    def write(text):
        (tmp_path / "file.txt").write_text(text)
        return tmp_path / "file.txt"

    return write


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
        ('A title\n""\nflux\n5\n7\n6', None, None),
        ("5\n7\n6", None, None),
        ("1 5\n2 7\n4 6", [1, 2, 4], None),
        ("1 5 .5\n2 7 .5\n4 6 1", [1, 2, 4], [0.5, 0.5, 1]),
        ("flux,error,time\n5,.5,1\n7,.5,4\n6,1,2", [1, 4, 2], [0.5, 0.5, 1]),
        (",flux\n0.5,5\n1.5,7\n4,6", [0.5, 1.5, 4], None),
        ("flux,time\nmJy,d\n5,1\n7,2\n6,4", [1, 2, 4], None),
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
        (",flux\n0,5\n1,7\n4,6", "line 4: the rows' numbers skip"),
        ("time a b c\n1 2 3 4", "--columns"),
    ],
)
def test_an_ambiguous_series_is_refused(text_file, text, message):
    with pytest.raises(ValueError, match=message):
        read_samples(text_file(text))


def test_an_image_is_the_same_in_every_format(tmp_path):
    image = np.arange(30.0).reshape(5, 6)
    image[0, :2] = image[2, 3] = image[:, -1] = np.nan
    np.save(tmp_path / "a.npy", image.astype(">f4"))
    np.savetxt(tmp_path / "a.txt", image)
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(image)]).writeto(tmp_path / "a.fits")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/image"] = image
    for name in ("a.npy", "a.txt", "a.fits", "a.h5"):
        np.testing.assert_array_equal(read_samples(tmp_path / name).values, image)


def test_a_blank_last_column_of_an_image_is_questioned(text_file):
    with pytest.warns(fw.FieldwrightWarning, match="write nan there"):
        assert read_samples(text_file("1,2,3,4,\n5,6,7,8,\n")).values.shape == (2, 4)


def test_the_numbers_that_pandas_puts_around_an_image_are_not_part_of_it(text_file):
    image = read_samples(text_file(",0,1,2,3\n0,5,6,7,8\n1,9,8,7,6\n")).values
    assert image.tolist() == [[5, 6, 7, 8], [9, 8, 7, 6]]
    with pytest.warns(fw.FieldwrightWarning, match="If it is a header"):
        read_samples(text_file("0,1,2,3\n5.0,6.0,7.0,8.0\n"))


def test_one_of_several_arrays_is_chosen_by_name(tmp_path):
    images = {"SCI": np.ones((3, 4)), "ERR": np.full((3, 4), 2.0)}
    hdus = [fits.ImageHDU(image, name=name) for name, image in images.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "a.fits")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(images)
    for name in ("a.fits", "a.h5"):
        np.testing.assert_array_equal(read_samples(tmp_path / name, part="ERR").values, 2)
    with pytest.raises(ValueError, match=r"several arrays.*--table"):
        read_samples(tmp_path / "a.h5")


def test_packed_values_of_netcdf_are_scaled_and_masked(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["t"] = np.array([4, -999, 6], np.int16)
        file["t"].attrs.update(_FillValue=[-999], scale_factor=[0.5], add_offset=[10.0])
    np.testing.assert_array_equal(read_samples(tmp_path / "a.nc").values, [12, np.nan, 13])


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


ELL = np.arange(41)
FLAT_CL = np.pad(2000 * np.pi / (ELL * (ELL + 1))[2:], (2, 0))  # D_ℓ = 1000 µK²
CLASS_NAMES = "1:l 2:TT 3:EE 4:BB 5:TE"


def spectrum_file(path, header, power, first):
    columns = [ELL, np.where(ELL < 2, 0, power), *np.ones((3, ELL.size))]
    np.savetxt(path, np.transpose(columns)[first:], header=header)
    return path


@pytest.mark.parametrize(
    ("header", "power", "first", "unit"),
    [
        ("L TT EE BB TE", 1000, 2, None),  # CAMB
        ("L TT EE BB TE", 1000, 0, None),  # CAMB from Python
        ("L TxT TxE ExT ExE", 1000, 2, None),
        ("L TT EE BB TE", 1000 / 2.7255e6**2, 2, "dimensionless"),
        (f"total [l(l+1)/2pi] C_l's (units: [microK]^2)\n{CLASS_NAMES}", 1000, 2, None),
        (f"dimensionless total [l(l+1)/2pi] C_l's\n{CLASS_NAMES}", 1000 / 2.7255e6**2, 2, None),
        ("D_l in uK^2; PP is dimensionless\nl TT EE TE PP", 1000, 2, None),
        ("C_l [muK^2]\nl TT EE BB TE", FLAT_CL, 0, None),
    ],
)
def test_every_convention_gives_one_spectrum(tmp_path, header, power, first, unit):
    table = read_angular_power(spectrum_file(tmp_path / "cl", header, power, first), unit=unit)
    assert table.unit == "uK"
    np.testing.assert_allclose(table.values, FLAT_CL, rtol=1e-12)


@pytest.mark.parametrize(("power", "option"), [(FLAT_CL, "--power-kind"), (1e-9, "--power-unit")])
def test_the_header_of_camb_is_not_trusted_against_the_values(tmp_path, power, option):
    with pytest.raises(ValueError, match=option):
        read_angular_power(spectrum_file(tmp_path / "cl", "L TT EE BB TE", power, 2))


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("# k/h P\n0.2 100\n0.4 10", None),
        ("# k in h/Mpc\n# k P\n0.2 100\n0.4 10", None),
        ("k[h/Mpc] P[Mpc^3]\n0.2 800\n0.4 80", None),
        ("k P[Mpc^3]\n0.1 800\n0.2 80", None),
        ("# wavenumbers are in 1/Mpc\n0.1 800\n0.2 80", None),
        ("0.1 800\n0.2 80", "Mpc"),
    ],
)
def test_power_comes_back_in_h_units(text_file, text, unit):
    spectrum, _ = read_power(text_file(text), h=0.5, unit=unit)
    np.testing.assert_allclose([spectrum.k, spectrum.power], [[0.2, 0.4], [100, 10]])
    with pytest.raises(ValueError, match="Extend the table"):
        spectrum([0.41])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# k/h CDM baryon\n0.1 5 5", "Transfer functions"),
        ("0.1 5 5 5 5 5 5", "Transfer functions"),
        ("k Delta2\n0.1 5", "not converted"),
        ("# pivot at 0.05 1/Mpc, lengths in Mpc/h\n0.1 5", "--power-unit"),
        ("l TT\n2 5", "multipoles"),
    ],
)
def test_what_is_not_plainly_a_power_spectrum_is_refused(text_file, text, message):
    with pytest.raises(ValueError, match=message):
        read_power(text_file(text), h=0.7)


def test_a_selection_without_h_is_converted(text_file):
    (distances, _), _ = read_selection(text_file("r[Mpc] nbar\n0 1\n200 1"), 0.3, h=0.5)
    assert distances.tolist() == [0, 100]


def test_the_angles_of_a_sinogram_may_be_radians(text_file):
    path = str(text_file(f"0\n{np.pi / 2}\n"))
    assert read_angles(path, 2, radians=True)[0] == pytest.approx([0, 90])
    with pytest.warns(fw.FieldwrightWarning, match="--radians"):
        read_angles(path, 2)
