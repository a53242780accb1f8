"""Whether a map fits the model under which its mask was removed."""

import numpy as np

from fieldwright import _core
from fieldwright.masks.routes import MapRoute, Route
from fieldwright.methods.posterior import fit_check
from fieldwright.model.inputs import Floats, is_missing
from fieldwright.model.model import build_model
from fieldwright.model.observations import Gaussian
from fieldwright.results.fit import Verdict

# Of data in double precision, after a solve.
_ROUNDING = 1e-10


def check_with_noise(
    route: MapRoute,
    masked_map: Floats,
    power: Floats,
    draws: int,
    max_iterations: int,
    threads: int,
) -> Verdict:
    """masked_map = mask × field + noise is a plain observation of the field, once divided."""
    sphere, mask = route.sphere, route.mask.on_pixels(route.sphere)
    seen = (mask > 0) & ~is_missing(masked_map) & ~is_missing(route.variances)
    gains = np.where(seen, mask, np.nan)
    with np.errstate(over="ignore", divide="ignore"):
        variances = route.variances / gains**2
        data = np.where(np.isfinite(variances), masked_map / gains, np.nan)
    del seen, gains
    model = build_model(
        sphere,
        Gaussian(data, variances),
        link="identity",
        bias=1.0,
        pad=False,
        threads=threads or None,
        contrast=False,
    )
    return fit_check.check_linear(
        model, lambda: sphere._native.variance_table(power), 0.0, draws, max_iterations
    )


def check_without_noise(
    removal: _core.Removal, route: Route, data: Floats, field: Floats
) -> Verdict:
    """Such data should be a masked field. How far they are matters if the solve magnifies it."""
    residuals = np.empty(0)
    if isinstance(route, MapRoute):
        mask = route.mask.on_pixels(route.sphere)
        residuals = np.where((mask > 0) & ~is_missing(data), data - mask * field, np.nan)
    diagnosis = removal.diagnosis
    if not diagnosis.complaint or diagnosis.residual < _ROUNDING:
        return Verdict(1.0, residuals)
    cause = (
        f"The data differ by {diagnosis.residual:.0e} of their size from the masked field, but the "
        "model has no noise. Give noise_variance and power."
    )
    return Verdict(0.0, residuals, "noise_too_small", cause)
