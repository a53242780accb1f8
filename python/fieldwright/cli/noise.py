"""``--noise``: one standard deviation, or a file that has one for each datum."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fieldwright.cli.job import Job
from fieldwright.model.inputs import Floats, positive_number
from fieldwright.readers.tabular import parse_number


def noise_file(noise: str | None) -> Path | None:
    return Path(noise) if noise is not None and parse_number(noise) is None else None


def require_positive(sigma: Floats, data: Floats) -> None:
    if flawed := np.count_nonzero((sigma <= 0) & ~np.isnan(data)):
        raise ValueError(
            f"{flawed:,} errors are zero or negative. Set them to nan to leave those data out."
        )


def read_noise(
    job: Job, noise: str, data: Floats, read: Callable[[Path], Floats]
) -> float | Floats:
    """The standard deviation. A file may hold anything where the data have a gap."""
    if (path := noise_file(noise)) is None:
        level = positive_number(parse_number(noise), "--noise")
        job.assume(f"The noise is white, {level:g} in each datum.")
        return level
    if not path.exists():
        raise ValueError(f"--noise is a number or a file, and {noise!r} is neither.")
    sigma = read(path)
    if sigma.shape != data.shape:
        raise ValueError(f"--noise has shape {sigma.shape}, but the data have shape {data.shape}.")
    require_positive(sigma, data)
    job.assume(f"The noise is white, with the standard deviations in {path.name}.")
    return sigma
