"""An implicit step of the heat equation on a ring, by fieldwright's CG and without the GIL."""

cimport fieldwright as fw

import numpy as np


cdef int apply_step(const double* x, size_t n, double* result, size_t outputs,
                    void* user) noexcept nogil:
    cdef double rate = (<double*>user)[0]
    cdef size_t i
    for i in range(n):
        result[i] = x[i] + rate * (2 * x[i] - x[(i + 1) % n] - x[(i + n - 1) % n])
    return 0


def step(const double[::1] before, double rate):
    cdef double[::1] after = np.empty(before.shape[0])
    cdef fw.fw_matrix matrix = fw.fw_default_matrix()
    cdef fw.fw_options options = fw.fw_default_options()
    cdef fw.fw_status status
    matrix.apply, matrix.user, matrix.least_eigenvalue = apply_step, &rate, 1
    options.tol = 1e-10
    with nogil:
        status = fw.fw_conjugate_gradient(&matrix, &before[0], &after[0], before.shape[0],
                                          &options, NULL)
    if status != fw.FW_OK:
        raise RuntimeError(fw.fw_last_error().decode())
    return np.asarray(after)


def check():
    """Each Fourier mode decays by a known factor."""
    before, rate = np.random.default_rng(1).normal(size=5000), 30.0
    decay = 1 + 4 * rate * np.sin(np.pi * np.fft.rfftfreq(before.size)) ** 2
    exact = np.fft.irfft(np.fft.rfft(before) / decay)
    error = np.linalg.norm(step(before, rate) - exact) / np.linalg.norm(exact)
    print(f"relative error {error:.1e}")
    if not error < 1e-9:
        raise SystemExit("The answer is wrong.")
