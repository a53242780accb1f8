"""The Gaussian of least Gibbs free energy for a log-normal field (Oppermann et al. 2013, §III).

For fixed D, Eq. 39 is the energy of e = exp(m + D/2) under a Gaussian likelihood whose matrix is M
times exp(D), entry by entry. Newton's method finds m, and the Hessian there is the next D⁻¹.
"""

import numpy as np
import scipy.linalg

from fieldwright import _core
from fieldwright.methods.estimation.critical_model import Model, Posterior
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
from fieldwright.methods.estimation.spectrum_step import BandSums
from fieldwright.methods.posterior.solves import descent_cause, stop_cause
from fieldwright.model.inputs import Floats
from fieldwright.model.likelihood import field_likelihood
from fieldwright.model.operators import native_operator

# D enters as exp(2 D), so it may grow only this much in one step.
_FASTEST_GROWTH = 0.5

_FIRST_DRAWS = 8
_RACE_STEPS = (0, 1, 4)

# A draw's error, in posterior deviations, may be this many times tol: errors average out in D.
_DRAW_SLACK = 10


class Lognormal(Posterior):
    latent: Floats  # m
    latent_variance: Floats

    def __init__(self, model: Model, draws: int = 0) -> None:
        super().__init__(model, draws)
        cells = model.space.size
        self._likelihood = field_likelihood(model.space, model.observations, model.threads)
        self._source = -self._likelihood.evaluate(np.zeros(cells))[1]  # j
        self._weights = self._likelihood.apply_fisher(np.ones(cells))  # M, if it is diagonal
        probe = _core.mock_excitation(0, 0, cells, model.threads)
        image = self._likelihood.apply_fisher(probe)
        self.diagonal = bool(np.allclose(image, self._weights * probe, rtol=1e-12, atol=0))
        self._link = _core.BuiltInLink(_core.LinkKind.exp)
        self._mean = np.zeros(model.bands.of_modes.size)  # whitened
        self._information = band_information(
            model, _core.LatentSolver(self._likelihood, self._link)
        )
        self._preconditioned, self._updates = True, 0
        self._last: tuple[Floats, BandSums] | None = None

    def _pointwise(self, variance: Floats) -> _core.FieldLikelihood:
        roots = np.sqrt(self._weights * np.exp(variance))
        data = np.divide(self._source, roots, out=np.zeros(roots.size), where=roots > 0)
        likelihood = _core.FieldLikelihood(self.model.space._native, self.model.threads)
        likelihood.add_gaussian((_core.Observation(roots, data, np.empty(0), None, None, None),))
        return likelihood

    def _pose(
        self, likelihood: _core.FieldLikelihood, power: Floats, variance: Floats, tilt: Floats
    ) -> _core.LatentSolver:
        solver = _core.LatentSolver(likelihood, self._link)
        solver.set_offset(self.model.mean + variance / 2, tilt)
        self._amplitudes = self.model.amplitudes(power)
        self._mean = self._carried(self._mean, 0.0, power)
        if self._updates in _RACE_STEPS and self.draws and not self.diagonal:
            self._preconditioned = preconditioner_pays(
                self.model, solver, power, self._information, self._mean
            )
        self._updates += 1
        set_prior(self.model, solver, power, self._information if self._preconditioned else None)
        return solver

    def _carried(self, modes: Floats, centre: Floats | float, power: Floats) -> Floats:
        if self._last is None:
            return modes
        earlier, sums = self._last
        return carry_over(modes, centre, np.log(power / earlier), sums, self.model.bands)

    def _take_mean(self, variance: Floats) -> None:
        self.latent = self.model.mean + self.model.synthesize(self._amplitudes * self._mean)
        self.latent_variance = variance
        self.field = np.exp(self.latent + variance / 2)  # Eq. 42

    def fluctuation(self, number: int) -> Floats:
        """A draw of s − m."""
        raise NotImplementedError


class ExactLognormal(Lognormal):
    """Its state is D, or only the diagonal of D where M is diagonal."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        cells = model.space.size
        self._synthesis = model.synthesize(np.eye(self._mean.size)).reshape(-1, cells)  # Yᵀ
        if not self.diagonal:
            self._weights = self._likelihood.fisher_matrix().reshape(cells, cells)
        self.state = np.zeros(self._weights.size)

    def _solve_mean(self, power: Floats, tol: float) -> tuple[Floats, Floats]:
        """Returns Yᵀ times each of the two terms of the data's curvature (Eq. 41) times Y."""
        model, covariance = self.model, self.state.reshape(self._weights.shape)
        weights = self._weights * np.exp(covariance)
        if self.diagonal:
            variance, likelihood = covariance, self._pointwise(covariance)
        else:
            variance = covariance.diagonal()
            likelihood = _core.FieldLikelihood(model.space._native, model.threads)
            likelihood.add_quadratic(native_operator(weights, "M"), self._source)
        solver = self._pose(likelihood, power, variance, np.empty(0))
        outcome = solver.minimize(self._mean, tol, model.max_iterations)
        stopped = outcome.outcome == _core.Outcome.iteration_limit
        self.cause = stop_cause(outcome, tol) if stopped else ""
        self.transforms += solver.transforms()
        self._take_mean(variance)
        scaled = self._synthesis * self.field
        gradient = (weights * self.field if self.diagonal else weights @ self.field) - self._source
        outer = (scaled * weights if self.diagonal else scaled @ weights) @ scaled.T
        return outer, (scaled * gradient) @ self._synthesis.T

    def update(self, power: Floats, tol: float) -> BandSums:
        bands = self.model.bands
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
        self._root = scipy.linalg.solve_triangular(
            factor[0], self._synthesis * self._amplitudes[:, np.newaxis], lower=True
        )
        variance = np.square(self._root).sum(axis=0)
        change = (variance if self.diagonal else self._root.T @ self._root).ravel() - self.state
        self.state_change = change / max(change.max() / _FASTEST_GROWTH, 1)
        sums = BandSums(
            bands.modes,
            bands.sums(self._mean**2),
            bands.sums(self._shares.diagonal()),
            bands.sums(np.abs(self._shares * self._shares.T).sum(axis=1)),
        )
        self._last = power, sums
        return sums

    def curvatures(self, sums: BandSums) -> list[Floats]:
        shares = (self._shares + self._shares.T) / 2
        return self.model.exact_curvatures(sums, self._mean, [(slice(None), shares)])

    def fluctuation(self, number: int) -> Floats:
        return self.model.excitation(number) @ self._root


class SampledLognormal(Lognormal):
    """Its state is the diagonal of D and, for a general M, the gradient from exp(D) ≈ 1 + D.

    The Hessian A has negative weights, which mock noise cannot stand for. So a draw x comes from
    its Gauss–Newton part, and a second solve gives y = A⁻¹ b for the same b. Then ⟨x yᵀ⟩ = A⁻¹.
    """

    def __init__(self, model: Model, draws: int) -> None:
        super().__init__(model, draws)
        self.draws = min(_FIRST_DRAWS, draws)
        self.state = np.zeros(model.space.size * (1 if self.diagonal else 2))
        self._signs = probe_signs(model.bands, model.seed, model.threads)
        self._probed = np.zeros(self._mean.size)
        self._draws: list[list[Floats]] = []  # x and y
        self._measured = self._mean.size / 10  # modes, as last estimated

    @property
    def _effort(self) -> tuple[int, int]:
        return self.model.max_iterations, PATIENCE[self._preconditioned]

    def _solve(self, target: Floats, modes: Floats, gain: float) -> _core.Outcome:
        outcome = self._solver.solve(target, modes, gain, *self._effort)
        if outcome.outcome == _core.Outcome.iteration_limit:
            self.cause = descent_cause(outcome)
        return outcome.outcome

    def _redraw(self, power: Floats, gain: float) -> None:
        model = self.model
        for full in (False, True):
            self._solver.linearize(self._mean, float(full))
            for number in range(self.draws):
                excitation = model.excitation(number)
                target = excitation + self._amplitudes * self._solver.draw_score(model.seed, number)
                if number == len(self._draws):
                    self._draws.append([np.zeros(target.size), np.zeros(target.size)])
                pair = self._draws[number]
                if not full:  # y − x waits in the second place, as its start
                    pair[:] = self._carried(pair[0], excitation, power), pair[1] - pair[0]
                    self._solve(target, pair[0], gain)
                    continue
                pair[1] = self._carried(pair[1], 0.0, power) + pair[0]
                if not self.has_all_draws:  # few draws would make the correction unstable
                    continue
                if self._solve(target, pair[1], gain) == _core.Outcome.indefinite:
                    pair[1] = pair[0].copy()
                    self.cause = "the free energy has no minimum near the mean that was found"

    def _moments(self) -> tuple[Floats, Floats, Floats]:
        """Σ Γ_qq in each band, the diagonal of D, and that of e M e D."""
        model, bands = self.model, self.model.bands
        measured, correction = MeasuredModes(bands), np.zeros(len(bands))
        plain, mixed, shared, drawn, gradient = np.zeros((5, model.space.size))
        fluctuating = np.where(
            bands.of_modes > 0, self._amplitudes, 0
        )  # a free mean would swamp the rest
        for number, (first, second) in enumerate(self._draws):
            excitation = model.excitation(number)
            measured.add(excitation, first)
            correction += bands.sums(first * (first - second)) / self.draws
            x, y = (model.synthesize(self._amplitudes * modes) for modes in (first, second))
            prior = model.synthesize(fluctuating * excitation)
            plain += x * x
            mixed += x * y
            shared += x * prior
            drawn += prior * prior
            if not self.diagonal:
                gradient += self.field * y * self._likelihood.apply_fisher(self.field * x)
        # The prior draws' known variance corrects the estimate as far as the two are alike.
        likeness = shared**2 / np.maximum(plain * drawn, 1e-300)
        known_over_drawn = (
            self.draws * (fluctuating @ fluctuating / model.space.size) / np.maximum(drawn, 1e-300)
        )
        variance = np.clip(mixed, plain / 4, 4 * plain) / self.draws * known_over_drawn**likeness
        return measured.estimate() + correction, variance, gradient / self.draws

    def update(self, power: Floats, tol: float) -> BandSums:
        model, bands = self.model, self.model.bands
        variance, tilt = np.split(self.state, [model.space.size])
        variance = np.maximum(variance, 0)
        likelihood = self._pointwise(variance) if self.diagonal else self._likelihood
        self._solver = solver = self._pose(likelihood, power, variance, tilt)
        gain = (_DRAW_SLACK * tol) ** 2 * self._measured / 2
        self.cause = descent_cause(solver.descend(self._mean, gain / 10, *self._effort))
        self._take_mean(variance)
        self._redraw(power, gain)
        solver.linearize(self._mean, 0.0)
        self._probed = self._carried(self._probed, self._signs, power)
        self._solve(self._signs, self._probed, gain)
        self.transforms += solver.transforms()
        measured, found, gradient = self._moments()
        change = np.minimum(found - self.state[: found.size], _FASTEST_GROWTH)
        self.state_change = change if self.diagonal else np.append(change, gradient - tilt)
        overlap = bands.sums((self._signs - self._probed) ** 2)
        sums = BandSums(bands.modes, bands.sums(self._mean**2), measured, overlap)
        self._last, self._measured = (power, sums), max(float(measured.sum()), 1.0)
        return sums

    def curvatures(self, sums: BandSums) -> list[Floats]:
        def measure(probe: Floats) -> Floats:
            unmeasured = np.zeros(probe.size)
            self._solver.solve(probe, unmeasured, 1e-3, *self._effort)
            return probe - unmeasured

        return [probed_fisher(self.model.bands, sums, self._signs, measure)]

    def fluctuation(self, number: int) -> Floats:
        """Its covariance is D, to first order in the difference of the two curvatures."""
        first, second = self._draws[number]
        return self.model.synthesize(self._amplitudes * (first + second) / 2)
