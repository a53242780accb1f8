"""Whether the data fit the model."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fieldwright.model.inputs import FitWarning, Floats, warn
from fieldwright.model.team import ALONE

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


@dataclass(frozen=True, eq=False)
class Verdict:
    p_value: float
    residuals: Floats
    misfit: str = ""  # the kind of cause; empty if the data fit
    cause: str = ""
    residual_ratio: float = math.nan
    # Rows of k, and of the field's power there over what the model predicts.
    bands: Floats = field(default_factory=lambda: np.empty((2, 0)))


class Fit:
    """The verdict of the fit check, which tests whether the data fit the model.

    It compares the residuals, and the field's power in bands, with what the model predicts. A
    result without draws makes the check when ``fit`` is first used, from the observations' arrays
    as they are then. On a distributed grid, all ranks must make that first use.

    Attributes
    ----------
    ok
        False if a misfit is both significant and large. The result and its ``std`` are then not to
        be trusted.
    p_value
        The chance that a right model shows a misfit as significant as the worst, whatever its size.
        Real data may give a tiny one and still be ``ok``.
    cause
        What was found, its likely cause and the remedy; empty if ``ok``.
    residuals
        The data less the estimate's prediction, in units of the noise; NaN where nothing was
        observed. For several observations, flattened and end to end. They are in single precision.
    """

    def __init__(self, source: Verdict | Callable[[], Verdict]) -> None:
        self._source, self._guard, self._team = source, threading.Lock(), ALONE

    @property
    def _verdict(self) -> Verdict:
        if isinstance(self._source, Verdict):
            return self._source
        with self._team.together("the first look at result.fit"):
            with self._guard:
                if isinstance(self._source, Verdict):
                    return self._source
                self._source = verdict = self._source()
            self._warn()
        return verdict

    @property
    def _is_computed(self) -> bool:
        return isinstance(self._source, Verdict)

    def _warn(self) -> None:
        """If it has been computed, and has failed."""
        if isinstance(self._source, Verdict) and self._source.misfit:
            warn(f"The data do not fit the model. {self._source.cause}", FitWarning)

    @property
    def ok(self) -> bool:
        return not self._verdict.misfit

    @property
    def p_value(self) -> float:
        return self._verdict.p_value

    @property
    def cause(self) -> str:
        return self._verdict.cause

    @property
    def residuals(self) -> Floats:
        return self._verdict.residuals

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self._verdict,)

    def __repr__(self) -> str:
        if not isinstance(self._source, Verdict):
            return "<Fit, not yet computed>"
        return f"<Fit {'ok' if self.ok else 'FAILED'}, p = {self.p_value:.2g}>"


def headline(fit: Fit) -> str:
    if fit.ok:
        small = "; any misfit is small" * (fit.p_value < 0.01)
        chance = "p < 1e-6" if fit.p_value < 1e-6 else f"p = {fit.p_value:.2g}"
        return f"The data fit the model ({chance}{small})."
    misfit = fit._verdict.misfit
    return f"The data do NOT fit the model: {_LIKELY_CAUSES.get(misfit, misfit)}."
