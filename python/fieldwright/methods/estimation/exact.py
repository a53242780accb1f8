"""The critical filter's posteriors written out, for problems small enough for dense algebra."""

from collections.abc import Iterable

import numpy as np
import scipy.linalg
from scipy import sparse

from fieldwright import _core
from fieldwright.methods.estimation.problem import Problem
from fieldwright.model.bands import Bands
from fieldwright.model.inputs import Floats
from fieldwright.model.operators import native_operator

_BLOCK = 256

# The sums, the field, the state's change, why a solve stopped short, and the transforms taken.
Update = tuple[_core.BandSums, Floats, Floats, str, int]


def _curvatures(
    bands: Bands, sums: _core.BandSums, mean: Floats, rows: Iterable[tuple[slice, Floats]]
) -> list[Floats]:
    """The data's Hessian (Oppermann et al. 2013, Eq. 22) and Fisher matrix, from rows of Γ."""
    count = bands.of_modes.size
    members = sparse.csr_array((np.ones(count), bands.of_modes, np.arange(count + 1)))
    fisher, coupling = np.zeros((2, len(bands), len(bands)))
    for block, shares in rows:
        fisher += members[block].T @ (shares**2 @ members) / 2
        coupling += members[block].T @ (mean[block, np.newaxis] * shares * mean @ members)
    return [np.diag(sums.measured - sums.signal) / 2 - fisher + coupling, fisher]


class ExactGaussian:
    """The whitened response B, in no more rows than there are data or modes."""

    state_size = 0

    def __init__(self, problem: Problem) -> None:
        self.problem, native = problem, problem.model.native(mean=problem.latent.mean)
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

    def update(self, power: Floats, state: Floats, tol: float) -> Update:
        bands, (rank, modes) = self.problem.bands, self._rows.shape
        self._amplitudes = self.problem.amplitudes(power)
        # With A = B S^½, this factorises 1 + A Aᵀ without squaring its condition.
        stacked = np.vstack([(self._rows * self._amplitudes).T, np.eye(rank)])
        basis, _ = scipy.linalg.qr(stacked, mode="economic", overwrite_a=True, check_finite=False)
        root, self._rest = basis[:modes], basis[modes:]  # Γ = root rootᵀ
        self._root, self._mean = root, root @ (self._data @ self._rest)
        sums = _core.BandSums(
            bands.modes,
            bands.sums(self._mean**2),
            bands.sums(np.square(root).sum(axis=1)),
            bands.sums((root @ (root.T @ root) * root).sum(axis=1)),
        )
        return sums, self.problem.synthesize(self._amplitudes * self._mean), state, "", 0

    def _blocks(self) -> list[slice]:
        return [slice(first, first + _BLOCK) for first in range(0, len(self._root), _BLOCK)]

    def curvatures(self, sums: _core.BandSums) -> list[Floats]:
        rows = ((block, self._root[block] @ self._root.T) for block in self._blocks())
        return _curvatures(self.problem.bands, sums, self._mean, rows)

    def variance(self) -> Floats:
        """From 1 − Γ = (1 − Γ)² + Γ (1 − Γ), as sums of squares in which nothing cancels."""
        total = np.zeros(self.problem.space.size)
        for block in self._blocks():
            unmeasured = -self._root[block] @ self._root.T
            unmeasured[np.arange(len(unmeasured)), np.arange(len(self._root))[block]] += 1
            for row in np.vstack([unmeasured, self._rest[block] @ self._root.T]):
                total += self.problem.synthesize(row * self._amplitudes) ** 2
        return total


class ExactLognormal:
    """The Gaussian of least free energy. Its state is D, or only the diagonal if M is diagonal."""

    def __init__(self, problem: Problem, native: _core.SpectrumProblem) -> None:
        self.problem, self._energy, cells = problem, _core.FreeEnergy(native), problem.space.size
        modes = problem.bands.of_modes.size
        self._synthesis = problem.synthesize(np.eye(modes)).reshape(-1, cells)  # Yᵀ
        self._diagonal, self._source = self._energy.is_diagonal(), self._energy.source()
        self._weights = (
            self._energy.weights()
            if self._diagonal
            else self._energy.likelihood().fisher_matrix(cells).reshape(cells, cells)
        )
        self.state_size = self._weights.size

    def energy(self) -> _core.FreeEnergy:
        return self._energy

    def latent(self) -> Floats:
        """m."""
        problem = self.problem
        return problem.latent.mean + problem.synthesize(self._amplitudes * self._energy.mean)

    def latent_variance(self) -> Floats:
        return self._variance

    def _factorize(self, field: Floats, weights: Floats) -> str:
        """The curvature of Eq. 41, with less of its second term if that spoils it."""
        scaled = self._synthesis * field
        gradient = (weights * field if self._diagonal else weights @ field) - self._source
        outer = (scaled * weights if self._diagonal else scaled @ weights) @ scaled.T
        rest = (scaled * gradient) @ self._synthesis.T
        scales = np.outer(self._amplitudes, self._amplitudes)
        for share in (1, 0.5, 0):
            curvature = (outer + share * rest) * scales
            try:
                factor = scipy.linalg.cho_factor(curvature + np.eye(len(outer)), lower=True)
            except np.linalg.LinAlgError:
                continue
            self._factor, self._shares = factor[0], scipy.linalg.cho_solve(factor, curvature)  # Γ
            return "the free energy has no minimum near the mean that was found" * (share < 1)
        raise ValueError("The noise is too small for float64. Raise the variance.")

    def update(self, power: Floats, state: Floats, tol: float) -> Update:
        bands, covariance = self.problem.bands, state.reshape(self._weights.shape)
        weights = self._weights * np.exp(covariance)
        self._amplitudes = self.problem.amplitudes(power)
        self._variance = covariance if self._diagonal else covariance.diagonal()
        matrix = None if self._diagonal else native_operator(weights, "M")
        stopped, transforms = self._energy.find_mean(power, self._variance, matrix, tol / 10)
        field = np.exp(self.latent() + self._variance / 2)  # Eq. 42
        cause = self._factorize(field, weights) or stopped
        root = scipy.linalg.solve_triangular(
            self._factor, self._synthesis * self._amplitudes[:, np.newaxis], lower=True
        )
        change = (np.square(root).sum(axis=0) if self._diagonal else root.T @ root).ravel() - state
        change /= max(change.max() / _core.FASTEST_GROWTH, 1)
        sums = _core.BandSums(
            bands.modes,
            bands.sums(self._energy.mean**2),
            bands.sums(self._shares.diagonal()),
            bands.sums(np.abs(self._shares * self._shares.T).sum(axis=1)),
        )
        self._energy.remember(sums)
        return sums, field, change, cause, transforms

    def curvatures(self, sums: _core.BandSums) -> list[Floats]:
        shares = (self._shares + self._shares.T) / 2
        return _curvatures(self.problem.bands, sums, self._energy.mean, [(slice(None), shares)])

    def fluctuation(self, number: int) -> Floats:
        """A draw of s − m, in whitened modes."""
        problem = self.problem
        white = _core.mock_excitation(
            problem.seed, number, 0, len(self._factor), problem.model.threads
        )
        return scipy.linalg.solve_triangular(self._factor, white, "T", lower=True)
