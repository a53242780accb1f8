"""The benchmarks' report. They themselves need the peers, and run under `make bench`."""

import importlib
import json
import math
from pathlib import Path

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
        runner.Row("won", 1.0, "s", "peer", 30.0, least_ratio=25),
        runner.Row("short", 2.0, "s", "peer", 30.0, least_ratio=25),
        runner.Row("lost", 4.0, "s", "peer", 1.0),
        runner.Row("failed", math.inf, "s", "peer", 1.0, least_ratio=5),
        runner.Row("large", 15.0, "GB", most=14),
    ]
    name = runner.BENCHMARKS[0]
    runner.write(tmp_path, SETTING, {name: runner.Section(name, "Title", "Method.", rows)})
    return tmp_path


def test_losses_and_missed_targets_are_shown(results):
    text = (results / "results.md").read_text(encoding="utf-8")
    lines = {line.split()[1]: line for line in text.splitlines() if line.startswith("|")}
    assert {case for case, line in lines.items() if "missed" in line} == {
        "short",
        "failed",
        "large",
    }
    assert "| 0.25 |" in lines["lost"]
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
    runner.publish(results)
    words = set(page.read_text(encoding="utf-8").split())
    assert words >= {"before", "Method.", "after"}
    assert "old" not in words
