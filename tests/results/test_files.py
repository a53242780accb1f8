"""Saving and loading results."""

import dataclasses
import resource
import signal
from pathlib import Path

import fieldwright as fw
import h5py
import healpy
import nibabel
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from cases import masked_data, power
from fieldwright.results import fits as fits_container
from fieldwright.results import hdf5, nifti
from fieldwright.results.metadata import Axis, Metadata, coordinate_cards

GRID = fw.Grid((3, 4, 5), (1.0, 2.0, 3.0), (-0.1, 0.2, 7.0))
SPHERE = fw.Sphere(2, 4)
ARRAYS = ("field", "std", "latent", "latent_std", "samples", "alm")


def full_result(space):
    observed = fw.Gaussian(*masked_data(space))
    result = fw.wiener_filter(space, observed, power, samples=2, seed=2**64 - 1)
    spectrum = fw.measure_power(space, result.field)
    return dataclasses.replace(
        result, latent=-result.field, latent_std=2 * result.std, spectrum=spectrum
    )


@pytest.mark.parametrize("space", [GRID, SPHERE, fw.Grid(1)], ids=str)
@pytest.mark.parametrize(
    "name", ["result.h5", "résultat", "result.fits", "RESULT.FITS", "r.fits.gz"]
)
def test_a_result_comes_back_whole(space, name, tmp_path):
    result = full_result(space)
    result.save(tmp_path / name)
    loaded = fw.load(str(tmp_path / name))
    assert (loaded.space, loaded.report) == (space, result.report)
    for attribute in ARRAYS:
        assert np.array_equal(getattr(loaded, attribute), getattr(result, attribute))
    for attribute in ("k", "power", "std", "limits"):
        assert np.array_equal(
            getattr(loaded.spectrum, attribute), getattr(result.spectrum, attribute)
        )
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("ending", ["h5", "fits"])
@pytest.mark.parametrize(("kind", "space"), [("grid", GRID), ("sphere", SPHERE)])
def test_files_of_format_1_open(kind, space, ending):
    """These files were written once, by `full_result`. Never write them again."""
    loaded = fw.load(Path(__file__).parents[1] / "data" / f"format1_{kind}.{ending}")
    expected = full_result(space)
    assert (loaded.space, loaded.report.seed, loaded.report.converged) == (space, 2**64 - 1, True)
    assert loaded.field == pytest.approx(expected.field, abs=1e-4)
    assert loaded.spectrum.power == pytest.approx(expected.spectrum.power, rel=1e-3)
    assert np.array_equal(loaded.latent, -loaded.field)
    assert np.array_equal(loaded.latent_std, 2 * loaded.std)
    assert loaded.std == pytest.approx(np.sqrt(((loaded.samples - loaded.field) ** 2).mean(axis=0)))
    if kind == "sphere":
        assert healpy.alm2map(loaded.alm, 2) == pytest.approx(loaded.field)


def test_other_programs_read_the_files(tmp_path):
    cube, sky = full_result(GRID), full_result(SPHERE)
    cube.save(tmp_path / "cube.h5")
    cube.save(tmp_path / "cube.fits")
    sky.save(tmp_path / "sky.fits")
    with h5py.File(tmp_path / "cube.h5") as file:
        assert file.attrs["format_version"] == 2
        assert np.array_equal(file["field"], cube.field)
    assert np.array_equal(fits.getdata(tmp_path / "cube.fits"), cube.field)
    place = WCS(fits.getheader(tmp_path / "cube.fits")).array_index_to_world_values(2, 0, 1)
    assert place[::-1] == pytest.approx(
        [x.flat[i] for x, i in zip(GRID.centres(), (2, 0, 1), strict=True)]
    )
    assert np.array_equal(healpy.read_map(tmp_path / "sky.fits", (0, 1)), [sky.field, sky.std])


@pytest.mark.parametrize("name", ["result.h5", "result.fits"])
def test_a_failed_write_keeps_the_old_file(name, tmp_path):
    full_result(GRID).save(tmp_path / name)
    large = full_result(fw.Grid((200, 200), 100.0))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, limits[1]))
    try:
        with pytest.raises(OSError):  # noqa: PT011 (the wording is the system's)
            large.save(tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert fw.load(tmp_path / name).space == GRID
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", ["result.h5", "result.fits"])
@pytest.mark.parametrize("damage", ["cut", "flip", "empty"])
def test_a_damaged_file_is_refused(name, damage, tmp_path):
    path, result = tmp_path / name, full_result(GRID)
    result.save(path)
    content = bytearray(path.read_bytes())
    if damage == "flip":
        content[
            content.index(result.field.astype(">f8" if "fits" in name else "f8").tobytes())
        ] ^= 1
    path.write_bytes({"cut": content[: len(content) // 2], "flip": content, "empty": b""}[damage])
    with pytest.raises(ValueError, match="damaged"):
        fw.load(path)


def test_foreign_and_newer_files_are_refused(tmp_path):
    full_result(GRID).save(tmp_path / "new.h5")
    with h5py.File(tmp_path / "new.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match="Upgrade"):
        fw.load(tmp_path / "new.h5")
    fits.writeto(tmp_path / "image.fits", np.ones((2, 2)))
    with pytest.raises(ValueError, match="not a fieldwright result"):
        fw.load(tmp_path / "image.fits")


def described(space, **metadata):
    return dataclasses.replace(full_result(space), metadata=Metadata(**metadata))


def tilted_wcs():
    wcs = WCS(naxis=4)
    wcs.wcs.ctype = "RA---TAN", "DEC--TAN", "FREQ", "STOKES"
    wcs.wcs.crval, wcs.wcs.cdelt = (150, 2, 1e9, 1), (-0.01, 0.01, 1e6, 1)
    wcs.wcs.pc[:2, :2] = [[0.8, 0.6], [-0.6, 0.8]]
    return wcs


AFFINE = np.array([[0, -2, 0, 9], [1.5, 0, 0, -4], [0, 0, 3, 1], [0, 0, 0, 1]])
IMAGE = {"unit": "Jy/beam", "cards": coordinate_cards(tilted_wcs().to_header())}
HEAD = {"unit": "HU", "frame": "mni", "affine": AFFINE, "axes": (Axis("i", "mm"),) * 3}
DATED = {"name": "flux", "unit": "µJy", "axes": (Axis("date", "h", "2020-02-28T00:00:00"),)}


@pytest.mark.parametrize("name", ["r.h5", "r.fits", "r.nii.gz"])
@pytest.mark.parametrize(
    ("space", "metadata"),
    [
        (fw.Grid((4, 5)), IMAGE | {"file_shape": (1, 1, 4, 5)}),
        (fw.Grid((4, 5)), HEAD | {"file_shape": (4, 1, 5)}),
        (GRID, HEAD),
        (fw.Grid(4), DATED | {"times": np.array([0, 1, 50, 51.0])}),
    ],
)
def test_metadata_come_back(space, metadata, name, tmp_path):
    result = described(space, **metadata)
    result.save(tmp_path / name)
    loaded = fw.load(tmp_path / name)
    assert loaded.metadata == result.metadata != Metadata()
    assert (loaded.space, loaded.report) == (space, result.report)
    for attribute in (*ARRAYS, "dates"):
        assert np.array_equal(getattr(loaded, attribute), getattr(result, attribute))


def test_every_image_overlays_the_input(tmp_path):
    described(fw.Grid((4, 5)), **IMAGE, file_shape=(1, 1, 4, 5)).save(tmp_path / "r.fits")
    for name in ("field", "std", "latent", "latent_std", "samples"):
        image, header = fits.getdata(tmp_path / "r.fits", name, header=True)
        assert image.shape[-4:] == (1, 1, 4, 5)
        assert header.get("BUNIT") == (None if "latent" in name else "Jy/beam")
        place = WCS(header, naxis=4).wcs_pix2world([[3, 2, 0, 0]], 0)
        assert place == pytest.approx(tilted_wcs().wcs_pix2world([[3, 2, 0, 0]], 0))


def test_other_programs_read_the_metadata(tmp_path):
    described(SPHERE, unit="µK", frame="galactic").save(tmp_path / "sky.fits")
    header = dict(healpy.read_map(tmp_path / "sky.fits", h=True)[1])
    assert [header.get(key) for key in ("COORDSYS", "TUNIT2", "TUNIT3")] == ["G", "uK", None]
    for name in ("head.nii", "head.fits", "head.h5"):
        described(GRID, **HEAD).save(tmp_path / name)
    for image in map(nibabel.load, tmp_path.glob("*.nii")):
        assert image.affine == pytest.approx(AFFINE)
        assert (image.header["sform_code"], image.header.get_xyzt_units()[0]) == (4, "mm")
    place = WCS(fits.getheader(tmp_path / "head.fits")).array_index_to_world_values(2, 3, 1)
    assert place[::-1] == pytest.approx((AFFINE @ [2, 3, 1, 1])[:3])
    with h5py.File(tmp_path / "head.h5") as file:
        assert file["std"].attrs["units"] == "HU"


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_a_series_tells_its_dates(tmp_path):
    result = described(fw.Grid(4, 96.0, -12.0), **DATED)
    assert result.dates[2] == np.datetime64("2020-03-01")
    result.save(tmp_path / "r.fits")
    assert WCS(fits.getheader(tmp_path / "r.fits")).pixel_to_world(2).isot[:13] == "2020-03-01T00"


@pytest.mark.parametrize(
    ("container", "name"), [(hdf5, "r.h5"), (fits_container, "r.fits"), (nifti, "r.nii")]
)
def test_a_container_takes_any_further_array(container, name, tmp_path):
    full_result(GRID).save(tmp_path / name)
    record = container.read(tmp_path / name)
    further = {
        f"more_{dtype}_{len(shape)}": np.arange(np.prod(shape)).reshape(shape).astype(dtype)
        for dtype in ("f8", "c16", "i8", "bool")
        for shape in ((), (0,), (2, 3), GRID.shape)
    }
    record.arrays |= further
    record.description["arrays"] += further
    container.write(record, tmp_path / f"more{name}")
    arrays = container.read(tmp_path / f"more{name}").arrays
    for key, array in further.items():
        np.testing.assert_array_equal(arrays[key], array, strict=True)
