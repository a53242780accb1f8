"""What the filters that estimate a spectrum know of their problem, and ask of a posterior."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fieldwright import _core
from fieldwright.methods.estimation.spectrum_step import BandSums
from fieldwright.model.bands import Bands
from fieldwright.model.inputs import Floats
from fieldwright.model.model import Model
from fieldwright.model.spaces import Space

_FIRST_DRAWS = 2


@dataclass(frozen=True)
class Problem:
    """The power in a shell is its ``shape`` times that of its band."""

    model: Model
    bands: Bands
    shape: Floats
    mean: float  # the prior's
    seed: int
    max_iterations: int

    @property
    def space(self) -> Space:
        return self.bands.space

    @property
    def threads(self) -> int:
        return self.model.threads

    def shell_power(self, power: Floats) -> Floats:
        return self.shape * power[self.bands.of_shells]

    def amplitudes(self, power: Floats) -> Floats:
        """S^½, for each mode."""
        variances = self.shell_power(power) / self.space.cell_volume
        return np.sqrt(variances)[self.space._native.mode_shells()]

    def synthesize(self, modes: Floats) -> Floats:
        return self.space._native.synthesize(modes, self.threads)

    def excitation(self, draw: int) -> Floats:
        return _core.mock_excitation(self.seed, draw, self.bands.of_modes.size, self.threads)

    def exact_curvatures(
        self, sums: BandSums, mean: Floats, rows: Iterable[tuple[slice, Floats]]
    ) -> list[Floats]:
        """The data's Hessian (Oppermann et al. 2013, Eq. 22) and Fisher matrix, from rows of Γ."""
        count = self.bands.of_modes.size
        members = sparse.csr_array((np.ones(count), self.bands.of_modes, np.arange(count + 1)))
        fisher, coupling = np.zeros((2, len(self.bands), len(self.bands)))
        for block, shares in rows:
            fisher += members[block].T @ (shares**2 @ members) / 2
            coupling += members[block].T @ (mean[block, np.newaxis] * shares * mean @ members)
        return [np.diag(sums.measured - sums.signal) / 2 - fisher + coupling, fisher]


class SpectrumPosterior:
    """Follows the spectrum. A non-linear one has a ``state`` that must settle along with it."""

    field: Floats

    def __init__(self, problem: Problem, most_draws: int = 0) -> None:
        self.problem, self._most_draws = problem, most_draws
        self.draws = min(_FIRST_DRAWS, most_draws)
        self.state = self.state_change = np.zeros(0)
        self.transforms = 0
        self.cause = ""  # why a solve of the last update stopped short

    def update(self, power: Floats, tol: float) -> BandSums:
        """For this power in each band, with solves good to about ``tol``."""
        raise NotImplementedError

    def curvatures(self, sums: BandSums) -> list[Floats]:
        """Of the data's energy in the log power: the best first, the safest last."""
        raise NotImplementedError

    def field_error(self) -> str:
        """Why the last update's field cannot be trusted, if its solves did not test that."""
        return ""

    def saved(self) -> dict[str, Floats]:
        """What a checkpoint holds of it. Its solves need not start where they ended."""
        return {"state": self.state, "draws": np.array([self.draws], float)}

    def restore(self, arrays: dict[str, Floats]) -> None:
        self.state, self.draws = arrays["state"], int(arrays["draws"][0])

    @property
    def has_all_draws(self) -> bool:
        return self.draws == self._most_draws

    def add_draws(self) -> None:
        self.draws = min(4 * self.draws, self._most_draws)
