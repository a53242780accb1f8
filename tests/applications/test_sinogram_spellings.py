"""One scan, written in random legal spellings, gives the same physical tomogram."""

import fieldwright as fw
import h5py
import nibabel
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from dense import relative_error
from hypothesis import given, settings
from hypothesis import strategies as st

RNG = np.random.default_rng(2)
ANGLES = np.arange(10.0, 190, 20)
VOXEL, SPACING, FIRST = 0.5, 2.0, 30.0  # in mm
DISC = np.multiply.outer([1.0, 2.0], np.hypot(*(np.indices((8, 8)) - [[[4]], [[3]]])) < 2.5)
BEAM = fw.responses.ParallelBeam(fw.Grid((2, 8, 8), (2 * SPACING, *[8 * VOXEL] * 2)), ANGLES)
SIGMA = RNG.uniform(0.1, 0.2, BEAM.data_shape)  # in g/mm², like the data
DATA = RNG.normal((BEAM @ DISC.ravel()).reshape(BEAM.data_shape), SIGMA)
MISSING = RNG.random(DATA.shape) < 0.1
HOLED = np.where(MISSING, np.nan, DATA)
QUICK = {"link": "identity", "samples": 2, "seed": 1, "threads": 1}
AREAL = units.g / units.mm**2


@pytest.fixture(scope="module")
def plain():
    options = {"angles": ANGLES, "noise": SIGMA, "voxel": VOXEL, "slice_spacing": SPACING}
    return fw.applications.tomography(HOLED, **options, **QUICK)


def scan(pick, shuffled):
    """Arrays by name with their units, and each axis's name, unit and coordinates."""
    unit, length, angle = (
        pick("g/mm2", "g cm-2", "kg/m2"),
        pick("mm", "cm", "um"),
        pick("deg", "rad"),
    )
    name, power = pick(("ERR", 1), ("VAR", 2), ("IVAR", -2), ("NOISE", 2), ("NOISE", -2))
    own = units.Unit(pick(unit, "mg/mm2")) ** power
    data, noise = (DATA * AREAL).to_value(unit), ((SIGMA * AREAL) ** power).to_value(own)
    if pick(False, True):
        data[MISSING] = np.nan
    else:
        noise[MISSING] = pick(np.nan, 0 if power < 0 else np.inf)
    size = units.mm.to(length)
    axes = [
        ("z", length, (FIRST + SPACING * np.arange(2)) * size),
        ("x", length, VOXEL * (np.arange(8) - 4) * size),
        (pick("theta", "angle"), angle, (ANGLES * units.deg).to_value(angle)),
    ]
    order = pick((0, 1, 2), (0, 2, 1), (2, 0, 1))
    axes, arrays = [axes[i] for i in order], [each.transpose(order) for each in (data, noise)]
    for _ in range(pick(0, 1, 2)):
        axes.insert(place := shuffled(range(len(axes) + 1))[0], ("", "", np.ones(1)))
        arrays = [np.expand_dims(each, place) for each in arrays]
    return {"SCI": (arrays[0], unit), name: (arrays[1], own.to_string("fits"))}, axes


def write_fits(folder, arrays, axes, pick):
    header, hdus = fits.Header(), []
    for n, (name, unit, places) in enumerate(axes[::-1], 1):
        if name:
            step, pixel = places[1] - places[0], pick(1, 2)
            header.update({f"CTYPE{n}": name.upper(), f"CUNIT{n}": unit, f"CRPIX{n}": pixel})
            header.update({f"CRVAL{n}": places[pixel - 1], pick(f"CDELT{n}", f"CD{n}_{n}"): step})
    for name, (values, unit) in arrays.items():
        hdus.append(hdu := fits.ImageHDU(values.astype(pick("f4", "f8")), header, name=name))
        hdu.header["BUNIT"] = unit
    if pick(False, True):
        values = arrays["SCI"][0]
        scale = np.nanmax(np.abs(values)) / 1e9
        hdus[0].data = np.nan_to_num(np.rint(values / scale), nan=-(2**31)).astype("i4")
        hdus[0].header.update(BSCALE=scale, BLANK=-(2**31))
    apart = pick(False, True)
    fits.HDUList([fits.PrimaryHDU(), *hdus[: 2 - apart]]).writeto(folder / "scan")
    hdus[1].writeto(folder / "other")
    return {"noise": folder / "other"} if apart else pick({}, {"noise": folder / "scan"})


def write_hdf5(folder, arrays, axes, pick):
    listed = pick(False, True) and axes[-1][0] in ("theta", "angle")
    with h5py.File(folder / "scan", "w") as file:
        group = pick(file, file.create_group("entry"))
        for name, (values, unit) in arrays.items():
            marked = np.where(np.isnan(values), -999.0, values)
            group.create_dataset(name.lower(), data=marked).attrs.update(
                units=unit, _FillValue=-999.0
            )
        for axis, (name, unit, places) in enumerate(axes):
            if name:
                scale = group.create_dataset(name, data=places)
                scale.attrs["units"] = {"deg": "degrees", "um": "microns"}.get(unit, unit)
                if not (listed and axis == len(axes) - 1):
                    scale.make_scale()
                    group["sci"].dims[axis].attach_scale(scale)
    return {}


@settings(max_examples=16)
@given(random=st.randoms(use_true_random=True))
def test_every_spelling_gives_the_same_tomogram(tmp_path_factory, plain, random):
    def pick(*each):
        return random.choice(each)

    folder = tmp_path_factory.mktemp("scan")
    arrays, axes = scan(pick, lambda each: random.sample(list(each), len(each)))
    options = pick(write_fits, write_hdf5)(folder, arrays, axes, pick)
    result = fw.applications.tomography(folder / "scan", **options, **QUICK)
    result.save(folder / "r.fits")
    for name, truth in (("FIELD", plain.field), ("STD", plain.std)):
        values, header = fits.getdata(folder / "r.fits", name, header=True)
        found = (values * units.Unit(header["BUNIT"])).to_value("g/mm3")
        assert relative_error(found, truth) < 0.01
    place = [each.to_value("mm") for each in WCS(header).pixel_to_world(5, 4, 1)]
    assert place == pytest.approx([VOXEL, 0, FIRST + SPACING], abs=1e-9)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_nifti_result_has_the_slices_of_its_input(tmp_path, plain, direction):
    affine = np.diag([VOXEL, 1, direction * SPACING, 1])
    affine[2, 3] = FIRST
    image = nibabel.Nifti1Image(np.moveaxis(HOLED, 0, 2), affine)
    image.header.set_xyzt_units("mm")
    image.to_filename(tmp_path / "s.nii")
    np.save(tmp_path / "s_variance.npy", np.moveaxis(SIGMA**2, 0, 2))
    options = {"angles": "10:190", "noise": tmp_path / "s_variance.npy", "slice_axis": 2}
    fw.applications.tomography(tmp_path / "s.nii", **options, **QUICK).save(tmp_path / "r.nii")
    written = nibabel.load(tmp_path / "r.nii")
    assert relative_error(written.get_fdata(), plain.field) < 0.01
    assert written.affine @ [1, 4, 5, 1] == pytest.approx(
        [FIRST + direction * SPACING, 0, VOXEL, 1]
    )
    assert (written.header.get_xyzt_units()[0], fw.load(tmp_path / "r.nii").metadata.unit) == (
        "mm",
        "mm-1",
    )


def test_quantities_are_converted(plain):
    result = fw.applications.tomography(
        HOLED * AREAL,
        angles=np.radians(ANGLES) * units.rad,
        noise=(SIGMA * AREAL).to("kg/m2") ** 2,
        voxel="0.5mm",
        slice_spacing=0.2 * units.cm,
        **QUICK,
    )
    assert (result.metadata.unit, result.space.box) == ("g mm-3", plain.space.box)
    assert relative_error(result.field, plain.field) < 0.01
    options = QUICK | {"link": "tanh", "maximum": 3e3 * units.g / units.cm**3, "angles": ANGLES}
    result = fw.applications.tomography(DATA[0] * AREAL, noise=0.2, voxel="0.5mm", **options)
    assert result.report.settings["scale"] == pytest.approx(3)


@pytest.mark.parametrize("shape", [(1, 8, 9), (8, 9, 1), (8, 1, 9), (1, 1, 8, 9), (8, 9, 1, 1)])
def test_axes_of_length_one_change_nothing(shape):
    options = QUICK | {"angles": ANGLES, "noise": SIGMA[0]}
    flat = fw.applications.tomography(DATA[0], **options)
    result = fw.applications.tomography(DATA[0].reshape(shape), **options)
    assert relative_error(result.field.squeeze(), flat.field) < 0.01


@pytest.mark.parametrize(
    ("name", "unit", "column", "kind"),
    [
        ("theta_rad", None, None, "ascii.csv"),
        ("Angle (rad)", None, None, "ascii.csv"),
        ("motor", "rad", "motor", "ascii.ecsv"),
        ("ANGLE", "rad", None, "fits"),
    ],
)
def test_a_column_of_angles_has_its_unit(tmp_path, name, unit, column, kind):
    table = Table({"frame": np.arange(9), name: np.radians(ANGLES)}, units={name: unit})
    table.write(tmp_path / "angles", format=kind)
    options = {"angles": tmp_path / "angles", "angle_column": column, "noise": 0.2}
    result = fw.applications.tomography(DATA[0], **options, **QUICK)
    assert "span 10° to 170°" in " ".join(result.report.settings["assumed"])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA * AREAL, {"noise": 1 * units.s}, "does not convert"),
        (DATA, {"angles": ANGLES * units.m}, "`angles` is in m"),
        (DATA, {"voxel": 1, "slice_spacing": "2mm"}, "units that agree"),
        (DATA, {"voxel": "fine"}, "0.5mm"),
        (DATA, {"link": "tanh", "maximum": 1 / units.cm}, "unit is not known"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        fw.applications.tomography(data, **options)


def test_an_axis_of_rotation_off_the_middle_is_questioned(tmp_path):
    fits.writeto(tmp_path / "s.fits", DATA[0], fits.Header({"CDELT2": 0.5, "CRPIX2": 4.0}))
    with pytest.warns(fw.FieldwrightWarning, match="zero at detector 3"):
        fw.applications.tomography(tmp_path / "s.fits", angles=ANGLES, noise=0.2, **QUICK)


def test_other_arrays_of_a_file_are_its_noise_only_if_they_can_be(tmp_path):
    hdus = fits.PrimaryHDU(DATA[0]), fits.ImageHDU(RNG.normal(size=(8, 9)), name="NOISE")
    fits.HDUList(list(hdus)).writeto(tmp_path / "s.fits")
    with pytest.raises(ValueError, match=r"too small.*to show its noise"):
        fw.applications.tomography(tmp_path / "s.fits", angles=ANGLES)
    with pytest.raises(ValueError, match="the sinogram itself"):
        fw.applications.tomography(tmp_path / "s.fits", noise=tmp_path / "s.fits", noise_column="1")
