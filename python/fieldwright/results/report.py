"""How a result came about."""

from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

VERSION = metadata.version("fieldwright")


@dataclass(frozen=True, kw_only=True)
class Report:
    """How a result came about.

    Attributes
    ----------
    method
        The function that made it.
    converged
        Whether every solve reached its tolerance. If not, ``cause`` says why.
    iterations
        Of the solve for ``field``.
    transforms
        The Fourier or spherical harmonic transforms of the whole call, draws included.
    error
        The estimated relative L2 error of ``field``.
    error_bound
        An upper bound on that error.
    time
        Of the whole call, in seconds.
    seed
        Repeats the draws. None if nothing was drawn and no seed was given.
    settings
        The options in force and, from the command line, what was assumed.
    version
        Of fieldwright.
    """

    method: str
    converged: bool
    cause: str = ""
    iterations: int
    transforms: int
    error: float
    error_bound: float
    time: float
    seed: int | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    version: str = VERSION
