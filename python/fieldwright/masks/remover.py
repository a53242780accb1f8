"""A factorised mask, from which any number of maps can be recovered."""

import math
import threading
import time
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright import _core
from fieldwright.masks.fit import check_with_noise, check_without_noise
from fieldwright.masks.mask import Mask, MaskLike
from fieldwright.masks.routes import HarmonicRoute, MapRoute, Route
from fieldwright.methods.posterior.fit_check import fit_of
from fieldwright.methods.posterior.solves import first_failure, stop_cause
from fieldwright.model import inputs
from fieldwright.model.inputs import Floats
from fieldwright.model.memory import require_memory
from fieldwright.model.spaces import Sphere
from fieldwright.model.spectra import Power, shell_power, shell_values
from fieldwright.results.fit import Fit
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.report import Report
from fieldwright.run.progress import Progress, reporting, solve_monitor

MAX_ITERATIONS = _core.MASK_ITERATIONS


def supported_sphere(nside: int, lmax: int) -> Sphere:
    nside, lmax = inputs.whole_number(nside, "nside", 1), inputs.whole_number(lmax, "lmax", 0)
    _core.require_supported_degree(min(nside, 2**63), min(lmax, 2**63))
    return Sphere(nside, lmax)


class MaskRemover:
    """The factorisation behind `fieldwright.remove_mask`, kept for any number of maps.

    Parameters
    ----------
    nside
        The resolution of the maps; by default that of the mask.
    data_lmax
        If given, it takes harmonic coefficients up to this degree instead of maps.
    mask, lmax, power, noise_power, noise_variance, regularization, mask_lmax, weights
        As for `fieldwright.remove_mask`.
    max_iterations, threads
        As for `fieldwright.wiener_filter`.

    Attributes
    ----------
    space
        The `Sphere` of the results.

    Examples
    --------
    >>> import healpy
    >>> mask = np.abs(healpy.pix2vec(16, np.arange(3072))[2]) > 0.2
    >>> remover = fw.masks.MaskRemover(mask, lmax=16)
    >>> skies = [fw.draw_field(remover.space, np.ones(17), seed=seed) for seed in (1, 2)]
    >>> [np.allclose(remover.solve(mask * sky).field, sky, atol=1e-4) for sky in skies]
    [True, True]
    """

    def __init__(
        self,
        mask: MaskLike,
        lmax: int,
        *,
        nside: int | None = None,
        power: Power | None = None,
        noise_power: Power | None = None,
        noise_variance: ArrayLike | None = None,
        regularization: Power | None = None,
        data_lmax: int | None = None,
        mask_lmax: int | None = None,
        weights: ArrayLike | None = None,
        max_iterations: int = MAX_ITERATIONS,
        threads: int | None = None,
    ) -> None:
        self._threads = inputs.resolve_threads(threads)
        self._max_iterations = inputs.whole_number(max_iterations, "max_iterations", 1)
        sphere = None if nside is None else supported_sphere(nside, lmax)
        checked = Mask(mask, self._threads)
        self.space = sphere or _default_sphere(checked, lmax, from_map=data_lmax is None)
        self._route: Route
        if data_lmax is None:
            if mask_lmax is not None or weights is not None:
                raise ValueError(
                    "mask_lmax and weights apply to harmonic coefficients, and a map is solved on "
                    "its pixels. Leave them out, or give the map's coefficients."
                )
            self._route = MapRoute(self.space, checked, noise_variance, self._threads)
        elif noise_variance is not None:
            raise ValueError(
                "noise_variance belongs to pixels. Give the map, not its coefficients."
            )
        else:
            self._route = HarmonicRoute(
                self.space, checked, data_lmax, mask_lmax, weights, self._threads
            )
        self._power = _by_degree(self.space, power, "power")
        self._noise_power = _by_degree(self.space, noise_power, "noise_power")
        self._complete_map: Floats | None = None  # one that need not be searched for gaps again
        self._lock = threading.Lock()
        self._factorize(regularization)

    def _factorize(self, regularization: Power | None) -> None:
        masking, ridge = self._route.native, []
        if regularization is not None:
            ridge = shell_values(self.space, regularization, "regularization").tolist()
        purpose = f"Removing the mask on {self.space}"
        require_memory(masking.removal_work_space(), purpose, "Lower lmax or Nside")
        self._native = _core.MaskRemover(
            masking, self._power, self._noise_power, ridge, self._max_iterations, self._threads
        )

    def _residual_norm(self, data: Floats, tol: float) -> float:
        """Over the sphere, as in Eq. 6.8."""
        complete = data is self._complete_map
        return self._native.residual_norm(data, complete, tol, self._max_iterations)

    def solve(
        self,
        masked_map: ArrayLike,
        *,
        samples: int | None = None,
        keep_samples: bool = True,
        tol: float = 1e-6,
        sample_tol: float | None = None,
        seed: inputs.Seed = None,
        progress: Progress = False,
    ) -> Reconstruction:
        """Recover the field behind one map. See `fieldwright.remove_mask`."""
        start = time.perf_counter()
        tol = inputs.tolerance(tol)
        count, keep, draw_tol = self._plan_draws(samples, keep_samples, tol, sample_tol)
        key = None if seed is None and count == 0 else inputs.resolve_seed(seed)
        data, native, limit = self._route.data(masked_map), self._native, self._max_iterations
        std, draws, direct = None, None, native.has_std_without_draws()
        with self._lock, reporting(progress) as report:
            transforms_before = native.transforms()
            field, modes, removal = native.solve(
                data, data is self._complete_map, tol, limit, solve_monitor(report, "mean")
            )
            alm = self.space._native.modes_to_alm(modes)
            del modes
            if removal.noise_warning:
                inputs.warn(removal.noise_warning)
            causes = [stop_cause(removal.solve, tol)]
            if count or direct:
                monitors = partial(solve_monitor, report, "draws", total=count)
                std, kept, solves = native.find_std(
                    key or 0, count, keep, draw_tol, limit, monitors
                )
                causes += [stop_cause(outcome, draw_tol) for outcome in solves]
                if kept.size:
                    draws = kept.reshape(count, -1)
                    draws += field
            transforms = native.transforms() - transforms_before
        if cause := removal.diagnosis.complaint or first_failure(causes):
            inputs.warn(cause)
        fit = self._check(data, field, removal, count)
        fit._warn()
        settings = {"tol": tol, "samples": count, "sample_tol": draw_tol}
        settings["std_from_draws"] = count > 0 and not direct
        summary = Report(
            method="remove_mask",
            converged=not cause,
            cause=cause,
            iterations=removal.solve.iterations,
            transforms=transforms,
            error=removal.error,
            error_bound=removal.error_bound,
            time=time.perf_counter() - start,
            seed=key,
            settings=settings | self._settings(removal),
        )
        return Reconstruction(
            space=self.space, field=field, std=std, samples=draws, alm=alm, report=summary, fit=fit
        )

    def _check(self, data: Floats, field: Floats, removal: _core.Removal, draws: int) -> Fit:
        route = self._route
        if not (isinstance(route, MapRoute) and route.native.has_noise()):
            return fit_of(check_without_noise, removal, route, data, field, now=False)
        power = np.add(self._power, self._noise_power or 0.0)
        effort = draws, self._max_iterations, self._threads
        return fit_of(check_with_noise, route, data, power, *effort, now=draws > 0)

    def _plan_draws(
        self, samples: int | None, keep: bool, tol: float, sample_tol: float | None
    ) -> tuple[int, bool, float]:
        asked = None if samples is None else min(inputs.whole_number(samples, "samples", 0), 2**63)
        count, keep, tol = self._native.plan_draws(asked, bool(keep), tol)
        if count:
            require_memory(
                (3 + count * keep) * self.space.size,
                f"Making {count} draws on {self.space}",
                "Pass keep_samples=False, which still gives std",
            )
        if sample_tol is not None:
            tol = inputs.tolerance(sample_tol, "sample_tol")
        return count, keep, tol

    def _settings(self, removal: _core.Removal) -> dict[str, Any]:
        masking = self._route.native
        settings: dict[str, Any] = {
            "formulation": masking.route().name.replace("_", "-"),
            "max_iterations": self._max_iterations,
            "threads": _core.thread_count(self._threads),
            **self._route.settings,
        }
        if masking.has_noise():
            return settings | {"chi_squared_per_datum": removal.chi_squared}
        settings["condition_number"] = removal.diagnosis.condition
        settings["relative_residual"] = removal.diagnosis.residual
        if self._noise_power:
            settings["expected_error"] = math.sqrt(4 * math.pi * self._native.lost_variance())
        return settings


def _by_degree(sphere: Sphere, spectrum: Power | None, name: str) -> list[float]:
    return [] if spectrum is None else shell_power(sphere, spectrum, name).tolist()


def _default_sphere(mask: Mask, lmax: int, *, from_map: bool) -> Sphere:
    if mask.sphere is not None and (from_map or lmax < 3 * mask.sphere.nside):
        return supported_sphere(mask.sphere.nside, lmax)
    if from_map:
        raise ValueError("The mask is a function, so the maps' resolution is unknown. Give nside.")
    return Sphere(2 ** (max(inputs.whole_number(lmax, "lmax", 0) - 1, 0) // 2).bit_length(), lmax)
