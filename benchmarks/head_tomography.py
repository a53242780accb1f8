"""A head from noisy projections, beside scikit-image's filtered back projection (Linux).

The volume is the MNI ICBM152 2009a T1 template (Fonov et al.). scikit-image projects it, so the
data owe nothing to fieldwright's projector.
"""

import argparse
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import get_args

import fieldwright as fw
import machine
import nibabel
import numpy as np
from fieldwright.filters.sinogram import (
    LinkName,
    reconstruct_sinogram,
    reduced_chi_squared,
    usual_samples,
)
from fieldwright.filters.sinogram_noise import estimate_noise
from measure import with_memory
from skimage.transform import iradon, radon, resize

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=256, choices=(64, 96, 128, 256))
    parser.add_argument("--noise", type=float, default=0.03, help="of the sinogram's maximum")
    parser.add_argument("--link", default="softplus", choices=get_args(LinkName))
    parser.add_argument("--samples", type=int, help="by default as the command has")
    parser.add_argument("--windows", nargs="+", default=WINDOWS, choices=WINDOWS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--picture", type=Path)
    arguments = parser.parse_args()
    if not (SHARED_DATA / HEAD).is_file():
        parser.exit(message=f"Skipped: the head volume is not in {SHARED_DATA}.\n")
    print(machine.describe("scikit-image"))
    data = scan(head_volume(arguments.size), arguments.noise, arguments.seed)
    sigma, _ = estimate_noise(data.sinogram, data.angles)  # as the command does
    print(f"{arguments.size}³ cells and {arguments.size} angles")
    print(f"noise {data.sigma:.4g}, estimated as {sigma:.4g}", flush=True)

    best_psnr, best_window, best = -np.inf, "", data.truth
    for window in arguments.windows:
        start = time.perf_counter()
        volume = back_project(data, window)
        seconds, score = time.perf_counter() - start, psnr(volume, data.truth)
        print(f"iradon, {window:12} {score:6.2f} dB {seconds:8.1f} s", flush=True)
        if score > best_psnr:
            best_psnr, best_window, best = score, window, volume

    beam = fw.responses.ParallelBeam(fw.Grid(data.truth.shape, arguments.size), data.angles)
    result, before, peak = with_memory(
        partial(
            reconstruct_sinogram,
            beam,
            data.sinogram,
            sigma,
            arguments.link,
            maximum=1.0,
            samples=arguments.samples or usual_samples(beam.space),
            keep_samples=False,
            seed=arguments.seed,
            progress=True,
        )
    )
    score = psnr(result.field, data.truth)
    print(f"{'fieldwright':20} {score:6.2f} dB {result.report.time:8.1f} s")
    print(
        f"{score - best_psnr:+.2f} dB on the best window; "
        f"χ² {reduced_chi_squared(beam, data.sinogram, sigma, result.field):.3f} for each value; "
        f"{'converged' if result.report.converged else 'NOT converged'}; "
        f"peak memory {peak / 1e9:.2f} GB, of which {before / 1e9:.2f} GB were in use before"
    )
    if arguments.picture:
        volumes = {
            "truth": data.truth,
            f"iradon, {best_window}: {best_psnr:.1f} dB": best,
            f"fieldwright: {score:.1f} dB": result.field,
            "uncertainty": result.std,
        }
        save_picture(volumes, arguments.picture)


if __name__ == "__main__":
    main()
