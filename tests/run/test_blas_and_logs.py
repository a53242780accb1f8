"""What a run does to the rest of its process."""

import re
import subprocess
import sys
import threading
import time

from fieldwright.run import progress

# The first call to begin is the first to end, and its thread lives on, as in a pool.
OVERLAPPING = """
from concurrent.futures import ThreadPoolExecutor
from fieldwright.run.blas import serial_blas
from threadpoolctl import threadpool_info, threadpool_limits

def counts():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

with ThreadPoolExecutor(1) as pool:
    pool.submit(threadpool_limits, 3, "blas").result()
before, calls = counts(), [serial_blas(), serial_blas()]
with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
    first.submit(calls[0].__enter__).result()
    second.submit(calls[1].__enter__).result()
    first.submit(calls[0].__exit__, None, None, None).result()
    assert second.submit(counts).result() <= {1}
    second.submit(calls[1].__exit__, None, None, None).result()
    assert counts() == before
"""


def test_blas_gets_its_threads_back_after_calls_from_two_threads():
    subprocess.run([sys.executable, "-c", OVERLAPPING], check=True, timeout=120)


def test_progress_without_a_terminal_is_a_line_now_and_then(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_PAUSE", 0.05)
    threads, began = threading.active_count(), time.monotonic()
    with progress.reporting(True) as report:
        while time.monotonic() - began < 0.5:
            report("draws", 0.25)
    lines = capsys.readouterr().err.splitlines()
    assert 1 <= len(lines) <= 6
    assert re.fullmatch(r"\[0:00:\d\d\] draws 25%", lines[-1])
    assert threading.active_count() == threads
