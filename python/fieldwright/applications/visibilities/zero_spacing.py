"""What is known of a radio image's total flux where no baseline that is used measures it.

It enters the fit as one more visibility, at the origin. Without that the filter can fill the field
with diffuse light, which costs no χ² and makes the logarithm of the sky smoother.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldwright.applications.verdicts import amended
from fieldwright.model.inputs import positive_number
from fieldwright.model.quantities import in_unit
from fieldwright.model.spaces import Grid
from fieldwright.model.stations import solution_intervals
from fieldwright.readers.visibility_set import Visibilities
from fieldwright.results.reconstruction import Reconstruction

# A baseline with fewer fringes than this across the field sees all of its flux.
_UNRESOLVING = 0.1

# No total is taken as better known than to this share.
_LEAST_ERROR = 0.01

# The pull towards the least flux. On M87*, half of it left specks, and a weak limit no ring.
_COMPACT_ERROR = 0.1
_LENGTH_BINS = 20

_CONFLICT = 3  # standard deviations


@dataclass(frozen=True)
class ZeroSpacing:
    flux: float
    std: float
    note: str

    def added_to(self, data: Visibilities) -> Visibilities:
        """As the last visibility, which has no stations."""
        stations = None if data.stations is None else np.vstack([data.stations, [-1, -1]])
        return dataclasses.replace(
            data,
            u=np.append(data.u, 0),
            v=np.append(data.v, 0),
            vis=np.append(data.vis, self.flux),
            variance=np.append(data.variance, self.std**2),
            stations=stations,
            times=None if data.times is None else np.append(data.times, data.times[-1]),
            w=None,
            frequencies=None,
            scans=None,
        )


def given_flux(flux: Any, unit: str) -> ZeroSpacing | None:
    if flux is None:
        return None
    total = positive_number(in_unit(flux, "--flux", unit, remedy=f"Give it in {unit}."), "--flux")
    note = f"The field's total flux is taken as {total:.3g} {unit}, within {_LEAST_ERROR:.0%}."
    return ZeroSpacing(total, _LEAST_ERROR * total, note)


def flux_limit(
    data: Visibilities, whole: Visibilities, space: Grid, gain_error: float
) -> ZeroSpacing | None:
    """What baselines see that were cut and do not resolve the field. It cannot hold more."""
    reach = _UNRESOLVING / max(space.box)
    short = whole.where(whole.baselines < reach)
    if short.u.size == 0 or data.baselines.min() < reach:
        return None
    weights = 1 / short.variance
    flux = float(np.average(np.abs(short.vis), weights=weights))
    scans = 1 if short.times is None else solution_intervals(short.times, None).max() + 1
    share = max(_LEAST_ERROR, gain_error * math.sqrt(2 / scans))
    note = (
        f"That fit holds more flux than the shortest baselines see, so it is made again with all "
        f"of their {flux:.3g} {data.unit} in the field."
    )
    return ZeroSpacing(flux, math.hypot(share * flux, weights.sum() ** -0.5), note)


def below(limit: ZeroSpacing, data: Visibilities, *, self_calibrating: bool) -> ZeroSpacing:
    """A first guess at the flux in the field."""
    seen = f"The shortest baselines see {limit.flux:.3g} {data.unit}"
    if not self_calibrating:  # the moments of a flux anywhere from zero to the limit
        note = f"{seen}, which the field's flux cannot exceed."
        return ZeroSpacing(limit.flux / 2, math.hypot(limit.flux / 12**0.5, limit.std), note)
    # Closure phases and amplitudes alone allow ghosts all over a field that may hold much flux.
    squares = (np.abs(data.vis) ** 2 - 2 * data.variance)[order := np.argsort(data.baselines)]
    parts = np.array_split(np.arange(order.size), min(_LENGTH_BINS, order.size))
    greatest = max(
        np.average(squares[part], weights=1 / data.variance[order[part]]) for part in parts
    )
    least = min(math.sqrt(max(greatest, data.variance.min())), limit.flux)
    note = (
        f"{seen}, and those that are used up to {least:.3g}. The field's flux lies between; it is "
        "drawn towards the lower, for a compact image. Give --flux if it is known."
    )
    return ZeroSpacing(least, _COMPACT_ERROR * least, note)


def with_flux_verdict(
    result: Reconstruction, limit: ZeroSpacing | None, unit: str
) -> Reconstruction:
    """The fit fails if the image holds more than the limit."""
    assert result.fit is not None
    flux, std = (result.report.settings[name] for name in ("total_flux", "total_flux_std"))
    if limit is None or flux - limit.flux <= _CONFLICT * math.hypot(limit.std, std):
        return result
    cause = (
        f"The image holds {flux:.3g} {unit}, but the shortest baselines see only {limit.flux:.3g} "
        f"± {limit.std:.2g}, which no positive image can exceed. Check their calibration against "
        "that of the others."
    )
    return amended(result, misfit="flux", cause=f"{cause} {result.fit.cause}".strip())
