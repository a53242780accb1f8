"""The non-linear spectrum of matter, from CAMB."""

from typing import Any

import numpy as np

from fieldwright.model.inputs import positive_number
from fieldwright.model.spectra import Spectrum
from fieldwright.surveys import cosmology as background
from fieldwright.surveys.cosmology import Cosmology

# In h/Mpc. CAMB is asked up to the first, and continued as a power law to the second.
_COMPUTED_K = 20.0
_LAST_K = 1e3
_LOWEST_K = 1e-4


def require_camb() -> Any:
    try:
        import camb
    except ImportError:
        raise ValueError(
            "The non-linear spectrum needs CAMB. Run `pip install camb`, or give a table."
        ) from None
    return camb


def _parameters(cosmology: Cosmology, given: dict[str, float]) -> Any:
    model, h = background.as_astropy(cosmology), given["h"]
    if not 0 < given["omega_b"] < given["omega_m"]:
        raise ValueError(f"Ωb ({given['omega_b']}) must be less than Ωm ({given['omega_m']}).")
    masses = np.zeros(1) if model.m_nu is None else model.m_nu.to_value("eV")
    radiation = {"TCMB": model.Tcmb0.value, "nnu": model.Neff} if model.Tcmb0.value > 0 else {}
    parameters = require_camb().set_params(
        H0=100 * h,
        ombh2=given["omega_b"] * h**2,
        omch2=(given["omega_m"] - given["omega_b"]) * h**2,
        omk=model.Ok0,
        mnu=masses.sum(),
        num_massive_neutrinos=np.count_nonzero(masses),
        ns=given["n_s"],
        halofit_version="takahashi",
        WantCls=False,
        **radiation,
    )
    scale_factors = np.geomspace(1e-4, 1, 400)
    w = model.w(1 / scale_factors - 1)
    if np.ptp(w) > 0:
        parameters.DarkEnergy = require_camb().dark_energy.DarkEnergyPPF()
        parameters.DarkEnergy.set_w_a_table(scale_factors, w)
    else:
        parameters.set_dark_energy(w=w[0], dark_energy_model="ppf")
    return parameters


def halofit(
    *,
    cosmology: Cosmology = None,
    redshift: float = 0.0,
    h: float = background.HUBBLE,
    sigma8: float = background.SIGMA8,
    n_s: float = background.N_S,
) -> Spectrum:
    """The non-linear matter spectrum of Takahashi et al. (2012). It needs the extra ``camb``.

    Parameters
    ----------
    cosmology
        Any of astropy's, or its name; or the Ωm of flat ΛCDM, by default 0.315.
    redshift
        The redshift of the spectrum.
    h, sigma8, n_s
        Used where the cosmology does not state them. σ₈ is today's, and linear.

    Returns
    -------
    Spectrum
        k is in h/Mpc, from 1e-6 to 1e3, and the power in (Mpc/h)³.

    Examples
    --------
    >>> print(fw.surveys.halofit()(1.0) > 3 * fw.surveys.eisenstein_hu()(1.0))
    True
    """
    camb, z = require_camb(), background.checked_redshift(redshift)
    given = background.spectrum_parameters(
        cosmology,
        omega_m=background.OMEGA_M,
        omega_b=background.OMEGA_B,
        h=positive_number(h, "h"),
        sigma8=positive_number(sigma8, "sigma8"),
        n_s=float(n_s),
    )
    try:
        parameters = _parameters(cosmology, given)
        redshifts = sorted({z, 0.0}, reverse=True)
        parameters.set_matter_power(
            redshifts, _COMPUTED_K * given["h"], nonlinear=True, silent=True
        )
        found = camb.get_results(parameters)
        start = parameters.InitPower
        start.As *= (given["sigma8"] / found.get_sigma8_0()) ** 2
        found.power_spectra_from_transfer(start)
        k, _, power = found.get_matter_power_spectrum(_LOWEST_K, _COMPUTED_K, 1600)
    except (camb.CAMBError, camb.CAMBValueError) as error:
        raise ValueError(f"CAMB cannot take {background.describe(cosmology)}: {error}") from None
    power = power[-1]
    slope = np.log(power[-1] / power[-50]) / np.log(k[-1] / k[-50])
    ends = power[0] * (1e-6 / k[0]) ** given["n_s"], power[-1] * (_LAST_K / k[-1]) ** slope
    return Spectrum(np.r_[1e-6, k, _LAST_K], np.r_[ends[0], power, ends[1]])
