"""The critical filter, from its checked model to its result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fieldwright import _core
from fieldwright.methods.estimation.error_bars import draws_monitor, std_settings
from fieldwright.methods.estimation.exact import ExactGaussian, ExactLognormal
from fieldwright.methods.estimation.nonlinear_run import add_link_priors
from fieldwright.methods.estimation.problem import Problem
from fieldwright.methods.posterior import fit_check
from fieldwright.methods.posterior.draws import Solving
from fieldwright.methods.posterior.linear import LinearProblem, solve_linear
from fieldwright.methods.posterior.solves import first_failure
from fieldwright.model import inputs
from fieldwright.model.bias import is_linear
from fieldwright.model.inputs import Floats
from fieldwright.model.link_curve import LinkLike
from fieldwright.model.memory import require_memory
from fieldwright.model.model import Model
from fieldwright.model.observations import Observation, Poisson
from fieldwright.model.spaces import is_polarised
from fieldwright.model.spectra import Power, Spectrum
from fieldwright.results.fit import Fit
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.record import Record
from fieldwright.run.checkpoints import chain_folder
from fieldwright.run.memory import room_for_critical
from fieldwright.run.progress import solve_monitor
from fieldwright.run.run import Run

# D is written out if its shorter side is at most the first number, and both multiply to at most the
# second.
_EXACT_SIDE = 1024
_EXACT_ENTRIES = 2**21
_EXACT_MODES = 8192
_EXACT_TOL = 1e-6
_SAMPLED_TOL = 1e-3
_LOOSEST_SAMPLED_TOL = 0.03
_USUAL_DRAWS = 32

Lognormal = ExactLognormal | _core.SampledLognormal


def critical_link(lognormal: bool, link: LinkLike | None) -> LinkLike:
    if link is None:
        return "exp" if lognormal else "identity"
    if link not in ("identity", "exp"):
        raise ValueError(
            "The critical filter averages the likelihood over a Gaussian in closed form, which "
            "exists only for the links 'identity' and 'exp'. Use nonlinear_filter."
        )
    if lognormal and link != "exp":
        raise ValueError("lognormal=True is the link 'exp'. Give one of the two.")
    return link


def linear_in_field(model: Model, power: Power | None, mean: float | None) -> Model:
    """Counts measure δ as in the Wiener filter, or 1 + δ if that is log-normal."""
    if model.link == "identity":
        if power is not None:
            raise ValueError(
                "power is for lognormal=True. For a Gaussian field, use wiener_filter."
            )
        if (
            mean is not None
            and inputs.finite_array(mean, "mean").any()
            and any(isinstance(item, Poisson) for item in model.given)
        ):
            raise ValueError("Poisson counts measure δ, whose mean is zero. Leave out mean.")
        model.require_linear("The critical filter")
        return model
    noises = [item._native_noise for item in model.given]
    if not all(map(is_linear, model.biases)) or not all(
        each.is_gaussian() or each.is_counting() for each in noises
    ):
        raise ValueError(
            "The critical filter's free energy has a closed form only for Gaussian data that are "
            "linear in the field, and this noise or bias is not. Use nonlinear_filter."
        )
    unbiased = all(bias == 1 for bias in model.biases)

    def rate(item: Observation) -> float | None:
        plain = unbiased and item.response is None and not item.background.any()
        return 1.0 if plain else item._mean_rate()

    return model.as_gaussian(rate)


def _is_exact(wanted: bool | None, model: Model, modes: int) -> bool:
    side = min(modes, sum(item._summary(model.threads).observed for item in model.observations))
    if lognormal := model.link == "exp":
        side = modes = max(modes, model.space.size)
    if wanted is None:
        fits = side <= _EXACT_SIDE and side * modes <= _EXACT_ENTRIES
        return fits and modes <= _EXACT_MODES
    if wanted:
        floats = 24 * modes**2 if lognormal else 8 * side * modes
        require_memory(floats, f"The exact covariance on {model.space}", "Pass exact=False")
    return bool(wanted)


@dataclass(frozen=True)
class Effort:
    exact: bool
    tol: float
    loosest_tol: float
    samples: int
    keep_samples: bool
    draws: int  # that the spectrum's search takes
    max_steps: int
    wants_errors: bool  # samples=0 asks for speed

    @classmethod
    def checked(
        cls,
        model: Model,
        exact: bool | None,
        tol: float | None,
        samples: int | None,
        keep: bool,
        max_steps: int,
    ) -> "Effort":
        lognormal = model.link == "exp"
        exact = _is_exact(exact, model, int(model.space._native.multiplicities().sum()))
        usual_tol, usual_draws = (_EXACT_TOL, 0) if exact else (_SAMPLED_TOL, _USUAL_DRAWS)
        if is_polarised(model.space):  # the exact covariance lacks the cross-spectra
            usual_draws = _USUAL_DRAWS
        chosen = inputs.tolerance(usual_tol if tol is None else tol)
        loosest = _LOOSEST_SAMPLED_TOL if tol is None and not exact else chosen
        count = inputs.whole_number(usual_draws if samples is None else samples, "samples", 0)
        draws = 0 if exact else _core.critical_draws(count, lognormal)
        room_for_critical(model.space, count, draws * (1 + lognormal) + 2 * count * keep)
        steps = inputs.whole_number(max_steps, "max_steps", 1)
        return cls(exact, chosen, loosest, count, bool(keep), draws, steps, samples != 0)

    def identity(self) -> dict[str, Any]:
        return {"exact": self.exact, "tol": self.tol, "samples": self.samples}


@dataclass(frozen=True)
class _Maps:
    arrays: dict[str, Any]
    fit: Fit
    cause: str = ""
    transforms: int = 0
    corrected: bool = False


def _lognormal_maps(
    run: Run,
    problem: Problem,
    prior: _core.LogPowerPrior | None,
    posterior: Lognormal,
    field: Floats,
    power: Floats,
    effort: Effort,
) -> _Maps:
    """Given a prior, the draws are corrected."""
    if prior is not None:  # the chains would otherwise give scales that the data miss any power
        add_link_priors(prior, problem.model, problem.bands, True)
    latent, check = (
        posterior.latent(),
        fit_check.draw_check(problem.model, problem.shell_power(power)),
    )
    std, latent_std, draws, transforms, corrected = _core.lognormal_maps(
        problem.native()[1],
        power,
        field,
        latent,
        posterior.latent_variance(),
        posterior.energy().mean,
        posterior.fluctuation,
        prior,
        effort.samples,
        effort.keep_samples,
        check,
        draws_monitor(run),
    )
    arrays = {
        "field": field,
        "std": std,
        "latent": latent,
        "latent_std": latent_std,
        "samples": np.reshape(draws, (-1, *problem.space.shape)) if draws else None,
    }
    # It costs no solve, and the draws would be dearer to keep than the verdict.
    verdict = fit_check.verdict_of_draws(problem.model, check)
    fit = Fit(verdict) if effort.wants_errors else Fit(lambda: verdict)
    return _Maps(arrays, fit, transforms=transforms, corrected=corrected)


def _gaussian_maps(run: Run, problem: Problem, power: Floats, effort: Effort) -> _Maps:
    """The Wiener filter for the power that was found in each shell."""
    tol, keep = effort.tol, effort.keep_samples
    solving = Solving(
        effort.samples, keep, tol / 10, max(tol, 1e-4 if keep else 1e-2), problem.max_iterations
    )
    linear = LinearProblem(problem.model, power, solving, problem.latent.mean)
    solution = solve_linear(run, linear, None, check_now=effort.wants_errors)
    cause = first_failure([solve.cause for solve in solution.solves])
    return _Maps(
        solution.arrays, solution.fit, cause, sum(solve.transforms for solve in solution.solves)
    )


def _polarised_maps(
    run: Run, problem: Problem, found: _core.BandSpectrum, effort: Effort
) -> tuple[_Maps, Spectrum]:
    """The search has found each auto-spectrum alone."""
    flat, deviations, transforms = _core.complete_spectra(problem.native()[1], found.power)
    spectra = flat.reshape(-1, deviations.size)
    model, shells = problem.model.with_power(spectra)
    maps = _gaussian_maps(run, replace(problem, model=model), shells, effort)
    spectrum = problem.polarised_spectrum(found, spectra, deviations)
    return replace(maps, transforms=maps.transforms + transforms), spectrum


def _search_spectrum(
    run: Run,
    search: _core.CriticalSearch,
    posterior: _core.SpectrumPosterior,
    energy: _core.FreeEnergy | None,
) -> None:
    """A checkpoint leaves out the solves, which need not start where they ended."""

    def record() -> Record:
        arrays = {"state": posterior.state, "draws": np.array([posterior.draws], float)}
        arrays |= {"log_power": search.log_power()} | ({"mean": energy.mean} if energy else {})
        return Record({"progress": list(search.progress()), "arrays": list(arrays)}, arrays)

    monitor = solve_monitor(run.report, "spectrum")
    with chain_folder(run.folder, 0) as checkpoint:
        if checkpoint is not None and (stored := checkpoint.read()) is not None:
            search.restore(stored.arrays["log_power"], *stored.description["progress"])
            posterior.state = stored.arrays["state"]
            posterior.draws = int(stored.arrays["draws"][0])
            if energy is not None:
                energy.mean = stored.arrays["mean"]
        while not search.is_over():
            excess = search.step()
            if monitor is not None:
                monitor(excess)
            if checkpoint is not None:
                checkpoint.keep(record, now=search.is_over())


def _posterior(
    problem: Problem, native: _core.SpectrumProblem, effort: Effort
) -> tuple[_core.SpectrumPosterior, ExactGaussian | Lognormal | None]:
    """As the search sees it, and what the maps are taken from."""
    lognormal = problem.model.link == "exp"
    if effort.exact:
        exact = ExactLognormal(problem, native) if lognormal else ExactGaussian(problem)
        return _core.CallbackPosterior(exact.update, exact.curvatures, exact.state_size), exact
    if lognormal:
        return (sampled := _core.SampledLognormal(native, effort.draws)), sampled
    return _core.SampledGaussian(native, effort.draws, effort.tol), None


def run_critical(
    run: Run, problem: Problem, prior: _core.LogPowerPrior, effort: Effort, settings: dict[str, Any]
) -> Reconstruction:
    random = bool(effort.samples or effort.draws)
    problem = problem if random else replace(problem, seed=0)  # such a call has one result
    lognormal, native = problem.model.link == "exp", problem.native()[1]
    posterior, source = _posterior(problem, native, effort)
    search = _core.CriticalSearch(
        native, prior, posterior, effort.tol, effort.loosest_tol, effort.max_steps
    )
    _search_spectrum(
        run, search, posterior, source.energy() if isinstance(source, Lognormal) else None
    )
    spectrum: Spectrum | None = None
    complaint, shortfall = "", 0.0
    if not problem.latent.is_known:
        found = search.spectrum()
        spectrum = None if is_polarised(problem.space) else problem.spectrum(found)
        shortfall = _core.spectrum_shortfall(problem.bands.native, search.sums(), found)
        complaint = _core.perception_complaint(
            problem.bands.native, search.sums(), found, lognormal
        )
    (steps, tol, _), power = search.progress(), search.power()
    cause, error, transforms = search.cause(), search.error(), posterior.transforms
    if isinstance(source, Lognormal):
        corrects = spectrum is not None and effort.wants_errors and not cause
        maps = _lognormal_maps(
            run, problem, prior if corrects else None, source, posterior.field, power, effort
        )
    elif is_polarised(problem.space):
        del search, posterior
        maps, spectrum = _polarised_maps(run, problem, found, effort)
    else:
        del search, posterior  # the final solves need their memory
        maps = _gaussian_maps(run, problem, problem.shell_power(power), effort)
        if source is not None:
            maps.arrays["std"] = np.sqrt(source.variance())
    return run.result(
        problem.model,
        maps.arrays | {"spectrum": spectrum},
        maps.fit,
        {
            "lognormal": lognormal,
            "exact": effort.exact,
            "tol": tol,
            "samples": effort.samples,
            "max_steps": effort.max_steps,
            **settings,
            **std_settings(not lognormal, maps.corrected, shortfall),
            "mean": problem.latent.mean,
            "bins": problem.bands.scalar().ranges().tolist(),
            "below_threshold": bool(complaint),
        },
        cause=f"The critical filter did not converge: {cause}." if cause else maps.cause,
        iterations=steps,
        transforms=transforms + maps.transforms,
        error=error,
        random=random,
        warnings=[complaint],
    )
