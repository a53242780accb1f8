"""From a map of shear to the posterior of the convergence."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldwright.applications import sampling
from fieldwright.applications.mass_maps import MassLink
from fieldwright.applications.mass_maps.binning import ShearMap
from fieldwright.applications.mass_maps.inputs import aliased_variance, cell_rms
from fieldwright.applications.messages import assume
from fieldwright.applications.solving import Solving, run_wiener
from fieldwright.methods.critical import critical_filter
from fieldwright.methods.nonlinear import nonlinear_filter
from fieldwright.methods.wiener import wiener_filter
from fieldwright.model.domain import Domain
from fieldwright.model.inputs import Floats, resolve_threads, warn
from fieldwright.model.observations import Gaussian
from fieldwright.model.priors import density_prior
from fieldwright.model.shear import Shear
from fieldwright.model.spaces import Sphere
from fieldwright.model.spectra import Spectrum, shell_power
from fieldwright.results.reconstruction import Reconstruction

# The default shift, in units of κ's rms in a cell. It gives κ a skewness of 1.3.
_USUAL_SHIFT = 2.5
_MOST_CLIPPED = 0.1
_DRAW_TOL = 0.03  # the non-linear filter's own


@dataclass(frozen=True)
class MassProblem:
    domain: Domain
    binned: ShearMap
    solving: Solving
    chain: sampling.Sampling
    smoothness: float
    tol: float | None

    @property
    def pad(self) -> bool:
        return self.domain.padded != self.domain.space

    def observed(self, shear: Floats | None = None, *, on_modes: bool = True) -> Gaussian:
        """Only the linear methods hand the response its modes."""
        response = Shear(self.domain.space)
        return Gaussian(
            self.binned.shear if shear is None else shear,
            self.binned.variance[np.newaxis],
            response if on_modes else response._by_quadrature(),
        )

    def filtered(self, shear: Floats, power: Spectrum) -> Floats:
        """The Wiener filter's mean alone."""
        options = dataclasses.replace(self.solving, samples=0).arguments()
        observed = self.observed(shear)
        return wiener_filter(self.domain.space, observed, power, pad=self.pad, **options).field

    def options(self, tol: float | None) -> dict[str, Any]:
        return {**vars(self.solving), "tol": tol}

    def critical(self, *, with_draws: bool) -> Reconstruction:
        options = self.options(self.tol)
        options["samples"] *= with_draws
        return critical_filter(
            self.domain.space, self.observed(), smoothness=self.smoothness, pad=self.pad, **options
        )


def _latent_prior(
    problem: MassProblem, power: Spectrum, shift: float | None
) -> tuple[Spectrum, float, float]:
    """The spectrum and the mean of s, and the shift, for κ = exp(s) − shift of this spectrum."""
    space = problem.domain.padded
    native, values = space._native, shell_power(space, power)
    rms, ell = cell_rms(space, values), native.wavenumbers()
    origin = "as given" if shift else f"{_USUAL_SHIFT:g} times its rms; --shift sets that"
    if not (shift := shift or _USUAL_SHIFT * rms) > 0:
        raise ValueError("The spectrum is zero, so no lognormal field has it. Check --power.")
    assume(f"κ is lognormal, and never below −{shift:.3g}, {origin}.")
    threads = resolve_threads(problem.solving.threads)
    prior = density_prior(space, Spectrum(ell, values / shift**2), "exp", "density", threads)
    if prior.clipped > _MOST_CLIPPED:
        warn(
            f"No lognormal field of that shift has quite this spectrum: {prior.clipped:.0%} of its "
            "variance had to be added. Raise --shift."
        )
    shells = native.mode_table(np.arange(ell.size)).astype(np.int64)
    variances = np.bincount(shells, prior.table) / np.bincount(shells)
    return Spectrum(ell, variances * space.cell_volume), prior.mean + math.log(shift), shift


def _lowered(result: Reconstruction, shift: float) -> Reconstruction:
    alm = result.alm
    if alm is not None:
        alm = np.r_[alm[0] - shift * math.sqrt(4 * math.pi), alm[1:]]
    result.report.settings["shift"] = shift
    samples = None if result.samples is None else result.samples - shift
    return dataclasses.replace(result, field=result.field - shift, samples=samples, alm=alm)


def _with_few_modes(problem: MassProblem, power: Spectrum) -> tuple[MassProblem, float]:
    """One sum over the pixels gives the modes only to ℓ = 2 Nside. The rest then count as noise,
    and their variance in a pixel is returned."""
    sphere = problem.domain.space
    if not isinstance(sphere, Sphere):
        return problem, 0.0
    narrow, values = Sphere(sphere.nside, 2 * sphere.nside), shell_power(sphere, power)
    rest = cell_rms(sphere, values * (np.arange(values.size) > narrow.lmax))
    assume(f"Above ℓ = {narrow.lmax}, κ's rms of {rest:.2g} counts as noise, and as uncertainty.")
    binned = dataclasses.replace(problem.binned, variance=problem.binned.variance + rest**2 / 2)
    return dataclasses.replace(problem, domain=Domain(narrow, narrow), binned=binned), rest**2


def _linear(problem: MassProblem, method: str, power: Spectrum | None) -> Reconstruction:
    space, solving, pad = problem.domain.space, problem.solving, problem.pad
    if power is None:
        assume("κ is Gaussian, with an inferred spectrum; see --method and --power.")
        result = problem.critical(with_draws=True)
        if not result.report.settings["exact"]:
            solving.describe_draws()
        return result
    if method == "gibbs":
        return sampling.run_gibbs(space, problem.observed(), power, problem.chain, solving, pad=pad)
    return run_wiener(space, problem.observed(), power, solving, pad=pad)


def _lognormal(problem: MassProblem, power: Spectrum, shift: float | None) -> Reconstruction:
    latent, mean, shift = _latent_prior(problem, power, shift)
    problem.solving.describe_draws()
    result = nonlinear_filter(
        problem.domain.space,
        problem.observed(on_modes=False),
        "exp",
        power=latent,
        mean=mean,
        pad=problem.pad,
        **problem.options(problem.tol or _DRAW_TOL),
    )
    return _lowered(result, shift)


def _joint(
    problem: MassProblem, link: MassLink, power: Spectrum, shift: float | None, *, is_given: bool
) -> Reconstruction:
    centre, mean = _latent_prior(problem, power, shift)[:2] if link == "exp" else (power, None)
    result = sampling.run_joint(
        problem.domain.space,
        problem.observed(on_modes=False),
        link,
        problem.chain,
        problem.solving,
        power=centre if is_given else None,
        pad=problem.pad,
        mean=mean,
        smoothness=problem.smoothness,
    )
    if link == "identity":
        return result
    # The mean of exp(s) has moved with the spectrum, and shear does not see it.
    gaussian = problem.filtered(problem.binned.shear, power)
    return _lowered(result, float(np.mean(result.field - gaussian)))


def _widened(result: Reconstruction, variance: float) -> Reconstruction:
    """By that of scales that the model lacks, as its draws do."""
    result.report.settings["unresolved_std"] = math.sqrt(variance)
    std = None if result.std is None else np.sqrt(result.std**2 + variance)
    return dataclasses.replace(result, std=std)


def solve(
    problem: MassProblem, method: str, link: MassLink, given: Spectrum | None, shift: float | None
) -> tuple[Reconstruction, Spectrum, Floats]:
    """The result, the spectrum of κ, and the variance in which the residuals are measured."""
    whole = problem.domain.space
    if method not in ("lognormal", "joint"):
        result = _linear(problem, method, given)
        power = given or result.spectrum
        assert power is not None
        return _widened(result, aliased_variance(whole, power)), power, problem.binned.variance
    if given is None and link == "exp":
        assume("The spectrum is first inferred as for a Gaussian κ.")
    power = given or problem.critical(with_draws=False).spectrum
    assert power is not None
    problem, rest = _with_few_modes(problem, power)
    if method == "joint":
        result = _joint(problem, link, power, shift, is_given=given is not None)
    else:
        result = _lognormal(problem, power, shift)
        result = dataclasses.replace(result, spectrum=None if given else power)
    return _widened(result, rest + aliased_variance(whole, power)), power, problem.binned.variance
