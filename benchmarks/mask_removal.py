"""Mask removal in the setting of Hamann et al. (2023): its matrices, its solve, and a large L."""

import time
import warnings
from functools import partial

import fieldwright as fw
import healpy
import machine
import numpy as np
import scipy.linalg
from fieldwright.masks.mask import Mask
from fieldwright.masks.zonal import zonal_coefficients
from measure import best_time, with_memory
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


def compare_matrices() -> None:
    coefficients = zonal_coefficients(Mask(BAND), K)
    pairs = zip(fw.mask_matrices(BAND, L, K), numpy_matrices(coefficients), strict=True)
    difference = max(np.abs(ours - theirs).max() for ours, theirs in pairs)
    by_sympy, terms = sympy_seconds()
    times = {
        "fieldwright": best_time(lambda: fw.mask_matrices(BAND, L, K), 7),
        "fieldwright, Gaunt sums": best_time(
            lambda: fw.mask_matrices(BAND, L, K, method="gaunt"), 2
        ),
        "NumPy quadrature": best_time(lambda: numpy_matrices(coefficients), 5),
        "SymPy, extrapolated": by_sympy,
    }
    print(f"\nAll E^(m): {terms:.1e} Gaunt terms; NumPy's differ from ours by {difference:.0e}")
    for name, seconds in times.items():
        print(f"{name:28} {seconds:10.3g} s {seconds / times['fieldwright']:8.3g} ×")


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


def compare_solves() -> None:
    """The peer's matrices are made beforehand, and are not in its time."""
    power = np.minimum(1, 2 - 2 * np.arange(L + 1) / (L + 1))
    truth = fw.draw_field(fw.Sphere(NSIDE, L), power, seed=0)
    data = BAND(heights(NSIDE)) * truth
    our_time = best_time(lambda: fw.remove_mask(data, BAND, L), 5)

    def show(name: str, field: np.ndarray, seconds: float) -> None:
        error = np.linalg.norm(field - truth) / np.linalg.norm(truth)
        print(f"{name:42} {error:8.1e} {seconds:7.2f} s {seconds / our_time:5.1f} ×")

    print(f"\nFrom a map of Nside {NSIDE} to the recovered map: error, time, ratio")
    show("fieldwright", fw.remove_mask(data, BAND, L).field, our_time)
    for top, mask_lmax, passes in ((L + K, K, 3), (3 * L, 4 * L, 3), (L + K, 2 * L + K, 5)):
        matrices = fw.mask_matrices(BAND, L, mask_lmax, data_lmax=top)
        solve = partial(healpy_and_scipy, data, matrices, passes)
        name = f"healpy + SciPy, J={top} K={mask_lmax} iter={passes}"
        show(name, solve(), best_time(solve, 2))


def large_degree(lmax: int = 1000, nside: int = 512) -> None:
    power = 1 / (10 + np.arange(lmax + 1.0)) ** 2
    data = BAND(heights(nside)) * fw.draw_field(fw.Sphere(nside, lmax), power, seed=0)
    data += np.random.default_rng(0).normal(0, 0.01, data.size)
    report, _, peak = with_memory(
        lambda: fw.remove_mask(data, BAND, lmax, power=power, noise_variance=1e-4).report
    )
    print(
        f"\nL = {lmax} with a prior and std, Nside {nside}: {peak / 1e9:.2f} GB in all, "
        f"{report.time:.1f} s, {report.iterations} iterations"
    )


if __name__ == "__main__":
    warnings.simplefilter("error", fw.FieldwrightWarning)
    print(machine.describe("numpy", "scipy", "healpy", "sympy"))
    large_degree()
    compare_matrices()
    compare_solves()
