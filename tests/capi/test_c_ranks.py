"""A distributed grid of one rank, whose exchanges are Python's: what it refuses, and its life."""

import ctypes
import re

import c_library as c
import numpy as np
import pytest

ADDRESS, SIZE, INT = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
INTS = ctypes.POINTER(INT)
CELLS = 12

# mpi/numbers.c calls each of these.
COVERED = {
    *("fw_space_destroy", "fw_space_sizes", "fw_space_wavenumbers"),
    *("fw_prior_create", "fw_prior_destroy", "fw_prior_draw", "fw_covariance_create"),
    *("fw_wiener_create", "fw_poisson_filter", "fw_linear_fit", "fw_poisson_fit"),
    *("fw_gibbs_create", "fw_sampler_create", "fw_joint_create"),
}
TAKEN = dict(re.findall(r"(fw_\w+)\([^()]*?fw_(space|prior)\* ", c.HEADER.read_text("utf-8")))


class OneRank:
    def __init__(self):
        self.answer, self.releases = 0, 0
        block = c.CONSTANTS["FW_BLOCK_BYTES"]

        @ctypes.CFUNCTYPE(INT, ADDRESS, INTS, INTS, ADDRESS, INTS, INTS, SIZE, ADDRESS)
        def all_to_all(send, counts, offsets, receive, _, places, *__):
            ctypes.memmove(
                receive + block * places[0], send + block * offsets[0], block * counts[0]
            )
            return self.answer

        @ctypes.CFUNCTYPE(None, ADDRESS)
        def release(_):
            self.releases += 1

        reduce = ctypes.CFUNCTYPE(INT, ADDRESS, SIZE, INT, ADDRESS)(lambda *_: self.answer)
        self.ranks = c.struct(
            "fw_ranks", count=1, all_reduce=reduce, all_to_all=all_to_all, release=release
        )
        self.space = self.grid(4)
        power = np.ones(c.wavenumbers(self.space).size)
        self.prior = c.create("prior", self.space, power, power.size)

    def grid(self, planes):
        shape = np.array([4, 3], np.uintp)
        return c.create("distributed_grid", shape, np.ones(2), 2, planes, self.ranks)

    def draw(self, options=None):
        c.call("fw_prior_draw", self.prior, 1, np.empty(CELLS), CELLS, options)


@pytest.mark.parametrize("name", sorted(TAKEN.keys() - COVERED))
def test_every_other_function_refuses_by_name(name):
    assert TAKEN.keys() > COVERED
    one = OneRank()
    with pytest.raises(c.CallError, match=f"INVALID_ARGUMENT.*{name} does not work on a distrib"):
        c.call(name, getattr(one, TAKEN[name]), *[0] * (len(c.FUNCTIONS[name]) - 1))


@pytest.mark.parametrize(
    ("member", "name"),
    [
        ("response", "response"),
        ("shear", "shear"),
        ("stations", "Self-calibration"),
        ("covariance", "Correlated noise"),
        ("noise", "Correlated noise"),
    ],
)
def test_observations_that_mix_the_cells_are_refused_by_name(member, name):
    one, observed = OneRank(), c.observation(np.ones(CELLS), 1.0, **{member: np.ones(CELLS)})
    with pytest.raises(c.CallError, match=f"{name} does not work on a distributed grid"):
        c.create("wiener", one.prior, observed, 1, None)


@pytest.mark.parametrize(
    ("search", "name"),
    [({"has_edge_prior": 1}, "The edge prior"), ({"learn_noise": 2}, "FW_NOISE_OF_EACH")],
)
def test_the_joint_sampler_refuses_by_name(search, name):
    one, observed = OneRank(), c.observation(np.ones(CELLS), 1.0)
    settings = c.struct("fw_search", **search), c.struct("fw_chain"), None
    with pytest.raises(c.CallError, match=f"{name} does not work on a distributed grid"):
        c.create("joint", one.space, None, observed, 1, *settings)


def test_the_user_is_released_with_the_last_handle_and_not_by_a_failure():
    one = OneRank()
    with pytest.raises(c.CallError, match="planes must not exceed"):
        one.grid(5)
    c.destroy("space", one.space)
    assert one.releases == 0
    c.destroy("prior", one.prior)
    assert one.releases == 1


def test_a_failed_exchange_ends_the_use_of_the_grid():
    one = OneRank()
    one.answer = 17
    with pytest.raises(c.CallError, match=r"CALLBACK_FAILED.*all_reduce returned 17"):
        one.draw()
    one.answer = 0
    with pytest.raises(c.CallError, match=r"CALLBACK_FAILED.*can no longer talk"):
        one.draw()


def test_a_callback_cannot_start_a_second_call_on_the_grid():
    one, refusals = OneRank(), []

    @ctypes.CFUNCTYPE(INT, ctypes.c_double, ADDRESS)
    def progress(*_):
        try:
            one.draw()
        except c.CallError as error:
            refusals.append(str(error))
        return 0

    one.draw(c.struct("fw_options", progress=progress))
    assert "in use by another call" in refusals[0]
    one.draw()
