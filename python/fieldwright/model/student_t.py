"""Data with heavy-tailed noise."""

from typing import Any

from numpy.typing import ArrayLike

from fieldwright.model.inputs import positive_number
from fieldwright.model.observations import AdditiveNoise


class StudentT(AdditiveNoise):
    """Data with Student's t noise, in which outliers lose their weight.

    Parameters
    ----------
    data, response
        As for `Gaussian`.
    variance
        The square of the noise's scale: one number, or one for each datum. The noise's own variance
        is ``dof / (dof - 2)`` times that.
    dof
        The degrees of freedom. Fewer make heavier tails, and many make the noise Gaussian.

    Examples
    --------
    >>> grid, power = fw.Grid(64, 64.0), lambda k: 10 / (1 + (5 * k) ** 2) ** 2
    >>> truth = fw.draw_field(grid, power, seed=1)
    >>> data = truth + 0.1 * np.random.default_rng(1).standard_t(4, 64)
    >>> data[10] += 20  # an outlier
    >>> observed = fw.StudentT(data, 0.1**2)
    >>> result = fw.nonlinear_filter(grid, observed, "identity", power=power, samples=4, seed=2)
    >>> print(abs(result.field[10] - truth[10]) < 0.5)
    True
    """

    def __init__(
        self, data: ArrayLike, variance: ArrayLike, response: Any = None, *, dof: float = 4
    ) -> None:
        self.dof = positive_number(dof, "dof")
        self._noise = "student_t", (self.dof,)
        super().__init__(data, variance, response)
