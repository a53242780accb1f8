"""Bad input gets a clear error, and odd but valid input gets the same answer."""

import resource
import subprocess
import sys

import fieldwright as fw
import healpy
import numpy as np
import pytest
from cases import masked_data, power
from fieldwright.responses import Beam, Convolution, PointSamples
from scipy import sparse

GRID = fw.Grid((4, 6))
SPHERE = fw.Sphere(2, 4)
ONES = np.ones(GRID.shape)
SOME_DATA = fw.Gaussian(ONES, 1.0)


def solve(observed=SOME_DATA, spectrum=power, space=GRID, **options):
    return fw.wiener_filter(space, observed, spectrum, **options)


def changed(value):
    array = ONES.copy()
    array[1, 2] = value
    return array


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: fw.Grid((2, 2, 2, 2)), "one to three axes"),
        (lambda: fw.Grid((4, 0)), "at least 1"),
        (lambda: fw.Grid(4.5), "whole number"),
        (lambda: fw.Grid((4, 4), (1, 2, 3)), "one for each axis"),
        (lambda: fw.Grid(4, -1), "positive"),
        (lambda: fw.Grid(4, np.nan), "finite"),
        (lambda: fw.Sphere(4, 17), "cannot support lmax"),
        (lambda: solve(space=(4, 6)), "Grid or a Sphere"),
        (lambda: solve(ONES), "must be Gaussian"),
        (lambda: solve([]), "nothing is observed"),
        (lambda: solve(fw.Gaussian(ONES.T, 1.0)), r"shape \(6, 4\).*shape \(4, 6\)"),
        (lambda: solve(fw.Poisson(ONES.ravel(), 1.0)), r"shape \(24,\)"),
        (lambda: fw.Gaussian(ONES, np.ones(6)), "variance has shape"),
        (lambda: fw.Gaussian(ONES, sparse.eye(5)), r"must have shape \(24, 24\)"),
        (lambda: fw.Gaussian(ONES, changed(-2)), r"positive, but is -2 at index \(1, 2\)"),
        (lambda: fw.Gaussian(ONES, 0), "positive, but is 0"),
        (lambda: fw.Gaussian(changed(np.inf), 1), r"data is inf at index \(1, 2\)"),
        (lambda: fw.Gaussian(ONES + 1j, 1), "complex"),
        (lambda: fw.Gaussian(["a"], 1), "real numbers"),
        (lambda: fw.Gaussian([], 1), "empty"),
        (lambda: fw.Gaussian(ONES, 1, templates=np.ones(6)), "templates has shape"),
        (lambda: solve(fw.Gaussian(ONES, 1, templates=changed(np.nan))), "must be finite"),
        (lambda: fw.Poisson(changed(-1), 1), "counts must be finite and not negative"),
        (lambda: fw.Poisson(ONES, changed(-1)), "expected must be finite and not negative"),
        (lambda: solve(fw.Gaussian(ONES * np.nan, 1)), "Nothing is observed"),
        (lambda: solve(fw.Gaussian(ONES, np.inf)), "Nothing is observed"),
        (lambda: solve(fw.Poisson(0 * ONES, 0)), "Nothing is observed"),
        (lambda: solve(fw.Gaussian(np.ones(3), 1, np.ones((3, 5)))), r"shape \(3, 24\)"),
        (lambda: solve(fw.Gaussian(ONES, 1, np.sin)), "LinearOperator"),
        (lambda: solve(fw.Gaussian([1.0], 1, [[np.nan] * 24])), "NaN or infinite entries"),
        (lambda: solve(fw.Gaussian(ONES, 1, Beam(fw.Grid((4, 6), 2.0), 1))), "made for"),
        (lambda: solve(fw.Gaussian(ONES, np.tril(np.ones((24, 24))))), "not symmetric"),
        (lambda: Beam(SPHERE, 60), "radians"),
        (lambda: Convolution(GRID, np.ones((5, 5))), "does not fit"),
        (lambda: PointSamples(GRID, [[0.5, 1.5]]), "outside the box"),
        (lambda: PointSamples(SPHERE, [[120.0, 30.0]]), "radians"),
        (lambda: solve(spectrum=lambda k: 10 - k), "power is negative"),
        (lambda: solve(spectrum=lambda k: k**-2), "inf at k = 0"),
        (lambda: solve(spectrum=lambda k: k[1:]), "one value for each k"),
        (lambda: solve(spectrum=np.ones(9)), "function of k or a Spectrum"),
        (lambda: fw.draw_field(SPHERE, np.ones(4)), "has 4 values, but lmax = 4 needs 5"),
        (lambda: fw.Spectrum([1, 2], [1, -1]), "cannot be negative"),
        (lambda: fw.Spectrum([1, 1], [1, 2]), "twice"),
        (lambda: fw.Spectrum([1, 2], [1]), "one length"),
        (lambda: solve(tol=0), "positive"),
        (lambda: solve(tol=1), "below 1"),
        (lambda: solve(samples=-1), "at least 0"),
        (lambda: solve(samples=1, seed=-1), "at least 0"),
        (lambda: solve(threads=0), "at least 1"),
        (lambda: fw.measure_power(GRID, changed(np.nan)), "masked"),
        (lambda: fw.measure_power(GRID, ONES, bins=[3, 1]), "increasing"),
        (lambda: fw.measure_power(GRID, ONES, bins=[1e3, 1e4]), "no modes"),
    ],
)
def test_bad_input_is_named(call, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        call()


HUGE = fw.Grid((8192,) * 3)


@pytest.mark.parametrize(
    "call",
    [
        lambda: fw.draw_field(HUGE, power),
        lambda: fw.Gaussian(np.broadcast_to(0.0, HUGE.shape), 1.0),
        lambda: solve(fw.Gaussian([1.0], 1.0, PointSamples(HUGE, [[0.5] * 3])), space=HUGE),
        lambda: solve(samples=10**12),
    ],
)
def test_too_big_a_problem_is_refused_with_an_estimate(call):
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB"):
        call()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")
def test_a_limit_on_the_process_counts():
    program = "import fieldwright as fw; fw.draw_field(fw.Grid((640,) * 3), 1.0)"
    finished = subprocess.run(
        [sys.executable, "-c", program],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (6 * 2**30,) * 2),
        capture_output=True,
        text=True,
    )
    assert "needs about 8.4 GB" in finished.stderr


@pytest.mark.parametrize("space", [fw.Grid((9, 14)), SPHERE], ids=str)
@pytest.mark.parametrize("junk", [0.0, 1e300, -np.inf, np.nan])
def test_values_under_the_mask_never_matter(space, junk):
    data, variance = masked_data(space)
    hidden = np.isnan(data)
    spoiled_data, spoiled_variance = np.where(hidden, junk, data), np.where(hidden, junk, variance)
    forms = [
        (data, spoiled_variance),
        (np.where(hidden, healpy.UNSEEN, data), spoiled_variance),
        (np.where(hidden, np.float32(healpy.UNSEEN), data), spoiled_variance),
        (np.ma.array(spoiled_data, mask=hidden), spoiled_variance),
        (spoiled_data, np.where(hidden, np.inf, variance)),
        (spoiled_data, np.ma.array(spoiled_variance, mask=hidden)),
    ]
    expected = solve(fw.Gaussian(data, variance), space=space, samples=2, seed=1)
    for form in forms:
        result = solve(fw.Gaussian(*form), space=space, samples=2, seed=1)
        assert np.array_equal(result.samples, expected.samples)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_matrix_entries_under_the_mask_never_matter(form):
    rng = np.random.default_rng(2)
    data, response, noise = [1.0, np.nan, 2.0], rng.random((3, 24)), np.eye(3) + 0.1
    expected = solve(fw.Gaussian(data, form(noise), form(response))).field
    response[1] = noise[1] = noise[:, 1] = np.nan
    assert solve(fw.Gaussian(data, form(noise), form(response))).field == pytest.approx(expected)


def test_counts_where_none_are_expected_are_reported_and_ignored():
    expected = changed(0)
    with pytest.warns(fw.FieldwrightWarning, match="7 counts lie in cells where none are expected"):
        result = solve(fw.Poisson(changed(7) + np.eye(4, 6), expected))
    clean = fw.Poisson(changed(0) + np.eye(4, 6), expected)
    assert np.array_equal(result.field, solve(clean).field)


@pytest.mark.parametrize(
    "disguise",
    [
        lambda a: a.astype(">f8"),
        lambda a: a.astype(">f4"),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(np.uint8),
        lambda a: a.astype(">i2"),
        np.asfortranarray,
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: a[::-1].copy()[::-1],
        lambda a: np.frombuffer(b"\0" + a.tobytes(), offset=1).reshape(a.shape),
        np.ndarray.tolist,
    ],
)
def test_any_array_layout_gives_the_same_bits(disguise):
    rng = np.random.default_rng(3)
    values, scales, kernel = (rng.integers(1, 9, GRID.shape).astype(float) for _ in range(3))
    gains = np.arange(5.0)

    def results(wrap):
        return [
            solve(fw.Gaussian(wrap(values), wrap(scales), Convolution(GRID, wrap(kernel)))).field,
            solve(fw.Poisson(wrap(values), wrap(scales))).field,
            fw.measure_power(GRID, wrap(values)).power,
            fw.draw_field(SPHERE, wrap(gains), seed=4),
        ]

    for disguised, clean in zip(results(disguise), results(np.asarray), strict=True):
        assert np.array_equal(disguised, clean)


def test_inputs_are_left_unchanged():
    data, variance = masked_data(GRID)
    data.flags.writeable = variance.flags.writeable = False
    solve(fw.Gaussian(data, variance), samples=1)
    assert np.array_equal(data, masked_data(GRID)[0], equal_nan=True)
