"""One image gives one physical result, however its file spells it."""

import functools

import fieldwright as fw
import h5py
import nibabel
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, InverseVariance
from astropy.table import MaskedColumn, Table
from hypothesis import given, settings
from hypothesis import strategies as st

RNG = np.random.default_rng(2)
IMAGE = RNG.integers(1, 200, (6, 10)) / 4  # in mJy, and exact in every type
SIGMA = 2.0 ** RNG.integers(1, 4, IMAGE.shape)
GAPS = RNG.uniform(size=IMAGE.shape) < 0.2
DATA = np.where(GAPS, np.nan, IMAGE)
K = np.geomspace(0.01, 10, 40)
POWER = 900 / (1 + (2 * K) ** 2)
OPTIONS = {"samples": 3, "keep_samples": True, "seed": 1, "tol": 1e-9, "threads": 1}
UNITS = {"mJy": 1, "Jy": 1e-3, "uJy": 1e3, "JY": 1e-3}
NAMES = {"ERR": 1, "sigma": 1, "RMS": 1, "VAR": 2, "variance": 2, "IVAR": -2, "WHT": -2}


def solve(data, scale=1.0, **options):
    options = {"power": fw.Spectrum(K, POWER * scale**2)} | OPTIONS | options
    return fw.applications.grid(data, **options)


@functools.cache
def reference():
    return solve(DATA, noise=SIGMA)


def assert_is_reference(result, scale=1.0):
    for name in ("field", "std"):
        found = getattr(result, name).squeeze() / scale
        np.testing.assert_allclose(found, getattr(reference(), name), rtol=2e-5)


def packed(dtype, scale):
    """Stored values, their step and zero, and the mark of a gap."""
    if np.dtype(dtype).kind == "f":
        return np.where(GAPS, np.nan, IMAGE * scale).astype(dtype), 1, 0, None
    mark, shift = np.iinfo(dtype).max, 0 if dtype == "u1" else 100
    return np.where(GAPS, mark, 4 * IMAGE - shift).astype(dtype), scale / 4, shift * scale / 4, mark


def write_fits(path, stored, step, zero, mark, unit, noise):
    image = fits.ImageHDU(stored, name="SCI")
    image.header.update(
        {"BUNIT": unit} | ({"BSCALE": step, "BZERO": zero, "BLANK": mark} if mark else {})
    )
    hdus = [fits.PrimaryHDU(), image]
    if noise:
        hdus.insert(1, fits.ImageHDU(noise[1], fits.Header({"BUNIT": noise[2]}), noise[0]))
    fits.HDUList(hdus).writeto(path)


def write_hdf5(path, stored, step, zero, mark, unit, noise):
    with h5py.File(path, "w") as file:
        file["run/image"] = stored
        packing = {"scale_factor": step, "add_offset": zero, "_FillValue": mark} if mark else {}
        file["run/image"].attrs.update(packing, units=unit)
        if noise:
            file[f"run/{noise[0]}"] = noise[1]
            file[f"run/{noise[0]}"].attrs["units"] = noise[2]


@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.data())
def test_every_spelling_of_an_image_gives_one_result(tmp_path_factory, data):
    def draw(*choices):
        return data.draw(st.sampled_from(choices))

    folder, unit, noise_unit, name = (
        tmp_path_factory.mktemp("image"),
        draw(*UNITS),
        draw(*UNITS),
        draw(*NAMES),
    )
    container = draw(
        "a.fits", "a.fits.gz", "a.h5", "a.npy", "a.nii.gz", "a.txt", "t.csv", "t.fits", "t.ecsv"
    )
    shape = draw((6, 10), (1, 6, 10), (6, 1, 10), (6, 10, 1), (1, 1, 6, 10), (1, 6, 10, 1, 1))
    path, scale, options = folder / container, UNITS[unit], {"box": draw(None, "6,10")}
    stored, step, zero, mark = packed(draw("f8", "f4", ">f8", "i2", "i4", "u1"), scale)
    errors = (SIGMA * UNITS[noise_unit]) ** NAMES[name]
    error_unit = (
        noise_unit
        if NAMES[name] == 1
        else str(u.Unit(noise_unit.replace("JY", "Jy")) ** NAMES[name])
    )
    inside = container.startswith("t") or (container.endswith(("fits", "h5")) and draw(True, False))
    noise = (name, errors.reshape(shape), error_unit) if inside else None
    if not inside:
        options["noise"] = folder / "noise.fits"
        header = fits.Header({"BUNIT": error_unit, "EXTNAME": name})
        fits.writeto(options["noise"], errors.reshape(draw(shape, (6, 10))), header)
    if container.startswith("t"):
        x, y = np.indices(IMAGE.shape).reshape(2, -1)
        columns = {"x": x, "y": y, "flux": MaskedColumn(IMAGE.ravel() * scale, mask=GAPS.ravel())}
        table = Table(columns | {name: errors.ravel()})[data.draw(st.permutations(range(60)))]
        table = table[data.draw(st.permutations(table.colnames))]
        for column, text in (("flux", unit), (name, error_unit)):
            if container == "t.csv":
                table.rename_column(column, f"{column} [{text}]")
            else:
                table[column].unit = text.replace("JY", "Jy")
        table.write(path)
        del options["box"]
    elif container.endswith(("fits", "fits.gz", "h5")):
        write = write_hdf5 if container == "a.h5" else write_fits
        write(path, stored.reshape(shape), step, zero, mark, unit, noise)
    else:
        options |= {"unit": unit, "missing": draw(None, -999.0)}
        values = np.where(GAPS, options["missing"] or np.nan, IMAGE * scale)
        if container == "a.npy":
            np.save(path, values.reshape(shape))
        elif container == "a.txt":
            np.savetxt(path, values, header=f"unit: {options.pop('unit')}")
        else:
            nibabel.Nifti1Image(values.reshape(shape), 2 * np.eye(4)).to_filename(path)
    result = solve(path, scale, **options)
    assert_is_reference(result, scale)
    assert u.Unit(result.metadata.unit.replace("JY", "Jy")).to("mJy") == pytest.approx(1 / scale)


@pytest.mark.parametrize("dtype", ["u2", "u4", "u8", "i1"])
@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_blank_marks_gaps_in_shifted_integers(tmp_path, dtype, kind):
    dtype = "u2" if kind is fits.CompImageHDU else dtype
    limits = np.iinfo(dtype)
    shift = -100 if dtype == "i1" else 0
    image = kind(np.where(GAPS, limits.min, 4 * IMAGE + shift).astype(dtype))
    image.header["BLANK"] = 0 if dtype == "i1" else -(2 ** (limits.bits - 1))
    fits.HDUList([fits.PrimaryHDU(), image]).writeto(tmp_path / "a.fits")
    result = solve(tmp_path / "a.fits", 4, noise=4 * SIGMA)
    result.field[...] -= shift
    assert_is_reference(result, 4)


def test_gaps_that_flags_weights_and_headers_mark(tmp_path):
    spoilt = np.where(GAPS, 1e4, IMAGE)
    for name, layers in {
        "dq.fits": {"ERR": SIGMA, "DQ": 4 * GAPS.astype("i2")},
        "wht.fits": {"WHT": ~GAPS / SIGMA**2},
    }.items():
        others = [fits.ImageHDU(values, name=key) for key, values in layers.items()]
        fits.HDUList([fits.PrimaryHDU(spoilt), *others]).writeto(tmp_path / name)
    ccd = CCDData(spoilt, unit="adu", mask=GAPS, uncertainty=InverseVariance(SIGMA**-2))
    ccd.write(tmp_path / "ccd.fits")
    for source in (*tmp_path.iterdir(), ccd):
        assert_is_reference(solve(source))
    assert_is_reference(solve(tmp_path / "dq.fits", noise=tmp_path / "dq.fits"))
    assert solve(tmp_path / "dq.fits", keep_flagged=True).field.max() > 1000
    np.savetxt(tmp_path / "a.txt", np.where(GAPS, -9999, IMAGE), header="NODATA_value -9999")
    np.save(tmp_path / "a_ivar.npy", SIGMA**-2)
    assert_is_reference(solve(tmp_path / "a.txt", noise=tmp_path / "a_ivar.npy"))
    with pytest.warns(fw.FieldwrightWarning, match="far from all others"):
        solve(np.where(GAPS, -9999, IMAGE), noise=1)
    noise = np.random.default_rng(0).normal(size=(20, 20))
    for level in (0, 100):
        with pytest.warns(fw.FieldwrightWarning, match="20 values are exactly 0.*missing=0"):
            fw.applications.grid(
                (level + noise) * (np.arange(20) > 0), noise=1, power=1.0, samples=0
            )


def test_quantities_are_converted_or_refused():
    mean = np.nanmean(DATA) * 1e3 * u.uJy
    result = solve(DATA * u.mJy, noise=SIGMA / 1e3 * u.Jy, mean=mean, box=[6, 10] * u.cm)
    assert_is_reference(result)
    assert (result.metadata.unit, result.metadata.axes[0].unit) == ("mJy", "cm")
    assert_is_reference(solve(DATA * u.mJy, noise=SIGMA**2 * u.mJy**2))
    np.testing.assert_allclose(solve(DATA * u.mJy, noise="0.002 Jy").std, solve(DATA, noise=2).std)
    for data, options in (
        (DATA, {"noise": 1 * u.Jy}),
        (DATA * u.K, {"noise": 1 * u.Jy}),
        (DATA, {"noise": 1, "mean": 1 * u.Jy}),
    ):
        with pytest.raises((TypeError, ValueError), match="is in Jy"):
            solve(data, **options)


def test_a_spectrum_is_converted_to_the_units_of_the_header(tmp_path):
    cards = {"BUNIT": "mJy", "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
    cards |= {"CD1_1": -0.6 / 120, "CD1_2": 0.8 / 120, "CD2_1": 0.8 / 120, "CD2_2": 0.6 / 120}
    fits.writeto(tmp_path / "a.fits", DATA, fits.Header(cards))  # with pixels of 30″
    rows = np.transpose([2 * K, K, POWER * 1e-6 / 4])
    header = "k [1/arcmin],P(z=0),P [Jy2 arcmin2]"
    np.savetxt(tmp_path / "p.csv", rows, delimiter=",", header=header)
    options = {"power": tmp_path / "p.csv", "noise": SIGMA}
    with pytest.raises(ValueError, match="`power_column`"):
        solve(tmp_path / "a.fits", **options)
    assert_is_reference(solve(tmp_path / "a.fits", **options, power_column="3"))
    with pytest.raises(ValueError, match="lengths are in s"):
        solve(DATA, **options, power_column="3", box=5 * u.s)


def test_a_noise_table_is_matched_by_its_times(tmp_path):
    times, order = np.arange(60.0), RNG.permutation(60)
    np.savetxt(tmp_path / "n.txt", np.transpose([times, SIGMA.ravel() ** 2])[order], header="t var")
    result = solve((times[::-1], IMAGE.ravel()[::-1]), noise=tmp_path / "n.txt")
    np.testing.assert_allclose(result.field, solve(IMAGE.ravel(), noise=SIGMA.ravel()).field)
    with pytest.raises(ValueError, match="not those of the data"):
        solve((2 * times, IMAGE.ravel()), noise=tmp_path / "n.txt")


def test_cells_that_are_not_square_keep_their_shape(tmp_path):
    nibabel.Nifti1Image(DATA, np.diag([1.5, 3, 1, 1])).to_filename(tmp_path / "a.nii")
    image = nibabel.load(tmp_path / "a.nii")
    image.header.set_xyzt_units("mm")
    image.to_filename(tmp_path / "b.nii")
    for name in ("a.nii", "b.nii"):
        assert solve(tmp_path / name, noise=SIGMA, power=None, tol=0.01).space.cell_size == (1, 2)
        with pytest.warns(fw.FieldwrightWarning, match="taken as equal"):
            assert_is_reference(solve(tmp_path / name, noise=SIGMA))


def test_an_axis_of_length_1_keeps_a_side_that_it_is_given():
    slab = solve(DATA[np.newaxis], 2**0.5, noise=SIGMA, box="2,6,10")
    assert slab.space == fw.Grid((1, 6, 10), (2, 6, 10))
    np.testing.assert_allclose(slab.field[0], reference().field, rtol=1e-6)
