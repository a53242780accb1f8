"""The restoring beam: the Gaussian that fits the main lobe of the dirty beam."""

import math
from dataclasses import dataclass

import numpy as np

from fieldwright.model.angles import angle_text
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid

_FWHM = math.sqrt(8 * math.log(2))  # in standard deviations
_LOBE_LEVEL = 0.35  # of the peak, above which the lobe is fitted; CASA's default
_SAMPLES = 64  # of the dirty beam, along each axis
_REACHES = (2.5, 5, 10, 20)  # in standard deviations of the Gaussian with the peak's curvature
_GAUSS_NEWTON_STEPS = 8  # from the fit to the logarithm, three already give six digits


@dataclass(frozen=True)
class Beam:
    """Full widths at half maximum, and the major axis's angle from north through east; radians."""

    major: float
    minor: float
    angle: float

    def __str__(self) -> str:
        widths = f"{angle_text(self.major)} × {angle_text(self.minor)}"
        return f"{widths} at {math.degrees(self.angle):.1f}°"

    def cards(self) -> dict[str, float]:
        values = map(math.degrees, (self.major, self.minor, self.angle))
        return dict(zip(("BMAJ", "BMIN", "BPA"), values, strict=True))

    def convolve(self, space: Grid, image: Floats) -> Floats:
        """From flux per pixel to flux per beam. Padding keeps the edges apart."""
        shape = [2 * pixels for pixels in space.shape]
        north, west = np.ix_(
            *(np.fft.fftfreq(n) * n * step for n, step in zip(shape, space.cell_size, strict=True))
        )
        along = north * math.cos(self.angle) - west * math.sin(self.angle)
        across = north * math.sin(self.angle) + west * math.cos(self.angle)
        kernel = np.exp(-(_FWHM**2) / 2 * ((along / self.major) ** 2 + (across / self.minor) ** 2))
        modes = np.fft.rfft2(image, shape) * np.fft.rfft2(kernel)
        return np.fft.irfft2(modes, shape)[: space.shape[0], : space.shape[1]]


def _main_lobe(baselines: Floats, weights: Floats, reach: float) -> tuple[Floats, Floats] | None:
    """Offsets east and north, and the dirty beam there; None if the lobe does not end in reach."""
    from scipy import ndimage

    from fieldwright.model.interferometer import Interferometer  # --help must not load SciPy

    step, middle = 2 * reach / _SAMPLES, _SAMPLES // 2
    cycles = baselines * step
    cycles -= np.rint(cycles)  # whole turns change nothing on the samples
    instrument = Interferometer(Grid((_SAMPLES, _SAMPLES), _SAMPLES), *cycles)
    values = instrument.dirty_image(np.ones(weights.size), weights)
    north, west = np.meshgrid(*[np.arange(_SAMPLES) - middle] * 2, indexing="ij")
    slopes = np.gradient(values)
    falling = north * slopes[0] + west * slopes[1] <= 0  # sidelobes may not dip below the level
    labels, _ = ndimage.label(falling & (values > _LOBE_LEVEL))
    lobe = labels == labels[middle, middle]
    if lobe.sum() > lobe[1:-1, 1:-1].sum():
        return None
    return step * np.array([-west[lobe], north[lobe]]), values[lobe]


def _fitted_precision(offsets: Floats, values: Floats) -> Floats:
    """The P for which exp(−xᵀ P x / 2) fits in least squares."""
    x, y = offsets
    design = -0.5 * np.transpose([x * x, 2 * x * y, y * y])
    entries = np.linalg.lstsq(design * values[:, np.newaxis], values * np.log(values))[0]
    for _ in range(_GAUSS_NEWTON_STEPS):
        model = np.exp(design @ entries)
        entries += np.linalg.lstsq(design * model[:, np.newaxis], values - model)[0]
    return entries[[[0, 1], [1, 2]]]


def fit_beam(u: Floats, v: Floats, weights: Floats, widest: float) -> Beam:
    """On a grid of its own, on which the lobe is round, so the image's pixels do not matter.

    A lobe without an end gets the Gaussian with its peak's curvature, at most ``widest`` across.
    """
    baselines, least = np.array([u, v]), (_FWHM / widest) ** 2
    curvature = (2 * np.pi) ** 2 * (baselines * weights) @ baselines.T / weights.sum()
    sizes, axes = np.linalg.eigh(curvature)
    root = axes * np.sqrt(np.maximum(sizes, least))
    whitened, precision = np.linalg.solve(root, baselines), np.eye(2)
    lobes = (_main_lobe(whitened, weights, reach) for reach in _REACHES)
    if lobe := next(filter(None, lobes), None):
        precision = _fitted_precision(*lobe)
    sizes, axes = np.linalg.eigh(root @ precision @ root.T)
    major, minor = (_FWHM / np.sqrt(sizes)).tolist()
    angle = math.atan2(*axes[:, 0])
    return Beam(major, minor, math.pi / 2 - (math.pi / 2 - angle) % math.pi)
