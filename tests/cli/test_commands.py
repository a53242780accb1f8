"""What all commands share."""

import subprocess
import sys
from pathlib import Path

import fieldwright as fw
import numpy as np

GRID = ("grid", "data.npy", "--out", "r.h5")


def test_the_installed_command_reports_its_build():
    command = Path(sys.executable).with_name("fieldwright")
    printed = subprocess.run([command, "info"], capture_output=True, text=True, check=True).stdout
    assert all(word in printed for word in (fw.__version__, "instruction set", "threads"))


def test_nothing_is_overwritten_unasked(run):
    np.save("data.npy", np.random.default_rng(1).normal(size=100).cumsum() + np.arange(100) % 2)
    Path("r.h5").write_text("precious")
    Path("s.png").write_text("precious")
    assert run(*GRID) == (2, "error: r.h5 exists. Pass --overwrite, or choose another name.\n")
    assert run("grid", "data.npy", "--out", "data.npy", "--overwrite")[0] == 2
    assert run("grid", "data.npy", "--out", "s.h5")[0] == 0
    assert Path("r.h5").read_text() == Path("s.png").read_text() == "precious"
    assert Path("s.h5.png").exists()
    assert run(*GRID, "--overwrite")[0] == 0
