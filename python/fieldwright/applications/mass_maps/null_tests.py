"""Whether the shear is that of mass: it has E modes alone, and peaks rather than troughs."""

import math

import numpy as np

from fieldwright.applications.mass_maps.scene import NullTest
from fieldwright.model.domain import Domain
from fieldwright.model.inputs import Floats
from fieldwright.model.shear import Shear
from fieldwright.model.spaces import Sphere

# A band of ℓ spans an octave, or more until it has this many independent modes.
_FEWEST_MODES = 10
# Of 2 ln L. Noise alone gives a few, and a survey that shows any mass gives tens to thousands.
_FAR_BETTER = 20
# In deviations of the surrogates' skewness. Masked Gaussian mocks stayed within 2.
_CLEAR_SKEW = 3
_SURROGATES = 32
# B modes count if they are this unlikely, and more than these shares of the noise and the E modes.
_B_CHANCE, _B_OF_NOISE, _B_OF_SIGNAL = 1e-4, 0.05, 0.1


def rotated(shear: Floats) -> Floats:
    """By 45°, which makes E modes of B modes."""
    return np.array([shear[1], -shear[0]])


class ModeBands:
    """The E modes of a weighted map of shear, in units of its noise, and their power in bands."""

    def __init__(self, domain: Domain, variance: Floats, threads: int) -> None:
        space, native = domain.padded, domain.padded._native
        self._domain, self._threads, self._weights = domain, threads, 1 / variance
        self._operator = Shear(domain.space)._padded(domain.space, space)._operator()
        ell, self._shells = native.wavenumbers(), native.mode_shells()
        noise = np.full(ell.size, self._weights.sum() / space.size)
        if isinstance(space, Sphere):
            usable = (ell >= 2) & (ell <= 2 * space.nside)  # above, pixels mix E and B
            noise[2:] *= 1 - 2 / (ell[2:] * (ell[2:] + 1))
        else:  # a mode at Nyquist's frequency has no γ₂
            usable = (ell > 0) & (ell < 0.99 * math.pi / space.cell_size[0])
        self._noise = np.sqrt(noise)[self._shells]
        covered = self._weights.sum() ** 2 / np.sum(self._weights**2) / space.size
        counts = native.multiplicities() * usable
        self._bands = self._octaves(ell, counts * covered)
        self._counts = np.bincount(self._bands, counts)
        self._of_modes, self._usable = self._bands[self._shells], usable[self._shells]
        self.ell = np.bincount(self._bands, counts * ell) / self._counts
        self.freedom = self._counts * covered

    @staticmethod
    def _octaves(ell: Floats, modes: Floats) -> np.ndarray:
        sums, starts = np.cumsum(modes), [int(np.argmax(modes > 0))]
        while True:
            filled = np.searchsorted(sums, sums[starts[-1] - 1] + _FEWEST_MODES) + 1
            end = int(max(filled, np.searchsorted(ell, 2 * ell[starts[-1]])))
            if end >= ell.size or sums[-1] - sums[end - 1] < _FEWEST_MODES:
                return np.searchsorted(starts[1:], np.arange(ell.size), "right")
            starts.append(end)

    def modes(self, shear: Floats) -> Floats:
        weighted = np.nan_to_num(shear) * self._weights
        found = self._operator.apply_to_modes(weighted, True, self._threads)
        return np.asarray(self._usable * found / self._noise)

    def power(self, shear: Floats) -> Floats:
        return np.asarray(np.bincount(self._of_modes, self.modes(shear) ** 2) / self._counts)

    def misfit(self, shear: Floats) -> float:
        """−2 ln L if B is noise, and E is noise and any signal in each band."""
        e, b = self.power(shear), self.power(rotated(shear))
        return float(self.freedom @ (b + np.minimum(e, 1) + np.log(np.maximum(e, 1))))

    def is_mostly_e(self, shear: Floats) -> bool:
        e, b = self.power(shear), self.power(rotated(shear))
        weights = self.freedom * (1 - 1 / np.maximum(e, 1)) / np.maximum(e, 1)
        return bool(weights @ (e - 1) > 2 * weights @ (b - 1))

    def _filtered(self, modes: Floats, gains: Floats) -> Floats:
        field = self._domain.padded._native.synthesize(modes * gains, self._threads)
        return self._domain.crop(field)[self._weights > 0]

    def skewness(self, shear: Floats) -> float:
        """Of the filtered map, in deviations of Gaussian fields with its modes' sizes."""
        gains = np.maximum(1 - 1 / np.maximum(self.power(shear), 1), 0)[self._of_modes]
        if not gains.any():
            return 0.0
        native, modes = self._domain.padded._native, self.modes(shear)
        weights = native.adjoint(self._domain.widen(self._weights, 0), self._threads)
        # The weights vary the map's scatter from place to place, and so that of its skewness.
        envelope = self._filtered(weights, np.where(self._shells < 2, gains.max(), gains))

        def skew(values: Floats) -> float:
            centred = values - values.mean()
            return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)

        signs = np.random.default_rng(0)
        surrogates = [
            skew(envelope * self._filtered(modes * signs.choice([-1, 1], modes.size), gains))
            for _ in range(_SURROGATES)
        ]
        return skew(self._filtered(modes, gains)) / math.sqrt(np.mean(np.square(surrogates)))


def sign_complaint(bands: ModeBands, shear: Floats, *, flip_e1: bool, flip_e2: bool) -> str:
    """One wrong sign shares the signal between E and B. Two turn κ into −κ."""

    def remedy(first: bool, second: bool) -> str:
        wanted = {"--flip-e1": flip_e1 != first, "--flip-e2": flip_e2 != second}
        if not any(wanted.values()):
            return "Pass neither --flip-e1 nor --flip-e2"
        only = " alone" * (flip_e1 or flip_e2) * (not all(wanted.values()))
        return f"Pass {' and '.join(name for name, on in wanted.items() if on)}{only}"

    mirrored = np.array([shear[0], -shear[1]])
    gain = bands.misfit(shear) - bands.misfit(mirrored)
    if gain > _FAR_BETTER and bands.is_mostly_e(mirrored):  # real B modes gain from it too
        skew = bands.skewness(mirrored)
        is_first = skew < -_CLEAR_SKEW
        doubt = " If known clusters then show as troughs, reverse e1 instead."
        doubt *= abs(skew) < _CLEAR_SKEW
        return (
            f"The sign of {'e1' if is_first else 'e2'} seems to be wrong: reversed, it fits far "
            f"better (Δχ² = {gain:.0f}), and as it stands half of the signal is in B modes. "
            f"{remedy(is_first, not is_first)}.{doubt}"
        )
    if (skew := bands.skewness(shear)) < -_CLEAR_SKEW:
        return (
            "The signs of both e1 and e2 seem to be wrong: the map has deep troughs where mass "
            f"makes peaks (a skewness of {skew:.1f}σ). {remedy(True, True)}."
        )
    return ""


def b_mode_test(bands: ModeBands, shear: Floats, residuals: Floats) -> NullTest:
    """The residuals lack the E modes that a mask would turn into B."""
    from scipy.special import chdtrc

    e, b = bands.power(shear), bands.power(rotated(residuals))
    chances = np.minimum(chdtrc(bands.freedom, bands.freedom * b) * b.size, 1)
    failed = (chances < _B_CHANCE) & (b - 1 > np.maximum(_B_OF_NOISE, _B_OF_SIGNAL * (e - 1)))
    complaint = ""
    if failed.any():
        worst = int(np.argmax(b * failed))
        complaint = (
            f"The null test fails: near ℓ = {bands.ell[worst]:.0f}, B modes have {b[worst]:.3g} "
            f"times the power of the shape noise, and E modes {e[worst]:.3g}. Lensing makes no B "
            "modes. Check the additive bias, the frame of e1 and e2, --noise, and repeated rows."
        )
    return NullTest(bands.ell, e, b, bands.freedom, float(chances.min()), complaint)
