"""A link as the core takes it: tabulated, checked, and with its jumps made into ramps."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fieldwright import _core
from fieldwright.model.inputs import Floats
from fieldwright.model.links import Link

LinkLike = Literal["identity", "exp", "softplus", "tanh"] | Link

_NAMES = tuple(_core.link_names())

# A link is checked at this many points, within this many times the scatter of s about its mean.
_CHECK_POINTS = 4001
_CHECK_RANGE = 8.0
_NEEDED_RANGE = 4.0

# A kink or a jump spoils an interval or two. This many in a row mean a wrong derivative.
_WRONG_RUN = 8
_MOST_JUMPS = 256

# The width of a jump's ramp, as a share of the scatter of s.
_RAMP = 0.05
# A sampler's are no narrower than this share of that, or its trajectories could not follow them.
_NARROWEST = 0.05
# A cell on a ramp can cost no more than a rejection, which is like this variance of the energy.
_GREATEST_MISMATCH = 4.0
# The step of the difference that gives f″, as a share of that width.
_DIFFERENCE = 1e-3


def require_link(link: Any) -> None:
    if not isinstance(link, Link) and not (isinstance(link, str) and link in _NAMES):
        raise ValueError(f"link is one of {_NAMES} or a Link(f, derivative), not {link!r}.")


def link_values(link: "str | Link | Ramped", points: Floats, threads: int = 0) -> Floats:
    if isinstance(link, Ramped):
        link = link.link
    if isinstance(link, Link):
        return link._values(points.ravel()).reshape(points.shape)
    return _core.find_link(link).evaluate(points, threads)[0].reshape(points.shape)


@dataclass(frozen=True)
class Curve:
    """The link over the widest range about s = 0 in which it is finite and does not fall."""

    link: LinkLike
    points: Floats
    values: Floats

    @classmethod
    def of(cls, link: LinkLike) -> "Curve":
        outward = np.union1d(np.geomspace(1e-30, 1e30, 6000), np.linspace(0, 700, 14001))
        points = np.concatenate([-outward[:0:-1], outward])
        values = link_values(link, points)
        usable = np.abs(values) < 1e300
        if not usable[np.abs(points) <= 1].all():
            _refuse_overflow(points[(np.abs(points) <= 1) & ~usable][-1])
        with np.errstate(all="ignore"):
            falls = np.diff(values) < -1e-12 * np.abs(values[1:])
        ends = np.flatnonzero(falls | ~usable[1:] | ~usable[:-1])
        zero = outward.size - 1
        first, last = (
            ends[ends < zero].max(initial=-1) + 1,
            ends[ends >= zero].min(initial=2 * zero),
        )
        if (falls & (np.abs(points[1:]) < 1)).any():
            _refuse_fall(points[1:][falls & (np.abs(points[1:]) < 1)][0])
        if not values[last] > values[first]:
            raise ValueError("The link is constant, so the data say nothing of the field.")
        kept = slice(first, last + 1)
        return cls(link, points[kept], np.maximum.accumulate(values[kept]))

    def inverse(self, value: float, refinements: int = 2) -> float:
        """Refined between the table's points, so that it does not depend on the data's unit."""
        points, values = self.points, self.values
        for _ in range(refinements):
            above = int(np.clip(np.searchsorted(values, value), 1, values.size - 1))
            points = np.linspace(points[above - 1], points[above], 1000)
            values = np.maximum.accumulate(link_values(self.link, points))
        return float(np.interp(value, values, points))


def _refuse_overflow(where: float) -> None:
    raise ValueError(
        f"The link overflows or is not finite at s = {where:.4g}, which the field can reach. It "
        "must be finite for any s: rescale it or the data, or continue it there."
    )


def _refuse_fall(where: float) -> None:
    raise ValueError(
        f"The link falls at s = {where:.4g}, but it must be monotonic and rising. If it falls "
        "everywhere, use f(−s)."
    )


def _finite_slopes(link: Link, points: Floats) -> Floats:
    """A jump's own derivative may be given as infinite."""
    slopes = link._slopes(points)
    return np.where(np.isfinite(slopes), slopes, 0)


def _unexplained(link: Link, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The rise over each interval, and how much of it the derivative misses by Simpson's rule."""
    slopes = [_finite_slopes(link, at) for at in (left, (left + right) / 2, right)]
    rise = link._values(right) - link._values(left)
    return rise, rise - (right - left) * (slopes[0] + 4 * slopes[1] + slopes[2]) / 6


def find_jumps(link: Link, low: float, high: float) -> tuple[Floats, Floats]:
    """Checks the link in this range. Returns the last point below each jump, and its height."""
    points = np.linspace(low, high, _CHECK_POINTS)
    values = link._values(points)
    if not (usable := np.abs(values) < 1e150).all():
        _refuse_overflow(min(points[~usable], key=lambda at: abs(at - (low + high) / 2)))
    rise, missed = _unexplained(link, points[:-1], points[1:])
    rounding = 1e-12 * np.maximum(np.abs(values[1:]), np.median(np.abs(values)))
    if (rise < -rounding).any():
        _refuse_fall(points[np.argmax(rise < -rounding)])
    wrong = np.abs(missed) > 1e-3 * np.abs(rise) + rounding
    runs = np.convolve(wrong, np.ones(_WRONG_RUN), "same") == _WRONG_RUN
    if runs.any() or wrong.sum() > _MOST_JUMPS:
        places = np.flatnonzero(runs if runs.any() else wrong)
        at = places[places.size // 2]
        raise ValueError(
            f"The link does not match its derivative, which is {link._slopes(points)[at]:.4g} at "
            f"s = {points[at]:.4g}, where f has the slope "
            f"{rise[at] / (points[1] - points[0]):.4g}. Correct one of the two."
        )
    left, right = points[:-1][wrong], points[1:][wrong]
    if left.size == 0:
        return left, left
    for _ in range(60):
        middle = (left + right) / 2
        lower = _unexplained(link, left, middle)[1] > _unexplained(link, middle, right)[1]
        left, right = np.where(lower, left, middle), np.where(lower, middle, right)
    heights = link._values(right) - link._values(left)
    real = heights > 0.1 * np.abs(missed[wrong]) + rounding[wrong]
    return left[real], heights[real]


@dataclass(frozen=True)
class Ramped:
    """Newton's method cannot feel a jump, so the solves see each as a logistic step."""

    link: Link
    places: Floats
    heights: Floats
    width: float

    def narrowed(self, cells: int, weight: float) -> "Ramped":
        """So that ramps and jumps differ by about 1 in the energy of cells with this weight."""
        squares = weight * self.heights**2
        variance = cells * np.minimum(squares + squares**2 / 4, _GREATEST_MISMATCH).sum()
        return replace(
            self, width=self.width * np.clip(1 / (1e-9 + _RAMP * variance), _NARROWEST, 1)
        )

    def __call__(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """f and its first two derivatives."""
        from scipy.special import expit

        values, slopes = self.link._values(points).copy(), _finite_slopes(self.link, points)
        step = _DIFFERENCE * self.width
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then refused
            above, below = (
                (_finite_slopes(self.link, points + shift) - slopes) / shift
                for shift in (step, -step)
            )
            # Next to a kink the two sides disagree, and it has no bend.
            curves = np.where(
                np.abs(above - below) < np.abs(above + below) / 2, (above + below) / 2, 0
            )
        for place, height in zip(self.places, self.heights, strict=True):
            rise = expit((points - place) / self.width)
            slope = height * rise * (1 - rise) / self.width
            values += height * (rise - (points > place))
            slopes += slope
            curves += slope * (1 - 2 * rise) / self.width
        return values, slopes, curves


def prepared_link(link: LinkLike, mean: float, rms: float) -> LinkLike | Ramped:
    """For a field of about this mean and scatter."""
    if not isinstance(link, Link):
        return link
    curve = Curve.of(link)
    low = min(max(mean - _CHECK_RANGE * rms, curve.points[0]), mean - _NEEDED_RANGE * rms)
    high = max(min(mean + _CHECK_RANGE * rms, curve.points[-1]), mean + _NEEDED_RANGE * rms)
    return Ramped(link, *find_jumps(link, low, high), _RAMP * rms)


def native_link(link: LinkLike | Ramped) -> _core.Link:
    if isinstance(link, Link):
        link = Ramped(link, np.empty(0), np.empty(0), _RAMP)
    return _core.find_link(link) if isinstance(link, str) else _core.CallbackLink(link)
