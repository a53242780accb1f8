"""The Wiener filter of the sky

The field is solved to an error of 10⁻⁴. The peer is SciPy's CG on ducc's transforms, with a
diagonal preconditioner. "Planck" is the SMICA map (ESA; downgraded by Herold et al.) under the
common mask, at Nside 128 and lmax 256, with 5 µK of noise and a beam of 1°. The others are
simulations with lmax = 2 Nside, uneven noise of 33 µK·arcmin, that mask and 1,500 source holes.

Our time includes the set-up. The peer runs in float32 where that reaches the error, and its clock
stops as soon as it is reached. All of the gain comes from the preconditioner: each of our
iterations costs more than one of the peer's. Without the beam, lmax cuts off a signal 300 times the
noise. The simulated noise is deeper at the ecliptic poles, and the holes have a radius of 21′. The
Gibbs sampler has an amplitude for each ℓ, and the beam and the holes of Nside 512 in units of
pixels.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import ducc0
import fieldwright as fw
import healpy
import numpy as np
from fieldwright import _core
from fieldwright.readers.angular_spectra import read_angular_power
from fieldwright.readers.maps import read_map
from measure import (
    SHARED_DATA,
    Row,
    Watch,
    clock,
    in_new_process,
    median_time,
    relative_error,
    time_to_reach,
    with_memory,
)
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, cg
from threadpoolctl import threadpool_limits

ERROR = 1e-4
MAP = SHARED_DATA / "sky/map_smica_nside_128.fits"
MASK = SHARED_DATA / "sky/com_mask_cutoff_0.9_nside_128.fits"
ARCMIN = np.radians(1 / 60)
MOST_PEER_ITERATIONS = 20_000


@dataclass(frozen=True)
class Sky:
    data: np.ndarray
    variance: np.ndarray | float
    power: np.ndarray
    fwhm: float

    def model(self) -> tuple[fw.Sphere, fw.Gaussian, np.ndarray]:
        nside = healpy.get_nside(self.data)
        sphere = fw.Sphere(nside, 2 * nside)
        beam = fw.responses.Beam(sphere, self.fwhm) if self.fwhm else None
        return sphere, fw.Gaussian(self.data, self.variance, beam), self.power

    def filter(self, tol: float = ERROR) -> fw.Reconstruction:
        return fw.wiener_filter(*self.model(), tol=tol)


def planck_power(lmax: int) -> np.ndarray:
    """Beyond the table, the damping tail goes on as a power law."""
    table = read_angular_power(next(SHARED_DATA.glob("spectra/COM_*"))).values
    tail = table[-1] * (np.arange(table.size, lmax + 1) / (table.size - 1)) ** -6.0
    return np.append(table, tail)[: lmax + 1]


def unit_modes(alm: np.ndarray, lmax: int) -> np.ndarray:
    return (alm * np.sqrt(1.0 + (healpy.Alm.getlm(lmax)[1] > 0))).view(float)


def diagonal_cg(sky: Sky, real: type, most: int) -> Callable[[Watch], object]:
    """It shows the field's modes, whose error is that of the field."""
    nside, weights = healpy.get_nside(sky.data), (np.isfinite(sky.data) / sky.variance).astype(real)
    lmax, geometry = 2 * nside, ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
    options = {"lmax": lmax, "spin": 0, "nthreads": _core.thread_count(0), **geometry}
    degrees, orders = healpy.Alm.getlm(lmax)
    amplitudes, roots = np.sqrt(sky.power[degrees]), np.sqrt(1.0 + (orders > 0))
    gains = amplitudes * healpy.gauss_beam(sky.fwhm, lmax)[degrees]
    down, up = (gains / roots).astype(real), (gains * roots).astype(real)
    diagonal = np.repeat(1 + gains**2 * weights.sum() / (4 * np.pi), 2).astype(real)

    def pull(field: np.ndarray) -> np.ndarray:
        return (up * ducc0.sht.adjoint_synthesis(map=field, **options)[0]).view(real)

    def product(x: np.ndarray) -> np.ndarray:
        alm = down * x.view(np.result_type(real, np.complex64))
        field = ducc0.sht.synthesis(alm=alm[np.newaxis], **options)
        return x + pull(np.multiply(field, weights, out=field))

    def solve(watch: Watch) -> object:
        source = pull((weights * np.nan_to_num(sky.data).astype(real))[np.newaxis])
        return cg(
            LinearOperator((source.size,) * 2, product, dtype=real),
            source,
            rtol=0,
            maxiter=most,
            M=diags_array(1 / diagonal),
            callback=lambda x: watch(lambda: np.repeat(amplitudes, 2) * x),
        )

    return solve


def simulate(nside: int, fwhm: float, holes: int = 1500, radius: float = 21 * ARCMIN) -> Sky:
    rng, power = np.random.default_rng(0), planck_power(2 * nside)
    kept = healpy.ud_grade(read_map(MASK).values, nside) > 0.5
    for centre in rng.normal(size=(holes, 3)):
        kept[healpy.query_disc(nside, centre / np.linalg.norm(centre), radius)] = False
    pole = healpy.ang2vec(96.38, 29.81, lonlat=True)  # the ecliptic's
    hits = (1.01 - (pole @ healpy.pix2vec(nside, np.arange(kept.size))) ** 2) ** -0.5
    variance = (33 * ARCMIN / healpy.nside2resol(nside)) ** 2 * hits.mean() / hits
    smoothed = power * healpy.gauss_beam(fwhm, 2 * nside) ** 2
    data = fw.draw_field(fw.Sphere(nside, 2 * nside), smoothed, seed=0)
    data += rng.normal(size=data.size) * np.sqrt(variance)
    return Sky(np.where(kept, data, np.nan), variance, power, fwhm)


def compare(case: str, sky: Sky, rounds: int) -> Row:
    exact, result = sky.filter(1e-8), sky.filter()
    modes = unit_modes(exact.alm, exact.space.lmax)

    def peer(real: type, most: int) -> tuple[float, int]:
        with threadpool_limits(1, "blas"):  # its idle threads would hinder ducc's
            return time_to_reach(diagonal_cg(sky, real, most), modes, ERROR)

    # The quicker precision counts. Rounding may delay float32, or keep it from arriving.
    trials = {np.float64: peer(np.float64, MOST_PEER_ITERATIONS)}
    trials[np.float32] = peer(np.float32, int(1.3 * trials[np.float64][1]))
    real = min(trials, key=trials.get)
    first, iterations = trials[real]
    later = [peer(real, iterations)[0] for _ in range(rounds - 1)]
    ours, theirs = median_time(sky.filter, rounds), float(np.median([first, *later]))
    note = (
        f"{result.report.iterations} iterations against {iterations} in {real.__name__}; "
        f"error {relative_error(result.field, exact.field):.0e}"
    )
    return Row(case, ours, "s", "CG on ducc", theirs, note=note)


def gibbs_step(steps: int = 12) -> Row:
    model = simulate(64, 160 * ARCMIN, 23, 168 * ARCMIN).model()
    with warnings.catch_warnings(action="ignore", category=fw.FieldwrightWarning):  # too short
        run = partial(fw.gibbs_sample, *model, steps=steps, warmup=0, seed=1)
        return Row("A Gibbs step, Nside 64", median_time(run, 1) / steps)


def full_resolution() -> Row:
    sky = simulate(2048, 5 * ARCMIN)
    start = clock()
    report, _, peak = with_memory(lambda: sky.filter().report)
    note = f"{report.iterations} iterations; {clock() - start:.0f} s"
    note += "" if report.converged else "; not converged"
    return Row("Nside 2048, a beam of 5′", peak / 1e9, "GB", note=note)


def measure(quick: bool) -> Iterator[Row]:
    if not MAP.is_file():
        return
    data = np.where(read_map(MASK).values > 0.5, read_map(MAP).values, np.nan)
    for name, fwhm in (("with the beam", 60 * ARCMIN), ("without it", 0.0)):
        yield compare(
            f"Planck, {name}", Sky(data, 5.0**2, planck_power(256), fwhm), 1 if quick else 3
        )
        if quick:
            return
    yield gibbs_step()
    yield compare("Nside 512, a beam of 20′", simulate(512, 20 * ARCMIN), 1)
    yield in_new_process(full_resolution)
