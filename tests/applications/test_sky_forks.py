"""A pool of OpenMP threads does not survive a fork, so `sky` must not start healpy's."""

import os
import subprocess
import sys

import fieldwright as fw
import healpy
import numpy as np
from fieldwright.applications.sky_maps.band_limit import synthesize
from fieldwright.applications.solving import Solving

SCRIPT = """
import os, signal, warnings
import numpy as np, fieldwright as fw
warnings.simplefilter("ignore")
data = np.random.default_rng(0).normal(0, 1.3, 768)
def solve():
    fw.applications.sky(data, power=np.full(24, 0.02), noise=1, lmax=6, samples=2, fill="draw")
solve()
if (child := os.fork()) == 0:
    signal.alarm(20)
    solve()
    os._exit(0)
raise SystemExit(os.waitpid(child, 0)[1] != 0)
"""


def test_a_process_may_fork_after_a_sky():
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    assert subprocess.run([sys.executable, "-c", SCRIPT], env=environment).returncode == 0


def test_the_cores_synthesis_is_healpys():
    alm = np.random.default_rng(0).normal(size=(healpy.Alm.getsize(30), 2)) @ [1, 1j]
    found = synthesize(fw.Sphere(8, 30), alm, Solving(0, False, 1e-4, 1, None, 1, False))
    np.testing.assert_allclose(found, healpy.alm2map(alm, 8), atol=1e-10)
