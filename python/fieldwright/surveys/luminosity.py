"""The luminosity function, by the method of Sandage, Tammann & Yahil (1979).

It maximises the probability of each galaxy's magnitude given its place, in which the density
cancels. log φ is linear in its coefficients, so that is a concave problem: Schechter's form is a
sum of M and 10^(−0.4 M), and a smooth departure is a sum of Gaussians. The departure, and a
k-correction that is not given, are kept only if the evidence calls for them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.model.inputs import Floats, call_on_array, finite_array
from fieldwright.model.team import ALONE, Team
from fieldwright.surveys import shares
from fieldwright.surveys.quantities import magnitudes_of

Correction = float | Callable[[Floats], ArrayLike]

_LN_FLUX = 0.4 * np.log(10)  # of one magnitude
_BINS = 2048
_MOST_GALAXIES = 100_000  # beyond which the fit's error is far below cosmic variance
_OUTLIERS = 3e-4  # at each end; a wrong redshift would have great leverage on the exponential
_BROAD = 30.0  # the prior deviation of Schechter's two coefficients
_SPACING = 0.6  # of the departure's Gaussians, in magnitudes; also their width
_DEPARTURE = 0.3  # the prior deviation of each one's height in log φ
_SLOPE = 2.0  # likewise of K(z) / z; the usual bands have −3 to 4
# The log evidence that a departure has to gain, and a k-correction, which most surveys do have.
_DECISIVE = 4.0
_SUBSTANTIAL = 2.0
_MARGIN = 3.0  # magnitudes beyond the galaxies' own, where the table goes on
_FEWEST = 100


def distance_modulus(distances: Floats, redshifts: Floats) -> Floats:
    """For h = 1, in a flat universe."""
    return 5 * np.log10(distances * (1 + redshifts)) + 25


def corrections(correction: Correction | None, redshifts: Floats) -> Floats:
    if not callable(correction):
        slope = finite_array(magnitudes_of(correction or 0.0, "k_correction"), "k_correction")
        if slope.ndim:
            raise ValueError("k_correction is one number, K(z) / z, or a function of redshift.")
        return np.asarray(slope * redshifts)
    values = magnitudes_of(call_on_array(correction, redshifts), "k_correction")
    return np.broadcast_to(finite_array(values, "k_correction"), redshifts.shape)


@dataclass(frozen=True)
class Seen:
    """Galaxies, and the absolute magnitudes at which each could have been seen."""

    magnitudes: Floats
    redshifts: Floats
    weights: Floats  # whose sum has the variance of a count
    steps: Floats  # (steps, galaxies): where the completeness changes, going fainter
    falls: Floats  # by how much it falls there; it starts and ends at zero


@dataclass(frozen=True, repr=False)
class LuminosityFunction:
    """The number of galaxies per absolute magnitude M − 5 log h, up to a factor. Call it with M.

    Attributes
    ----------
    m_star, alpha, m_star_error, alpha_error
        Of the best Schechter function; M* is NaN if the magnitudes show no knee.
    departs
        Whether the function that is used departs from Schechter's.
    k_slope, k_slope_error
        The fitted k-correction and evolution is ``k_slope`` × z; zero if it was given, or if the
        magnitudes call for none.
    """

    m_star: float
    alpha: float
    m_star_error: float
    alpha_error: float
    departs: bool
    k_slope: float
    k_slope_error: float
    _edges: Floats
    _logarithm: Floats
    _changes: Floats  # of the logarithm and then of k_slope, for each independent error

    def __call__(self, magnitudes: ArrayLike) -> Floats:
        centres = (self._edges[1:] + self._edges[:-1]) / 2
        wanted = magnitudes_of(magnitudes, "magnitudes")
        return np.asarray(np.exp(np.interp(wanted, centres, self._logarithm)))

    def _brighter(self, magnitudes: Floats) -> Floats:
        """The integral up to these."""
        sums = np.r_[0, np.cumsum(np.exp(self._logarithm) * np.diff(self._edges))]
        return np.asarray(np.interp(magnitudes, self._edges, sums))

    def _varied(self, size: float) -> list["LuminosityFunction"]:
        """Moved by this many deviations along each independent error."""
        return [
            replace(self, _logarithm=self._logarithm + step[:-1], k_slope=self.k_slope + step[-1])
            for step in size * self._changes
        ]

    def __repr__(self) -> str:
        return f"<LuminosityFunction with M* = {self.m_star:.2f} and α = {self.alpha:.2f}>"


@dataclass(frozen=True)
class _Fit:
    coefficients: Floats
    covariance: Floats
    evidence: float


class _Likelihood:
    def __init__(self, seen: Seen) -> None:
        self._seen, self.pivot = seen, float(np.median(seen.magnitudes))
        self.redshift = float(seen.redshifts.mean())  # where the table's magnitudes have no K
        low, high = seen.magnitudes.min(), seen.magnitudes.max()
        self.edges = np.linspace(low - _MARGIN, high + _MARGIN, _BINS + 1)
        self._knots = np.arange(low, high + _SPACING, _SPACING)
        self.basis = self._terms((self.edges[1:] + self.edges[:-1]) / 2)
        self._precision = np.r_[np.full(2, _BROAD), np.full(self._knots.size, _DEPARTURE)] ** -2.0

    def _terms(self, magnitudes: Floats) -> Floats:
        """By magnitude and term: log L, −L, and the departure's Gaussians."""
        log_luminosity = _LN_FLUX * (self.pivot - magnitudes)
        bumps = np.exp(-0.5 * (np.subtract.outer(magnitudes, self._knots) / _SPACING) ** 2)
        return np.column_stack([log_luminosity, -np.exp(log_luminosity), bumps])

    def _places(self, magnitudes: Floats) -> tuple[Floats, Floats]:
        places = ((magnitudes - self.edges[0]) / (self.edges[1] - self.edges[0])).clip(0, _BINS)
        below = np.minimum(places.astype(np.intp), _BINS - 1)
        return below, places - below

    def maximise(self, start: Floats, slope: float) -> _Fit:
        """Over as many terms as ``start`` has, by Newton's method, with K(z) = slope × z."""
        from scipy.sparse import csr_array

        seen, count = self._seen, start.size
        basis, precision, weights = self.basis[:, :count], self._precision[:count], seen.weights
        shift = slope * (seen.redshifts - self.redshift)
        # Sums are spread linearly over the table, which keeps the likelihood smooth in the slope.
        below, part = self._places(seen.magnitudes - shift)
        at_edges = np.bincount(np.r_[below, below + 1], np.r_[1 - part, part] * np.tile(weights, 2))
        observed = at_edges @ self._terms(self.edges[: at_edges.size])[:, :count]
        below, part = self._places(seen.steps - shift)
        entries = np.vstack([seen.falls * (1 - part), seen.falls * part]).T
        columns = np.vstack([below, below + 1]).T
        rows = np.arange(weights.size + 1) * entries.shape[1]
        visible = csr_array((entries.ravel(), columns.ravel(), rows), (weights.size, _BINS + 1))
        reached = slice(below.min(), below.max() + 1)

        def evaluate(coefficients: Floats) -> tuple[float, Floats, Floats]:
            logarithm, phi = basis[reached] @ coefficients, np.zeros(_BINS)
            phi[reached] = np.exp(logarithm - (top := logarithm.max()))
            totals = np.maximum(visible @ np.r_[0, np.cumsum(phi)], 1e-250)
            value = observed @ coefficients - weights @ (np.log(totals) + top)
            return float(value - precision @ coefficients**2 / 2), phi, totals

        coefficients, (value, phi, totals) = start, evaluate(start)
        for _ in range(50):
            running = np.vstack([np.zeros(count), np.cumsum(phi[:, np.newaxis] * basis, axis=0)])
            means = (visible @ running) / totals[:, np.newaxis]
            predicted = phi * np.cumsum((visible.T @ (weights / totals))[:0:-1])[::-1]
            gradient = observed - weights @ means - precision * coefficients
            curvature = (basis.T * predicted) @ basis - (means.T * weights) @ means
            curvature += np.diag(precision)
            step = np.linalg.solve(curvature, gradient)
            if gradient @ step < 1e-4:
                break
            while (trial := evaluate(coefficients + step))[0] < value and np.abs(step).max() > 1e-9:
                step /= 2
            coefficients, (value, phi, totals) = coefficients + step, trial
        occam = (np.log(precision).sum() - np.linalg.slogdet(curvature)[1]) / 2
        evidence = value + occam - (slope / _SLOPE) ** 2 / 2
        return _Fit(coefficients, np.linalg.inv(curvature), float(evidence))


def _best_slope(likelihood: _Likelihood, level: _Fit) -> tuple[float, float, _Fit, Floats]:
    """With its error, its fit, and how the coefficients follow it.

    If none is called for it is zero, and its error spans what the magnitudes allow.
    """
    slope, fit, step = 0.0, level, 0.5
    for _ in range(4):
        low, high = (likelihood.maximise(fit.coefficients, slope + by) for by in (-step, step))
        bend = max((2 * fit.evidence - low.evidence - high.evidence) / step**2, _SLOPE**-2)
        move = (high.evidence - low.evidence) / (2 * step * bend)
        gain = fit.evidence + bend * move**2 / 2 - level.evidence - np.log(_SLOPE * bend**0.5)
        trend = (high.coefficients - low.coefficients) / (2 * step)
        if gain < _SUBSTANTIAL and slope == 0:
            return 0.0, float(np.hypot(bend**-0.5, move)), level, trend
        move = float(np.clip(move, -_SLOPE, _SLOPE))
        slope += move
        fit = likelihood.maximise(fit.coefficients + move * trend, slope)
        if abs(move) < step:
            break
    return slope, float(bend**-0.5), fit, trend


def _without_outliers(seen: Seen, team: Team) -> Seen:
    """Cut in absolute magnitude, which the likelihood then knows; and thinned, on all ranks."""
    levels = np.array([_OUTLIERS, 0.01, 0.1])
    bright, faint = (
        shares.quantiles(team, seen.magnitudes, *each) for each in (levels, 1 - levels)
    )
    # Even a power law has fallen a hundredfold by twice its way from 10% to 1%.
    low = max(bright[0], 3 * bright[1] - 2 * bright[2])
    high = min(faint[0], 3 * faint[1] - 2 * faint[2])
    steps = seen.steps.clip(low, high)
    visible = np.sum(seen.falls * (steps - low), axis=0) > 1e-6
    rows = np.flatnonzero((seen.magnitudes >= low) & (seen.magnitudes <= high) & visible)
    first, count = shares.place(team, rows.size)
    if count < _FEWEST:
        raise ValueError(
            f"{count} galaxies with different magnitudes are too few to fit a luminosity "
            "function. Leave out the magnitudes."
        )
    chosen = np.arange(min(count, _MOST_GALAXIES))
    if count > _MOST_GALAXIES:
        chosen = np.random.default_rng(0).choice(count, _MOST_GALAXIES, replace=False)
    own = np.flatnonzero((chosen >= first) & (chosen < first + rows.size))
    rows, order = rows[chosen[own] - first], np.argsort(shares.joined(team, own))
    columns = (seen.magnitudes, seen.redshifts, seen.weights, steps, seen.falls)
    return Seen(*(shares.joined(team, each[..., rows])[..., order] for each in columns))


def fit_luminosity_function(
    seen: Seen, *, free_correction: bool, team: Team = ALONE
) -> LuminosityFunction:
    likelihood = _Likelihood(_without_outliers(seen, team))
    try:
        with np.errstate(over="raise", invalid="raise"):
            return _best_function(likelihood, free_correction)
    except (FloatingPointError, np.linalg.LinAlgError):
        raise ValueError(
            "No luminosity function fits these magnitudes. Check that they are the apparent ones "
            "in which the survey was cut, and belong to these redshifts; or leave them out."
        ) from None


def _best_function(likelihood: _Likelihood, free_correction: bool) -> LuminosityFunction:
    brightest = np.exp(_LN_FLUX * (likelihood.pivot - likelihood.edges[0] - _MARGIN))
    schechter = likelihood.maximise(np.array([0.0, 5 / brightest]), 0)
    rest = np.zeros(likelihood.basis.shape[1] - 2)
    free = likelihood.maximise(np.r_[schechter.coefficients, rest], 0)
    slope, error, trend = 0.0, 0.0, np.zeros(free.coefficients.size)
    # A wrong shape could pass for a k-correction, so that is looked for with the free one.
    if free_correction:
        slope, error, free, trend = _best_slope(likelihood, free)
        schechter = likelihood.maximise(schechter.coefficients, slope)
    departs = free.evidence > schechter.evidence + _DECISIVE
    fit = free if departs else schechter
    basis = likelihood.basis[:, : fit.coefficients.size]
    values, vectors = np.linalg.eigh(fit.covariance)
    changes = np.column_stack([(basis @ vectors * np.sqrt(values.clip(0))).T, 0 * values])
    logarithm, pivot = basis @ fit.coefficients, likelihood.pivot - slope * likelihood.redshift
    sliding = likelihood.redshift * np.gradient(
        logarithm, likelihood.edges[1] - likelihood.edges[0]
    )
    changes = np.vstack([changes, error * np.r_[likelihood.basis @ trend + sliding, 1]])
    # Beyond the galaxies' own magnitudes nothing is known, and the function must not grow there.
    known = np.abs(np.linspace(-1, 1, _BINS)) <= 1 - 2 * _MARGIN / np.ptp(likelihood.edges)
    first, last = np.flatnonzero(known)[[0, -1]]
    logarithm[: first + 1] = np.minimum.accumulate(logarithm[first::-1])[::-1]
    logarithm[last:] = np.minimum.accumulate(logarithm[last:])
    (power, knee), deviations = schechter.coefficients, np.sqrt(np.diag(schechter.covariance))
    has_knee = knee > 2 * deviations[1]
    return LuminosityFunction(
        m_star=float(pivot + 2.5 * np.log10(knee)) if has_knee else np.nan,
        alpha=float(power - 1),
        m_star_error=float(deviations[1] / (_LN_FLUX * knee)) if has_knee else np.nan,
        alpha_error=float(deviations[0]),
        departs=bool(departs),
        k_slope=slope,
        k_slope_error=error,
        _edges=likelihood.edges - slope * likelihood.redshift,
        _logarithm=logarithm - logarithm.max(),
        _changes=changes,
    )
