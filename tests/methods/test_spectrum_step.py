"""The energies of the spectrum's search, against finite differences."""

import fieldwright as fw
import numpy as np
import oppermann
from fieldwright.methods.estimation.spectrum_step import BandSums
from fieldwright.model.bands import LogPowerPrior, make_bands


def test_the_energies_of_the_spectrum():
    bands, rng = make_bands(fw.Grid(32), 6), np.random.default_rng(4)
    prior = LogPowerPrior.on(bands, 2.0, 2, alpha=1.5, q=0.1)
    prior = prior.with_last_slope(bands.k, -2, 1).with_widest(bands, 4.0)
    measured = bands.modes * rng.uniform(0.1, 0.6, len(bands))
    sums = BandSums(bands.modes, rng.uniform(0, 3, len(bands)), measured, 0.7 * measured)
    start, step = rng.normal(0, 0.5, (2, len(bands)))
    assert prior.overshoot(start + step)[0] > 0
    slope = oppermann.gradient(lambda at: prior.rise(start, at), step)
    assert np.allclose(prior.gradient(start + step), slope, atol=1e-5)
    bend = oppermann.gradient(prior.gradient, start + step)
    assert np.allclose(prior.hessian(start + step), bend, atol=1e-5)
    _, slope, bend = sums._terms(step)
    assert np.allclose(slope, oppermann.gradient(lambda at: sums._terms(at)[0], step))
    assert np.allclose(np.diag(bend), oppermann.gradient(lambda at: sums._terms(at)[1], step))
