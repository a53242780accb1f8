"""Data, and how they scatter about the field."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fieldwright import _core
from fieldwright.model.inputs import Floats, finite_array, is_missing, position, real_array
from fieldwright.model.interferometer import as_pairs
from fieldwright.model.operators import Matrix, as_matrix, is_operator
from fieldwright.model.response import traits


def _spread(scales: Floats, shape: tuple[int, ...], name: str, of: str) -> Floats:
    """One value for all, or one for each. Axes are never guessed, as broadcasting would."""
    if scales.shape in ((), shape):
        return scales
    if scales.size == 1:
        return scales.reshape(())
    if scales.ndim == len(shape) and all(
        n in (1, m) for n, m in zip(scales.shape, shape, strict=True)
    ):
        return real_array(np.broadcast_to(scales, shape), name)
    raise ValueError(
        f"{name} has shape {scales.shape}, but {of} has shape {shape}. "
        "Give one number, or one for each value."
    )


def _in_pairs(count: int, data: Any, variance: Any, templates: Any) -> tuple[Any, Any, Any]:
    """The arguments of `Gaussian` for ``count`` visibilities, in real numbers."""
    is_complex = np.iscomplexobj(data)
    if np.shape(data) not in ([(count,)] if is_complex else [(count, 2), (2 * count,)]):
        raise ValueError(
            f"data is {'complex' if is_complex else 'real'} with shape {np.shape(data)}, but the "
            f"interferometer has {count} baselines. Give one complex number for each."
        )
    if not is_complex:
        return data, variance, templates
    if not is_operator(variance) and np.shape(variance) == (count,):
        variance = real_array(variance, "variance")[:, np.newaxis]
    if templates is not None and np.shape(templates)[-1:] == (count,):
        templates = as_pairs(templates, "templates")
    return as_pairs(data, "data"), variance, templates


class _Observation:
    _likelihood: _core.Likelihood
    # What is said of a bad value and of a bad scale; {} stands for the number and its place.
    _complaints: tuple[str, str]
    # How points were put on the grid, if the data are such; a key of gridding.WINDOWS.
    _gridding: str | None = None

    def _whiten(
        self, values: Floats, scales: Floats, *, keep: bool, threads: int = 0
    ) -> tuple[_core.DataSummary, Floats, Floats]:
        """Check the data and, with ``keep``, return W^½ and W^½ data as well."""
        if values.size == 0:
            raise ValueError("The data are empty: nothing is observed.")
        summary, root_weight, whitened = _core.whiten(
            self._likelihood, values, scales, keep, threads
        )
        if summary.defect != _core.Defect.none:
            in_scale = summary.defect == _core.Defect.bad_scale
            array = scales if in_scale else values
            index = summary.defect_index % array.size
            found = f"{array.flat[index]:g}{position(index, array.shape)}"
            found += f" (values at fault: {summary.defects:,} of {values.size:,})" * (
                array.size > 1
            )
            raise ValueError(self._complaints[in_scale].format(found))
        return summary, root_weight, whitened


class Gaussian(_Observation):
    """Data with Gaussian noise: ``data = response @ field + noise``.

    A datum is not observed where ``data`` or ``variance`` is NaN, UNSEEN or masked, or where the
    variance is infinite. The arrays are not copied if they are float64 and contiguous.

    Parameters
    ----------
    data
        An array of the space's shape or, with a response, with one value for each of its rows.
        With an ``Interferometer`` it may be the n complex visibilities, which are kept as real
        pairs, in shape (n, 2).
    variance
        Of the noise: one number, or one for each datum, or the full covariance of the flattened
        data as a dense or sparse matrix or a SciPy ``LinearOperator``. For a visibility, it is
        that of the real part and also that of the imaginary part.
    response
        One of `fieldwright.responses`, a SciPy ``LinearOperator``, or a dense or sparse matrix
        that acts on the flattened field. By default each cell is measured directly.
    templates
        Arrays of the data's shape that the data may contain in any amount, such as an offset or a
        dipole. Those amounts are marginalised over, so they do not affect the result.
    """

    _likelihood = _core.Likelihood.gaussian
    _complaints = (
        "data is {}. Set it to NaN where nothing was observed.",
        "variance must be positive, but is {}. Use an infinite variance where nothing was "
        "observed, and a small one for exact data.",
    )

    def __init__(
        self,
        data: ArrayLike,
        variance: Any,
        response: Any = None,
        *,
        templates: Sequence[ArrayLike] | ArrayLike | None = None,
    ) -> None:
        if traits(response).visibilities:
            data, variance, templates = _in_pairs(response.shape[0] // 2, data, variance, templates)
        self.data = real_array(data, "data")
        self.response = response
        self.variance: Floats | Matrix
        square = (self.data.size, self.data.size)
        self._correlated = is_operator(variance) or (
            np.shape(variance) == square and self.data.size > 1
        )
        if self._correlated:
            self.variance = as_matrix(variance, "variance")
            if self.variance.shape != square:
                raise ValueError(
                    f"The covariance of {self.data.size} data must have shape {square}, "
                    f"not {self.variance.shape}."
                )
        else:
            self.variance = _spread(
                real_array(variance, "variance"), self.data.shape, "variance", "data"
            )
        self.templates = None if templates is None else self._stack(templates)
        self._whiten(*self._values_and_scales(), keep=False)

    def _stack(self, templates: Any) -> Floats:
        stack = real_array(templates, "templates")
        if stack.shape != self.data.shape and stack.shape[1:] != self.data.shape:
            raise ValueError(
                f"templates has shape {stack.shape}. Give a list of arrays of the data's shape, "
                f"{self.data.shape}."
            )
        return stack.reshape(-1, *self.data.shape)

    def _values_and_scales(self) -> tuple[Floats, Floats]:
        """For correlated noise the scales are the covariance's diagonal, or 1 if that is hidden."""
        if not self._correlated:
            return self.data, self.variance
        if hasattr(self.variance, "matvec"):
            return self.data, np.ones(())
        return self.data, np.array(self.variance.diagonal()).reshape(self.data.shape)


class Poisson(_Observation):
    """Counts in cells, with mean ``expected * (1 + δ)``.

    A cell is not observed where ``expected`` is zero, or either array is NaN, UNSEEN or masked.

    Parameters
    ----------
    counts
        An array of the space's shape. Only `wiener_filter` takes counts that are not whole numbers.
    expected
        The mean count times the completeness: one number, or one for each cell.
    gridding
        ``"nearest"`` if these are counts of points whose own spectrum is wanted, not that of the
        cells. `gibbs_sample` then corrects for the cells' window; other methods ignore it.
    response, background
        For `nonlinear_filter`, where the mean is ``background + expected * (response @ field)``:
        a response as for `Gaussian` that keeps a positive field positive, and a known mean count
        for all data or for each.
    """

    _likelihood = _core.Likelihood.poisson
    _complaints = (
        "counts must be finite and not negative, but is {}. Set it to NaN where nothing was "
        "observed.",
        "expected must be finite and not negative, but is {}. Set it to zero where nothing was "
        "observed.",
    )

    def __init__(
        self,
        counts: ArrayLike,
        expected: ArrayLike,
        response: Any = None,
        *,
        background: ArrayLike = 0.0,
        gridding: Literal["nearest"] | None = None,
    ) -> None:
        if gridding not in (None, "nearest"):
            raise ValueError(
                f"The gridding of counts is 'nearest' or None, not {gridding!r}. For "
                "others, use fieldwright.surveys."
            )
        self._gridding = gridding
        self.counts = real_array(counts, "counts")
        self.expected = _spread(
            real_array(expected, "expected"), self.counts.shape, "expected", "counts"
        )
        self.response = response
        self.background = _spread(
            finite_array(background, "background"), self.counts.shape, "background", "counts"
        )
        if (self.background < 0).any():
            raise ValueError("background is a mean count, and cannot be negative.")
        self._whiten(*self._values_and_scales(), keep=False)

    @property
    def _in_cells(self) -> bool:
        return self.response is None and not self.background.any()

    def _values_and_scales(self) -> tuple[Floats, Floats]:
        return self.counts, self.expected

    def _whole_counts(self, threads: int) -> tuple[Floats, Floats, int]:
        """For the Poisson likelihood: both arrays, zero where missing, and the cells observed."""
        summary, _, _ = self._whiten(*self._values_and_scales(), keep=False, threads=threads)
        if summary.ignored_counts > 0:
            raise ValueError(stray_counts(summary, "which is impossible"))
        if summary.fractional:
            raise ValueError(
                f"The counts in {summary.fractional:,} cell(s) are not whole numbers. Count each "
                "galaxy once, in its nearest cell, and put any weights into expected; or use "
                "wiener_filter."
            )
        if not summary.missing:
            return self.counts, self.expected, summary.observed
        missing = is_missing(self.counts) | is_missing(self.expected)
        counts, expected = (np.where(missing, 0, array) for array in self._values_and_scales())
        return counts, expected, summary.observed


def stray_counts(summary: _core.DataSummary, consequence: str) -> str:
    return (
        f"{summary.ignored_counts:,.10g} counts lie in cells where none are expected, "
        f"{consequence}. If they are real, average the completeness over each cell, as "
        "fieldwright.surveys does; if not, set them to zero."
    )


Observation = Gaussian | Poisson


def observation_list(
    observed: Observation | Sequence[Observation], *, counts_in_cells: bool = True
) -> list[Observation]:
    items = list(observed) if isinstance(observed, list | tuple) else [observed]
    if not items:
        raise ValueError("The list of observations is empty: nothing is observed.")
    checked = []
    for item in items:
        if not isinstance(item, Observation):
            raise TypeError(
                "observed must be Gaussian(data, variance), Poisson(counts, expected) or a list "
                f"of them, not {type(item).__name__}."
            )
        if counts_in_cells and isinstance(item, Poisson) and not item._in_cells:
            raise ValueError(
                "This method takes only counts in cells. For counts with a response or a "
                "background, use nonlinear_filter."
            )
        checked.append(item)
    return checked
