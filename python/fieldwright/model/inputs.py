"""Turns what a user passes into what the core takes, or says what is wrong with it."""

import inspect
import numbers
import secrets
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.memory import require_memory
from fieldwright.model.quantities import in_unit

Floats = NDArray[np.float64]
Seed = int | np.random.Generator | None

_PACKAGE = str(Path(__file__).parents[1])


class FieldwrightWarning(UserWarning):
    """A result may not be what was asked for, or rests on a doubtful input.

    All of fieldwright's warnings are of this class, so one filter can turn them into errors.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", fw.FieldwrightWarning)
    ...     observed = fw.Gaussian(np.tile([0, 1, np.nan, 2], 8), 0.01)
    ...     fw.wiener_filter(fw.Grid(32), observed, lambda k: 1 / (1 + k**2), max_iterations=1)
    Traceback (most recent call last):
    fieldwright.model.inputs.FieldwrightWarning: ...max_iterations...
    """


class FitWarning(FieldwrightWarning):
    """The data do not fit the model."""


# Hears of each warning before Python's filters do. Returns the words to use, or None for silence.
listener: ContextVar[Callable[[str, type[Warning]], str | None] | None] = ContextVar(
    "listener", default=None
)


def warn(message: str, category: type[FieldwrightWarning] = FieldwrightWarning) -> None:
    """Warn, pointing at the first line of the call stack that is not ours."""
    if (hear := listener.get()) is not None:
        if (heard := hear(message, category)) is None:
            return
        message = heard
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def with_masks(values: Any) -> Any:
    """NumPy drops the masks of arrays that it joins from a list."""
    if not isinstance(values, list | tuple) or set(map(type, values)) <= {int, float, np.float64}:
        return values
    parts = [with_masks(each) for each in values]
    if not any(isinstance(getattr(each, "mask", None), np.ndarray | np.bool_) for each in parts):
        return values
    return np.ma.array([np.asarray(each) for each in parts], mask=[_mask(each) for each in parts])


def _mask(values: Any) -> NDArray[np.bool_]:
    return np.broadcast_to(getattr(values, "mask", False), np.shape(values))


def real_array(values: Any, name: str) -> Floats:
    """A native float64 array in C order, with NaN where it was masked. It may be ``values``."""
    remedy = "Give plain numbers, in the units of the space and the data."
    array = np.asanyarray(with_masks(in_unit(values, name, "", remedy=remedy)))
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex. Give its real and imaginary parts as separate values.")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype} ({type(values)}).")
    mask = getattr(array, "mask", False)
    if array.dtype != np.float64 or not array.flags.c_contiguous or np.any(mask):
        require_memory(array.size, f"{name}, with {array.size:,} values,")
    plain = np.asarray(array, dtype=np.float64, order="C")
    return np.where(mask, np.nan, plain) if np.any(mask) else plain


def finite_array(values: Any, name: str) -> Floats:
    """As `real_array`, but with nothing missing."""
    array = real_array(values, name)
    flawed = ~np.isfinite(array)
    if flawed.any():
        raise ValueError(
            f"{name} must be finite, but is {array[flawed][0]}"
            f"{position(int(flawed.argmax()), array.shape)}. Remove or replace such values."
        )
    return array


def is_missing(values: Floats) -> NDArray[np.bool_]:
    """Where values are NaN, or HEALPix's UNSEEN in either precision."""
    missing: NDArray[np.bool_] = ~((values > -1.6375e30 + 1e25) | (values < -1.6375e30 - 1e25))
    return missing


def call_on_array(function: Callable[[Any], Any], arguments: Floats) -> Any:
    """A user's function, which may take only one number at a time. The caller checks the values."""
    with np.errstate(all="ignore"):
        try:
            return function(arguments.copy())
        except (TypeError, ValueError):
            return [function(value) for value in arguments]


def position(flat_index: int, shape: tuple[int, ...]) -> str:
    """The words " at index …" for a message, or nothing for a scalar."""
    if not shape:
        return ""
    index = tuple(int(i) for i in np.unravel_index(flat_index, shape))
    return f" at index {index[0] if len(index) == 1 else index}"


def whole_number(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def positive_number(value: Any, name: str) -> float:
    array = real_array(value, name)
    if array.ndim != 0 or not 0 < array < np.inf:
        raise ValueError(f"{name} must be one positive number, not {value!r}.")
    return float(array)


def tolerance(value: Any, name: str = "tol") -> float:
    if not positive_number(value, name) < 1:
        raise ValueError(f"{name} is a relative error and must be below 1, not {value}.")
    return float(value)


def resolve_seed(seed: Seed) -> int:
    """The key of the counter-based generator; a fresh one for None."""
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    if whole_number(seed, "seed", 0) >= 2**64:
        raise ValueError(f"seed must be below 2**64, not {seed}.")
    return int(seed)


def resolve_threads(threads: int | None) -> int:
    """The core's form of a thread count, in which zero means all."""
    return 0 if threads is None else whole_number(threads, "threads", 1)
