"""The prior of the Gaussian field behind a link: what was given, and a guess at the rest."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldwright import _core
from fieldwright.model.bands import Bands
from fieldwright.model.inputs import finite_array
from fieldwright.model.link_curve import Curve, LinkLike
from fieldwright.model.model import Model
from fieldwright.model.polarisation import Powers, factorised
from fieldwright.run.fingerprints import summary


@dataclass(frozen=True)
class LatentPrior:
    native: _core.LatentPrior
    link: LinkLike
    guess: _core.Guess

    @property
    def label(self) -> tuple[float, float]:
        """The mean and the rms as checkpoints know them, which is from the link's table."""
        mean, rms = self.native.mean, self.native.rms
        if self.link == "identity":
            return mean, rms
        curve, guess = Curve.of(self.link), self.guess
        low, high = curve.values[0], curve.values[-1]
        margin = min(max(guess.level_error, guess.excess_rms / 100), high / 20 - low / 20)
        level = float(np.clip(guess.level, low + margin, high - margin))
        centre, targets = curve.inverse(level, 0), (level - guess.rms, level + guess.rms)
        reached = [abs(curve.inverse(value, 0) - centre) for value in targets if low < value < high]
        rms = min((step for step in reached if step > 0), default=1.0)
        rms = min(rms, 1.0) if self.link == "exp" else rms
        return centre if self.native.mean_is_unknown else mean, rms

    def identity(self) -> dict[str, Any]:
        known = self.native.is_known
        return {
            "mean": [self.label[0], None if known else int(self.native.mean_is_unknown)],
            "power": summary(self.native.shape) if known else None,
        }


def latent_prior(
    bands: Bands, model: Model, mean: float | None, power: Powers | None
) -> LatentPrior:
    """A mean of None is unknown, except that it is zero for the identity."""
    link: Any = model.link
    if mean is not None and finite_array(mean, "mean").ndim:
        raise ValueError("mean must be one number.")
    known = np.empty(0) if power is None else factorised(bands.space, power)[0]
    usable = None if isinstance(link, str) else tuple(Curve.of(link).points[[0, -1]])
    native = model.native()
    guess, given = _core.Guess(bands.native, native), None if mean is None else float(mean)
    prior = _core.LatentPrior(bands.native, native, guess, given, known, usable)
    return LatentPrior(prior, link, guess)
