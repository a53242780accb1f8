"""Long runs of the Gibbs sampler: the paper's mock, 2M++ (Lavaux & Hudson 2011) and Planck."""

import runpy
from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
import pytest
from dense import wavenumbers
from fieldwright.readers.maps import read_map

pytestmark = pytest.mark.slow


def test_the_papers_mock_burns_in_and_gives_back_its_spectrum_and_wiggles(tmp_path):
    example = runpy.run_path(Path(__file__).parents[2] / "examples/baryon_wiggles.py")
    found = example["run"](300, tmp_path / "wiggles.png")
    print(found)
    assert 0 < found["burn-in steps"] < 50
    for name, rate in (("within 68%", 0.68), ("within 95%", 0.95)):
        assert found[name] == pytest.approx(
            rate, abs=2.5 * (rate * (1 - rate) / found["bins"]) ** 0.5
        )
    assert found["wiggles"] == pytest.approx(1, abs=2.5 * found["their error"])
    assert found["wiggles"] > 3 * found["their error"]
    assert found["longest autocorrelation time"] < 20


def direct_spectrum(survey, edges):
    """The estimator of Feldman, Kaiser & Peacock (1994), over the window of a cell."""
    grid = survey.space
    weights = 1 / (1 + survey.expected * 1e4 / grid.cell_volume)
    modes = np.abs(np.fft.fftn(weights * (survey.counts - survey.expected))) ** 2
    signal = modes - np.sum(weights**2 * survey.expected)
    window = np.sinc(np.fft.fftfreq(grid.shape[0])) ** 2
    power = signal * grid.cell_volume / np.sum((weights * survey.expected) ** 2)
    power /= np.einsum("i,j,k", window, window, window)
    return power[(wavenumbers(grid) >= edges[0]) & (wavenumbers(grid) < edges[1])].mean()


def test_2mpp_has_the_spectrum_that_a_direct_estimator_finds(run, real_data):
    folder = real_data / "galaxies"
    code, printed = run(
        *("galaxies", folder / "2MPP.txt", "--completeness", folder / "completeness_11_5.fits.gz"),
        *["--columns", "lon=2,lat=3,z=4", "--radians", "--where", "5<=11.5", "--seed", "0"],
        *("--power", real_data / "spectra/planck_2018_matterpower.dat"),
        *["--cells", "40", "--box", "480", "--method", "gibbs", "--steps", "400", "--out", "r.h5"],
    )
    assert code == 0, printed
    result = fw.load("r.h5")
    chain = result.chain
    band = (chain.k > 0.05) & (chain.k < 0.17)
    power = np.average(chain.power[..., band], axis=2, weights=chain.modes[band])
    _, ra, dec, redshift, magnitude, *_ = np.loadtxt(folder / "2MPP.txt", unpack=True)
    bright = magnitude <= 11.5
    survey = fw.surveys.bin_galaxies(
        *np.degrees([ra[bright], dec[bright]]),
        redshift[bright],
        completeness=healpy.read_map(folder / "completeness_11_5.fits.gz"),
        space=result.space,
    )
    direct = direct_spectrum(survey, (chain.edges[band].min(), chain.edges[band].max()))
    print(power.mean(), power.std(), direct, chain.amplitude[..., band].mean())
    assert power.mean() == pytest.approx(direct, rel=0.25)


def test_masked_planck_agrees_with_its_best_fit(run, real_data):
    """At Nside 32, smoothed to 3.5°, with 4 µK of white noise that covers what lies above lmax."""
    sky = read_map(real_data / "sky/map_smica_nside_128.fits").values
    beams = [healpy.gauss_beam(np.radians(fwhm), 128) for fwhm in (3.5, 1)]
    smooth = healpy.alm2map(healpy.almxfl(healpy.map2alm(sky, 128), beams[0] / beams[1]), 32)
    noisy = smooth + np.random.default_rng(0).normal(0, 4, smooth.size)
    healpy.write_map("map.fits", noisy, dtype=np.float64)
    code, printed = run(
        *("sky", "map.fits", "--mask", real_data / "sky/com_mask_cutoff_0.9_nside_128.fits"),
        *("--power", next(real_data.glob("spectra/COM_*")), "--noise", 4, "--beam", "3.5deg"),
        *["--lmax", "95", "--method", "gibbs", "--steps", "500", "--warmup", "40", "--seed", "0"],
        *("--bins", ",".join(map(str, np.arange(1.5, 65))), "--out", "r.h5"),
    )
    assert code == 0, printed
    result = fw.load("r.h5")
    logarithms = np.log(result.chain.amplitude[0][:, result.chain.k <= 64])
    assert logarithms.shape[1] == 63
    chi_squared = np.sum((logarithms.mean(axis=0) / logarithms.std(axis=0)) ** 2)
    level = np.average(logarithms, axis=1, weights=logarithms.var(axis=0) ** -1)
    print(chi_squared, np.exp(level.mean()), level.std(), result.report.settings["moves"])
    assert chi_squared < 63 + 3 * 126**0.5
    assert abs(level.mean()) < 3 * level.std()
