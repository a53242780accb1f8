"""Fills the gaps of a series whose spectrum is unknown, with either filter and without the GIL."""

cimport fieldwright as fw

import numpy as np

import fieldwright


def fill(const double[::1] data, double variance, bint positive):
    """The posterior mean and deviation: log-normal if ``positive``, and else Gaussian."""
    cdef size_t cells = data.shape[0]
    cdef double box = 1
    cdef double[:, ::1] maps = np.empty((2, cells))
    cdef fw.fw_observation observed = fw.fw_default_observation()
    cdef fw.fw_space* line = NULL
    cdef fw.fw_estimate* estimate = NULL
    cdef fw.fw_status status
    observed.values, observed.value_count = &data[0], cells
    observed.scales, observed.scale_count = &variance, 1
    try:
        with nogil:
            fw.fw_grid_create(&cells, &box, 1, &line)
            if positive:
                status = fw.fw_nonlinear_filter(line, b"exp", &observed, 1, NULL, NULL, NULL,
                                                &estimate)
            else:
                status = fw.fw_critical_filter(line, b"identity", &observed, 1, NULL, NULL,
                                               NULL, &estimate)
        if status != fw.FW_OK:
            raise RuntimeError(fw.fw_last_error().decode())
        fw.fw_estimate_field(estimate, &maps[0, 0], &maps[1, 0], cells)
    finally:
        fw.fw_estimate_destroy(estimate)
        fw.fw_space_destroy(line)
    return np.asarray(maps)


def check():
    """The Python functions give the same numbers for the same seed."""
    grid = fieldwright.Grid(2048)
    latent = fieldwright.draw_field(grid, lambda k: 0.003 / (1 + (k / 200) ** 2), seed=1)
    noise = np.random.default_rng(1).normal(0, 0.1, grid.shape)
    noise[500:520] = np.nan
    for positive, data in ((False, latent + noise), (True, np.exp(latent) + noise)):
        method = fieldwright.nonlinear_filter if positive else fieldwright.critical_filter
        wanted = method(grid, fieldwright.Gaussian(data, 0.01), keep_samples=False, seed=0)
        difference = np.abs(fill(data, 0.01, positive) - [wanted.field, wanted.std]).max()
        print(f"{method.__name__}: largest difference {difference:.1e}")
        if not difference < 1e-9:
            raise SystemExit("The answer is wrong.")
