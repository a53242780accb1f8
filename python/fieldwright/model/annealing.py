"""Heavy-tailed noise gives the posterior a maximum for each choice of outliers.

A search from afar fits precise data one and all. So it starts with noise as wide as the data's
scatter and narrows that in stages (graduated non-convexity): outliers drop out as the noise passes
the precision with which their neighbours predict them.
"""

from fieldwright import _core
from fieldwright.model.model import Model
from fieldwright.model.observations import Observation


def _stages(item: Observation) -> int:
    return _core.annealing_stages(item._native_noise, item._values, item._scales)


def annealing_stages(model: Model) -> int:
    """Zero unless some noise has heavy tails."""
    return max(map(_stages, model.given))


def annealed(model: Model, stages_left: int) -> Model:
    """The model itself, once none are left."""
    factors = [_core.COOLING ** min(_stages(item), max(stages_left, 0)) for item in model.given]
    return model.with_observations(
        [
            item if factor == 1 else item._with(item._values, factor * item._scales)
            for item, factor in zip(model.given, factors, strict=True)
        ]
    )
