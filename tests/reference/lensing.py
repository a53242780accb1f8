"""Shear from its definitions, with no code of the package's."""

import healpy
import numpy as np


def plane_kernel(shape, box):
    """(k₀ + ik₁)² / k², and those wavenumbers."""
    k0, k1 = np.ix_(
        *(2 * np.pi * np.fft.fftfreq(n, side / n) for n, side in zip(shape, box, strict=True))
    )
    squares = k0**2 + k1**2
    return (k0 + 1j * k1) ** 2 / np.where(squares > 0, squares, 1), k0, k1


def plane_shear(kappa, box):
    """γ₂ is odd in each wavenumber, and so vanishes at Nyquist's."""
    kernel, modes = plane_kernel(kappa.shape, box)[0], np.fft.fft2(kappa)
    odd = kernel.imag.copy()
    for axis, length in enumerate(kappa.shape):
        np.moveaxis(odd, axis, 0)[length // 2] *= length % 2
    return np.fft.ifft2([kernel.real * modes, odd * modes]).real


def plane_shear_at(kappa, box, offsets):
    """The sum over all modes of a grid with odd sides. The offsets are from the box's corner."""
    kernel, k0, k1 = plane_kernel(kappa.shape, box)
    x, y = (offsets - np.divide(box, kappa.shape) / 2).T
    waves = np.exp(1j * np.outer(x, k0)), np.exp(1j * np.outer(y, k1))
    values = np.sum(waves[0] @ (kernel * np.fft.fft2(kappa)) * waves[1], axis=1) / kappa.size
    return np.array([values.real, values.imag])


def sphere_shear(alm, nside):
    lmax = healpy.Alm.getlmax(alm.size)
    ell = np.arange(lmax + 1.0)
    gains = np.sqrt(np.maximum((ell + 2) * (ell - 1), 0) / np.maximum(ell * (ell + 1), 1))
    return healpy.alm2map([0 * alm, healpy.almxfl(alm, gains), 0 * alm], nside, pol=True)[1:]


def halo_shear(lon, lat, centre, height, width):
    """κ and e1 + i e2 around a Gaussian lump, with x west and y north at each galaxy."""
    from astropy.coordinates import SkyCoord

    galaxies, halo = SkyCoord(lon, lat, unit="deg"), SkyCoord(*centre, unit="deg")
    u = (galaxies.separation(halo).deg / width) ** 2 / 2
    kappa = height * np.exp(-u)
    tangential = height * -np.expm1(-u) / u - kappa
    from_west = np.pi / 2 + galaxies.position_angle(halo).rad  # that counts from north to east
    return kappa, -tangential * np.exp(2j * from_west)
