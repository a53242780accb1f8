"""What a file leaves unsaid but its values tell: their layout, their kind and their angles."""

import dataclasses
import math
import re
import warnings
from collections.abc import Sequence

import numpy as np

from fieldwright.applications.sinograms.flaws import robust_std
from fieldwright.model.inputs import Floats, warn
from fieldwright.readers.sinogram_angles import even_angles
from fieldwright.readers.sinograms import Sinogram

_SHORTEST = 16  # entries along an axis, of fewer the profile tells nothing
_SAMPLED, _MOST_SAMPLED = 16, 2**23  # planes, and values
# The profile along the angles is at least this many times flatter than that along the detector.
_FLATTER = 5.0
_DRIFT = 0.25  # the most by which a beam changes in a scan
_COUNTS = re.compile(r"counts?|cts?|adus?|dn|photons?|ph", re.IGNORECASE)


def spread_over(slices: Sequence[int], most: int) -> list[int]:
    count = min(len(slices), most)
    return [slices[int((n + 0.5) * len(slices) / count)] for n in range(count)]


def _profiles(data: Sinogram) -> dict[int, Floats]:
    """Along each stored axis, the mean over the others, which wild values do not sway."""
    stored, used = data.stored, sorted(place for place in data.places if place is not None)
    length, plane = stored.shape[used[0]], math.prod(stored.shape[used[0] + 1 :])
    count = min(length, max(_MOST_SAMPLED // plane // 8, _SAMPLED // 2))
    sample = stored.part(used[0], np.linspace(0, length - 1, count).round().astype(int).tolist())
    sample[np.isinf(sample)] = np.nan
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of empty planes
        sample = sample.clip(*np.nanpercentile(sample, [1, 99]))
        found = {
            n: np.nanmean(np.moveaxis(sample, n, 0).reshape(sample.shape[n], -1), 1) for n in used
        }
    return {place: profile[~np.isnan(profile)] for place, profile in found.items()}


def _crosses_the_sample(profile: Floats) -> bool:
    """It starts and ends in the air, or in the open beam."""
    low, high, ends = profile.min(), profile.max(), profile[[0, -1]]
    middle = np.median(profile[len(profile) // 4 : -len(profile) // 4])
    in_air = (np.abs(ends) < 0.15 * high).all() and middle > 0.2 * high
    in_beam = low > 0 and (high - ends < 0.15 * (high - low)).all() and low < 0.9 * high
    return bool(in_air or (in_beam and high - middle > 0.2 * (high - low)))


def arranged(data: Sinogram, title: str, count: int | None, slice_axis: int | None) -> Sinogram:
    """By the number of angles, if known; and since each projection holds the same mass."""
    shape, own = data.stored.shape, data.places[-1]
    assert own is not None
    places = data.places[slice_axis is not None :] if data.is_guess else (own,)
    free = sorted(n for n in places if n is not None and count in (None, shape[n]))
    if not free:
        raise ValueError(
            f"There are {count} angles, but {title} has shape {shape} and needs {shape[own]}, one "
            "for each projection. Check --angles."
        )
    said = "the angles run along axis {} of " + title.replace("{", "{{").replace("}", "}}")
    if own not in free:
        own = free[0]
        note = f"By their number, {said.format(own)}, counted from 0."
        data = data.with_angles_along(own, slice_axis, note)
    others = [place for place in free if place != own and shape[place] >= _SHORTEST // 2]
    if not others or shape[own] < _SHORTEST:
        return data
    profiles = _profiles(data)
    if min(map(len, profiles.values())) == 0 or not _crosses_the_sample(profiles[own]):
        return data
    flat = [n for n in others if _FLATTER * np.ptp(profiles[n]) < np.ptp(profiles[own])]
    flat.sort(key=lambda place: -shape[place])
    if len(flat) == 2 and shape[flat[0]] < 2 * shape[flat[1]]:
        raise ValueError(
            f"Axis {own} of {title} crosses the sample, so it cannot hold the angles. Say which "
            "axis counts the slices with --slice-axis."
        )
    if flat:
        note = (
            f"Each projection holds the same mass only if {said.format(flat[0])}, counted from 0."
        )
        data = data.with_angles_along(flat[0], slice_axis, note)
    return dataclasses.replace(data, is_guess=False)


def unrecorded_angles(data: Sinogram) -> tuple[Floats, str]:
    """A full turn ends with the view that it began with."""
    plane, count = data.read([data.slices // 2])[0], data.shape[-1]
    plane = plane[np.isfinite(plane).all(axis=1)]
    angles, note = even_angles("0:180", count)
    if count >= _SHORTEST and plane.size:
        apart = np.abs(plane - plane[:, :1]).mean(axis=0)
        steps = np.array([apart[1], np.abs(plane[:, -1] - plane[:, -2]).mean()])
        if apart[-1] < 1.5 * steps.max() and apart[count // 2] > 2.5 * steps.max():
            repeats = apart[-1] < 0.7 * steps.min()
            angles, note = even_angles(f"0:{360 * count / (count - repeats)}", count)
    warn(
        f"The scan records no angles. They are taken to run evenly from 0° to {angles[-1]:.6g}°; "
        "if they do not, give --angles."
    )
    return angles, note.replace(", short of the stop", "")


def shows_open_beam(stack: Floats) -> bool:
    """Whether an end of the detector is level, and brighter than the sample's shadow."""
    count = stack.shape[1]
    if count < _SHORTEST or np.nanpercentile(stack, 5) < 0:
        return False
    width = max(count // 32, 2)
    for end in (slice(width), slice(-width, None)):
        # The beam may differ between slices, and drift slowly.
        rows = np.nanmedian(stack[:, end], axis=(1, 2), keepdims=True)
        shares = stack / np.where(rows > 0, rows, np.nan)
        series = np.nanmedian(shares[:, end], axis=(0, 1))
        if not (seen := series > 0).any() or np.mean(np.abs(series[seen] - 1) > _DRIFT) > 0.05:
            continue
        shares = shares[..., seen] / series[seen]
        low, high = np.nanpercentile(shares, [2, 95])
        depth, jitter = 1 - low, robust_std(np.diff(series[seen], prepend=1))
        is_level = np.nanmax(np.abs(np.nanmedian(shares[:, end], axis=(0, 2)) - 1)) < 0.15 * depth
        # In a pipe that is wider than the detector, line integrals climb right up to the ends.
        is_broad = (
            np.nanmedian(shares[:, : 2 * width] if end.start is None else shares[:, -2 * width :])
            > 1 - 0.05 * depth
        )
        if depth > max(0.02, 7 * jitter) and high - 1 < 0.25 * depth and is_level and is_broad:
            return True
    return False


def is_intensity(data: Sinogram, stack: Floats, title: str, *, from_beamline: bool) -> bool:
    """Of values that came without flats or darks. ``stack`` is some slices of them."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of gaps
        stack = np.where(np.isinf(stack), np.nan, stack)
        if shows_open_beam(stack):
            return True
        lowest, typical = np.nanpercentile(stack, [0.5, 50])
        ends = min(np.nanmedian(stack[:, 0]), np.nanmedian(stack[:, -1]))
    in_counts = bool(_COUNTS.fullmatch(data.stored.unit.strip()))
    is_whole = data.stored.dtype is not None and data.stored.dtype.kind in "iu"
    # Line integrals of more than this would let through less than one photon in 10¹³.
    if not (lowest > 0 and ends > 0.5 * typical > 15 and (in_counts or is_whole or from_beamline)):
        return False
    if not from_beamline:
        warn(
            f"{title} is taken as line integrals, but looks like counts. If it is, pass "
            "--intensity and --flats; if not, --no-intensity."
        )
    return from_beamline
