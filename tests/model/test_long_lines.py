"""Long lines have a transform of their own, which NumPy's checks."""

import fieldwright as fw
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st


def assert_is_numpys(cells):
    values, grid = np.random.default_rng(cells).normal(size=cells), fw.Grid(cells)._native
    modes = np.delete(np.fft.rfft(values, norm="ortho").view(np.float64), 1)[:cells]
    modes[1 : cells - 1 + cells % 2] *= np.sqrt(2)
    np.testing.assert_allclose(grid.adjoint(values, 1), modes, rtol=0, atol=1e-13)
    np.testing.assert_allclose(grid.synthesize(modes, 1), values, rtol=0, atol=1e-13)


@settings(max_examples=30)
@given(st.integers(30, 260), st.integers(0, 40))
def test_any_two_factors(rows, more):
    assert_is_numpys(rows * (2**15 // rows + 1 + more))


@pytest.mark.parametrize("cells", [2**15, 2**17, 3**11, 191**2, 65_537, 2 * 32_771, 200_000])
def test_powers_squares_and_primes(cells):
    assert_is_numpys(cells)
