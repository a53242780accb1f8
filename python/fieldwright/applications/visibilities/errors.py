"""Errors of the visibilities beyond their thermal noise."""

import dataclasses

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.verdicts import amended
from fieldwright.readers.visibility_set import Visibilities
from fieldwright.results.reconstruction import Reconstruction

# The fit check's own limit for an outlier, in standard deviations.
_OUTLIER = 7.0


def with_systematic_noise(data: Visibilities, share: float) -> Visibilities:
    if share == 0:
        return data
    assume(f"{100 * share:g}% of each amplitude is added to its noise, in quadrature.")
    return dataclasses.replace(data, variance=data.variance + np.abs(share * data.vis) ** 2)


def with_baseline_of_outliers(result: Reconstruction, data: Visibilities) -> Reconstruction:
    """Name the baseline that has most of the outliers, if there is one, before the remedy."""
    assert result.fit is not None
    if result.fit._verdict.misfit != "outliers" or data.stations is None:
        return result
    rows = np.nonzero(np.abs(result.fit.residuals) > _OUTLIER)[0]
    pairs, counts = np.unique(np.sort(data.stations[rows]), axis=0, return_counts=True)
    if 2 * counts.max(initial=0) <= rows.size:
        return result
    name = "–".join(data.station_names[station] for station in pairs[counts.argmax()])
    share = "They all" if counts.size == 1 else "Most of them"
    finding, _, remedy = result.fit.cause.rpartition(". ")
    return amended(result, cause=f"{finding}. {share} lie on the baseline {name}. {remedy}")
