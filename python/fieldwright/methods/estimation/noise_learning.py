"""Factors on the noise variances, from the residuals of draws (Knollmüller et al. 2018, Eq. 74)."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright.model.inputs import Floats, finite_array
from fieldwright.model.model import Model
from fieldwright.model.observations import AdditiveNoise
from fieldwright.model.response import traits

NoiseGroups = bool | Literal["each", "scale"] | ArrayLike | Sequence[ArrayLike]
NoisePrior = tuple[float, float] | None

# β − 1 of the inverse-gamma prior on a group's variance.
_SHAPE = 2.0

# A single datum's prior is a power law above the usual variance, which it leaves at this squared
# residual. The paper's prior makes every weight follow its residual, so that the data look quieter
# than their mock noise, and the spectrum comes out too low.
_OUTLIER = 9.0

_FASTEST = 3.0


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
    """Each observation has a scale, and each of its groups a variance whose prior is set by it."""

    def __init__(self, model: Model, learn_noise: NoiseGroups, prior: NoisePrior) -> None:
        choice: Any = "each" if learn_noise is True else learn_noise
        if isinstance(choice, str) and choice not in ("each", "scale"):
            raise ValueError(f"learn_noise is 'each', 'scale' or groups' labels, not {choice!r}.")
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
        labels = [_labels(*pair) for pair in zip(self._given, choices, strict=True)]
        counts = [int(own.max()) + 1 for own in labels]
        firsts = np.cumsum([0, *counts])
        self._labels = [own + first for own, first in zip(labels, firsts, strict=False)]
        self._owners = np.repeat(np.arange(len(counts)), counts)
        seen = [item._seen().ravel() for item in self._given]
        self._of_residuals = np.concatenate([a[b] for a, b in zip(self._labels, seen, strict=True)])
        self._sizes = self._sums(None)
        self.log_factors = np.zeros(firsts[-1])
        given = np.concatenate(
            [values.ravel()[mask] for values, mask in zip(self.variances(), seen, strict=True)]
        )
        self._mean_variances = self._sums(given) / np.maximum(self._sizes, 1)

    def _sums(self, values: Floats | None) -> Floats:
        return np.bincount(self._of_residuals, values, self._owners.size).astype(np.float64)

    def fingerprint(self) -> NDArray[Any]:
        return np.concatenate(self._labels)

    def variances(self) -> list[Floats]:
        factors = np.exp(self.log_factors)
        return [
            np.where(item.variance > 0, item.variance, np.nan)
            * factors[own].reshape(item.data.shape)
            for item, own in zip(self._given, self._labels, strict=True)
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

    def matching(self, residuals: Floats) -> Floats:
        """The log factors, one for each observation, that these whitened residuals call for."""
        owners = self._owners[self._of_residuals]
        totals, sizes = (np.bincount(owners, w, len(self._given)) for w in (residuals**2, None))
        return self.log_factors + np.log((totals + 1) / (sizes + 1))[self._owners]

    def update(self, squares: Floats, leverage: Floats, reach: float) -> float:
        """From each whitened residual's mean square, and the part of it that the field's own
        uncertainty makes. Returns the typical change of a log variance, in excess of its error.
        """
        totals, sizes = self._sums(squares) * np.exp(self.log_factors), self._sizes
        wanted = self.log_factors.copy()
        for owner in range(len(self._given)):
            if not (own := (self._owners == owner) & (sizes > 0)).any():
                continue
            if self.prior is None:
                wanted[own] = np.log(_group_variances(totals[own], sizes[own]))
            else:  # the minimum of Eq. 74
                beta, q = self.prior
                wanted[own] = np.log(
                    (totals[own] + 2 * q / self._mean_variances[own])
                    / (sizes[own] + 2 * (beta - 1))
                )
            # The mean change is slow by the share of the data that the field takes up.
            mean_change = sizes[own] @ (wanted - self.log_factors)[own] / sizes[own].sum()
            spare = 1 - self._sums(leverage)[own].sum() / sizes[own].sum()
            wanted[own] += mean_change * (1 / np.clip(spare, 1 / _FASTEST, 1) - 1)
        change = np.clip(wanted - self.log_factors, -reach, 3 * reach)
        self.log_factors = np.maximum(self.log_factors + change, -40)
        shift = abs(sizes @ change) / sizes.sum()
        return max(shift, float(np.sqrt(sizes @ change**2 / sizes.sum())) / 5)


def _group_variances(totals: Floats, sizes: Floats) -> Floats:
    """The minimum of Eq. 74, with q set by the usual variance of all groups."""
    squares = np.maximum(totals / sizes, 1e-30)
    usual = float(np.median(squares))
    if sizes.max() > 2:
        return (2 * _SHAPE * usual + sizes * squares) / (2 * _SHAPE + sizes)
    for _ in range(10):
        usual = float(squares[squares <= 1.5 * _OUTLIER * usual].mean())
    return np.maximum(usual, squares / _OUTLIER)


def noise_model(model: Model, learn_noise: NoiseGroups, prior: NoisePrior) -> NoiseModel | None:
    if learn_noise is not False and learn_noise is not None:
        return NoiseModel(model, learn_noise, prior)
    if prior is not None:
        raise ValueError("noise_prior is the prior of variances that are learnt. Give learn_noise.")
    return None
