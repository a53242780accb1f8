"""A program that checks that all which a distributed grid lacks is refused by name."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import fieldwright as fw
import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse
from slab_cases import power

grid = fw.Grid((4, 4, 4), 100.0, -50.0, comm=MPI.COMM_WORLD)
plane = fw.Grid((6, 6), comm=grid.comm)
data = np.ones(grid.shape)[grid.local]
observed, responses = fw.Gaussian(data, 1.0), fw.responses


def wiener(*arguments, **options):
    return fw.wiener_filter(grid, fw.Gaussian(data, *arguments), power, **options)


REFUSED = {
    "critical_filter": lambda: fw.critical_filter(grid, observed),
    "nonlinear_filter": lambda: fw.nonlinear_filter(grid, observed, "exp"),
    "log_evidence": lambda: fw.log_evidence(grid, observed, power),
    "StudentT": lambda: fw.poisson_filter(grid, fw.StudentT(data, 1.0), power),
    "PointSamples": lambda: responses.PointSamples(grid, [[0, 0, 0]]),
    "RadialVelocity": lambda: responses.RadialVelocity(grid, [[1, 2, 3]]),
    "RedshiftSpace without an axis": lambda: responses.RedshiftSpace(grid, 0.5),
    "LinesOfSight": lambda: responses.LinesOfSight(plane, [[0, 0]], [[1, 1]]),
    "ParallelBeam": lambda: responses.ParallelBeam(plane, [0, 60, 120]),
    "Interferometer": lambda: responses.Interferometer(plane, [1.0], [2.0]),
    "Shear": lambda: responses.Shear(plane),
    "noise covariance": lambda: wiener(np.eye(data.size)),
    "any matrix but a sparse diagonal": lambda: wiener(1.0, sparse.eye_array(data.size, k=1)),
    "pad, beside a response": lambda: wiener(1.0, sparse.eye_array(data.size), pad=True),
    "check_operator": lambda: fw.check_operator(responses.Beam(grid, 30.0)),
    "executor": lambda: wiener(1.0, executor=ThreadPoolExecutor(1)),
}
for name, call in REFUSED.items():
    with pytest.raises(ValueError, match=f"{name}.* does not work on a distributed grid"):
        call()
with pytest.raises(ValueError, match="one dimension cannot be distributed"):
    fw.Grid(16, comm=grid.comm)
with pytest.raises(ValueError, match="shape or box differs between the ranks"):
    fw.Grid((4, 4 + grid.comm.rank), comm=grid.comm)
rank = grid.comm.rank
for name, response in {
    "kernel": responses.Convolution(grid, np.arange(64.0).reshape(grid.shape)[grid.local]),
    "beam": responses.Beam(grid, 30.0 + rank),
    "RedshiftSpace": responses.RedshiftSpace(grid, 0.5, axis=rank),
    "Growth": responses.Growth(grid, redshift=rank),
}.items():
    with pytest.raises(ValueError, match=f"{name} differs between the ranks"):
        wiener(1.0, response)
with pytest.raises(ValueError, match=r"bins is .* on rank 0"):
    fw.gibbs_sample(grid, observed, power, steps=1, bins=np.array([0.01, 0.1 + rank, 2]))
with pytest.raises(ValueError, match="on other ranks"):
    wiener(1.0, responses.Beam(fw.Grid(grid.shape, grid.box, grid.origin), 30.0))
with pytest.raises(TypeError, match="cannot be pickled"):
    pickle.dumps(grid)
with grid._team.together("this test"), ThreadPoolExecutor(1) as pool:
    assert "Another thread" in str(pool.submit(wiener, 1.0).exception())
result = wiener(1.0)
assert result.report.converged
if grid.comm.rank == 0:  # which must not wait for the others
    assert "Not yet checked" in str(result)
own = grid.comm.Dup()
duplicate = fw.Grid((2, 2), comm=own)._team._own
own.Free()
assert duplicate == MPI.COMM_NULL
print("refused", len(REFUSED), flush=True)
