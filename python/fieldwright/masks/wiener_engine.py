"""The optimal estimate under a mask that mixes orders, by the Wiener filter's own solver."""

from collections.abc import Callable

import numpy as np

from fieldwright import _core
from fieldwright.masks.estimator import Estimator
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Sphere

Monitor = Callable[[float], None] | None


class WienerEngine:
    """Stands in for the core's MaskSolver, whose factor would be a poor preconditioner here."""

    def __init__(self, sphere: Sphere, gains: Floats, estimator: Estimator, threads: int) -> None:
        self._sphere, self._gains, self._threads = sphere, gains, threads
        self._table = sphere._native.variance_table(estimator.scale**2 * sphere.cell_volume)
        # The solver finds the field together with any noise that was added before masking.
        self._kept = np.divide(
            estimator.output,
            estimator.scale,
            out=np.ones(sphere.lmax + 1),
            where=estimator.scale > 0,
        )
        self._field = np.empty(sphere.size)
        self._scatter: tuple[Floats, int] | None = None
        self._solver: _core.WienerSolver | None = None
        self._earlier_transforms = 0

    def solve(
        self, data: Floats, tol: float, max_iterations: int, monitor: Monitor
    ) -> _core.SolveReport:
        seen = np.where(self._gains != 0, data, 0)
        observation = _core.Observation(self._gains, seen, np.empty(0), None, None, None)
        self._earlier_transforms = self.transforms()
        self._solver = _core.WienerSolver(
            self._sphere._native, self._table, (observation,), self._threads
        )
        self._scatter = None
        outcome = self._solver.solve(self._field, None, tol, max_iterations, monitor)
        self._squared_misfit = float(np.sum((seen - self._gains * self._field) ** 2))
        return outcome

    def fluctuate(
        self,
        seed: int,
        draw: int,
        scatter: Floats,
        tol: float,
        max_iterations: int,
        monitor: Monitor,
    ) -> _core.SolveReport:
        assert self._solver is not None
        table = self._sphere._native.variance_table(scatter**2 * self._sphere.cell_volume)
        self._scatter = table, _core.random_bits(seed, draw, 0)[0]
        return self._solver.solve(self._field, (seed, draw), tol, max_iterations, monitor)

    def modes(self) -> Floats:
        assert self._solver is not None
        zonal, paired = np.split(np.triu_indices(self._kept.size)[1], [self._kept.size])
        return self._solver.field_modes() * self._kept[np.append(zonal, np.repeat(paired, 2))]

    def synthesize(self, size: int) -> Floats:
        if (self._kept == 1).all():
            return self._field.copy()
        native = self._sphere._native
        field = native.synthesize(self.modes(), self._threads)
        if self._scatter is not None:
            field += native.draw_field(*self._scatter, self._threads)
        return field

    def squared_misfit(self) -> float:
        return self._squared_misfit

    def transforms(self) -> int:
        return self._earlier_transforms + (self._solver.transforms() if self._solver else 0)
