"""Power spectra, and their values on the shells of a space."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.model.inputs import Floats, call_on_array, finite_array, real_array
from fieldwright.model.spaces import Space, Sphere, is_polarised, scalar_space

# A k this close to the end of a table, relatively, counts as inside it.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, init=False)
class Spectrum:
    """A table of power against k (or ℓ). Call it to interpolate.

    Interpolation is linear in log k and log P, or plainly linear next to a zero of either. A table
    that starts above k = 0 gives the zero mode no power. Any other k outside the table is an error.

    Parameters
    ----------
    k
        Wavenumbers, each once, in any order.
    power
        The power at each; not negative.
    std
        The uncertainty of each power, if known.
    limits
        The range of k that the table stands for, if it is wider than ``k``, as for bins. The first
        and last powers hold out to these limits.
    log_covariance
        The covariance matrix of the logarithms of the powers, if known.

    Examples
    --------
    >>> spectrum = fw.Spectrum([0.01, 1.0], [1000.0, 0.1])
    >>> print(spectrum([0.0, 0.1]).round(3))
    [ 0. 10.]
    """

    k: Floats
    power: Floats
    std: Floats | None
    limits: tuple[float, float]
    log_covariance: Floats | None

    def __init__(
        self,
        k: ArrayLike,
        power: ArrayLike,
        std: ArrayLike | None = None,
        *,
        limits: tuple[float, float] | None = None,
        log_covariance: ArrayLike | None = None,
    ) -> None:
        columns = {"k": finite_array(k, "k"), "power": finite_array(power, "power")}
        if std is not None:
            columns["std"] = real_array(std, "std")
        shapes = {name: column.shape for name, column in columns.items()}
        if len(set(shapes.values())) != 1 or columns["k"].ndim != 1 or columns["k"].size == 0:
            raise ValueError(f"A spectrum needs 1-D arrays of one length, not shapes {shapes}.")
        order = np.argsort(columns["k"])
        object.__setattr__(self, "std", None)
        for name, column in columns.items():
            if (column < 0).any():
                raise ValueError(
                    f"A spectrum's {name} cannot be negative, but has the value "
                    f"{np.nanmin(column):g}. If these are logarithms, take their exponential."
                )
            object.__setattr__(self, name, column[order])
        matrix = None if log_covariance is None else real_array(log_covariance, "log_covariance")
        if matrix is not None and matrix.shape != 2 * order.shape:
            raise ValueError("log_covariance needs a row and a column for each k.")
        object.__setattr__(
            self, "log_covariance", None if matrix is None else matrix[np.ix_(order, order)]
        )
        repeated = self.k[1:][np.diff(self.k) == 0]
        if repeated.size:
            raise ValueError(f"The spectrum has k = {repeated[0]:g} twice. Remove one of the rows.")
        low, high = self.k[[0, -1]] if limits is None else real_array(limits, "limits")
        object.__setattr__(
            self, "limits", (float(min(low, self.k[0])), float(max(high, self.k[-1])))
        )

    def __call__(self, k: ArrayLike) -> Floats:
        wanted = real_array(k, "k")
        low, high = self.limits
        inside = (wanted >= low * (1 - _ROUNDING)) & (wanted <= high * (1 + _ROUNDING))
        if not (inside | (wanted == 0)).all():
            needed = wanted[wanted != 0]
            raise ValueError(
                f"The spectrum's table covers k (or ℓ) from {low:g} to {high:g}, but values from "
                f"{needed.min():g} to {needed.max():g} are needed. Extend the table, check its "
                "units, or use a space with a smaller range."
            )
        return np.where(inside, self._interpolate(np.clip(wanted, self.k[0], self.k[-1])), 0.0)

    def _interpolate(self, k: Floats) -> Floats:
        linear = np.interp(k, self.k, self.power)
        positive = (self.k > 0) & (self.power > 0)
        if not positive.any():
            return linear
        between_positives = np.interp(k, self.k, positive) == 1
        logarithm = np.interp(
            np.log(np.where(between_positives, k, 1)),
            np.log(self.k[positive]),
            np.log(self.power[positive]),
        )
        return np.where(between_positives, np.exp(logarithm), linear)


Power = Callable[[Floats], ArrayLike] | Spectrum | ArrayLike


def shell_values(space: Space, source: Power, name: str) -> Floats:
    """A finite value for each shell, from a number, a function, a table or an array over ℓ."""
    if is_polarised(space):
        return np.tile(shell_values(scalar_space(space), source, name), space.shape[0])
    k = space._native.wavenumbers()
    symbol = "ℓ" if isinstance(space, Sphere) else "k"
    if isinstance(source, Spectrum):
        if isinstance(space, Sphere) and source.limits[0] > 1:
            k = np.where(k == 1, 0, k)  # tables of C_ℓ usually start at ℓ = 2
        return source(k)
    values = real_array(call_on_array(source, k) if callable(source) else source, name)
    if values.ndim == 0:
        values = np.full(k.shape, values)
    elif callable(source):
        if values.shape != k.shape:
            raise ValueError(
                f"{name} must return one value for each {symbol}, but returned shape "
                f"{values.shape} for shape {k.shape}."
            )
    elif not isinstance(space, Sphere) or values.ndim != 1:
        raise ValueError(
            f"{name} is an array of shape {values.shape}. Give a function of {symbol} or a "
            "Spectrum table; on the sphere, a 1-D array over ℓ = 0, 1, … will do too."
        )
    elif values.size < k.size:
        raise ValueError(
            f"{name} has {values.size} values, but lmax = {space.lmax} needs {k.size}, for "
            f"ℓ = 0 … {space.lmax}. Give a longer array or a lower lmax."
        )
    values = values[: k.size]
    flawed = ~np.isfinite(values)
    if flawed.any():
        where = k[flawed][0]
        remedy = (
            f"Give it a value there, as in np.where({symbol} > 0, …, 0)"
            if where == 0
            else f"It must be finite up to {symbol} = {k[-1]:g}"
        )
        raise ValueError(f"{name} is {values[flawed][0]} at {symbol} = {where:g}. {remedy}.")
    return values


def shell_power(space: Space, power: Power, name: str = "power") -> Floats:
    values = shell_values(space, power, name)
    if values.min() < 0:
        raise ValueError(
            f"{name} is negative ({values.min():g}) at k or ℓ = "
            f"{space._native.wavenumbers()[values.argmin()]:g}. It is a variance: clip it at zero."
        )
    return values
