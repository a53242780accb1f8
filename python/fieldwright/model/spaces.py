"""Where a field lives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from fieldwright import _core
from fieldwright.model.inputs import Floats, finite_array, whole_number
from fieldwright.model.memory import require_memory
from fieldwright.model.quantities import in_unit
from fieldwright.model.team import ALONE, Team

_LARGEST_NSIDE = 16384

Stokes = Literal["I", "QU", "IQU"]


def _per_axis(values: Any, name: str, axes: int) -> tuple[float, ...]:
    array = finite_array(values, name)
    if array.shape not in ((), (axes,)):
        raise ValueError(f"{name} must be one number or {axes}, one for each axis, not {values!r}.")
    return tuple(np.broadcast_to(array, axes).tolist())


def team_of_comm(comm: Any) -> Team:
    if comm is None:
        return ALONE
    if not type(comm).__module__.startswith("mpi4py"):  # importing it would start MPI
        raise TypeError(f"comm must be an mpi4py communicator, such as MPI.COMM_WORLD, not {comm}.")
    from fieldwright.model.mpi import team_on

    return team_on(comm)


@dataclass(frozen=True, init=False, eq=False)
class Grid:
    """A periodic grid of one to three dimensions.

    Cell ``i`` covers ``origin + [i, i + 1) * box / shape``.

    Parameters
    ----------
    shape
        The number of cells along each axis. It need not be a power of two.
    box
        The length of the box: one number, or one for each axis. Its unit is yours to choose, and
        wavenumbers k = 2π / wavelength are in the inverse of that unit.
    origin
        The box's lowest corner: one number, or one for each axis.
    comm
        An mpi4py communicator, over whose ranks a grid of two or three axes is distributed. Each
        rank then passes and gets only its slab, `local`, and all ranks make the same calls.

    Examples
    --------
    >>> grid = fw.Grid((64, 32), box=(100.0, 50.0))
    >>> grid.size, grid.cell_size
    (2048, (1.5625, 1.5625))
    """

    shape: tuple[int, ...]
    box: tuple[float, ...]
    origin: tuple[float, ...]
    _team = ALONE

    def __init__(
        self,
        shape: int | Sequence[int],
        box: float | Sequence[float] = 1.0,
        origin: float | Sequence[float] = 0.0,
        comm: Any = None,
    ) -> None:
        object.__setattr__(self, "_team", team_of_comm(comm))
        with self._team.together("Grid"):
            self._set(shape, box, origin)
            if comm is not None:
                if self._team.first(self.origin) != self.origin:
                    raise ValueError("origin differs between the ranks. Give all ranks the same.")
                _ = self._native  # now, while all ranks are here

    def _set(self, shape: Any, box: Any, origin: Any) -> None:
        counts = np.atleast_1d(in_unit(shape, "shape", "", remedy="Count cells.")).tolist()
        if not 1 <= len(counts) <= 3:
            raise ValueError(f"A grid has one to three axes, but shape {shape} has {len(counts)}.")
        object.__setattr__(self, "shape", tuple(whole_number(n, "shape", 1) for n in counts))
        object.__setattr__(self, "box", _per_axis(box, "box", len(counts)))
        object.__setattr__(self, "origin", _per_axis(origin, "origin", len(counts)))
        if min(self.box) <= 0:
            raise ValueError(f"box must be positive, not {box!r}.")

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @property
    def comm(self) -> Any:
        """The communicator, or None."""
        return self._team.comm

    @property
    def local(self) -> slice:
        """This rank's part of the first axis, which may be empty. Without ``comm``, all of it."""
        return self._team.share(self.shape[0])

    @property
    def _local_shape(self) -> tuple[int, ...]:
        return (self.local.stop - self.local.start, *self.shape[1:])

    @property
    def _local_size(self) -> int:
        return math.prod(self._local_shape)

    @property
    def _first_cell(self) -> int:
        return self.local.start * math.prod(self.shape[1:])

    @property
    def cell_size(self) -> tuple[float, ...]:
        """The length of a cell along each axis."""
        return tuple(length / cells for length, cells in zip(self.box, self.shape, strict=True))

    @property
    def cell_volume(self) -> float:
        """The length, area or volume of a cell."""
        return math.prod(self.cell_size)

    def centres(self) -> tuple[Floats, ...]:
        """The centres of this rank's cells: an array for each axis, shaped to broadcast."""
        axes = zip(self.origin, self.shape, self.cell_size, strict=True)
        first, *others = (start + (np.arange(cells) + 0.5) * step for start, cells, step in axes)
        return np.ix_(first[self.local], *others)

    @cached_property
    def _native(self) -> _core.Grid:
        floats = self._local_size * (4 if self.ndim == 1 else 1)
        require_memory(floats, f"A grid of shape {self.shape}")
        if self._team.native is None:
            return _core.Grid(self.shape, self.box)
        return _core.Grid(self.shape, self.box, self._team.native, self._local_shape[0])

    def _key(self) -> tuple[Any, ...]:
        return self.shape, self.box, self.origin, self._team

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        if self._team.is_distributed:
            raise TypeError(
                "A distributed grid cannot be pickled, since it belongs to its ranks. Send plain "
                "arrays, or save the result."
            )
        return Grid, (self.shape, self.box, self.origin)


@dataclass(frozen=True, repr=False)
class Sphere:
    """Fields of degree ℓ ≤ ``lmax``, sampled at the centres of HEALPix pixels in RING order.

    Parameters
    ----------
    nside
        The HEALPix resolution; it need not be a power of two.
    lmax
        The highest degree, at most ``4 * nside``.
    stokes
        ``"QU"`` or ``"IQU"`` for a polarised sky. The first axis of a field then counts those maps,
        and its modes are E and B, or T, E and B, with HEALPix's signs.

    Examples
    --------
    >>> fw.Sphere(nside=16, lmax=32).shape, fw.Sphere(16, 32, "IQU").shape
    ((3072,), (3, 3072))
    """

    nside: int
    lmax: int
    stokes: Stokes = "I"
    _team = ALONE
    _first_cell = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "nside", whole_number(self.nside, "nside", 1))
        object.__setattr__(self, "lmax", whole_number(self.lmax, "lmax", 0))
        if self.stokes not in ("I", "QU", "IQU"):
            raise ValueError(f"stokes is 'I', 'QU' or 'IQU', not {self.stokes!r}.")
        if self.stokes != "I" and self.lmax < 2:
            raise ValueError("Polarisation starts at ℓ = 2. Use an lmax of at least that.")
        if self.nside > _LARGEST_NSIDE:
            raise ValueError(f"nside must be at most {_LARGEST_NSIDE}, not {self.nside}.")
        if self.lmax > 4 * self.nside:
            raise ValueError(
                f"A map of nside {self.nside} cannot support lmax {self.lmax}. "
                f"Use an lmax of at most {4 * self.nside}, or a larger nside."
            )

    @property
    def size(self) -> int:
        """The number of pixels, times that of the components."""
        return math.prod(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a field: (pixels,), or (components, pixels) if it is polarised."""
        pixels = 12 * self.nside**2
        return (pixels,) if self.stokes == "I" else (len(self.stokes), pixels)

    @property
    def _local_shape(self) -> tuple[int, ...]:
        return self.shape

    @property
    def _local_size(self) -> int:
        return self.size

    @property
    def cell_volume(self) -> float:
        """The area of a pixel, in steradians."""
        return 4 * math.pi / self.shape[-1]

    @cached_property
    def _native(self) -> _core.Sphere:
        require_memory(2 * self.size, f"A sphere of nside {self.nside}")
        return _core.Sphere(self.nside, self.lmax, len(self.stokes))

    @cached_property
    def _scalar(self) -> "Sphere":
        return Sphere(self.nside, self.lmax)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sphere, (self.nside, self.lmax, self.stokes)

    def __repr__(self) -> str:
        stokes = "" if self.stokes == "I" else f", stokes={self.stokes!r}"
        return f"Sphere(nside={self.nside}, lmax={self.lmax}{stokes})"


Space = Grid | Sphere


def distributed(space: Space | None) -> Grid | None:
    """The space, if it is a distributed grid."""
    return space if isinstance(space, Grid) and space._team.is_distributed else None


def is_polarised(space: Space) -> bool:
    return isinstance(space, Sphere) and space.stokes != "I"


def scalar_space(space: Space) -> Space:
    """The same with one component."""
    return space._scalar if isinstance(space, Sphere) and is_polarised(space) else space


def require_space(space: Any, *, polarised: bool = False) -> None:
    """Unless it may be ``polarised``, it must have one component."""
    if not isinstance(space, Space):
        raise TypeError(f"space must be a Grid or a Sphere, not {type(space).__name__}.")
    if is_polarised(space) and not polarised:
        raise ValueError(
            f"This takes a scalar field, and {space} is polarised. Such a sky is for "
            "wiener_filter, critical_filter, gibbs_sample and joint_sample, with a Beam or a "
            "matrix as its response."
        )


def require_shape(space: Space, shape: tuple[int, ...], name: str) -> None:
    if shape != space._local_shape and space._team.is_distributed:
        raise ValueError(
            f"{name} has shape {shape}, but this rank's slab of {space} has shape "
            f"{space._local_shape}. Give each rank its own part, as in whole[grid.local]."
        )
    if shape != space._local_shape:
        raise ValueError(
            f"{name} has shape {shape}, but fields on {space} have shape {space.shape}. "
            "Make the two agree."
        )


def healpix_nside(shape: tuple[int, ...], name: str) -> int:
    nside = math.isqrt(math.prod(shape) // 12)
    if nside == 0 or shape != (12 * nside**2,):
        raise ValueError(f"{name} has shape {shape}, but a HEALPix map has 12 × nside² values.")
    return nside
