"""From a spectrum to a field and back."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright.model.bins import bin_edges, mode_sums, shell_bins
from fieldwright.model.inputs import (
    Floats,
    Seed,
    is_missing,
    real_array,
    resolve_seed,
    resolve_threads,
)
from fieldwright.model.memory import require_memory
from fieldwright.model.spaces import Space, Sphere, require_shape, require_space
from fieldwright.model.spectra import Power, Spectrum, shell_power


def draw_field(
    space: Space, power: Power, *, seed: Seed = None, threads: int | None = None
) -> Floats:
    """Draw a Gaussian random field.

    Parameters
    ----------
    space
        A `Grid` or a `Sphere`.
    power
        A function of k (or ℓ), a `Spectrum`, or on the sphere an array of C_ℓ.
    seed
        One seed gives one field, for any number of threads.
    threads
        By default, all that the process may use.
    """
    require_space(space)
    require_memory(4 * space.size, f"A draw on {space}")
    table = space._native.variance_table(shell_power(space, power))
    field = space._native.draw_field(table, resolve_seed(seed), resolve_threads(threads))
    return field.reshape(space.shape)


def field_alm(space: Space, field: Floats, threads: int) -> NDArray[np.complex128] | None:
    """On the sphere, the coefficients up to lmax that fit the field best."""
    if not isinstance(space, Sphere):
        return None
    return space._native.modes_to_alm(space._native.analyze(field, threads))


def alm_field(sphere: Sphere, alm: NDArray[np.complex128], threads: int) -> Floats:
    """As `healpy.alm2map`, whose OpenMP threads ignore ``threads`` and hang a forked process."""
    zonal = sphere.lmax + 1
    modes = np.append(alm[:zonal].real, np.sqrt(2) * alm[zonal:].view(np.float64))
    return sphere._native.synthesize(modes / np.sqrt(sphere.cell_volume), threads)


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
        expected of a Gaussian field.
    """
    require_space(space)
    require_shape(space, np.shape(field), "field")
    require_memory(6 * space.size, f"A spectrum on {space}")
    values = real_array(field, "field")
    if (is_missing(values) | np.isinf(values)).any():
        raise ValueError(
            "field has masked or infinite values, which would bias its spectrum. Fill them first, "
            "for instance with a posterior draw from wiener_filter."
        )
    edges = bin_edges(space, bins)
    native = space._native
    k, members = native.wavenumbers(), shell_bins(space, edges)
    power = native.measure_power(values, resolve_threads(threads))

    # Summed bin by bin: differences of running sums would lose the tail of a steep spectrum.
    inside = members >= 0
    if not inside.any():
        raise ValueError(f"The bins hold no modes: k (or ℓ) runs from 0 to {k[-1]:g}.")
    modes, k_sums, power_sums = (mode_sums(space, members, values) for values in (1.0, k, power))
    filled = modes > 0
    mean = power_sums[filled] / modes[filled]
    return Spectrum(
        k_sums[filled] / modes[filled],
        mean,
        mean * np.sqrt(2 / modes[filled]),
        limits=(k[inside][0], k[inside][-1]),
    )
