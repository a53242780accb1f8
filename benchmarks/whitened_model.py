"""The prior of `fw.joint_sample` in white variables, and the metric that a warm-up would find."""

from collections.abc import Sequence
from dataclasses import dataclass
from inspect import signature

import fieldwright as fw
import numpy as np
from fieldwright.methods.sampling.joint_plan import make_plan
from fieldwright.model.model import build_model
from joint_cases import Case
from scipy import fft
from surveys import half_modes

# Of the sampler's wide priors on the level and the slope of log P, about its first guess.
LEVEL_WIDTH, SLOPE_WIDTH = 5, 4


@dataclass(frozen=True)
class Adapted:
    """x is ``scales`` times the first variables, and log P ``centre + root @`` the others."""

    scales: np.ndarray
    centre: np.ndarray
    root: np.ndarray
    start: np.ndarray


@dataclass(frozen=True)
class WhitenedModel:
    """Half of the Fourier modes are √P (``factors[0]`` x[0] + ``factors[1]`` x[1]).

    In the planes that are their own mirror image, x[0] holds Hartley modes, and x[1] is idle.
    """

    case: Case
    bands: np.ndarray  # of each of those modes; 0 is the zero mode
    factors: np.ndarray
    mean: float
    log_zero_mode: float
    root: np.ndarray  # the spectrum's energy is ½ |root log P − centre|², and a wall
    centre: np.ndarray
    log_shares: np.ndarray

    @classmethod
    def of(cls, case: Case) -> "WhitenedModel":
        space = case.space
        options = {"link": "exp", "bias": 1.0, "pad": False, "threads": 1, "contrast": False}
        usual, wanted = (signature(each).parameters for each in (fw.joint_sample, make_plan))
        defaults = {name: usual[name].default for name in wanted.keys() & usual.keys()}
        plan = make_plan(build_model(space, case.observed, **options), **defaults)
        bands, start, prior = plan.bands, plan.start, plan.smoothness
        bends, wide = prior.root().reshape(-1, len(bands))[:, 1:], np.zeros((2, len(bands) - 1))
        wide[0, 0] = 1 / LEVEL_WIDTH
        wide[1, [0, -1]] = np.array([-1, 1]) / (np.log(bands.k[-1] / bands.k[1]) * SLOPE_WIDTH)
        axes = [2 * np.pi * fft.fftfreq(space.shape[0], space.cell_size[0])] * space.ndim
        k, roots = half_modes(np.sqrt(sum(axis**2 for axis in np.ix_(*axes))))
        members = np.searchsorted(bands.ranges()[:, 0], k * (1 + 1e-9), side="right") - 1
        factors = np.where(roots > 1, np.array([[1], [1j]]) / roots, [[1 + 1j], [0]])
        return cls(
            case,
            members,
            factors,
            start.mean,
            start.log_power[0],
            np.vstack([bends, wide]),
            np.append(prior.centre(), wide @ start.log_power[1:]),
            prior.log_shares()[1:],
        )

    def white(self, latent: np.ndarray, log_power: np.ndarray) -> np.ndarray:
        power = np.exp(np.append(self.log_zero_mode, log_power)) / self.case.space.cell_volume
        modes = fft.rfftn(latent - self.mean, norm="ortho") / np.sqrt(power)[self.bands]
        paired = self.factors[1] != 0
        first = np.where(paired, 2**0.5 * modes.real, modes.real + modes.imag)
        return np.array([first, paired * 2**0.5 * modes.imag])

    def adapted(
        self, fields: Sequence[np.ndarray], their_log_power: np.ndarray, log_power: np.ndarray
    ) -> Adapted:
        """From draws of exp(s) with their spectra, and all draws of the spectrum.

        The modes get a diagonal metric, and the spectrum a dense one.
        """
        rng, count, total, squares = np.random.default_rng(0), len(fields), 0.0, 0.0
        for field, own in zip(fields, their_log_power, strict=True):
            x = self.white(np.log(field), own)
            x[1] += (self.factors[1] == 0) * rng.standard_normal(x[1].shape)
            total, squares = total + x, squares + x**2
        logs = np.log((squares - total**2 / count) / (count - 1))
        # Each band's log variances shrink to their mean, as far as their scatter is noise.
        groups = (2 * self.bands + (np.indices(x.shape)[0] * (self.factors[1] == 0))).ravel()
        sizes = np.bincount(groups).clip(1)
        means = (np.bincount(groups, logs.ravel()) / sizes)[groups]
        scatter = np.bincount(groups, (logs.ravel() - means) ** 2) / sizes
        kept = 1 - np.minimum(2 / count / scatter.clip(1e-12), 1)[groups]
        scales = np.exp((means + kept * (logs.ravel() - means)) / 2).reshape(x.shape)
        centre, root = log_power.mean(axis=0), np.linalg.cholesky(np.cov(log_power.T))
        start = np.append(x / scales, np.linalg.solve(root, their_log_power[-1] - centre))
        return Adapted(scales, centre, root, start)
