"""The full posterior of a lognormal density field, by Hamiltonian Monte Carlo."""

from collections.abc import Sequence
from concurrent.futures import Executor

from fieldwright import _core
from fieldwright.methods.posterior.density import DensityProblem, density_model, warn_of_sheet
from fieldwright.methods.posterior.draws import Solving
from fieldwright.methods.sampling.density_chain import hamiltonian_schedule, sample_density
from fieldwright.model import inputs
from fieldwright.model.bias import Bias
from fieldwright.model.link_curve import LinkLike
from fieldwright.model.observations import Observation
from fieldwright.model.priors import PowerOf
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Power
from fieldwright.model.team import collective
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.progress import Progress
from fieldwright.run.run import PathLike, Run

_START = Solving.checked(0, False, _core.START_TOLERANCE, None, _core.START_ITERATIONS)


@collective
def poisson_sample(
    space: Space,
    observed: Observation | Sequence[Observation],
    power: Power,
    *,
    steps: int,
    bias: Bias | Sequence[Bias] = 1.0,
    power_of: PowerOf = "density",
    link: LinkLike = "exp",
    pad: bool | float = False,
    warmup: int | None = None,
    chains: int = 1,
    samples: int | None = None,
    path: PathLike = None,
    seed: inputs.Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    executor: Executor | None = None,
) -> Reconstruction:
    """Sample the density contrast δ under the lognormal prior, by Hamiltonian Monte Carlo.

    Parameters
    ----------
    space, observed, power, bias, power_of, link, pad
        As for `poisson_filter`.
    steps
        The number of draws in each chain, after its warm-up. Each is nearly independent of the
        last.
    warmup
        The steps in which a chain leaves the maximum and tunes itself: by default half of
        ``steps``, but from 60 to 500.
    chains
        The number of independent chains. ``executor`` runs them side by side.
    samples
        How many evenly spaced draws to keep; by default all, or as many as fit in 270 MB. The mean
        and ``std`` use every step.
    path
        As for `gibbs_sample`. To extend a run, give ``warmup``, whose default follows ``steps``.
    seed, threads, progress, executor
        As for `wiener_filter`.

    Returns
    -------
    Reconstruction
        ``field``, ``std`` and ``samples`` are of δ, and ``latent`` and ``latent_std`` of
        log(1 + δ). ``chain`` has the diagnostics; if they are poor, a warning says so and
        ``report.converged`` is false. ``report.error`` is the Monte Carlo error of ``field``.

    Examples
    --------
    >>> grid, power = fw.Grid(32, 32.0), lambda k: 2 / (1 + (3 * k) ** 2) ** 2
    >>> delta = fw.density.draw_lognormal(grid, power, seed=1)
    >>> counts = np.random.default_rng(1).poisson(5 * (1 + delta))
    >>> result = fw.poisson_sample(grid, fw.Poisson(counts, 5), power, steps=400, seed=2)
    >>> result.samples.shape, result.report.converged
    ((400, 32), True)
    """
    with Run("poisson_sample", space, seed, progress, executor, path) as run:
        model = density_model(space, observed, link, bias, pad, threads)
        schedule = hamiltonian_schedule(model, steps, warmup, chains, samples)
        problem = DensityProblem.of(model, power, power_of, _START)
        run.claim(model, lambda: problem.identity() | {"warmup": schedule.warmup, "chains": chains})
        result = sample_density(run, problem, schedule, {"power_of": power_of})
        warn_of_sheet(model, result.field)
        return result
