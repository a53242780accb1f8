from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

instruction_set: str

def thread_count(requested: int) -> int: ...
def random_bits(seed: int, draw: int, block: int) -> list[int]: ...
def mock_excitation(seed: int, draw: int, size: int, threads: int) -> _Floats: ...

class Space:
    def wavenumbers(self) -> _Floats: ...
    def multiplicities(self) -> _Floats: ...
    def synthesize(self, modes: _Floats, threads: int) -> _Floats: ...
    def analyze(self, field: _Floats, threads: int) -> _Floats: ...
    def mode_shells(self) -> NDArray[np.uint32]: ...
    def variance_table(self, power: _Floats) -> _Floats: ...
    def mode_table(self, values: _Floats) -> _Floats: ...
    def draw_field(self, variances: _Floats, seed: int, threads: int) -> _Floats: ...
    def measure_power(self, field: _Floats, threads: int) -> _Floats: ...

class Grid(Space):
    def __init__(self, shape: Sequence[int], box: Sequence[float]) -> None: ...

class Sphere(Space):
    def __init__(self, nside: int, lmax: int) -> None: ...
    def colatitudes(self) -> _Floats: ...
    def modes_to_alm(self, modes: _Floats) -> NDArray[np.complex128]: ...

class Operator:
    def apply(self, vector: _Floats, adjoint: bool) -> _Floats: ...
    def make_gram(self, root_weight: _Floats) -> Operator | None: ...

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

class UvCoverage:
    def __init__(self, shape: tuple[int, ...], down: _Floats, along: _Floats) -> None: ...

class Interferometer(Operator):
    def __init__(self, coverage: UvCoverage) -> None: ...

def parallel_beam(
    slices: int,
    shape: Sequence[int],
    axis: Sequence[float],
    detectors: int,
    cell_size: float,
    angles: _Floats,
) -> Operator: ...
def lines_of_sight(
    shape: Sequence[int], starts: _Floats, ends: _Floats, lengths: _Floats
) -> Operator: ...

class Cropped(Operator):
    def __init__(
        self, inner: Operator, shape: Sequence[int], padded_shape: Sequence[int]
    ) -> None: ...

class ModeFilter:
    def apply(self, field: _Floats, adjoint: bool) -> _Floats: ...

class TableFilter(ModeFilter):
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

class Defect(Enum):
    none = ...
    bad_value = ...
    bad_scale = ...

class DataSummary:
    observed: int
    ignored_counts: float
    fractional: int
    missing: int
    defects: int
    defect: Defect
    defect_index: int

def whiten(
    likelihood: Likelihood, values: _Floats, scales: _Floats, keep: bool, threads: int
) -> tuple[DataSummary, _Floats, _Floats]: ...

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
    indefinite = ...

class SolveReport:
    outcome: Outcome
    iterations: int
    error: float
    error_bound: float

class WienerSolver:
    def __init__(
        self, space: Space, variances: _Floats, observations: tuple[Observation, ...], threads: int
    ) -> None: ...
    def solve(
        self,
        field: _Floats,
        draw: tuple[int, int] | None,
        tol: float,
        max_iterations: int,
        monitor: Callable[[float], None] | None,
        unknowns: _Floats | None = None,
        probe: _Floats | None = None,
    ) -> SolveReport: ...
    def unknowns(self) -> int: ...
    def field_modes(self) -> _Floats: ...
    def transforms(self) -> int: ...
    def formulation(self) -> str: ...

class Measurement:
    def __init__(
        self, space: Space, observations: tuple[Observation, ...], threads: int
    ) -> None: ...
    def size(self) -> int: ...
    def data(self) -> _Floats: ...
    def rows(self) -> _Floats: ...
    def source(self) -> _Floats: ...
    def normal(self) -> _Floats: ...

class LinkKind(Enum):
    identity = ...
    exp = ...
    softplus = ...
    tanh = ...

class CellLink:
    def evaluate(self, points: _Floats, threads: int) -> tuple[_Floats, _Floats]: ...

class BuiltInLink(CellLink):
    def __init__(self, kind: LinkKind) -> None: ...

class CallbackLink(CellLink):
    def __init__(self, function: Callable[[_Floats], tuple[_Floats, _Floats]]) -> None: ...

class FieldLikelihood:
    def __init__(self, space: Space, threads: int) -> None: ...
    def add_gaussian(self, observations: tuple[Observation, ...]) -> None: ...
    def add_counts(
        self,
        counts: _Floats,
        expected: _Floats,
        background: _Floats,
        filter: ModeFilter | None,
        sampler: Operator | None,
    ) -> None: ...
    def add_quadratic(self, matrix: Operator, source: _Floats) -> None: ...
    def evaluate(self, field: _Floats) -> tuple[float, _Floats]: ...
    def apply_fisher(self, field: _Floats) -> _Floats: ...
    def fisher_matrix(self) -> _Floats: ...
    def residuals(self, field: _Floats) -> _Floats: ...

class Reduction:
    outcome: Outcome
    iterations: int
    gain: float

class LatentSolver:
    def __init__(self, likelihood: FieldLikelihood, link: CellLink) -> None: ...
    def set_prior(self, power: _Floats, strengths: _Floats) -> None: ...
    def set_offset(self, offset: _Floats, tilt: _Floats) -> None: ...
    def perturb(self, seed: int, draw: int, sign: float) -> None: ...
    def evaluate(self, x: _Floats) -> tuple[float, _Floats]: ...
    def linearize(self, x: _Floats, share: float) -> None: ...
    def apply_curvature(self, direction: _Floats) -> _Floats: ...
    def probe_information(self) -> _Floats: ...
    def draw_score(self, seed: int, draw: int) -> _Floats: ...
    def minimize(self, x: _Floats, tol: float, max_iterations: int) -> SolveReport: ...
    def descend(self, x: _Floats, gain: float, max_iterations: int, patience: int) -> Reduction: ...
    def solve(
        self, right_hand_side: _Floats, x: _Floats, gain: float, max_iterations: int, patience: int
    ) -> Reduction: ...
    def transforms(self) -> int: ...

class BiasKind(Enum):
    linear = ...
    power_law = ...
    filtered = ...
    function = ...

class Catalogue:
    def __init__(
        self,
        counts: _Floats,
        expected: _Floats,
        kind: BiasKind,
        strength: float,
        amplitude: float,
        floor: float,
        gains: _Floats,
        function: Callable[[_Floats], _Floats] | None,
    ) -> None: ...

RATE_FLOOR: float
MOST_CLIPPED: float

def linear_rate_floor(strength: float) -> float: ...
def make_density_prior(
    space: Space, lognormal: bool, of_log: bool, table: _Floats, threads: int
) -> tuple[float, float, float]: ...
def add_to_moments(
    values: _Floats, count: int, mean: _Floats, squares: _Floats, threads: int
) -> None: ...

class DensityPosterior:
    def __init__(
        self,
        space: Space,
        lognormal: bool,
        mean: float,
        variances: _Floats,
        catalogues: tuple[Catalogue, ...],
        measurements: tuple[Observation, ...],
        threads: int,
    ) -> None: ...
    def latent(self) -> _Floats: ...
    def weights(self) -> _Floats: ...
    def contrast(self) -> _Floats: ...
    def transforms(self) -> int: ...

class NewtonReport(SolveReport):
    steps: int

class DensityFilter:
    def __init__(self, posterior: DensityPosterior, threads: int) -> None: ...
    def solve(
        self, tol: float, max_iterations: int, monitor: Callable[[float], None] | None
    ) -> NewtonReport: ...
    def mode(self) -> _Floats: ...
    def fluctuate(
        self,
        field: _Floats,
        seed: int,
        draw: int,
        tol: float,
        max_iterations: int,
        monitor: Callable[[float], None] | None,
    ) -> SolveReport: ...

class Transition:
    energy: float
    acceptance: float
    leaps: int
    diverged: bool

class DensitySampler:
    def __init__(
        self, posterior: DensityPosterior, mode: _Floats, seed: int, chain: int, threads: int
    ) -> None: ...
    def warm_up(self, steps: int, after_step: Callable[[], None]) -> None: ...
    def step(self, latent: _Floats) -> Transition: ...
    def is_preconditioned(self) -> bool: ...
    def step_size(self) -> float: ...

class InverseGamma:
    def __init__(self, shape: float, scale: float, least: float, most: float) -> None: ...
    def draw(self, seed: int) -> float: ...

class Parameters:
    theta: list[float]
    densities: list[float]
    biases: list[float]

class AmplitudeMove:
    step_size: float
    measured: float
    masses: list[float]

class GibbsState:
    step: int
    parameters: Parameters
    noncentred: AmplitudeMove
    marginal: AmplitudeMove
    seen_shares: list[float]
    spares_marginal: bool
    walk_steps: list[float]

class SolveTally:
    solves: int
    failures: int
    iterations: int
    transforms: int

class GibbsRecord:
    squares: list[float]
    templates: list[float]
    noncentred_acceptance: float
    marginal_acceptance: float
    tally: SolveTally

class GibbsOptions:
    def __init__(
        self,
        noncentred: bool,
        marginal: bool,
        optional_marginal: bool,
        warmup: int,
        seed: int,
        tol: float,
        max_iterations: int,
    ) -> None: ...

class GibbsSampler:
    def __init__(
        self,
        space: Space,
        variances: _Floats,
        shell_bins: NDArray[np.int32],
        bins: int,
        prior: InverseGamma,
        observations: tuple[Observation, ...],
        freedoms: list[tuple[float, bool, bool]],
        options: GibbsOptions,
        threads: int,
    ) -> None: ...
    def step(self, state: GibbsState) -> GibbsRecord: ...
    def field(self, table: _Floats, size: int) -> _Floats: ...

def gaunt(indices: NDArray[np.int32]) -> _Floats: ...
def mask_coefficients(
    profile: Callable[[_Floats], _Floats], mask_lmax: int, breaks: _Floats | None
) -> tuple[_Floats, float]: ...

class Assembly(Enum):
    quadrature = ...
    gaunt = ...

def coupling_matrices(
    coefficients: _Floats,
    lmax: int,
    data_lmax: int,
    assembly: Assembly,
    orders: Sequence[int],
    threads: int,
) -> list[_Floats]: ...
def ring_ranges(nside: int, values: _Floats, threads: int) -> _Floats: ...

class MaskSettings:
    def __init__(
        self,
        scale: _Floats,
        ridge: _Floats,
        output: _Floats,
        has_prior: bool,
        max_iterations: int,
        threads: int,
    ) -> None: ...

class Diagnosis:
    condition: float
    residual: float
    likely_error: float
    worst_error: float
    complaint: str

def smallest_ridge(peak_gain: float) -> float: ...
def error_level(
    sphere: Sphere, gains: _Floats, data: _Floats, field: _Floats, threads: int
) -> float: ...
def diagnose(
    solver: MaskSolver,
    data_count: int,
    peak_gain: float,
    rms_gain: float,
    tol: float,
    regularized: bool,
    map_error_level: Callable[[], float] | None,
) -> Diagnosis: ...

class MaskSolver:
    @staticmethod
    def on_rings(sphere: Sphere, settings: MaskSettings, gains: _Floats) -> MaskSolver: ...
    @staticmethod
    def on_pixels(
        sphere: Sphere, settings: MaskSettings, gains: _Floats, dense: bool
    ) -> MaskSolver: ...
    @staticmethod
    def on_orders(
        sphere: Sphere, settings: MaskSettings, coefficients: _Floats, root_weights: _Floats
    ) -> MaskSolver: ...
    @staticmethod
    def on_harmonics(
        sphere: Sphere,
        settings: MaskSettings,
        mask_alm: NDArray[np.complex128],
        mask_lmax: int,
        root_weights: _Floats,
        dense: bool,
    ) -> MaskSolver: ...
    def solve(
        self,
        data: _Floats,
        tol: float,
        max_iterations: int,
        monitor: Callable[[float], None] | None,
    ) -> SolveReport: ...
    def fluctuate(
        self,
        seed: int,
        draw: int,
        scatter: _Floats,
        tol: float,
        max_iterations: int,
        monitor: Callable[[float], None] | None,
    ) -> SolveReport: ...
    def synthesize(self, size: int) -> _Floats: ...
    def variances(self, size: int) -> _Floats: ...
    def modes(self) -> _Floats: ...
    def squared_misfit(self) -> float: ...
    def transforms(self) -> int: ...
