"""A factorised mask, from which any number of maps can be recovered."""

import math
import threading
import time
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright import _core
from fieldwright.masks.estimator import make_estimator
from fieldwright.masks.mask import Mask, MaskLike
from fieldwright.masks.routes import HarmonicRoute, MapRoute, Route
from fieldwright.masks.wiener_engine import WienerEngine
from fieldwright.methods.posterior.solves import first_failure, stop_cause
from fieldwright.model import inputs
from fieldwright.model.inputs import Floats
from fieldwright.model.memory import require_memory
from fieldwright.model.spaces import Sphere
from fieldwright.model.spectra import Power
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.report import Report
from fieldwright.run.progress import Progress, Reporter, reporting, solve_monitor

MAX_ITERATIONS = 5000

# Where std has to come from draws and none are asked for.
_DEFAULT_DRAWS = 16
_DEFAULT_DRAW_TOL = 1e-2

# A ridge this large, relative to the data's weight, bounds the error well enough by itself.
_BOUNDING_RIDGE = 1e-10

_WORST_CHI_SQUARED = 9


def supported_sphere(nside: int, lmax: int) -> Sphere:
    nside, lmax = inputs.whole_number(nside, "nside", 1), inputs.whole_number(lmax, "lmax", 0)
    if lmax >= 3 * nside:
        raise ValueError(
            f"A map of Nside {nside} cannot support lmax {lmax}. Use an lmax of at most "
            f"{3 * nside - 1}, or a finer map."
        )
    return Sphere(nside, lmax)


class MaskRemover:
    """The factorisation behind `fieldwright.remove_mask`, kept for any number of maps.

    Parameters
    ----------
    nside
        Of the maps; by default the mask's.
    data_lmax
        If given, it takes harmonic coefficients up to this degree instead of maps.
    mask, lmax, power, noise_power, noise_variance, regularization, mask_lmax, weights
        As for that function.
    max_iterations, threads
        Likewise.

    Attributes
    ----------
    space
        The `Sphere` of the results.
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
            self._route = HarmonicRoute(self.space, checked, data_lmax, mask_lmax, weights)
        self._optimal = noise_variance is not None
        self._spectra = power, noise_power
        self._lock = threading.Lock()
        self._factorize(regularization)

    def _factorize(self, regularization: Power | None) -> None:
        route = self._route
        self._estimator = estimator = make_estimator(
            self.space,
            *self._spectra,
            regularization,
            optimal=self._optimal,
            peak_gain=route.peak_gain,
        )
        self._regularized = estimator.ridge.max() > _core.smallest_ridge(route.peak_gain)
        self._direct_std: Floats | None = None
        self._solver: _core.MaskSolver | WienerEngine
        if self._optimal and isinstance(route, MapRoute) and route.name == "matrix-free":
            require_memory(
                17 * self.space.size, f"Removing the mask on {self.space}", "Lower Nside"
            )
            self._solver = WienerEngine(self.space, route.pixel_gains(), estimator, self._threads)
            return
        bounded = self._optimal or estimator.ridge.min() >= _BOUNDING_RIDGE * route.peak_gain**2
        self._solver = route.solver(
            _core.MaskSettings(
                estimator.scale,
                estimator.ridge,
                estimator.output,
                bool(bounded),
                self._max_iterations,
                self._threads,
            )
        )

    def _residual_norm(self, data: Floats, tol: float) -> float:
        """Over the sphere, as in Eq. 6.8."""
        self._solver.solve(data, tol, self._max_iterations, None)
        return math.sqrt(self._solver.squared_misfit() * self.space.cell_volume)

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
        data, solver = self._route.data(masked_map), self._solver
        with self._lock, reporting(progress) as report:
            transforms_before = solver.transforms()
            outcome = solver.solve(data, tol, self._max_iterations, solve_monitor(report, "mean"))
            field = solver.synthesize(self.space.size)
            alm = self.space._native.modes_to_alm(solver.modes())
            errors, complaint, findings = self._judge(data, field, tol)
            causes = [stop_cause(outcome, tol)]
            std, draws = self._std_without_draws(), None
            if key is not None and count:
                spread, draws = self._draw(key, count, draw_tol, causes, report, keep=keep)
                std = spread if std is None else std
                if draws is not None:
                    draws += field
            transforms = solver.transforms() - transforms_before
        if cause := complaint or first_failure(causes):
            inputs.warn(cause)
        settings = {"tol": tol, "samples": count, "sample_tol": draw_tol, **findings}
        settings["std_from_draws"] = count > 0 and not self._has_direct_std()
        summary = Report(
            method="remove_mask",
            converged=not cause,
            cause=cause,
            iterations=outcome.iterations,
            transforms=transforms,
            error=max(outcome.error, errors[0]),
            error_bound=outcome.error_bound + errors[1],
            time=time.perf_counter() - start,
            seed=key,
            settings=settings | self._settings(),
        )
        return Reconstruction(
            space=self.space, field=field, std=std, samples=draws, alm=alm, report=summary
        )

    def _has_direct_std(self) -> bool:
        """Above 2 Nside all rings alias, which the factor of each order knows nothing of."""
        by_orders = self._route.name == "rings" and self.space.lmax <= 2 * self.space.nside
        return self._optimal and (by_orders or self._route.name == "dense")

    def _plan_draws(
        self, samples: int | None, keep: bool, tol: float, sample_tol: float | None
    ) -> tuple[int, bool, float]:
        if samples is None:
            count = _DEFAULT_DRAWS if self._optimal and not self._has_direct_std() else 0
            keep, tol = False, max(tol, _DEFAULT_DRAW_TOL) if count else tol
        else:
            count = inputs.whole_number(samples, "samples", 0)
        if count and not self._optimal:
            raise ValueError("Draws need a posterior. Give power and noise_variance with samples.")
        if not keep and self._has_direct_std():
            count = 0
        if count:
            require_memory(
                (3 + count * keep) * self.space.size,
                f"Making {count} draws on {self.space}",
                "Pass keep_samples=False, which still gives std",
            )
        return (
            count,
            keep,
            tol if sample_tol is None else inputs.tolerance(sample_tol, "sample_tol"),
        )

    def _std_without_draws(self) -> Floats | None:
        lost = self._estimator.lost_variance
        if not self._optimal:
            return None if self._spectra[1] is None else np.full(self.space.shape, math.sqrt(lost))
        if not self._has_direct_std():
            return None
        assert isinstance(self._solver, _core.MaskSolver)
        if self._direct_std is None:
            variances = self._solver.variances(self.space.size)
            variances += lost
            self._direct_std = np.sqrt(variances, out=variances)
        return self._direct_std.copy()

    def _draw(
        self,
        seed: int,
        count: int,
        tol: float,
        causes: list[str],
        report: Reporter | None,
        *,
        keep: bool,
    ) -> tuple[Floats, Floats | None]:
        """The rms of draws about the mean and, with ``keep``, those draws less the mean."""
        scatter = np.sqrt(self._estimator.lost_power / self.space.cell_volume)
        squares = np.zeros(self.space.shape)
        draws = np.empty((count, self.space.size)) if keep else None
        for number in range(count):
            monitor = solve_monitor(report, "draws", number, count)
            outcome = self._solver.fluctuate(
                seed, number, scatter, tol, self._max_iterations, monitor
            )
            causes.append(stop_cause(outcome, tol))
            field = self._solver.synthesize(self.space.size)
            if draws is not None:
                draws[number] = field
            squares += np.square(field, out=field)
        squares /= count
        return np.sqrt(squares, out=squares), draws

    def _judge(
        self, data: Floats, field: Floats, tol: float
    ) -> tuple[tuple[float, float], str, dict[str, Any]]:
        """The likely and the worst error from the data, any complaint, and figures to report."""
        if not self._optimal:
            assert isinstance(self._solver, _core.MaskSolver)
            route = self._route
            level = partial(route.error_level, data, field) if isinstance(route, MapRoute) else None
            gains = route.data_count, route.peak_gain, route.rms_gain
            found = _core.diagnose(self._solver, *gains, tol, bool(self._regularized), level)
            figures = {"condition_number": found.condition, "relative_residual": found.residual}
            return (found.likely_error, found.worst_error), found.complaint, figures
        chi_squared = self._solver.squared_misfit() / self._route.data_count
        if chi_squared > _WORST_CHI_SQUARED:
            inputs.warn(
                f"The residual is {math.sqrt(chi_squared):.3g} times the noise, so std is too "
                "small and the mask may be filled wrongly. Raise lmax, or add the variance of the "
                "signal above it to noise_variance; and check the units."
            )
        return (0, 0), "", {"chi_squared_per_datum": chi_squared}

    def _settings(self) -> dict[str, Any]:
        route = self._route
        settings: dict[str, Any] = {
            "formulation": route.name,
            "max_iterations": self._max_iterations,
            "threads": _core.thread_count(self._threads),
        }
        if isinstance(route, HarmonicRoute):
            settings |= {"data_lmax": route.data_lmax, "mask_lmax": route.mask_lmax}
        if self._spectra[1] is not None and not self._optimal:
            settings["expected_error"] = math.sqrt(4 * math.pi * self._estimator.lost_variance)
        return settings


def _default_sphere(mask: Mask, lmax: int, *, from_map: bool) -> Sphere:
    if mask.sphere is not None and (from_map or lmax < 3 * mask.sphere.nside):
        return supported_sphere(mask.sphere.nside, lmax)
    if from_map:
        raise ValueError("The mask is a function, so the maps' resolution is unknown. Give nside.")
    return Sphere(2 ** (max(inputs.whole_number(lmax, "lmax", 0) - 1, 0) // 2).bit_length(), lmax)
