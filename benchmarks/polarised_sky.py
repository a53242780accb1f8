"""The Wiener filter of a polarised sky

I, Q and U are simulated from Planck's best-fit spectra, and solved to an error of 10⁻⁴ under the
common mask. "Planck's noise" is 33 µK·arcmin in I and 60 in Q and U, with lmax = 2 Nside. "Low
noise" is 1.4 and 2 µK·arcmin, with lmax = 2.7 Nside. The peer is CG with a 3 × 3 preconditioner for
each ℓ. If it has not arrived after 2,500 iterations it is stopped, and the ratio is a lower bound.

Our time includes the set-up. The beam is 80′ at Nside 128, as in Planck's own maps of that size,
and as wide in pixels at other sizes. The noise is deeper at the ecliptic poles, and correlated
between Q and U by up to 0.3. The peer is SciPy's CG on ducc's transforms, in float32 and in
float64, of which the quicker counts. All of the gain comes from the preconditioner.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import ducc0
import fieldwright as fw
import healpy
import numpy as np
from fieldwright import _core
from measure import SHARED_DATA, Row, Watch, clock, relative_error, timed
from scipy.sparse.linalg import LinearOperator, cg
from sky_speed import ARCMIN, ERROR, MASK, unit_modes
from threadpoolctl import threadpool_limits

PLANCK, LOW = (33.0, 60.0), (1.4, 2.0)
MOST_PEER_ITERATIONS = 2500


@dataclass(frozen=True)
class PolarisedSky:
    sphere: fw.Sphere
    data: np.ndarray
    variance: np.ndarray
    power: np.ndarray
    fwhm: float

    def filter(self, tol: float = ERROR, **options: object) -> fw.Reconstruction:
        beam = fw.responses.Beam(self.sphere, self.fwhm)
        observed = fw.Gaussian(self.data, self.variance, beam)
        return fw.wiener_filter(self.sphere, observed, self.power, tol=tol, **options)


def planck_spectra(lmax: int) -> np.ndarray:
    table = np.loadtxt(next(SHARED_DATA.glob("spectra/COM_*")), skiprows=1)[: lmax - 1]
    ell = table[:, 0]
    return np.pad(2 * np.pi * table[:, [1, 3, 4, 2]].T / (ell * (ell + 1)), [(0, 0), (2, 0)])


def simulate(nside: int, levels: tuple[float, float], stokes: str = "IQU") -> PolarisedSky:
    lmax = round((2 if levels == PLANCK else 2.7) * nside)
    sphere, rng = fw.Sphere(nside, lmax, stokes), np.random.default_rng(0)
    power, fwhm = planck_spectra(lmax), 80 * ARCMIN * 128 / nside
    kept = healpy.ud_grade(healpy.read_map(MASK), nside) > 0.5
    directions = np.array(healpy.pix2vec(nside, np.arange(kept.size)))
    hits = (1.01 - (healpy.ang2vec(96.38, 29.81, lonlat=True) @ directions) ** 2) ** -0.5
    deviations = np.array(levels)[[0, 1, 1], None] * ARCMIN / healpy.nside2resol(nside)
    deviations = deviations * np.sqrt(hits.mean() / hits)
    variance = np.eye(3)[..., None] * deviations**2
    variance[1, 2] = variance[2, 1] = 0.3 * np.sin(5 * directions[0]) * variance[1, 1]
    variance = variance[-len(stokes) :, -len(stokes) :]
    beams = healpy.gauss_beam(fwhm, lmax, pol=True).T
    data = fw.draw_field(sphere, power * beams**2, seed=0)
    data += np.einsum("pij,jp->ip", np.linalg.cholesky(variance.T), rng.normal(size=data.shape))
    return PolarisedSky(sphere, np.where(kept, data, np.nan), variance, power, fwhm)


def diagonal_cg(sky: PolarisedSky, real: type, most: int) -> Callable[[Watch], object]:
    """In whitened modes. It shows the field's modes, whose error is that of the field."""
    nside, lmax = sky.sphere.nside, sky.sphere.lmax
    weights = (np.linalg.inv(sky.variance.T).T * np.isfinite(sky.data[0])).astype(real, order="C")
    geometry = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
    options = {"lmax": lmax, "nthreads": _core.thread_count(0), **geometry}
    degrees, orders = healpy.Alm.getlm(lmax)
    tt, ee, bb, te = sky.power
    roots = np.zeros((lmax + 1, 3, 3))
    roots[:, 0, 0], roots[:, 1, 0] = np.sqrt(tt), te / np.sqrt(np.maximum(tt, 1e-300))
    roots[:, 1, 1], roots[:, 2, 2] = np.sqrt(ee - roots[:, 1, 0] ** 2), np.sqrt(bb)
    gains = healpy.gauss_beam(sky.fwhm, lmax, pol=True)[:, :3, None] * roots
    mean = np.trace(weights.mean(axis=2)[1:, 1:]) / 2
    means = np.array([weights[0, 0].mean(), mean, mean]) / sky.sphere.cell_volume
    inverse = np.linalg.inv(np.eye(3) + gains.mT @ (means[:, None] * gains))
    norms = np.repeat(np.sqrt(1.0 + (orders > 0)), 2).astype(real)

    def multiplier(blocks: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """T and E form a block, and B is alone."""
        table = blocks.transpose(1, 2, 0)[..., np.repeat(degrees, 2)].astype(real)
        own = table.diagonal().T.copy()

        def multiply(x: np.ndarray) -> np.ndarray:
            rows = x.reshape(3, -1)
            result = own * rows
            result[0] += table[0, 1] * rows[1]
            result[1] += table[1, 0] * rows[0]
            return result

        return multiply

    down, up, precondition, colour = map(multiplier, (gains, gains.mT, inverse, roots))
    parts = (slice(0, 1), 0), (slice(1, 3), 2)

    def pull(field: np.ndarray) -> np.ndarray:
        weighted = weights.diagonal().T * field
        weighted[1:] += weights[1, 2] * field[:0:-1]
        alm = [ducc0.sht.adjoint_synthesis(map=weighted[i], spin=s, **options) for i, s in parts]
        return up(np.vstack(alm).view(real) * norms).ravel()

    def product(x: np.ndarray) -> np.ndarray:
        alm = (down(x) / norms).view(np.result_type(real, np.complex64))
        maps = [ducc0.sht.synthesis(alm=alm[i], spin=s, **options) for i, s in parts]
        return x + pull(np.vstack(maps))

    def solve(watch: Watch) -> object:
        source = pull(np.nan_to_num(sky.data).astype(real))
        shape = (source.size,) * 2
        return cg(
            LinearOperator(shape, product, dtype=real),
            source,
            rtol=0,
            maxiter=most,
            M=LinearOperator(shape, lambda x: precondition(x).ravel(), dtype=real),
            callback=lambda x: watch(lambda: colour(x).ravel()),
        )

    return solve


def peer_run(sky: PolarisedSky, real: type, exact: np.ndarray) -> tuple[float, int, float]:
    """Its seconds without the checks, its iterations, and its error at the end."""
    errors, checking = [], 0.0

    def watch(modes: Callable[[], np.ndarray]) -> None:
        nonlocal checking
        error, seconds = timed(lambda: relative_error(modes(), exact))
        errors.append(error)
        checking += seconds
        if error <= ERROR:
            raise StopIteration

    solve, start = diagonal_cg(sky, real, MOST_PEER_ITERATIONS), clock()
    with threadpool_limits(1, "blas"), contextlib.suppress(StopIteration):
        solve(watch)
    return clock() - start - checking, len(errors), errors[-1]


def compare(case: str, sky: PolarisedSky) -> Row:
    exact = sky.filter(1e-7)
    result, ours = timed(sky.filter)
    modes = unit_modes(exact.alm, sky.sphere.lmax).ravel()
    runs = [peer_run(sky, real, modes) for real in (np.float32, np.float64)]
    theirs, iterations, _ = min(runs, key=lambda run: (run[2] > ERROR, run[0]))
    error = relative_error(result.field, exact.field)
    note = (
        f"{result.report.iterations} iterations, error {error:.0e}; "
        f"the peer's is {min(run[2] for run in runs):.0e} after {iterations}"
    )
    return Row(case, ours, "s", "CG on ducc", theirs, note=note)


def count_iterations(case: str, sky: PolarisedSky) -> Row:
    result, seconds = timed(sky.filter)
    return Row(case, result.report.iterations, "iterations", note=f"{seconds:.1f} s")


def measure(quick: bool) -> Iterator[Row]:
    if not MASK.is_file():
        return
    if quick:
        yield compare("Nside 16, Planck's noise", simulate(16, PLANCK))
        return
    yield compare("Nside 128, Planck's noise", simulate(128, PLANCK))
    yield count_iterations("Nside 512, Planck's noise", simulate(512, PLANCK))
    yield count_iterations("Nside 128, low noise", simulate(128, LOW))
