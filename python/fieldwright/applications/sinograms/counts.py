"""From intensities to line integrals, −log((I − dark) / (flat − dark)), and their noise."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.sinograms.flaws import Mask, robust_std
from fieldwright.applications.sinograms.inputs import Scan
from fieldwright.applications.sinograms.recognition import shows_open_beam
from fieldwright.model.inputs import Floats
from fieldwright.readers.sinograms import Sinogram

_FULL_SCALES = [2**bits - 1 for bits in (8, 10, 12, 14, 15, 16, 20, 24, 32)]
_DEAD = 0.2  # of the neighbours' response to the open beam
_HOT = 0.25  # of the open beam, by which a dark exceeds its neighbours
# With fewer photons, weights from a ray's own count would favour those that came out high.
_MANY_PHOTONS = 400
# Where this many are expected, a count of zero is a dead pixel and not chance.
_NEVER_ZERO = 15


@dataclass(frozen=True)
class Camera:
    """The variance of a signal I above the dark is gain × I + read_variance."""

    gain: float = 0.0  # counts for each photon; zero if it is not known
    read_variance: float = 0.0
    ceiling: float = math.inf
    open_beam: float | None = None  # where neither flats nor the detector's ends show it


def _read(frames: Sinogram | float | None, slices: Sequence[int]) -> Floats:
    """As (slice, detector, frame), or what broadcasts to that."""
    return (
        frames.read(slices) if isinstance(frames, Sinogram) else np.full((1, 1, 1), frames or 0.0)
    )


def _mean_frame(frames: Floats) -> Floats:
    """Without the pixels that a stray photon hit."""
    if frames.shape[-1] < 3:
        return frames.mean(axis=-1, keepdims=True)
    middle = np.nanmedian(frames, axis=-1, keepdims=True)
    misses = np.abs(frames - middle)
    usual = np.nanpercentile(misses, 90, axis=(1, 2), keepdims=True)
    return np.asarray(
        np.nanmean(np.where(misses > 5 * usual, middle, frames), axis=-1, keepdims=True)
    )


def _frame_variance(differences: Floats) -> float:
    """Of one frame. A median alone would be coarse for whole numbers."""
    squares = differences[np.isfinite(differences)] ** 2 / 2
    if squares.size < 30:
        return 0.0
    return float(squares[squares <= 10 * np.percentile(squares, 90)].mean())


def _ceiling(scan: Scan, counts: Floats, *, is_noisy: bool) -> float:
    """A converter's full scale, or a highest value at which noisy counts pile up."""
    values = counts[np.isfinite(counts)]
    top, dtype = float(values.max(initial=0)), scan.data.stored.dtype
    piled, below = np.sum(values == top), values[values < top]
    if is_noisy and below.size and piled >= 10 * np.sum(below == below.max()):
        return top
    if top in _FULL_SCALES:  # unless it is the open beam of a simulation without noise
        return top if piled < 0.05 * values.size else math.inf
    if dtype is not None and dtype.kind in "iu":
        return float(np.iinfo(dtype).max)
    return float(next((each for each in _FULL_SCALES[5:] if each > top > 256), math.inf))


def _is_clipped(scan: Scan, camera: Camera, counts: Floats) -> Mask:
    """A guessed ceiling may be too low for other slices, so what exceeds it is sound."""
    stated = scan.recorded.saturation if scan.recorded else None
    return np.asarray((counts == camera.ceiling) | (counts >= (stated or math.inf)))


def _describe(frames: Sinogram | float, noun: str) -> str:
    if not isinstance(frames, Sinogram):
        return f"a {noun} of {frames:g}"
    is_beside = frames.stored.name.lower().endswith((".tif", ".tiff", " and on"))
    return f"{frames.shape[-1]} {noun}(s)" + f" ({frames.stored.name})" * is_beside


def calibrate(scan: Scan, slices: Sequence[int]) -> Camera:
    """From some of the slices."""
    counts, darks, flats = (_read(each, slices) for each in (scan.data, scan.darks, scan.flats))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of gaps
        dark, read = _mean_frame(darks), _frame_variance(np.diff(darks))
        if np.mean(counts <= dark) > 0.5 or (
            scan.flats is not None and np.mean(_mean_frame(flats) <= dark) > 0.5
        ):
            raise ValueError(
                f"Most counts of {scan.title} or of its flats are not above the dark. Check "
                "--darks and --flats; if the dark was subtracted already, pass --darks 0; and if "
                "these are line integrals, --no-intensity."
            )
        beam = flats - dark
        beam *= np.nanmean(beam, axis=(1, 2), keepdims=True) / np.nanmean(beam, 1, keepdims=True)
        level = _mean_frame(beam)
        gain = _frame_variance(np.diff(beam) / np.sqrt(np.where(level > 0, level, np.nan)))
        gain = max(gain - read / np.nanmedian(level), 0.0) if gain else 0.0
        in_view = scan.flats is None and shows_open_beam(
            np.where(counts > dark, counts - dark, np.nan)
        )
    dark_note = "no dark; see --darks" if scan.darks is None else _describe(scan.darks, "dark")
    open_beam = None
    if scan.flats is not None:
        assume(f"The values are intensities, with {_describe(scan.flats, 'flat')} and {dark_note}.")
    elif in_view:
        assume(
            f"The values are intensities (see --no-intensity), with {dark_note}. There are no "
            "--flats, so the open beam is taken from the detector's ends."
        )
    elif np.nanpercentile(counts, 99) < 1.2 and scan.darks is None:
        assume("The values are transmissions: the open beam is taken as 1; see --flats.")
        open_beam = 1.0
    else:
        raise ValueError(
            f"{scan.title} has no flats, and neither end of the detector sees the open beam. Give "
            "--flats: frames, or one level. For line integrals pass --no-intensity."
        )
    is_noisy = (
        gain > 0 or robust_std(np.diff(np.nan_to_num(counts, posinf=0, neginf=0)[:, [0, -1]])) > 0
    )
    return Camera(gain, read, _ceiling(scan, counts, is_noisy=bool(is_noisy)), open_beam)


def _beam_at_ends(signal: Floats) -> Floats:
    """For each slice. Where the ends differ, the sample covers the darker one."""
    width = max(signal.shape[1] // 32, 2)
    first, last = (
        np.nanmedian(end, axis=(1, 2)) for end in (signal[:, :width], signal[:, -width:])
    )
    brighter = np.fmax(first, last)
    level = np.where(np.abs(first - last) < 0.03 * brighter, (first + last) / 2, brighter)
    return np.asarray(level[:, np.newaxis, np.newaxis])


def _flat_at_each_angle(flats: Floats, times: Floats | None, count: int) -> Floats:
    """Flats from before, between and after the projections follow a beam that drifts."""
    if times is None or len(moments := np.unique(times)) == 1:
        return _mean_frame(flats)
    means = np.concatenate([_mean_frame(flats[..., times == each]) for each in moments], axis=-1)
    shares = [np.interp(np.arange(count) + 0.5, moments, row) for row in np.eye(len(moments))]
    return np.asarray(means @ np.array(shares))


def line_integrals(
    scan: Scan, camera: Camera, slices: Sequence[int], counts: Floats, flawed: list[Counter[str]]
) -> tuple[Floats, Floats]:
    """NaN for the rays that are left out, which ``flawed`` counts; and each ray's signal."""
    from scipy.ndimage import median_filter, uniform_filter

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of gaps
        dark, flats = _mean_frame(_read(scan.darks, slices)), _read(scan.flats, slices)
        signal = counts - dark
        if scan.flats is not None:
            times = scan.recorded.flat_times if scan.recorded else None
            beam = _flat_at_each_angle(flats, times, counts.shape[-1]) - dark
        else:
            beam = (
                np.full((1, 1, 1), camera.open_beam) if camera.open_beam else _beam_at_ends(signal)
            )
        usual = median_filter(np.nan_to_num(beam.mean(axis=-1, keepdims=True)), (1, 9, 1))
        least = np.maximum(_DEAD * usual, 4 * math.sqrt(camera.read_variance))
        broken = ~(beam > least).all(axis=-1, keepdims=True)
        broken = broken | (dark - median_filter(np.nan_to_num(dark), (1, 9, 1)) > _HOT * usual)
        if isinstance(scan.flats, Sinogram):
            broken = broken | (
                np.mean(_is_clipped(scan, camera, flats), axis=-1, keepdims=True) > 0.5
            )
    broken = np.broadcast_to(broken, (*counts.shape[:2], 1))
    measured = ~np.isnan(counts) & ~broken
    clipped = measured & _is_clipped(scan, camera, counts)
    usable = measured & ~clipped & np.isfinite(signal)
    shares = uniform_filter(usable * 1.0, (1, 3, 3))
    around = uniform_filter(np.where(usable, signal, 0), (1, 3, 3)) / np.maximum(shares, 0.1)
    # Half a photon removes the logarithm's bias, and lets a count of zero stand.
    raised = signal + camera.gain / 2
    is_chance = (raised > 0) & (around < _NEVER_ZERO * camera.gain)
    starved = ~((signal > 0) | is_chance) | (around <= 2 * math.sqrt(camera.read_variance))
    starved &= measured & ~clipped
    for name, mask in (("detectors", broken), ("clipped", clipped), ("dark", starved)):
        for tally, plane in zip(flawed, mask, strict=True):
            tally[name] += int(plane.sum())
    usable &= ~starved
    ratio = np.divide(raised, beam, out=np.full(counts.shape, np.nan), where=usable)
    is_bright = signal > _MANY_PHOTONS * (camera.gain or np.inf)
    expected = np.where(
        is_bright, signal, np.minimum(around, 2 * signal + _NEVER_ZERO * camera.gain)
    )
    return -np.log(ratio), np.where(usable, expected, np.nan)


def photon_noise(camera: Camera, signal: Floats) -> Floats:
    """Of the line integrals; up to a factor if the gain is not known."""
    if not camera.gain:
        return np.asarray(signal**-0.5)
    return np.asarray(np.sqrt(camera.gain * signal + camera.read_variance) / signal)
