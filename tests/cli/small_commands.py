"""A quick run of every kind of command."""

from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np

SKY = "sky map.fits --power cl.txt --noise 1 --lmax 6"
BOX = "galaxies points.npy --periodic --box 300 --cells 6"
LINES = {
    "sky": f"{SKY} --samples 2 --inpainted filled.fits --out r.fits",
    "gibbs": f"{SKY} --method gibbs --steps 6 --warmup 2 --thin 3 --out r.h5",
    "galaxies": f"{BOX} --samples 2 --out r.h5",
    "hamiltonian": f"{BOX} --method lognormal --steps 6 --out r.h5",
    "grid": "grid series.npy --noise 0.1 --samples 2 --out r.nii",
    "radio": "radio v.txt --fov 16mas --pixel 2mas --samples 4 --out r.fits",
    "tomography": "tomography sinogram.npy --noise 0.2 --samples 2 --out r.nii.gz",
    "demo": "demo --cells 8 --out r.h5",
}


def write_inputs():
    rng = np.random.default_rng(0)
    healpy.write_map("map.fits", rng.normal(0, 1.3, 192), dtype=np.float64)
    np.savetxt("cl.txt", np.column_stack([np.arange(12), np.full(12, 0.05)]), header="l C_l")
    np.save("points.npy", rng.uniform(0, 300, (2000, 3)))
    np.save("series.npy", rng.normal(np.sin(np.arange(40) / 4), 0.1))
    u, v = rng.uniform(-3e7, 3e7, (2, 40))
    rows = u, v, *rng.normal([np.exp(-(u**2 + v**2) / 1e15), 0 * u], 0.1), np.full(40, 0.1)
    np.savetxt("v.txt", np.transpose(rows), header="u v re im sigma")
    disc = 1.0 * (np.hypot(*(np.indices((10, 10)) - 5)) < 3)
    beam = fw.responses.ParallelBeam(fw.Grid((10, 10), 10.0), np.arange(0, 180, 18))
    np.save("sinogram.npy", rng.normal(beam @ disc.ravel(), 0.2).reshape(10, 10))


def all_files():
    return {str(path) for path in Path().rglob("*")}
