"""The Gaussian of least Gibbs free energy for a log-normal field (Oppermann et al. 2013, §III).

For fixed D, Eq. 39 is the energy of e = exp(m + D/2) under a Gaussian likelihood whose matrix is M
times exp(D), entry by entry. Newton's method finds m, and the Hessian there is the next D⁻¹.
"""

import dataclasses

import numpy as np
import scipy.linalg

from fieldwright import _core
from fieldwright.methods.estimation.field_error import field_error_cause
from fieldwright.methods.estimation.linked import LinkedSolver
from fieldwright.methods.estimation.preconditioning import (
    PATIENCE,
    band_information,
    preconditioner_pays,
    set_prior,
)
from fieldwright.methods.estimation.probing import (
    MeasuredModes,
    carry_over,
    probe_signs,
    probed_fisher,
)
from fieldwright.methods.estimation.problem import Problem, SpectrumPosterior
from fieldwright.methods.estimation.spectrum_step import BandSums
from fieldwright.methods.posterior.solves import descent_cause, stop_cause
from fieldwright.model.inputs import Floats
from fieldwright.model.observations import Gaussian
from fieldwright.model.operators import native_operator

# D enters as exp(2 D), so it may grow only this much in one step.
_FASTEST_GROWTH = 0.5

_FIRST_DRAWS = 8
_RACE_STEPS = (0, 1, 4)

# A draw's error, in posterior deviations, may be this many times tol: errors average out in D.
_DRAW_SLACK = 10


class Lognormal(SpectrumPosterior):
    latent: Floats  # m
    latent_variance: Floats

    def __init__(self, problem: Problem, draws: int = 0) -> None:
        super().__init__(problem, draws)
        cells = problem.space.size
        self._native = problem.model.native()
        self._likelihood = _core.Likelihood(self._native)
        self._source = -self._likelihood.evaluate(np.zeros(cells))[1]  # j
        self._weights = self._likelihood.apply_fisher(np.ones(cells))  # M, if it is diagonal
        probe = _core.mock_excitation(0, 0, cells, problem.threads)
        image = self._likelihood.apply_fisher(probe)
        self.diagonal = bool(np.allclose(image, self._weights * probe, rtol=1e-12, atol=0))
        self.mean = np.zeros(problem.bands.of_modes.size)  # whitened
        self._information = band_information(problem, LinkedSolver(self._native, self._likelihood))
        self._preconditioned, self._updates = True, 0
        self._last: tuple[Floats, BandSums] | None = None

    def saved(self) -> dict[str, Floats]:
        return super().saved() | {"mean": self.mean}

    def restore(self, arrays: dict[str, Floats]) -> None:
        super().restore(arrays)
        self.mean = arrays["mean"]

    def _pointwise(self, variance: Floats) -> LinkedSolver:
        """For the diagonal matrix M exp(D)."""
        weights = np.where(self._weights > 0, self._weights * np.exp(variance), np.nan)
        weights = weights.reshape(self.problem.space.shape)
        observed = Gaussian(self._source.reshape(weights.shape) / weights, 1 / weights)
        model = dataclasses.replace(self.problem.model, observations=(observed,), biases=(1.0,))
        return LinkedSolver(model.native())

    def _pose(
        self, solver: LinkedSolver, power: Floats, variance: Floats, tilt: Floats
    ) -> LinkedSolver:
        solver.native.set_mean(self.problem.mean + variance / 2)
        solver.posterior.set_tilt(tilt)
        self._amplitudes = self.problem.amplitudes(power)
        self.mean = self._carried(self.mean, 0.0, power)
        if self._updates in _RACE_STEPS and self.draws and not self.diagonal:
            self._preconditioned = preconditioner_pays(
                self.problem, solver, power, self._information, self.mean
            )
        self._updates += 1
        set_prior(self.problem, solver, power, self._information if self._preconditioned else None)
        return solver

    def _carried(self, modes: Floats, centre: Floats | float, power: Floats) -> Floats:
        if self._last is None:
            return modes
        earlier, sums = self._last
        return carry_over(modes, centre, np.log(power / earlier), sums, self.problem.bands)

    def _take_mean(self, variance: Floats) -> None:
        self.latent = self.problem.mean + self.problem.synthesize(self._amplitudes * self.mean)
        self.latent_variance = variance
        self.field = np.exp(self.latent + variance / 2)  # Eq. 42

    def fluctuation(self, number: int) -> Floats:
        """A draw of s − m."""
        return self.problem.synthesize(self._amplitudes * self.whitened_fluctuation(number))

    def whitened_fluctuation(self, number: int) -> Floats:
        raise NotImplementedError


class ExactLognormal(Lognormal):
    """Its state is D, or only the diagonal of D where M is diagonal."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        cells = problem.space.size
        self._synthesis = problem.synthesize(np.eye(self.mean.size)).reshape(-1, cells)  # Yᵀ
        if not self.diagonal:
            self._weights = self._likelihood.fisher_matrix(cells).reshape(cells, cells)
        self.state = np.zeros(self._weights.size)

    def _solve_mean(self, power: Floats, tol: float) -> tuple[Floats, Floats]:
        """Returns Yᵀ times each of the two terms of the data's curvature (Eq. 41) times Y."""
        problem, covariance = self.problem, self.state.reshape(self._weights.shape)
        weights = self._weights * np.exp(covariance)
        if self.diagonal:
            variance, solver = covariance, self._pointwise(covariance)
        else:
            variance = covariance.diagonal()
            solver = LinkedSolver(
                self._native,
                _core.Likelihood.quadratic(
                    self._native, native_operator(weights, "M"), self._source
                ),
            )
        self._pose(solver, power, variance, np.empty(0))
        outcome = solver.minimize(self.mean, tol, problem.max_iterations)
        # Rounding may stop it short of a tol that is tighter than the search needs.
        stopped = outcome.outcome == _core.Outcome.iteration_limit or outcome.error > 1e3 * tol
        self.cause = stop_cause(outcome, tol) if stopped else ""
        self.transforms += solver.transforms()
        self._take_mean(variance)
        scaled = self._synthesis * self.field
        gradient = (weights * self.field if self.diagonal else weights @ self.field) - self._source
        outer = (scaled * weights if self.diagonal else scaled @ weights) @ scaled.T
        return outer, (scaled * gradient) @ self._synthesis.T

    def update(self, power: Floats, tol: float) -> BandSums:
        bands = self.problem.bands
        outer, rest = self._solve_mean(power, tol / 10)
        scales = np.outer(self._amplitudes, self._amplitudes)
        for share in (1, 0.5, 0):
            curvature = (outer + share * rest) * scales
            try:
                factor = scipy.linalg.cho_factor(curvature + np.eye(len(outer)), lower=True)
                break
            except np.linalg.LinAlgError:
                self.cause = "the free energy has no minimum near the mean that was found"
        else:
            raise ValueError("The noise is too small for float64. Raise the variance.")
        self._shares = scipy.linalg.cho_solve(factor, curvature)  # Γ
        self._factor = factor[0]
        root = scipy.linalg.solve_triangular(
            self._factor, self._synthesis * self._amplitudes[:, np.newaxis], lower=True
        )
        variance = np.square(root).sum(axis=0)
        change = (variance if self.diagonal else root.T @ root).ravel() - self.state
        self.state_change = change / max(change.max() / _FASTEST_GROWTH, 1)
        sums = BandSums(
            bands.modes,
            bands.sums(self.mean**2),
            bands.sums(self._shares.diagonal()),
            bands.sums(np.abs(self._shares * self._shares.T).sum(axis=1)),
        )
        self._last = power, sums
        return sums

    def curvatures(self, sums: BandSums) -> list[Floats]:
        shares = (self._shares + self._shares.T) / 2
        return self.problem.exact_curvatures(sums, self.mean, [(slice(None), shares)])

    def whitened_fluctuation(self, number: int) -> Floats:
        return scipy.linalg.solve_triangular(
            self._factor, self.problem.excitation(number), "T", lower=True
        )


class SampledLognormal(Lognormal):
    """Its state is the diagonal of D and, for a general M, the gradient from exp(D) ≈ 1 + D.

    The Hessian A has negative weights, which mock noise cannot stand for. So a draw x comes from
    its Gauss–Newton part, and a second solve gives y = A⁻¹ b for the same b. Then ⟨x yᵀ⟩ = A⁻¹.
    """

    def __init__(self, problem: Problem, draws: int) -> None:
        super().__init__(problem, draws)
        self.draws = min(_FIRST_DRAWS, draws)
        self.state = np.zeros(problem.space.size * (1 if self.diagonal else 2))
        self._signs = probe_signs(problem.bands, problem.seed, problem.threads)
        self._probed = np.zeros(self.mean.size)
        self._draws: list[list[Floats]] = []  # x and y
        self._measured = self.mean.size / 10  # modes, as last estimated

    @property
    def _effort(self) -> tuple[int, int]:
        return self.problem.max_iterations, PATIENCE[self._preconditioned]

    def _noted(self, outcome: _core.Reduction) -> _core.Outcome:
        if outcome.outcome in (_core.Outcome.iteration_limit, _core.Outcome.rounding_limit):
            self.cause = descent_cause(outcome)
        return outcome.outcome

    def _draw(self, number: int, modes: Floats, gain: float) -> _core.Outcome:
        return self._noted(self._solver.draw(self.problem.seed, number, modes, gain, *self._effort))

    def _redraw(self, power: Floats, gain: float) -> None:
        problem = self.problem
        for full in (False, True):
            if full:
                self._solver.posterior.hold_score()
            self._solver.linearize(self.mean, hessian=full)
            for number in range(self.draws):
                if number == len(self._draws):
                    self._draws.append([np.zeros(self.mean.size), np.zeros(self.mean.size)])
                pair = self._draws[number]
                if not full:  # y − x waits in the second place, as its start
                    excitation = problem.excitation(number)
                    pair[:] = self._carried(pair[0], excitation, power), pair[1] - pair[0]
                    self._draw(number, pair[0], gain)
                    continue
                pair[1] = self._carried(pair[1], 0.0, power) + pair[0]
                if not self.has_all_draws:  # few draws would make the correction unstable
                    continue
                if self._draw(number, pair[1], gain) == _core.Outcome.indefinite:
                    pair[1] = pair[0].copy()
                    self.cause = "the free energy has no minimum near the mean that was found"

    def _moments(self) -> tuple[Floats, Floats, Floats]:
        """Σ Γ_qq in each band, the diagonal of D, and that of e M e D."""
        problem, bands = self.problem, self.problem.bands
        measured, correction = MeasuredModes(bands), np.zeros(len(bands))
        plain, mixed, shared, drawn, gradient = np.zeros((5, problem.space.size))
        fluctuating = np.where(
            bands.of_modes > 0, self._amplitudes, 0
        )  # a free mean would swamp the rest
        for number, (first, second) in enumerate(self._draws):
            excitation = problem.excitation(number)
            measured.add(excitation, first)
            correction += bands.sums(first * (first - second)) / self.draws
            x, y = (problem.synthesize(self._amplitudes * modes) for modes in (first, second))
            prior = problem.synthesize(fluctuating * excitation)
            plain += x * x
            mixed += x * y
            shared += x * prior
            drawn += prior * prior
            if not self.diagonal:
                gradient += self.field * y * self._likelihood.apply_fisher(self.field * x)
        # The prior draws' known variance corrects the estimate as far as the two are alike.
        likeness = shared**2 / np.maximum(plain * drawn, 1e-300)
        known_over_drawn = (
            self.draws
            * (fluctuating @ fluctuating / problem.space.size)
            / np.maximum(drawn, 1e-300)
        )
        variance = np.clip(mixed, plain / 4, 4 * plain) / self.draws * known_over_drawn**likeness
        return measured.estimate() + correction, variance, gradient / self.draws

    def update(self, power: Floats, tol: float) -> BandSums:
        problem, bands = self.problem, self.problem.bands
        variance, tilt = np.split(self.state, [problem.space.size])
        variance = np.maximum(variance, 0)
        solver = (
            self._pointwise(variance)
            if self.diagonal
            else LinkedSolver(self._native, self._likelihood)
        )
        self._solver = self._pose(solver, power, variance, tilt)
        gain = (_DRAW_SLACK * tol) ** 2 * self._measured / 2
        self.cause = descent_cause(solver.descend(self.mean, gain / 10, *self._effort))
        self._take_mean(variance)
        self._redraw(power, gain)
        solver.linearize(self.mean)
        self._probed = self._carried(self._probed, self._signs, power)
        self._noted(solver.solve(self._signs, self._probed, gain, *self._effort))
        self.transforms += solver.transforms()
        measured, found, gradient = self._moments()
        change = np.minimum(found - self.state[: found.size], _FASTEST_GROWTH)
        self.state_change = change if self.diagonal else np.append(change, gradient - tilt)
        overlap = bands.sums((self._signs - self._probed) ** 2)
        sums = BandSums(bands.modes, bands.sums(self.mean**2), measured, overlap)
        self._last, self._measured = (power, sums), max(float(measured.sum()), 1.0)
        self._gain = gain
        return sums

    def field_error(self) -> str:
        assert self._last is not None
        return field_error_cause(
            self.problem,
            self._solver,
            self._last[0],
            self._draws[0][0],
            self._gain,
            PATIENCE[self._preconditioned],
        )

    def curvatures(self, sums: BandSums) -> list[Floats]:
        def measure(probe: Floats) -> Floats:
            unmeasured = np.zeros(probe.size)
            self._solver.solve(probe, unmeasured, 1e-3, *self._effort)
            return probe - unmeasured

        return [probed_fisher(self.problem.bands, sums, self._signs, measure)]

    def whitened_fluctuation(self, number: int) -> Floats:
        """Its covariance is D, to first order in the difference of the two curvatures."""
        first, second = self._draws[number]
        return (first + second) / 2
