"""A real scan from few angles

One slice of TomoPy's tooth, 592 detectors wide, is reconstructed from every sixth angle. The error
is that of its prediction for the other 150 angles. We use the defaults and `--samples 0`, so our
time includes finding the axis, the noise and the prior. svmbir is given the axis and the best of
four sharpnesses, and scikit-image's filtered back projection its best window.

svmbir's system matrix is stored beforehand. All have one thread.
"""

from collections.abc import Iterator
from functools import partial

import fieldwright as fw
import h5py
import numpy as np
import svmbir
from head_tomography import WINDOWS
from measure import SHARED_DATA, Row, timed
from skimage.transform import iradon

TOOTH = SHARED_DATA / "tomography/tooth.h5"
AXIS = 296
SHARPNESSES = (0.0, 2.0, 3.0, 4.0)


def line_integrals() -> tuple[np.ndarray, np.ndarray]:
    """As (detector, angle), cropped so that the axis is in the middle; and the degrees."""
    with h5py.File(TOOTH) as file:
        scan = file["exchange"]
        flat, dark = (scan[name][:, 0].mean(axis=0) for name in ("data_white", "data_dark"))
        values = -np.log((scan["data"][:, 0] - dark) / (flat - dark))
        return values.T[: 2 * AXIS].astype(float), scan["theta"][:].astype(float)


def measure(quick: bool) -> Iterator[Row]:
    if not TOOTH.is_file():
        return
    values, angles = line_integrals()
    used = np.arange(len(angles)) % 6 == 0

    def error(predicted: np.ndarray) -> float:
        return float(np.sqrt(np.mean((predicted - values[:, ~used]) ** 2)))

    def projected(image: np.ndarray, axis: float = AXIS) -> np.ndarray:
        grid = fw.Grid(image.shape, len(image))
        beam = fw.responses.ParallelBeam(grid, angles[~used], detectors=2 * AXIS, axis=axis)
        return (beam @ image.ravel()).reshape(beam.data_shape)

    options = {"angles": angles[used], "samples": 0, "threads": 1, "seed": 0}
    result, seconds = timed(partial(fw.applications.tomography, values[:, used], **options))
    ours = error(projected(result.field, result.report.settings["axis"]))

    def row(peer: str, runs: list[tuple[float, float]]) -> Row:
        theirs, time = min(runs)
        note = f"rms error {ours:.4f} against {theirs:.4f}"
        return Row("31 angles", seconds, "s", peer, time, note=note)

    runs = [timed(partial(iradon, values[:, used], angles[used], None, name)) for name in WINDOWS]
    yield row("scikit-image", [(error(projected(image)), time) for image, time in runs])
    if quick:  # its matrices take minutes to make
        return
    geometry = {"center_offset": 0.5, "num_threads": 1, "verbose": 0}
    views, radians = np.ascontiguousarray(values[:, used].T[:, np.newaxis]), np.radians(angles)
    solve = partial(svmbir.recon, views, radians[used], **geometry)
    solve(max_iterations=1)  # stores the matrices
    found = []
    for sharpness in SHARPNESSES:
        image, time = timed(partial(solve, sharpness=sharpness))
        predicted = svmbir.project(image, radians[~used], 2 * AXIS, **geometry)
        found.append((error(predicted[:, 0].T), time))
    yield row("svmbir", found)
