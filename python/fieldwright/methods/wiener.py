"""The Wiener filter: the posterior of a Gaussian field with a known spectrum."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Literal

from fieldwright.methods.posterior.draws import Solving
from fieldwright.methods.posterior.linear import LinearProblem, solve_linear
from fieldwright.methods.posterior.solves import summed_up
from fieldwright.model import inputs
from fieldwright.model.bias import Bias
from fieldwright.model.link_curve import LinkLike
from fieldwright.model.model import build_model
from fieldwright.model.observations import Observation
from fieldwright.model.polarisation import Powers, flat_component
from fieldwright.model.spaces import Space
from fieldwright.model.team import collective
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.fingerprints import summary
from fieldwright.run.memory import room_for_wiener
from fieldwright.run.progress import Progress
from fieldwright.run.run import PathLike, Run


@collective
def wiener_filter(
    space: Space,
    observed: Observation | Sequence[Observation],
    power: Powers,
    pure: Literal["E", "B"] | None = None,
    *,
    bias: Bias | Sequence[Bias] = 1.0,
    link: LinkLike = "identity",
    pad: bool | float = False,
    samples: int = 0,
    tol: float = 1e-6,
    keep_samples: bool = True,
    sample_tol: float | None = None,
    max_iterations: int = 20_000,
    path: PathLike = None,
    seed: inputs.Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    executor: Executor | None = None,
) -> Reconstruction:
    """The posterior mean of a Gaussian field and, from exact draws, its uncertainty.

    This is the method for a linear measurement of a field whose spectrum is known. Given `Poisson`
    counts it is the least-squares filter for δ (Kitaura et al. 2010).

    Parameters
    ----------
    space
        A `Grid` or a `Sphere`.
    observed
        A `Gaussian` or `Poisson` observation, or a list of them with independent noise.
    power
        The prior spectrum: a function of k (or ℓ), a `Spectrum`, or on the sphere an array of C_ℓ.
        On a polarised sphere, rows in healpy's order TT, EE, BB, TE, EB, TB (EE, BB, EB for
        ``"QU"``), or a mapping with those names. Cross-spectra may be left out.
    pure
        ``"B"`` gives the pure B filter (Bunn & Wandelt 2017), in which E has a nearly flat prior
        and is left out of the result; ``"E"`` the reverse. About 1e-7 of the other's power passes.
    bias
        The data trace the field times this number or function of k. It applies to the catalogues of
        galaxies or, if there are none, to all observations; a list has one for each.
    link
        Only ``"identity"``: this filter is the posterior of a linear model.
    pad
        For data that are not periodic: the fraction by which to lengthen each axis of a grid, or
        True to let fieldwright choose. The result is cropped to the original grid.
    samples
        The number of posterior draws. ``std`` is estimated from them, with most of their sampling
        noise removed: 20 give it to a few percent on a masked map. Without draws ``std`` is None.
    tol
        The relative L2 error of the field. The true error stays within ten times this.
    keep_samples
        If false, the draws only go into ``std``, and memory does not grow with their number.
    sample_tol
        The relative error of each draw's distance from the mean; by default ``tol``.
    max_iterations
        The limit on the iterations of each solve.
    path
        The result's file. Checkpoints go into the folder ``path + ".chains"``: the same call then
        resumes a broken run, and a call with more ``samples`` extends a finished one.
    seed
        One seed gives the same draws for any number of threads, with or without an executor.
    threads
        The number of threads. By default, all that the process may use.
    progress
        True for a bar on a terminal, or a function of the stage's name and the fraction done.
    executor
        A ``concurrent.futures`` executor that shares out the draws.

    Returns
    -------
    Reconstruction
        If a solve stops short, ``report.converged`` is false and a warning names the cause. If the
        data do not fit the model, ``fit.ok`` is false. Without draws, the fit is checked only when
        ``fit`` is first used.

    Examples
    --------
    >>> grid, power = fw.Grid((32, 32), 32.0), lambda k: 50 / (1 + (3 * k) ** 2) ** 2
    >>> data = np.random.default_rng(1).normal(fw.draw_field(grid, power, seed=1), 0.3)
    >>> data[8:16, 8:24] = np.nan  # not observed
    >>> result = fw.wiener_filter(grid, fw.Gaussian(data, 0.3**2), power, samples=20, seed=2)
    >>> print(result.fit.ok, result.std[12, 16] > result.std[24, 16])
    True True
    """
    with Run("wiener_filter", space, seed, progress, executor, path) as run:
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
        model.require_linear("The Wiener filter")
        solving = Solving.checked(samples, keep_samples, tol, sample_tol, max_iterations)
        room_for_wiener(model, solving.samples, solving.keep_samples)
        model, shells = model.with_power(power, flat_component(space, pure))
        problem = LinearProblem(model, shells.copy(), solving)
        run.claim(model, lambda: solving.identity() | {"power": summary(problem.power)})
        found = solve_linear(run, problem, run.checkpoint(), check_now=solving.samples > 0)
        settings = solving.settings() | {"formulation": found.formulation}
        settings |= {"pure": pure} if pure else {}
        return run.result(
            model, found.arrays, found.fit, settings, **summed_up(found.solves, "the mean")
        )
