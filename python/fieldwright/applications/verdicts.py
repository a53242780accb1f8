"""The check of a fit, in the terms of an application: its data's shape, and its own options."""

import dataclasses
import re
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from fieldwright.model.inputs import Floats, position
from fieldwright.model.spaces import Grid, Space
from fieldwright.results.fit import Fit
from fieldwright.results.reconstruction import Reconstruction

Result = TypeVar("Result", bound=Reconstruction)

# A method's cause ends with advice for whoever calls that method.
_ADVICE = re.compile(r"[.:] (?:check|give|mask|subtract|use|raise|lower|add) .*|\.$", re.IGNORECASE)

# One factor on the whole spectrum, which cannot be what is wrong with an inferred one.
_FACTOR = re.compile(
    r"The spectrum( of \w)? is probably too \w+, by a factor of about \S+ in power"
)


def amended(result: Result, **changes: Any) -> Result:
    """With these fields of its verdict replaced."""
    assert result.fit is not None
    return dataclasses.replace(result, fit=Fit(dataclasses.replace(result.fit._verdict, **changes)))


def _worst_place(residuals: Floats, space: Space) -> str:
    """On a distributed grid, their last axes are those of the slab."""
    sizes = np.where(np.isnan(residuals), -1, np.abs(residuals))
    found = (-1.0, "")
    if sizes.size:
        index, shape = list(np.unravel_index(sizes.argmax(), sizes.shape)), list(sizes.shape)
        if isinstance(space, Grid) and space._team.is_distributed:
            index[-space.ndim] += space.local.start
            shape[-space.ndim] = space.shape[0]
        found = sizes.max(), position(int(np.ravel_multi_index(index, shape)), tuple(shape))
    return max(space._team.gather(found), key=lambda each: each[0])[1]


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
        worst = _worst_place(residuals, result.space)
        cause = re.sub(r" at flat index \d+", worst, cause)
    if verdict.misfit in remedies:
        finding = _ADVICE.sub("", cause).replace(" from the response", "")
        if "Raise --smoothness" in remedies[verdict.misfit]:
            finding = _FACTOR.sub(r"The inferred spectrum\1 may be too smooth", finding)
        cause = f"{finding}. {remedies[verdict.misfit]}"
    return amended(dataclasses.replace(result, report=report), residuals=residuals, cause=cause)
