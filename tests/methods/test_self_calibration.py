"""The stations' gains in `nonlinear_filter` and `joint_sample`."""

from concurrent.futures import ThreadPoolExecutor

import fieldwright as fw
import numpy as np
import pytest
from gain_mocks import aligned, draw_gains, jet, noise, tracks

SIGMA = 0.01


def observe(seed=0, amplitude=0.1, degrees=20, outliers=0, sigma=SIGMA, **array):
    rng, (space, sky) = np.random.default_rng(seed), jet(24, 0.15)
    u, v, stations, times, scans = tracks(**array)
    response = fw.responses.Interferometer(space, u, v, stations=stations, times=times)
    gains, products = draw_gains(rng, stations, scans, amplitude, degrees)
    vis = products * response.visibilities(sky) + noise(rng, sigma, u.size)
    vis[rng.choice(u.size, outliers)] += 0.5
    return space, sky, gains, response, vis


def solve(space, observed, **options):
    return fw.nonlinear_filter(space, observed, **{"samples": 8, "seed": 1} | options)


@pytest.mark.parametrize("degrees", [20, 1000])
def test_the_sky_and_the_gains_come_back(degrees, tmp_path):
    space, sky, gains, response, vis = observe(degrees=degrees)
    result = solve(space, fw.Gaussian(vis, SIGMA**2, response), self_calibrate=True, samples=14)
    assert result.report.converged
    assert result.fit.ok
    assert result.report.settings["recentred"] == (degrees > 20)
    assert aligned(result.field / result.field.sum(), sky / sky.sum())[1] < 0.05
    flux, std = result.expectation(np.sum)
    assert abs(flux - 1.75) < 2 * std
    assert std / flux == pytest.approx(0.2 / gains.size**0.5, rel=0.5)  # the prior's alone
    misses = (result.gains.amplitude - np.abs(gains)) / result.gains.amplitude_std
    assert 0.3 < np.sqrt(np.mean(misses**2)) < 2
    calibrated = vis / result.gains.of_visibilities
    assert np.std(calibrated - response.visibilities(result.field)) < 1.6 * SIGMA
    for name in ("r.h5", "r.fits"):
        result.save(tmp_path / name)
        stored = fw.load(tmp_path / name).gains
        assert stored.stations == tuple("0123456")
        for key in ("values", "times", "amplitude_std", "phase_std", "of_visibilities"):
            assert np.array_equal(getattr(stored, key), getattr(result.gains, key))
    assert result.gains.times[1].tolist() == pytest.approx([40000 / 6, 40000 / 6 + 10])


def test_phases_alone_keep_the_amplitudes_and_the_flux():
    space, sky, _, response, vis = observe(amplitude=0)
    result = solve(space, fw.Gaussian(vis, SIGMA**2, response), self_calibrate="phases", pad=0.25)
    assert (result.gains.amplitude == 1).all()
    assert result.field.sum() == pytest.approx(1.75, abs=0.02)
    assert aligned(result.field, sky)[1] < 0.05


def test_the_noise_is_learnt_without_the_share_that_the_gains_absorb():
    space, _, _, response, vis = observe(integrations=1, scans=12)  # they are 31% of the data
    observed = fw.Gaussian(vis, 9 * SIGMA**2, response)
    result = solve(space, observed, self_calibrate=True, learn_noise="scale")
    assert result.noise_variance.mean() == pytest.approx(SIGMA**2, rel=0.17)


def test_outliers_do_not_spoil_the_gains():
    space, sky, _, response, vis = observe(outliers=5, integrations=3)
    result = solve(space, fw.StudentT(vis, SIGMA**2, response), self_calibrate=True, samples=4)
    assert aligned(result.field / result.field.sum(), sky / sky.sum())[1] < 0.06


def test_threads_and_executors_give_the_same_bits():
    space, _, _, response, vis = observe(sigma=0.1, scans=3)
    observed, options = fw.Gaussian(vis, 0.01, response), {"self_calibrate": True, "samples": 4}
    alone = solve(space, observed, threads=1, **options)
    with ThreadPoolExecutor(2) as executor:
        shared = solve(space, observed, threads=2, executor=executor, **options)
    assert np.array_equal(alone.field, shared.field)
    assert np.array_equal(alone.gains.values, shared.gains.values)


def test_a_failed_fit_blames_the_stations_only_if_the_residuals_follow_them():
    space, _, _, response, vis = observe(sigma=0.05)
    with pytest.warns(fw.FieldwrightWarning, match="residuals follow the stations"):
        assert not solve(space, fw.Gaussian(vis, 0.05**2, response), samples=4).fit.ok
    space, _, _, response, vis = observe(amplitude=0, degrees=0, sigma=0.15)
    with pytest.warns(fw.FieldwrightWarning, match="noise"):
        assert (
            "station" not in solve(space, fw.Gaussian(vis, 0.05**2, response), samples=4).fit.cause
        )


def test_missing_data_between_separate_groups_of_stations_have_no_gain():
    space, _, _, response, vis = observe(scans=2, sigma=0.05)
    _, _, stations, _, scans = tracks(scans=2)
    apart = (scans == 0) & (stations[:, 0] < 3) & (stations[:, 1] >= 3)
    vis[apart] = vis[-1] = np.nan
    result = solve(space, fw.Gaussian(vis, 0.05**2, response), self_calibrate=True, samples=4)
    assert np.array_equal(np.isnan(result.gains.of_visibilities), apart)


def test_arbitrary_phases_are_refused_beside_data_that_tell_the_position():
    space, sky, _, response, vis = observe(degrees=1000, scans=3, sigma=0.05)
    observed = fw.Gaussian(vis, 0.05**2, response)
    other = fw.responses.Interferometer(space, response.u[:20], response.v[:20])
    for placed in (fw.Gaussian(other.visibilities(sky), 0.01, other), fw.Gaussian(sky, 0.01)):
        with pytest.raises(ValueError, match=r"observed\[1\] are too far off.*alone"):
            solve(space, [placed, observed], self_calibrate=True)
    totals = [
        fw.Gaussian([1.75], 0.01, np.ones((1, space.size))),
        fw.Gaussian([1.75 + 0j], 0.01, fw.responses.Interferometer(space, [0], [0])),
    ]
    result = solve(space, [observed, *totals], self_calibrate=True, samples=4)
    assert result.report.settings["recentred"]


def test_bad_stations_and_options_are_named():
    space, _, _, response, vis = observe(scans=2, sigma=0.1)
    u, v, stations, times, _ = tracks(scans=2)

    def attempt(kept=slice(None), array=None, **options):
        array = {"stations": stations[kept], "times": times[kept]} if array is None else array
        own = fw.responses.Interferometer(space, u[kept], v[kept], **array)
        observed = fw.Gaussian(vis[kept], 0.01, own)
        return solve(space, observed, **{"self_calibrate": True, "samples": 2} | options)

    for arguments, message in (
        ({"array": {}}, "Give the Interferometer its stations"),
        ({"array": {"times": times}}, "Give stations too"),
        ({"array": {"stations": stations.T}}, "in shape"),
        ({"array": {"stations": stations[:, [0, 0]]}}, "autocorrelations"),
        ({"array": {"stations": stations}, "interval": 10}, "needs the visibilities' times"),
        ({"kept": stations[:, 0] == 0}, "too few baselines"),
        ({"interval": -1}, "interval"),
        ({"gain_error": 10}, "0.1 is for 10%"),
        ({"gain_error": {"LM": 0.5}}, "names the station LM"),
        ({"self_calibrate": "amplitudes"}, "True, False or 'phases'"),
        ({"self_calibrate": False, "interval": 10}, "Give self_calibrate"),
    ):
        with pytest.raises(ValueError, match=message):
            attempt(**arguments)
    with pytest.raises(ValueError, match="without templates"):
        solve(space, fw.Gaussian(vis, 0.01, response, templates=[1 + 0 * vis]), self_calibrate=True)
    with pytest.raises(ValueError, match="without Edges"):
        solve(space, [fw.Gaussian(vis, 0.01, response), fw.Edges()], self_calibrate=True)
    with pytest.warns(fw.FieldwrightWarning, match="station 6 in 2 of its 2 intervals"):
        attempt((stations[:, 1] != 6) | (stations[:, 0] == 0))


def metropolis(energy, start, rng, rounds=8, steps=150):
    """Many random walks at once, whose steps follow their spread."""
    points, energies = start, energy(start)
    for _ in range(rounds):
        root = np.linalg.cholesky(np.cov(points.T)).T * 1.7 / points.shape[1] ** 0.5
        for _ in range(steps):
            proposed = points + rng.normal(size=points.shape) @ root
            after = energy(proposed)
            taken = rng.exponential(size=after.size) > after - energies
            points[taken], energies[taken] = proposed[taken], after[taken]
    return points


@pytest.mark.parametrize("learn_noise", [False, pytest.param("scale", marks=pytest.mark.slow)])
def test_the_sampler_has_the_exact_posterior(learn_noise):
    """The signal is so weak that the gains' posterior is far from a Gaussian."""
    rng, space, sigma, error = np.random.default_rng(0), fw.Grid((2, 2), 2e-9), 0.8, 0.3
    u, v, stations, times, scans = tracks(4, 2, 1 + bool(learn_noise), longest=5e8)
    response = fw.responses.Interferometer(space, u, v, stations=stations, times=times)
    products = draw_gains(rng, stations, scans, error, 10)[1]
    vis = products * response.visibilities([[0.3, 0.2], [0.4, 1]]) + noise(rng, sigma, u.size)
    result = fw.joint_sample(
        space,
        fw.Gaussian(vis, sigma**2, response),
        "exp",
        power=lambda k: 0.5 * space.cell_volume + 0 * k,
        mean=-1.0,
        self_calibrate=True,
        gain_error=error,
        learn_noise=learn_noise,
        steps=2500,
        seed=1,
    )
    assert not result.report.settings["recentred"]
    matrix = np.array([response.visibilities(cell.reshape(2, 2)) for cell in np.eye(4)])
    shifts = np.linalg.qr((1j * np.array([u, v]) * vis).view(float).T)[0] / sigma

    def gains_of(points):
        phases = np.insert(points[:, 12:18].reshape(-1, 2, 3), 0, 0, axis=2)
        return np.exp(points[:, 4:12].reshape(-1, 2, 4) + 1j * phases)

    def energy(points):
        model, gains = np.exp(points[:, :4]) @ matrix, gains_of(points)
        seen = gains[:, scans, stations[:, 0]] * gains[:, scans, stations[:, 1]].conj() * model
        noise_factor = points[:, 18] * bool(learn_noise)
        total = (np.abs(seen - vis) ** 2).sum(1) / (2 * sigma**2) * np.exp(-noise_factor)
        total += (u.size - 1) * noise_factor + points[:, 18] ** 2 / 200
        total += ((points[:, :4] + 1) ** 2).sum(1) + (points[:, 4:12] ** 2).sum(1) / (2 * error**2)
        total += ((model.view(float) @ shifts) ** 2).sum(1) / 2
        return np.where(np.abs(points[:, 12:18]).max(1) < np.pi, total, np.inf)

    points = metropolis(energy, rng.normal(0, 0.2, (2500, 19)), rng)
    latent, logarithms = points[:, :4], points[:, 4:12]
    gains = result.gains
    for mean, std, draws in (
        (result.latent, result.latent_std, latent),
        (np.log(gains.amplitude), gains.amplitude_std / gains.amplitude, logarithms),
    ):
        assert np.abs((mean.ravel() - draws.mean(0)) / draws.std(0)).max() < 0.1
        assert std.ravel() == pytest.approx(draws.std(0), rel=0.07)
    directions = np.exp(1j * np.angle(gains_of(points))).mean(0)
    found = np.exp(1j * gains.phase - gains.phase_std**2 / 2)
    assert np.abs(found - directions).max() < 0.05
    if learn_noise:
        factors = np.log(result.chain.traces["noise"])
        assert abs(factors.mean() - points[:, 18].mean()) < 0.1 * factors.std()


def test_a_chain_with_gains_resumes_to_the_same_draws(tmp_path):
    space, _ = jet(4, 0.4)
    u, v, stations, times, _ = tracks(4, 2, longest=2e8)
    response = fw.responses.Interferometer(space, u, v, stations=stations, times=times)
    observed = fw.Gaussian(1 + noise(np.random.default_rng(0), 0.3, u.size), 0.09, response)
    options = {"self_calibrate": True, "learn_noise": "each", "warmup": 20, "seed": 1, "chains": 1}

    def sample(steps, **more):
        with pytest.warns(fw.FieldwrightWarning):  # so short a chain has not converged
            return fw.joint_sample(space, observed, "exp", steps=steps, **options | more)

    sample(4, path=tmp_path / "r.h5")
    resumed = sample(8, path=tmp_path / "r.h5")
    assert np.array_equal(resumed.gains.values, sample(8).gains.values)
    with pytest.raises(ValueError, match="gains"):
        fw.joint_sample(space, observed, "exp", path=tmp_path / "r.h5", gain_error=0.2, **options)
