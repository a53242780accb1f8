"""The benchmarks' report. They themselves need the peers, and run under `make bench`."""

import ast
import importlib
import json
import math
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
SETTING = {"machine": "a machine", "quick": False}


@pytest.fixture
def runner(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("run")


@pytest.fixture
def results(runner, tmp_path):
    rows = [
        runner.Row("won", 1.0, "s", "peer", 30.0),
        runner.Row("lost", 4.0, "s", "peer", 1.0),
        runner.Row("failed", math.inf, "s", "peer", 1.0),
        runner.Row("large", 15.0, "GB"),
    ]
    name = runner.BENCHMARKS[0]
    runner.write(
        tmp_path, SETTING, {name: runner.Section(name, "Title", "Method.\n\nDetails.", rows)}
    )
    return tmp_path


def test_losses_are_shown(results):
    text = (results / "results.md").read_text(encoding="utf-8")
    assert "missed" not in text
    assert "Target" not in text
    lines = {line.split()[1]: line for line in text.splitlines() if line.startswith("|")}
    assert "| 0.25 |" in lines["lost"]
    assert "never" in lines["failed"]
    assert json.loads((results / "results.json").read_text())["machine"] == "a machine"
    assert (results / "results.png").read_bytes().startswith(b"\x89PNG")


def test_results_of_another_machine_or_mode_are_not_mixed_in(runner, results):
    path = results / "results.json"
    assert runner.stored(path, SETTING)[runner.BENCHMARKS[0]].rows[0].ratio == 30
    assert not runner.stored(path, SETTING | {"quick": True})
    assert not runner.stored(path, SETTING | {"machine": "another"})


def test_publishing_replaces_only_the_measured_part(runner, results, monkeypatch):
    page = results / "page.md"
    page.write_text(f"before\n{runner.BEGIN}old\n{runner.END}after\n")
    monkeypatch.setattr(runner, "MANUAL", page)
    monkeypatch.setattr(runner, "PUBLISHED", runner.BENCHMARKS[:1])
    runner.publish("a machine", runner.stored(results / "results.json", SETTING))
    words = set(page.read_text(encoding="utf-8").split())
    assert words >= {"before", "Method.", "after"}
    assert not words & {"old", "Details."}


def test_the_manual_describes_the_published_benchmarks_as_they_do(runner):
    page = runner.MANUAL.read_text(encoding="utf-8")
    for name in runner.PUBLISHED:
        source = (ROOT / "benchmarks" / f"{name}.py").read_text(encoding="utf-8")
        title, method, *_ = ast.get_docstring(ast.parse(source)).split("\n\n")
        assert f"## {title}\n" in page
        assert method in page


def test_both_sides_run_in_turn_and_the_median_counts(runner):
    measure = importlib.import_module("measure")
    costs = iter([1, 10, 9, 30, 2, 20])
    assert measure.medians([costs.__next__] * 2, 3).tolist() == [2, 20]


def test_cpu_seconds_leave_out_waiting_and_take_in_children(runner, monkeypatch):
    measure = importlib.import_module("measure")
    monkeypatch.setenv(measure.CLOCK, "cpu")
    monkeypatch.setattr(time, "process_time", time.thread_time)  # earlier tests' threads may spin
    assert measure.seconds_of(lambda: time.sleep(0.2)) < 0.1
    busy = "import time\nwhile time.process_time() < 0.2: pass"
    assert measure.seconds_of(lambda: subprocess.run([sys.executable, "-c", busy])) >= 0.19


@pytest.mark.parametrize("mock", ["galaxy_counts", "photon_image"])
def test_the_peers_white_variables_give_a_field_and_its_prior_energy(runner, mock):
    case = getattr(importlib.import_module("joint_cases"), mock)(8)
    model = importlib.import_module("whitened_model").WhitenedModel.of(case)
    log_power = np.linspace(1, -1, model.bands.max())
    power = np.exp(np.append(model.log_zero_mode, log_power)) / case.space.cell_volume
    x = model.white(case.latent, log_power)
    modes = np.sqrt(power)[model.bands] * (model.factors[0] * x[0] + model.factors[1] * x[1])
    axes = range(case.space.ndim)
    latent = model.mean + np.fft.irfftn(modes, case.space.shape, axes, "ortho")
    np.testing.assert_allclose(latent, case.latent, atol=1e-12)
    flat = model.white(case.latent, np.full(log_power.size, model.log_zero_mode))
    assert np.sum(flat**2) == pytest.approx(np.sum((case.latent - model.mean) ** 2) / power[0])
