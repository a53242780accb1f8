"""The core's posterior behind a link, for a search that sets its spectrum anew at each step."""

from typing import Any

from fieldwright import _core
from fieldwright.model.inputs import Floats


class LinkedSolver:
    """Its modes are whitened, in the space's order. Each solve starts from x and replaces it."""

    def __init__(self, native: _core.Model, likelihood: _core.Likelihood | None = None) -> None:
        self.native, self.likelihood = native, likelihood or _core.Likelihood(native)
        self.posterior = _core.Posterior(native, self.likelihood, in_order=True)
        self._maximum = _core.Maximum(self.posterior)

    def transforms(self) -> int:
        return self._maximum.transforms()

    def reweights(self) -> bool:
        """Whether the data are so precise, where it was linearised, that it uses Wiener filters."""
        return self._maximum.reweights()

    def linearize(self, x: Floats, *, hessian: bool = False) -> None:
        """Sets the curvature: the Fisher matrix (Knollmüller et al. 2018, Eq. 44), or Eq. 43."""
        self.posterior.evaluate(x, fisher=not hessian)

    def _from(self, x: Floats, search: Any, *options: Any) -> Any:
        self._maximum.move_to(x)
        outcome = search(*options)
        x[:] = self._maximum.point()
        return outcome

    def minimize(self, x: Floats, tol: float, max_iterations: int) -> _core.NewtonReport:
        return self._from(x, self._maximum.find, tol, max_iterations, None)

    def descend(
        self, x: Floats, gain: float, max_iterations: int, patience: int
    ) -> _core.Reduction:
        return self._from(x, self._maximum.descend, gain, max_iterations, patience)

    def solve(
        self, target: Floats, x: Floats, gain: float, max_iterations: int, patience: int
    ) -> _core.Reduction:
        """With the curvature."""
        return self._maximum.solve(target, x, gain, max_iterations, patience)

    def draw(
        self, seed: int, number: int, x: Floats, gain: float, max_iterations: int, patience: int
    ) -> _core.Reduction:
        """A fluctuation whose covariance is the inverse of the curvature."""
        return self._maximum.solve_draw(seed, number, x, gain, max_iterations, patience)
