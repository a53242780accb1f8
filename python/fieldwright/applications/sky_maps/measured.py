"""A map with its noise and its beam."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps import components
from fieldwright.applications.sky_maps.beams import SkyBeam, describe_beams
from fieldwright.model.inputs import Floats
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian
from fieldwright.model.pixel_window import pixel_window
from fieldwright.model.responses import Beam
from fieldwright.model.spaces import Sphere, Stokes, healpix_nside


@dataclass(frozen=True)
class Measured:
    data: Floats  # NaN where unobserved
    noise_variance: Floats  # one number, or one for each datum, unobserved or not
    beams: tuple[SkyBeam, ...]  # one for each part
    shared: Floats | None = None  # the noise's covariance between the Stokes parameters

    @property
    def nside(self) -> int:
        return healpix_nside(self.data.shape[-1:], "The map")

    @property
    def stokes(self) -> Stokes:
        return components.stokes_of(self.data)

    @property
    def variance(self) -> Floats:
        return np.where(np.isnan(self.data), np.inf, self.noise_variance)

    @property
    def parts(self) -> list["Measured"]:
        """Each on its own, and with no noise that is shared."""
        if self.stokes == "I":
            return [self]
        maps, variances = map(components.parts_of, (self.data, self.noise_variance))
        return list(map(Measured, maps, variances, [(beam,) for beam in self.beams]))

    def sphere(self, lmax: int) -> Sphere:
        return Sphere(self.nside, lmax, self.stokes)

    def noisier(self, excess: Sequence[Floats | float]) -> "Measured":
        """With so much more variance in each part."""
        added = components.spread(excess, self.stokes)
        return dataclasses.replace(self, noise_variance=self.noise_variance + added)

    def check(self) -> None:
        floats = 30 * self.data.size + (0 if self.shared is None else 3 * self.shared.size)
        require_memory(floats, f"A map of Nside {self.nside}", "Lower its Nside")
        empty = [
            part.stokes
            for part in self.parts
            if np.atleast_2d(np.isfinite(part.variance)).all(axis=0).sum() <= 4
        ]
        if len(empty) == len(self.beams):
            raise ValueError(
                "Nothing, or next to nothing, is observed. Check whether the mask is inverted."
            )
        if empty:
            raise ValueError(
                f"Nothing, or next to nothing, is observed in {' and '.join(empty[0])}. Check "
                f"their mask and noise, or pass --stokes {self.stokes.replace(empty[0], '')}."
            )

    def describe(self, lmax: int) -> None:
        shares = [f"{np.isfinite(part.variance).mean():.1%}" for part in self.parts]
        where = f" in I, {shares[1]} in Q and U" if len(set(shares)) > 1 else ""
        assume(f"{shares[0]} of the sky is observed{where}, and the field has ℓ ≤ {lmax}.")
        describe_beams(self.beams, lmax)

    def gains(self, lmax: int, windows: Sequence[bool]) -> Floats:
        """Of the beam and, in the parts that have one, of the pixel window."""
        rows = []
        for part, window in zip(self.parts, windows, strict=True):
            polarised = part.stokes == "QU"
            own = pixel_window(self.nside, lmax, polarised=polarised) if window else 1
            rows.append(part.beams[0].gains(lmax, polarised=polarised) * own)
        return components.spread(rows, self.stokes)

    def response(self, space: Sphere, windows: Sequence[bool]) -> Beam | None:
        if not any(windows) and not any(beam.smooths for beam in self.beams):
            return None
        if self.stokes == "I" and self.beams[0].table is None:  # as checkpoints identify it
            window = pixel_window(space.nside, space.lmax) if windows[0] else None
            return Beam(space, self.beams[0].fwhm or None, transfer=window)
        return Beam(space, transfer=self.gains(space.lmax, windows))

    def observed(self, response: Beam | None = None, templates: Floats | None = None) -> Gaussian:
        variance = components.covariance(self.variance, self.shared)
        return Gaussian(self.data, variance, response, templates=templates)
