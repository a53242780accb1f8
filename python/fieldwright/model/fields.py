"""From a spectrum to a field and back."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright.model.bins import bin_edges, mode_sums, shell_bins
from fieldwright.model.inputs import (
    Floats,
    Seed,
    is_missing,
    real_array,
)
from fieldwright.model.memory import require_memory
from fieldwright.model.polarisation import (
    PolarisedSpectrum,
    Powers,
    bin_means,
    cosmic_variance,
    factorised,
    native_correlations,
)
from fieldwright.model.spaces import (
    Space,
    Sphere,
    is_polarised,
    require_shape,
    require_space,
    scalar_space,
)
from fieldwright.model.spectra import Spectrum
from fieldwright.model.team import collective


@collective
def draw_field(
    space: Space, power: Powers, *, seed: Seed = None, threads: int | None = None
) -> Floats:
    """Draw a Gaussian random field.

    Parameters
    ----------
    space
        A `Grid` or a `Sphere`.
    power
        A function of k (or ℓ), a `Spectrum`, or on the sphere an array of C_ℓ. On a polarised
        sphere, several as for `wiener_filter`.
    seed
        One seed gives one field, for any number of threads.
    threads
        By default, all that the process may use.

    Returns
    -------
    ndarray
        The field, in the shape of the space.

    Examples
    --------
    >>> fw.draw_field(fw.Grid((32, 32)), lambda k: 1 / (1 + k**2), seed=1).shape
    (32, 32)
    >>> fw.draw_field(fw.Sphere(8, 16), 1 / (1 + np.arange(17)) ** 2, seed=1).shape
    (768,)
    """
    require_space(space, polarised=True)
    require_memory(4 * space._local_size, f"A draw on {space}")
    shells, factors = factorised(space, power)
    prior = space._native.variance_table(shells), native_correlations(factors)
    field = space._native.draw_field(*prior, space._team.seed(seed), space._team.threads(threads))
    return field.reshape(space._local_shape)


def modes_alm(sphere: Sphere, modes: Floats) -> NDArray[np.complex128]:
    return sphere._native.modes_to_alm(modes).reshape(*sphere.shape[:-1], -1)


def field_alm(space: Space, field: Floats, threads: int) -> NDArray[np.complex128] | None:
    """On the sphere, the coefficients up to lmax that fit the field best."""
    if not isinstance(space, Sphere):
        return None
    return modes_alm(space, space._native.analyze(field, threads))


def alm_field(sphere: Sphere, alm: NDArray[np.complex128], threads: int) -> Floats:
    """As `healpy.alm2map`, whose OpenMP threads ignore ``threads`` and hang a forked process."""
    zonal = sphere.lmax + 1
    pairs = np.ascontiguousarray(alm[..., zonal:]).view(np.float64)
    modes = np.concatenate([alm[..., :zonal].real, np.sqrt(2) * pairs], axis=-1)
    field = sphere._native.synthesize(modes / np.sqrt(sphere.cell_volume), threads)
    return field.reshape(sphere.shape)


@collective
def measure_power(
    space: Space,
    field: ArrayLike,
    *,
    bins: int | ArrayLike | None = None,
    threads: int | None = None,
) -> Spectrum:
    """Measure the power spectrum of a complete field.

    Parameters
    ----------
    space
        A `Grid` or a `Sphere`.
    field
        An array of the space's shape, with nothing masked.
    bins
        A number of bins of equal width, which leave out k = 0, or their edges. By default a bin is
        one ℓ on the sphere, and as wide as the lowest wavenumber on a grid.
    threads
        By default, all that the process may use.

    Returns
    -------
    Spectrum
        The mean k and the mean power of the modes in each bin that has any. ``std`` is the scatter
        expected of a Gaussian field. On a polarised sphere both have a row for each spectrum, as
        from ``healpy.anafast``.

    Examples
    --------
    White noise of variance 1 in cells of volume 1 has a power of 1:

    >>> noise = np.random.default_rng(1).normal(size=(128, 128))
    >>> print(fw.measure_power(fw.Grid((128, 128), 128.0), noise, bins=2).power.round(1))
    [1. 1.]
    """
    require_space(space, polarised=True)
    require_shape(space, np.shape(field), "field")
    require_memory(6 * space._local_size, f"A spectrum on {space}")
    values = real_array(field, "field")
    if (is_missing(values) | np.isinf(values)).any():
        raise ValueError(
            "field has masked or infinite values, which would bias its spectrum. Fill them first, "
            "for instance with a posterior draw from wiener_filter."
        )
    scalar = scalar_space(space)
    k, members = scalar._native.wavenumbers(), shell_bins(scalar, bin_edges(scalar, bins))
    power = space._native.measure_power(values, space._team.threads(threads))

    # Summed bin by bin: differences of running sums would lose the tail of a steep spectrum.
    inside = members >= 0
    if not inside.any():
        raise ValueError(f"The bins hold no modes: k (or ℓ) runs from 0 to {k[-1]:g}.")
    modes, k_sums = (mode_sums(scalar, members, values) for values in (1.0, k))
    filled, limits = modes > 0, (k[inside][0], k[inside][-1])
    centres = k_sums[filled] / modes[filled]
    if is_polarised(space):
        mean, counts = (each[:, filled] for each in bin_means(space, power, members, modes.size))
        std = np.sqrt(cosmic_variance(space, mean, counts))
        return PolarisedSpectrum(centres, mean, std, limits=limits)
    mean = mode_sums(space, members, power)[filled] / modes[filled]
    return Spectrum(centres, mean, mean * np.sqrt(2 / modes[filled]), limits=limits)
