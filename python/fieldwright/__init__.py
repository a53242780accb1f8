"""Recover a field, its uncertainty and its power spectrum from masked, noisy data."""

from typing import TYPE_CHECKING, Any

from fieldwright import _lazy
from fieldwright.installation import get_include
from fieldwright.results import hooks as _hooks
from fieldwright.results.report import VERSION, Report

if TYPE_CHECKING:
    from fieldwright import applications, density, masks, plots, responses, surveys
    from fieldwright.masks.matrices import mask_matrices
    from fieldwright.masks.removal import remove_mask
    from fieldwright.methods.critical import critical_filter
    from fieldwright.methods.evidence import log_evidence
    from fieldwright.methods.gibbs import gibbs_sample
    from fieldwright.methods.joint import joint_sample
    from fieldwright.methods.nonlinear import nonlinear_filter
    from fieldwright.methods.poisson import poisson_filter
    from fieldwright.methods.poisson_sampler import poisson_sample
    from fieldwright.methods.wiener import wiener_filter
    from fieldwright.model.edges import Edges
    from fieldwright.model.fields import draw_field, measure_power
    from fieldwright.model.inputs import FieldwrightWarning
    from fieldwright.model.links import Link
    from fieldwright.model.observations import Gaussian, Poisson
    from fieldwright.model.operators import check_operator
    from fieldwright.model.spaces import Grid, Sphere
    from fieldwright.model.spectra import Spectrum
    from fieldwright.model.spectrum_prior import SpectrumPrior
    from fieldwright.model.student_t import StudentT
    from fieldwright.results.reconstruction import Reconstruction, load

_lazy.export(
    __name__,
    {
        "masks.matrices": "mask_matrices",
        "masks.removal": "remove_mask",
        "methods.critical": "critical_filter",
        "methods.evidence": "log_evidence",
        "methods.gibbs": "gibbs_sample",
        "methods.joint": "joint_sample",
        "methods.nonlinear": "nonlinear_filter",
        "methods.poisson": "poisson_filter",
        "methods.poisson_sampler": "poisson_sample",
        "methods.wiener": "wiener_filter",
        "model.edges": "Edges",
        "model.fields": "draw_field measure_power",
        "model.inputs": "FieldwrightWarning",
        "model.links": "Link",
        "model.observations": "Gaussian Poisson",
        "model.operators": "check_operator",
        "model.spaces": "Grid Sphere",
        "model.spectra": "Spectrum",
        "model.spectrum_prior": "SpectrumPrior",
        "model.student_t": "StudentT",
        "results.reconstruction": "Reconstruction load",
    },
)


def _plot(*arguments: Any) -> Any:
    from fieldwright.plots.pictures import plot_result

    return plot_result(*arguments)


_hooks.plot = _plot

__version__ = VERSION

__all__ = [
    "Edges",
    "FieldwrightWarning",
    "Gaussian",
    "Grid",
    "Link",
    "Poisson",
    "Reconstruction",
    "Report",
    "Spectrum",
    "SpectrumPrior",
    "Sphere",
    "StudentT",
    "applications",
    "check_operator",
    "critical_filter",
    "density",
    "draw_field",
    "get_include",
    "gibbs_sample",
    "joint_sample",
    "load",
    "log_evidence",
    "mask_matrices",
    "masks",
    "measure_power",
    "nonlinear_filter",
    "plots",
    "poisson_filter",
    "poisson_sample",
    "remove_mask",
    "responses",
    "surveys",
    "wiener_filter",
]
