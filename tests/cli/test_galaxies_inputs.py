"""What ``fieldwright galaxies`` makes of its window, its units and its memory."""

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from astropy.io import fits
from astropy.table import Table
from cases import uniform_catalogue
from fieldwright.model import memory
from fieldwright.surveys import binning
from survey_mocks import SHAPES, radii_of, unclustered

METHODS = [
    {"samples": 4},
    {"samples": 4, "method": "lognormal"},
    {"method": "lognormal", "steps": 10, "warmup": 20},
    {"method": "gibbs", "steps": 10, "warmup": 5, "bins": 2},
]


@pytest.mark.parametrize("table", [None, "zmid zlow zhigh n(z) Nbin Vol_bin", "z dN/dz"])
def test_a_survey_of_two_humps_has_no_false_shell(run, table):
    ra, dec, z = unclustered(SHAPES["two humps"], 1750, 80_000, 0, min_height=0.6)
    Table({"RA": ra, "DEC": dec, "Z": z}).write("g.fits")
    counts, edges = np.histogram(z, np.arange(0.02, 0.73, 0.02))
    volumes = np.diff(FlatLambdaCDM(100, 0.315).comoving_volume(edges).value)
    options = []
    if table:
        columns = {"zlow": edges[:-1], "zhigh": edges[1:], "Nbin": counts, "Vol_bin": volumes}
        columns |= {"n(z)": counts / volumes, "dN/dz": counts / 0.02}
        rows = [columns.get(name, edges[:-1] + 0.01) for name in table.split()]
        np.savetxt("nz.txt", np.transpose(rows), header=table)
        options = ["--selection", "nz.txt"]
    code, printed = run(
        "galaxies", "g.fits", "--cells", 32, "--samples", 0, "--out", "r.h5", *options
    )
    result = fw.load("r.h5")
    # These galaxies lack the prior's clustering, and nothing else is amiss.
    assert (code, printed.count("warning"), result.fit.ok) == (0, 1, False), printed
    assert "--bias" in result.fit.cause
    assert "window_misfit" not in result.report.settings
    radii = radii_of(result.space)
    shells = np.where(result.space.centres()[2] > 0.65 * radii, radii // 100, 0)
    assert max(abs(result.field[shells == shell].mean()) for shell in range(5, 16)) < 0.03


@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
@pytest.mark.parametrize("options", METHODS)
def test_every_method_has_the_error_of_the_fitted_selection(monkeypatch, options):
    catalogue = unclustered(SHAPES["flux limit"], 200, 3000, 0)
    options = options | {"cells": 10, "seed": 1, "keep_samples": True, "bias": 1.2}
    whole = fw.applications.galaxies(catalogue, **options)
    monkeypatch.setattr(binning, "add_selection_error", lambda result, *_, **__: result)
    plain = fw.applications.galaxies(catalogue, **options)
    assert np.array_equal(whole.field, plain.field)
    assert (whole.std > plain.std).all()
    assert whole.std[5, 5, 5] > 1.05 * plain.std[5, 5, 5]
    assert not np.allclose(whole.samples, plain.samples)


def test_draws_on_disk_gain_the_error_once_however_often_a_run_is_repeated(run):
    np.savetxt("g.txt", np.transpose(uniform_catalogue(1000)), header="ra dec z")
    command = "galaxies g.txt --cells 8 --method gibbs --steps 8 --warmup 2 --thin 2 --bins 2"
    results = []
    for _ in range(2):
        run(*command.split(), "--seed", 1, "--out", "r.h5", "--overwrite")
        results.append(fw.load("r.h5"))
    assert results[0].report.settings["selection_modes"] > 0
    assert np.array_equal(results[0].samples, results[1].samples)
    assert np.array_equal(results[0].std, results[1].std)


@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
@pytest.mark.parametrize("options", [*METHODS, {"samples": 30, "keep_samples": True}])
def test_what_a_method_would_refuse_is_refused_before_binning(monkeypatch, options):
    """The memory is set just below the most that any step asks for."""
    asked = []

    class Room:
        def __lt__(self, needed):
            asked.append(needed)
            return False

    def run():
        fw.applications.galaxies(
            uniform_catalogue(200), cells=24, selection=np.ones_like, **options
        )

    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "available_memory", Room)
    run()
    monkeypatch.setattr(memory, "available_memory", lambda: max(asked) - 1)
    monkeypatch.setattr(binning, "given_window", lambda *_: pytest.fail("binning has begun"))
    with pytest.raises(MemoryError, match="24 × 24 × 24 cells"):
        run()


def test_a_misfit_and_the_frame_are_kept_in_the_result(run):
    np.savetxt("g.txt", np.transpose(uniform_catalogue(2000)), header="ra dec z")
    np.savetxt("s.txt", [[0.001, 1], [0.05, 1]], header="a b")
    command = "galaxies g.txt --cells 8 --samples 0 --selection s.txt --out r.fits"
    code, printed = run(*command.split(), "--selection-columns", "z=a,dndz=b")
    assert code == 0, printed
    result, header = fw.load("r.fits"), fits.getheader("r.fits", "FIELD")
    assert "false shells" in result.report.settings["window_misfit"]
    assert (result.fit.ok, result.fit.cause) == (False, result.report.settings["window_misfit"])
    assert result.metadata.frame == "equatorial"
    assert [(axis.name, axis.unit) for axis in result.metadata.axes] == [
        (a, "Mpc/h") for a in "xyz"
    ]
    assert header["COORDSYS"] == "C"


@pytest.mark.parametrize(("system", "frame"), [("E", "barycentricmeanecliptic"), ("G", "galactic")])
def test_a_completeness_map_is_taken_in_its_frame_and_column(run, system, frame):
    ra, dec, z = uniform_catalogue(4000)
    north = SkyCoord(ra, dec, unit="deg").transform_to(frame).spherical.lat.deg > 2
    np.savetxt("g.txt", np.transpose([ra, dec, z])[north], header="ra dec z")
    seen = 1.0 * (healpy.pix2vec(32, np.arange(12 * 32**2))[2] > 0)
    healpy.write_map("c.fits", [20 + seen, seen], coord=system, column_names=["DEPTH", "SHARE"])
    command = "galaxies g.txt --cells 8 --samples 0 --completeness c.fits --out r.h5"
    command += " --bias 0.01"  # these galaxies are not clustered
    code, printed = run(*command.split())
    assert (code, "--completeness-column" in printed) == (2, True)
    code, printed = run(*command.split(), "--completeness-column", "SHARE")
    assert (code, "warning" in printed) == (0, False), printed
    assert fw.load("r.h5").report.settings["galaxies"] == north.sum()
    fits.setval("c.fits", "TTYPE2", value="COMPLETENESS", ext=1)
    assert run(*command.split(), "--overwrite")[0] == 0


def test_python_converts_quantities_with_its_own_h():
    ra, dec, z = uniform_catalogue(250)
    shared = {"cells": 6, "samples": 0, "hubble": 0.5}
    plain = fw.applications.galaxies(
        (ra, dec, z), box=400, max_distance=120, selection=([0, 200], [2, 1.9]), **shared
    )
    converted = fw.applications.galaxies(
        (ra / 15 * units.hourangle, dec * units.deg, z * 299792.458 * units.km / units.s),
        box=0.8 * units.Gpc,
        max_distance=240 * units.Mpc,
        selection=([0, 400] * units.Mpc, [2, 1.9] / units.Mpc**3),
        **shared,
    )
    np.testing.assert_allclose(converted.field, plain.field, atol=1e-6)
    points = np.random.default_rng(0).uniform(0, 100, (300, 3))
    fields = [
        fw.applications.galaxies(each, periodic=True, box=100, **shared).field
        for each in (points, 2000 * points * units.kpc)
    ]
    np.testing.assert_allclose(*fields, atol=1e-6)
    with pytest.raises(ValueError, match="is in km"):
        fw.applications.galaxies((ra, dec, z * units.km), **shared)
