"""The evidence of a model: the density of its data, with the field integrated out."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fieldwright import _core
from fieldwright.model import inputs
from fieldwright.model.bias import Bias
from fieldwright.model.link_curve import LinkLike, Ramped, prepared_link
from fieldwright.model.memory import require_memory
from fieldwright.model.model import build_model
from fieldwright.model.observations import Observation
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Power, shell_power
from fieldwright.model.team import require_undistributed


@dataclass(frozen=True)
class LogEvidence:
    """What `log_evidence` returns: the natural logarithm ``value``, and its standard ``error``."""

    value: float
    error: float
    method: Literal["lanczos", "annealing"]
    seed: int
    warning: str = ""  # why the error is large, or not to be trusted


def log_evidence(
    space: Space,
    observed: Observation | Sequence[Observation],
    power: Power,
    link: LinkLike = "identity",
    *,
    mean: float = 0.0,
    bias: Bias | Sequence[Bias] = 1.0,
    pad: bool | float = False,
    tol: float | None = None,
    seed: inputs.Seed = None,
    threads: int | None = None,
) -> LogEvidence:
    """log p(data), for data ``response @ f(s) + noise`` and a Gaussian field s of known spectrum.

    All constants are included, so the difference between two models of the same data is the
    logarithm of their Bayes factor.

    Parameters
    ----------
    space
        A `Grid` or a `Sphere`.
    observed
        A `Gaussian`, `StudentT` or `Poisson` observation, or a list. Counts have the mean
        ``background + expected * (response @ f(s))``. The amount of each template has a flat prior
        of density 1, so compare only models with the same templates.
    power
        The spectrum of s: a function of k (or ℓ), a `Spectrum`, or on the sphere an array of C_ℓ.
    link, bias, pad
        As for `nonlinear_filter`. With the identity and Gaussian data the model is that of
        `wiener_filter`.
    mean
        The prior mean of s.
    tol
        The absolute error of the logarithm to aim at. By default it is 0.5 up to 4,096 cells, and
        grows as the square root of their number.
    seed, threads
        As for `wiener_filter`.

    Returns
    -------
    LogEvidence
        ``value`` and its ``error``. ``method`` is ``"lanczos"`` for a linear Gaussian model, and
        else ``"annealing"``. ``warning`` repeats any warning that they are not to be trusted.

    Examples
    --------
    >>> grid, power = fw.Grid(64, 64.0), lambda k: 10 / (1 + (5 * k) ** 2) ** 2
    >>> data = np.random.default_rng(1).normal(fw.draw_field(grid, power, seed=1), 0.1)
    >>> observed = fw.Gaussian(data, 0.1**2)
    >>> right = fw.log_evidence(grid, observed, power, seed=2)
    >>> wrong = fw.log_evidence(grid, observed, lambda k: 30 * power(k), seed=2)
    >>> right.value - wrong.value > 10
    True
    """
    require_undistributed(space, "log_evidence")
    model = build_model(
        space, observed, link=link, bias=bias, pad=pad, threads=threads, contrast=False
    )
    goal = 0.0 if tol is None else inputs.positive_number(tol, "tol")
    centre, chosen = inputs.real_array(mean, "mean"), inputs.resolve_seed(seed)
    if centre.ndim or not np.isfinite(centre):
        raise ValueError(f"mean must be one finite number, not {mean!r}.")
    mean, padded = float(centre), model.space
    require_memory(40 * padded.size + 10 * model.data_size, f"The evidence on {padded}")
    shells = shell_power(padded, power)
    rms = float(
        np.sqrt(shells @ padded._native.multiplicities() / (padded.size * padded.cell_volume))
    )
    model = dataclasses.replace(model, link=prepared_link(link, mean, rms or 1.0))
    native = model.native(padded._native.variance_table(shells), mean)
    value, error, annealed, doubt = _core.log_evidence(native, goal, chosen)
    warnings = [doubt] if doubt else []
    if isinstance(model.link, Ramped) and model.link.places.size:
        warnings.append(
            "The evidence is that of a link whose jumps are logistic steps of width "
            f"{model.link.width:.3g} in s. Precise data can tell the two apart."
        )
    for message in warnings:
        inputs.warn(message)
    method: Literal["lanczos", "annealing"] = "annealing" if annealed else "lanczos"
    return LogEvidence(value, error, method, chosen, " ".join(warnings))
