"""Two mocks of counts behind a log-normal field, and how well error bars cover their truth."""

from dataclasses import dataclass

import fieldwright as fw
import numpy as np
from fieldwright.surveys.mock import lognormal_survey, mock_survey
from scipy import fft


@dataclass(frozen=True)
class Case:
    """The counts have the mean ``background + expected * (psf ∗ exp(latent))``."""

    name: str
    space: fw.Grid
    latent: np.ndarray
    counts: np.ndarray
    expected: np.ndarray
    slope: float  # of the true spectrum, on average
    psf: np.ndarray | None = None  # of the grid's shape, and centred
    background: float = 0.0

    @property
    def seen(self) -> np.ndarray:
        return self.expected > 0

    @property
    def observed(self) -> fw.Poisson:
        blur = None if self.psf is None else fw.responses.Convolution(self.space, self.psf)
        return fw.Poisson(self.counts, self.expected, blur, background=self.background)

    def coverage(self, mean: np.ndarray, std: np.ndarray) -> list[float]:
        """Of all seen cells, and of the faintest and the brightest fifth of the reconstruction."""
        covered = (np.abs(mean - self.latent) <= std)[self.seen]
        fifths = np.array_split(covered[np.argsort(mean[self.seen])], 5)
        return [float(part.mean()) for part in (covered, fifths[0], fifths[-1])]

    def error(self, mean: np.ndarray) -> float:
        return float(np.sqrt(np.mean((mean - self.latent)[self.seen] ** 2)))


def transfer(psf: np.ndarray) -> np.ndarray:
    """Of a centred and symmetric kernel, on half the modes."""
    return fft.rfftn(fft.ifftshift(psf)).real


def galaxy_counts(cells: int = 64) -> Case:
    """The field of Kitaura et al. (2010), in the window of Jasche et al. (2010)."""
    survey, expected = lognormal_survey(cells, 1, depth=np.inf), mock_survey(cells, 1).expected
    expected *= 3 / expected[expected > 0].mean()
    counts = np.random.default_rng(1).poisson(expected * (1 + survey.truth))
    return Case(f"{cells}³ counts", survey.space, np.log1p(survey.truth), counts, expected, -2.2)


def photon_image(pixels: int = 256) -> Case:
    """Vignetting halves the exposure in the corners, and a King profile is 3 pixels wide."""
    space = fw.Grid((pixels, pixels))
    latent = fw.draw_field(space, lambda k: 0.012 * (1 + (k / (8 * np.pi)) ** 2) ** -1.5, seed=1)
    axis = np.arange(pixels) - pixels // 2
    squared = np.add.outer(axis**2, axis**2)
    psf = (1 + squared / 5.4) ** -2.0
    psf /= psf.sum()
    expected, background = 5 / (1 + 2 * squared / pixels**2), 0.5
    blurred = fft.irfftn(fft.rfftn(np.exp(latent)) * transfer(psf), space.shape)
    counts = np.random.default_rng(1).poisson(background + expected * blurred)
    return Case(f"{pixels}² photons", space, latent, counts, expected, -2.7, psf, background)
