"""Which prior a tomogram gets, and what its result then holds."""

import fieldwright as fw
import numpy as np
import pytest
from dense import rms
from fieldwright.applications.sinograms import filtering
from fieldwright.applications.sinograms.small_copy import small_copy
from numpy.testing import assert_allclose
from scipy import ndimage

ANGLES = np.arange(32) * 180 / 32
ARRAYS = ("field", "std", "latent", "latent_std", "samples", "spectrum", "fit")


def sharp(size=40):
    y, x = np.indices((size, size)) / size - 0.5
    return 1.0 * (np.hypot(x, y) < 0.4) + (np.maximum(abs(x - 0.1), abs(y)) < 0.15)


def smooth(size=40):
    lumps = ndimage.gaussian_filter(np.random.default_rng(0).exponential(size=(size, size)), 2.5)
    return lumps**4 * np.exp(-((np.hypot(*(np.indices(lumps.shape) / size - 0.5)) / 0.3) ** 4))


def sinogram(truth, noise=0.02, **geometry):
    beam = fw.responses.ParallelBeam(fw.Grid(truth.shape, truth.shape), ANGLES, **geometry)
    clean = (beam @ truth.ravel()).reshape(beam.data_shape)
    return beam, np.random.default_rng(1).normal(clean, noise * clean.max()), noise * clean.max()


@pytest.mark.parametrize(("truth", "better"), [(sharp(), "edges"), (smooth(), "spectrum")])
def test_the_default_is_the_prior_with_the_smaller_error(truth, better):
    options = {"angles": ANGLES, "samples": 2, "keep_samples": True, "seed": 0}
    data = sinogram(truth)[1]
    results = {
        prior: fw.applications.tomography(data, prior=prior, **options)
        for prior in (None, "edges", "spectrum")
    }
    assert results[None].report.settings["prior"] == better
    assert np.array_equal(results.pop(None).field, results[better].field)
    assert min(results, key=lambda prior: rms(results[prior].field - truth)) == better
    assert all(getattr(each, name) is not None for each in results.values() for name in ARRAYS)


@pytest.mark.parametrize("prior", ["edges", "spectrum"])
@pytest.mark.parametrize("suffix", ["h5", "fits", "tif", "nii"])
def test_no_samples_give_no_uncertainty_in_any_file(prior, suffix, tmp_path):
    from fieldwright.cli import app

    np.save(tmp_path / "s.npy", sinogram(sharp(16))[1])
    out = tmp_path / f"out.{suffix}"
    line = [tmp_path / "s.npy", "--prior", prior, "--samples", "0", "--out", out]
    app(["tomography", *map(str, line)], standalone_mode=False)
    result = fw.load(out)
    assert (result.std, result.latent_std, result.report.settings["prior"]) == (None, None, prior)
    assert rms(result.field - sharp(16)) < 0.15


@pytest.mark.parametrize("link", ["softplus", "identity"])
def test_slabs_share_the_scale_of_their_edges(link):
    truth = np.array([sharp(24) * (1 + (number > 5)) for number in range(12)])
    options = {"angles": ANGLES, "prior": "edges", "link": link, "samples": 2, "seed": 0}
    whole, parts = (
        fw.applications.tomography(sinogram(truth)[1], slab=slab, **options) for slab in (None, 4)
    )
    assert rms(parts.field - whole.field) < 0.5 * rms(whole.field - truth)


def test_a_scale_from_a_few_slices_serves_the_whole_volume(monkeypatch):
    truth = np.array([sharp(24) * (3 < number < 20) for number in range(24)])
    options = {"prior": "edges", "samples": 0, "seed": 0}
    direct = filtering.reconstruct_sinogram(*sinogram(truth, 0.05), **options)
    monkeypatch.setattr(filtering, "_LEARNING_CELLS", 1)
    held = filtering.reconstruct_sinogram(*sinogram(truth, 0.05), **options)
    assert held.report.iterations == 1 < direct.report.iterations
    assert rms(held.field - truth) < 1.15 * rms(direct.field - truth)


@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
@pytest.mark.parametrize("link", ["softplus", "identity"])
def test_the_joint_method_samples_the_scale(link):
    options = {"prior": "edges", "method": "joint", "steps": 8, "warmup": 20, "chains": 1}
    result = fw.applications.tomography(sinogram(sharp(12))[1], link=link, seed=0, **options)
    assert_allclose(
        np.median(result.chain.traces["edge_scale"]), result.report.settings["edge_scale"]
    )
    assert rms(result.field - sharp(12)) < 0.25


def test_the_small_copy_keeps_the_geometry():
    truth = ndimage.gaussian_filter(smooth(192), 5)
    fitted, held = small_copy(*sinogram(truth, 1e-9, detectors=200, axis=103.3))
    assert not set(fitted.beam.angles) & set(held.beam.angles)
    coarse = truth[::3, ::3].ravel()  # cell 96 is on the axis, as cell 32 of the copy is
    assert rms(held.beam @ coarse - held.values.ravel()) < 0.01 * rms(held.values)


@pytest.mark.slow
def test_the_tooth_is_predicted_from_every_sixth_angle(real_data):
    import h5py

    with h5py.File(real_data / "tomography/tooth.h5") as file:
        scan = file["exchange"]
        flat, dark = (scan[name][:, 0].mean(axis=0) for name in ("data_white", "data_dark"))
        values, angles = (
            -np.log((scan["data"][:, 0] - dark) / (flat - dark)).T[:592],
            scan["theta"][:],
        )
    result = fw.applications.tomography(values[:, ::6], angles=angles[::6], samples=0, seed=0)
    held = np.arange(len(angles)) % 6 > 0
    beam = fw.responses.ParallelBeam(
        result.space, angles[held], axis=result.report.settings["axis"]
    )
    assert rms(beam @ result.field.ravel() - values[:, held].ravel()) <= 0.015
