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
