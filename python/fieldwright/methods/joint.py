"""The joint posterior of a field, its spectrum and its data's noise, for any model."""

from collections.abc import Sequence
from concurrent.futures import Executor

from numpy.typing import ArrayLike

from fieldwright.methods.estimation.noise_groups import NoiseGroups
from fieldwright.methods.estimation.self_calibration import (
    GainError,
    SelfCalibrate,
    self_calibrated,
)
from fieldwright.methods.sampling.joint_chain import sample_jointly
from fieldwright.methods.sampling.joint_plan import make_plan
from fieldwright.model import inputs
from fieldwright.model.bands import OfK
from fieldwright.model.bias import Bias
from fieldwright.model.bins import BinsLike
from fieldwright.model.edges import Terms, split_edges
from fieldwright.model.link_curve import LinkLike
from fieldwright.model.model import build_model
from fieldwright.model.polarisation import Powers
from fieldwright.model.spaces import Space
from fieldwright.model.spectrum_prior import PriorLike
from fieldwright.model.team import collective, require_undistributed
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.blas import serial_blas
from fieldwright.run.progress import Progress
from fieldwright.run.run import PathLike, Run


@collective
@serial_blas()
def joint_sample(
    space: Space,
    observed: Terms,
    link: LinkLike = "identity",
    *,
    steps: int | None = None,
    power: Powers | None = None,
    bins: BinsLike = None,
    prior: PriorLike = None,
    mean: float | None = None,
    smoothness: OfK | None = 1.0,
    learn_noise: NoiseGroups = False,
    chains: int = 2,
    path: PathLike = None,
    seed: inputs.Seed = None,
    bias: Bias | Sequence[Bias] = 1.0,
    pad: bool | float = False,
    sample_density: bool = False,
    sample_bias: bool = False,
    sample_beta: bool = False,
    self_calibrate: SelfCalibrate = False,
    interval: ArrayLike | None = None,
    gain_error: GainError = None,
    warmup: int | None = None,
    thin: int | None = None,
    threads: int | None = None,
    progress: Progress = False,
    executor: Executor | None = None,
) -> Reconstruction:
    """Sample the exact posterior of a field f(s), its spectrum, and other unknowns.

    s is a Gaussian field, and f is the link. The mean and the spectrum of s are sampled unless they
    are given. The noise level, biases and gains are sampled on request.

    Parameters
    ----------
    space, observed, link, bias, pad
        As for `nonlinear_filter`. Counts have the mean ``background + expected * (response @ f)``.
        With `Edges` and no ``power``, their scale is sampled in the place of the spectrum.
    steps
        The number of draws in each chain, after its warm-up. By default it runs until every R-hat
        is under 1.01 and every effective sample size is at least 400, but for at most 20,000 steps
        or two million transforms in each chain.
    power
        Alone, the known spectrum of s. With ``bins`` or ``prior`` it is the shape whose amplitudes
        are sampled, as in `gibbs_sample`. Without it the spectrum has the smoothness prior of
        `nonlinear_filter`.
    bins
        With ``power`` as for `gibbs_sample`, and without as for `nonlinear_filter`.
    prior
        The prior of the bins' amplitudes, as for `gibbs_sample`. It needs ``power``.
    mean
        The prior mean of s. By default it has a wide prior, except that for the identity with
        ``power`` it is zero.
    smoothness
        As for `critical_filter`.
    learn_noise
        Samples factors on the given variances, for the groups of `nonlinear_filter`. On a
        distributed grid it can only be ``"scale"``.
    chains, path, executor
        As for `gibbs_sample`.
    sample_density
        Samples a factor on each observation's expected counts. Where that could not be told from
        the mean of s, the first is held.
    sample_bias
        Samples a factor on the exponent of a `PowerLaw` or of counts, or on the linear bias of
        other data. Where that could not be told from the spectrum, the first is held.
    sample_beta
        Samples the β of each observation whose response is a ``RedshiftSpace``. Its prior is
        lognormal, within a factor of two of the response's own.
    self_calibrate, interval, gain_error
        Samples the gains of an interferometer's stations, as `nonlinear_filter` has them.
    warmup
        The steps that tune the sampler, and are left out; by default 150.
    thin
        Keep the field of every ``thin``-th step, on disk if there is a ``path``; 0 keeps none. By
        default at most 512 are kept, or 256 MB. The means and deviations use every step.
    seed, threads, progress
        As for `wiener_filter`.

    Returns
    -------
    Reconstruction
        ``field``, ``std`` and ``samples`` are of f(s), and ``latent``, ``latent_std`` and
        ``spectrum`` of s. ``chain`` has the draws of the parameters, and the diagnostics; if they
        are poor, a warning says so and ``report.converged`` is false.

    Examples
    --------
    >>> grid, power = fw.Grid(32, 32.0), lambda k: 2 / (1 + (3 * k) ** 2) ** 2
    >>> truth = np.exp(fw.draw_field(grid, power, seed=1))
    >>> observed = fw.Poisson(np.random.default_rng(1).poisson(20 * truth), 20)
    >>> result = fw.joint_sample(grid, observed, "exp", power=power, seed=2)
    >>> result.report.converged, result.fit.ok
    (True, True)
    """
    with Run("joint_sample", space, seed, progress, executor, path) as run:
        observed, edges = split_edges(space, observed)
        if edges is not None:
            require_undistributed(space, "Edges")
        model = build_model(
            space,
            observed,
            link=link,
            bias=bias,
            pad=pad,
            threads=threads,
            contrast=False,
            polarised=True,
        )
        model = self_calibrated(model, self_calibrate, interval, gain_error, edges)
        plan = make_plan(
            model,
            power=power,
            bins=bins,
            prior=prior,
            mean=mean,
            smoothness=smoothness,
            learn_noise=learn_noise,
            sample_density=sample_density,
            sample_bias=sample_bias,
            sample_beta=sample_beta,
            warmup=warmup,
            edges=edges,
        )
        return sample_jointly(run, plan, steps, chains, thin)
