"""Mask removal

The band mask of Hamann et al. (2023), with L = 100 and K = 900. NumPy's quadrature uses the parity
split. The peer's solve is the paper's, on healpy and SciPy's QR, and its matrices are not in its
time.
"""

from collections.abc import Iterator
from functools import partial

import fieldwright as fw
import healpy
import numpy as np
import scipy.linalg
from fieldwright.masks.mask import Mask
from fieldwright.masks.zonal import zonal_coefficients
from measure import Row, median_time, median_times, relative_error, seconds_of, with_memory
from scipy.special import roots_legendre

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


def compare_matrices(quick: bool) -> Iterator[Row]:
    coefficients = zonal_coefficients(Mask(BAND), K)
    pairs = zip(fw.mask_matrices(BAND, L, K), numpy_matrices(coefficients), strict=True)
    difference = max(np.abs(ours - theirs).max() for ours, theirs in pairs)
    runs = partial(fw.mask_matrices, BAND, L, K), partial(numpy_matrices, coefficients)
    ours, by_numpy = median_times(runs, 5)
    note = f"they differ by {difference:.0e}"
    yield Row("All 101 matrices E^(m)", ours, "s", "NumPy", by_numpy, note=note)
    if not quick:
        yield Row("The same by Gaunt sums", median_time(partial(runs[0], method="gaunt"), 3))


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
    ours = partial(fw.remove_mask, data, BAND, L)
    error = relative_error(ours().field, truth)
    for top, mask_lmax, passes in ((L + K, K, 3), (3 * L, 4 * L, 3), (L + K, 2 * L + K, 5)):
        matrices = fw.mask_matrices(BAND, L, mask_lmax, data_lmax=top)
        solve = partial(healpy_and_scipy, data, matrices, passes)
        note = f"error {error:.0e} against {relative_error(solve(), truth):.0e}"
        peer = f"healpy, J = {top}, K = {mask_lmax}, `iter={passes}`"
        our_time, theirs = median_times([ours, solve], 3)
        yield Row(f"A map of Nside {NSIDE}", our_time, "s", peer, theirs, note=note)


def large_degree(lmax: int = 1000, nside: int = 512) -> Row:
    power = 1 / (10 + np.arange(lmax + 1.0)) ** 2
    data = BAND(heights(nside)) * fw.draw_field(fw.Sphere(nside, lmax), power, seed=0)
    data += np.random.default_rng(0).normal(0, 0.01, data.size)
    run = partial(fw.remove_mask, data, BAND, lmax, power=power, noise_variance=1e-4)
    seconds, _, peak = with_memory(partial(seconds_of, run))
    case = f"L = {lmax} at Nside {nside}, with a prior and `std`"
    return Row(case, seconds, note=f"{peak / 1e9:.1f} GB")


def measure(quick: bool) -> Iterator[Row]:
    if not quick:
        yield large_degree()
    yield from compare_matrices(quick)
    if not quick:
        yield from compare_solves()
