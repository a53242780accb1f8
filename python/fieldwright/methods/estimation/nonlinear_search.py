"""The outer iteration of the non-linear filter: draws, then the spectrum and the noise, in turn."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fieldwright.methods.estimation.critical_search import relative_step, usable_power
from fieldwright.methods.estimation.latent_prior import LatentPrior
from fieldwright.methods.estimation.noise_learning import NoiseModel
from fieldwright.methods.estimation.nonlinear_draws import Solved, Task, Workers
from fieldwright.methods.estimation.preconditioning import needs_trial
from fieldwright.methods.estimation.probing import MeasuredModes, carry_over, probe_signs
from fieldwright.methods.estimation.problem import Problem
from fieldwright.methods.estimation.spectrum_step import BandSums, spectrum_step
from fieldwright.model.annealing import annealed, annealing_stages
from fieldwright.model.bands import LogPowerPrior
from fieldwright.model.inputs import Floats
from fieldwright.results.record import Record
from fieldwright.run.progress import Reporter

_REACH = 1.5

# The spectrum is settled once a step gains under this share of what the draws' noise stands for.
_SHARE_OF_NOISE = 0.05

# While the spectrum moves, a draw gets this many iterations in a step, and goes on in the next.
_ITERATIONS_PER_STEP = {True: 80, False: 1500}  # with and without the preconditioner

# The spectrum waits for draws that still gain this many times their goal, but not for ever.
_GREAT_LAG = 3.0
_MOST_WAITS = 4

# The preconditioner is put to the test at these steps, if solves are slow.
_RACE_STEPS = (1, 4, 12)

# A draw's energy may be off by as much as if at least this many modes were measured.
_LEAST_MODES = 1000


@dataclass
class State:
    """All that a checkpoint holds."""

    log_power: Floats
    probed: Floats
    last_change: Floats
    evidence: Floats  # signal, measured and overlap
    log_noise: Floats
    draws: list[Floats] = field(default_factory=list)  # whitened modes
    steps: int = 0
    finished: int = 0  # the draws that are final
    transforms: int = 0
    relaxation: float = 1.0
    distance: float = 1.0  # the last relative change of the spectrum or the noise
    waited: int = 0  # steps in a row that left the spectrum as it was
    preconditioned: bool = True
    slow: bool = False  # a solve of the last step ran out of iterations
    settled: bool = False
    cause: str = ""

    def record(self) -> Record:
        parts = {item.name: getattr(self, item.name) for item in dataclasses.fields(self)}
        arrays = {f"draw_{number}": draw for number, draw in enumerate(parts.pop("draws"))}
        arrays |= {name: value for name, value in parts.items() if isinstance(value, np.ndarray)}
        numbers = {name: value for name, value in parts.items() if name not in arrays}
        return Record(
            {"arrays": list(arrays), "numbers": numbers, "draws": len(self.draws)}, arrays
        )

    @classmethod
    def of(cls, record: Record) -> "State":
        arrays: dict[str, Any] = dict(record.arrays)
        draws = [arrays.pop(f"draw_{number}") for number in range(record.description["draws"])]
        return cls(draws=draws, **arrays, **record.description["numbers"])


class Search:
    """Each draw keeps its random numbers, so with a fixed number of them nothing is random."""

    def __init__(
        self,
        problem: Problem,
        prior: LogPowerPrior,
        start: LatentPrior,
        noise: NoiseModel | None,
        workers: Workers,
        tol: float,
        pairs: int,
        state: State | None,
        *,
        linearised: bool,
    ) -> None:
        self._linearised = linearised
        self._problem, self._prior, self._start, self._noise = problem, prior, start, noise
        self._workers, self._tol, self._most_pairs = workers, tol, pairs
        # Noise that is learnt starts wide in any case.
        self._stages = annealing_stages(problem.model) if noise is None else 0
        self._signs = probe_signs(problem.bands, problem.seed, problem.threads)
        bands, modes = len(problem.bands), self._signs.size
        self.state = state or State(
            start.log_power,
            np.zeros(modes),
            np.zeros(bands),
            np.outer([0, 0.1, 0], problem.bands.modes),
            np.zeros(0) if noise is None else noise.log_factors,
            [np.zeros(modes), np.zeros(modes)],
        )
        if state is not None:
            self._use_noise()

    @property
    def power(self) -> Floats:
        return usable_power(self.state.log_power, self._start)

    @property
    def sums(self) -> BandSums:
        return BandSums(self._problem.bands.modes, *self.state.evidence)

    def _use_noise(self) -> None:
        if self._noise is not None:
            self._noise.log_factors = self.state.log_noise
            model = dataclasses.replace(self._noise.model(), link=self._problem.model.link)
            self._workers.use(dataclasses.replace(self._problem, model=model))

    def _gain(self, accuracy: float) -> float:
        """The energy of an error of this many posterior deviations in each measured mode."""
        return accuracy**2 * (float(self.state.evidence[1].sum()) + _LEAST_MODES) / 2

    def _task(self, number: int, gain: float, iterations: int, **extras: Any) -> Task:
        state = self.state
        limit = min(iterations, self._problem.max_iterations)
        return Task(
            number, state.draws[number], self.power, gain, limit, state.preconditioned, **extras
        )

    def _centre(self, gain: float, iterations: int) -> Solved | None:
        """The most probable field, if the draws are of the model linearised there."""
        if not self._linearised:
            return None
        state = self.state
        first = (state.draws[0] + state.draws[1]) / 2
        limit = min(iterations, self._problem.max_iterations)
        (found,) = self._workers.solve(
            [Task(-1, first, self.power, gain, limit, state.preconditioned)]
        )
        state.transforms += found.transforms
        state.draws = [draw + (found.modes - first) for draw in state.draws]
        return found

    def _weigh(self) -> BandSums:
        """A pair's mean stands for the posterior's, and half its difference for a fluctuation."""
        bands, draws = self._problem.bands, self.state.draws
        measured, signal = MeasuredModes(bands), np.zeros(len(bands))
        for number, (first, second) in enumerate(zip(draws[::2], draws[1::2], strict=True)):
            measured.add(self._problem.excitation(number), (first - second) / 2)
            signal += bands.sums((first + second) ** 2) / (2 * len(draws))
        overlap = bands.sums((self._signs - self.state.probed) ** 2)
        self.state.evidence = np.array([signal, measured.estimate(), overlap])
        return self.sums

    def _redraw(self, accuracy: float) -> list[Solved]:
        state, gain = self.state, self._gain(accuracy)
        if state.slow and state.steps in _RACE_STEPS and needs_trial(self._problem):
            (race,) = self._workers.solve([Task(0, state.draws[0], self.power, 0.0, 0, None)])
            state.preconditioned = race.preconditioned
            state.transforms += race.transforms
        centre = self._centre(gain, self._problem.max_iterations)
        tasks = [
            self._task(
                number,
                gain,
                _ITERATIONS_PER_STEP[state.preconditioned],
                centre=centre and centre.modes,
                with_residuals=self._noise is not None,
                probe=None if number else (self._signs, state.probed),
            )
            for number in range(len(state.draws))
        ]
        solved = list(self._workers.solve(tasks))
        assert solved[0].probed is not None
        state.probed, state.slow = solved[0].probed, any(item.cause for item in solved)
        state.draws = [item.modes for item in solved]
        state.transforms += sum(item.transforms for item in solved)
        return solved

    def _learn_noise(self, solved: list[Solved]) -> float:
        if self._noise is None:
            return 0.0
        residuals = [item.residuals for item in solved if item.residuals is not None]
        pairs = list(zip(residuals[::2], residuals[1::2], strict=True))
        squares = np.add.reduce([values**2 for values in residuals]) / len(residuals)
        leverage = np.add.reduce([(a - b) ** 2 for a, b in pairs]) / (4 * len(pairs))
        change = self._noise.update(squares, leverage, _REACH)
        self.state.log_noise = self._noise.log_factors
        self._use_noise()
        return change

    def _move(self, change: Floats, sums: BandSums) -> None:
        """Longer steps while they keep their direction, shorter if not: Aitken's relaxation."""
        state, bands = self.state, self._problem.bands
        weights = np.minimum(sums.information, 10)
        turn = change - state.last_change
        if state.last_change.any() and (squared := weights @ turn**2) > 0:
            wanted = -state.relaxation * (weights @ (state.last_change * turn)) / squared
            growing = weights @ (change * state.last_change) > 0 and wanted < 0
            state.relaxation = float(np.clip(2 * state.relaxation if growing else wanted, 0.3, 3))
        state.last_change, earlier = change, self.power
        most = max(_REACH / max(sums.reach(change), np.max(change), 1e-9), 1)
        state.log_power = state.log_power + min(state.relaxation, most) * change
        change = np.log(self.power / earlier)
        state.probed = carry_over(state.probed, self._signs, change, sums, bands)
        for number, draw in enumerate(state.draws):
            centre = (-1) ** number * self._problem.excitation(number // 2)
            state.draws[number] = carry_over(draw, centre, change, sums, bands)

    def _add_draws(self, count: int) -> None:
        draws = self.state.draws
        draws += [np.add.reduce(draws) / len(draws)] * (count - len(draws))

    def step(self) -> float:
        """Returns by what factor the changes have yet to fall."""
        state, pairs = self.state, len(self.state.draws) // 2
        accuracy = float(np.clip(state.distance / 2, self._tol, max(0.2, self._tol)))
        if state.steps == 0 and self._noise is not None:
            # At first all scatter counts as noise, or the field would bend to take up outliers.
            (flat,) = self._workers.solve([self._task(0, 0.0, 0, with_residuals=True)])
            assert flat.residuals is not None
            state.log_noise = self._noise.matching(flat.residuals)
            self._use_noise()
        if self._stages and (left := self._stages - state.steps) >= 0:
            model = annealed(self._problem.model, left)
            self._workers.use(dataclasses.replace(self._problem, model=model))
        solved = self._redraw(accuracy)
        state.steps += 1
        lag = max((item.gain for item in solved if item.cause), default=0.0)
        if lag > _GREAT_LAG * self._gain(accuracy) and state.waited < _MOST_WAITS:
            state.waited += 1  # such draws would mislead the spectrum
            return lag / self._gain(self._tol)
        state.waited, sums = 0, self._weigh()
        step = spectrum_step(sums, self._prior, state.log_power, self._start.free, _REACH)
        noise_change = self._learn_noise(solved)
        state.distance = max(relative_step(step, sums), noise_change)
        last_level = pairs >= self._most_pairs or (self._start.is_known and self._noise is None)
        tol = self._tol * (1 if last_level else 2)
        noise = (1 + np.minimum(sums.information, 1).sum()) / (2 * pairs)
        allowed = _SHARE_OF_NOISE * noise * (1 if last_level else 4)
        allowed += sums.information.sum() * (tol / 3) ** 2 / 2
        unsolved = lag / self._gain(3 * tol)
        excess = max(math.sqrt(max(step.gain / allowed, unsolved)), 3 * noise_change / tol)
        if state.steps <= self._stages:
            excess = max(excess, 2)
        state.settled = bool(last_level and excess <= 1)
        if not state.settled:
            self._move(step.change, sums)
            if not last_level and (excess <= 1 or state.steps >= 30 * pairs):
                self._add_draws(2 * min(2 * pairs, self._most_pairs))
                state.last_change = np.zeros(step.change.size)
        return excess

    def finish_draws(self, count: int, batch: int, report: Reporter | None) -> None:
        """Solves up to ``batch`` more of the ``count`` final draws, at the spectrum as it is."""
        state = self.state
        self._add_draws(count)
        numbers = range(state.finished, min(state.finished + batch, count))
        gain = self._gain(self._tol)
        limit = self._problem.max_iterations
        if (centre := self._centre(gain, limit)) is not None:
            state.cause = state.cause or centre.cause
        tasks = [
            self._task(
                number,
                gain,
                limit,
                centre=centre and centre.modes,
                opposite=None if number else state.draws[1],
            )
            for number in numbers
        ]
        for number, solved in zip(numbers, self._workers.solve(tasks), strict=True):
            state.draws[number] = solved.modes
            state.transforms += solved.transforms
            state.cause = state.cause or solved.cause
            if report is not None:
                report("draws", (number + 1) / count)
        state.finished = numbers.stop
