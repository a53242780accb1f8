"""Self-calibration of mocks with 3C 279's coverage, at full size."""

import fieldwright as fw
import numpy as np
import pytest
from fieldwright.model.stations import solution_intervals
from fieldwright.readers.visibilities import read_visibilities
from gain_mocks import aligned, draw_gains, jet, noise

SIGMA = 0.005


def image_mock(real_data, seed, amplitude, degrees, **options):
    """The error after a shift, the flux's miss in its own errors, and the source's coverage."""
    data, rng = read_visibilities(real_data / "radio/3C279APR13.UVP"), np.random.default_rng(seed)
    space, sky = jet(64, 0.06)
    scans = solution_intervals(data.times, None)
    gains = draw_gains(rng, data.stations, scans, amplitude, degrees)[1]
    vis = gains * fw.responses.Interferometer(space, data.u, data.v).visibilities(sky)
    given = data.u, data.v, vis + noise(rng, SIGMA, vis.size), SIGMA, data.stations, data.times
    result = fw.applications.radio(given, fov="3.84mas", pixel="0.06mas", seed=seed, **options)
    assert result.report.converged
    assert result.fit.ok
    truth, error = aligned(result.field, sky)
    flux, std = (result.report.settings[name] for name in ("total_flux", "total_flux_std"))
    covered = (np.abs(result.field - truth) < result.std)[truth > 0.02 * truth.max()].mean()
    print(f"error {error:.2%}, flux {flux:.3f} ± {std:.3f}, covered {covered:.0%}")
    return error, (flux - 1.75) / std, covered


@pytest.mark.slow
def test_errors_of_10_per_cent_and_20_degrees_are_undone(real_data):
    """The gains' own mean is off by chance, and with it the flux, by 2% in each mock."""
    found = [image_mock(real_data, seed, 0.1, 20, self_calibrate=True) for seed in range(1, 7)]
    errors, misses, covered = np.transpose(found)
    assert np.mean(errors) < 0.03
    assert np.sqrt(np.mean(misses**2)) < 1.4
    assert np.mean(covered) == pytest.approx(0.68, abs=0.1)


@pytest.mark.slow
def test_calibrated_data_lose_little(real_data):
    plain, free = (image_mock(real_data, 1, 0, 0, self_calibrate=each)[0] for each in (False, True))
    assert free < 1.5 * plain
