"""Carries the error of a fitted selection into the uncertainty of a field.

An error ε in the log selection looks like δ = ε in the data, and the field takes it up as far as
the Wiener filter W passes it. Marginalising over ε therefore adds W Cov(ε) Wᵀ to the field's
covariance, where Cov(ε) is that of the fit, cosmic variance included.
"""

import dataclasses
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from fieldwright.methods.wiener import wiener_filter
from fieldwright.model.inputs import Floats, call_on_array
from fieldwright.model.observations import Gaussian
from fieldwright.model.spaces import Grid
from fieldwright.results.on_disk import OnDisk
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.surveys.clustering import MatterPower, shell_centres
from fieldwright.surveys.gridding import along_axes
from fieldwright.surveys.window import Window

# Each mode costs a solve. Further ones are added to these with random signs, which keeps the sum
# of the variances.
_MOST_MODES = 10
_SHARE_KEPT = 0.98
_TOL = 0.03
_MOST_CELLS = 64  # along an axis: the modes are smooth, so the solves need no finer grid


def _modes(window: Window) -> Floats:
    """By mode, region and shell: errors of the log selection whose squares sum to its variance."""
    from scipy.linalg import block_diag

    covariance = block_diag(*(fit.covariance for fit in window.fits))
    # Ranked by where the galaxies are, since the field follows the error only there.
    counts = np.concatenate([np.exp(fit.logarithm) * np.diff(fit.edges**3) for fit in window.fits])
    weights = np.sqrt(counts / counts.max() + 1e-3)
    values, vectors = np.linalg.eigh(covariance * np.outer(weights, weights))
    values, vectors = values[::-1].clip(0), vectors[:, ::-1]
    vectors = vectors * np.sign(weights @ vectors + 1e-300)
    count = min(
        int(np.searchsorted(np.cumsum(values), _SHARE_KEPT * values.sum())) + 1, _MOST_MODES
    )
    signs = np.random.default_rng(0).choice([-1, 1], values.size)
    modes = np.zeros((count, values.size))
    np.add.at(
        modes, np.arange(values.size) % count, (vectors * signs * np.sqrt(values)).T / weights
    )
    return modes.reshape(count, len(window.fits), -1)


def _interpolation(coarse: int, fine: int) -> Floats:
    """Linear, between the centres of cells along a periodic axis."""
    centres, wanted = ((np.arange(cells) + 0.5) / cells for cells in (coarse, fine))
    return np.transpose([np.interp(wanted, centres, unit, period=1) for unit in np.eye(coarse)])


class Errors(Protocol):
    def modes(self, places: Floats) -> Iterator[Floats]:
        """Independent errors of the log window, each by tracer and place."""


@dataclasses.dataclass(frozen=True)
class FitErrors:
    window: Window

    def modes(self, places: Floats) -> Iterator[Floats]:
        distances, centres = (
            np.linalg.norm(places, axis=0),
            shell_centres(self.window.fits[0].edges),
        )
        regions = self.window.region_of(places + (distances == 0))
        for mode in _modes(self.window):
            curves = [np.interp(distances, centres, each) for each in mode]
            yield np.choose(regions, curves)[np.newaxis]


# A survey's errors, if it has any, and the expected counts of its tracers.
Part = tuple[Errors | None, list[Floats]]


def _responses(
    space: Grid, parts: Sequence[Part], biases: Floats, power: MatterPower, threads: int | None
) -> Floats:
    """W ε for each mode. The tracers are combined into one observation, of bias 1."""
    places = np.array(np.broadcast_arrays(*space.centres())).reshape(3, -1)
    ends = np.cumsum([len(expected) for _, expected in parts])[:-1]
    own_biases = [own[:, np.newaxis] for own in np.split(biases, ends)]
    gains = [
        own * np.reshape(part[1], (len(own), -1))
        for own, part in zip(own_biases, parts, strict=True)
    ]
    weights = np.sum(biases[:, np.newaxis] * np.concatenate(gains), axis=0)
    seen = weights > 1e-12 * space._team.max(weights.max(initial=0))
    variance = np.divide(1, weights, out=np.full(weights.size, np.inf), where=seen)
    fields = []
    for (errors, _), gain in zip(parts, gains, strict=True):
        for mode in () if errors is None else errors.modes(places):
            data = np.sum(gain * mode, axis=0) / np.where(seen, weights, 1)
            observed = Gaussian(*(each.reshape(space._local_shape) for each in (data, variance)))
            fields.append(wiener_filter(space, observed, power, tol=_TOL, threads=threads).field)
    return np.array(fields)


def _writable(draws: Floats | OnDisk, *, overwrite: bool) -> Floats:
    """Draws that lie on disk may not fit in memory, so their copy lies beside them."""
    if isinstance(draws, OnDisk):
        folder = draws.folder
    elif isinstance(draws, np.memmap) and draws.filename:
        folder = Path(draws.filename).parent
    else:
        return draws if overwrite and draws.flags.writeable else np.array(draws)
    if draws.size == 0:  # a rank may have no planes
        return np.empty(draws.shape)
    with tempfile.TemporaryFile(dir=folder) as file:
        copy: Floats = np.memmap(file, np.float64, "w+", shape=draws.shape)
    for number, draw in enumerate(draws):
        copy[number] = draw
    return copy


def add_selection_error(
    result: Reconstruction,
    parts: Sequence[Part],
    power: MatterPower,
    biases: Sequence[float],
    threads: int | None,
    *,
    overwrite: bool,
) -> Reconstruction:
    space = result.space
    assert isinstance(space, Grid)
    assert result.std is not None
    if "selection_modes" in result.report.settings:
        raise ValueError("This result holds the selection's error already.")
    share = min(_MOST_CELLS / max(space.shape), 1)
    shape, team = [int(np.ceil(share * cells)) for cells in space.shape], space._team
    coarse = Grid(shape, space.box, space.origin, space.comm)
    refine = list(map(_interpolation, coarse.shape, space.shape))

    totals = team.sums([each.sum() for _, expected in parts for each in expected])
    bias = biases[0] if len(biases) == 1 else float(np.average(biases, weights=totals))

    def of_galaxies(k: Floats) -> Floats:
        return bias**2 * np.asarray(call_on_array(power, k))

    merge = [matrix.T for matrix in refine]
    parts = [
        (errors, [along_axes(merge, each, team) for each in expected]) for errors, expected in parts
    ]
    responses = _responses(coarse, parts, np.divide(biases, bias), of_galaxies, threads) / bias
    # The error multiplies the density of galaxies, 1 + bδ; a lognormal δ must stay above −1.
    lognormal = result.latent is not None
    rng = np.random.default_rng([result.report.seed or 0, 1])
    draws = None if result.samples is None else _writable(result.samples, overwrite=overwrite)
    for draw in () if draws is None else draws:
        step = along_axes(refine, np.tensordot(rng.normal(size=len(responses)), responses, 1), team)
        draw += (1 + draw) * np.expm1(step) if lognormal else (1 + bias * result.field) * step
    variance, latent_std = along_axes(refine, np.sum(responses**2, axis=0), team), result.latent_std
    if latent_std is not None:
        latent_std = np.sqrt(latent_std**2 + variance)
    if lognormal:
        variance *= (1 + result.field) ** 2 + result.std**2
    else:
        variance *= (1 + bias * result.field) ** 2
    variance += result.std**2
    settings = result.report.settings | {"selection_modes": len(responses)}
    return dataclasses.replace(
        result,
        std=np.sqrt(variance, out=variance),
        latent_std=latent_std,
        samples=draws,
        report=dataclasses.replace(result.report, settings=settings),
    )
