"""Series, images and cubes."""

import fieldwright as fw
import h5py
import numpy as np
import pytest
from astropy.io import fits
from fieldwright.readers.arrays import read_samples


@pytest.fixture
def text_file(tmp_path):
    def write(text):
        (tmp_path / "file.txt").write_text(text)
        return tmp_path / "file.txt"

    return write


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
    samples = read_samples(text_file(text), with_noise=True)
    assert samples.values.tolist() == [5, 7, 6]
    np.testing.assert_array_equal(samples.times, times)
    np.testing.assert_array_equal(samples.noise and samples.noise.values, errors)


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
        file_values = read_samples(tmp_path / name, with_noise=True)
        assert (file_values.values.mean(), file_values.noise.values.mean()) == (1, 2)
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file["MODEL"] = images["SCI"]
    with pytest.raises(ValueError, match=r"several arrays.*--table"):
        read_samples(tmp_path / "a.h5")


def test_packed_values_of_netcdf_are_scaled_and_masked(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["t"] = np.array([4, -999, 6], np.int16)
        file["t"].attrs.update(_FillValue=[-999], scale_factor=[0.5], add_offset=[10.0])
    np.testing.assert_array_equal(read_samples(tmp_path / "a.nc").values, [12, np.nan, 13])


def test_a_thin_cube_beside_a_list_is_an_array(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(data=np.ones((5, 2, 6)), theta=np.arange(5))
    assert read_samples(tmp_path / "a.h5").values.shape == (5, 2, 6)


def test_null_marks_and_units_of_columns_are_honoured(tmp_path):
    column = fits.Column(
        "FLUX", "I", "mJy", null=32767, bzero=32768, array=np.uint16([4, 65535, 6])
    )
    fits.BinTableHDU.from_columns([column]).writeto(tmp_path / "a.fits")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(time=[1, 2, 3], flux=np.float32([4, -9.9, 6]))
        file["flux"].attrs.update(missing_value=-9.9, units="mJy")
    for samples in map(read_samples, tmp_path.iterdir()):
        np.testing.assert_array_equal(samples.values, [4, np.nan, 6])
        assert samples.metadata.unit == "mJy"
