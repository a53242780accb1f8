"""Polarised skies made with healpy, and files of them laid out as Planck's and WMAP's are."""

import healpy
import numpy as np
from astropy.io import fits

ELL = np.arange(100)
_SHAPE = np.where(ELL < 2, 0, 1 / (ELL * (ELL + 1) + 1e-9))
SPECTRA = np.array([6000 * _SHAPE, 300 * _SHAPE, 60 * _SHAPE, 700 * np.cos(ELL / 6) * _SHAPE])
PLANCK_ORDER = ("II", "IQ", "IU", "QQ", "QU", "UU")


def draw_alm(lmax, seed=0, spectra=SPECTRA):
    ell, m = healpy.Alm.getlm(lmax)
    real, imaginary = np.random.default_rng(seed).standard_normal((2, 3, ell.size))
    t, e, b = np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2))
    tt, ee, bb, te = spectra[:, ell]
    slope = np.divide(te, tt, out=np.zeros(ell.size), where=tt > 0)
    return np.array([t * tt**0.5, slope * t * tt**0.5 + e * (ee - slope * te) ** 0.5, b * bb**0.5])


def draw_covariance(nside, seed=0):
    """(3, 3, pixels), with correlations of about 0.4."""
    roots = np.random.default_rng(seed).normal(0.1, 0.25, (12 * nside**2, 3, 3)).clip(-0.4, 0.4)
    roots = (roots + np.eye(3)) * [[2], [1], [1.5]]
    return (roots @ roots.mT).T


def draw_noise(covariance, seed=0):
    white = np.random.default_rng([seed, 9]).standard_normal(covariance.shape[1:])
    return np.einsum("pij,jp->ip", np.linalg.cholesky(covariance.T), white)


def entries(matrix, ending="", names=PLANCK_ORDER):
    letters = "IQU"[-len(matrix) :]
    return {name + ending: matrix[tuple(map(letters.index, name))] for name in names}


def table(columns, units, name, *, nested=True, **cards):
    """``units`` is one for all columns, or a function of a column's name."""
    stored = [
        fits.Column(
            key,
            "D",
            units(key) if callable(units) else units,
            array=healpy.reorder(1.0 * values, r2n=True) if nested else values,
        )
        for key, values in columns.items()
    ]
    hdu = fits.BinTableHDU.from_columns(stored, name=name)
    hdu.header.update(cards)
    return hdu


def write_planck(path, maps, others=(), *, beams=None, **cards):
    """In K_CMB, from µK."""
    columns = dict(zip(("I_STOKES", "Q_STOKES", "U_STOKES"), maps * 1e-6, strict=True))
    columns |= {key: each * (1e-12 if "COV" in key else 1) for key, each in dict(others).items()}
    nside = healpy.npix2nside(maps.shape[1])
    usual = {"ORDERING": "NESTED", "NSIDE": nside, "COORDSYS": "GALACTIC", "POLCCONV": "COSMO"}
    cards = {key: value for key, value in (usual | cards).items() if value is not None}

    def unit(name):
        return "Kcmb^2" if "COV" in name else "K_CMB" if "STOKES" in name else None

    hdus = [fits.PrimaryHDU(), table(columns, unit, "FREQ-MAP", **cards)]
    if beams is not None:
        named = dict(zip(("INT_BEAM", "POL_BEAM"), beams, strict=True))
        hdus.append(table(named, None, "BEAMTF", nested=False))
    fits.HDUList(hdus).writeto(path, overwrite=True)
    return path


def write_wmap(path, maps, hits, weights, **cards):
    """In mK, from µK. Only the first table gives the pixels' order."""
    order = {"ORDERING": "NESTED", "NSIDE": healpy.npix2nside(maps.shape[1])}
    names = ("TEMPERATURE", "Q_POLARISATION", "U_POLARISATION")
    columns = dict(zip(names, maps * 1e-3, strict=True)) | {"N_OBS": hits}
    primary = fits.PrimaryHDU()
    primary.header.update(TELESCOP="WMAP", **cards)
    units = {"N_OBS": "counts", "TEMPERATURE": "mK"}
    first = table(columns, lambda name: units.get(name, "mK,thermodynamic"), "Stokes Maps", **order)
    second = table({"N_OBS": hits} | weights, None, "Weight Arrays")
    fits.HDUList([primary, first, second]).writeto(path, overwrite=True)
    return path
