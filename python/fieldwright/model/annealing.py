"""Heavy-tailed noise gives the posterior a maximum for each choice of outliers.

A search from afar fits precise data one and all. So it starts with noise as wide as the data's
scatter and narrows that in stages (graduated non-convexity): outliers drop out as the noise passes
the precision with which their neighbours predict them.
"""

import math

import numpy as np

from fieldwright.model.model import Model
from fieldwright.model.observations import Observation

# Of the variance, from one stage to the next.
_COOLING = 2.0


def _stages(item: Observation) -> int:
    noise = item._native_noise
    if noise.is_gaussian() or noise.is_counting() or not (seen := item._seen()).any():
        return 0
    values, scales = item._values[seen], np.broadcast_to(item._scales, seen.shape)[seen]
    ratio = float(np.median((values - np.median(values)) ** 2 / scales))
    return math.ceil(math.log(min(max(ratio, 1), 1e30), _COOLING))


def annealing_stages(model: Model) -> int:
    """Zero unless some noise has heavy tails."""
    return max(map(_stages, model.given))


def annealed(model: Model, stages_left: int) -> Model:
    """The model itself, once none are left."""
    factors = [_COOLING ** min(_stages(item), max(stages_left, 0)) for item in model.given]
    return model.with_observations(
        [
            item if factor == 1 else item._with(item._values, factor * item._scales)
            for item, factor in zip(model.given, factors, strict=True)
        ]
    )
