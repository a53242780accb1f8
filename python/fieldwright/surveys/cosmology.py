"""The expansion from astropy, the growth of structure, and linear spectra from colossus."""

import functools
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.model.inputs import Floats, positive_number
from fieldwright.model.spectra import Spectrum
from fieldwright.surveys import quantities
from fieldwright.surveys.quantities import SPEED_OF_LIGHT, pure_numbers

OMEGA_M = 0.315  # Planck Collaboration (2020), as are the other defaults
HUBBLE = 0.674
OMEGA_B = 0.049
SIGMA8 = 0.811
N_S = 0.965

# One of astropy's, its name or its file; or the matter density of flat ΛCDM. None is OMEGA_M.
Cosmology = Any

# Growth starts here, on its mode in a universe of matter and radiation (Meszaros 1974).
_EARLIEST = 200.0


def _number(value: float, name: str) -> float:
    plain = pure_numbers(value, name)
    return positive_number(plain.item() if plain.ndim == 0 else value, name)


def _matter_density(omega_m: float | None) -> float:
    if omega_m is None:
        return OMEGA_M
    if (value := _number(omega_m, "omega_m")) > 1:
        raise ValueError(f"omega_m must be at most 1 in a flat universe, not {omega_m}.")
    return value


def checked_redshift(redshift: Any, name: str = "redshift") -> float:
    value = quantities.redshifts(redshift, name)
    if value.ndim or not 0 <= value < _EARLIEST:
        raise ValueError(f"{name} must be one number from 0 to {_EARLIEST:g}, not {redshift}.")
    return float(value)


def is_omega_m(cosmology: Cosmology) -> bool:
    return not isinstance(cosmology, str | os.PathLike) and not hasattr(cosmology, "meta")


def _named(name: str) -> Any:
    from astropy import cosmology

    known = {each.lower(): each for each in cosmology.available}
    if name.lower() in known:
        return getattr(cosmology, known[name.lower()])
    if not (path := Path(name).expanduser()).is_file():
        raise ValueError(
            f"The cosmology {name!r} is no file, and none of {', '.join(known.values())}."
        )
    try:
        return cosmology.Cosmology.read(path, format="ascii.ecsv")
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{path} holds no cosmology ({error}). Write one from astropy, as in "
            "Planck18.write('cosmology.ecsv')."
        ) from None


def as_astropy(cosmology: Cosmology) -> Any:
    from astropy.cosmology import FLRW, FlatLambdaCDM

    if is_omega_m(cosmology):
        return FlatLambdaCDM(100, _matter_density(cosmology))
    found = _named(str(cosmology)) if isinstance(cosmology, str | os.PathLike) else cosmology
    if not isinstance(found, FLRW):
        raise TypeError(f"cosmology must be one of astropy's, not {type(found).__name__}.")
    return found


def either(cosmology: Cosmology, omega_m: float) -> Cosmology:
    """For a function that takes both. A name or a file is read here, once."""
    if cosmology is None:
        return omega_m
    if omega_m != OMEGA_M:
        raise ValueError("A cosmology has its own matter density. Leave out omega_m.")
    return cosmology if is_omega_m(cosmology) else as_astropy(cosmology)


def describe(cosmology: Cosmology) -> str:
    """It reads on from "for"."""
    if is_omega_m(cosmology):
        return f"flat ΛCDM with Ωm = {OMEGA_M if cosmology is None else cosmology:g}"
    model = as_astropy(cosmology)
    return f"{model.name or type(model).__name__} (Ωm = {model.Om0:g}, h = {model.h:g})"


def expansion_rate(redshift: Any, cosmology: Cosmology) -> Floats:
    """H / H₀"""
    if not is_omega_m(cosmology):
        return as_astropy(cosmology).efunc(redshift)
    return np.sqrt(1 + _matter_density(cosmology) * ((1 + redshift) ** 3 - 1))


def _distance_curve(cosmology: Cosmology, highest: float) -> tuple[Floats, Any]:
    """Steps in ln(1 + z), and the distance as a function of that."""
    from scipy.interpolate import CubicSpline

    steps = np.linspace(0, math.log1p(highest), 2048)
    slopes = SPEED_OF_LIGHT / 100 * np.exp(steps) / expansion_rate(np.expm1(steps), cosmology)
    if not np.isfinite(slopes).all():
        raise ValueError(f"{describe(cosmology)} does not reach back to a redshift of {highest:g}.")
    return steps, CubicSpline(steps, slopes).antiderivative()


def _flat_distance(redshift: Floats, omega_m: float | None) -> Floats:
    """With u = √a, it is 2 (c / H₀) ∫ du / √(Ωm + ΩΛ u⁶), which is hypergeometric."""
    from scipy.special import hyp2f1

    matter = _matter_density(omega_m)

    def integral(scale: Floats | float) -> Floats:
        return np.sqrt(scale / matter) * hyp2f1(1 / 6, 1 / 2, 7 / 6, (1 - 1 / matter) * scale**3)

    return SPEED_OF_LIGHT / 50 * (integral(1.0) - integral(1 / (1 + np.asarray(redshift))))


def comoving_distance(redshift: Floats, cosmology: Cosmology) -> Floats:
    """Along the line of sight, in Mpc/h."""
    if is_omega_m(cosmology):  # astropy's cosmologies take half a second to import
        return _flat_distance(redshift, cosmology)
    # astropy would integrate for each galaxy anew.
    return _distance_curve(cosmology, np.max(redshift, initial=1))[1](np.log1p(redshift))


def redshift_at(distance: ArrayLike, cosmology: Cosmology) -> Floats:
    from scipy.interpolate import CubicSpline

    steps, curve = _distance_curve(cosmology, _EARLIEST)
    distances = curve(steps)
    return np.expm1(CubicSpline(distances, steps)(np.clip(distance, 0, distances[-1])))


def expansion_speed(redshift: float, cosmology: Cosmology) -> float:
    """aH, in km/s for each comoving Mpc/h."""
    return 100 * float(expansion_rate(redshift, cosmology)) / (1 + redshift)


def _flat_growth(omega_m: float | None, redshift: Any) -> tuple[Floats, Floats]:
    """D ∝ a ₂F₁(1/3, 1; 11/6; −a³ ΩΛ / Ωm)"""
    from scipy.special import hyp2f1

    today, scale = 1 - 1 / _matter_density(omega_m), 1 / (1 + np.asarray(redshift))
    x = today * scale**3
    share = hyp2f1(1 / 3, 1, 11 / 6, x)
    rate = 1 + 6 / 11 * x * hyp2f1(4 / 3, 2, 17 / 6, x) / share
    return scale * share / hyp2f1(1 / 3, 1, 11 / 6, today), rate


def growth_history(cosmology: Cosmology) -> Callable[[Any], tuple[Floats, Floats]]:
    """A function from redshift to D, which is 1 today, and f = d ln D / d ln a."""
    if is_omega_m(cosmology):
        return functools.partial(_flat_growth, cosmology)
    from scipy.integrate import solve_ivp
    from scipy.interpolate import CubicSpline

    model = as_astropy(cosmology)
    _distance_curve(model, _EARLIEST)
    times = np.linspace(-math.log1p(_EARLIEST), 0, 512)  # ln a
    log_rate = CubicSpline(times, np.log(model.efunc(np.expm1(-times))))

    def matter(time: float) -> float:
        return model.Om0 * math.exp(-3 * time - 2 * log_rate(time))

    def slopes(time: float, state: Floats) -> list[float]:
        f = state[1]
        return [f, 1.5 * matter(time) - f * (f + 2 + log_rate(time, 1))]

    first = 1 / (1 + 2 / 3 * (1 / matter(times[0]) - 1))
    found = solve_ivp(slopes, times[[0, -1]], [0, first], t_eval=times, rtol=1e-8, atol=1e-10).y
    curve = CubicSpline(times, found - [[found[0, -1]], [0]], axis=1)

    def at(redshift: Any) -> tuple[Floats, Floats]:
        log_factor, rate = curve(-np.log1p(redshift))
        return np.exp(log_factor), rate

    return at


def growth(redshift: Any, cosmology: Cosmology = None) -> tuple[Floats, Floats]:
    """The linear growth factor D, which is 1 today, and the growth rate f = d ln D / d ln a.

    Gravity is Einstein's, and only matter clusters: neither dark energy nor neutrinos do.

    Parameters
    ----------
    redshift
        A number or an array.
    cosmology
        Any of astropy's, or its name; or the Ωm of flat ΛCDM, by default 0.315.

    Examples
    --------
    >>> factor, rate = fw.surveys.growth(1.0)
    >>> print(f"{factor:.2f} {rate:.2f}")
    0.61 0.88
    """
    values = quantities.redshifts(redshift, "redshift")
    if not ((values >= 0) & (values <= _EARLIEST)).all():
        raise ValueError(f"redshift must lie from 0 to {_EARLIEST:g}.")
    return growth_history(cosmology)(values)


def spectrum_parameters(cosmology: Cosmology, **defaults: float) -> dict[str, float]:
    """Those that a cosmology states, and else the defaults. astropy's own have σ₈ and n in meta."""
    if is_omega_m(cosmology):
        return defaults if cosmology is None else defaults | {"omega_m": cosmology}
    model = as_astropy(cosmology)
    stated = {"omega_m": model.Om0, "omega_b": model.Ob0, "h": model.h}
    stated |= {"sigma8": model.meta.get("sigma8"), "n_s": model.meta.get("n")}
    return defaults | {name: float(value) for name, value in stated.items() if value}


def eisenstein_hu(
    *,
    omega_m: float = OMEGA_M,
    omega_b: float = OMEGA_B,
    h: float = HUBBLE,
    sigma8: float = SIGMA8,
    n_s: float = N_S,
    wiggles: bool = True,
    cosmology: Cosmology = None,
    redshift: float = 0.0,
) -> Spectrum:
    """The linear matter spectrum of Eisenstein & Hu (1998).

    Parameters
    ----------
    omega_m, omega_b, h, sigma8, n_s
        The parameters of flat ΛCDM; by default Planck's of 2018. σ₈ is today's.
    wiggles
        If false, the baryon oscillations are left out.
    cosmology
        Any of astropy's, or its name. It replaces those of the five parameters that it states.
    redshift
        The redshift of the spectrum, which scales as the square of `growth`.

    Returns
    -------
    Spectrum
        k is in h/Mpc, from 1e-6 to 1e3, and the power in (Mpc/h)³.

    Examples
    --------
    >>> power = fw.surveys.eisenstein_hu(sigma8=0.8)
    >>> print(power.k[power.power.argmax()].round(2))  # the turnover, in h/Mpc
    0.02
    """
    from colossus.cosmology.cosmology import Cosmology

    given = spectrum_parameters(
        cosmology, omega_m=omega_m, omega_b=omega_b, h=h, sigma8=sigma8, n_s=n_s
    )
    omega_m, omega_b, h, sigma8, n_s = given.values()
    if _number(omega_b, "omega_b") >= _matter_density(omega_m):
        raise ValueError(f"omega_b ({omega_b}) must be less than omega_m ({omega_m}).")
    # The shape is set before dark energy and curvature matter.
    flat = Cosmology(
        name="fieldwright",
        flat=True,
        H0=100 * _number(h, "h"),
        Om0=_matter_density(omega_m),
        Ob0=_number(omega_b, "omega_b"),
        sigma8=_number(sigma8, "sigma8"),
        ns=float(pure_numbers(n_s, "n_s")),
        interpolation=False,
        persistence="",
    )
    k = np.geomspace(1e-6, 1e3, 3601)
    power = flat.matterPowerSpectrum(k, model="eisenstein98" if wiggles else "eisenstein98_zb")
    if z := checked_redshift(redshift):
        power = power * growth(z, omega_m if cosmology is None else cosmology)[0] ** 2
    return Spectrum(k, power)
