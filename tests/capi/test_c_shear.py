"""The shear of the C interface."""

import c_library as c
import fieldwright as fw
import numpy as np
import pytest
from numpy.testing import assert_allclose

GRID, SPHERE = fw.Grid((8, 11), (2.0, 1.5)), fw.Sphere(4, 8)
POINTS = np.random.default_rng(0).uniform(0, 1.5, (300, 2))


def power(k):
    return 1 / (1 + k) ** 2


@pytest.mark.parametrize("space", [GRID, SPHERE], ids=repr)
@pytest.mark.parametrize("points", [None, POINTS], ids=["cells", "points"])
def test_it_gives_pythons_numbers(space, points):
    response, rng = fw.responses.Shear(space, points), np.random.default_rng(1)
    handle = c.space(space)
    shear = c.create("shear", handle, points, 0 if points is None else points.size, None)
    field, data = rng.normal(size=space.size), rng.normal(size=response.shape[0])
    values, back = np.empty(data.size), np.empty(space.size)
    c.call("fw_shear_apply", shear, field, field.size, values, values.size)
    c.call("fw_shear_adjoint", shear, data, data.size, back, back.size)
    assert_allclose(values, response @ field, atol=1e-12)
    assert_allclose(back, response.rmatvec(data), atol=1e-12)

    spectrum = power(c.wavenumbers(handle))
    prior = c.create("prior", handle, spectrum, spectrum.size)
    wiener = c.create("wiener", prior, *c.observations(c.observation(data, 1, shear=shear)), None)
    c._LOADED.fw_shear_destroy(c.ctypes.c_void_p(shear))  # the filter keeps what it needs
    c.call("fw_wiener_mean", wiener, back, back.size, None)
    expected = fw.wiener_filter(space, fw.Gaussian(data, 1.0, response), power).field
    assert_allclose(back, expected.ravel(), atol=1e-9)


def test_bad_arguments_are_refused():
    plane = c.space(GRID)
    for arguments, message in (
        ((c.space(fw.Grid((4, 4, 4))), None, 0), "two axes"),
        ((c.space(fw.Grid(4)), POINTS, 2), "two axes"),
        ((plane, 10 * POINTS, POINTS.size), "outside"),
        ((plane, np.array([0.1, np.nan]), 2), "outside"),
        ((plane, POINTS, 3), "two coordinates"),
        ((plane, None, 2), "NULL"),
        ((c.space(SPHERE), 10 * POINTS, POINTS.size), "radians"),
    ):
        with pytest.raises(c.CallError, match=f"FW_INVALID_ARGUMENT.*{message}"):
            c.create("shear", *arguments, None)
    shear = c.create("shear", plane, None, 0, None)
    with pytest.raises(c.CallError, match="values"):
        c.call("fw_shear_apply", shear, np.zeros(88), 88, np.zeros(88), 88)
    observed = c.observations(c.observation(np.zeros(176), 1, shear=shear))
    with pytest.raises(c.CallError, match="another space"):
        c.create("wiener", c.prior(GRID, power), *observed, None)
