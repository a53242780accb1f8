"""How a result came about."""

from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

VERSION = metadata.version("fieldwright")


@dataclass(frozen=True, kw_only=True)
class Report:
    """How a result was computed. Each result has one as its ``report``.

    Attributes
    ----------
    method
        The function that made it.
    converged
        Whether every solve reached its tolerance. If not, ``cause`` says why.
    iterations
        The iterations of the solve for ``field``, or the steps of a search or a chain.
    transforms
        The number of Fourier or spherical harmonic transforms in the whole call, draws included.
    error
        The estimated relative L2 error of ``field``.
    error_bound
        An upper bound on that error.
    time
        The duration of the whole call, in seconds.
    seed
        The seed that repeats the draws. None if nothing was drawn and no seed was given.
    settings
        The options in force and, from a command or an application, what was assumed.
    version
        The version of fieldwright.

    Examples
    --------
    >>> observed = fw.Gaussian(np.random.default_rng(1).normal(0, 1, 32), 0.5)
    >>> report = fw.wiener_filter(fw.Grid(32, 32.0), observed, lambda k: 0.5 + 0 * k).report
    >>> report.method, report.converged, report.error < 1e-6
    ('wiener_filter', True, True)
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
