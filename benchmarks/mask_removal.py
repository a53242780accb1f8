"""Mask removal

The band mask of Hamann et al. (2023), with L = 100 and K = 900. NumPy's quadrature uses the parity
split. SymPy's time is extrapolated from 100 Gaunt coefficients. The peer's solve is the paper's, on
healpy and SciPy's QR, and its matrices are not in its time.
"""

import time
from collections.abc import Iterator
from functools import partial

import fieldwright as fw
import healpy
import numpy as np
import scipy.linalg
from fieldwright.masks.mask import Mask
from fieldwright.masks.zonal import zonal_coefficients
from measure import Row, best_time, relative_error, with_memory
from scipy.special import roots_legendre
from sympy.physics.wigner import gaunt

L, K, NSIDE = 100, 900, 2048
BAND = fw.masks.band_mask()


def legendre(order: int, lmax: int, z: np.ndarray) -> np.ndarray:
    values = np.zeros((lmax + 2 - order, z.size))
    steps = np.arange(1, order + 1)
    values[1] = np.sqrt(np.prod(1 + 0.5 / steps) / (4 * np.pi)) * (1 - z**2) ** (order / 2)
    degrees = np.arange(order, lmax + 1.0)
    links = np.sqrt((degrees**2 - order**2) / (4 * degrees**2 - 1))
    for i in range(1, degrees.size):
        values[i + 1] = (z * values[i] - links[i - 1] * values[i - 1]) / links[i]
    return values[1:]


def numpy_matrices(coefficients: np.ndarray) -> list[np.ndarray]:
    """By quadrature on one hemisphere, with the parity split. It is given the mask's w_k."""
    z, weights = (half[(L + K + 2) // 2 :] for half in roots_legendre(L + K + 2))
    weighted = 4 * np.pi * weights * (coefficients @ legendre(0, K, z))
    matrices = []
    for order in range(L + 1):
        values = legendre(order, L + K, z)
        matrix = np.zeros((L + K + 1 - order, L + 1 - order))
        for parity in (0, 1):
            columns = values[parity : L + 1 - order : 2] * weighted
            matrix[parity::2, parity::2] = values[parity::2] @ columns.T
        matrices.append(matrix)
    return matrices


def sympy_seconds(samples: int = 100) -> tuple[float, int]:
    """Extrapolated from a random sample to all terms that the selection rules and parity allow."""
    ell, k, j = np.ogrid[: L + 1, : K + 1 : 2, : L + K + 1]
    allowed = (abs(ell - k) <= j) & (j <= ell + k) & ((ell + j) % 2 == 0)
    orders = allowed * (np.minimum(ell, j) + 1)
    rng = np.random.default_rng(0)
    chosen = rng.choice(orders.size, samples, p=orders.ravel() / orders.sum())
    start = time.perf_counter()
    for index in chosen:
        first, half, third = map(int, np.unravel_index(index, orders.shape))
        m = int(rng.integers(orders.flat[index]))
        float(gaunt(first, 2 * half, third, m, 0, -m))
    return (time.perf_counter() - start) / samples * orders.sum(), int(orders.sum())


def compare_matrices(quick: bool) -> Iterator[Row]:
    coefficients = zonal_coefficients(Mask(BAND), K)
    pairs = zip(fw.mask_matrices(BAND, L, K), numpy_matrices(coefficients), strict=True)
    difference = max(np.abs(ours - theirs).max() for ours, theirs in pairs)
    by_sympy, terms = sympy_seconds()
    case, ours = "All 101 matrices E^(m)", best_time(lambda: fw.mask_matrices(BAND, L, K), 7)
    by_numpy = best_time(lambda: numpy_matrices(coefficients), 3)
    yield Row(case, ours, "s", "NumPy", by_numpy, note=f"they differ by {difference:.0e}")
    yield Row(case, ours, "s", "SymPy", by_sympy, note=f"{terms:.1e} Gaunt coefficients")
    if not quick:
        ours = best_time(lambda: fw.mask_matrices(BAND, L, K, method="gaunt"), 2)
        yield Row("The same by Gaunt sums", ours, "s", "SymPy", by_sympy)


def healpy_and_scipy(data: np.ndarray, matrices: list[np.ndarray], passes: int) -> np.ndarray:
    top = len(matrices[0]) - 1
    alm, solved = healpy.map2alm(data, top, mmax=L, iter=passes), []
    for order, matrix in enumerate(matrices):
        q, r = scipy.linalg.qr(matrix, mode="economic", check_finite=False)
        projected = q.T @ alm[healpy.Alm.getidx(top, np.arange(order, top + 1), order)]
        solved.append(scipy.linalg.solve_triangular(r, projected, check_finite=False))
    return healpy.alm2map(np.concatenate(solved), NSIDE)


def heights(nside: int) -> np.ndarray:
    _, lengths, z, *_ = healpy.ringinfo(nside, np.arange(1, 4 * nside))
    return np.repeat(z, lengths)


def compare_solves() -> Iterator[Row]:
    power = np.minimum(1, 2 - 2 * np.arange(L + 1) / (L + 1))
    truth = fw.draw_field(fw.Sphere(NSIDE, L), power, seed=0)
    data = BAND(heights(NSIDE)) * truth
    our_time = best_time(lambda: fw.remove_mask(data, BAND, L), 5)
    error = relative_error(fw.remove_mask(data, BAND, L).field, truth)
    for top, mask_lmax, passes in ((L + K, K, 3), (3 * L, 4 * L, 3), (L + K, 2 * L + K, 5)):
        matrices = fw.mask_matrices(BAND, L, mask_lmax, data_lmax=top)
        solve = partial(healpy_and_scipy, data, matrices, passes)
        note = f"error {error:.0e} against {relative_error(solve(), truth):.0e}"
        peer = f"healpy, J = {top}, K = {mask_lmax}, `iter={passes}`"
        yield Row(f"A map of Nside {NSIDE}", our_time, "s", peer, best_time(solve, 1), note=note)


def large_degree(lmax: int = 1000, nside: int = 512) -> Row:
    power = 1 / (10 + np.arange(lmax + 1.0)) ** 2
    data = BAND(heights(nside)) * fw.draw_field(fw.Sphere(nside, lmax), power, seed=0)
    data += np.random.default_rng(0).normal(0, 0.01, data.size)
    report, _, peak = with_memory(
        lambda: fw.remove_mask(data, BAND, lmax, power=power, noise_variance=1e-4).report
    )
    case = f"L = {lmax} at Nside {nside}, with a prior and `std`"
    return Row(case, report.time, note=f"{peak / 1e9:.1f} GB")


def measure(quick: bool) -> Iterator[Row]:
    if not quick:
        yield large_degree()
    yield from compare_matrices(quick)
    if not quick:
        yield from compare_solves()
