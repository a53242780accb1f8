"""``fieldwright radio``, and its function in Python."""

import fieldwright as fw
import numpy as np
from astropy import units
from astropy.io import fits
from dense import relative_error


def test_python_on_arrays_gives_what_the_command_gives(run):
    rng = np.random.default_rng(0)
    u, v = rng.uniform(-3e7, 3e7, (2, 60))
    real, imaginary = rng.normal([np.exp(-(u**2 + v**2) / 1e15), 0 * u], 0.1)
    rows = np.transpose([u, v, real, imaginary, np.full(60, 0.1)])
    np.savetxt("v.txt", rows, header="u v re im sigma")
    line = "radio v.txt --fov 16mas --pixel 2mas --samples 4 --seed 1 --out r.fits"
    assert run(*line.split())[0] == 0
    given = u, v, real + 1j * imaginary, 0.1
    result = fw.applications.radio(given, fov=16 * units.mas, pixel="2mas", samples=4, seed=1)
    assert relative_error(result.field, fw.load("r.fits").field) < 1e-6
    result.save("own.fits")
    assert fits.getval("own.fits", "CTYPE1") == "RA---SIN"
