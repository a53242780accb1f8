from fieldwright.model.domain import fast_length
from scipy.fft import next_fast_len


def test_it_is_scipys():
    lengths = [*range(1, 700), 10**6 + 1, 2**31 + 1]
    assert list(map(fast_length, lengths)) == [next_fast_len(n, real=True) for n in lengths]
