"""Turns slices of a scan into line integrals and their noise, without the detector's flaws.

What holds for the whole scan is measured once, on some slices spread over it, so that every slab
is treated alike.
"""

import contextlib
import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldwright.applications.messages import assume
from fieldwright.applications.sinograms import counts, flaws
from fieldwright.applications.sinograms.axis import find_axis
from fieldwright.applications.sinograms.fringes import fringe_power, fringe_strength
from fieldwright.applications.sinograms.geometry import stated_axis
from fieldwright.applications.sinograms.inputs import NoiseReader, Scan
from fieldwright.applications.sinograms.noise import BOW_TIE, estimate_noise, with_edge_error
from fieldwright.applications.sinograms.offsets import (
    FEWEST_DETECTORS,
    air_at_ends,
    detector_offsets,
)
from fieldwright.applications.sinograms.recognition import spread_over
from fieldwright.model.inputs import Floats, warn
from fieldwright.model.tomography import axis_on_detector

# How far cells fall short of describing a real object, as a share of the sinogram's maximum.
_MODEL_ERROR = 1e-3
_SURVEYED_VALUES, _MOST_SURVEYED, _FEWEST_SURVEYED = 2**20, 16, 3
# The axis is put at the middle detector if it is within this many errors, or detectors, of it.
_SAME_AXIS, _NEGLIGIBLE = 2.5, 0.06
_DRIFT = 0.1  # the standard deviation of a beam through a scan, at most

_FLAWS = {
    "detectors": "{:,} dead or hot pixel(s) of the detector",
    "clipped": "{:,} clipped value(s)",
    "dark": "{:,} count(s) not above the dark",
    "infinite": "{:,} infinite value(s)",
    "wild": "{:,} hot or wild value(s)",
}


@dataclass(frozen=True, eq=False)
class Slab:
    """As (slice, detector, angle). Values that are left out are NaN."""

    values: Floats
    sigma: float | Floats
    flawed: list[Counter[str]]  # for each slice
    scatter: float = 0.0  # of the detectors' offsets
    random_sigma: float | Floats | None = None  # without the allowance for edges, if there is one


def surveyed(scan: Scan, slices: Sequence[int]) -> list[int]:
    most = _SURVEYED_VALUES // math.prod(scan.data.shape[-2:])
    return spread_over(slices, min(max(most, _FEWEST_SURVEYED), _MOST_SURVEYED))


def _within_one_turn(degrees: Floats) -> Floats:
    """From the end of their widest gap, if they wrap around at 360° or go round several times."""
    ordered = np.sort(degrees)
    if np.diff(ordered).max(initial=0) < 360 - np.ptp(ordered) + 30 and np.ptp(ordered) < 370:
        return degrees
    ordered = np.sort(degrees % 360)
    first = ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()]
    return first + (degrees % 360 - first) % 360


def describe_flaws(flawed: Counter[str], rays: int) -> None:
    if found := [text.format(flawed[name]) for name, text in _FLAWS.items() if flawed[name]]:
        assume(f"Left out: {', '.join(found)}.")
    if flawed["stripes"]:
        assume(f"{flawed['stripes']:,} pixel(s) of the detector have a large offset, now removed.")
    if flawed["dark"] > 0.01 * rays:
        warn(
            f"{flawed['dark'] / rays:.0%} of the counts are not above the dark, and are left out. "
            "Either the sample is opaque there, and its density too low, or --darks is wrong."
        )
    if flawed["clipped"] > 0.01 * rays:
        warn(f"{flawed['clipped'] / rays:.0%} of the counts saturate the camera, and are left out.")


class Preparation:
    """Surveys a scan, says what it found, and then reads any slab of it.

    Attributes
    ----------
    axis
        The detector that sees the axis of rotation.
    survey
        The surveyed slices without gaps, with their angles in rising order.
    noise, fullest
        A typical ray's standard deviation, and the surveyed slice that has the most in it.
    """

    def __init__(
        self,
        scan: Scan,
        slices: Sequence[int],
        noise: float | NoiseReader | None,
        axis: float | None,
        *,
        intensity: bool,
    ) -> None:
        self._scan, self._noise, chosen = scan, noise, surveyed(scan, slices)
        self._degrees = _within_one_turn(scan.degrees)
        self._order = np.argsort(self._degrees, kind="stable")
        detectors, self._air = scan.data.shape[-2], np.zeros(len(scan.degrees))
        given = None if axis is None else axis_on_detector(axis, detectors, "--axis")
        self._camera = counts.calibrate(scan, chosen) if intensity else None
        notes = self._measure_noise(chosen)
        clean = self._cleaned(self._rays(chosen), given)
        if given is None and any(each["stripes"] for each in clean.flawed):
            # Some may be rings, which only the axis tells.
            stack, angles = self._without_gaps(clean.values)
            if rough := find_axis(stack, angles, float(np.nanmedian(clean.sigma)), clean.scatter):
                clean = self._cleaned(self._rays(chosen), rough.axis)
        self.survey, self.angles = self._without_gaps(clean.values)
        self.noise = float(np.nanmedian(clean.sigma))
        self.fullest = chosen[int(np.nansum(np.abs(clean.values) + 1e-300, axis=(1, 2)).argmax())]
        self._measure_air(clean.scatter)
        if np.ptp(self._air):  # the beam's flicker has passed for noise
            notes = self._measure_noise(chosen)
            self.noise = float(np.nanmedian(self._rays(chosen).sigma))
        for note in notes:
            assume(note)
        self.axis = self._found_axis(clean.scatter) if given is None else given
        self._fringes = fringe_strength(self.survey, self.noise) if noise is None else 0.0
        if self._fringes:
            assume("The sample's edges show fringes of refraction, so rays along them count less.")
        if clean.scatter:
            assume(f"Each detector has an offset, of about {clean.scatter:.2g}, which is removed.")

    def _refuse_empty(self) -> None:
        by_noise = ", or marked so by --noise" * callable(self._noise)
        by_noise += ", dead or clipped. Check --flats and --darks" * (self._camera is not None)
        raise ValueError(
            f"Nothing is measured: every value in {self._scan.path or 'the array'} is missing"
            f"{by_noise}."
        )

    def _rays(self, slices: Sequence[int]) -> Slab:
        values = self._scan.data.read(slices)
        flawed = [Counter[str]() for _ in slices]
        noise = self._noise
        sigma = noise(slices, values) if callable(noise) else noise or 1.0
        if self._camera is not None:
            values, signal = counts.line_integrals(self._scan, self._camera, slices, values, flawed)
            if callable(noise):
                sigma = sigma / signal
            elif noise is None:
                sigma = counts.photon_noise(self._camera, signal)
        for tally, plane in zip(flawed, values, strict=True):
            tally["infinite"] = int(np.isinf(plane).sum())
        values = np.where(np.isinf(values) | np.isnan(sigma), np.nan, values - self._air)
        sigma = np.maximum(self._factor * sigma, self._floor)
        return Slab(values, sigma if np.ndim(sigma) else float(sigma), flawed)

    def _measure_noise(self, slices: Sequence[int]) -> list[str]:
        """Even given noise is measured, so that one given too low does not make all rays wild."""
        camera, self._doubt, self._factor, self._floor = self._camera, 1.0, 1.0, 0.0
        if np.isnan((rays := self._rays(slices)).values).all():
            self._refuse_empty()
        is_known = self._noise is not None or (camera is not None and camera.gain > 0)
        level, source = 1.0, ""
        with contextlib.suppress(ValueError) if is_known else contextlib.nullcontext():
            level, source = estimate_noise(rays.values, self._degrees, rays.sigma)
        if self._noise is not None:
            self._doubt = max(level, 1.0)
            return []
        # A percentile, so that a few wild values do not set it.
        self._floor = _MODEL_ERROR * float(np.nanpercentile(np.abs(rays.values), 99))
        if camera is None:
            note = f"The noise is white, and estimated as {level:.3g} from {source}; see --noise."
        else:
            # Flats may be means of several exposures, so the projections have the last word.
            if camera.gain and source != BOW_TIE and level > 0.8:
                level, source = 1.0, "the differences between the flats"
            note = (
                f"The noise follows the counts, with a gain of {level**2 * (camera.gain or 1):.3g} "
                f"for each photon, estimated from {source}; see --noise."
            )
        self._factor = level
        floored = f"That is less than the error of a grid of cells, so {self._floor:.3g} is used."
        return [note, floored] if level * np.nanmedian(rays.sigma) < self._floor else [note]

    def _planes(self, slab: Slab) -> Iterator[tuple[int, NDArray[np.intp], Floats]]:
        """Each slice's number, the angles that it has in rising order, and its noise at those."""
        for number, plane in enumerate(slab.values):
            seen = self._order[~np.isnan(plane).all(axis=0)[self._order]]
            if min(len(seen), np.sum(~np.isnan(plane).all(axis=1))) >= flaws.FEWEST:
                sigma = np.broadcast_to(slab.sigma, slab.values.shape)[number][:, seen]
                yield number, seen, self._doubt * flaws.filled(sigma)

    def _cleaned(self, slab: Slab, axis: float | None) -> Slab:
        """In place."""
        scatters = [0.0]
        for number, seen, sigma in self._planes(slab):
            plane, tally = slab.values[number][:, seen], slab.flawed[number]
            dead = flaws.dead_detectors(flaws.filled(plane), sigma) & ~np.isnan(plane).all(axis=1)
            plane[dead] = np.nan
            wild = flaws.wild_rays(flaws.filled(plane), sigma, self._degrees[seen])
            tally.update(detectors=int(dead.sum()), wild=int(np.sum(wild & ~np.isnan(plane))))
            plane[wild] = np.nan
            if len(plane) >= FEWEST_DETECTORS:
                offsets = detector_offsets(flaws.filled(plane), sigma, axis)
                plane -= offsets.values
                tally["stripes"] = offsets.strong
                scatters.append(offsets.scatter)
            slab.values[number][:, seen] = plane
        return Slab(
            slab.values, slab.sigma, slab.flawed, float(np.median(scatters[1:] or scatters))
        )

    def _without_gaps(self, values: Floats) -> tuple[Floats, Floats]:
        """The slices that have nearly all angles, at the angles that all of those have."""
        has = np.asarray(~np.isnan(values).all(axis=1))
        full = has.sum(axis=1) >= 0.9 * has.sum(axis=1).max()
        self._seen = self._order[has[full].all(axis=0)[self._order]]
        stack = np.array([flaws.filled(plane[:, self._seen]) for plane in values[full]])
        return stack, self._degrees[self._seen]

    def _measure_air(self, scatter: float) -> None:
        """The level of the line integrals beside the sample, and how the beam makes it drift."""
        stack = self.survey
        if stack.shape[1] < FEWEST_DETECTORS or stack.shape[2] < flaws.FEWEST:
            return
        allowed = 0.0 if self._camera is None else _DRIFT
        if (air := air_at_ends(stack, self.noise, scatter, allowed)) is None:
            if self._camera is not None and np.mean(stack < -5 * self.noise) > 0.25:
                warn("Much of the scan is brighter than its flats. Check --flats.")
            return
        # A faint haze can explain air that reads a little high, but not air that reads low.
        harmless = min(self.noise, 0.01 * stack.max()) if air.level > 0 else 0.2 * self.noise
        if abs(air.level) > max(5 * air.error, harmless):
            assume(f"The air at the detector's ends reads {air.level:.3g}, which is subtracted.")
            self._air += air.level
        rays = stack[:, air.detectors].reshape(-1, stack.shape[2])
        drift = rays.mean(axis=0) - rays.mean()
        chance = np.mean((rays - drift).var(axis=1)) / (len(rays) - 1)
        masses = stack.mean(axis=(0, 1))
        # A sample that reaches the ends at some angles raises them as its mass leaves the view.
        is_beam = any(
            np.diff(masses - drift, order).var() < np.diff(masses, order).var() for order in (0, 1)
        )
        if is_beam and drift.var() > 3 * chance + (0.05 * self.noise) ** 2:
            assume(f"The beam drifts by {drift.std():.2g} between projections, which is removed.")
            self._air[self._seen] += drift * (1 - chance / drift.var())
        stack -= self._air[self._seen]

    def _found_axis(self, scatter: float) -> float:
        count, stated = self.survey.shape[1], stated_axis(self._scan.data)
        found, axis = find_axis(self.survey, self.angles, self.noise, scatter), float(count // 2)
        say = warn if count >= FEWEST_DETECTORS else assume
        if found is None or not 0 <= found.axis <= count - 1:
            say(
                "The data do not show the axis of rotation, so it is taken to be at the middle "
                f"detector, {axis:g}. If it is not, give --axis."
            )
        else:
            near = max(_SAME_AXIS * found.error, _NEGLIGIBLE)
            usual = [each for each in (stated, axis) if each and abs(found.axis - each) < near]
            axis = usual[0] if usual else round(found.axis, 2)
            taken = f", and so taken as {axis:g}" if usual else ""
            assume(
                f"By {found.source}, the axis of rotation is at detector {found.axis:.2f} ± "
                f"{max(found.error, 0.01):.2f}{taken}; see --axis."
            )
            if found.error > 0.5:
                say(
                    f"The axis of rotation is uncertain by {found.error:.1f} detectors; see --axis."
                )
        if stated is not None and abs(stated - axis) > 0.5:
            warn(
                f"The file's coordinates are zero at detector {stated:g}, but the axis of rotation "
                f"is taken to be at {axis:g}. If that zero is the axis, give it as --axis."
            )
        return axis

    def read(self, slices: Sequence[int]) -> Slab:
        slab = self._cleaned(self._rays(slices), self.axis)
        if self._noise is not None:
            return slab
        sigmas = np.broadcast_to(slab.sigma, slab.values.shape).copy()
        for number, seen, sigma in self._planes(slab):
            plane = flaws.filled(slab.values[number][:, seen])
            fringes = self._fringes * np.sqrt(fringe_power(plane, sigma)) if self._fringes else 0
            sigmas[number][:, seen] = np.hypot(with_edge_error(plane, sigma), fringes)
        return dataclasses.replace(slab, sigma=sigmas, random_sigma=slab.sigma)
