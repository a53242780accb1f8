"""The variance of Gaussian draws in each cell, without the speckle of their small number."""

import numpy as np

from fieldwright import _core
from fieldwright.model.inputs import Floats
from fieldwright.model.model import Model

# The keys of a tally's sums. Each holds the sum of squares, and the same with alternating signs.
FLUCTUATIONS, EXPLAINED = "fluctuation squares", "explained squares"

# The step and reach of the quadrature through a link, in deviations of s. The step resolves the
# ramps that stand for a link's jumps.
_STEP, _SMOOTH_STEP, _REACH = 0.2, 0.5, 6.0


def _sums(sums: dict[str, Floats], name: str, model: Model) -> Floats:
    if name not in sums:
        sums[name] = np.zeros((2, *model.space._local_shape))
    return sums[name]


def add_draw(
    sums: dict[str, Floats], model: Model, number: int, values: Floats, name: str = FLUCTUATIONS
) -> None:
    """Draw ``number`` of s, less the exact mean; or the part that its data explained."""
    _core.add_squares(values, number, _sums(sums, name, model), model.threads)


def add_prior_draw(
    sums: dict[str, Floats],
    model: Model,
    variances: Floats,
    address: tuple[int, int],
    fluctuation: Floats,
) -> None:
    """For the Wiener filter's draw of this seed and number: the part that its data explained."""
    target = _sums(sums, EXPLAINED, model)
    _core.add_explained_squares(
        model.space._native,
        variances,
        model.native_correlations(),
        fluctuation,
        *address,
        target,
        model.threads,
    )


def despeckled_std(
    sums: dict[str, Floats],
    count: int,
    model: Model,
    variances: Floats,
    coverage: _core.Coverage | None = None,
) -> Floats:
    """Of s, from ``count`` independent draws under the prior with this mode table.

    The coverage, which is used up, only gives the first guess: a rough one will do, or none.
    """
    variance = _core.despeckle(
        model.space._native,
        variances,
        model.native_correlations(),
        coverage or _core.Coverage(np.empty(0)),
        count,
        sums.pop(FLUCTUATIONS),
        sums.pop(EXPLAINED, np.empty(0)),
        model.threads,
    )
    return np.sqrt(variance, out=variance).reshape(model.space._local_shape)


def linked_std(model: Model, native: _core.Model, centre: Floats, std: Floats) -> Floats:
    """Of the field, where s is Gaussian with this centre and deviation in each cell."""

    def field(latent: Floats) -> Floats:
        return _core.to_field(native, latent).reshape(centre.shape)

    if model.link == "exp":
        return np.exp(centre + std**2 / 2) * np.sqrt(np.expm1(std**2))
    if model.link == "identity":  # a contrast is cut off at its least value
        from scipy.special import ndtr

        with np.errstate(divide="ignore", invalid="ignore"):
            cut = (field(np.full(centre.shape, -np.inf)) - centre) / std
        cut = np.clip(np.nan_to_num(cut), -10, 10)
        below, density = ndtr(cut), np.exp(-(cut**2) / 2) / np.sqrt(2 * np.pi)
        mean, square = cut * below + density, (cut**2 - 1) * below + 1 + cut * density
        return std * np.sqrt(np.maximum(square - mean**2, 0))
    step = _SMOOTH_STEP if isinstance(model.link, str) else _STEP
    # The square of a link that grows exponentially has its weight two deviations squared further.
    nodes = np.arange(-_REACH, _REACH + min(2 * model.team.max(std.max(initial=0)), _REACH), step)
    middle, mean, square = field(centre), np.zeros(centre.shape), np.zeros(centre.shape)
    for node, weight in zip(
        nodes, step * np.exp(-(nodes**2) / 2) / np.sqrt(2 * np.pi), strict=True
    ):
        offset = np.nan_to_num(field(centre + node * std) - middle, posinf=0, neginf=0)
        mean += weight * offset
        square += weight * offset**2
    return np.sqrt(np.maximum(square - mean**2, 0))
