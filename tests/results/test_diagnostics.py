"""The diagnostics of chains, against ArviZ and closed forms."""

import numpy as np
import pytest
from fieldwright.results import diagnostics
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

arviz = pytest.importorskip("arviz")
if arviz.__version__.startswith("0."):
    autocov = arviz.autocov
else:
    from arviz_stats.base import array_stats

    autocov = array_stats.autocov


@settings(max_examples=150)
@given(
    st.integers(2, 4),
    st.integers(4, 300),
    st.floats(-0.9, 0.99),
    st.sampled_from([1.0, 0.1, 8.0]),
    st.sampled_from([0.0, 1.5]),
    st.booleans(),
)
def test_they_are_those_of_arviz(chains, steps, memory, width, shift, tied):
    noise = np.random.default_rng(steps).standard_normal((chains, steps, 2))
    trace = lfilter([1], [1, -memory], noise, axis=1)
    trace[0] = width * trace[0] + shift
    if tied and steps > 20:
        trace = trace.round(1)
    for column in range(2):
        draws = trace[..., column]
        assert diagnostics.r_hat(trace)[column] == pytest.approx(arviz.rhat(draws), rel=1e-9)
        assert diagnostics.effective_size(trace)[column] == pytest.approx(arviz.ess(draws))
        assert np.allclose(diagnostics.autocovariance(draws), autocov(draws, axis=1))


def test_chains_that_differ_only_in_width_have_not_converged():
    trace = np.random.default_rng(0).standard_normal((2, 2000)) * [[1], [10]]
    assert diagnostics.r_hat(trace) > 1.25


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_diagnostics_know_an_autoregressive_chain(memory):
    noise = np.random.default_rng(0).standard_normal((4, 20_000, 2))
    trace = lfilter([1], [1, -memory], noise, axis=1)
    exact = 80_000 * (1 - memory) / (1 + memory)
    np.testing.assert_allclose(diagnostics.effective_size(trace), exact, rtol=0.1)
    trace[0, :, 1] += 2 * trace.std()
    agreeing, apart = diagnostics.r_hat(trace)
    assert agreeing < 1.01
    assert apart > 1.2
