"""A rerun finishes a command that was killed at any moment, and leaves no partial file."""

import errno
import fcntl
import functools
import itertools
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import fieldwright as fw
import numpy as np
import pytest
from fieldwright.cli import job, main
from fieldwright.results.record import whole_or_not_at_all
from small_commands import LINES, all_files, write_inputs

CHANGES = ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.symlink", "open")


@pytest.fixture(autouse=True)
def inputs(run):
    write_inputs()


@pytest.fixture
def quick_pictures(monkeypatch):
    def save(result, path):
        with whole_or_not_at_all(path) as temporary:
            temporary.write_text("picture")

    monkeypatch.setattr(job, "save_picture", save)
    monkeypatch.setattr(job.Job, "_show_traces", lambda self, result: None)


def killed(words, is_the_moment):
    """Runs a command in a fork, which dies just before a change to the files."""
    if (child := os.fork()) == 0:
        try:

            def hook(event, details):
                own = event in CHANGES and not str(details[0]).startswith((sys.prefix, "/proc"))
                if own and (event != "open" or ".partial" in str(details[0])) and is_the_moment():
                    os.kill(os.getpid(), signal.SIGKILL)

            signal.alarm(120)
            sys.addaudithook(hook)
            main(words)
        finally:
            os._exit(0)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL)
    return code != 0


def remove(names):
    for path in map(Path, sorted(names, reverse=True)):
        shutil.rmtree(path) if path.is_dir() else path.unlink()


@pytest.mark.parametrize(
    ("name", "stride"),
    [("sky", 3), ("gibbs", 5), *(pytest.param(name, 1, marks=pytest.mark.slow) for name in LINES)],
)
def test_a_rerun_leaves_what_an_unbroken_run_leaves(run, quick_pictures, monkeypatch, name, stride):
    command, *rest = LINES[name].split()
    words, before = [command, "--seed", "1", *rest], all_files()
    if name != "gibbs":  # the others write nothing while they solve, so one solve serves
        monkeypatch.setattr(
            fw.applications, command, functools.cache(getattr(fw.applications, command))
        )
    code = run(*words)[0]
    assert code in (0, 3)
    files, whole = all_files(), fw.load(words[-1])
    for moment in itertools.count(0, stride):
        remove(all_files() - before)
        count = itertools.count()
        if not killed(words, lambda: next(count) == moment):  # noqa: B023
            break
        if Path(words[-1]).exists():
            assert fw.load(words[-1]).report.settings["assumed"]
        again, printed = run(*words)
        assert (again, all_files()) == (code, files), (moment, printed)
        np.testing.assert_allclose(fw.load(words[-1]).field, whole.field, rtol=1e-9)
    assert moment > 15


def test_a_rerun_finishes_a_sampler_that_was_killed_as_its_result_appeared(run):
    words = LINES["gibbs"].split()
    command = [sys.executable, "-c", "from fieldwright.cli import main; main()", *words]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not Path("r.h5").exists():
            time.sleep(0.005)
        process.kill()
    assert run(*words)[0] == 3  # so short a chain has not mixed
    assert {"r.png", "r.h5.chains/traces.png"} <= all_files()
    assert not list(Path().rglob(".partial*"))
    assert "r.h5 exists" in run(*words)[1]


def test_only_the_killed_commands_own_files_are_replaced(run, quick_pictures):
    words = LINES["galaxies"].split()
    assert killed(words, Path("r.h5").exists)
    assert "r.h5 exists" in run(*words, "--bias", 2)[1]
    assert run(*words, "--threads", 1)[0] == 0
    remove(["r.h5", "r.png"])
    assert killed(words, Path("r.h5").exists)
    Path("r.h5").write_text("precious")
    assert "r.h5 exists" in run(*words)[1]
    assert Path("r.h5").read_text() == "precious"
    assert not list(Path().glob(".partial*"))


def test_another_command_removes_partial_files_but_not_a_living_runs(run, quick_pictures):
    words = LINES["galaxies"].split()
    assert killed(words, lambda: any(Path().glob(".partial*/*/r.h5")))
    living = job.Journal.open(Path("r.h5"), "another command")
    living.draft(Path("r.h5")).write_text("half")
    assert run(*words, "--bias", 2)[0] == 0
    assert [path.read_text() for path in Path().glob(".partial*/*/*")] == ["half"]
    living.close(finished=False)
    assert not list(Path().glob(".partial*"))


def test_checkpoints_are_named_by_their_own_place(run, quick_pictures):
    assert run(*LINES["gibbs"].split())[0] == 3
    code, printed = run(*LINES["gibbs"].split(), "--noise", 2, "--overwrite")
    assert (code, "The run in r.h5.chains differs" in printed) == (2, True), printed


def test_a_file_system_without_locks_or_links_still_takes_results(run, quick_pictures, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(Path, "symlink_to", unsupported)
    assert run(*LINES["gibbs"].split())[0] == 3
    assert fw.load("r.h5").report.settings["assumed"]
    assert not list(Path().glob(".partial*"))
