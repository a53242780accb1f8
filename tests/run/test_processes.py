"""Forks, signals and Python threads."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import fieldwright as fw
import numpy as np
import pytest
from cases import masked_data, power

FORKING = """
import os, threading
import numpy as np, fieldwright as fw

grid = fw.Grid((48, 48, 48))
def solve():
    data = fw.draw_field(grid, 1.0, seed=0)
    return fw.wiener_filter(grid, fw.Gaussian(data, 1 + abs(data)), lambda k: 1 / (1 + k)).field

expected, done = solve(), threading.Event()
def keep_busy():
    while not done.is_set():
        solve()
threading.Thread(target=keep_busy).start()
statuses = []
for _ in range(8):
    if (child := os.fork()) == 0:
        os._exit(0 if np.array_equal(solve(), expected) else 1)
    statuses.append(os.waitpid(child, 0)[1])
done.set()
assert statuses == [0] * 8 and np.array_equal(solve(), expected)
"""

ENDLESS = """
import numpy as np, fieldwright as fw

space, power = {space}, lambda k: (1 + k) ** -4.0
data = fw.draw_field(space, power, seed=0)
data.ravel()[space.size // 3 :: 3] = data.ravel()[: space.size // 4] = np.nan
try:
    print("solving", flush=True)
    fw.wiener_filter(space, fw.Gaussian(data, 1e-14), power, tol=1e-12, max_iterations=10**9)
except KeyboardInterrupt:
    print("stopped", flush=True)
print(fw.draw_field(fw.Grid((64, 64, 64)), 1.0).shape)
"""


def test_a_fork_works_even_while_another_thread_solves():
    subprocess.run([sys.executable, "-c", FORKING], check=True, timeout=120)


@pytest.mark.parametrize("space", ["fw.Grid((160, 160, 160))", "fw.Sphere(256, 512)"])
def test_ctrl_c_stops_a_solve_that_would_never_end(space):
    with subprocess.Popen(
        [sys.executable, "-c", ENDLESS.format(space=space)],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert process.stdout.readline() == "solving\n"
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=30)[0] == "stopped\n(64, 64, 64)\n"
        finally:
            process.kill()


def test_python_threads_may_share_a_space():
    grid = fw.Grid((40, 40, 40), 30.0)

    def solve(seed):
        return fw.wiener_filter(grid, fw.Gaussian(*masked_data(grid, seed)), power, tol=1e-3).field

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solve, range(4)))
    assert np.array_equal(together, [solve(seed) for seed in range(4)])
