"""A field seen through a link, with its spectrum and noise (Knollmüller et al. 2018)."""

from collections.abc import Sequence
from concurrent.futures import Executor

from numpy.typing import ArrayLike

from fieldwright.methods.estimation.edge_run import run_with_edges
from fieldwright.methods.estimation.latent_prior import latent_prior
from fieldwright.methods.estimation.noise_groups import NoiseGroups, NoisePrior, noise_model
from fieldwright.methods.estimation.nonlinear_run import (
    Draws,
    Effort,
    identity,
    run_nonlinear,
    spectrum_prior,
)
from fieldwright.methods.estimation.problem import Problem
from fieldwright.methods.estimation.self_calibration import (
    GainError,
    SelfCalibrate,
    self_calibrated,
)
from fieldwright.model import inputs
from fieldwright.model.bands import OfK, Spacing, make_bands
from fieldwright.model.bias import Bias
from fieldwright.model.bins import BinsLike
from fieldwright.model.edges import Terms, split_edges
from fieldwright.model.link_curve import LinkLike
from fieldwright.model.model import build_model
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Power
from fieldwright.model.team import require_undistributed
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.blas import serial_blas
from fieldwright.run.progress import Progress
from fieldwright.run.run import PathLike, Run


@serial_blas()
def nonlinear_filter(
    space: Space,
    observed: Terms,
    link: LinkLike = "exp",
    *,
    smoothness: OfK | None = 1.0,
    slope_prior: bool = True,
    learn_noise: NoiseGroups = False,
    noise_prior: NoisePrior = None,
    self_calibrate: SelfCalibrate = False,
    interval: ArrayLike | None = None,
    gain_error: GainError = None,
    power: Power | None = None,
    mean: float | None = None,
    bins: BinsLike = None,
    spacing: Spacing = "log",
    bias: Bias | Sequence[Bias] = 1.0,
    pad: bool | float = False,
    samples: int = 32,
    keep_samples: bool = True,
    draws: Draws = "corrected",
    tol: float = 0.03,
    max_steps: int = 200,
    max_iterations: int = 20_000,
    path: PathLike = None,
    seed: inputs.Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    executor: Executor | None = None,
) -> Reconstruction:
    """Find a field f(s) and the spectrum of s, from data ``response @ f(s) + noise``.

    s is a Gaussian field, and the link f can keep the result positive or bounded. The noise level
    can be inferred too (Knollmüller et al. 2018).

    Parameters
    ----------
    space
        A `Grid` or a `Sphere`.
    observed
        A `Gaussian`, `StudentT` or `Poisson` observation, or a list. Counts have the mean
        ``background + expected * (response @ f(s))``. With `Edges` in the list, the result is the
        most probable field, and no spectrum is learnt: without ``power``, that of s is measured.
    link
        f: ``"identity"``, ``"exp"``, ``"softplus"`` for log(1 + exp(s)), ``"tanh"`` for
        (1 + tanh(s)) / 2, or a rising `Link`, which may have jumps and flat parts.
    smoothness, bins, spacing, pad
        As for `critical_filter`.
    slope_prior
        With a non-linear link, the spectrum's slope at the highest k has a prior, which keeps
        scales that the data miss from gaining variance without bound. False leaves that prior out.
    bias
        The data see this times f(s): a number or a function of k. A `fieldwright.density.PowerLaw`
        or a `Link` acts on f(s) itself. It is shared out as for `wiener_filter`.
    learn_noise
        Infer factors on the given variances: ``"each"`` (or True) for one for each datum, and
        ``"scale"`` for one for each observation. For one factor for each group of data, give an
        array of labels for each observation that has variances. The result's ``noise_variance``
        holds the corrected variances.
    noise_prior
        The pair (β, q) of the inverse-gamma prior on each learnt variance, whose mode is q / β. For
        a group it applies to the mean variance. By default the prior follows the data's usual
        level.
    self_calibrate
        Infers a complex gain for each station and interval, wherever the response is an
        ``Interferometer`` with ``stations``; ``"phases"`` holds the amplitudes at 1. ``std`` holds
        their uncertainty, and the result's ``gains`` has them.
    interval
        The time for which a gain is constant, in seconds; or a label for each visibility. By
        default each scan is one interval, and gaps in the ``times`` set the scans apart.
    gain_error
        The deviation of the prior on each log amplitude, which sets the scale of the flux: a
        number, or a mapping from stations to numbers. By default 0.1.
    power
        The spectrum of s, if it is known.
    mean
        The prior mean of s. By default it is unknown, or zero for the identity.
    samples
        The number of draws that give the result, rounded up to whole pairs. ``std`` scatters by
        about ``1 / sqrt(samples)``. The spectrum uses a quarter of them. 0 gives no ``std``.
    keep_samples
        If false, the draws are not returned.
    draws
        ``"perturbed"``: each is the best fit to perturbed data, which behind a link is approximate.
        ``"corrected"``: short chains of `joint_sample` go on from those, if there are 16 or more
        and that is cheap, so that they are exact and hold the spectrum's uncertainty.
        ``"linearised"``: the paper's, from the curvature at the most probable field, which miss the
        data once the link's bend shows. ``report.settings`` has the ``"draws"`` that were made, and
        a ``"std_note"`` on what they leave out.
    tol
        The error allowed in a draw, in posterior deviations. A third of it is the relative change
        of the spectrum and the noise that counts as none.
    max_steps, max_iterations
        The limits on updates of the spectrum, and on the iterations of each final draw.
    path
        The result's file. Checkpoints go into the folder ``path + ".chains"``, from which the same
        call resumes.
    seed, threads, progress
        As for `wiener_filter`.
    executor
        A ``concurrent.futures`` executor that shares out the draws, with the same result.

    Returns
    -------
    Reconstruction
        ``field``, ``std`` and ``samples`` are of f(s), and ``latent``, ``latent_std`` and
        ``spectrum`` of s. ``expectation`` averages any function over the draws.

    Examples
    --------
    >>> grid = fw.Grid(128, 128.0)
    >>> truth = np.exp(fw.draw_field(grid, lambda k: 10 / (1 + (5 * k) ** 2) ** 2, seed=1))
    >>> observed = fw.Gaussian(np.random.default_rng(1).normal(truth, 0.1), 0.1**2)
    >>> result = fw.nonlinear_filter(grid, observed, "exp", samples=8, seed=2)
    >>> print(result.fit.ok, result.field.min() > 0)
    True True
    """
    require_undistributed(space, "nonlinear_filter")
    with Run("nonlinear_filter", space, seed, progress, executor, path) as run:
        observed, edges = split_edges(space, observed)
        model = build_model(
            space, observed, link=link, bias=bias, pad=pad, threads=threads, contrast=False
        )
        model = self_calibrated(model, self_calibrate, interval, gain_error, edges)
        effort = Effort.checked(model, samples, keep_samples, tol, max_steps, draws)
        limit = inputs.whole_number(max_iterations, "max_iterations", 1)
        bands, noise = (
            make_bands(model.space, bins, spacing),
            noise_model(model, learn_noise, noise_prior),
        )
        start = latent_prior(bands, model, mean, power)
        prior = spectrum_prior(model, bands, smoothness, slope_prior)
        of_edges = {} if edges is None else {"Edges": [edges.scale]}
        run.claim(model, lambda: identity(model, bands, prior, start, noise, effort) | of_edges)
        problem = Problem(model, bands, start.native, run.seed, limit)
        if edges is not None:
            return run_with_edges(run, problem, edges, noise, effort)
        return run_nonlinear(run, problem, prior, noise, effort, smoothness)
