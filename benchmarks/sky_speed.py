"""The Wiener filter of the sky

Planck's SMICA map (ESA; downgraded by Herold et al.) under the common mask, at Nside 128 and lmax
256 with 5 µK of noise, to an error of 10⁻⁴. The map has a beam of 1°; leaving it out of the model
makes the system harder. Our time includes the set-up. The peer is SciPy's CG on ducc's transforms
with a diagonal preconditioner, and its clock stops as soon as the error is reached. The simulation
has Nside 512, lmax 1,024, the same noise in a pixel, and a beam of the same size in pixels.
"""

from collections.abc import Callable, Iterator
from functools import partial

import ducc0
import fieldwright as fw
import healpy
import numpy as np
from fieldwright import _core
from fieldwright.readers.angular_spectra import read_angular_power
from fieldwright.readers.maps import read_map
from measure import SHARED_DATA, Row, Watch, best_time, relative_error, time_to_reach
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, cg
from threadpoolctl import threadpool_limits

SIGMA, ERROR = 5.0, 1e-4
MAP = SHARED_DATA / "sky/map_smica_nside_128.fits"
MASK = SHARED_DATA / "sky/com_mask_cutoff_0.9_nside_128.fits"


def ours(data: np.ndarray, power: np.ndarray, fwhm: float, tol: float = ERROR) -> fw.Reconstruction:
    nside = healpy.get_nside(data)
    sphere = fw.Sphere(nside, 2 * nside)
    beam = fw.responses.Beam(sphere, fwhm) if fwhm else None
    return fw.wiener_filter(sphere, fw.Gaussian(data, SIGMA**2, beam), power, tol=tol)


def unit_modes(alm: np.ndarray, lmax: int) -> np.ndarray:
    return (alm * np.sqrt(1.0 + (healpy.Alm.getlm(lmax)[1] > 0))).view(float)


def diagonal_cg(data: np.ndarray, power: np.ndarray, fwhm: float) -> Callable[[Watch], object]:
    """It shows the field's modes, whose error is that of the field."""
    nside, weights = healpy.get_nside(data), np.isfinite(data) / SIGMA**2
    lmax, geometry = 2 * nside, ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
    options = {"lmax": lmax, "spin": 0, "nthreads": _core.thread_count(0), **geometry}
    degrees, orders = healpy.Alm.getlm(lmax)
    amplitudes, roots = np.sqrt(power[degrees]), np.sqrt(1.0 + (orders > 0))
    gains = amplitudes * healpy.gauss_beam(fwhm, lmax)[degrees]
    down, up = gains / roots, gains * roots

    def pull(field: np.ndarray) -> np.ndarray:
        return (up * ducc0.sht.adjoint_synthesis(map=field, **options)[0]).view(float)

    def product(x: np.ndarray) -> np.ndarray:
        field = ducc0.sht.synthesis(alm=(down * x.view(complex))[np.newaxis], **options)
        return x + pull(np.multiply(field, weights, out=field))

    def solve(watch: Watch) -> object:
        source = pull((weights * np.nan_to_num(data))[np.newaxis])
        return cg(
            LinearOperator((source.size,) * 2, product, dtype=float),
            source,
            rtol=0,
            M=diags_array(np.repeat(1 / (1 + gains**2 * weights.sum() / (4 * np.pi)), 2)),
            callback=lambda x: watch(lambda: np.repeat(amplitudes, 2) * x),
        )

    return solve


def simulate(kept: np.ndarray, power: np.ndarray, fwhm: float, nside: int) -> np.ndarray:
    lmax = 2 * nside
    smoothed = power[: lmax + 1] * healpy.gauss_beam(fwhm, lmax) ** 2
    sky = fw.draw_field(fw.Sphere(nside, lmax), smoothed, seed=0)
    sky += np.random.default_rng(0).normal(0, SIGMA, sky.size)
    return np.where(healpy.ud_grade(kept.astype(float), nside) > 0.5, sky, np.nan)


def measure(quick: bool) -> Iterator[Row]:
    if not MAP.is_file():
        return
    kept = read_map(MASK).values > 0.5
    data = np.where(kept, read_map(MAP).values, np.nan)
    power = read_angular_power(next(SHARED_DATA.glob("spectra/COM_*"))).values
    for name, fwhm in (("with the beam", np.radians(1)), ("without it", 0.0)):
        run = partial(ours, data, power, fwhm)
        exact, result, our_time = run(1e-8), run(), best_time(run, 5)
        with threadpool_limits(1, "blas"):  # its idle threads would hinder ducc's
            peer = diagonal_cg(data, power, fwhm)
            seconds, theirs = time_to_reach(peer, unit_modes(exact.alm, 256), ERROR)
        iterations, error = result.report.iterations, relative_error(result.field, exact.field)
        note = f"{iterations} iterations against {theirs}; error {error:.0e}"
        yield Row(
            f"Planck, {name}", our_time, "s", "CG on ducc", seconds, least_ratio=10, note=note
        )
        if quick:
            return
        report = ours(simulate(kept, power, fwhm / 4, 512), power, fwhm / 4).report
        note = f"{report.time:.0f} s" + ("" if report.converged else ", not converged")
        yield Row(
            f"Nside 512, {name}", report.iterations, "iterations", most=2 * iterations, note=note
        )
