"""The groups of data whose noise is learnt (Knollmüller et al. 2018, Eq. 74)."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright import _core
from fieldwright.model.inputs import Floats, finite_array
from fieldwright.model.model import Model
from fieldwright.model.observations import AdditiveNoise
from fieldwright.model.response import traits
from fieldwright.model.team import require_undistributed

NoiseGroups = bool | Literal["each", "scale"] | ArrayLike | Sequence[ArrayLike]
NoisePrior = tuple[float, float] | None


def _checked_prior(prior: NoisePrior) -> NoisePrior:
    if prior is None:
        return None
    values = finite_array(prior, "noise_prior")
    if values.shape != (2,) or values[0] < 1 or values[1] <= 0:
        raise ValueError(f"noise_prior is a pair of β ≥ 1 and q > 0, not {prior!r}.")
    return float(values[0]), float(values[1])


def _labels(observation: AdditiveNoise, groups: Any) -> NDArray[Any]:
    """A number from 0 for each real datum. Both parts of a visibility share theirs."""
    size = observation.data.size
    parts = 2 if traits(observation.response).visibilities else 1
    if isinstance(groups, str):
        return np.arange(size) // parts if groups == "each" else np.zeros(size, int)
    labels = np.asarray(groups)
    if labels.shape != observation.data.shape and labels.shape != (size // parts,):
        raise ValueError(
            f"learn_noise has shape {labels.shape}. Give a group's label for each datum, in shape "
            f"{observation.data.shape}; or 'each' or 'scale'."
        )
    return np.repeat(np.unique(labels.ravel(), return_inverse=True)[1], size // labels.size)


class NoiseModel:
    """Its ``log_factors`` are those of all groups, end to end."""

    def __init__(self, model: Model, learn_noise: NoiseGroups, prior: NoisePrior) -> None:
        choice: Any = "each" if learn_noise is True else learn_noise
        if isinstance(choice, str) and choice not in ("each", "scale"):
            raise ValueError(f"learn_noise is 'each', 'scale' or groups' labels, not {choice!r}.")
        if not (isinstance(choice, str) and choice == "scale"):
            require_undistributed(model.space, "learn_noise, unless it is 'scale',")
        self._given = [item for item in model.given if isinstance(item, AdditiveNoise)]
        self._model, self.prior = model, _checked_prior(prior)
        if not self._given or any(item._correlated for item in self._given):
            raise ValueError(
                "learn_noise needs data with a variance for each, not counts alone or a "
                "noise covariance."
            )
        several = not isinstance(choice, str) and len(self._given) > 1
        if several and len(choice) != len(self._given):
            raise ValueError("learn_noise needs an array of labels for each Gaussian observation.")
        choices = choice if several else [choice] * len(self._given)
        self._labels = [_labels(*pair) for pair in zip(self._given, choices, strict=True)]
        self._firsts = np.cumsum([0, *(int(own.max(initial=0)) + 1 for own in self._labels)])
        self.log_factors = np.zeros(self._firsts[-1])

    def _joined_labels(self) -> list[NDArray[Any]]:
        return [own + first for own, first in zip(self._labels, self._firsts, strict=False)]

    def fingerprint(self) -> NDArray[Any]:
        return np.concatenate(self._joined_labels())

    def native(self, model: _core.Model) -> _core.NoiseLearning:
        labels, groups = iter(self._labels), []
        for given, padded in zip(self._model.given, self._model.observations, strict=True):
            own = next(labels) if isinstance(given, AdditiveNoise) else np.empty(0, int)
            count = int(own.max(initial=0)) + 1 if isinstance(given, AdditiveNoise) else 0
            if count > 1 and padded._values.size != own.size:
                own = self._model.domain.widen(own, 0)
            groups.append((count, own if count > 1 else np.empty(0, int)))
        return _core.NoiseLearning(model, groups, self.prior)

    def variances(self) -> list[Floats]:
        factors = np.exp(self.log_factors)
        return [
            np.where(item.variance > 0, item.variance, np.nan)
            * factors[own].reshape(item.data.shape)
            for item, own in zip(self._given, self._joined_labels(), strict=True)
        ]

    def joined_variances(self) -> Floats:
        parts = self.variances()
        return parts[0] if len(parts) == 1 else np.concatenate([part.ravel() for part in parts])

    def model(self) -> Model:
        variances = iter(self.variances())
        return self._model.with_observations(
            [
                item._with(item.data, next(variances)) if isinstance(item, AdditiveNoise) else item
                for item in self._model.given
            ]
        )


def noise_model(model: Model, learn_noise: NoiseGroups, prior: NoisePrior) -> NoiseModel | None:
    if learn_noise is not False and learn_noise is not None:
        return NoiseModel(model, learn_noise, prior)
    if prior is not None:
        raise ValueError("noise_prior is the prior of variances that are learnt. Give learn_noise.")
    return None
