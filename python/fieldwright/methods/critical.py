"""The critical filter: a field together with its spectrum (Oppermann et al. 2013)."""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from fieldwright.methods.estimation.critical_run import (
    Effort,
    critical_link,
    linear_in_field,
    run_critical,
)
from fieldwright.methods.estimation.latent_prior import latent_prior
from fieldwright.methods.estimation.problem import Problem
from fieldwright.model import inputs
from fieldwright.model.bands import OfK, Spacing, log_power_prior, make_bands, smoothness_setting
from fieldwright.model.bias import Bias
from fieldwright.model.bins import BinsLike
from fieldwright.model.link_curve import LinkLike
from fieldwright.model.model import build_model
from fieldwright.model.observations import Observation
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Power
from fieldwright.model.team import require_undistributed
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.blas import serial_blas
from fieldwright.run.fingerprints import digest, summary
from fieldwright.run.memory import room_for_critical
from fieldwright.run.progress import Progress
from fieldwright.run.run import PathLike, Run


@serial_blas()
def critical_filter(
    space: Space,
    observed: Observation | Sequence[Observation],
    *,
    lognormal: bool = False,
    smoothness: OfK | None = 10.0,
    bins: BinsLike = None,
    spacing: Spacing = "log",
    derivative: int = 2,
    alpha: OfK = 1.0,
    q: OfK = 0.0,
    power: Power | None = None,
    mean: float | None = None,
    bias: Bias | Sequence[Bias] = 1.0,
    link: LinkLike | None = None,
    pad: bool | float = False,
    exact: bool | None = None,
    samples: int | None = None,
    keep_samples: bool = True,
    tol: float | None = None,
    max_steps: int = 200,
    max_iterations: int = 20_000,
    path: PathLike = None,
    seed: inputs.Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    executor: Executor | None = None,
) -> Reconstruction:
    """Find a field together with its most probable power spectrum (Oppermann et al. 2013).

    It needs only the data and their noise. The field is Gaussian or log-normal.

    Parameters
    ----------
    space
        A `Grid` or a `Sphere`. A polarised one gets TT, EE, BB and TE.
    observed
        One observation or a list, as for `wiener_filter`.
    lognormal
        If true, the data measure exp(s) for a Gaussian field s. ``field`` is then the posterior
        mean of exp(s), while ``latent`` and ``spectrum`` are those of s.
    smoothness
        About how much the spectrum's logarithmic slope may change over a factor of e in k. Lower is
        smoother. It may be a function of k, or None for no such prior.
    bins, spacing
        A count of bins of ``"log"`` or ``"linear"`` spacing, their edges, or ``"shells"``. By
        default each is 10% wide. The power is constant in a bin, modes beyond the edges join the
        nearest, and k = 0 has one of its own.
    derivative
        Which derivative of log P against log k is kept small: 2 favours power laws, and 1 flat
        spectra.
    alpha, q
        The prior P^−α exp(−q / P) of each bin's power; numbers or functions of k. The default is
        Jeffreys'.
    power
        For ``lognormal``: the spectrum of s, if it is known.
    mean
        The prior mean of s. By default it is zero for a Gaussian field, where the power at k = 0
        takes up any offset, and unknown for a log-normal one.
    link
        Another way to set ``lognormal``: ``"identity"`` or ``"exp"``.
    exact
        Whether the posterior covariance is computed as a dense matrix, or estimated from draws. By
        default it is computed for up to about 1,000 data or modes.
    samples
        The number of posterior draws: by default none if exact, and otherwise 32. They then give
        ``std``, as in `wiener_filter`.
    keep_samples
        If false, the draws are not returned.
    tol
        The relative change of the field at which iteration ends: by default 1e-6 if exact, and
        otherwise 1e-3, rising to 0.03 if thirty steps do not reach that.
    max_steps, max_iterations
        The limits on updates of the spectrum, and on the iterations of each solve.
    path
        The result's file. The search's checkpoints go into the folder ``path + ".chains"``, from
        which the same call resumes, to the same result within ``tol``.
    bias, pad, seed, threads, progress
        As for `wiener_filter`.
    executor
        A ``concurrent.futures`` executor that shares out the final draws of a Gaussian field. Those
        of a log-normal field are part of the search, and are not shared out.

    Returns
    -------
    Reconstruction
        ``spectrum.log_covariance`` is the uncertainty matrix of log P. For a log-normal field of
        unknown spectrum, ``std`` is the rms distance of exact draws from ``field``, where those are
        cheap and ``samples`` is not 0. Otherwise it takes the spectrum as known, and
        ``report.settings["std_note"]`` says what that costs. A warning tells if scales too faint to
        be measured make it much too small.

    Examples
    --------
    >>> grid = fw.Grid(128, 128.0)
    >>> truth = fw.draw_field(grid, lambda k: 10 / (1 + (5 * k) ** 2) ** 2, seed=1)
    >>> data = np.random.default_rng(1).normal(truth, 0.1)
    >>> result = fw.critical_filter(grid, fw.Gaussian(data, 0.1**2), smoothness=1)
    >>> k, power = result.spectrum.k, result.spectrum.power
    >>> result.report.converged, result.fit.ok
    (True, True)
    """
    require_undistributed(space, "critical_filter")
    with Run("critical_filter", space, seed, progress, executor, path) as run:
        link = critical_link(lognormal, link)
        given = build_model(
            space,
            observed,
            link=link,
            bias=bias,
            pad=pad,
            threads=threads,
            contrast=link != "exp",
            polarised=True,
        )
        room_for_critical(given.space)
        model, bands = linear_in_field(given, power, mean), make_bands(given.space, bins, spacing)
        prior = log_power_prior(bands, smoothness, derivative, alpha, q)
        effort = Effort.checked(model, exact, tol, samples, keep_samples, max_steps)
        start = latent_prior(bands, model, mean, power)
        run.claim(
            given,
            lambda: (
                start.identity()
                | effort.identity()
                | {
                    "link": link,
                    "bins": digest(bands.of_shells),
                    "prior": summary(np.concatenate([prior.root(), prior.alpha(), prior.q()])),
                }
            ),
        )
        limit = inputs.whole_number(max_iterations, "max_iterations", 1)
        problem = Problem(model, bands, start.native, run.seed, limit)
        settings = {"smoothness": smoothness_setting(smoothness), "derivative": derivative}
        return run_critical(run, problem, prior, effort, settings)
