"""Kernels

The covariance is applied in float64 through the C interface. FFTW, with measured plans, and ducc
transform, multiply on all threads, and transform back, into arrays that they already have.

A kernel's limit is the longer of two times: that of its least traffic at the rate of a large copy,
and that of its arithmetic at the rate of a large matrix product. Both rates are measured in the
same run, on all threads. An FFT counts as 2.5 N log₂ N operations in three passes over memory for
there and back; few of its operations can be fused, so it cannot reach a matrix product's rate.
"""

import math
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import ducc0
import fieldwright as fw
import machine
import numpy as np
import pyfftw
from fieldwright import _core
from fieldwright.model.model import build_model
from fieldwright.surveys.mock import MockSurvey, mock_survey
from measure import Row, median_time, median_times, relative_error
from scaling import iteration_time
from surveys import half_modes, mode_amplitudes

THREADS = _core.thread_count(0)
POOL = ThreadPoolExecutor(THREADS)


def on_all_threads(function: Callable[..., object], *arrays: np.ndarray) -> None:
    list(POOL.map(function, *(np.array_split(array, THREADS) for array in arrays)))


@dataclass(frozen=True)
class Limits:
    bandwidth: float  # bytes a second
    arithmetic: float  # float64 operations a second

    @classmethod
    def measured(cls) -> "Limits":
        source, target = np.ones((2, 2**25))
        copying = median_time(partial(on_all_threads, np.copyto, target, source), 10)
        matrix = np.ones((2000, 2000))
        product = median_time(partial(np.matmul, matrix, matrix.copy()), 5)
        return cls(2 * source.nbytes / copying, 2 * len(matrix) ** 3 / product)

    def row(self, kernel: str, seconds: float, traffic: float, operations: float) -> Row:
        """An operation on float32 counts as half."""
        times = {"bandwidth": traffic / self.bandwidth, "arithmetic": operations / self.arithmetic}
        cause = max(times, key=times.__getitem__)
        note = f"{1e3 * seconds:.3g} ms; limited by {cause}"
        return Row(kernel, seconds / times[cause], "× the limit", note=note)


def fft_operations(cells: int) -> float:
    return 2.5 * cells * math.log2(cells)


def our_covariance(survey: MockSurvey, output: np.ndarray) -> Callable[[], None]:
    sys.path.append(str(machine.ROOT / "tests/capi"))
    import c_library as c

    handle = c.create("covariance", c.prior(survey.space, survey.power), None)
    return partial(c.call, "fw_covariance_apply", handle, survey.truth, output, output.size)


def peer_covariances(survey: MockSurvey, output: np.ndarray) -> dict[str, Callable[[], None]]:
    shape, axes = survey.space.shape, (0, 1, 2)
    table = half_modes(mode_amplitudes(survey))[0] ** 2 / output.size
    field, modes = pyfftw.empty_aligned(shape), pyfftw.empty_aligned(table.shape, complex)
    plan = partial(pyfftw.FFTW, axes=axes, flags=["FFTW_MEASURE"], threads=THREADS)
    forward, backward = plan(field, modes), plan(modes, output, direction="FFTW_BACKWARD")
    field[:] = survey.truth
    multiply = partial(on_all_threads, np.multiply, modes, table, modes)

    def by_fftw() -> None:
        forward.execute()
        multiply()
        backward.execute()

    def by_ducc() -> None:
        ducc0.fft.r2c(field, out=modes, nthreads=THREADS)
        multiply()
        options = {"forward": False, "nthreads": THREADS, "allow_overwriting_input": True}
        ducc0.fft.c2r(modes, lastsize=shape[2], out=output, **options)

    return {"FFTW": by_fftw, "ducc": by_ducc}


def grid_kernels(limits: Limits, cells: int) -> Iterator[Row]:
    survey, size = mock_survey(cells, 0), cells**3
    output = pyfftw.empty_aligned(survey.space.shape)
    covariance, peers = our_covariance(survey, output), peer_covariances(survey, output)
    seconds, *their_times = median_times([covariance, *peers.values()], 11)
    covariance()
    ours, case = output.copy(), f"The covariance, {cells}³"
    for (name, run), theirs in zip(peers.items(), their_times, strict=True):
        run()
        note = f"they differ by {relative_error(output, ours):.0e}"
        yield Row(case, 1e3 * seconds, "ms", name, 1e3 * theirs, note=note)
    # Three passes that read and write a field, and a table of a quarter of its size.
    convolution = 6.25 * size, 2 * fft_operations(size)
    yield limits.row(case, seconds, 8 * convolution[0], convolution[1])

    np.maximum(survey.expected, 0.01, out=survey.expected)
    # Two convolutions in float32; 32 bytes a cell for their factors, and 44 for CG's updates.
    traffic = 2 * 4 * convolution[0] + (32 + 44) * size
    case = f"An iteration of the Wiener filter, {cells}³, all seen"
    yield limits.row(case, iteration_time(survey, 3), traffic, convolution[1])
    observed = fw.Poisson(survey.counts, survey.expected)
    model = build_model(
        survey.space, observed, link="identity", bias=1, pad=False, threads=None, contrast=True
    )
    seconds = median_time(lambda: _core.LinearModel(model.native(), ""), 5)
    yield limits.row(f"Checking and whitening {cells}³ counts", seconds, 32 * size, 0)


def other_kernels(limits: Limits, cells: int) -> Iterator[Row]:
    sphere, rng = fw.Sphere(2 * cells, 4 * cells), np.random.default_rng(0)
    modes = rng.normal(size=(sphere.lmax + 1) ** 2)
    seconds = median_time(partial(sphere._native.synthesize, modes, 0), 5)
    # For each a_ℓm and pair of rings, a step of the recurrence and a complex sum.
    operations = 6 * (modes.size / 2) * 2 * sphere.nside
    case = f"Synthesis on the sphere, Nside {sphere.nside}, lmax {sphere.lmax}"
    yield limits.row(case, seconds, 8 * (modes.size + sphere.size), operations)

    angles = np.linspace(0, 180, cells, endpoint=False)
    beam = fw.responses.ParallelBeam(fw.Grid((cells,) * 3), angles)._operator()
    values = rng.normal(size=cells**3)
    for name, adjoint in (("Projection", False), ("Back projection", True)):
        seconds = median_time(partial(beam.apply, values, adjoint), 3)
        case = f"{name}, {cells}³ at {cells} angles"
        yield limits.row(case, seconds, 16 * values.size, 4 * values.size * cells)

    pixels = 2 * cells
    u, v = rng.uniform(-pixels / 3, pixels / 3, (2, 10_000))
    instrument = fw.responses.Interferometer(fw.Grid((pixels, pixels)), u, v)
    gram = instrument._operator().make_gram(np.ones(2 * u.size))
    seconds = median_time(partial(gram.apply, rng.normal(size=pixels**2), False), 20)
    case = f"An interferometer's normal matrix, {pixels}²"
    yield limits.row(case, seconds, 8 * 6 * pixels**2, 2 * fft_operations(4 * pixels**2))


def measure(quick: bool) -> Iterator[Row]:
    limits, cells = Limits.measured(), 128 if quick else 256
    yield from grid_kernels(limits, cells)
    yield from other_kernels(limits, cells)
    yield Row("The rate of a copy", limits.bandwidth / 1e9, "GB/s")
    yield Row("The rate of a matrix product", limits.arithmetic / 1e9, "Gflop/s")
