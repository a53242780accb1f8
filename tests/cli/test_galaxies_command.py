"""``fieldwright galaxies``, and its function in Python."""

from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy.table import Table
from cases import uniform_catalogue
from dense import relative_error


def test_the_demo_writes_a_result_and_a_picture(run):
    code, printed = run("demo", "--cells", 24)
    assert code == 0, printed
    assert fw.load("demo.h5").std.shape == (24, 24, 24)
    assert Path("demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["galaxies.csv", "galaxies.fits"])
def test_galaxies_gives_what_the_library_gives(run, name):
    ra, dec, z = uniform_catalogue(3000, min_dec=10)
    z[0] = -0.001
    Table({"RA": ra, "DEC": dec, "Z": z}).write(name)
    code, printed = run("galaxies", name, "--out", "r.h5", "--cells", 20, "--samples", 2)
    assert code == 0, printed
    assert "1 dropped: redshift not positive" in printed
    assert "footprint is estimated" in printed
    survey = fw.surveys.bin_galaxies(ra, dec, z, cells=20)
    reference = fw.wiener_filter(survey.space, survey.observed, fw.surveys.eisenstein_hu())
    result = fw.load("r.h5")
    assert result.space == survey.space
    assert relative_error(result.field, reference.field) < 1e-3
    assert result.report.settings["dropped"] == survey.dropped


def test_galaxies_takes_tables_for_power_and_selection(run):
    catalogue = uniform_catalogue(3000)
    np.savetxt("g.txt", np.transpose(catalogue))
    np.savetxt("p.txt", [[1e-3, 100], [10, 100]])
    np.savetxt("s.txt", [[0, 1], [0.06, 1]], header="z nbar")
    healpy.write_map("c.fits", np.ones(48), dtype=np.float64)
    code, printed = run(
        *["galaxies", "g.txt", "--out", "r.h5", "--columns", "lon=1,lat=2,z=3"],
        *["--cells", "12", "--samples", "0"],
        *["--power", "p.txt", "--selection", "s.txt", "--completeness", "c.fits"],
    )
    assert code == 0, printed
    survey = fw.surveys.bin_galaxies(
        *catalogue, completeness=np.ones(48), selection=np.ones_like, cells=12
    )
    reference = fw.wiener_filter(survey.space, survey.observed, lambda k: 100.0 * (k > 0))
    assert relative_error(fw.load("r.h5").field, reference.field) < 1e-3


@pytest.mark.parametrize("name", ["box.txt", "box.npy", "box.f4"])
def test_galaxies_in_a_periodic_box_give_what_the_library_gives(run, name):
    positions = np.random.default_rng(0).uniform(0, 200, (3000, 3)).astype("<f4")
    np.savetxt("box.txt", positions[:, ::-1], header="Z Y X")
    np.save("box.npy", positions)
    positions.tofile("box.f4")
    command = ("galaxies", name, "--periodic", "--box", 200, "--cells", 12, "--bias", 1.3)
    code, printed = run(*command, "--method", "lognormal", "--tol", 1e-8, "--out", "r.h5")
    assert code == 0, printed
    grid, power = fw.Grid((12, 12, 12), 200.0), fw.surveys.eisenstein_hu()
    observed = fw.Poisson(np.histogramdd(positions, 12, [(0, 200)] * 3)[0], 3000 / 12**3)
    exact = fw.poisson_filter(grid, observed, power, bias=1.3, tol=1e-8)
    assert relative_error(fw.load("r.h5").field, exact.field) < 1e-6
    if name == "box.f4":
        assert run(*command, "--tol", 1e-8, "--out", "w.h5")[0] == 0
        exact = fw.wiener_filter(grid, observed, lambda k: 1.3**2 * power(k), tol=1e-8)
        assert relative_error(fw.load("w.h5").field, exact.field / 1.3) < 1e-6


def test_galaxies_samples_the_lognormal_posterior(run):
    Table(uniform_catalogue(2000), names=["ra", "dec", "z"]).write("galaxies.csv")
    command = ("galaxies", "galaxies.csv", "--method", "lognormal", "--cells", 16, "--seed", 1)
    code, printed = run(*command, "--steps", 300, "--keep-samples", "--out", "r.fits")
    assert code == 0, printed
    result = fw.load("r.fits")
    assert result.chain.traces["energy"].shape == (1, 300)
    assert result.samples.min() > -1
    assert abs(result.field.mean()) < 0.03
    assert run(*command, "--steps", 5, "--out", "short.h5")[0] == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("galaxies map.fits --out r.h5", "--columns"),
        ("galaxies data.npy --periodic --out r.h5", "--box"),
        ("galaxies data.npy --periodic --box 9 --out r.h5", "x=…"),
        ("galaxies data.npy --steps 9 --out r.h5", "--method lognormal"),
        ("demo --cells 9000", "GB"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, arguments, message):
    np.save("data.npy", np.ones(600))
    healpy.write_map("map.fits", np.ones(48), dtype=np.float64)
    before = set(Path().iterdir())
    code, printed = run(*arguments.split())
    assert code == 2
    assert message in printed
    assert set(Path().iterdir()) == before


def test_python_on_arrays_gives_what_the_command_gives(run):
    ra, dec, z = uniform_catalogue(3000)
    Table({"glon": ra, "glat": dec, "z": z}).write("g.fits")
    assert run("galaxies", "g.fits", "--cells", 10, "--samples", 0, "--out", "r.h5")[0] == 0
    rows = np.radians(ra), np.radians(dec), z
    result = fw.applications.galaxies(rows, frame="galactic", radians=True, cells=10, samples=0)
    assert relative_error(result.field, fw.load("r.h5").field) < 1e-6
    assert result.report.settings["dropped"] == fw.load("r.h5").report.settings["dropped"]


def test_python_takes_positions_and_a_function_for_the_spectrum():
    positions = np.random.default_rng(0).uniform(0, 200, (3000, 3))
    options = {"box": 200, "cells": 8, "bias": 2, "samples": 0, "tol": 1e-9}
    result = fw.applications.galaxies(
        positions, periodic=True, power=lambda k: 500 + 0 * k, **options
    )
    delta = np.histogramdd(positions, 8, [(0, 200)] * 3)[0] / (3000 / 8**3) - 1
    gain = 2 * 500 / (4 * 500 + 200**3 / 3000)
    assert relative_error(result.field, gain * delta) < 1e-7
