"""Results and runs in files, with and without a communicator.

As a program it does the tasks that its arguments name, in the current folder.
"""

import dataclasses
import itertools
import json
import os
import resource
import shutil
import signal
import sys
import warnings
from pathlib import Path
from unittest import mock

import fieldwright as fw
import numpy as np
import pytest
from fieldwright.results import hdf5, slabs
from fieldwright.results.on_disk import OnDisk
from fieldwright.results.reconstruction import _to_record
from fieldwright.run import checkpoints, fingerprints
from scipy import sparse
from slab_cases import SHAPES, TOL, counts, faint, gaussian, grid_of, power

SHAPE = 2, 6, 5  # the third rank has no planes
OPTIONS = {"seed": 5, "threads": 1}


def wiener(comm, **options):
    grid = grid_of(SHAPE, comm)
    observed = [gaussian(grid), counts(grid, fw.responses.Beam(grid, 1.5))]
    options = {"samples": 4, "tol": TOL, "pad": 0.5} | OPTIONS | options
    return fw.wiener_filter(grid, observed, faint, **options)


def poisson(comm, **options):
    grid = grid_of((5, 40), comm)
    return fw.poisson_filter(grid, counts(grid), faint, samples=4, tol=TOL, **OPTIONS | options)


def gibbs(comm, **options):
    grid = grid_of(SHAPE, comm)
    options |= {"steps": 4, "warmup": 1, "bins": 2, "thin": 2, "tol": TOL / 100}
    return fw.gibbs_sample(grid, gaussian(grid), power, **OPTIONS | options)


def hamiltonian(comm, **options):
    grid = grid_of(SHAPE, comm)
    return fw.poisson_sample(grid, counts(grid), faint, steps=4, warmup=20, **OPTIONS | options)


def catalogues(comm, **options):
    grid = grid_of((3, 8, 5), comm)
    observed = [counts(grid, gridding="nearest"), counts(grid, seed=4)]
    options |= {"steps": 3, "warmup": 2, "bins": 2, "thin": 1, "chains": 2, "tol": TOL / 100}
    options |= {"sample_density": True, "sample_bias": True, "pad": 0.4}
    return fw.gibbs_sample(grid, observed, faint, **OPTIONS | options)


def joint(comm, **options):
    grid = grid_of(SHAPE, comm)
    options |= {"steps": 3, "warmup": 20, "chains": 1, "power": faint, "bins": 2}
    return fw.joint_sample(grid, counts(grid), "exp", **OPTIONS | options)


def joint_with_noise(comm, **options):
    """It is broken off within the warm-up."""
    grid = grid_of(SHAPE, comm)
    observed = [gaussian(grid), gaussian(grid, seed=4)]
    options |= {"steps": 2, "warmup": 20, "chains": 1, "learn_noise": "scale", "thin": 1}
    return fw.joint_sample(grid, observed, power=power, bins=2, **OPTIONS | options)


# Each with the number of the checkpoint after which it is broken off.
RUNS = {wiener: 3, poisson: 3, gibbs: 3, hamiltonian: 22}
SLOW_RUNS = {catalogues: 8, joint: 21, joint_with_noise: 9}


class Crash(Exception):
    pass


def break_off(run, comm, path):
    written, write = itertools.count(1), checkpoints.ChainFolder.write

    def write_and_crash(self, record):
        write(self, record)
        if next(written) == (RUNS | SLOW_RUNS)[run]:
            raise Crash

    with (
        every_step(comm),
        mock.patch.object(checkpoints.ChainFolder, "write", write_and_crash),
        pytest.raises(Crash),
    ):
        run(comm, path=path)


def every_step(comm):
    """By the first rank's clock a checkpoint is always due, and by the others' never."""
    pause = 1e9 if comm is not None and comm.rank else 0
    return mock.patch.multiple(checkpoints, _LEAST_SECONDS=pause, _SHARE_OF_TIME=1e99)


def arrays(result):
    return {name: np.asarray(values) for name, values in _to_record(result).arrays.items()}


def assert_identical(found, expected):
    assert list(arrays(found)) == list(arrays(expected))
    for name, values in arrays(expected).items():
        np.testing.assert_array_equal(arrays(found)[name], values, err_msg=name, strict=True)


def with_extras(result):
    images = {"twice": 2 * result.field, "positive": result.field > 0}
    variances = np.concatenate([result.field.ravel() ** 2, result.field.ravel() ** 4])
    return dataclasses.replace(result, images=images, noise_variance=variances)


def save(comm):
    result = with_extras(wiener(comm))
    result.save("saved.h5")
    assert_identical(fw.load("saved.h5", comm=comm), result)
    with mock.patch.object(hdf5, "available_memory", return_value=0):
        large = fw.load("saved.h5", comm=comm)
    assert isinstance(large.samples, OnDisk) or not result.field.size
    assert_identical(large, result)
    large.save("saved again.h5")
    fw.load("alone.h5", comm=comm).save("passed on.h5")
    refuse(comm, result)


def refuse(comm, result):
    for name, call in {
        "FITS": lambda: result.save("result.fits"),
        "NIfTI": lambda: result.save("result.nii.gz"),
        "TIFF": lambda: wiener(comm, path="result.tif", progress=lambda *_: 1 / 0),
        "A picture": result.plot,
        "to_xarray": result.to_xarray,
        "expectation": lambda: result.expectation(np.sum),
    }.items():
        with pytest.raises(ValueError, match=f"^{name} does not work on a distributed"):
            call()
    assert "distributed over 3 rank" in result._repr_html_()
    with pytest.raises(ValueError, match="Give all ranks the same"):
        result.save(f"result {comm.rank}.h5")
    with pytest.raises(ValueError, match=r"std has shape .* but this rank's slab"):
        dataclasses.replace(result, std=np.ones(SHAPE)).save("result.h5")
    with pytest.raises(ValueError, match="This rank has the fields"):
        dataclasses.replace(result, std=None if comm.rank else result.std).save("result.h5")
    with pytest.raises(ValueError, match="Only HDF5 is read in slabs"):
        fw.load("alone.fits", comm=comm)

    (own := Path(f"disk {comm.rank > 0}")).mkdir(exist_ok=True)
    os.chdir(own)
    for call in (lambda: result.save("result.h5"), lambda: wiener(comm, path="run.h5")):
        with pytest.raises(FileNotFoundError, match="does not see the files that rank 0 writes"):
            call()
    os.chdir("..")

    with (
        mock.patch.object(slabs, "_write_at", at_write(comm, 2, fill_disk)),
        pytest.raises(OSError, match="File too large"),
    ):
        dataclasses.replace(result, field=result.field + 1).save("saved.h5")
    resource.setrlimit(resource.RLIMIT_FSIZE, _FILE_LIMITS)

    if comm.rank == 0:
        damage(shutil.copy("saved.h5", "damaged.h5"), "samples")
    with pytest.raises(ValueError, match=r"damaged.*plane 7 of samples"):
        fw.load("damaged.h5", comm=comm)


def damage(path, name):
    """One bit in the last plane."""
    import h5py

    with h5py.File(path) as file:
        place = file[name].id.get_offset() + file[name].nbytes - 8
    content = bytearray(Path(path).read_bytes())
    content[place] ^= 1
    Path(path).write_bytes(content)


def identities(comm):
    """Of runs that stop as soon as they have claimed their folders."""
    found = {}

    def note(_, identity, **__):
        found[len(found)] = identity
        raise Crash("claimed")

    def claim(method, *arguments, **options):
        with (
            mock.patch.object(checkpoints, "claim", note),
            pytest.raises(Exception, match="claimed"),
        ):
            method(*arguments, path="claimed.h5", seed=1, **options)

    for shape in SHAPES:
        grid = grid_of(shape, comm)
        claim(fw.poisson_filter, grid, counts(grid), faint)
    grid = grid_of(SHAPE, comm)
    gains, pattern = np.random.default_rng(4).uniform(0.5, 2, (2, *SHAPE))[:, grid.local]
    diagonal = sparse.diags_array(gains.ravel(), shape=(gains.size, gains.size))
    profile = np.array([0.0, 2.0]).reshape(2, 1, 1)[grid.local]  # one number on each rank
    observed = [
        gaussian(grid, diagonal, templates=[gains, pattern]),
        fw.Gaussian(gains, 1 + profile, fw.responses.Beam(grid, 2.0)),
        fw.Poisson(np.round(gains), 2.0, background=profile),
    ]
    bias = fw.Link(lambda delta: gains * delta / 2, lambda delta: gains / 2 + 0 * delta)
    claim(fw.poisson_filter, grid, observed, faint, bias=bias)
    for biases in (lambda k: 1 + k, [lambda k: 1 + k, 2.0]):
        observed = [counts(grid, gridding="nearest"), counts(grid, gridding="nearest", seed=4)]
        options = {"steps": 2, "bins": 2, "bias": biases, "templates": [gains, pattern], "pad": 0.5}
        claim(fw.gibbs_sample, grid, observed, faint, **options)
    return json.loads(json.dumps(found))


def identify(comm):
    with mock.patch.object(fingerprints, "_PIECE", 100):
        found = identities(comm)
    if comm.rank == 0:
        Path("identities.json").write_text(json.dumps(found))


def begin(comm):
    for run in RUNS:
        break_off(run, comm, f"two/{run.__name__}.h5")


def resume(comm):
    for folder, run in itertools.product(("one", "two then three"), RUNS):
        result = run(comm, path=(path := f"{folder}/{run.__name__}.h5"), seed=None)
        assert_identical(fw.load(path, comm=comm), result)
    with pytest.raises(ValueError, match=r"differs from this one in: tol"):
        wiener(comm, path="one/wiener.h5", tol=1e-3)


def begin_slow(comm):
    """On the same ranks, a resumed run keeps the bits of the unbroken one."""
    for run in SLOW_RUNS:
        for name in ("same", "other"):
            break_off(run, comm, f"{name} {run.__name__}.h5")
        found, expected = arrays(run(comm, path=f"same {run.__name__}.h5")), arrays(run(comm))
        for name in ("field", "std", "samples"):
            np.testing.assert_array_equal(found[name], expected[name], err_msg=run.__name__)


def resume_slow(comm):
    for run in SLOW_RUNS:
        run(comm, path=f"other {run.__name__}.h5")


_FILE_LIMITS = resource.getrlimit(resource.RLIMIT_FSIZE)


def fill_disk():
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, _FILE_LIMITS[1]))


FAULTS = {
    "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "interrupt": lambda: signal.raise_signal(signal.SIGINT),
    "full disk": fill_disk,
}


def at_write(comm, number, fault):
    """On rank 1, before it writes that slab."""
    written, write = itertools.count(1), slabs._write_at

    def faulty(*arguments):
        if comm.rank == 1 and next(written) == number:
            fault()
        write(*arguments)

    return faulty


def fail(comm, fault):
    """Halfway through the checkpoint after the second draw."""
    with every_step(comm), mock.patch.object(slabs, "_write_at", at_write(comm, 17, FAULTS[fault])):
        wiener(comm, path=f"{fault}.h5")


if __name__ == "__main__":
    from mpi4py import MPI

    warnings.simplefilter("ignore", fw.FieldwrightWarning)
    for task in sys.argv[1:]:
        if task in FAULTS:
            fail(MPI.COMM_WORLD, task)
        else:
            globals()[task](MPI.COMM_WORLD)
