"""``--noise``: one standard deviation, or one for each datum."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.sources import Source, file_of, plain_array
from fieldwright.model.inputs import Floats, positive_number
from fieldwright.readers.tabular import parse_number


def noise_file(noise: Source | None) -> Path | None:
    return None if isinstance(noise, str) and parse_number(noise) is not None else file_of(noise)


def require_positive(sigma: Floats, data: Floats) -> None:
    if flawed := np.count_nonzero((sigma <= 0) & ~np.isnan(data)):
        raise ValueError(
            f"{flawed:,} errors are zero or negative. Set them to nan to leave those data out."
        )


def read_noise(noise: Source, data: Floats, read: Callable[[Source], Floats]) -> float | Floats:
    """The standard deviation. ``read`` takes a file or an array; gaps may hold anything."""
    if (path := noise_file(noise)) is None and np.ndim(noise) == 0:  # type: ignore[arg-type]
        number = parse_number(noise) if isinstance(noise, str) else plain_array(noise, "--noise")
        level = positive_number(float(number or 0), "--noise")
        assume(f"The noise is white, {level:g} in each datum.")
        return level
    if path is not None and not path.exists():
        raise ValueError(f"--noise is a number or a file, and {str(noise)!r} is neither.")
    sigma = read(noise)
    if sigma.shape != data.shape:
        raise ValueError(f"--noise has shape {sigma.shape}, but the data have shape {data.shape}.")
    require_positive(sigma, data)
    origin = "given" if path is None else f"in {path.name}"
    assume(f"The noise is white, with the standard deviations {origin}.")
    return sigma
