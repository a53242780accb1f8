"""Tomography

scikit-image projects the MNI ICBM152 head (Fonov et al.) at as many angles as detectors, and noise
of 3% of the sinogram's peak is added. The peer is its filtered back projection with the best
window, which is far quicker, less accurate, and gives no uncertainty. We make 2 draws.
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import fieldwright as fw
import machine
import nibabel
import numpy as np
from fieldwright.applications.sinograms.filtering import (
    reconstruct_sinogram,
    reduced_chi_squared,
)
from fieldwright.applications.sinograms.noise import estimate_noise
from measure import SHARED_DATA, Row, with_memory
from skimage.transform import iradon, radon, resize

HEAD = "head/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
FULL_SIZE = 256  # at which a cell is the template's own millimetre
WINDOWS = ("ramp", "shepp-logan", "cosine", "hamming", "hann")


@dataclass(frozen=True)
class Scan:
    truth: np.ndarray
    angles: np.ndarray
    sinogram: np.ndarray
    sigma: float


def inside_circle(size: int) -> np.ndarray:
    return np.hypot(*(np.indices((size, size)) - size // 2)) <= size // 2


def head_volume(size: int, folder: Path = SHARED_DATA) -> np.ndarray:
    """A cube of axial slices, with values from 0 to 1."""
    head = np.asarray(nibabel.load(folder / HEAD).dataobj, dtype=float).T
    margins = [((FULL_SIZE - n) // 2, (FULL_SIZE - n + 1) // 2) for n in head.shape]
    cube = np.pad(head, margins)
    if size != FULL_SIZE:
        cube = resize(cube, (size, size, size), anti_aliasing=True)
    return cube * inside_circle(size) / cube.max()


def scan(truth: np.ndarray, noise: float, seed: int) -> Scan:
    """At as many angles as detectors. ``noise`` is a share of the sinogram's maximum."""
    angles = np.linspace(0, 180, truth.shape[-1], endpoint=False)
    sinogram = np.zeros((len(truth), truth.shape[-1], len(angles)))
    for index in np.flatnonzero(truth.any(axis=(1, 2))):
        sinogram[index] = radon(truth[index], angles)
    sigma = noise * float(sinogram.max())
    sinogram += np.random.default_rng(seed).normal(0, sigma, sinogram.shape)
    return Scan(truth, angles, sinogram, sigma)


def back_project(data: Scan, window: str) -> np.ndarray:
    return np.array([iradon(plane, data.angles, filter_name=window) for plane in data.sinogram])


def psnr(estimate: np.ndarray, truth: np.ndarray) -> float:
    """Inside the circle, since iradon sets the rest to zero without looking at the data."""
    error = (estimate - truth)[:, inside_circle(truth.shape[-1])]
    return float(10 * np.log10(truth.max() ** 2 / np.mean(error**2)))


def save_picture(volumes: dict[str, np.ndarray], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.2 * len(volumes), 6.8), layout="constrained")
    columns = figure.subplots(2, len(volumes)).T
    for panels, (name, volume) in zip(columns, volumes.items(), strict=True):
        middle = len(volume) // 2
        top = volume.max() if name == "uncertainty" else 1
        for axes, image in zip(panels, (volume[middle], volume[:, middle]), strict=True):
            axes.imshow(image, cmap="gray", vmin=0, vmax=top, origin="lower")
            axes.set_axis_off()
        panels[0].set_title(f"{name}, 0 to {top:.2g}" if name == "uncertainty" else name)
    figure.supxlabel("MNI ICBM152 2009a T1 template (Fonov et al.)", fontsize="small")
    figure.savefig(path, dpi=100)


def compare(size: int, picture: Path | None = None) -> Row:
    data = scan(head_volume(size), 0.03, 0)
    sigma, _ = estimate_noise(data.sinogram, data.angles)  # as the command does
    step = max(size // 32, 1)  # the window is chosen on some of the slices
    some = Scan(data.truth[::step], data.angles, data.sinogram[::step], data.sigma)
    window = max(WINDOWS, key=lambda name: psnr(back_project(some, name), some.truth))
    start = time.perf_counter()
    theirs = back_project(data, window)
    seconds = time.perf_counter() - start

    beam = fw.responses.ParallelBeam(fw.Grid(data.truth.shape, size), data.angles)
    options = {"samples": 2, "keep_samples": False, "seed": 0, "progress": True}
    result, _, peak = with_memory(
        partial(reconstruct_sinogram, beam, data.sinogram, sigma, **options)
    )
    scores = psnr(result.field, data.truth), psnr(theirs, data.truth)
    if picture:
        volumes = {
            "truth": data.truth,
            f"iradon, {window}: {scores[1]:.1f} dB": theirs,
            f"fieldwright: {scores[0]:.1f} dB": result.field,
            "uncertainty": result.std,
        }
        save_picture(volumes, picture)
    misfit = reduced_chi_squared(beam, data.sinogram, sigma, result.field)
    note = "PSNR {:.1f} dB against {:.1f}".format(*scores)
    note += f"; prior: {result.report.settings['prior']}"
    note += f"; reduced χ² {misfit:.3f}; {peak / 1e9:.1f} GB"
    note += "" if result.report.converged else "; not converged"
    return Row(f"{size}³", result.report.time, "s", "scikit-image", seconds, note=note)


def measure(quick: bool) -> Iterator[Row]:
    if (SHARED_DATA / HEAD).is_file():
        yield compare(32 if quick else 64)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=FULL_SIZE)
    parser.add_argument("--picture", type=Path)
    arguments = parser.parse_args()
    if not (SHARED_DATA / HEAD).is_file():
        parser.error(f"the head volume is not in {SHARED_DATA}")
    print(machine.describe("scikit-image"))
    print(compare(arguments.size, arguments.picture))
