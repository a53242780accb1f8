"""A result that three ranks wrote in slabs, in format version 2.

Running this file under ``mpiexec -n 3`` wrote `tests/data/format2/distributed.h5`. Never write it
again.
"""

from pathlib import Path

import fieldwright as fw
import numpy as np
import pytest

PATH = Path(__file__).parents[1] / "data" / "format2" / "distributed.h5"
DATA = (np.arange(24) ** 2 * 37 % 11 - 5).reshape(2, 4, 3) / 4  # exact on any machine


def solve(comm):
    grid = fw.Grid(DATA.shape, DATA.shape, comm=comm)
    observed = [fw.Gaussian(DATA[grid.local], 0.5), fw.Gaussian(DATA[grid.local, ::-1], 1.0)]
    return fw.wiener_filter(grid, observed, 0.25, samples=2, seed=3)


def test_it_opens_as_the_result_of_one_process():
    stored, expected = fw.load(PATH), solve(None)
    assert (stored.space, stored.report.settings["ranks"]) == (expected.space, 3)
    np.testing.assert_allclose(stored.field, expected.field, atol=1e-5)
    np.testing.assert_allclose(stored.samples, expected.samples, atol=1e-5)
    np.testing.assert_allclose(stored.fit.residuals, expected.fit.residuals, atol=1e-5)


def test_its_checksums_are_checked(tmp_path):
    content, plane = PATH.read_bytes(), fw.load(PATH).field[1].tobytes()
    (tmp_path / "r.h5").write_bytes(content.replace(plane, bytes(len(plane))))
    with pytest.raises(ValueError, match="plane 1 of field does not match its checksum"):
        fw.load(tmp_path / "r.h5")


if __name__ == "__main__":
    from mpi4py import MPI

    solve(MPI.COMM_WORLD).save(PATH)
