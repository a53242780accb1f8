"""A field that ends at ``lmax``, from a map that does not.

The higher degrees are solved for and then dropped, which marginalises over them exactly. White
noise could not stand in for them: it would understate their leak at the edge of a mask, and
overstate it everywhere else.
"""

import dataclasses
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.applications.defaults import TOL
from fieldwright.applications.sky_maps import components
from fieldwright.applications.sky_maps.model import SkyModel
from fieldwright.applications.sky_maps.modes import ModeMaps
from fieldwright.applications.solving import Solving
from fieldwright.methods.wiener import wiener_filter
from fieldwright.model import healpix
from fieldwright.model.fields import alm_field, field_alm, measure_power
from fieldwright.model.inputs import Floats, resolve_threads
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian
from fieldwright.model.spaces import Sphere
from fieldwright.model.spectra import Spectrum
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.progress import Reporter, reporting

# Residuals hold signal where their power is this many errors, and this factor, above the noise's.
_SIGNIFICANT = 4.0
_NOTICEABLE = 1.05
# A prior of this many times a map's power, in so many bands, lets next to all of its signal pass.
_GENEROUS = 10.0
_BANDS = 24
# With less noise than this share of the map's variance, that filter takes thousands of iterations.
_LEAST_NOISE = 3e-4


def synthesize(sphere: Sphere, alm: Any, solving: Solving) -> Floats:
    return alm_field(sphere, alm, resolve_threads(solving.threads))


def _low_part(
    whole: Sphere, alm: Any, low: Sphere, solving: Solving
) -> tuple[NDArray[np.complex128], Floats]:
    kept = alm[..., healpix.degrees_and_orders(whole.lmax)[0] <= low.lmax]
    return kept, synthesize(low, kept, solving)


def _own_fluctuations(result: Reconstruction, solving: Solving) -> Iterator[Any]:
    for draw in () if result.samples is None else result.samples:
        yield field_alm(result.space, draw - result.field, resolve_threads(solving.threads))


def truncated(
    result: Reconstruction,
    lmax: int,
    solving: Solving,
    fluctuations: Iterable[Any] | None = None,
    power: Floats | None = None,
) -> Reconstruction:
    """The part with ℓ ≤ ``lmax``. ``fluctuations`` are the a_ℓm of draws, less the mean's.

    A polarised result also gets its maps of E and B, whose prior is ``power``.
    """
    whole = result.space
    assert isinstance(whole, Sphere)
    low = dataclasses.replace(whole, lmax=min(lmax, whole.lmax))
    modes = None
    if power is not None and whole.stokes != "I":
        modes = ModeMaps(low, power, result.report.settings.get("pure", "EB"), solving.threads)
    fluctuations = fluctuations or _own_fluctuations(result, solving)
    if low == whole:
        if modes is None:
            return result
        for each in fluctuations:
            modes.add(each)
        return modes.beside(result)
    threads = resolve_threads(solving.threads)
    own = field_alm(whole, result.field, threads) if result.alm is None else result.alm
    alm, field = _low_part(whole, own, low, solving)
    squares, count, draws = np.zeros(whole.shape), 0, []
    for each in fluctuations:
        kept, fluctuation = _low_part(whole, each, low, solving)
        squares += fluctuation**2
        count += 1
        draws += [field + fluctuation] if solving.keep_samples else []
        if modes is not None:
            modes.add(kept)
    settings = result.report.settings | {"solved_lmax": whole.lmax}
    result = dataclasses.replace(
        result,
        space=low,
        field=field,
        std=np.sqrt(squares / count) if count else None,
        samples=np.array(draws) if draws else None,
        alm=alm,
        report=dataclasses.replace(result.report, settings=settings),
    )
    return result if modes is None else modes.beside(result)


def _draw_alm(space: Sphere, power: Floats, rng: np.random.Generator) -> NDArray[np.complex128]:
    ell, m = healpix.degrees_and_orders(space.lmax)
    real, imaginary = rng.standard_normal((2, *space.shape[:-1], ell.size))
    white = np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2))
    if space.stokes == "I":
        return np.asarray(white * np.sqrt(power[ell]))
    values, vectors = np.linalg.eigh(components.power_matrices(power, space.stokes))
    roots = vectors * np.sqrt(values.clip(0))[:, np.newaxis] @ vectors.mT
    return np.asarray(np.einsum("nij,jn->in", roots[ell], white))


def mock_error(
    model: SkyModel, solving: Solving, rng: np.random.Generator
) -> tuple[NDArray[np.complex128], str]:
    """The a_ℓm of the filter's error on a mock, and why its solve fell short, if it did.

    Added to the mean, they make a posterior draw (Hoffman & Ribak 1991).
    """
    space, observed, measured = model.space, model.observed, model.measured
    alm = _draw_alm(space, model.power, rng)
    gains = model.gains[..., healpix.degrees_and_orders(space.lmax)[0]]
    mock = synthesize(space, alm * gains, solving)
    mock = components.with_noise(rng, mock, measured.variance, measured.shared)
    found = wiener_filter(
        space,
        Gaussian(mock, observed.variance, observed.response, templates=observed.templates),
        model.power,
        pure=model.pure,
        tol=solving.tol,
        max_iterations=solving.max_iterations,
        threads=solving.threads,
    )
    assert found.alm is not None
    if model.pure is not None:  # the result holds none of the other mode
        alm[-1 if model.pure == "E" else -2] = 0
    return alm - found.alm, found.report.cause


def truncated_by_mocks(result: Reconstruction, model: SkyModel, solving: Solving) -> Reconstruction:
    """Its draws are made as a_ℓm, which a map of degree near 3 Nside does not determine.

    If nothing is cut off, they only give the uncertainty of E and B.
    """
    whole, lmax = model.space, model.lmax
    if whole.lmax <= lmax:
        if whole.stokes == "I":
            return result
        solving = dataclasses.replace(solving, keep_samples=False)
        solving = dataclasses.replace(solving, tol=solving.arguments()["sample_tol"])
    start, causes = time.perf_counter(), [result.report.cause]
    rng = np.random.default_rng([result.report.seed or 0, 2])

    def fluctuations(report: Reporter | None) -> Iterator[Any]:
        for done in range(solving.samples):
            error, cause = mock_error(model, solving, rng)
            causes.append(cause)
            yield error
            if report is not None:
                report("draws", (done + 1) / solving.samples)

    if solving.keep_samples:
        require_memory(2 * solving.samples * whole.size, "Keeping the draws", "Lower --samples")
    with reporting(solving.progress) as report:
        low = truncated(result, lmax, solving, fluctuations(report), model.power)
    cause = next(filter(None, causes), "")
    summary = dataclasses.replace(
        low.report,
        converged=not cause,
        cause=cause,
        time=low.report.time + time.perf_counter() - start,
        settings=low.report.settings | {"samples": solving.samples},
    )
    return dataclasses.replace(low, report=summary)


def _centred(space: Sphere, data: Floats, seen: NDArray[np.bool_]) -> Floats:
    """Polarisation has no monopole."""
    return data - data[seen].mean() if space.stokes == "I" else data


def _for_each_mode(space: Sphere, power: Floats) -> Floats:
    return np.broadcast_to(power, (*space.shape[:-1], power.size))


def _mode_powers(space: Sphere, found: Spectrum) -> Floats:
    """A row for T, or one each for E and B."""
    return np.atleast_2d(found.power)[: len(space.stokes)]


def holds_more(space: Sphere, data: Floats, variance: Floats, solving: Solving) -> bool:
    """Whether I, or Q and U, of unknown spectrum have more than noise above ``space.lmax``."""
    if space.lmax >= 3 * space.nside - 1:
        return False
    seen = np.isfinite(variance)
    centred = _centred(space, data, seen)
    # Above any spectrum of this variance that is smooth and not blue.
    broad = (
        4 * np.pi * (centred[seen].var() + variance[seen].min()) / np.arange(1, space.lmax + 2) ** 2
    )
    fitted = wiener_filter(
        space,
        Gaussian(centred, variance),
        _for_each_mode(space, broad),
        tol=solving.tol,
        max_iterations=solving.max_iterations,
        threads=solving.threads,
    )
    return is_left_over(space, centred - fitted.field, variance, solving)


def is_left_over(space: Sphere, residuals: Floats, variance: Floats, solving: Solving) -> bool:
    """Whether these residuals have more than the noise above ``space.lmax``."""
    whole, seen = dataclasses.replace(space, lmax=3 * space.nside - 1), np.isfinite(variance)
    if space.lmax >= whole.lmax:
        return False
    residuals = np.where(seen, residuals / np.sqrt(variance), 0)
    edges = np.unique(np.geomspace(space.lmax + 1, whole.lmax + 1, 6).round()) - 0.5
    found = measure_power(whole, residuals, bins=edges, threads=solving.threads)
    ratio = _mode_powers(space, found) / (seen.mean() * whole.cell_volume)
    error = np.sqrt(2 / (np.diff((edges + 0.5) ** 2) * seen.mean()))
    return bool((ratio > np.maximum(1 + _SIGNIFICANT * error, _NOTICEABLE)).any())


def unresolved_variance(space: Sphere, data: Floats, variance: Floats, solving: Solving) -> float:
    """What a map of unknown spectrum holds beyond its noise and any field of this space.

    A filter that passes all such fields leaves as much of the data as of pure noise, if it is zero.
    """
    seen = np.isfinite(variance)
    rng = np.random.default_rng([0, 3])
    added = (_LEAST_NOISE * data[seen].var() - variance).clip(0)
    centred, variance = rng.normal(_centred(space, data, seen), np.sqrt(added)), variance + added
    found = measure_power(space, np.where(seen, centred, 0), bins=_BANDS, threads=solving.threads)
    level = variance[seen].mean() * space.cell_volume
    shown = _mode_powers(space, found).max(axis=0)
    broad = np.interp(np.arange(space.lmax + 1), found.k, shown / seen.mean() + level)

    def left_of(values: Floats) -> Floats:
        fitted = wiener_filter(
            space,
            Gaussian(values, variance),
            _for_each_mode(space, _GENEROUS * broad),
            tol=TOL,
            max_iterations=solving.max_iterations,
            threads=solving.threads,
        )
        return (values - fitted.field)[seen] ** 2 / variance[seen]

    noise = rng.normal(0, np.sqrt(np.where(seen, variance, 0)))
    of_data, of_noise = left_of(centred), left_of(noise)
    freedom = of_noise.sum()
    excess = float((of_data.sum() - freedom) / np.sum(of_noise / variance[seen]))
    significant = of_data.sum() - freedom > max(_SIGNIFICANT * np.sqrt(4 * freedom), freedom / 5)
    return excess if significant else 0.0
