"""The spectra and beams of a sphere with several components."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright import _core
from fieldwright.model.inputs import Floats, real_array
from fieldwright.model.spaces import Space, is_polarised, scalar_space
from fieldwright.model.spectra import Power, Spectrum, shell_power, shell_values

# In healpy's order, by their number.
_NAMES = {3: ("EE", "BB", "EB"), 6: ("TT", "EE", "BB", "TE", "EB", "TB")}

Powers = Power | Mapping[str, Power]


def spectrum_names(space: Space) -> tuple[str, ...]:
    return _NAMES[6 if space.shape[0] == 3 else 3]


def _pairs(names: tuple[str, ...]) -> list[list[int]]:
    """For each spectrum, the rows of its two auto-spectra."""
    return [[names.index(2 * letter) for letter in name] for name in names]


@dataclass(frozen=True, eq=False, init=False)
class PolarisedSpectrum(Spectrum):
    """A `Spectrum` whose ``power`` and ``std`` have a row for each of ``names``.

    ``spectrum["TE"]`` is that row of ``power``. Calling it gives all rows, with the correlations
    interpolated linearly.
    """

    def __init__(
        self,
        k: ArrayLike,
        power: ArrayLike,
        std: ArrayLike | None = None,
        *,
        limits: tuple[float, float] | None = None,
        log_covariance: None = None,
    ) -> None:
        rows = real_array(power, "power")
        if rows.ndim != 2 or len(rows) not in _NAMES:
            raise ValueError(f"power needs 3 or 6 rows over k, but has shape {rows.shape}.")
        super().__init__(k, rows[0], limits=limits)
        order = np.argsort(real_array(k, "k"))
        object.__setattr__(self, "power", rows[:, order])
        object.__setattr__(self, "std", None if std is None else real_array(std, "std")[:, order])

    @property
    def names(self) -> tuple[str, ...]:
        return _NAMES[len(self.power)]

    def __getitem__(self, name: str) -> Floats:
        if name not in self.names:
            raise KeyError(f"The spectra are {', '.join(self.names)}, and not {name!r}.")
        return self.power[self.names.index(name)]

    def __call__(self, k: ArrayLike) -> Floats:
        wanted, count = real_array(k, "k"), 3 if len(self.power) == 6 else 2
        autos = self.power[:count]
        # A bin below ℓ = 2 has no polarised modes, and its zeros must not pull the next one down.
        kept = (self.k >= 2) | autos[-2:].any(axis=0) | (self.k[-1] < 2)
        nodes = self.k[kept]
        values = [Spectrum(self.k, row, limits=self.limits)(wanted) for row in autos[:-2]]
        values += [
            Spectrum(nodes, row[kept], limits=self.limits)(wanted) * (wanted >= min(nodes[0], 2))
            for row in autos[-2:]
        ]
        roots = np.sqrt(values)
        for row, (first, second) in zip(
            self.power[count:], _pairs(self.names)[count:], strict=True
        ):
            scale = np.sqrt(autos[first]) * np.sqrt(autos[second])
            correlations = np.divide(row, scale, out=np.zeros(row.shape), where=scale > 0)
            values.append(
                np.interp(wanted, nodes, correlations[kept]) * roots[first] * roots[second]
            )
        return np.array(values)


def _named(space: Space, power: Any) -> dict[str, Any]:
    own, every = spectrum_names(space), _NAMES[6]
    if isinstance(power, PolarisedSpectrum):
        degrees = scalar_space(space)._native.wavenumbers()
        rows = power(np.where(degrees < min(power.limits[0], 2), 0, degrees))
        return dict(zip(power.names, rows, strict=True))
    if isinstance(power, Mapping):
        given = {str(key).upper(): value for key, value in power.items()}
        named = {key if key in every else key[::-1]: value for key, value in given.items()}
        if unknown := [key[::-1] for key in named if key not in every]:
            raise ValueError(f"power has {unknown[0]!r}, which is none of {', '.join(every)}.")
        return named
    is_rows = isinstance(power, list | tuple) or (not callable(power) and np.ndim(power) == 2)
    count = len(power) if is_rows else 1
    if not space.shape[0] <= count <= len(every) or (np.isscalar(power[0]) and count > 3):
        raise ValueError(
            f"On {space}, power is a mapping with the names {', '.join(own)}, or an array with a "
            "row over ℓ for each in that order. Cross-spectra may be left out."
        )
    return dict(zip(own if count <= len(own) else every, power, strict=False))


def spectra_of(space: Space, power: Powers, omitted: int | None = None) -> Floats:
    """(spectrum, ℓ), from any form that a user may give. One component may be ``omitted``."""
    named, names, scalar = _named(space, power), spectrum_names(space), scalar_space(space)
    rows = np.zeros((len(names), scalar._native.wavenumbers().size))
    for number, name in enumerate(names):
        is_auto = number < space.shape[0]
        if name in named:
            read = shell_power if is_auto else shell_values
            rows[number] = read(scalar, _from_quadrupole(named[name], name), name)
        elif is_auto and number != omitted:
            raise ValueError(f"power lacks {name}. If there is none, give it as 0.")
    return rows


def _from_quadrupole(source: Any, name: str) -> Any:
    """Polarisation starts at ℓ = 2, so a function need not be finite below that."""
    if name == "TT" or isinstance(source, Spectrum) or not callable(source):
        return source
    return lambda degrees: source(np.maximum(degrees, 2))


def factorised(
    space: Space, power: Powers, omitted: int | None = None
) -> tuple[Floats, Floats | None]:
    """The independent modes' power in each shell, and the factor L at each ℓ if it is needed."""
    if not is_polarised(space):
        if isinstance(power, Mapping | PolarisedSpectrum):
            raise ValueError(
                "power has several spectra, but the space has one component. Give one spectrum, "
                "or a Sphere with stokes."
            )
        return shell_power(space, power), None
    diagonal, found = space._native.factorise_spectra(spectra_of(space, power, omitted), omitted)
    return diagonal, np.array(found.factors()) if found.factors() else None


def native_correlations(factors: Floats | None) -> _core.Correlations:
    return _core.Correlations([] if factors is None else factors.tolist())


def flat_component(space: Space, pure: str | None) -> int | None:
    """The one that the pure filter gives an infinite variance."""
    if pure is None:
        return None
    if pure not in ("E", "B"):
        raise ValueError(f"pure is 'E', 'B' or None, not {pure!r}.")
    if not is_polarised(space):
        raise ValueError("pure needs E and B modes. Give a Sphere with stokes='QU' or 'IQU'.")
    return space.shape[0] - (1 if pure == "E" else 2)


def component_gains(space: Space, transfer: Any) -> Floats:
    """For each shell, from one transfer function or from those of T and P, or of T, E and B."""
    scalar = scalar_space(space)
    if callable(transfer) or np.ndim(transfer) < 2:
        return shell_values(space, transfer, "transfer")
    rows = real_array(transfer, "transfer")
    if rows.shape[1] == 4 and len(rows) > 3:  # as healpy.gauss_beam gives them
        rows = rows.T[:3]
    if len(rows) not in (2, 3):
        raise ValueError(
            f"transfer has shape {rows.shape}. Give one array over ℓ, or a row for temperature "
            "and one for polarisation, or one each for T, E and B."
        )
    rows = rows[[0, 1, -1]][-space.shape[0] :]
    return np.concatenate([shell_values(scalar, row, "transfer") for row in rows])


def bin_means(
    space: Space, spectra: Floats, of_degrees: NDArray[np.integer], count: int
) -> tuple[Floats, Floats]:
    """Each spectrum's mean over the modes of each bin, and the number of those: (spectrum, bin)."""
    degrees, inside = np.arange(of_degrees.size), of_degrees >= 0
    rows = spectra.reshape(-1, degrees.size)
    weights = [
        (2 * degrees + 1.0) * (degrees >= 2 * (name != "TT")) for name in spectrum_names(space)
    ]
    modes, sums = (
        np.array([np.bincount(of_degrees[inside], row[inside], count) for row in terms])
        for terms in (weights, rows * weights)
    )
    return sums / np.maximum(modes, 1), modes.astype(np.float64)


def cosmic_variance(space: Space, spectra: Floats, modes: Floats) -> Floats:
    """Of spectra that are measured from so many modes of a Gaussian field."""
    first, second = np.transpose(_pairs(spectrum_names(space)))
    return (spectra**2 + spectra[first] * spectra[second]) / np.maximum(modes, 1)
