"""``fieldwright tomography``, and its function in Python."""

import fieldwright as fw
import nibabel
import numpy as np
from dense import relative_error


def test_python_on_arrays_gives_what_the_command_gives(run):
    angles, disc = np.arange(0, 180, 15), 1.0 * (np.hypot(*(np.indices((12, 12)) - 6)) < 3)
    beam = fw.responses.ParallelBeam(fw.Grid((12, 12), 12.0), angles)
    sinogram = np.random.default_rng(0).normal(beam @ disc.ravel(), 0.2).reshape(12, 12)
    np.save("s.npy", sinogram)
    code, printed = run("tomography", "s.npy", "--noise", 0.2, "--seed", 1, "--out", "r.nii")
    assert (code, "r_std.nii" in printed) == (0, True), printed
    fw.applications.tomography(sinogram, angles=angles, noise=0.2, seed=1).save("own.nii")
    for ending in (".nii", "_std.nii"):
        own, written = (nibabel.load(stem + ending).get_fdata() for stem in ("own", "r"))
        assert relative_error(own, written) < 1e-6


def test_edges_without_draws_report_an_error_like_that_with_draws(run):
    angles, disc = np.arange(0, 180, 15), 1.0 * (np.hypot(*(np.indices((12, 12)) - 6)) < 3)
    beam = fw.responses.ParallelBeam(fw.Grid((12, 12), 12.0), angles)
    np.save("s.npy", np.random.default_rng(0).normal(beam @ disc.ravel(), 0.2).reshape(12, 12))
    errors = []
    for samples in (0, 16):
        options = f"--noise 0.2 --prior edges --samples {samples} --seed 1 --out r{samples}.h5"
        code, printed = run("tomography", "s.npy", *options.split())
        assert (code, "0e+00" in printed) == (0, False), printed
        errors.append(fw.load(f"r{samples}.h5").report.error)
    assert 1 / 3 < errors[0] / errors[1] < 3
