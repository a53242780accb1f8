"""The total flux of a radio image."""

import numpy as np
from numpy.typing import NDArray

from fieldwright.applications.messages import assume, tell
from fieldwright.model.inputs import Floats
from fieldwright.model.interferometer import Complexes, Interferometer
from fieldwright.readers.visibility_set import Visibilities
from fieldwright.results.reconstruction import Reconstruction

# A baseline with more fringes than this across the field does not measure the total.
_MOST_FRINGES = 0.5

# In standard deviations: by how much the image's sum may exceed the refitted flux by chance.
_EXCESS = 2.0

_UNMEASURED = "No baseline is short enough to measure that total, so it rests partly on the prior."


def _short(response: Interferometer, data: Visibilities) -> NDArray[np.bool_]:
    return data.baselines * max(response.space.box) <= _MOST_FRINGES


def _told(
    result: Reconstruction, flux: float, std: float, image_flux: float, unit: str, remark: str
) -> dict[str, float]:
    scope = "without any error of calibration"
    if result.report.settings.get("self_calibrate") == "gains":
        scope = "with the gains' uncertainty, but not an error that they share"
    tell(f"The total flux is {flux:.4g} ± {std:.2g} {unit}, {scope}.")
    if remark:
        tell(remark)
    return {"total_flux": flux, "total_flux_std": std, "image_flux": image_flux}


def sampled_flux(
    result: Reconstruction, response: Interferometer, data: Visibilities
) -> dict[str, float]:
    """For the report, and told. An exact sampler's total needs no correction."""
    assert result.chain is not None
    flux, sums = float(result.field.sum()), result.chain.traces["flux"]
    remark = "" if _short(response, data).any() else _UNMEASURED
    return _told(result, flux, float(sums.std()), flux, data.unit, remark)


def _refitted_flux(
    draws: Floats,
    response: Interferometer,
    data: Visibilities,
    short: NDArray[np.bool_],
    *,
    noise_learnt: bool,
) -> tuple[float, float] | None:
    """From a least-squares fit of the draws' median and a uniform background, with its error.

    The median also lacks faint light that is real. So the fit counts only if the short baselines,
    which see the total, prefer it to the mean image.
    """
    sigma = np.sqrt(data.variance)

    def whitened(vis: Complexes) -> Floats:
        return (vis / sigma).view(np.float64)

    shapes = np.median(draws, axis=0), np.ones(draws.shape[1:])
    design = np.transpose([whitened(response.visibilities(each / each.sum())) for each in shapes])
    values, mean = whitened(data.vis), whitened(response.visibilities(draws.mean(axis=0)))
    fluxes, _, rank, _ = np.linalg.lstsq(design, values)
    squares, parts = (values - design @ fluxes) ** 2, np.repeat(short, 2)
    if rank < 2 or values.size <= 2 or squares[parts].sum() >= ((values - mean) ** 2)[parts].sum():
        return None
    scatter = squares.sum() / (values.size - 2)
    scale = scatter if noise_learnt else max(scatter, 1)
    return float(fluxes.sum()), float(np.sqrt(scale * np.linalg.pinv(design.T @ design).sum()))


def image_and_flux(
    result: Reconstruction, response: Interferometer, data: Visibilities, *, noise_learnt: bool
) -> tuple[Floats, dict[str, float]]:
    """The image to store, and its flux for the report, which is also told.

    Each draw fits its own mock noise with faint specks. These cannot be negative, so they add up:
    around a compact source the sum of the draws' mean is too high, and their median lacks them.
    """
    image, draws = result.field, result.samples
    assert draws is not None
    # Pixels are correlated, so their uncertainties do not add up to that of the sum.
    sums = draws.sum(axis=(1, 2))
    image_flux = float(sums.mean())
    flux, std, remark = image_flux, float(sums.std(ddof=1)), ""
    if not (short := _short(response, data)).any():
        remark = _UNMEASURED
    else:
        refit = _refitted_flux(draws, response, data, short, noise_learnt=noise_learnt)
        if refit and image_flux - refit[0] > _EXCESS * max(std, refit[1]):
            # The refit holds the gains, whose uncertainty only the draws have.
            flux, std = refit[0], refit[1] if result.gains is None else max(std, refit[1])
            remark = "That total is refitted to the visibilities."
            if abs((median := np.median(draws, axis=0)).sum() - flux) < image_flux - flux:
                assume(
                    "The image is the median of the draws. Their mean also holds specks of noise, "
                    f"and its sum of {image_flux:.4g} {data.unit} exceeds what short baselines see."
                )
                image, image_flux = median, float(median.sum())
            remark += f" The image's pixels add up to {image_flux:.4g} {data.unit}."
    return image, _told(result, flux, std, image_flux, data.unit, remark)
