"""A sampled spectrum, or a polarised sky's several: from its bins to its chain."""

from collections.abc import Sequence
from typing import Any

from fieldwright import _core
from fieldwright.methods.sampling.chains import ChainRun
from fieldwright.model.bins import Bins
from fieldwright.model.fields import modes_alm
from fieldwright.model.inputs import Floats
from fieldwright.model.model import Model
from fieldwright.model.polarisation import bin_means, spectrum_names
from fieldwright.model.spaces import Space, Sphere, is_polarised
from fieldwright.model.spectrum_prior import SpectrumPrior
from fieldwright.results.polarised_chain import PolarisedChain
from fieldwright.results.spectrum_chain import SpectrumChain


def native_bins(
    model: Model, bins: Bins, prior: SpectrumPrior, power: Floats
) -> _core.SpectrumBins:
    """``power`` is that of each shell at amplitude 1."""
    scalar = _core.SpectrumBins(bins.of_shells, prior._native_laws(len(bins)))
    return scalar.for_components(
        model.space._native, prior.index, power, model.native_correlations()
    )


def take_spectra(
    space: Space, bins: Bins | None, record: dict[str, Floats], row: dict[str, Any]
) -> dict[str, Floats]:
    """A polarised sky's row has its bins' spectra for amplitudes.

    Returns those at each ℓ, and the field's modes.
    """
    if not is_polarised(space):
        return {}
    for name in ("amplitude", "squares", "spectra", "modes"):
        row.pop(name, None)
    if bins is not None:
        row["power"] = bin_means(space, record["spectra"], bins.of_shells, len(bins))[0]
    return {name: record[name] for name in ("spectra", "modes")}


def mean_spectra(space: Space, found: ChainRun) -> Floats:
    """Of a polarised sky: (spectrum, ℓ)."""
    return found.moments["spectra"].mean.reshape(len(spectrum_names(space)), -1)


def mean_alm(space: Space, found: ChainRun) -> dict[str, Any]:
    """Of a polarised sky. Near the band limit, an analysis of the maps would turn some E into B."""
    if not (isinstance(space, Sphere) and is_polarised(space)):
        return {}
    return {"alm": modes_alm(space, found.moments["modes"].mean)}


def spectrum_chain(
    bins: Bins,
    prior: SpectrumPrior | None,
    rows: dict[str, Floats],
    warmup: int,
    traced: Sequence[str],
) -> SpectrumChain | PolarisedChain:
    after = {name: values[:, warmup:] for name, values in rows.items()}
    traces = {name: after.pop(name) for name in traced if name in after}
    if "power" in traces:
        return PolarisedChain._of(bins, traces, after)
    return SpectrumChain._of(bins, prior, traces, after, rows["amplitude"][:, :warmup])
