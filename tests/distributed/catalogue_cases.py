"""Catalogues that are read, binned and reconstructed alike by one process and by several ranks.

Each case takes the communicator or None, and gives a dictionary. A key that ends in * has a slab,
or a share of rows. The files are in the current folder.
"""

import contextlib
import io
import pickle
import re
import sys
import traceback
import warnings
from pathlib import Path
from unittest import mock

import fieldwright as fw
import numpy as np
from fieldwright import cli
from fieldwright.applications.catalogues import reconstruct
from fieldwright.cli.job import BAD_INPUT
from fieldwright.model.spaces import team_of_comm
from fieldwright.readers import files
from fieldwright.readers.catalogues import read_catalogue
from fieldwright.readers.positions import read_positions
from fieldwright.readers.tabular import pieces
from fieldwright.surveys import luminosity, shares, weights
from slab_cases import joined

TOL = 1e-5
BAD_LINE = 2900
TABLES = ("galaxies.csv", "galaxies.fits", "galaxies.h5", "galaxies.npy", "galaxies.xml")
CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


def points(count, seed, depth=0.05):
    """On a patch of sky with a hole, and sorted, so that no share is like the whole."""
    ra, sine, volume, weight = np.random.default_rng(seed).random((4, count))
    rows = np.array([140 * ra, np.degrees(np.arcsin(0.9 * sine)), depth * volume**0.4, 1 + weight])
    rows = rows[:, np.hypot(rows[0] - 70, rows[1] - 30) > 12]
    return rows[:, np.argsort(rows[0])]


def write_files(folder):
    from astropy.table import Table

    galaxies = Table([*points(3000, 1)], names=["ra", "dec", "z", "w"])
    galaxies["z"][[5, -5]] = 9.999  # a mark only because it recurs
    galaxies["fake"] = np.arange(len(galaxies)) < 7
    galaxies["fake"] = galaxies["fake"].astype(int)
    for name in ("galaxies.csv", "galaxies.fits"):
        galaxies.write(folder / name)
    galaxies.write(folder / "galaxies.h5", path="rows")
    galaxies.write(folder / "galaxies.xml", format="votable")
    np.save(folder / "galaxies.npy", galaxies.as_array())
    galaxies[:2].write(folder / "two.csv")
    lines = ["ra,dec,z", *[f"{n / 10},5,0.02" for n in range(3000)]]
    lines[BAD_LINE - 1] = "10,oops,0.02"
    (folder / "bad.csv").write_text("\n".join(lines) + "\n")
    for seed, ending in enumerate(("fits", "csv", "h5", "npy"), 2):
        randoms = Table([*points(9000, seed)], names=["ra", "dec", "z", "weight"])
        if ending == "npy":
            np.save(folder / "randoms.npy", randoms.as_array())
        else:
            randoms.write(
                folder / f"randoms.{ending}", **{"path": "rows"} if ending == "h5" else {}
            )
    (100 * np.random.default_rng(1).random((2000, 3))).astype("<f4").tofile(folder / "box.f4")


def own(comm, rows):
    """Uneven shares, of which the second is empty."""
    if comm is None or comm.size == 1:
        return rows
    cuts = np.linspace(0, 1, comm.size) ** 2 * rows.shape[-1]
    cuts = np.insert(cuts.astype(int), 1, cuts[1])
    return rows[..., cuts[comm.rank] : cuts[comm.rank + 1]]


def command(comm, words, name="result"):
    """With the observations that it has solved for, and all that it has printed."""
    out, printed = f"{name}-{comm and comm.size}.h5", io.StringIO()
    words = f"galaxies {words} --out {out} --overwrite --seed 1 --tol {TOL}".split()
    with (
        mock.patch.object(reconstruct, "reconstruct", wraps=reconstruct.reconstruct) as solve,
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
    ):
        try:
            cli.main(words + ["--distribute"] * (comm is not None))
        except SystemExit as stop:
            found = {"code": stop.code}
    text = printed.getvalue()
    if comm is not None:
        text, *others = comm.allgather(text)
        assert not any(others), others
    if found["code"] == BAD_INPUT:
        return found | {"printed": text}
    given, result = solve.call_args.args[1], fw.load(out)
    for number, survey in enumerate(given.surveys):
        found |= {f"counts {number}*": survey.counts, f"expected {number}*": survey.expected}
    if not given.surveys:
        found["counts*"] = given.observations[0]._values
    settings = result.report.settings
    assert settings.get("ranks") == (comm and comm.size)
    assert all(statement in text for statement in settings["assumed"])
    found |= {name: settings[name] for name in ("galaxies", "dropped")}
    # Two draws are equally far from the median, so rounding decides their ranks, and moves R-hat.
    for name in ("assumed", "warnings"):
        found[name] = [re.sub(r"R-hat [\d.]+", "R-hat", each) for each in settings[name]]
    if result.spectrum is not None:
        found["spectrum"] = result.spectrum.power
    found |= {"field": result.field, "space": repr(result.space), "fit": result.fit.ok}
    for array in {"std", "samples"} & set(result._held()):
        found[array] = getattr(result, array)
    return found | {"picture": Path(out).with_suffix(".png").stat().st_size > 0}


@case
def plain(comm):
    return command(comm, "galaxies.csv --cells 12 --samples 0 --where dec>2")


@case
def randoms(comm):
    return command(comm, "galaxies.fits --randoms randoms.fits randoms.csv --cells 13 --samples 0")


@case
def empty_slab(comm):
    return command(comm, "box.f4 --periodic --box 100 --cells 2 --samples 2")


@case
def empty_slab_of_surveys(comm):
    words = "galaxies.h5 galaxies.npy --cells 2 --growth --method gibbs --steps 4 --warmup 2"
    return command(comm, f"{words} --thin 2", "empty")


@case
def bad_row(comm):
    found = command(comm, "bad.csv")
    return found | {"printed": found["printed"].replace(f"On rank {comm and comm.size - 1}: ", "")}


@case
def formats(comm):
    team, found = team_of_comm(comm), {}
    for name in (*TABLES, "two.csv"):
        with team.together(name):
            choices = "lon=ra,lat=dec,z=z,weight=w"
            rows = read_catalogue(Path(name), choices=choices, unit="degrees", team=team)
            assert rows.ra.size <= team.total(rows.ra.size) / team.size + 2
        found[f"rows of {name}*"] = np.transpose([rows.ra, rows.dec, rows.redshift, rows.weights])
        found[name] = rows.note
    with team.together("box"):
        return found | {"rows of box*": read_positions(Path("box.f4"), team=team).positions}


@case
def statistics(comm):
    team, rng = team_of_comm(comm), np.random.default_rng(1)
    whole = np.r_[rng.normal(size=20_000), rng.integers(0, 3, 10_000)]
    values, levels = own(comm, whole), (0, 0.01, 0.5, 0.77, 1)
    with team.together("statistics"):
        np.testing.assert_equal(shares.quantiles(team, values, *levels), np.quantile(whole, levels))
        np.testing.assert_equal(shares.distinct(team, values), np.unique(whole, return_counts=True))
        np.testing.assert_equal(shares.thinned(team, values, 4000), whole[::8])
        assert shares.median(team, values) == np.median(whole)
        assert shares.usual_step(team, values) == np.median(np.diff(np.unique(whole)))
    return {}


@case
def boxes(comm):
    rows, found = np.random.default_rng(1).random((4, 900)), {}
    for shape in ((7, 4, 5), (2, 6)):
        grid, mine = fw.Grid(shape, comm=comm), own(comm, rows)
        positions = mine[: len(shape)].T
        found[f"counts {shape}*"] = fw.surveys.count_points(grid, positions)
        for gridding in ("nearest", "cic", "supersampled"):
            observed = fw.surveys.grid_points(grid, positions, weights=mine[3], gridding=gridding)
            found[f"{gridding} {shape}*"] = observed._values
    return found


def binned(comm, rows, shape=(11, 8, 7), **options):
    grid = fw.Grid(shape, (330, 220, 200), (-150, -30, -25), comm)
    survey = fw.surveys.bin_galaxies(*own(comm, rows)[:3], space=grid, **options)
    found = {name: getattr(survey, name) for name in ("assumptions", "dropped", "galaxies")}
    for number, tracer in enumerate(survey.tracers):
        found |= {f"sums {number}*": tracer.counts, f"expected {number}*": tracer.expected}
        found[f"observed {number}*"] = tracer.observed._values
    return found | {"misfit": survey.misfit, "range": np.array(survey.distance_range)}


@case
def weighted_map(comm):
    rows, completeness = points(4000, 1), np.linspace(1, 0.7, 192) * (np.arange(192) != 30)
    options = {"weights": own(comm, rows[3]), "selection": lambda r: 1 / np.sqrt(r + 1)}
    with mock.patch.object(weights, "_MOST_CELLS", 5000):
        return binned(comm, rows, (45, 20, 19), completeness=completeness, **options)


@case
def uneven_rounded(comm):
    rows = points(20_000, 1)
    rows = rows[:, (rows[0] < 60) | (rows[2] < 0.03)]
    rows[2] = rows[2].round(4)
    found = binned(comm, rows)
    assert "regions" in " ".join(found["assumptions"])
    return found


@case
def half_cells(comm):
    drawn = tuple(own(comm, points(30_000, 2)))
    return binned(comm, points(4000, 1), (21, 16, 15), randoms=drawn, gridding="cic")


@case
def few_planes(comm):
    return binned(comm, points(2000, 1), (2, 8, 7), randoms=tuple(own(comm, points(9000, 2))))


@case
def angular_randoms(comm):
    drawn = points(30_000, 2)
    return binned(comm, points(3000, 1), randoms=(*own(comm, drawn[:, drawn[0] < 130])[:2], None))


def with_magnitudes(comm, limit, **options):
    rows = points(30_000, 1)
    absolute = -20 - 2.5 * np.log10(np.random.default_rng(2).gamma(0.8, size=rows.shape[1]))
    rows[3] = absolute + 5 * np.log10(3000 * rows[2]) + 25
    rows = np.vstack([rows, limit(rows[0])])
    rows = rows[:, rows[3] < rows[4]]
    with mock.patch.object(luminosity, "_MOST_GALAXIES", 3000):
        magnitudes, limits = own(comm, rows[3:])
        given = limits if np.ptp(rows[4]) else None
        return binned(comm, rows, magnitudes=magnitudes, magnitude_limit=given, **options)


@case
def luminosity_bins(comm):
    return with_magnitudes(comm, lambda ra: 15 + 0 * ra, luminosity_bins=2)


@case
def limit_column(comm):
    return with_magnitudes(comm, lambda ra: 15 + ra / 300)


@case
def arrays(comm):
    """Deep enough for growth, and with the error of the fitted selection."""
    rows = tuple(own(comm, points(3000, 1, depth=0.3))[:3])
    result = fw.applications.galaxies(rows, cells=12, samples=3, seed=1, tol=TOL, comm=comm)
    fw.plots.save_picture(result, "arrays.png")
    assumed = result.report.settings["assumed"]
    return {"field*": result.field, "std*": result.std, "assumed": assumed}


@case
def two_catalogues(comm):
    words = "galaxies.h5 galaxies.npy --randoms randoms.h5 --randoms randoms.npy --bias 1,2"
    return command(comm, f"{words} --cells 10 --samples 0")


@case
def lognormal(comm):
    words = "--periodic --box 100 --cells 8 --samples 2 --method lognormal --rsd"
    return command(comm, f"box.f4 {words}")


@case
def gibbs(comm):
    """Its draws lie on disk, and get the selection's error there."""
    return command(
        comm, "galaxies.fits --cells 8 --method gibbs --steps 6 --warmup 2 --thin 2", "gibbs"
    )


@case
def hamiltonian(comm):
    return command(
        comm, "box.f4 --periodic --box 100 --cells 4 --method lognormal --steps 4 --warmup 20"
    )


@case
def joint(comm):
    words = "--cells 4 --method joint --steps 4 --warmup 20 --thin 2 --bias 1.5"
    return command(comm, f"box.f4 --periodic --box 100 {words}", "joint")


@case
def resumed(comm, steps=4):
    """Sums of weights, whose last digits depend on the ranks."""
    words = "galaxies.fits --columns weight=w --randoms randoms.fits --cells 8 --method gibbs"
    return command(comm, f"{words} --warmup 2 --steps {steps}", "resumed")


def refusals(comm):
    """The message of each."""
    grid, rows = fw.Grid((4, 4, 4), 400.0, -200.0, comm), points(300, 1)
    mine = own(comm, rows)[:3]
    result = fw.wiener_filter(grid, fw.Gaussian(np.ones(grid._local_shape), 1.0), lambda k: 1 + k)
    calls = {
        "whole": lambda: fw.surveys.bin_galaxies(*rows[:3], space=grid),
        "map": lambda: fw.surveys.bin_galaxies(
            *mine, space=grid, completeness=np.ones(12) + comm.rank
        ),
        "cells": lambda: fw.applications.galaxies(tuple(mine), cells=8 + comm.rank, comm=comm),
        "file": lambda: fw.applications.galaxies(TABLES[comm.rank], comm=comm),
        "velocity": lambda: fw.surveys.velocity(result),
    }
    found = {}
    for name, call in calls.items():
        try:
            call()
        except ValueError as error:
            found[name] = comm.bcast(str(error))
    for words in ("--rsd", "--velocities"):
        found[words] = command(comm, f"missing.csv {words}")["printed"]
    try:
        fw.applications.galaxies("missing.csv", path="result.fits", comm=comm)
    except ValueError as error:
        found["format"] = str(error)
    return found


def solve(name, comm):
    """Files are read in small blocks and pieces, so that there are several for each rank."""
    with (
        mock.patch.object(files, "_BLOCK", 2**14),
        mock.patch.object(pieces, "_MOST_ROWS", 2000),
        warnings.catch_warnings(action="ignore", category=fw.FieldwrightWarning),
    ):
        return refusals(comm) if name == "refusals" else CASES[name](comm)


def main(*names):
    from mpi4py import MPI

    comm, found = MPI.COMM_WORLD, {}
    for name in names:
        try:
            found[name] = joined(comm.allgather(solve(name, comm)))
        except Exception:
            found[name] = "\n".join(dict.fromkeys(comm.allgather(traceback.format_exc())))
    if comm.rank == 0:
        Path("found").write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
