"""Distances from astropy, and matter spectra from colossus."""

import numpy as np

from fieldwright.model.inputs import Floats, positive_number
from fieldwright.model.spectra import Spectrum
from fieldwright.surveys.quantities import pure_numbers

OMEGA_M = 0.315  # Planck Collaboration (2020), as are the other defaults
HUBBLE = 0.674


def _number(value: float, name: str) -> float:
    plain = pure_numbers(value, name)
    return positive_number(plain.item() if plain.ndim == 0 else value, name)


def _matter_density(omega_m: float) -> float:
    if (value := _number(omega_m, "omega_m")) > 1:
        raise ValueError(f"omega_m must be at most 1 in a flat universe, not {omega_m}.")
    return value


def comoving_distance(redshift: Floats, omega_m: float) -> Floats:
    """In Mpc/h, for flat ΛCDM."""
    from astropy.cosmology import FlatLambdaCDM

    return FlatLambdaCDM(H0=100, Om0=_matter_density(omega_m)).comoving_distance(redshift).value


def eisenstein_hu(
    *,
    omega_m: float = OMEGA_M,
    omega_b: float = 0.049,
    h: float = HUBBLE,
    sigma8: float = 0.811,
    n_s: float = 0.965,
    wiggles: bool = True,
) -> Spectrum:
    """The linear matter spectrum at z = 0 of Eisenstein & Hu (1998), for flat ΛCDM.

    Parameters
    ----------
    omega_m, omega_b, h, sigma8, n_s
        The cosmology; by default Planck's of 2018.
    wiggles
        If false, the baryon oscillations are left out.

    Returns
    -------
    Spectrum
        k is in h/Mpc, from 1e-6 to 1e3, and the power in (Mpc/h)³.
    """
    from colossus.cosmology.cosmology import Cosmology

    if _number(omega_b, "omega_b") >= _matter_density(omega_m):
        raise ValueError(f"omega_b ({omega_b}) must be less than omega_m ({omega_m}).")
    cosmology = Cosmology(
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
    model = "eisenstein98" if wiggles else "eisenstein98_zb"
    return Spectrum(k, cosmology.matterPowerSpectrum(k, model=model))
