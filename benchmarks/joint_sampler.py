"""The joint sampler

Two log-normal mocks with unknown spectra: 205,000 galaxies under a survey's mask and selection,
which see a quarter of the cells; and 420,000 photons behind a point-spread function, with a
background. Times are CPU seconds on one thread. Ours are those of a whole call, with its start and
warm-up, and the peers' leave out compilation.

geoVI is nifty.re's, on its correlated field with priors that are centred on the truth, and with the
settings of its introductory demo: six steps, and four pairs of draws. "Covers" is the share of the
true s within one deviation of the mean: in all seen cells, and in the faintest and the brightest
fifth of the reconstruction. It should be 68%, but four pairs of exact draws would give 63%. The
error is the rms of s. Our short run is one chain, with 60 steps of warm-up.

BlackJAX samples the whitened model with our prior, in float32 with real FFTs, and is favoured. It
starts from one of our draws, has a metric from our chain (diagonal in the modes, and dense in the
spectrum), and tunes only its step, which is not counted. At full size NUTS makes too few effective
draws in its minutes for the usual estimate, so their number is an upper bound from its squared
jumps. The small cases run long enough, and show that the posteriors agree. MCLMC is microcanonical
Langevin dynamics, tuned towards BlackJAX's default variance of the energy, 0.0005 in a dimension.
"""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import fieldwright as fw
import numpy as np
from fieldwright.results.diagnostics import effective_size
from joint_cases import Case, galaxy_counts, photon_image
from measure import Row
from peer_runs import run_peer
from whitened_model import Adapted, WhitenedModel

SHORT_RUN = {"steps": 60, "warmup": 60, "chains": 1}

# CPU seconds of a peer's trajectories.
LONG_SECONDS, SHORT_SECONDS = 180, 30


def sample(case: Case, **options: Any) -> tuple[fw.Reconstruction, float]:
    """The result, and the CPU seconds of the whole call."""
    start = time.process_time()
    result = fw.joint_sample(case.space, case.observed, "exp", seed=1, threads=1, **options)
    return result, time.process_time() - start


def quality(case: Case, mean: np.ndarray, std: np.ndarray) -> str:
    covered = ", ".join(f"{share:.1%}" for share in case.coverage(mean, std))
    return f"covers {covered}, error {case.error(mean):.3f}"


def beside_geovi(case: Case) -> Row:
    from nifty_peer import geovi

    last = run_peer(case.name, geovi, case)[-1]
    result, seconds = sample(case, thin=0, **SHORT_RUN)
    sizes = result.chain.effective_size
    note = (
        f"{quality(case, result.latent, result.latent_std)}; geoVI "
        f"{quality(case, last.draws.mean(axis=0), last.draws.std(axis=0))}; "
        f"{sizes['cells'].min():.0f} effective draws of the worst watched cell and "
        f"{sizes['amplitude'].min():.0f} of the worst bin"
    )
    name = f"{case.name}, {SHORT_RUN['steps']} steps"
    return Row(name, seconds, "s", "geoVI", last.seconds, note=note)


def log_power(result: fw.Reconstruction) -> np.ndarray:
    return np.log(result.chain.power).reshape(-1, result.chain.k.size)


def metric(model: WhitenedModel, result: fw.Reconstruction) -> Adapted:
    thin, bins = result.report.settings["thin"], result.chain.k.size
    theirs = np.log(result.chain.power[:, thin - 1 :: thin]).reshape(-1, bins)
    return model.adapted(result.samples, theirs, log_power(result))


def most_effective_draws(trace: np.ndarray, variances: np.ndarray) -> float:
    """Of the worst bin of a reversible chain, from its squared jumps.

    Its autocorrelation time is at least (1 + ρ) / (1 − ρ), with ρ that of one step. Half of the
    jumps choose the bin for the other half, since the least of many noisy values would be too low.
    """
    jumps = np.diff(trace, axis=0) ** 2 / (2 * variances)
    even, odd = jumps[::2].mean(axis=0), jumps[1::2].mean(axis=0)
    loss = (even[odd.argmin()] + odd[even.argmin()]) / 2  # 1 − ρ
    return len(trace) * loss / (2 - loss)


def beside_nuts(case: Case) -> Iterator[Row]:
    from blackjax_peer import nuts

    result, seconds = sample(case)
    settings, size = result.report.settings, result.chain.effective_size["amplitude"].min()
    yield Row(
        f"{case.name}, until converged",
        seconds,
        note=f"{settings['chains']} × {settings['steps']} steps, {size:.0f} effective draws; "
        f"{quality(case, result.latent, result.latent_std)}",
    )
    model = WhitenedModel.of(case)
    trace = run_peer(case.name, nuts, case, model, metric(model, result), LONG_SECONDS)
    theirs = most_effective_draws(trace.log_power, log_power(result).var(axis=0))
    yield Row(
        f"{case.name}, a draw of the worst bin",
        seconds / size,
        "s",
        "NUTS",
        trace.seconds / theirs,
        note=f"{result.chain.statistics['leaps'].sum() / size:,.0f} gradients against "
        f"{trace.gradients / theirs:,.0f}, from {len(trace.log_power)} trajectories with an "
        f"acceptance of {trace.error:.2f}",
    )


def gradients(case: Case, **options: Any) -> Iterator[Row]:
    from blackjax_peer import adjusted_mclmc, mclmc, nuts

    result, model = sample(case, **options)[0], WhitenedModel.of(case)
    ours, sizes = log_power(result), result.chain.effective_size["amplitude"]
    adapted = metric(model, result)
    for name, peer in (("NUTS", nuts), ("MCLMC", mclmc), ("adjusted MCLMC", adjusted_mclmc)):
        trace = run_peer(case.name, peer, case, model, adapted, SHORT_SECONDS)
        theirs = effective_size(trace.log_power[np.newaxis])
        shifts = (trace.log_power.mean(axis=0) - ours.mean(axis=0)) / ours.std(axis=0)
        chance = np.sqrt(np.mean(1 / theirs + 1 / sizes))
        yield Row(
            f"{case.name}, a draw of the worst bin",
            result.chain.statistics["leaps"].sum() / sizes.min(),
            "gradients",
            name,
            trace.gradients / theirs.min(),
            note=f"its bins are off ours by {np.sqrt(np.mean(shifts**2)):.2f}σ rms (by chance "
            f"{chance:.2f}σ), at most {np.abs(shifts).max():.2f}σ; {theirs.min():.0f} draws; "
            f"{'variance of the energy' if peer is mclmc else 'acceptance'} {trace.error:.2g}",
        )


def measure(quick: bool) -> Iterator[Row]:
    warnings.filterwarnings("ignore", "The chain has not converged")
    if quick:
        for case in (galaxy_counts(32), photon_image(128)):
            result, seconds = sample(case, thin=0, **SHORT_RUN)
            yield Row(case.name, seconds, note=quality(case, result.latent, result.latent_std))
        return
    for case in (galaxy_counts(), photon_image()):
        yield beside_geovi(case)
        yield from beside_nuts(case)
    yield from gradients(galaxy_counts(32), steps=1500)
    yield from gradients(photon_image(64))
