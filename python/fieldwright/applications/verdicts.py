"""The check of a fit, in the terms of an application: its data's shape, and its own options."""

import dataclasses
import re
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from fieldwright.model.inputs import Floats, position
from fieldwright.results.fit import Fit
from fieldwright.results.reconstruction import Reconstruction

Result = TypeVar("Result", bound=Reconstruction)

_LIKELY_CAUSES = {
    "noise_too_small": "they scatter more than the noise allows",
    "noise_too_large": "they scatter less than the noise says",
    "spectrum": "the spectrum is off",
    "beam": "a beam or a pixel window seems to be missing",
    "selection": "the selection is off",
    "mean": "their mean is off",
    "outliers": "there are outliers",
    "flux": "the image holds more flux than the shortest baselines see",
    "gains": "the residuals follow the stations",
}

# A method's cause ends with advice for whoever calls that method.
_ADVICE = re.compile(r"[.:] (?:check|give|mask|subtract|use|raise|lower|add) .*|\.$", re.IGNORECASE)


def amended(result: Result, **changes: Any) -> Result:
    """With these fields of its verdict replaced."""
    assert result.fit is not None
    return dataclasses.replace(result, fit=Fit(dataclasses.replace(result.fit._verdict, **changes)))


def checked(
    result: Result,
    remedies: Mapping[str, str],
    as_given: Callable[[Floats], Floats] | None = None,
) -> Result:
    """Make the check if it is still due, and end its cause with the remedy for its misfit.

    ``as_given`` arranges the residuals as the input has its data.
    """
    assert result.fit is not None
    start = time.perf_counter()
    verdict = result.fit._verdict
    report = dataclasses.replace(
        result.report, time=result.report.time + time.perf_counter() - start
    )
    residuals = verdict.residuals if as_given is None else as_given(verdict.residuals)
    cause = verdict.cause
    # The method counts padding, and in its own order.
    if verdict.misfit == "outliers" and isinstance(residuals, np.ndarray):
        worst = position(int(np.nanargmax(np.abs(residuals))), residuals.shape)
        cause = re.sub(r" at flat index \d+", worst, cause)
    if verdict.misfit in remedies:
        finding = _ADVICE.sub("", cause).replace(" from the response", "")
        cause = f"{finding}. {remedies[verdict.misfit]}"
    return amended(dataclasses.replace(result, report=report), residuals=residuals, cause=cause)


def headline(fit: Fit) -> str:
    if fit.ok:
        small = "; any misfit is small" * (fit.p_value < 0.01)
        chance = "p < 1e-6" if fit.p_value < 1e-6 else f"p = {fit.p_value:.2g}"
        return f"The data fit the model ({chance}{small})."
    misfit = fit._verdict.misfit
    return f"The data do NOT fit the model: {_LIKELY_CAUSES.get(misfit, misfit)}."
