"""A strong signal under a mask on the sphere, which has a preconditioner of its own."""

import dense
import fieldwright as fw
import healpy
import numpy as np
import pytest
from dense import relative_error
from fieldwright.readers.angular_spectra import read_angular_power
from fieldwright.readers.maps import read_map

NSIDE, LMAX = 16, 32
X, Y, Z = healpy.pix2vec(NSIDE, np.arange(12 * NSIDE**2))
KEPT = (np.abs(0.6 * X + 0.8 * Z) > 0.25) & (Y < 0.9)
ELL = np.arange(LMAX + 1.0)
RED = 100 / (1 + ELL) ** 3
BEAM = healpy.gauss_beam(0.15, LMAX)

# The power, and each observation's variance and beam.
CASES = {
    "red": (RED, [(0.05, None)]),
    "no monopole or dipole": (RED * (ELL > 1), [(0.05, BEAM)]),
    "a faint monopole": (RED * np.where(ELL > 0, 1, 1e-4), [(0.05, None)]),
    "uneven noise": (RED * (ELL > 1), [(0.05 * np.exp(3 * Z), BEAM)]),
    "a beam that changes sign": (RED, [(0.05, np.sinc(ELL / 20.5))]),
    "two channels": (RED * (ELL > 1), [(0.05, BEAM), (0.5 + X**2, None)]),
    "a gap in the spectrum": (RED * (np.abs(ELL - 20) > 2), [(0.05, None)]),
    "no long waves": (RED * (ELL > 8), [(0.05, None)]),
}


@pytest.fixture(scope="module")
def synthesis():
    return dense.synthesis_matrix(NSIDE, LMAX)


@pytest.mark.parametrize("case", CASES)
def test_the_mean_is_that_of_dense_algebra(case, synthesis):
    (power, channels), sphere = CASES[case], fw.Sphere(NSIDE, LMAX)
    rng, degrees = np.random.default_rng(0), dense.real_harmonics(LMAX)[1].astype(int)
    colour = synthesis * np.sqrt(power)[degrees]
    truth = rng.normal(size=degrees.size)
    observed, matrix, source = [], np.eye(degrees.size), 0
    for variance, gains in channels:
        design = colour if gains is None else colour * gains[degrees]
        data = design @ truth + np.sqrt(variance) * rng.normal(size=KEPT.size)
        weighted = design.T * (KEPT / variance)
        matrix, source = matrix + weighted @ design, source + weighted @ data
        beam = None if gains is None else fw.responses.Beam(sphere, transfer=gains)
        observed.append(fw.Gaussian(np.where(KEPT, data, np.nan), variance, beam))
    mean = colour @ np.linalg.solve(matrix, source)
    for tol in (1e-3, 1e-9):
        result = fw.wiener_filter(sphere, observed, power, tol=tol)
        assert result.report.converged
        assert relative_error(result.field, mean) <= result.report.error_bound <= 10 * tol


def test_planck_takes_a_twentieth_of_a_diagonal_preconditioners_iterations(real_data):
    sky = read_map(real_data / "sky/map_smica_nside_128.fits").values
    kept = read_map(real_data / "sky/com_mask_cutoff_0.9_nside_128.fits").values > 0.5
    power = read_angular_power(next(real_data.glob("spectra/COM_*"))).values
    sphere = fw.Sphere(128, 256)
    beam = fw.responses.Beam(sphere, np.radians(1))
    observed = fw.Gaussian(np.where(kept, sky, np.nan), 5.0**2, beam)
    one, two = (fw.wiener_filter(sphere, observed, power, tol=1e-4, threads=n) for n in (1, 2))
    assert one.report.converged
    assert one.report.iterations <= 1315 / 20
    np.testing.assert_array_equal(one.field, two.field)
