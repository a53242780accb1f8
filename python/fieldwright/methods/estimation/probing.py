"""Band sums from posterior draws and probes, where Γ is too large to write out."""

from collections.abc import Callable

import numpy as np

from fieldwright import _core
from fieldwright.methods.estimation.spectrum_step import BandSums
from fieldwright.model.bands import Bands
from fieldwright.model.inputs import Floats

# The number of the draw whose signs are the probe. No posterior draw has it.
_PROBE_DRAW = 2**63

# Bands this far apart share a probe of the Fisher matrix.
_COLOURS = 12


def probe_signs(bands: Bands, seed: int, threads: int) -> Floats:
    return np.sign(_core.mock_excitation(seed, _PROBE_DRAW, bands.of_modes.size, threads))


class MeasuredModes:
    """Estimates Σ Γ_qq. A prior draw less its posterior fluctuation has the covariance Γ."""

    def __init__(self, bands: Bands) -> None:
        self._bands, self._count = bands, 0
        self._sums = np.zeros((3, len(bands)))

    def add(self, excitation: Floats, fluctuation: Floats) -> None:
        found = excitation - fluctuation
        pairs = (found, found), (found, excitation), (excitation, excitation)
        self._sums += [self._bands.sums(left * right) for left, right in pairs]
        self._count += 1

    def estimate(self) -> Floats:
        """The prior draws' known power is a control variate, which is exact where Γ = 1."""
        found, shared, drawn = self._sums / self._count
        return found - np.clip(shared / drawn, 0, 1) ** 2 * (drawn - self._bands.modes)


def carry_over(
    modes: Floats, centre: Floats | float, change: Floats, sums: BandSums, bands: Bands
) -> Floats:
    """Where the whitened modes of a solution would go, if they were independent of each other."""
    share, root = sums.share, np.exp(change / 2)
    total = 1 - share + share * root**2
    own, centred = root / total, (1 - share) * (1 - root) / total
    return own[bands.of_modes] * modes + centred[bands.of_modes] * centre


def probed_fisher(
    bands: Bands, sums: BandSums, signs: Floats, measure: Callable[[Floats], Floats]
) -> Floats:
    """½ Σ Γ_qq′² for each pair of bands. ``measure`` applies Γ."""
    numbers = np.arange(len(bands))
    fisher = np.zeros((len(bands), len(bands)))
    for colour in range(min(_COLOURS, len(bands))):
        probed = numbers[colour::_COLOURS]
        nearest = probed[np.abs(numbers[:, np.newaxis] - probed).argmin(axis=1)]
        image = measure(np.where((numbers % _COLOURS == colour)[bands.of_modes], signs, 0))
        fisher[numbers, nearest] = bands.sums(image**2) / 2
    # Of an entry's two estimates, the geometric mean is not swamped by another band's leak.
    fisher = np.sqrt(fisher * fisher.T)
    scales = np.sqrt(np.maximum(fisher.diagonal(), sums.information * 1e-3) + 1e-300)
    values, vectors = np.linalg.eigh(fisher / np.outer(scales, scales))
    return (vectors * np.maximum(values, 0)) @ vectors.T * np.outer(scales, scales)
