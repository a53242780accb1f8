"""From the inputs and options of `sky` to a model of the map."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.noise import read_noise
from fieldwright.applications.sky_maps.inputs import load_map
from fieldwright.applications.sources import Source
from fieldwright.model.inputs import Floats, warn
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian
from fieldwright.model.responses import Beam
from fieldwright.model.spaces import Sphere, healpix_nside
from fieldwright.readers import maps
from fieldwright.readers.angular_spectra import MICROKELVIN_IN, AngularPower

# The default lmax leaves out modes whose signal is this far below the noise in power.
_NEGLIGIBLE = 1e-2

# A map's variance may differ from the model's by this factor before the units are doubted.
_PLAUSIBLE = 30


@dataclass(frozen=True)
class SkyModel:
    space: Sphere
    observed: Gaussian
    power: Floats
    smoothed_power: Floats  # by the beam
    noise_variance: Any  # as given, where the mask is zero too

    def in_beam(self, field: Floats) -> Floats:
        return field if self.observed.response is None else self.observed.response @ field


def _noise_map(source: Source, sky: maps.SkyMap, order: maps.Ordering | None) -> Floats:
    """In the unit of the sky's map."""
    sigmas = load_map(source, "noise", ordering=order)
    maps.require_same_frame(sky, sigmas)
    if sigmas.nside != sky.nside:
        raise ValueError(f"The noise map has Nside {sigmas.nside}, but the map has {sky.nside}.")
    if re.search(r"(\^|\*\*)-?2$|k2$", sigmas.unit.lower()) and sigmas.unit != sky.unit:
        raise ValueError(
            f"{sigmas.path} is in {sigmas.unit}, as a variance is. --noise takes the standard "
            "deviation."
        )
    own, wanted = maps.temperature_unit(sigmas.unit), maps.temperature_unit(sky.unit)
    if own and wanted:
        return sigmas.values * (MICROKELVIN_IN[own] / MICROKELVIN_IN[wanted])
    return sigmas.values


def noise_variance(
    noise: Source, sky: maps.SkyMap, data: Floats, order: maps.Ordering | None
) -> Any:
    return np.square(read_noise(noise, data, lambda source: _noise_map(source, sky, order)))


def prior(table: AngularPower, sky: maps.SkyMap, unit: str | None) -> Floats:
    """In the map's unit, as far as both units are known."""
    wanted = maps.temperature_unit(unit or sky.unit)
    if unit is not None and wanted is None:
        raise ValueError(f"--unit is K, mK or uK, not {unit!r}.")
    own = table.unit or ("uK" if unit else None)
    values = np.where(np.arange(table.values.size) < 2, 0, table.values)
    if own is None or wanted is None:
        assume("The spectrum is taken to be in the map's unit; see --unit and --power-unit.")
    elif own != wanted:
        assume(f"The spectrum is converted from {own}² to the map's unit, {wanted}.")
        values *= (MICROKELVIN_IN[own] / MICROKELVIN_IN[wanted]) ** 2
    return values


def _beam_width(beam: Any) -> float:
    """In radians."""
    from astropy.units import Quantity

    try:
        width = Quantity(0 if beam is None or beam == "" else beam)
        radians = (width if width.unit != "" else Quantity(width.value, "arcmin")).to_value("rad")
    except (TypeError, ValueError):
        radians = math.nan
    if not 0 <= radians < math.pi:
        raise ValueError(
            f"--beam is a width in arcminutes, or with a unit as in 1deg, not {beam!r}."
        )
    return float(radians)


def _low_multipoles(nside: int) -> Floats:
    import healpy

    pixels = np.arange(12 * nside**2)
    return np.array([np.ones(pixels.size), *healpy.pix2vec(nside, pixels)])


def fit_templates(templates: Floats, values: Floats, variance: Any) -> Floats:
    """The amounts of the templates, by weighted least squares."""
    seen = np.isfinite(values + variance)
    weighted = templates[:, seen] / np.broadcast_to(variance, values.shape)[seen]
    return np.linalg.lstsq(weighted @ templates[:, seen].T, weighted @ values[seen])[0]


def _warn_of_mismatch(observed: Gaussian, signal: float, noise: float) -> None:
    assert observed.templates is not None
    rest = (
        observed.data
        - fit_templates(observed.templates, observed.data, observed.variance) @ observed.templates
    )
    found = np.nanmean(np.where(np.isfinite(observed.variance), rest, np.nan) ** 2)
    if not 1 / _PLAUSIBLE < found / (signal + noise) < _PLAUSIBLE:
        warn(
            f"The map's rms is {math.sqrt(found):.3g}, but the spectrum and the noise predict "
            f"{math.sqrt(signal + noise):.3g}. Check their units (see --unit and --power-unit) and "
            "--power-kind."
        )


def observe(
    data: Floats,
    given_variance: Any,
    beam: Any,
    lmax: int | None,
    *,
    templates: bool,
) -> tuple[Sphere, Gaussian]:
    nside = healpix_nside(data.shape, "The map")
    require_memory(30 * data.size, f"A map of Nside {nside}", "Lower its Nside")
    variance = np.where(np.isnan(data), np.inf, given_variance)
    seen = np.isfinite(variance)
    if seen.sum() <= 4:
        raise ValueError(
            "Nothing, or next to nothing, is observed. Check whether the mask is inverted."
        )
    space, fwhm = Sphere(nside, 3 * nside - 1 if lmax is None else lmax), _beam_width(beam)
    assume(
        f"{seen.mean():.1%} of the sky is observed, and the field has ℓ ≤ {space.lmax}.",
        f"The beam is Gaussian, {math.degrees(fwhm) * 60:.4g}′ wide."
        if fwhm
        else "There is no beam; --beam gives one.",
    )
    patterns = _low_multipoles(nside) if templates else None
    return space, Gaussian(data, variance, Beam(space, fwhm) if fwhm else None, templates=patterns)


def build(
    data: Floats, given_variance: Any, power: Floats, beam: Any, lmax: int | None
) -> SkyModel:
    import healpy

    nside = healpix_nside(data.shape, "The map")
    smoothed = power * healpy.gauss_beam(_beam_width(beam), power.size - 1) ** 2
    variances = np.broadcast_to(given_variance, data.shape)[np.isfinite(data + given_variance)]
    noise = float(np.median(variances)) if variances.size else math.inf
    if lmax is None:
        felt = np.flatnonzero(smoothed > _NEGLIGIBLE * noise * 4 * np.pi / data.size)
        lmax = min(3 * nside - 1, int(felt[-1]) if felt.size else power.size - 1)
        if felt.size and lmax == power.size - 1 < 3 * nside - 1:
            warn(
                f"The spectrum's table ends at ℓ = {lmax}, where the signal still shows above the "
                f"noise, so the field ends there too. Extend the table to ℓ = {3 * nside - 1}, or "
                f"pass --lmax {lmax}."
            )
    space, observed = observe(data, given_variance, beam, lmax, templates=True)
    shares = smoothed * (2 * np.arange(power.size) + 1) / (4 * np.pi)
    _warn_of_mismatch(observed, shares[: 3 * nside].sum(), noise)
    left_out = shares[lmax + 1 : 3 * nside].sum()
    if left_out > 4 * noise:
        warn(
            f"The signal above lmax has an rms of {math.sqrt(left_out):.3g}, more than the noise, "
            "and will leak into the mask. Raise --lmax or --noise, or give the map's --beam."
        )
    return SkyModel(space, observed, power, smoothed, given_variance)


def leftover_dipole(model: SkyModel, field: Floats) -> tuple[Floats, dict[str, Any]]:
    """The monopole and dipole that the field leaves over in the data, as a map and as numbers."""
    observed = model.observed
    assert observed.templates is not None
    amounts = fit_templates(
        observed.templates, observed.data - model.in_beam(field), observed.variance
    )
    monopole, *dipole = amounts.tolist()
    assume(
        f"The data hold a monopole of {monopole:.4g} and a dipole of {math.hypot(*dipole):.4g}, "
        "which are not in the field."
    )
    return amounts @ observed.templates, {"monopole": monopole, "dipole": dipole}
