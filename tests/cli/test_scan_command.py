"""``fieldwright tomography`` on raw scans: from a file to a TIFF, whole and in slabs."""

from pathlib import Path

import fieldwright as fw
import h5py
import numpy as np
import pytest
import tifffile
from dense import relative_error, rms
from fieldwright.applications.sinograms import reconstruct, slabs
from phantoms import SAMPLE, exposed, image, projections, turn
from skimage.data import shepp_logan_phantom
from skimage.transform import radon, resize

ANGLES = turn(24)
PROFILE = np.array([1, 1, 1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0, 0])
BODY = SAMPLE[:3]  # the rest is smaller than a cell
TRUTH = np.multiply.outer(PROFILE, image(BODY, 7, 16))
QUICK = ("--samples", 2, "--seed", 1)


@pytest.fixture
def scan(run):
    stack = np.multiply.outer(PROFILE, projections(BODY, 7, 16, ANGLES, 7.5))
    frames = exposed(stack, np.random.default_rng(0), photons=500, frames=40)
    with h5py.File("scan.h5", "w") as file:
        for name, values in zip(("data", "data_white", "data_dark"), frames, strict=True):
            file[f"exchange/{name}"] = values
        file["exchange/theta"] = ANGLES
        file["measurement/instrument/detector/pixel_size"] = 2.0
        file["measurement/instrument/detector/pixel_size"].attrs["units"] = "um"

    def command(*options, out="r.tif"):
        code, printed = run("tomography", "scan.h5", "--out", out, *QUICK, *options)
        assert code == 0, printed
        return fw.load(out), printed

    return command


def test_a_scan_becomes_a_calibrated_tiff(scan):
    result, printed = scan("--slices", "2:9:3")
    with tifffile.TiffFile("r.tif") as file:
        field, notes = file.asarray(), file.imagej_metadata
        assert (file.pages[0].resolution, notes["unit"], notes["spacing"]) == ((0.5, 0.5), "um", 6)
    assert (field.dtype, result.metadata.unit) == (np.float32, "um-1")
    coarse = [each.reshape(3, 8, 2, 8, 2).mean(axis=(2, 4)) for each in (2 * field, TRUTH[2:9:3])]
    assert relative_error(*coarse) < 0.15
    assert np.array_equal(result.field, field)
    assert np.array_equal(result.std, tifffile.imread("r_std.tif"))
    assert result.space.centres()[0].ravel().tolist() == [4, 10, 16]
    assert result.report.settings["axis"] == pytest.approx(7.5, abs=0.1)
    assert f"at detector {result.report.settings['axis']:g}" in printed
    assert (result.fit.ok, result.fit.residuals.shape) == (True, (24, 3, 16)), printed


def test_slabs_leave_no_seam_and_the_ends_of_a_stack_apart(scan):
    whole, parts = scan()[0], scan("--slab", 4, out="parts.h5")[0]
    errors = [
        np.sqrt(np.mean((2 * each.field - TRUTH) ** 2, axis=(1, 2))) for each in (whole, parts)
    ]
    assert (errors[1] < 1.15 * errors[0] + 0.002 * TRUTH.max()).all()
    assert rms(parts.field - whole.field) < 0.5 * rms(whole.std)
    assert whole.field[-1].mean() < 0.02 * whole.field[0].mean()
    assert parts.report.settings["rays"] == whole.report.settings["rays"]
    assert not Path("parts.h5.slabs").exists()


def test_transmissions_without_noise_are_solved():
    """Newton's method takes both its curved and its valley steps on these."""
    shadows = np.exp(-projections(SAMPLE, 14, 32, turn(40)))
    result = fw.applications.tomography(shadows, intensity=True, samples=2, seed=1)
    assert relative_error(result.field, image(SAMPLE, 14, 32)) < 0.15


def test_crowded_angles_are_averaged_without_loss(monkeypatch):
    angles, rng = np.random.default_rng(2).permutation(turn(400)), np.random.default_rng(3)
    data = rng.normal(projections(BODY, 7, 16, angles), 0.3)
    data[rng.random(data.shape) < 0.1] = np.nan
    options = {"angles": angles, "noise": 0.3, "axis": 8, "prior": "edges", "samples": 0}
    merged = fw.applications.tomography(data, **options)
    monkeypatch.setattr(reconstruct, "merged_views", lambda *_: None)
    plain = fw.applications.tomography(data, **options)
    assert merged.report.settings["merged_angles"] == 51
    assert rms(merged.field - TRUTH[0]) < 1.1 * rms(plain.field - TRUTH[0])
    np.testing.assert_allclose(merged.fit.residuals, plain.fit.residuals, atol=0.3)


def test_one_flaw_changes_the_error_by_under_a_tenth():
    truth = image(SAMPLE, 22, 48)

    def error(place=0, value=0.0, gain=1, axis=24):
        data = projections(SAMPLE, 22, 48, turn(48), axis)
        data = np.random.default_rng(4).normal(data, 0.02 * (peak := data.max()))
        data[place] = gain * data[place] + value * peak
        return rms(fw.applications.tomography(data, prior="edges", samples=0).field - truth)

    flaws = [((20, 9), 8), (30, 0, 0), (19, 0.07), (slice(None), 0.07), (0, 0, 1, 24.5)]
    assert max(error(*flaw) for flaw in flaws) < 1.1 * error()


def test_an_offset_among_edges_is_found_in_the_residuals():
    data = radon(resize(shepp_logan_phantom(), (64, 64)), turn(64))
    data = np.random.default_rng(0).normal(data, 0.01 * data.max())
    data[58] += 0.07 * data.max()
    result = fw.applications.tomography(data, prior="edges", samples=0)
    assert np.flatnonzero(np.isnan(result.fit.residuals).all(axis=1)).tolist() == [58]


def test_rows_outside_the_beam_are_nan():
    stack = np.full((3, 16, 24), np.nan)
    stack[0] = projections(BODY, 7, 16, ANGLES)
    with pytest.warns(fw.FieldwrightWarning, match="Nothing is measured in slices 2 to 2"):
        result = fw.applications.tomography(stack, slices=[0, 2], noise=0.05, samples=2, seed=1)
    assert np.isnan(result.field).mean(axis=(1, 2)).tolist() == [0, 1]


def test_a_scan_too_large_for_memory_resumes_and_stays_on_disk(scan, run, monkeypatch):
    def counted(*arguments, **options):
        calls.append(len(arguments[1]))
        if len(calls) == stop:
            raise KeyboardInterrupt
        return solve(*arguments, **options)

    solve, calls, stop = reconstruct.reconstruct_sinogram, [], 0
    monkeypatch.setattr(reconstruct, "reconstruct_sinogram", counted)
    monkeypatch.setattr(slabs, "available_memory", lambda: 2_400_000)
    monkeypatch.setattr(slabs, "_JOINED", 0.1)
    unbroken, count = scan("--slices", ":4", out="first.h5")[0], len(calls)
    stop = count + 3
    assert run("tomography", "scan.h5", "--out", "r.tif", *QUICK, "--slices", ":4")[0] != 0
    assert (count, Path("r.tif").exists()) == (4, False)
    resumed, printed = scan("--slices", ":4")
    assert (printed.count("from the earlier run"), len(calls)) == (2, 2 * count + 1)
    assert np.array_equal(resumed.field, unbroken.field.astype("f4"))
    assert unbroken.latent.shape == (4, 16, 16)
    code, printed = run("tomography", "scan.h5", "--out", "r.fits")
    assert (code, "Write TIFF or HDF5" in printed) == (2, True)
