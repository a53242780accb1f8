"""The galaxies of a catalogue, checked, and a tally of those that are left out."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright.model.inputs import Floats
from fieldwright.model.memory import require_memory
from fieldwright.model.spaces import Grid
from fieldwright.model.team import ALONE, Team
from fieldwright.surveys import footprint as sky
from fieldwright.surveys import quantities, shares
from fieldwright.surveys.cosmology import Cosmology, comoving_distance
from fieldwright.surveys.slabs import Placed
from fieldwright.surveys.weights import checked_weights

_HIGHEST_REDSHIFT = 20
_FLOATS_PER_GALAXY = 18


class Galaxies:
    """This rank's share of the galaxies that are still in, and a tally of all the rest."""

    count: int  # on all ranks

    def __init__(
        self,
        ra: ArrayLike,
        dec: ArrayLike,
        redshift: ArrayLike,
        weights: ArrayLike | None,
        cosmology: Cosmology,
        team: Team = ALONE,
    ) -> None:
        self.team = team
        columns = (
            quantities.degrees(ra, "ra"),
            quantities.degrees(dec, "dec"),
            quantities.redshifts(redshift, "redshift"),
        )
        if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
            shapes = ", ".join(str(column.shape) for column in columns)
            raise ValueError(f"ra, dec and redshift must be 1-D and of one length, not {shapes}.")
        shares.require_shares(team, "galaxies", *columns)
        shares.require_same(team, "Whether there are weights", weights is None)
        self.dropped: dict[str, int] = {}
        self.columns: dict[str, Floats] = {}  # more values for each galaxy, which `keep` keeps too
        count = columns[0].size
        require_memory(_FLOATS_PER_GALAXY * count, f"Binning {count:,} galaxies", "Use fewer")
        self._rows, self.given = np.array(columns), count
        self._given_rows = np.arange(count)
        self.weights = None if weights is None else checked_weights(weights, count)
        self.keep(np.isfinite(self._rows.sum(axis=0)), "no position or redshift")
        if self.weights is not None:
            self.keep(self.weights > 0, "no weight, or one of zero")
            self.weights = self.weights / team.max(self.weights.max(initial=0))
        self.keep(self._rows[2] > 0, "redshift not positive")
        if (
            team.any((self._rows[2] > _HIGHEST_REDSHIFT).any())
            and (median := shares.median(team, self._rows[2])) > _HIGHEST_REDSHIFT
        ):
            raise ValueError(
                f"The median redshift is {median:g}. If these are velocities in "
                "km/s, divide them by the speed of light."
            )
        self.keep(self._rows[2] <= _HIGHEST_REDSHIFT, f"redshift above {_HIGHEST_REDSHIFT}")
        lon, lat, z = self._rows
        require_angles(lon, lat, "ra", "dec", team)
        self._rows = np.vstack([sky.unit_vectors(lon, lat), comoving_distance(z, cosmology), z])

    @property
    def directions(self) -> Floats:
        return self._rows[:3]

    @property
    def distances(self) -> Floats:
        return self._rows[3]

    @property
    def redshifts(self) -> Floats:
        return self._rows[4]

    def attach(self, name: str, values: Floats) -> None:
        """A column of the catalogue as it was given."""
        if values.shape != (self.given,):
            raise ValueError(
                f"{name} has shape {values.shape}. Give one for each of {self.given:,} rows."
            )
        self.columns[name] = values[self._given_rows]

    def cells(self, space: Grid) -> NDArray[np.intp]:
        """The flat index of each galaxy's."""
        positions = (self.directions * self.distances).T
        places = np.floor((positions - space.origin) / space.cell_size).astype(np.intp)
        return np.asarray(np.ravel_multi_index(tuple(places.T), space.shape, mode="clip"))

    def placed(self, space: Grid) -> Placed:
        return Placed(self.team, space.shape, self.cells(space))

    def keep(self, kept: NDArray[np.bool_], otherwise: str) -> None:
        before, self.count = map(int, self.team.sums([kept.size, kept.sum()]))
        if lost := before - self.count:
            self.dropped[otherwise] = self.dropped.get(otherwise, 0) + lost
            self._rows, self._given_rows = self._rows[:, kept], self._given_rows[kept]
            self.columns = {name: values[kept] for name, values in self.columns.items()}
            self.weights = None if self.weights is None else self.weights[kept]
        if not self.count:
            reasons = "; ".join(f"{count:,}: {why}" for why, count in self.dropped.items())
            raise ValueError(f"No galaxies are left ({reasons or 'the catalogue is empty'}).")


def require_angles(
    lon: Floats, lat: Floats, lon_name: str, lat_name: str, team: Team = ALONE
) -> None:
    for values, name, limit in ((lon, lon_name, 360), (lat, lat_name, 90)):
        beyond = np.abs(values) > limit * (1 + 1e-5)  # π in print may be rounded up
        if count := team.total(int(beyond.sum())):
            raise ValueError(
                f"{name} must lie within ±{limit}°, but {count:,} values do not, such as "
                f"{shares.joined(team, values[beyond][:1])[0]:g}°. Check the order of the columns "
                "and their units."
            )
