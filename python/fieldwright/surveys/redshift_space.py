"""The responses of a survey: redshift space, and growth along the light cone."""

import numpy as np

from fieldwright import _core
from fieldwright.model.inputs import Floats, finite_array, warn
from fieldwright.model.memory import require_memory
from fieldwright.model.mode_tables import table_frequencies
from fieldwright.model.quantities import in_unit
from fieldwright.model.response import CellResponse
from fieldwright.model.spaces import Grid
from fieldwright.model.team import require_undistributed
from fieldwright.surveys import cosmology as background
from fieldwright.surveys.cosmology import Cosmology
from fieldwright.surveys.selection import Selection
from fieldwright.surveys.selection_slope import selection_slope

_KNOTS_IN_CELL = 4
# In km/s. Anything less was probably meant in Mpc/h.
_LEAST_DISPERSION = 20
# A radial dispersion costs two passes over the grid for each square of a cell that it spans.
_WIDEST_DISPERSION = 16
_NONE = np.empty(0)


def require_volume(space: Grid, what: str) -> None:
    if not isinstance(space, Grid) or space.ndim != 3 or min(space.shape) < 2:
        raise ValueError(f"{what} needs a Grid of three axes, with lengths in Mpc/h, not {space}.")


def holds_observer(space: Grid) -> bool:
    return all(low <= 0 <= low + side for low, side in zip(space.origin, space.box, strict=True))


def not_negative(value: float, name: str, unit: str = "") -> float:
    number = finite_array(
        in_unit(value, name, unit, remedy=f"Give it in {unit or 'no unit'}."), name
    )
    if number.ndim or number < 0:
        raise ValueError(f"{name} must be one number that is not negative, not {value!r}.")
    return float(number)


def _radii(space: Grid) -> Floats:
    """At equal steps, from the box's nearest point to its farthest."""
    low, high = np.array(space.origin), np.add(space.origin, space.box)
    nearest, farthest = map(np.linalg.norm, (np.clip(0, low, high), np.maximum(-low, high)))
    return np.linspace(nearest, farthest, _KNOTS_IN_CELL * 2 * max(space.shape) + 1)


def _growth(radii: Floats, cosmology: Cosmology, redshift: float) -> tuple[Floats, Floats]:
    """D and f D at each distance, over those at the redshift."""
    history = background.growth_history(cosmology)
    (factors, rates), (factor, rate) = map(
        history, (background.redshift_at(radii, cosmology), redshift)
    )
    return factors / factor, factors * rates / (factor * rate)


class _RadialResponse(CellResponse):
    space: Grid
    _knots: Floats

    def _geometry(self, *tables: Floats) -> tuple[object, ...]:
        """For the core. Padding reaches beyond the tables' ends, where no data are."""
        space, radii = self.space, _radii(self.space)
        moved = (np.interp(radii, self._knots, each) if each.size else each for each in tables)
        return space._native, space.origin, space.cell_size, (radii[0], radii[-1]), *moved


class Growth(_RadialResponse):
    """The growth of structure along the line of sight of an observer at the origin.

    Distant cells are seen at an earlier time, so δ is multiplied by the growth factor of that time
    over the growth factor at ``redshift``. The box's mean is left as it is, so the response serves
    for δ and for 1 + δ. With redshift-space distortions too, use ``RedshiftSpace(growth=True)``.

    Parameters
    ----------
    space
        A `Grid` of three axes, in Mpc/h.
    cosmology
        Any of astropy's, or its name; or the Ωm of flat ΛCDM, by default 0.315.
    redshift
        The redshift to which the field and its spectrum refer.

    Examples
    --------
    >>> grid = fw.Grid((8, 8, 8), box=2000.0, origin=-1000.0)
    >>> delta = fw.draw_field(grid, fw.surveys.eisenstein_hu(), seed=1)
    >>> seen = fw.responses.Growth(grid) @ delta.ravel()
    >>> print(seen.std() < delta.std())
    True
    """

    def __init__(self, space: Grid, *, cosmology: Cosmology = None, redshift: float = 0.0) -> None:
        require_volume(space, "Growth")
        super().__init__(space)
        self._knots = _radii(space)
        self._factors = _growth(self._knots, cosmology, background.checked_redshift(redshift))[0]

    def _operator(self) -> _core.Operator:
        self.space._team.require_same(self._factors, "Growth")
        return _core.growth(*self._geometry(self._factors))  # type: ignore[arg-type]


class RedshiftSpace(_RadialResponse):
    """From the density of galaxies in real space to that in redshift space, to first order.

    Along an axis each mode is multiplied by (1 + βμ²) exp(−k²μ²σ²/2). About an observer at the
    coordinate origin, inside the box or not, it is Kaiser's (1987) δ − (∂/∂r + α/r) u. There u is
    the radial displacement that β δ causes, and α = 2 + d ln φ / d ln r for the selection φ.
    A constant is left as it is, so the response serves for δ and for 1 + δ.

    Parameters
    ----------
    space
        A `Grid` in Mpc/h; of three axes, unless there is an ``axis``.
    beta
        The growth rate over the galaxies' bias.
    axis
        The axis of the grid along which a distant observer looks at a periodic box. By default the
        observer is at the coordinate origin.
    dispersion
        The standard deviation of the galaxies' random velocities along the line of sight, in km/s.
    selection
        φ: a function or a table ``(distances, values)`` of the number per volume, or the expected
        counts of the cells. By default it is constant. A cut in redshift is no part of it.
    observer_moves
        The observer moves with the flow, as for redshifts in the frame of the Local Group. By
        default they are in that of the microwave background.
    growth
        Each distance is seen at its own time, as for `Growth`.
    cosmology
        Any of astropy's, or its name; or the Ωm of flat ΛCDM, by default 0.315.
    redshift
        The redshift to which the field, its spectrum and ``beta`` refer.

    Examples
    --------
    A wave along the line of sight grows by 1 + β:

    >>> grid = fw.Grid((8, 8, 8), box=400.0)
    >>> wave = np.broadcast_to(np.sin(2 * np.pi * np.arange(8) / 8), grid.shape).ravel()
    >>> np.allclose(fw.responses.RedshiftSpace(grid, beta=0.5, axis=2) @ wave, 1.5 * wave)
    True
    """

    beta: float

    def __init__(
        self,
        space: Grid,
        beta: float,
        *,
        axis: int | None = None,
        dispersion: float = 0.0,
        selection: Selection | None = None,
        observer_moves: bool = False,
        growth: bool = False,
        cosmology: Cosmology = None,
        redshift: float = 0.0,
    ) -> None:
        if axis is None:
            require_volume(space, "RedshiftSpace without an axis")
            require_undistributed(space, "RedshiftSpace without an axis")
        elif not isinstance(space, Grid):
            raise TypeError("RedshiftSpace needs a Grid.")
        super().__init__(space)
        self.beta, self._axis = not_negative(beta, "beta"), axis
        speed = not_negative(dispersion, "dispersion", "km/s")
        if 0 < speed < _LEAST_DISPERSION:
            warn(f"dispersion is in km/s, and {speed:g} is very little. 1 Mpc/h is 100 km/s.")
        redshift = background.checked_redshift(redshift)
        self._spread = speed / background.expansion_speed(redshift, cosmology)
        self._observer_moves = bool(observer_moves)
        if axis is None:
            self._make_tables(selection, (cosmology, redshift) if growth else None)
            return
        if not isinstance(axis, int | np.integer) or not -space.ndim <= axis < space.ndim:
            raise ValueError(f"axis must be one of the grid's {space.ndim} axes, not {axis!r}.")
        if selection is not None or observer_moves or growth:
            raise ValueError("selection, observer_moves and growth need an observer, and no axis.")

    def _make_tables(
        self, selection: Selection | None, epoch: tuple[Cosmology, float] | None
    ) -> None:
        space = self.space
        if self._spread > _WIDEST_DISPERSION * min(space.cell_size):
            raise ValueError(
                f"The dispersion spans {self._spread / min(space.cell_size):.0f} cells. Check that "
                "it is in km/s and the box in Mpc/h, or use fewer cells."
            )
        if self._observer_moves and not holds_observer(space):
            raise ValueError(
                "An observer who moves with the flow must be inside the box. Take the redshifts in "
                "the frame of the microwave background."
            )
        self._knots = radii = _radii(space)
        alpha = 2 + selection_slope(space, selection, radii)
        self._tables = _NONE, _NONE, alpha
        if epoch is not None:
            density, velocity = _growth(radii, *epoch)
            self._tables = (
                density,
                velocity,
                alpha * velocity + radii * np.gradient(velocity, radii),
            )

    def _axial_tables(self, axis: int) -> list[Floats]:
        """The mode tables of the damping and of μ²."""
        space = self.space
        steps = table_frequencies(space)
        k = np.ix_(*(2 * np.pi * each / side for each, side in zip(steps, space.box, strict=True)))
        squares = np.asarray(sum(each**2 for each in k))
        along = np.broadcast_to(k[axis] ** 2, squares.shape).ravel()
        return [np.exp(-along * self._spread**2 / 2), along / np.maximum(squares.ravel(), 1e-300)]

    def _operator(self) -> _core.Operator:
        require_memory(6 * self.space._local_size, f"Redshift space on {self.space}")
        if self._axis is not None:
            settings = self.beta, self._spread, self._axis % self.space.ndim
            self.space._team.require_same(settings, "RedshiftSpace")
            tables = self._axial_tables(self._axis)
            return _core.axial_redshift_space(self.space._native, self.beta, *tables)
        arguments = *self._geometry(*self._tables), self.beta, self._spread, self._observer_moves
        return _core.radial_redshift_space(*arguments)  # type: ignore[arg-type]
