"""The fit check of a sky whose own method cannot make it on the map as it is."""

import dataclasses

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps import components
from fieldwright.applications.sky_maps.model import SkyModel
from fieldwright.applications.solving import Solving
from fieldwright.methods.wiener import wiener_filter
from fieldwright.model.inputs import Floats
from fieldwright.model.observations import Gaussian
from fieldwright.results.reconstruction import Reconstruction

# Of a filter that is run only for its check, which solves anew.
_LOOSE_TOL = 0.5

# A stream of its own: the user may have simulated the map from a small seed.
_SEED = (0, 2)


def with_linear_fit(
    result: Reconstruction, model: SkyModel, data: Floats, variance: Floats, solving: Solving
) -> Reconstruction:
    """The Wiener filter's check. A smoothed map first gets the noise that it lacks, since the
    want of that would hide any other misfit."""
    shared, stokes = model.measured.shared, model.measured.stokes
    if model.regularised:
        whose = (
            ""
            if len(model.regularised) == len(stokes)
            else f" to {' and '.join(model.regularised)}"
        )
        assume(f"The fit and its residuals are of the map with the given noise added{whose}.")
        lacking = np.where(np.isfinite(variance), variance - model.unresolved, np.inf)
        lacking.reshape(len(stokes), -1)[[each not in model.regularised for each in stokes]] = (
            np.inf
        )
        data = components.with_noise(
            np.random.default_rng(_SEED), data, np.maximum(lacking, 0), shared
        )
    given = model.observed
    noise = components.covariance(variance, shared)
    observed = Gaussian(data, noise, given.response, templates=given.templates)
    loose = wiener_filter(
        model.space, observed, model.power, model.pure, tol=_LOOSE_TOL, threads=solving.threads
    )
    return dataclasses.replace(result, fit=loose.fit)
