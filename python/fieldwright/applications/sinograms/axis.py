"""Finds the detector onto which the axis of rotation falls.

Views from opposite sides are mirror images about it. And the centre of mass of a sample that stays
within the detector circles it.
"""

import math
from typing import NamedTuple

import numpy as np

from fieldwright.model.inputs import Floats

_MOST_PAIRS = 64  # of each slice
_FEWEST_PAIRS = 4
# A half turn has opposite views only where its ends meet. These many degrees extrapolate to there.
_SEAM, _WIDEST_GAP = 5.0, 15.0
# One less the correlation of two views, above which they show different things.
_WORST_MATCH = 0.5


class Estimate(NamedTuple):
    axis: float
    error: float
    source: str


class _Views(NamedTuple):
    """Rows that are each other's mirror images."""

    front: Floats
    back: Floats
    blur: float  # in detectors: the detail that may differ between them
    overlap: int  # the fewest detectors that they must share


def _from_full_turn(stack: Floats, angles: Floats, step: float) -> _Views | None:
    """Each view's opposite is interpolated between the two nearest."""
    after = np.searchsorted(angles, angles + 180 - 1e-6 * step)
    usable = np.flatnonzero(after < len(angles))
    usable = usable[angles[after[usable]] - angles[after[usable] - 1] < 2.5 * step]
    if len(usable) < max(_FEWEST_PAIRS, len(angles) / 20):
        return None
    usable = usable[:: -(-len(usable) // _MOST_PAIRS)]
    after = after[usable]
    share = (angles[after] - angles[usable] - 180) / (angles[after] - angles[after - 1])
    back = stack[..., after] * (1 - share) + stack[..., after - 1] * share
    count = stack.shape[1]
    front, back = (each.swapaxes(1, 2).reshape(-1, count) for each in (stack[..., usable], back))
    return _Views(front, back, 1.0, max(4, count // 50))


def _from_half_turn(stack: Floats, angles: Floats, step: float) -> _Views | None:
    """The last views and the mirrored first ones lie on one smooth curve, with no step between."""
    last = int(np.searchsorted(angles, angles[0] + 180 + step / 4))
    gap = angles[0] + 180 - angles[last - 1]
    used = int(np.clip(_SEAM / step, 2, 8))
    if gap > min(4 * step, _WIDEST_GAP) or last < 4 * used:
        return None
    places = np.concatenate([angles[last - used : last], angles[:used] + 180])
    places = (places - places.mean()) / np.ptp(places)
    design = np.column_stack([places**0, places, places**2, np.arange(2 * used) < used])
    weights = np.linalg.pinv(design)[-1]
    front, back = (
        stack[..., last - used : last] @ weights[:used],
        stack[..., :used] @ -weights[used:],
    )
    count = stack.shape[1]
    movement = math.radians((used - 1) * step + gap / 2) * count / 2
    return _Views(front, back, max(1.0, movement / 3), count // 4)


def _best_whole_match(views: _Views, near: Estimate | None) -> tuple[float, float]:
    """The axis to half a detector, and one less the correlation of what then overlaps."""
    front, back = (each - views.front.mean() for each in views[:2])
    rows, count = front.shape
    size, ones = 2 * count, np.ones(count)
    spectrum = (np.fft.rfft(front, size) * np.fft.rfft(back, size)).sum(axis=0)
    products = np.fft.irfft(spectrum, size)[:-1]
    shared = np.convolve(ones, ones)
    squares = np.convolve((front**2 + back**2).sum(axis=0), ones)
    sums = np.convolve((front + back).sum(axis=0), ones)
    # Two stretches of air agree, but that shows nothing.
    slack = 1e-6 * squares.max() * shared / count + 1e-300
    cost = (squares - 2 * products + slack) / (squares - sums**2 / (2 * rows * shared) + slack)
    allowed = shared >= views.overlap
    if near is not None:  # like features may pair up in more than one way
        allowed &= np.abs(np.arange(len(cost)) / 2 - near.axis) < 5 * near.error + 1 + count / 50
    best = int((cost := np.where(allowed, cost, np.inf)).argmin())
    return best / 2, float(cost[best])


def _matched(views: _Views, near: Estimate | None) -> Estimate | None:
    from scipy.interpolate import CubicSpline
    from scipy.ndimage import gaussian_filter1d

    def blurred(width: float) -> _Views:
        front, back = (gaussian_filter1d(each, width, mode="nearest") for each in views[:2])
        return views._replace(front=front, back=back)

    axis, cost = _best_whole_match(blurred(views.blur), near)
    if cost > _WORST_MATCH:
        return None
    count = views.front.shape[1]
    room = min(axis, count - 1 - axis)
    blur = min(views.blur, room / 4)
    reach = room - min(2 * blur + 1, room / 2)  # the blur is not symmetric at the detector's end
    places = np.linspace(-reach, reach, 2 * math.ceil(reach) + 1)
    front, back = (CubicSpline(np.arange(count), each, axis=1) for each in blurred(blur)[:2])
    start = axis
    for _ in range(20):  # Gauss–Newton
        slopes = front(axis + places, 1), -back(axis - places, 1)
        misses = front(axis + places) - back(axis - places)
        misses -= misses.mean(axis=1, keepdims=True) * (reach > 8)  # the beam may have drifted
        gradient = slopes[0] + slopes[1]
        # The product of both slopes, unlike a square, gains nothing from the noise.
        curvature = 4 * np.sum(slopes[0] * slopes[1])
        if curvature <= 0:
            return None
        axis -= (move := float(np.sum(misses * gradient) / np.sum(gradient**2)))
        if abs(axis - start) > 2 * blur + 1:
            return None
        if abs(move) < 1e-3:
            break
    # The blur makes about 2√π of its widths count as one.
    variance = 2 * math.sqrt(math.pi) * max(blur, 0.5) * np.mean(misses**2) * np.sum(gradient**2)
    return Estimate(axis, math.sqrt(variance) / float(curvature), "opposite views")


def _from_centre_of_mass(
    stack: Floats, angles: Floats, noise: float, scatter: float
) -> Estimate | None:
    from scipy.ndimage import uniform_filter

    plane, count = stack.mean(axis=0), stack.shape[1]
    noise /= math.sqrt(len(stack))
    smooth = np.abs(uniform_filter(plane, (1, 5), mode="nearest")).max(axis=1)
    seen = np.flatnonzero(smooth > max(2 * noise + 4 * scatter, 0.02 * smooth.max()))
    if not seen.size or seen[0] == 0 or seen[-1] == count - 1:
        return None
    margin = 2 + count // 32
    places = np.arange(max(seen[0] - margin, 0), min(seen[-1] + margin + 1, count))
    masses, turn = plane[places].sum(axis=0), np.radians(angles)
    mass, design = masses.mean(), np.column_stack([turn**0, np.cos(turn), np.sin(turn)])
    if masses.std() > 0.3 * abs(mass) or np.linalg.matrix_rank(design) < 3 or len(turn) < 5:
        return None
    arms = places - places.mean()
    centres, inverse = arms @ plane[places] / mass, np.linalg.pinv(design)
    misses = centres - design @ (fitted := inverse @ centres)
    # Misses that go together, as from beam hardening, do not average out.
    alike = np.clip(1 - np.mean(np.diff(misses) ** 2) / (2 * misses.var() + 1e-300), 0, 0.95)
    variance = (
        misses @ misses / (len(turn) - 3) * (1 + alike) / (1 - alike) * inverse[0] @ inverse[0]
    )
    variance += scatter**2 * (arms @ arms) / mass**2
    return Estimate(float(places.mean() + fitted[0]), math.sqrt(variance), "the centre of mass")


def find_axis(stack: Floats, angles: Floats, noise: float, scatter: float) -> Estimate | None:
    """From sinograms without gaps, whose angles rise. ``scatter`` is that of detectors' offsets."""
    steps = np.diff(angles)
    if stack.shape[1] < 8 or not (steps > 0).any():
        return None
    step = float(np.median(steps[steps > 0.1 * steps.mean()]))
    views = _from_full_turn(stack, angles, step) or _from_half_turn(stack, angles, step)
    centre = _from_centre_of_mass(stack, angles, noise, scatter)
    usable = [each for each in (views and _matched(views, centre), centre) if each]
    if len(usable) < 2:
        return usable[0] if usable else None
    weights = np.array([1 / (each.error**2 + 1e-6) for each in usable])
    axis = float(weights @ [each.axis for each in usable] / weights.sum())
    error = weights.sum() ** -0.5
    if abs(usable[0].axis - usable[1].axis) > 4 * math.hypot(*weights**-0.5) + 1:
        return usable[int(weights.argmax())]
    return Estimate(axis, float(error), " and ".join(each.source for each in usable))
