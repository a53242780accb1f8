"""What goes wrong on one rank ends all of them soon, with one message."""

import ast
import time
from pathlib import Path

import pytest
from launching import launch

PROGRAM = Path(__file__).with_name("failing_ranks.py")

# The programs would run for hours. This tells an end from a hang, even on a busy machine.
MOST_SECONDS = 30

MESSAGES = {
    "variance": "ValueError: variance must be positive",
    "shape": "ValueError: data has shape (4, 8, 10), but this rank's slab",
    "memory": "MemoryError: The Wiener filter on",
    "seed": "ValueError: seed is 2 here, but 1 on rank 0",
    "power": "ValueError: The power differs between the ranks",
    "call": "ValueError: The call is draw_field here, but wiener_filter on rank 0",
    "exit": "on rank 1: The program ended, while other ranks were still computing",
    "exit from two grids": "on rank 1: The program ended, while other ranks were still computing",
    "interrupt": "KeyboardInterrupt",
    "interrupt all": "KeyboardInterrupt",
    "own exchange": "LookupError: the program's own fault",
    "kill": "",  # the launcher has the last word
}


@pytest.mark.parametrize("fault", MESSAGES)
def test_all_ranks_end_with_one_message(fault, tmp_path):
    done = launch(3, PROGRAM, fault, cwd=tmp_path, timeout=120)
    assert time.time() - float((tmp_path / "began").read_text()) < MOST_SECONDS
    assert done.returncode != 0
    assert done.stderr.count("Traceback") == (not fault.startswith(("exit", "kill"))), done.stderr
    assert not MESSAGES[fault] or done.stderr.count(MESSAGES[fault]) == 1, done.stderr


def test_mpi4py_still_aborts_the_job_if_a_rank_exits_with_a_status(tmp_path):
    done = launch(2, "-m", "mpi4py", PROGRAM, "exit with a status", cwd=tmp_path, timeout=120)
    assert time.time() - float((tmp_path / "began").read_text()) < MOST_SECONDS
    assert done.returncode != 0
    assert done.stderr.count("the program's own fault") == 1, done.stderr


def test_all_ranks_can_catch_the_error_and_go_on(tmp_path):
    done = launch(3, PROGRAM, "caught", cwd=tmp_path, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    outcomes = [ast.literal_eval(path.read_text()) for path in sorted(tmp_path.glob("outcome *"))]
    own = outcomes[1][0]
    assert own.startswith("data has shape")
    assert outcomes == [(f"On rank 1: {own}", True), (own, True), (f"On rank 1: {own}", True)]


def test_what_is_not_distributed_is_refused_by_name():
    done = launch(2, PROGRAM.with_name("refused_calls.py"), timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("refused") == 2
