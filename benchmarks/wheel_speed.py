"""Each build of the portable wheel beside this environment's own build. Run `make wheel` first."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROUNDS = 4


def time_cases() -> dict[str, float]:
    import fieldwright as fw
    import numpy as np
    from measure import median_time

    def power(k: np.ndarray) -> np.ndarray:
        return 3 / (1 + (3 * k) ** 2) ** 1.5

    rng, grid, sphere = np.random.default_rng(0), fw.Grid((128,) * 3, 128), fw.Sphere(128, 256)
    distance = np.sqrt(sum((x - 64) ** 2 for x in grid.centres()))
    expected = np.where(distance < 55, 5 * np.exp(-distance / 20), 0)
    counts = fw.Poisson(
        rng.poisson(expected * np.exp(fw.draw_field(grid, power, seed=1))), expected
    )
    sky = fw.draw_field(sphere, power, seed=1)
    sky[80_000:110_000] = np.nan
    cases = {
        "Wiener, 128³": lambda: fw.wiener_filter(grid, counts, power, tol=1e-8),
        "Poisson, 128³": lambda: fw.poisson_filter(grid, counts, power, power_of="log", tol=1e-3),
        "Wiener, Nside 128": lambda: fw.wiener_filter(sphere, fw.Gaussian(sky, 10.0), power),
    }
    return {name: median_time(case, 2) for name, case in cases.items()}


def time_in_process(*flags: str, **variables: str) -> dict[str, float]:
    command = [sys.executable, *flags, __file__, "--child"]
    return json.loads(subprocess.check_output(command, env=os.environ | variables))


def main() -> None:
    import machine
    from fieldwright import _core

    print(machine.describe())
    levels = ["baseline", "avx2", "avx512"]
    levels = levels[: {"AVX-512": 3, "AVX2": 2}.get(_core.instruction_set, 1)]
    runs: dict[str, list[dict[str, float]]] = {name: [] for name in ("host", *levels)}
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(next(Path(__file__).parents[1].glob("dist/*.whl"))).extractall(folder)
        # Without `site`, an editable install cannot take the import from the unpacked wheel.
        search = os.pathsep.join([folder, *sys.path])
        for _ in range(ROUNDS):  # in turns, so that a slow spell hits all alike
            runs["host"].append(time_in_process())
            for level in levels:
                runs[level].append(time_in_process("-S", PYTHONPATH=search, FIELDWRIGHT_ISA=level))
    for case in runs["host"][0]:
        usual = {name: statistics.median(run[case] for run in each) for name, each in runs.items()}
        ratios = ", ".join(f"{level} {usual[level] / usual['host']:.2f}" for level in levels)
        print(f"{case}: host build {usual['host']:.3f} s; the wheel's time over that: {ratios}")


if __name__ == "__main__":
    if "--child" in sys.argv:
        print(json.dumps(time_cases()))
    else:
        main()
