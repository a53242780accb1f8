"""Redshift space, rest frames, growth and velocities in `fieldwright galaxies`."""

import fieldwright as fw
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import WMAP9
from astropy.table import Table
from cases import uniform_catalogue
from fieldwright.surveys.cosmology import redshift_at

QUICK = {"cells": 16, "samples": 0, "threads": 1, "tol": 1e-6}
POWER = fw.surveys.eisenstein_hu()


def said(result):
    return " ".join(result.report.settings["assumed"])


@pytest.fixture(scope="module")
def galaxies():
    return tuple(uniform_catalogue(3000))


@pytest.mark.parametrize("ending", [".h5", ".fits.gz"])
def test_the_command_is_the_library_call_and_writes_velocities(run, galaxies, ending):
    Table(galaxies, names=["ra", "dec", "zcmb"]).write("a.fits")
    options = "--cells 16 --bias 1.5 --rsd --velocities --samples 4 --tol 1e-6 --omega-m 0.28"
    code, printed = run("galaxies", "a.fits", *options.split(), "--out", f"out{ending}")
    assert code == 0, printed
    assert "left in the frame of the CMB" in printed
    power, rate = fw.surveys.eisenstein_hu(omega_m=0.28), fw.surveys.growth(0, 0.28)[1]
    survey = fw.surveys.bin_galaxies(*galaxies, cells=16, omega_m=0.28, power=power)
    response = fw.responses.RedshiftSpace(
        survey.space, rate / 1.5, dispersion=300, selection=survey.expected
    )
    wanted = fw.wiener_filter(
        survey.space, fw.Poisson(survey.counts, survey.expected, response), power, bias=1.5
    )
    result, flow = fw.load(f"out{ending}"), fw.load(f"out.velocity{ending}")
    np.testing.assert_allclose(result.field, wanted.field, atol=1e-4)
    np.testing.assert_allclose(
        flow.field, fw.surveys.velocity(wanted, cosmology=0.28).field, atol=0.1
    )
    np.testing.assert_allclose(flow.field, fw.surveys.velocity(result).field, atol=1e-9)
    assert result.samples is None
    assert flow.std.shape == flow.field.shape
    assert (flow.std > 0).all()


def test_heliocentric_redshifts_of_galaxies_and_randoms_are_converted(galaxies, tmp_path):
    def heliocentric(ra, dec, z):
        return ra, dec, fw.surveys.convert_redshifts(ra, dec, z, "cmb", "heliocentric")

    Table(heliocentric(*galaxies), names=["ra", "dec", "zhelio"]).write(path := tmp_path / "a.fits")
    wanted = fw.applications.galaxies(galaxies, rsd=True, **QUICK)
    assert "taken as the CMB's" in said(wanted)
    found = fw.applications.galaxies(path, rsd=True, **QUICK)
    assert "from the frame of the Sun to that of the CMB" in said(found)
    np.testing.assert_allclose(found.field, wanted.field, atol=1e-4)
    assert "left in the frame of the Sun" in said(fw.applications.galaxies(path, **QUICK))
    randoms = tuple(uniform_catalogue(40_000))
    wanted = fw.applications.galaxies(galaxies, randoms=randoms, **QUICK)
    found = fw.applications.galaxies(
        heliocentric(*galaxies),
        randoms=heliocentric(*randoms),
        redshift_frame="heliocentric",
        **QUICK,
    )
    np.testing.assert_allclose(found.field, wanted.field, atol=1e-4)


def test_a_deep_survey_is_scaled_to_one_redshift():
    """The same wave has half the amplitude at the far end."""
    rng = np.random.default_rng(0)
    places = rng.uniform(-4200, 4200, (3, 600_000))
    r = np.linalg.norm(places, axis=0)
    z = redshift_at(r, WMAP9)
    wave = np.cos(2 * np.pi * places[0] / 3000) * np.cos(2 * np.pi * places[1] / 3000)
    kept = (r < 4200) & (2 * rng.random(r.size) < 1 + fw.surveys.growth(z, WMAP9)[0] * wave)
    sky = SkyCoord(*places[:, kept], representation_type="cartesian").spherical
    catalogue = sky.lon.deg, sky.lat.deg, z[kept]
    options = QUICK | {"cells": 28, "cosmology": "WMAP9", "completeness": np.ones(12)}
    options |= {"selection": np.ones_like, "max_distance": 4200, "power": lambda k: 1e9 * (k > 0)}

    def amplitudes(result):
        x, y, z = result.space.centres()
        r = np.sqrt(x**2 + y**2 + z**2)
        pattern = np.cos(2 * np.pi * x / 3000) * np.cos(2 * np.pi * y / 3000) + 0 * z
        pattern *= np.sinc(result.space.cell_size[0] / 3000) ** 2
        zones = (r < 2200, (r > 3200) & (r < 3900))
        return [np.polyfit(pattern[zone], result.field[zone], 1)[0] for zone in zones]

    result = fw.applications.galaxies(catalogue, **options)
    redshift = result.report.settings["redshift"]
    assert redshift == pytest.approx(z[kept].mean(), abs=0.04)
    assert f"δ at z = {redshift:g}" in said(result)
    np.testing.assert_allclose(amplitudes(result), fw.surveys.growth(redshift, WMAP9)[0], rtol=0.07)
    today = fw.applications.galaxies(catalogue, redshift=0, **options)
    np.testing.assert_allclose(amplitudes(today), 1, rtol=0.07)
    near, far = amplitudes(fw.applications.galaxies(catalogue, growth=False, **options))
    assert far < 0.7 * near


@pytest.mark.filterwarnings("ignore:The chain has not converged")
def test_a_periodic_box_has_its_axis_and_a_sampled_beta():
    points = np.random.default_rng(0).uniform(0, 40, (4000, 3))
    options = QUICK | {"periodic": True, "box": 40, "cells": 8, "rsd": True}
    result = fw.applications.galaxies(points, line_of_sight="x", beta=0.4, dispersion=0, **options)
    counts = fw.surveys.count_points(result.space, points)
    observed = fw.Poisson(
        counts, counts.mean(), fw.responses.RedshiftSpace(result.space, 0.4, axis=0)
    )
    np.testing.assert_allclose(
        result.field, fw.wiener_filter(result.space, observed, POWER).field, atol=1e-4
    )
    assert "Try `power` nonlinear" in said(result)
    chain = {"method": "gibbs", "steps": 6, "warmup": 2, "sample_beta": True, "velocities": True}
    result = fw.applications.galaxies(points, bias=2, **options, **chain)
    assert result.velocity.growth_rate == pytest.approx(2 * result.chain.traces["beta"].mean())
    assert result.velocity.std is not None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--beta 0.5", "--beta needs --rsd"),
        ("--rsd --beta -1", "--beta must"),
        ("--rsd --sample-beta", "needs --method gibbs"),
        ("--rsd --line-of-sight x", "needs --periodic"),
        ("--rsd --rest-frame heliocentric", "Sun's orbit"),
        ("--rest-frame cmb", "--redshift-frame"),
        ("--cosmology Plank", "Planck18"),
        ("--cosmology WMAP9 --omega-m 0.3", "Leave out --omega-m"),
        ("--redshift -1", "--redshift must"),
        ("--power nonlinear --power-unit Mpc", "with a table"),
    ],
)
def test_options_that_cannot_work_are_refused(run, galaxies, options, message):
    Table(galaxies, names=["ra", "dec", "z"]).write("a.fits")
    code, printed = run("galaxies", "a.fits", "--cells", 8, *options.split(), "--out", "out.h5")
    assert code == 2
    assert message in printed


@pytest.mark.parametrize("method", ["wiener", "lognormal"])
def test_2mpp_pulls_the_local_group_towards_the_dipole(real_data, method):
    """The lognormal maximum must not hide a huge mass behind the Milky Way."""
    folder = real_data / "galaxies"
    result = fw.applications.galaxies(
        folder / "2m++.txt.gz",
        where="ZoA==0",
        magnitudes="K2M++",
        magnitude_limit=[11.5, 12.5],
        completeness=[folder / f"completeness_{k}.fits.gz" for k in ("11_5", "12_5")],
        method=method,
        rsd=True,
        **QUICK | {"cells": 48, "tol": 1e-2},
    )
    (motion,), _ = fw.surveys.velocity(result).at([0, 0, 0])
    apex = SkyCoord(*motion, representation_type="cartesian")
    assert 400 < np.linalg.norm(motion) < 700
    assert apex.separation(SkyCoord(276, 30, unit="deg", frame="galactic")).deg < 20
    assert result.field.max() < 30
