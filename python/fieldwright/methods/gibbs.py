"""The joint posterior of a Gaussian field and its spectrum (Jasche et al. 2010)."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike

from fieldwright.methods.sampling import Noise
from fieldwright.methods.sampling.gibbs_chain import Plan, sample_spectrum
from fieldwright.methods.sampling.tracers import make_tracers
from fieldwright.model import inputs
from fieldwright.model.bins import BinsLike, make_bins
from fieldwright.model.link_curve import LinkLike
from fieldwright.model.model import build_model
from fieldwright.model.observations import Observation
from fieldwright.model.polarisation import Powers
from fieldwright.model.spaces import Space
from fieldwright.model.spectrum_prior import PriorLike, resolve_prior
from fieldwright.model.team import collective
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.progress import Progress
from fieldwright.run.run import PathLike, Run


@collective
def gibbs_sample(
    space: Space,
    observed: Observation | Sequence[Observation],
    power: Powers,
    *,
    steps: int,
    bins: BinsLike = None,
    prior: PriorLike = None,
    chains: int = 1,
    path: PathLike = None,
    warmup: int = 100,
    start: ArrayLike = 1.0,
    moves: Sequence[str] | None = None,
    thin: int | None = None,
    bias: Any = 1.0,
    link: LinkLike = "identity",
    pad: bool | float = False,
    noise: Noise = "expected",
    templates: Sequence[ArrayLike] | ArrayLike | None = None,
    sample_density: bool = False,
    sample_bias: bool = False,
    sample_beta: bool = False,
    tol: float = 1e-4,
    max_iterations: int = 20_000,
    seed: inputs.Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    executor: Executor | None = None,
) -> Reconstruction:
    """Sample a Gaussian field together with its power spectrum (Jasche et al. 2010).

    The spectrum is ``power`` times an unknown amplitude in each bin of k (or ℓ).

    Parameters
    ----------
    space, observed, bias, link, pad
        As for `wiener_filter`.
    power
        The spectrum's shape within each bin, and the centre of its prior. Modes outside the bins
        keep it. On a polarised sphere each bin has a matrix of amplitudes, with an inverse
        Wishart law. TE is always sampled, and EB and TB only if either is given.
    steps
        The number of draws in each chain, after its warm-up.
    warmup
        The number of steps at the start of each chain that tune the sampler and are left out.
    bins
        A number of bins of equal width, their edges, or ``"shells"`` for each distinct k. By
        default a bin is one ℓ, or as wide as the lowest wavenumber.
    prior
        ``"flat"``, ``"jeffreys"`` or a `SpectrumPrior`; by default ``SpectrumPrior(modes=5)``.
    chains
        The number of independent chains. ``executor`` runs them side by side.
    path
        The result's file. Checkpoints go into the folder ``path + ".chains"``: the same call then
        resumes a broken run, and a call with more ``steps`` extends a finished one.
    start
        The amplitudes at which the chains start: one number, or one for each bin.
    moves
        Extra updates that make the chain mix faster: any of ``"noncentred"`` and ``"marginal"``.
        ``()`` gives the plain Gibbs sampler. By default both are used, unless the warm-up finds
        that the second, which takes several solves, is not needed.
    thin
        Keep the field of every ``thin``-th step, on disk if there is a ``path``; 0 keeps none. By
        default at most 16 are kept. The mean and ``std`` use every step.
    noise
        The variance of a count N whose mean is λ: ``"expected"`` takes λ, ``"counts"`` takes N, and
        ``"counts+1"`` takes N + 1.
    templates
        Foreground patterns that each catalogue's δ may hold. Their amounts are sampled, as are
        those of a `Gaussian` observation's own templates.
    sample_density, sample_bias
        Sample a factor on each catalogue's expected counts; and one on its bias, for all but the
        first.
    sample_beta
        Sample the β of each observation whose response is a ``RedshiftSpace``, under a flat prior.
    tol, max_iterations
        The relative error and the iteration limit of each solve.
    seed, threads, progress, executor
        As for `wiener_filter`.

    Returns
    -------
    Reconstruction
        ``field``, ``std`` and ``spectrum`` are posterior means and deviations. ``chain`` has the
        draws of the spectrum, and its diagnostics; if they are poor, a warning says so and
        ``report.converged`` is false.

    Examples
    --------
    >>> grid, power = fw.Grid(128, 128.0), lambda k: 10 / (1 + (5 * k) ** 2) ** 2
    >>> data = np.random.default_rng(1).normal(fw.draw_field(grid, power, seed=1), 0.1)
    >>> observed = fw.Gaussian(data, 0.1**2)
    >>> result = fw.gibbs_sample(grid, observed, power, steps=400, bins=4, seed=2)
    >>> result.chain.power.shape  # chain, step, bin
    (1, 400, 4)
    """
    with Run("gibbs_sample", space, seed, progress, executor, path) as run:
        model = build_model(
            space,
            observed,
            link=link,
            bias=bias,
            pad=pad,
            threads=threads,
            contrast=True,
            polarised=True,
        )
        model, shells = model.with_power(power)
        tracers = make_tracers(
            model,
            power,
            noise=noise,
            templates=templates,
            sample_density=sample_density,
            sample_bias=sample_bias,
            sample_beta=sample_beta,
        )
        binning, law = make_bins(model.space, bins, shells), resolve_prior(prior)
        plan = Plan.checked(
            tracers, shells, binning, law, start, moves, warmup, tol, max_iterations
        )
        return sample_spectrum(run, plan, steps, chains, thin)
