"""Saving and loading results."""

import dataclasses
import resource
import signal
from pathlib import Path

import fieldwright as fw
import h5py
import healpy
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from cases import masked_data, power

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
        assert file.attrs["format_version"] == 1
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
