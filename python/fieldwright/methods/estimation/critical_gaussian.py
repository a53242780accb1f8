"""The posterior of a Gaussian field as its spectrum changes: written out, or from draws."""

import numpy as np
import scipy.linalg

from fieldwright import _core
from fieldwright.methods.estimation.probing import (
    MeasuredModes,
    carry_over,
    probe_signs,
    probed_fisher,
)
from fieldwright.methods.estimation.problem import Problem, SpectrumPosterior
from fieldwright.methods.estimation.spectrum_step import BandSums
from fieldwright.methods.posterior.solves import stop_cause
from fieldwright.model.inputs import Floats

_BLOCK = 256


class ExactGaussian(SpectrumPosterior):
    """The whitened response B, in no more rows than there are data or modes."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        native = problem.model.native(mean=problem.mean)
        linear = _core.LinearModel(native, "The critical filter")
        measurement = _core.Measurement(native, linear)
        modes = problem.bands.of_modes.size
        if linear.has_noise_operator() or measurement.size() > 2 * modes:
            values, vectors = np.linalg.eigh(measurement.normal().reshape(modes, modes))
            kept = values > 1e-15 * values[-1]
            roots, basis = np.sqrt(values[kept]), vectors[:, kept].T
            self._rows, self._data = basis * roots[:, None], basis @ measurement.source() / roots
        else:
            self._rows, self._data = measurement.rows().reshape(-1, modes), measurement.data()
            if measurement.size() > modes:
                basis, self._rows = scipy.linalg.qr(self._rows, mode="economic")
                self._data = self._data @ basis

    def update(self, power: Floats, tol: float) -> BandSums:
        bands, (rank, modes) = self.problem.bands, self._rows.shape
        self._amplitudes = self.problem.amplitudes(power)
        # With A = B S^½, this factorises 1 + A Aᵀ without squaring its condition.
        stacked = np.vstack([(self._rows * self._amplitudes).T, np.eye(rank)])
        basis, _ = scipy.linalg.qr(stacked, mode="economic", overwrite_a=True, check_finite=False)
        root, self._rest = basis[:modes], basis[modes:]  # Γ = root rootᵀ
        self._root, self._mean = root, root @ (self._data @ self._rest)
        self.field = self.problem.synthesize(self._amplitudes * self._mean)
        return BandSums(
            bands.modes,
            bands.sums(self._mean**2),
            bands.sums(np.square(root).sum(axis=1)),
            bands.sums((root @ (root.T @ root) * root).sum(axis=1)),
        )

    def _blocks(self) -> list[slice]:
        return [slice(first, first + _BLOCK) for first in range(0, len(self._root), _BLOCK)]

    def curvatures(self, sums: BandSums) -> list[Floats]:
        rows = ((block, self._root[block] @ self._root.T) for block in self._blocks())
        return self.problem.exact_curvatures(sums, self._mean, rows)

    def variance(self) -> Floats:
        """From 1 − Γ = (1 − Γ)² + Γ (1 − Γ), as sums of squares in which nothing cancels."""
        total = np.zeros(self.problem.space.size)
        for block in self._blocks():
            unmeasured = -self._root[block] @ self._root.T
            unmeasured[np.arange(len(unmeasured)), np.arange(len(self._root))[block]] += 1
            for row in np.vstack([unmeasured, self._rest[block] @ self._root.T]):
                total += self.problem.synthesize(row * self._amplitudes) ** 2
        return total


class SampledGaussian(SpectrumPosterior):
    """Each draw keeps its random numbers, and its solve goes on from the last spectrum's."""

    def __init__(self, problem: Problem, draws: int) -> None:
        super().__init__(problem, draws)
        self._native = problem.model.native(mean=problem.mean)
        self._linear = _core.LinearModel(self._native, "The critical filter")
        self._signs = probe_signs(problem.bands, problem.seed, problem.threads)
        self._unknowns: dict[int | str, Floats] = {}
        self._last: tuple[Floats, BandSums] | None = None
        self._draw_tightening = 1.0

    def _solve(self, name: int | str, centre: Floats | None, tol: float) -> tuple[Floats, Floats]:
        """The field and its whitened modes. A number names a draw."""
        problem, solver = self.problem, self._solver
        unknowns = self._unknowns.setdefault(name, np.zeros(solver.unknowns()))
        if self._last is not None and unknowns.any() and solver.formulation() == "modes":
            earlier, sums = self._last
            change = np.log(self._power / earlier)
            unknowns[:] = carry_over(
                unknowns, 0.0 if centre is None else centre, change, sums, problem.bands
            )
        field = np.empty(problem.space.size)
        draw, probe = ((problem.seed, name), None) if isinstance(name, int) else (None, centre)
        before = solver.transforms()
        outcome = solver.solve(field, draw, tol, problem.max_iterations, None, unknowns, probe)
        modes = solver.field_modes() / self._amplitudes
        self.transforms += solver.transforms() - before
        if outcome.outcome == _core.Outcome.iteration_limit:
            self.cause = stop_cause(outcome, tol)
        return field, modes

    def update(self, power: Floats, tol: float) -> BandSums:
        problem, bands = self.problem, self.problem.bands
        self._power, self._amplitudes, self.cause = power, problem.amplitudes(power), ""
        self._native.set_power(problem.shell_power(power))
        self._solver = _core.WienerSolver(self._native, self._linear)
        self.field, mean = self._solve("mean", None, tol)
        tol *= self._draw_tightening
        measured = MeasuredModes(bands)
        for number in range(self.draws):
            excitation = problem.excitation(number)
            measured.add(excitation, self._solve(number, excitation, tol)[1])
        image = self._signs - self._solve("probe", self._signs, tol)[1]
        sums = BandSums(bands.modes, bands.sums(mean**2), measured.estimate(), bands.sums(image**2))
        # Only the small part of a draw that the data take away tells of the spectrum.
        taken = np.maximum(sums.measured, 0) @ power / (bands.modes @ power)
        self._draw_tightening = max(float(np.sqrt(taken)), 1e-4)
        self._last = power, sums
        return sums

    def curvatures(self, sums: BandSums) -> list[Floats]:
        def measure(probe: Floats) -> Floats:
            self._unknowns.clear()
            return probe - self._solve("probe", probe, 1e-2 * self._draw_tightening)[1]

        return [probed_fisher(self.problem.bands, sums, self._signs, measure)]
