"""Data, and how they scatter about the field."""

import copy
import itertools
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright import _core
from fieldwright.model.inputs import Floats, finite_array, is_missing, real_array
from fieldwright.model.interferometer import as_pairs
from fieldwright.model.operators import Matrix, as_matrix, is_operator
from fieldwright.model.quantities import in_unit, split_unit
from fieldwright.model.response import traits
from fieldwright.model.team import ALONE, Team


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


def _is_pixel_covariance(variance: Any, shape: tuple[int, ...]) -> bool:
    """Whether it is one between the two or three components of each of several pixels."""
    if len(shape) != 2 or shape[0] not in (2, 3) or shape[1] < 2 or is_operator(variance):
        return False
    return np.shape(variance) in ((shape[0], *shape), (shape[0], shape[0], 1))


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


def stacked_templates(templates: Any, shape: tuple[int, ...]) -> Floats:
    """Their amounts are free, so their units do not matter."""
    if isinstance(templates, list | tuple):
        templates = [split_unit(each, "templates")[0] for each in templates]
    stack = real_array(split_unit(templates, "templates")[0], "templates")
    if stack.shape != shape and stack.shape[1:] != shape:
        raise ValueError(
            f"templates has shape {stack.shape}. Give a list of arrays of the data's shape, "
            f"{shape}."
        )
    return stack[np.newaxis] if stack.shape == shape else stack


class Observation:
    """Values, the scales of their noise, and the parts of the chain that predicts them."""

    _noise: tuple[str, tuple[float, ...]]  # its name in the core, and its parameters
    _names: tuple[str, str]  # of the attributes that hold the values and the scales
    _gridding: str | None = None  # of points, if the data are such; a key of gridding.WINDOWS
    _correlated = False
    _weighted = False  # counts are scaled sums of weights, and need not be whole
    _unit: Any = None
    _gains: Any = None  # a `GainModel`, if a method infers the gains of its stations
    response: Any = None
    templates: Floats | None = None
    background: Floats = np.zeros(())

    @property
    def _values(self) -> Floats:
        return getattr(self, self._names[0])

    @property
    def _covariance(self) -> Matrix | None:
        return getattr(self, self._names[1]) if self._correlated else None

    @property
    def _is_correlated_in_pixels(self) -> bool:
        """The covariance is then (components, components, pixels)."""
        return getattr(self._covariance, "ndim", 2) == 3

    @property
    def _scales(self) -> Floats:
        """For correlated noise, the covariance's diagonal, or 1 if that is hidden."""
        if self._covariance is None:
            return getattr(self, self._names[1])
        if hasattr(self._covariance, "matvec"):
            return np.ones(())
        if self._is_correlated_in_pixels:
            return np.ascontiguousarray(self._covariance.diagonal().T)
        return np.array(self._covariance.diagonal()).reshape(self._values.shape)

    @property
    def _noise_arguments(self) -> tuple[str, tuple[float, ...]]:
        name, parameters = self._noise
        return name, (1.0,) if self._weighted and not parameters else parameters

    @property
    def _native_noise(self) -> _core.Noise:
        return _core.Noise(*self._noise_arguments)

    def _summary(self, threads: int = 0) -> _core.DataSummary:
        """It refuses illegal numbers."""
        return self._native_noise.summarize(self._values, self._scales, threads)

    def _check_numbers(self) -> None:
        """A rank's slab may have no planes. The model refuses data that are empty on all ranks."""
        if self._values.ndim < 2 or len(self._values):
            self._summary()

    def _totals(self, team: Team, threads: int) -> tuple[int, float]:
        """On all ranks: the number of observed data and, for counts, their sum."""
        own = self._summary(threads) if self._values.size else None
        observed, total = team.sums((0, 0) if own is None else (own.observed, own.total))
        return int(observed), float(total)

    def _seen(self) -> NDArray[np.bool_]:
        return ~is_missing(self._values) & (self._scales > 0) & (self._scales < np.inf)

    def _mean_rate(self, team: Team = ALONE) -> float | None:
        """For counts: the rate that gives their total."""
        return None

    def _with(self, values: Floats, scales: Floats) -> Self:
        changed = copy.copy(self)
        vars(changed).update(zip(self._names, (values, scales), strict=True))
        return changed


class AdditiveNoise(Observation):
    """``data = response @ field + noise``, where the noise has a variance as its scale."""

    _names = "data", "variance"

    def __init__(self, data: Any, variance: Any, response: Any, templates: Any = None) -> None:
        data, self._unit = split_unit(data, "data")
        variance = in_unit(
            variance,
            "variance",
            "" if self._unit is None else self._unit**2,
            remedy="Give the data a unit, and the variance the square of one like it.",
        )
        if traits(response).visibilities:
            data, variance, templates = _in_pairs(response.shape[0] // 2, data, variance, templates)
        self.data, self.response = real_array(data, "data"), response
        self.variance: Floats | Matrix
        square = (self.data.size, self.data.size)
        if _is_pixel_covariance(variance, self.data.shape):
            blocks = np.broadcast_to(
                real_array(variance, "variance"), (len(self.data), *self.data.shape)
            )
            self.variance, self._correlated = np.ascontiguousarray(blocks), True
        elif is_operator(variance) or (np.shape(variance) == square and self.data.size > 1):
            self.variance, self._correlated = as_matrix(variance, "variance"), True
            if self.variance.shape != square:
                raise ValueError(
                    f"The covariance of {self.data.size} data must have shape {square}, "
                    f"not {self.variance.shape}."
                )
        else:
            self.variance = _spread(
                real_array(variance, "variance"), self.data.shape, "variance", "data"
            )
        if self._correlated and not self._native_noise.is_gaussian():
            raise ValueError(
                "Only Gaussian noise has a covariance. Give a variance for each datum."
            )
        self.templates = (
            None if templates is None else stacked_templates(templates, self.data.shape)
        )
        self._check_numbers()


class Gaussian(AdditiveNoise):
    """Data with Gaussian noise: ``data = response @ field + noise``.

    A datum is not observed where ``data`` or ``variance`` is NaN, UNSEEN or masked, or where the
    variance is infinite. The arrays are not copied if they are float64 and contiguous. If ``data``
    is an astropy quantity, the variance is converted to its square, and the field has its unit.

    Parameters
    ----------
    data
        An array of the space's shape or, with a response, with one value for each of its rows.
        With an ``Interferometer`` it may be the n complex visibilities, which are kept as real
        pairs, in shape (n, 2).
    variance
        The variance of the noise, not its standard deviation: one number, or one for each datum.
        For correlated noise, give the covariance of the flattened data as a dense or sparse matrix
        or a SciPy ``LinearOperator``. For a visibility, it is the variance of the real part and
        also that of the imaginary part. For data of shape (components, pixels), it may be the
        covariance in each pixel, in shape (components, components, pixels).
    response
        One of `fieldwright.responses`, a SciPy ``LinearOperator``, or a dense or sparse matrix
        that acts on the flattened field. By default each cell is measured directly.
    templates
        Arrays of the data's shape that the data may contain in any amount, such as an offset or a
        dipole. Those amounts are marginalised over, so they do not affect the result.

    Examples
    --------
    An image with a gap, a noise of 0.3 in each pixel, and an unknown offset:

    >>> image = np.random.default_rng(1).normal(5, 0.3, (16, 16))
    >>> image[4:8, 4:8] = np.nan
    >>> observed = fw.Gaussian(image, 0.3**2, templates=[np.ones((16, 16))])
    """

    _noise = "gaussian", ()

    def __init__(
        self,
        data: ArrayLike,
        variance: Any,
        response: Any = None,
        *,
        templates: Sequence[ArrayLike] | ArrayLike | None = None,
    ) -> None:
        super().__init__(data, variance, response, templates)


class Poisson(Observation):
    """Counts in cells, with mean ``expected * (1 + δ)``.

    In `nonlinear_filter`, `joint_sample` and the log-normal `critical_filter`, the field stands for
    1 + δ, so the mean is ``expected * field``.

    A cell is not observed where ``expected`` is zero, or either array is NaN, UNSEEN or masked.

    Parameters
    ----------
    counts
        An array of the space's shape. Only the linear methods take fractions, unless
        `fieldwright.surveys` has made them from weights.
    expected
        The mean count if δ were zero, including the survey's completeness: one number, or one for
        each cell.
    gridding
        ``"nearest"`` if these are counts of points whose own spectrum is wanted, not that of the
        cells. `gibbs_sample` then corrects for the cells' window; other methods ignore it.
    response, background
        The mean is then ``background + expected * (response @ (1 + δ))``: a response as for
        `Gaussian` that keeps a positive field positive, and a known mean count for all data or for
        each.

    Examples
    --------
    >>> expected = np.full((16, 16), 5.0)
    >>> expected[:4] = 0  # outside the survey
    >>> observed = fw.Poisson(np.random.default_rng(1).poisson(expected), expected)
    """

    _noise: tuple[str, tuple[float, ...]] = "poisson", ()
    _names = "counts", "expected"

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
        counts, expected, background = (
            in_unit(values, name, "", "count", "photon", remedy="Give numbers of events.")
            for name, values in (
                ("counts", counts),
                ("expected", expected),
                ("background", background),
            )
        )
        self._gridding, self.response = gridding, response
        self.counts = real_array(counts, "counts")
        self.expected = _spread(
            real_array(expected, "expected"), self.counts.shape, "expected", "counts"
        )
        self.background = _spread(
            finite_array(background, "background"), self.counts.shape, "background", "counts"
        )
        if (self.background < 0).any():
            raise ValueError("background is a mean count, and cannot be negative.")
        self._check_numbers()

    def _mean_rate(self, team: Team = ALONE) -> float:
        seen = self._seen()
        excess, expected = (
            team.sum(np.sum(np.broadcast_to(part, seen.shape), where=seen))
            for part in (self.counts - self.background, self.expected)
        )
        return float(max(excess, 1) / max(expected, 1e-300))


def is_catalogue(observed: Observation) -> bool:
    return isinstance(observed, Poisson) or observed._gridding is not None


def observation_list(observed: Observation | Sequence[Observation]) -> list[Observation]:
    items = list(observed) if isinstance(observed, list | tuple) else [observed]
    if not items:
        raise ValueError("The list of observations is empty: nothing is observed.")
    checked = []
    for item in items:
        if getattr(item, "_is_prior", False):
            raise ValueError(
                "This method has a Gaussian prior, and cannot take Edges. Use nonlinear_filter or "
                "joint_sample."
            )
        if not isinstance(item, Observation):
            raise TypeError(
                "observed must be Gaussian(data, variance), Poisson(counts, expected) or a list "
                f"of them, not {type(item).__name__}."
            )
        checked.append(item)
    with_units = [item for item in checked if item._unit is not None]
    for one, other in itertools.combinations(with_units, 2):
        direct = one.response is None and other.response is None  # a response may convert
        if one._unit != other._unit and (direct or one._unit.is_equivalent(other._unit)):
            raise ValueError(
                f"Some data are in {one._unit}, and some in {other._unit}. Convert them to one."
            )
    return checked
