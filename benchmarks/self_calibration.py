"""Self-calibration

A jet of 1.75 Jy on 64² pixels, with 3C 279's coverage, and errors of 10% and 20° for each station
and scan. Errors are relative L2 ones after the best shift. The peer is eht-imaging's loop of
imaging and self-calibration as its script `imaging.py` has it, with direct transforms of the scans'
means. It is held to the true flux, and its image gets the blur that suits it best. We make 32
draws. `EHTIM_PYTHON` may name its interpreter.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import fieldwright as fw
import numpy as np
from fieldwright.model.stations import solution_intervals
from fieldwright.readers.visibilities import read_visibilities
from measure import SHARED_DATA, Row, counts_cpu, timed
from scipy import ndimage

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from gain_mocks import MAS, aligned, draw_gains, jet, noise

COVERAGE = SHARED_DATA / "radio/3C279APR13.UVP"
PIXELS, PIXEL, SIGMA = 64, 0.06, 0.005  # mas, and Jy


def peer(**data: object) -> tuple[np.ndarray, float]:
    script = Path(__file__).with_name("ehtim_peer.py")
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "data.npz"), Path(folder, "image.npz")
        np.savez(given, **data)
        python = os.environ.get("EHTIM_PYTHON", sys.executable)
        subprocess.run([python, script, given, found], check=True, stdout=subprocess.DEVNULL)
        with np.load(found) as result:
            return result["image"], float(result["cpu" if counts_cpu() else "wall"])


def measure(quick: bool) -> Iterator[Row]:
    if not COVERAGE.is_file():
        return
    data, rng = read_visibilities(COVERAGE), np.random.default_rng(1)
    space, sky = jet(PIXELS, PIXEL)
    gains = draw_gains(rng, data.stations, solution_intervals(data.times, None))[1]
    vis = gains * fw.responses.Interferometer(space, data.u, data.v).visibilities(sky)
    vis += noise(rng, SIGMA, vis.size)
    arrays = {"u": data.u, "v": data.v, "vis": vis, "sigma": SIGMA}
    arrays |= {"stations": data.stations, "times": data.times}
    options = {"fov": f"{PIXELS * PIXEL}mas", "pixel": f"{PIXEL}mas", "samples": 4 if quick else 32}
    result, seconds = timed(
        lambda: fw.applications.radio(
            tuple(arrays.values()), self_calibrate=True, seed=1, **options
        )
    )
    image, theirs = peer(
        **arrays, pixels=PIXELS, fov=space.box[0], flux=sky.sum(), width=0.7 * MAS, gain_error=0.1
    )
    least = min(aligned(ndimage.gaussian_filter(image, blur), sky)[1] for blur in np.arange(7) / 4)
    note = f"error {aligned(result.field, sky)[1]:.1%} against {least:.1%}"
    yield Row("2,081 visibilities", seconds, "s", "eht-imaging", theirs, note=note)
