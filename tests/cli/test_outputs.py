"""What the commands write, and what they leave when writing fails."""

import errno
import os
import socket
from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy.io import fits
from cases import uniform_catalogue
from fieldwright.applications.sky_maps import qr as sky_qr
from fieldwright.plots import pictures
from fieldwright.results import hdf5

SKY = ("sky", "map.fits", "--method", "qr", "--lmax", 2, "--out", "r.h5")


@pytest.fixture
def sky_map(run):
    healpy.write_map("map.fits", np.full(192, 3.0), dtype=np.float64, column_units="$\\frac{K_$")


def disk_full(*arguments, **options):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_failed_write_leaves_no_new_file_and_spares_the_old(run, sky_map, monkeypatch):
    def write_half(record, path):
        path.write_text("half")
        disk_full()

    monkeypatch.setattr(hdf5, "write", write_half)
    Path("r.h5").write_text("precious")
    code, printed = run(*SKY, "--inpainted", "filled.fits", "--overwrite")
    assert code == 2
    assert "Cannot write r.h5 and filled.fits: No space" in printed
    assert sorted(path.name for path in Path().iterdir()) == ["map.fits", "r.h5"]
    assert Path("r.h5").read_text() == "precious"


def test_a_failed_picture_does_not_cost_the_result(run, sky_map, monkeypatch):
    monkeypatch.setattr(pictures, "save_page", disk_full)
    code, printed = run(*SKY)
    assert (code, "picture is not written" in printed) == (0, True)
    assert fw.load("r.h5").field == pytest.approx(3)


def test_a_file_that_appears_during_the_run_is_kept(run, sky_map, monkeypatch):
    solve = sky_qr.plain

    def solve_beside_another_run(*arguments):
        Path("r.h5").write_text("precious")
        return solve(*arguments)

    monkeypatch.setattr(sky_qr, "plain", solve_beside_another_run)
    assert run(*SKY)[0] == 0
    assert Path("r.h5").read_text() == "precious"
    assert fw.load("r-2.h5").field == pytest.approx(3)


def test_a_link_into_a_missing_folder_is_refused_before_reading(run):
    Path("r.h5").symlink_to("absent/r.h5")
    code, printed = run(*SKY)
    assert (code, "Cannot write in the folder" in printed) == (2, True)


def test_odd_names_stay_plain_text(run, sky_map):
    name = Path("map.fits").rename(os.fsdecode(b"$\\bad{_$ \x1b[2J\n\xff" + "星.fits".encode()))
    code, printed = run("sky", name, *SKY[2:-1], "r.fits", "--inpainted", "filled.fits")
    assert code == 0, printed
    assert "warning" not in printed
    assert "\x1b" not in printed
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")
    result = fw.wiener_filter(fw.Grid(4), fw.Gaussian(np.ones(4), 1.0), np.ones_like)
    result.report.settings["wcs"] = {"OBJECT": "M87*\né" + "x" * 99}
    result.save("named.fits")
    assert fits.getval("named.fits", "OBJECT") == "M87*??" + "x" * 62


def test_frames_distances_and_spectra_need_no_network(run, monkeypatch):
    attempts = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *given: attempts.append(given) or [])
    np.savetxt("g.txt", np.transpose(uniform_catalogue(500)), header="glon glat z")
    code, printed = run("galaxies", "g.txt", "--cells", 6, "--samples", 0, "--out", "r.h5")
    assert (code, attempts) == (0, []), printed
