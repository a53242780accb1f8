"""The core's checks of a fit, for a model and its estimate."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright import _core
from fieldwright.methods.posterior.station_check import with_station_cause
from fieldwright.model.inputs import Floats
from fieldwright.model.model import Model
from fieldwright.model.regions import regions_of
from fieldwright.results.fit import Fit, Verdict

# A check beside a long run may take as long as one beside this many draws.
LEISURELY = 40
_MAX_ITERATIONS = 20_000
_NONE = np.empty(0)

_deferred = ContextVar("deferred", default=False)


@contextlib.contextmanager
def deferred(wanted: bool = True) -> Iterator[None]:
    """For solves whose fit nobody will look at: it is computed only when asked for."""
    token = _deferred.set(wanted or _deferred.get())
    try:
        yield
    finally:
        _deferred.reset(token)


def is_due(now: bool) -> bool:
    return now and not _deferred.get()


def _regions(model: Model) -> list[_core.Regions]:
    pairs = enumerate(zip(model.given, model.observations, strict=True))
    return [
        _core.Regions(number, names, labels)
        for number, (given, embedded) in pairs
        for names, labels in regions_of(model.domain, given, embedded)
    ]


def _verdict(model: Model, fit: _core.Fit, residuals: NDArray[Any]) -> Verdict:
    ends = np.cumsum([item._values.size for item in model.observations])
    parts = [
        (
            model.domain.crop(part) if model.team.any(part.size != given._values.size) else part
        ).reshape(given._values.shape)
        for part, given in zip(np.split(residuals, ends[:-1]), model.given, strict=True)
    ]
    verdict = Verdict(
        fit.p_value,
        parts[0] if len(parts) == 1 else np.concatenate([part.ravel() for part in parts]),
        "" if fit.misfit == _core.Misfit.none else fit.misfit.name,
        fit.cause,
        fit.residual_ratio,
        np.array([fit.band_wavenumbers, fit.band_ratios]),
    )
    return with_station_cause(model, verdict, parts)


def check_with_solver(
    model: Model,
    parts: tuple[_core.Model, _core.LinearModel, _core.WienerSolver],
    holds_mean: bool,
    draws: int,
    max_iterations: int,
    mean_modes: Floats = _NONE,
) -> Verdict:
    found = _core.check_linear_fit(
        *parts, holds_mean, mean_modes, draws, max_iterations, _regions(model)
    )
    return _verdict(model, *found)


def check_linear(
    model: Model,
    variances: Callable[[], Floats],
    mean: float,
    draws: int,
    max_iterations: int = _MAX_ITERATIONS,
    mean_modes: Floats = _NONE,
) -> Verdict:
    native = model.native(variances(), mean)
    linear = _core.LinearModel(native, "This check")
    return check_with_solver(
        model,
        (native, linear, _core.WienerSolver(native, linear)),
        False,
        draws,
        max_iterations,
        mean_modes,
    )


def check_maximum(
    model: Model, variances: Floats, mean: float, latent: Floats, draws: int, max_iterations: int
) -> Verdict:
    native = model.native(variances, mean)
    found = _core.check_maximum_fit(native, latent, draws, max_iterations, _regions(model))
    return _verdict(model, *found)


def draw_check(model: Model, power: Floats) -> _core.DrawFitCheck:
    native = model.native()
    native.set_power(power)
    return _core.DrawFitCheck(native, _regions(model))


def verdict_of_draws(model: Model, check: _core.DrawFitCheck) -> Verdict:
    return _verdict(model, *check.finish())


def check_draws(
    model: Model, power: Floats, draws: Iterable[tuple[Floats, Floats | None]]
) -> Verdict:
    """Of each draw: f(s), and its whitened modes unless the spectrum was fitted to the data."""
    check = draw_check(model, power)
    for linked, modes in draws:
        check.add(linked, _NONE if modes is None else modes)
    return verdict_of_draws(model, check)


def fit_of(check: Callable[..., Verdict], *arguments: object, now: bool = True) -> Fit:
    return Fit(check(*arguments) if is_due(now) else functools.partial(check, *arguments))
