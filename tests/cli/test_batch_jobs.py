"""Commands in logs and under launchers, and options that are far too large."""

import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import fieldwright as fw
import pytest
from fieldwright.applications.catalogues import methods
from fieldwright.cli import job
from fieldwright.run import progress, ranks
from small_commands import BOX, LINES, SKY, all_files, write_inputs

HUGE = 2_000_000_000
KEPT = f"--samples {HUGE} --keep-samples"
DRAWS = "--(keep-)?samples"
SIZES = ("SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE")


@pytest.fixture(autouse=True)
def inputs(run, monkeypatch):
    write_inputs()
    monkeypatch.setattr(job, "save_picture", lambda result, path: path.write_text("picture"))
    monkeypatch.setattr(job.Job, "_show_traces", lambda self, result: None)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        (f"{BOX} --method gibbs --steps {HUGE}", "Lower --steps"),
        (f"{BOX} --method lognormal --steps {HUGE}", "Lower --steps"),
        (f"{SKY} --method gibbs --steps {HUGE}", "Lower --steps"),
        (f"{SKY} --method gibbs --warmup {HUGE}", "Lower --warmup"),
        (f"{SKY} --method gibbs --chains {HUGE}", "Lower --chains"),
        (f"{SKY} --method gibbs --bins 100000000", "Lower --bins"),
        (f"{SKY} --lmax {HUGE}", "--lmax"),
        (f"{SKY} --method qr {KEPT}", DRAWS),
        (f"{SKY} {KEPT}", DRAWS),
        (f"{BOX} {KEPT}", DRAWS),
        (f"{BOX} --method lognormal {KEPT}", DRAWS),
        (f"{BOX} --max-iterations {10**20}", "--max-iterations must be below"),
        (f"{LINES['grid']} {KEPT}", DRAWS),
        (f"{LINES['radio']} {KEPT}", DRAWS),
        (f"{LINES['tomography']} {KEPT}", DRAWS),
        (f"{LINES['tomography']} --size 1000000", "--size"),
    ],
)
def test_the_option_at_fault_is_named(run, line, remedy):
    before = all_files()
    code, printed = run(*line.split(), "--out", "r.h5")
    error = printed[printed.index("error: ") :]
    assert (code, bool(re.search(remedy, error)), "_" in error) == (2, True, False), error
    assert all_files() == before


def test_a_log_gets_lines_of_progress_before_and_during_a_solve(run, monkeypatch):
    def slowly(space, observed, power, solving, **options):
        time.sleep(0.2)
        with progress.reporting(solving.progress) as report:
            report("draws", 0.4)
            time.sleep(0.2)
        return solve(space, observed, power, solving, **options)

    solve = methods.run_wiener
    monkeypatch.setattr(methods, "run_wiener", slowly)
    monkeypatch.setattr(progress, "_FIRST_PAUSE", 0.02)
    monkeypatch.setattr(progress, "_LONGEST_PAUSE", 0.04)
    monkeypatch.setenv("FORCE_COLOR", "1")
    code, printed = run(*LINES["galaxies"].split())
    assert code == 0
    assert re.search(r"^\[0:00:\d\d\] working\n(.*\n)*\[0:00:\d\d\] draws 40%$", printed, re.M)
    assert "\x1b" not in printed


@pytest.mark.parametrize("name", SIZES)
def test_no_value_of_a_launchers_variable_breaks_a_run(run, monkeypatch, name):
    for value in ("4", "", "0", "-3", "2(x3)", "1.5", "9" * 5000):
        monkeypatch.setenv(name, value)
        assert ranks.launched() == (4 if value == "4" else 1)
        assert run("--help")[0] == run("sky", "--help")[0] == run("info")[0] == 0
        assert run(*LINES["galaxies"].split(), "--overwrite")[0] == 0
    monkeypatch.setenv(name, "4")
    monkeypatch.setenv("PMI_FD", "999")  # inherited, but closed
    code, printed = run(*LINES["gibbs"].split(), "--overwrite")
    assert (code, "runs its chains alone" in printed) == (3, True)


def test_of_sruns_tasks_with_one_command_only_one_runs_it(run, monkeypatch):
    words = LINES["galaxies"].split()
    first = job.Journal.open(Path("r.h5"), json.dumps([str(Path.cwd()), *words]))
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    assert (run(*words)[0], Path("r.h5").exists()) == (0, False)
    assert (run(*words, "--out", "other.h5")[0], Path("other.h5").exists()) == (0, True)
    first.close(finished=False)


@pytest.mark.slow
def test_ranks_with_different_commands_are_independent_jobs():
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [sys.executable, "-c", "from fieldwright.cli import main; main()"]
    chains = f"{SKY} --method gibbs --steps 200 --seed 1 --out"
    jobs = {f"{chains} two.h5": 2, f"{chains} one.h5": 1, LINES["galaxies"]: 1}
    launch = [w for line, n in jobs.items() for w in ("-n", str(n), *command, *line.split(), ":")]
    done = subprocess.run([mpiexec, *launch[:-1]], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    assert [fw.load(name).report.settings["chains"] for name in ("two.h5", "one.h5")] == [2, 1]
    assert fw.load("r.h5").field.shape == (6, 6, 6)
