"""The energies of the spectrum's search, against finite differences."""

import fieldwright as fw
import numpy as np
import oppermann
from fieldwright import _core
from fieldwright.model.bands import log_power_prior, make_bands


def test_the_energies_of_the_spectrum():
    bands, rng = make_bands(fw.Grid(32), 6), np.random.default_rng(4)
    prior = log_power_prior(bands, 2.0, 2, alpha=1.5, q=0.1)
    prior.add_link_priors(bands.native, _core.find_link("exp"), True, np.inf)
    measured = bands.modes * rng.uniform(0.1, 0.6, len(bands))
    sums = _core.BandSums(bands.modes, rng.uniform(0, 3, len(bands)), measured, 0.7 * measured)
    start, step = rng.normal(0, 0.5, (2, len(bands)))
    assert prior.overshoot(start + step) > 0
    slope = oppermann.gradient(lambda at: prior.rise(start, at), step)
    assert np.allclose(prior.gradient(start + step), slope, atol=1e-5)
    bend = oppermann.gradient(prior.gradient, start + step)
    assert np.allclose(prior.hessian(start + step), bend.ravel(), atol=1e-5)
    _, slope, bend = sums.after(step)
    assert np.allclose(slope, oppermann.gradient(lambda at: sums.after(at)[0], step))
    assert np.allclose(np.diag(bend), oppermann.gradient(lambda at: sums.after(at)[1], step))
