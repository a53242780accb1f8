"""Mask removal in one call."""

import dataclasses
import math
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright import _core
from fieldwright.masks.mask import Mask, MaskLike
from fieldwright.masks.remover import MAX_ITERATIONS, MaskRemover, supported_sphere
from fieldwright.masks.routes import alm_degree
from fieldwright.model import inputs
from fieldwright.model.spaces import healpix_nside
from fieldwright.model.spectra import Power
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.progress import Progress


def remove_mask(
    masked_map: ArrayLike,
    mask: MaskLike,
    lmax: int,
    *,
    power: Power | None = None,
    noise_power: Power | None = None,
    noise_variance: ArrayLike | None = None,
    regularization: Power | None = None,
    max_residual: float | None = None,
    data_lmax: int | None = None,
    mask_lmax: int | None = None,
    weights: ArrayLike | None = None,
    nside: int | None = None,
    samples: int | None = None,
    keep_samples: bool = True,
    tol: float = 1e-6,
    sample_tol: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    seed: inputs.Seed = None,
    threads: int | None = None,
    progress: Progress = False,
) -> Reconstruction:
    """Recover a field of degree ≤ ``lmax`` from its product with a mask (Hamann et al. 2023).

    With no options this is plain least squares, which is exact for clean, band-limited data and
    magnifies anything else. Real maps need ``power`` and ``noise_variance``.

    Parameters
    ----------
    masked_map
        The field times the mask, as a HEALPix map in RING order, with NaN or UNSEEN for pixels that
        are missing. Or that map's complex harmonic coefficients, in healpy's order.
    mask
        A function of z = cos θ or a map, with values in [0, 1]. It need not be axisymmetric.
    lmax
        The field's highest degree, below 3 × Nside.
    power
        The field's C_ℓ: an array, a function of ℓ or a `Spectrum`. Give it together with
        ``noise_power`` or ``noise_variance``.
    noise_power
        The spectrum N_ℓ of noise of degree ≤ ``lmax`` that was added before masking. Each degree of
        the solution is then multiplied by C_ℓ / (C_ℓ + N_ℓ), and ``std`` is the expected error.
    noise_variance
        The variance of white noise that was added after masking: one number, or one for each pixel.
        The result is then the posterior mean, with its ``std``.
    regularization
        The weight of a Tikhonov penalty on the squared coefficients of the solution: one number, or
        one for each ℓ.
    max_residual
        The result is the smallest field whose masked version is within this L2 distance, over the
        sphere, of the data. It bounds all orders m together.
    data_lmax, mask_lmax, weights
        These apply only if the input is harmonic coefficients. ``data_lmax`` is their highest
        degree to use, by default all. ``mask_lmax`` is the degree at which the mask's expansion is
        cut, by default so high that the cut has no effect. ``weights`` has a weight in the
        least-squares fit for each degree up to ``data_lmax``.
    nside
        For coefficients: the resolution of the result. By default that of the mask's map, or else
        the least power of two that is half of ``lmax`` or more.
    samples
        The number of posterior draws, with ``noise_variance``. By default there are none, unless
        ``std`` needs them: then 16 are made and not kept.
    keep_samples, tol, sample_tol, max_iterations, seed, threads, progress
        As for `wiener_filter`.

    Returns
    -------
    Reconstruction
        With ``field`` and ``alm``. If the solve has magnified errors in the data, a warning says so
        and ``report.converged`` is false. ``fit`` is as for `wiener_filter` if there is a
        ``noise_variance``; otherwise it fails if a residual is the cause of that warning.

    Examples
    --------
    >>> import healpy
    >>> truth = fw.draw_field(fw.Sphere(16, 16), np.ones(17), seed=1)
    >>> mask = np.abs(healpy.pix2vec(16, np.arange(truth.size))[2]) > 0.2
    >>> result = fw.remove_mask(mask * truth, mask, lmax=16)
    >>> np.allclose(result.field, truth, atol=1e-4)
    True
    """
    start = time.perf_counter()
    if max_residual is not None and regularization is not None:
        raise ValueError("max_residual chooses the regularization. Give only one of the two.")
    if max_residual is not None and noise_variance is not None:
        raise ValueError(
            "With noise_variance, power regularises the solve. Leave out max_residual."
        )
    data: Any = masked_map
    complete = False
    if np.iscomplexobj(masked_map):
        data_lmax = alm_degree(np.asarray(masked_map)) if data_lmax is None else data_lmax
    else:
        data = inputs.real_array(masked_map, "masked_map")
        own_nside = healpix_nside(data.shape, "masked_map")
        if data_lmax is not None or nside not in (None, own_nside):
            raise ValueError("data_lmax and nside apply to harmonic coefficients, not to a map.")
        nside = own_nside
        sphere = supported_sphere(nside, lmax)
        complete = _core.is_complete(nside, data, inputs.resolve_threads(threads))
        if not complete:
            mask = np.where(inputs.is_missing(data), 0, Mask(mask).on_pixels(sphere))
    remover = MaskRemover(
        mask,
        lmax,
        nside=nside,
        power=power,
        noise_power=noise_power,
        noise_variance=noise_variance,
        regularization=regularization if max_residual is None else 1.0,
        data_lmax=data_lmax,
        mask_lmax=mask_lmax,
        weights=weights,
        max_iterations=max_iterations,
        threads=threads,
    )
    if complete:
        remover._complete_map = data
    chosen = {}
    if max_residual is not None:
        chosen["regularization"] = _meet_residual(
            remover, data, max_residual, inputs.tolerance(tol)
        )
    result = remover.solve(
        data,
        samples=samples,
        keep_samples=keep_samples,
        tol=tol,
        sample_tol=sample_tol,
        seed=seed,
        progress=progress,
    )
    report = dataclasses.replace(
        result.report, time=time.perf_counter() - start, settings=result.report.settings | chosen
    )
    return dataclasses.replace(result, report=report)


def _meet_residual(remover: MaskRemover, masked_map: Any, allowed: float, tol: float) -> float:
    """Factorise with the ν for which Eq. 4.12 solves Eq. 6.8. The residual grows with ν."""
    from scipy.optimize import brentq

    if inputs.finite_array(allowed, "max_residual").ndim or allowed < 0:
        raise ValueError(f"max_residual must be one number that is not negative, not {allowed!r}.")
    data = remover._route.data(masked_map)

    def excess(exponent: float) -> float:
        remover._factorize(10**exponent)
        return math.log((remover._residual_norm(data, tol) + 1e-300) / (allowed + 1e-300))

    centre = 2 * math.log10(remover._route.native.peak_gain())
    too_loose = None
    lowest = round(math.log10(_core.smallest_ridge(1)))
    for exponent in centre + np.array([16, *range(0, lowest - 1, -3)]):
        if excess(exponent) <= 0:
            if too_loose is not None:
                exponent = brentq(excess, exponent, too_loose, xtol=tol)
                excess(exponent)
            return float(10**exponent)
        too_loose = exponent
    inputs.warn(
        f"No field comes within max_residual = {allowed:g} of the data: the least residual is "
        f"{remover._residual_norm(data, tol):.3g}. The result is that of plain least squares."
    )
    remover._factorize(None)
    return 0.0
