"""What makes an observation the same in two calls, one of which resumes the other."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from fieldwright.model.observations import Observation, Poisson
from fieldwright.run.checkpoints import digest, summary


def _of_operator(operator: Any, seen: Any) -> list[float] | None:
    if operator is None:
        return None
    matrix = aslinearoperator(operator)
    image = np.ravel(matrix.matvec(1.5 + np.sin(1.7 * np.arange(matrix.shape[1]))))
    return [float(np.nansum(image[seen] * (1.5 + np.cos(np.flatnonzero(seen)))))]


def observation_identity(observed: Observation) -> dict[str, Any]:
    values, scales = observed._values_and_scales()
    seen = np.isfinite(values).ravel()
    parts: dict[str, Any] = {"response": _of_operator(observed.response, seen)}
    if isinstance(observed, Poisson):
        return parts | {
            "counts": digest(values),
            "expected": summary(np.nan_to_num(scales)),
            "background": summary(observed.background) if observed.background.any() else None,
        }
    if observed.templates is not None:
        parts["templates"] = summary(np.nan_to_num(observed.templates))
    return parts | {
        "data": digest(values) if observed._gridding is None else summary(np.nan_to_num(values)),
        "variance": summary(np.nan_to_num(scales, nan=0, posinf=0)),
        "noise covariance": _of_operator(observed.variance, seen) if observed._correlated else None,
    }
