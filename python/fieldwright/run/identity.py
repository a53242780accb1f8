"""What makes a model the same in two calls, one of which resumes the other."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from fieldwright.model.bias import Bias, PowerLaw, linear_gains
from fieldwright.model.links import Link
from fieldwright.model.model import Model
from fieldwright.model.observations import Observation, Poisson
from fieldwright.model.spaces import Space
from fieldwright.run.fingerprints import cell_digest, cell_summary, digest, summary


def _of_operator(space: Space, operator: Any, seen: Any) -> list[float] | None:
    if operator is None:
        return None
    matrix, first = aslinearoperator(operator), space._first_cell
    image = np.ravel(matrix.matvec(1.5 + np.sin(1.7 * (first + np.arange(matrix.shape[1])))))
    return [space._team.sum(np.nansum(image[seen] * (1.5 + np.cos(first + np.flatnonzero(seen)))))]


def _of_observation(space: Space, observed: Observation) -> dict[str, Any]:
    values, scales = observed._values, observed._scales
    seen = np.isfinite(values).ravel()
    parts: dict[str, Any] = {"response": _of_operator(space, observed.response, seen)}
    if isinstance(observed, Poisson):
        counts: Any = cell_digest(space, values)
        if observed._weighted:  # their last digits depend on the number of ranks that binned them
            counts = {"digest": counts, "summary": cell_summary(space, np.nan_to_num(values))}
        return parts | {
            "counts": counts,
            "expected": cell_summary(space, np.nan_to_num(scales)),
            "background": cell_summary(space, observed.background)
            if space._team.any(observed.background.any())
            else None,
        }
    parts["templates"] = (
        None
        if observed.templates is None
        else cell_summary(space, np.nan_to_num(observed.templates))
    )
    if (gains := observed._gains) is not None:
        parts["gains"] = [
            digest(gains.stations.pairs),
            digest(gains.intervals),
            digest(gains.errors),
        ]
    parts["likelihood"] = None if observed._native_noise.is_gaussian() else observed._noise
    return parts | {
        "data": cell_digest(space, values)
        if observed._gridding is None
        else cell_summary(space, np.nan_to_num(values)),
        "variance": cell_summary(space, np.nan_to_num(scales, nan=0, posinf=0)),
        "noise covariance": summary(
            np.nan_to_num(np.asarray(observed._covariance), nan=0, posinf=0)
        )
        if observed._is_correlated_in_pixels
        else _of_operator(space, observed._covariance, seen),
    }


def _of_bias(model: Model, bias: Bias) -> Any:
    if isinstance(bias, PowerLaw):
        return [float(bias.exponent), bias.amplitude]
    if isinstance(bias, Link):
        space = model.domain.space
        points = np.resize(np.roll(np.linspace(0.1, 3, 61), -space._first_cell), space._local_shape)
        return cell_summary(space, bias._values(points) if points.size else points)
    gains = linear_gains(model.domain, bias)
    return None if (gains == 1).all() else summary(gains)


def model_identity(model: Model) -> dict[str, Any]:
    """An option that is not used is None, as it is for a run from before that option came."""
    space, padded = model.domain.space, model.domain.padded
    found: dict[str, Any] = {
        "space": repr(space),
        "padded space": None if padded == space else repr(padded),
        "cross-spectra": None if model.correlations is None else summary(model.correlations),
        "pure": model.flat,
        "number of observations": len(model.given),
    }
    for number, (item, bias) in enumerate(zip(model.given, model.biases, strict=True), 1):
        parts = _of_observation(space, item) | {"bias": _of_bias(model, bias)}
        found |= {f"{name} of observation {number}": value for name, value in parts.items()}
    return found
