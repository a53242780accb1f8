"""The outer iteration of the critical filters: the spectrum, and with it the posterior's state."""

import math
from dataclasses import dataclass

import numpy as np

from fieldwright.methods.estimation.latent_prior import LatentPrior
from fieldwright.methods.estimation.mixing import Mixer
from fieldwright.methods.estimation.problem import SpectrumPosterior
from fieldwright.methods.estimation.spectrum_step import BandSums, Step, spectrum_step
from fieldwright.model.bands import LogPowerPrior
from fieldwright.model.inputs import Floats
from fieldwright.results.record import Record
from fieldwright.run.checkpoints import ChainFolder
from fieldwright.run.progress import Reporter, solve_monitor

_LOOSEST_SOLVE = 0.02
_PATIENT_STEPS = 30

# The spectrum is settled once a step gains less log probability than this times tol², or than the
# least gain.
_GAIN_PER_TOL = 1e4
_LEAST_GAIN = 1e-8

# More draws are added once a step gains less than this share of what their noise stands for.
_SHARE_OF_NOISE = 0.2

# A band's weight in the extrapolation stops growing at this information.
_AMPLE_INFORMATION = 100.0

# Below these shares of the greatest power and of the first guess, float64 cannot follow a band.
_DEPTH = math.log(1e-26)
_DEPTH_BELOW_GUESS = math.log(1e-40)


@dataclass(frozen=True)
class Found:
    log_power: Floats
    power: Floats  # kept within the range of float64
    sums: BandSums
    steps: int
    tol: float
    error: float  # the field's last relative change
    cause: str


def usable_power(log_power: Floats, start: LatentPrior) -> Floats:
    floor = np.maximum(log_power.max() + _DEPTH, start.log_power + _DEPTH_BELOW_GUESS)
    return np.exp(np.maximum(log_power, floor))


def relative_step(step: Step, sums: BandSums) -> float:
    """The typical change of a band's log power, among those that the data constrain."""
    return math.sqrt(2 * step.gain / max(sums.information.sum(), 1))


def _rms(values: Floats) -> float:
    return math.sqrt(values @ values / values.size) if values.size else 0.0


def find_spectrum(
    posterior: SpectrumPosterior,
    prior: LogPowerPrior,
    start: LatentPrior,
    checkpoint: ChainFolder | None,
    *,
    tol: float,
    loosest_tol: float,
    max_steps: int,
    report: Reporter | None,
) -> Found:
    """Leaves the posterior at the spectrum that it returns.

    Few draws can keep a faint field wandering, far within their own scatter. So ``tol`` grows to
    ``loosest_tol`` once the steps drag on.
    """
    log_power, mixer, monitor = start.log_power, Mixer(), solve_monitor(report, "spectrum")
    earlier, distance, nonlinear = None, 1.0, posterior.state.size > 0
    first = 1
    if checkpoint is not None and (stored := checkpoint.read()) is not None:
        posterior.restore(stored.arrays)
        log_power = stored.arrays["log_power"]
        done, tol, distance = stored.description["progress"]
        # Judging a change takes two steps at the stored spectrum.
        first = max(min(done, max_steps) - 1, 1)

    def record() -> Record:
        arrays = posterior.saved() | {"log_power": log_power}
        return Record({"progress": [steps, tol, distance], "arrays": list(arrays)}, arrays)

    for steps in range(first, max_steps + 1):
        if steps > _PATIENT_STEPS:
            tol = min(1.15 * tol, loosest_tol)
        power = usable_power(log_power, start)
        solve_tol = float(np.clip(distance / 10, tol / 3, max(_LOOSEST_SOLVE, tol / 3)))
        sums = posterior.update(power, solve_tol)
        step = spectrum_step(sums, prior, log_power, start.free, 1.5 if nonlinear else 5.0)
        # A field that fades away is judged against the first guess instead.
        size = max(_rms(posterior.field), 0 if nonlinear else 1e-3 * start.rms, 1e-300)
        change = 1.0 if earlier is None else _rms(posterior.field - earlier) / size
        earlier, unsettled = posterior.field, _rms(posterior.state_change)
        allowed = (
            min(max(_GAIN_PER_TOL * tol**2, _LEAST_GAIN), 0.5) + sums.information.sum() * tol**2
        )
        excess = max(math.sqrt(step.gain / allowed), change / tol, unsettled / tol)
        distance = max(relative_step(step, sums), unsettled)
        if monitor is not None:
            monitor(excess)
        cause, settled = (
            posterior.cause,
            posterior.has_all_draws and excess <= 1 and solve_tol <= tol,
        )
        if checkpoint is not None:
            checkpoint.keep(record, now=settled or steps == max_steps)
        if settled:
            cause = cause or posterior.field_error()
            break
        if steps == max_steps:
            cause = cause or (
                f"it reached the limit of {max_steps} steps short of tol = {tol:g}; the last "
                f"changed the field by {change:.1e}. Raise max_steps or tol, or lower smoothness"
            )
            break
        if step.cut_short:
            mixer.forget()
        information = np.minimum(sums.information, _AMPLE_INFORMATION)
        weights = np.append(
            np.sqrt(information / max(information.sum(), 1)) + 1e-12,
            np.full(posterior.state.size, max(posterior.state.size, 1) ** -0.5),
        )
        point = np.append(log_power, posterior.state)
        point = mixer.next(point, np.append(step.change, posterior.state_change), weights)
        log_power, posterior.state = np.split(point, [log_power.size])
        if not posterior.has_all_draws:
            noise = (1 + np.minimum(information, 1).sum()) / posterior.draws
            calm = step.gain < _SHARE_OF_NOISE * noise + allowed and unsettled < 0.03
            if calm or steps % 15 == 0:
                posterior.add_draws()
                mixer.forget()
    return Found(log_power, power, sums, steps, tol, change, cause)
