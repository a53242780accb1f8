"""``fieldwright radio --self-calibrate``, and the total flux where no baseline measures it."""

import dataclasses

import fieldwright as fw
import numpy as np
import pytest
from fieldwright.model.stations import solution_intervals
from fieldwright.readers.visibilities import read_visibilities
from fieldwright.readers.visibility_output import write_visibilities
from gain_mocks import aligned, draw_gains, jet, noise, ring_diameter, tracks
from scipy import ndimage

GRID = "--fov 3.6mas --pixel 0.15mas --samples 4 --seed 1"
SPACE, SKY = jet(24, 0.15)


def write_table(path, columns="u v re im sigma station1 station2 time[s]", sigma=0.03):
    rng, (u, v, stations, times, scans) = np.random.default_rng(0), tracks(scans=4)
    true = fw.responses.Interferometer(SPACE, u, v).visibilities(SKY)
    vis = draw_gains(rng, stations, scans)[1] * true + noise(rng, sigma, u.size)
    names = np.array(list("ABCDEFG"))[stations.T]
    rows = np.transpose([u, v, vis.real, vis.imag, np.full(u.size, sigma), *names, times])
    np.savetxt(path, rows[:, : len(columns.split())], "%s", header=columns)
    return true


def test_the_command_stores_the_gains_and_writes_the_calibrated_data(run, tmp_path):
    true = write_table("v.txt")
    line = f"radio v.txt {GRID} --self-calibrate --gain-error 10%,B=30% --calibrated c.csv"
    code, printed = run(*line.split(), "--out", "r.fits")
    assert code == 0, printed
    assert "7 stations has an unknown complex gain in each of 4 scans" in printed
    assert "loses the position" in printed
    result, calibrated = fw.load("r.fits"), read_visibilities(tmp_path / "c.csv")
    assert result.fit.ok
    assert result.gains.stations == tuple("ABCDEFG")
    raw = read_visibilities(tmp_path / "v.txt")
    assert calibrated.vis == pytest.approx(raw.vis / result.gains.of_visibilities)
    ratios = np.abs(calibrated.vis / true)[np.abs(true) > 1]
    assert ratios.std() < 0.04 < 0.1 < np.abs(raw.vis / true)[np.abs(true) > 1].std()
    assert len(fw.plots.plot_gains(result).axes) == 4


def test_arrays_may_come_with_stations_and_intervals_split_the_scans():
    u, v, stations, times, _ = tracks(scans=2)
    vis = fw.responses.Interferometer(SPACE, u, v).visibilities(SKY)
    vis += noise(np.random.default_rng(0), 0.1, u.size)
    options = {"fov": "3.6mas", "pixel": "0.15mas", "samples": 4, "seed": 1, "interval": "10s"}
    given = u, v, vis, 0.1, stations, times
    gains = fw.applications.radio(given, self_calibrate_phases=True, **options).gains
    assert gains.amplitude.tolist() == np.ones((4, 7)).tolist()


def test_learnt_weights_are_calibrated_with_the_data():
    u, v, stations, times, _ = tracks(scans=2)
    response = fw.responses.Interferometer(SPACE, u, v)
    vis = np.where(stations[:, 0] == 0, 0.3, 1) * response.visibilities(SKY)
    vis += noise(np.random.default_rng(0), 0.05, u.size)
    options = {"fov": "3.6mas", "pixel": "0.15mas", "samples": 4, "seed": 1, "learn_noise": "scale"}
    given = u, v, vis, 0.05, stations, times
    result = fw.applications.radio(given, self_calibrate=True, gain_error={"0": 1}, **options)
    gains = result.gains.of_visibilities
    assert result.images["dirty"] == pytest.approx(
        response.dirty_image(vis / gains, abs(gains) ** 2)
    )


def test_cut_baselines_between_separate_groups_of_stations_are_not_calibrated(tmp_path):
    rng, (_, _, stations, times, scans) = np.random.default_rng(0), tracks(8, 3, 1)
    places = rng.normal(0, 2e7, (3, 8, 2))
    places[:2, 4:, 0] += 4e8  # two groups in the first scans, and in the last a line
    places[2, :, 0] = 7e7 * np.arange(8)
    u, v = np.subtract(*places[scans, stations.T]).T
    vis = draw_gains(rng, stations, scans, degrees=1000)[1] + noise(rng, 0.02, u.size)
    options = {"fov": "3.2mas", "pixel": "0.2mas", "samples": 4, "seed": 1, "max_baseline": 2e8}
    given, path = (u, v, vis, 0.02, stations, times), tmp_path / "c.csv"
    result = fw.applications.radio(given, self_calibrate=True, calibrated=path, **options)
    apart = (scans < 2) & (np.hypot(u, v) > 2e8)
    assert np.array_equal(np.isnan(result.gains.of_visibilities), apart)
    written = read_visibilities(path)
    assert written.u == pytest.approx(u[~apart])
    assert np.abs(np.angle(written.vis[written.baselines < 2e8])).max() < 0.2


def test_a_source_that_is_made_of_noise_gets_a_warning():
    u, v, stations, times, _ = tracks(6, 12, 1, longest=2e8)
    given = u, v, noise(np.random.default_rng(0), 1, u.size), 1.0, stations, times
    options = {"fov": "3.2mas", "pixel": "0.4mas", "samples": 4, "seed": 1}
    with pytest.warns(fw.FieldwrightWarning, match="too weak to self-calibrate.*longer interval"):
        result = fw.applications.radio(given, self_calibrate=True, **options)
    assert any("too weak" in text for text in result.report.settings["warnings"])


def test_without_the_option_the_fit_check_recommends_it(run):
    write_table("v.txt")
    printed = run(*f"radio v.txt {GRID} --out r.h5".split())[1]
    assert "The residuals follow the stations" in printed
    assert fw.load("r.h5").fit.cause.endswith("χ². Use --self-calibrate.")


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (5, "--self-calibrate", "do not say which stations"),
        (7, "--self-calibrate --interval 10s", "no times"),
        (8, "--self-calibrate --interval 3parsec", "a positive time"),
        (8, "--self-calibrate --gain-error 10", "at most 100%"),
        (8, "--self-calibrate --gain-error LM=0.5", "names the station LM"),
        (8, "--self-calibrate-phases --gain-error 0.1", "Give --self-calibrate"),
        (8, "--self-calibrate --self-calibrate-phases", "only one"),
        (8, "--interval 10", "Give --self-calibrate"),
        (8, "--calibrated c.csv", "needs gains"),
        (8, "--self-calibrate --calibrated v.txt", "one of the inputs"),
        (8, "--flux -1", "--flux"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(run, columns, options, message):
    names = ["u", "v", "re", "im", "sigma", "station1", "station2", "time[s]"]
    write_table("v.txt", " ".join(names[:columns]))
    code, printed = run(*f"radio v.txt {GRID} {options} --out r.h5".split())
    assert code == 2
    assert message in printed


@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
def test_short_baselines_that_see_too_little_are_named():
    u, v, *_ = tracks(scans=3)
    vis = fw.responses.Interferometer(SPACE, u, v).visibilities(SKY)
    vis += noise(np.random.default_rng(0), 0.01, u.size)
    given = np.r_[u, 1e4, 2e4], np.r_[v, 0, 0], np.r_[vis, 1, 1], 0.01
    fit = fw.applications.radio(given, fov="3.6mas", pixel="0.15mas", samples=4, seed=1).fit
    assert not fit.ok
    assert "the shortest baselines see only 1 ±" in fit.cause


@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
def test_m87_has_the_flux_of_its_shortest_baselines(real_data):
    path = real_data / "radio/hops_lo_3601_M87+zbl-dtcal_selfcal.uvfits"
    result = fw.applications.radio(path, samples=8, seed=1)
    assert result.report.settings["total_flux"] == pytest.approx(0.5, abs=0.015)
    assert result.field.sum() == pytest.approx(0.5, abs=0.015)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
def test_3c279_comes_back_from_corrupted_data(real_data, tmp_path):
    path = real_data / "radio/3C279APR13.UVP"
    data = read_visibilities(path)
    scans = solution_intervals(data.times, None)
    gains = draw_gains(np.random.default_rng(1), data.stations, scans)[1]
    spoilt = dataclasses.replace(
        data, vis=gains * data.vis, variance=data.variance * abs(gains) ** 2
    )
    write_visibilities(spoilt, tmp_path / "spoilt.uvfits")
    clean, found = (
        fw.applications.radio(each, self_calibrate=True, samples=8, seed=1)
        for each in (path, tmp_path / "spoilt.uvfits")
    )
    ratio = np.divide(*(each.report.settings["reduced_chi_squared"] for each in (found, clean)))
    error = aligned(*(ndimage.gaussian_filter(each.field, 1.4) for each in (found, clean)))[1]
    print(f"χ² is {ratio:.3f} times the clean file's; at the resolution they differ by {error:.1%}")
    assert ratio == pytest.approx(1, abs=0.2)
    assert error < 0.06


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
def test_m87_is_a_ring_in_the_public_release(real_data):
    path = real_data / "radio/SR1_M87_2017_101_lo_hops_netcal_StokesI.csv"
    result = fw.applications.radio(path, self_calibrate=True, seed=1)
    diameter, depth = ring_diameter(result.field)
    diameter *= result.space.cell_size[0] * 206264.8e6
    chi_squared = result.report.settings["reduced_chi_squared"]
    print(f"{diameter:.1f} µas, {result.field.sum():.2f} Jy, χ² {chi_squared:.2f}, {result.fit.ok}")
    assert diameter == pytest.approx(42, abs=5)
    assert depth < 0.3
