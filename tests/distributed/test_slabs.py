"""The core's distributed grid, on threads that stand for ranks, with slabs of any sizes."""

import threading
from concurrent.futures import ThreadPoolExecutor

import fieldwright as fw
import numpy as np
import pytest
from fieldwright import _core
from hypothesis import given, settings
from hypothesis import strategies as st

LIMIT = 256  # bytes in a message


class Threads:
    """MPI's two collectives."""

    def __init__(self, count, limit):
        self.count, self.limit, self.longest = count, limit, 0
        self._barrier, self._posted = threading.Barrier(count, timeout=60), [None] * count

    def _from_all(self, rank, value):
        self._posted[rank] = value
        self._barrier.wait()
        found = list(self._posted)
        self._barrier.wait()
        return found

    def ranks(self, rank):
        def all_reduce(values, maximum):
            own = np.frombuffer(values)
            self.longest = max(self.longest, own.nbytes)
            own[:] = (np.max if maximum else np.sum)(self._from_all(rank, own.copy()), axis=0)

        def all_to_all(sent, received):
            mine = [part.tobytes() for part in messages(*sent)]
            self.longest = max(self.longest, *map(len, mine))
            for target, parts in zip(messages(*received), self._from_all(rank, mine), strict=True):
                target[:] = parts[rank]

        return _core.Ranks(rank, self.count, self.limit, all_reduce, all_to_all)

    def run(self, work):
        with ThreadPoolExecutor(self.count) as pool:
            return list(pool.map(lambda rank: work(rank, self.ranks(rank)), range(self.count)))


def messages(data, counts, offsets):
    size = _core.BLOCK_BYTES
    return [data[size * at : size * (at + n)] for n, at in zip(counts, offsets, strict=True)]


@st.composite
def slabs(draw):
    shape = [draw(st.integers(2, 9)), *draw(st.lists(st.integers(2, 7), max_size=1))]
    shape.append(draw(st.integers(2, 80 if len(shape) == 1 else 12)))
    cuts = draw(st.lists(st.integers(0, shape[0]), min_size=1, max_size=4))
    return tuple(shape), [0, *sorted(cuts), shape[0]]


@settings(max_examples=25)
@given(slabs(), st.booleans())
def test_transforms_shells_and_draws_do_not_depend_on_the_slabs(split, is_cube):
    shape, bounds = split
    box = [1.0] * len(shape) if is_cube else [1.0, 1.7, 2.3][: len(shape)]
    field, team = np.random.default_rng(0).normal(size=shape), Threads(len(bounds) - 1, LIMIT)
    whole, none = _core.Grid(shape, box), _core.Correlations([])
    power = 1 / (1 + whole.wavenumbers())

    def work(rank, ranks):
        own = field[bounds[rank] : bounds[rank + 1]]
        grid = _core.Grid(shape, box, ranks, len(own))
        modes, table = grid.adjoint(own, 1), grid.variance_table(power)
        np.testing.assert_array_equal(grid.wavenumbers(), whole.wavenumbers())
        np.testing.assert_array_equal(grid.multiplicities(), whole.multiplicities())
        np.testing.assert_allclose(grid.synthesize(modes, 1), own.ravel(), atol=1e-13)
        for packed in (False, True):
            back = grid.slab_to_modes(packed, grid.modes_to_slab(packed, modes))
            np.testing.assert_array_equal(back, modes)
        drawn = grid.draw_field(table, none, 3, 1)
        return grid.modes_to_slab(False, modes), drawn, table, grid.measure_power(own, 1)

    modes, drawn, tables, measured = zip(*team.run(work), strict=True)
    table = whole.variance_table(power)
    np.testing.assert_allclose(np.concatenate(modes), whole.adjoint(field, 1), atol=1e-13)
    np.testing.assert_allclose(np.hstack(drawn), whole.draw_field(table, none, 3, 1), atol=1e-11)
    assert sum(each.size for each in tables) == table.size
    assert team.longest <= LIMIT
    # Parseval's theorem.
    total = measured[0] @ whole.multiplicities() / np.prod(np.divide(box, shape))
    assert total == pytest.approx(np.sum(field**2), rel=1e-12)


def test_a_large_box_of_unequal_sides_merges_nearly_equal_wavenumbers():
    shape, box = (4100, 4200), (1.0, np.sqrt(2) + 0.01)

    def work(rank, ranks):
        grid = _core.Grid(shape, box, ranks, shape[0] // 2)
        return grid.mode_block()[1], grid.mode_table(grid.wavenumbers()), grid.multiplicities()

    for cells, table, modes in Threads(2, 2**30).run(work):
        steps = np.ix_(np.arange(shape[0] // 2 + 1), (np.arange(*cells) + 1) // 2)
        exact = 2 * np.pi * np.hypot(steps[0] / box[0], steps[1] / box[1])
        np.testing.assert_allclose(table, exact.ravel(), rtol=1e-6)
        assert modes.sum() == np.prod(shape)
        assert len(modes) < 0.4 * (shape[0] // 2) * (shape[1] // 2)


def test_ranks_in_different_exchanges_are_told_so():
    def work(rank, ranks):
        with pytest.raises(_core.RankFailure, match="not in the same computation"):
            ranks.reduce(np.ones(20 + (rank == 1)), False)
        return ranks.reduce(np.array([rank, np.nan]), True).tolist()

    assert Threads(3, LIMIT).run(work) == [[2, np.inf]] * 3


def test_without_a_communicator_a_grid_is_one_slab():
    grid = fw.Grid((5, 4))
    assert (grid.local, grid.comm) == (slice(0, 5), None)
    with pytest.raises(TypeError, match="mpi4py communicator"):
        fw.Grid((5, 4), comm="world")
