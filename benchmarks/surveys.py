"""What the benchmarks of galaxy surveys share: our whole call, and the filter in plain SciPy."""

from collections.abc import Callable

import fieldwright as fw
import numpy as np
from fieldwright.surveys.mock import MockSurvey
from measure import Watch
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

ERROR = 1e-4


def whole_call(
    method: Callable[..., fw.Reconstruction], survey: MockSurvey, tol: float = ERROR, **options: int
) -> fw.Reconstruction:
    grid = fw.Grid(survey.space.shape, survey.space.box)  # anew, so that nothing is cached
    return method(
        grid, fw.Poisson(survey.counts, survey.expected), survey.power, tol=tol, **options
    )


def wavenumbers(grid: fw.Grid) -> np.ndarray:
    axis = 2 * np.pi * np.fft.fftfreq(grid.shape[0], grid.cell_size[0])
    return np.sqrt(sum(component**2 for component in np.ix_(axis, axis, axis)))


def mode_amplitudes(survey: MockSurvey) -> np.ndarray:
    return np.sqrt(survey.power(wavenumbers(survey.space)) / survey.space.cell_volume)


def half_modes(amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The amplitudes in half a complex array, and the root of how many real modes each holds."""
    length = amplitudes.shape[0]
    columns = np.arange(length // 2 + 1)
    return amplitudes[..., : columns.size], np.sqrt(1.0 + ((columns > 0) & (2 * columns < length)))


class WhitenedCG:
    """SciPy's CG in whitened modes, with real FFTs on all threads."""

    def __init__(self, amplitudes: np.ndarray, weights: np.ndarray) -> None:
        half, self.roots = half_modes(amplitudes)
        self.down, self.up, self.weights = half / self.roots, half * self.roots, weights

    def colour(self, x: np.ndarray) -> np.ndarray:
        modes = self.down * x.view(complex).reshape(self.down.shape)
        return fft.irfftn(modes, self.weights.shape, norm="ortho", overwrite_x=True, workers=-1)

    def pull(self, field: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
        modes = fft.rfftn(field, norm="ortho", workers=-1)
        modes *= self.up if factors is None else factors
        return modes.view(float).ravel()

    def solve(self, source: np.ndarray, rtol: float, watch: Watch | None = None) -> np.ndarray:
        matrix = LinearOperator(
            (source.size,) * 2, lambda x: x + self.pull(self.weights * self.colour(x)), dtype=float
        )
        callback = None if watch is None else lambda x: watch(lambda: self.colour(x))
        return cg(matrix, source, rtol=rtol, callback=callback)[0]


def scipy_wiener(survey: MockSurvey) -> Callable[[Watch], object]:
    peer = WhitenedCG(mode_amplitudes(survey), survey.expected)
    return lambda watch: peer.solve(peer.pull(survey.counts - survey.expected), 0, watch)
