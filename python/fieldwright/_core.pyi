from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

instruction_set: str

def thread_count(requested: int) -> int: ...
def random_bits(seed: int, draw: int, block: int) -> list[int]: ...

class Space:
    def wavenumbers(self) -> _Floats: ...
    def multiplicities(self) -> _Floats: ...
    def draw_field(self, power: _Floats, seed: int, threads: int) -> _Floats: ...
    def measure_power(self, field: _Floats, threads: int) -> _Floats: ...

class Grid(Space):
    def __init__(self, shape: Sequence[int], box: Sequence[float]) -> None: ...

class Sphere(Space):
    def __init__(self, nside: int, lmax: int) -> None: ...
    def modes_to_alm(self, modes: _Floats) -> NDArray[np.complex128]: ...

class Operator:
    def apply(self, vector: _Floats, adjoint: bool) -> _Floats: ...

class CallbackOperator(Operator):
    def __init__(
        self,
        rows: int,
        columns: int,
        forward: Callable[[_Floats], _Floats],
        adjoint: Callable[[_Floats], _Floats],
    ) -> None: ...

class SparseMatrix(Operator):
    def __init__(
        self, inputs: int, row_starts: NDArray[Any], columns: NDArray[Any], values: _Floats
    ) -> None: ...

class ModeFilter:
    def apply(self, field: _Floats, adjoint: bool) -> _Floats: ...

class IsotropicFilter(ModeFilter):
    def __init__(self, space: Space, gains: _Floats) -> None: ...

class KernelFilter(ModeFilter):
    def __init__(self, grid: Space, kernel: _Floats) -> None: ...

def average_window(
    completeness: _Floats,
    rotation: Sequence[float],
    selection: _Floats,
    distances: Sequence[float],
    shape: Sequence[int],
    origin: Sequence[float],
    cell_size: Sequence[float],
    occupied: NDArray[Any],
    threads: int,
) -> _Floats: ...

class Likelihood(Enum):
    gaussian = ...
    poisson = ...

class Flaw(Enum):
    none = ...
    bad_value = ...
    bad_scale = ...

class Census:
    observed: int
    ignored_counts: float
    flaw: Flaw
    flaw_index: int

def whiten(
    likelihood: Likelihood, values: _Floats, scales: _Floats, keep: bool, threads: int
) -> tuple[Census, _Floats, _Floats]: ...

class Observation:
    def __init__(
        self,
        root_weight: _Floats,
        whitened_data: _Floats,
        templates: _Floats,
        filter: ModeFilter | None,
        sampler: Operator | None,
        noise_covariance: Operator | None,
    ) -> None: ...

class Outcome(Enum):
    converged = ...
    iteration_limit = ...
    rounding_limit = ...

class SolveReport:
    outcome: Outcome
    iterations: int
    error: float
    error_bound: float

class WienerSolver:
    def __init__(
        self, space: Space, power: _Floats, observations: tuple[Observation, ...], threads: int
    ) -> None: ...
    def solve(
        self,
        field: _Floats,
        draw: tuple[int, int] | None,
        tol: float,
        max_iterations: int,
        monitor: Callable[[float], None] | None,
    ) -> SolveReport: ...
    def field_modes(self) -> _Floats: ...
    def transforms(self) -> int: ...
    def formulation(self) -> str: ...
