"""Heavy libraries load only when they are used."""

import importlib
import json
import subprocess
import sys

import fieldwright as fw
import pytest

HEAVY = {"astropy", "colossus", "h5py", "healpy", "matplotlib", "nibabel", "pyarrow", "scipy"}
PACKAGES = [fw, fw.applications, fw.plots, fw.surveys]

COMMANDS = """
import contextlib
from fieldwright.cli import main
for words in {}:
    with contextlib.suppress(SystemExit):
        main(words)
"""


def loaded_by(script, folder=None):
    report = "\nimport json, sys; print(json.dumps(list(sys.modules)))"
    command = [sys.executable, "-c", script + report]
    *printed, modules = subprocess.check_output(command, text=True, cwd=folder).splitlines()
    return set(json.loads(modules)), "\n".join(printed)


def test_importing_the_package_loads_no_heavy_library():
    modules, _ = loaded_by("import fieldwright as fw; fw.Grid, fw.load, fw.applications, fw.plots")
    assert "fieldwright._core" in modules
    assert not modules & HEAVY


def test_help_loads_no_heavy_library():
    names = [*fw.applications.__all__, "info", "config"]
    calls = [["--help"], ["info"], *([name, "--help"] for name in names)]
    modules, printed = loaded_by(COMMANDS.format(calls))
    assert all(f"Usage: fieldwright {name}" in printed for name in names)
    assert not modules & HEAVY


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.__name__)
def test_every_public_name_is_found_and_listed(package):
    assert all(getattr(package, name) is not None for name in package.__all__)
    assert set(package.__all__) <= set(dir(package))
    with pytest.raises(AttributeError, match="no attribute 'absent'"):
        package.absent  # noqa: B018


def test_a_module_does_not_hide_its_function(tmp_path, monkeypatch):
    (folder := tmp_path / "late").mkdir()
    (folder / "__init__.py").write_text(
        "from fieldwright import _lazy\n_lazy.export(__name__, {'same': 'same'})"
    )
    (folder / "same.py").write_text("def same(): return 3")
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("late.same")
    assert importlib.import_module("late").same() == 3


def test_a_clean_table_needs_no_astropy_and_a_sky_no_healpy(tmp_path):
    rows = (f"{time},{time % 7}\n" for time in range(30))
    (tmp_path / "series.csv").write_text("time,value\n" + "".join(rows))
    script = """
import sys, fieldwright as fw, numpy as np
fw.applications.grid("series.csv", noise=1)
assert "astropy" not in sys.modules
sky = np.random.default_rng(0).normal(0, 1.3, 192)
fw.plots.save_picture(fw.applications.sky(sky, power=np.full(12, 0.05), noise=1), "sky.png")
"""
    modules, _ = loaded_by(script, tmp_path)
    assert not modules & {"h5py", "healpy", "matplotlib.pyplot", "pyarrow"}
