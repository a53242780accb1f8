"""The images in flux per beam that go with a radio image: restored, residual and dirty."""

import dataclasses

import numpy as np

from fieldwright.applications.messages import tell
from fieldwright.applications.visibilities.beam import fit_beam
from fieldwright.applications.visibilities.scene import Restoration
from fieldwright.model.interferometer import Complexes, Interferometer
from fieldwright.readers.visibility_set import Visibilities
from fieldwright.results.reconstruction import Reconstruction

_STD_PER_MAD = 1.4826  # of a Gaussian


def with_products(
    result: Reconstruction,
    response: Interferometer,
    data: Visibilities,
    model: Complexes,
    gains: Complexes,
) -> tuple[Reconstruction, Restoration]:
    """``data`` were divided by ``gains``, and ``model`` has the visibilities of ``result.field``.

    The weights are natural. They are the learnt ones, if there are any, since otherwise the
    residuals would put the outliers back into the restored image.
    """
    weights = 1 / data.variance
    if result.noise_variance is not None:  # a limit on the flux comes last, and is no datum
        raw_variance = result.noise_variance.reshape(-1, 2)[: model.size].mean(axis=1)
        weights = np.abs(gains) ** 2 / raw_variance
    space = response.space
    beam = fit_beam(data.u, data.v, weights, max(space.box))
    residual = response.dirty_image(data.vis - model, weights)
    images = {
        "restored": beam.convolve(space, result.field) + residual,
        "residual": residual,
        "dirty": response.dirty_image(data.vis, weights),
    }
    unit = f"{data.unit}/beam"
    cards = {name: {"BUNIT": unit, **beam.cards()} for name in images}
    metadata = dataclasses.replace(result.metadata, image_cards=cards)
    # The fit takes up part of the noise, so the residuals alone may understate it.
    scatter = _STD_PER_MAD * np.median(np.abs(residual - np.median(residual)))
    noise = float(max(scatter, weights.sum() ** -0.5))
    tell(
        f"With a beam of {beam}, the restored image peaks at {images['restored'].max():.3g} "
        f"{unit}, over a noise of {noise:.2g}."
    )
    restoration = Restoration(beam, response.dirty_image(np.ones(model.size), weights), noise)
    return dataclasses.replace(result, images=images, metadata=metadata), restoration
