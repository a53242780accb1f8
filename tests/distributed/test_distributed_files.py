"""Ranks write the files that one process would, and a run goes on with any number of them."""

import functools
import json
import shutil
import warnings

import fieldwright as fw
import h5py
import numpy as np
import pytest
import stored_runs
from fieldwright.results import hdf5
from fieldwright.results.on_disk import OnDisk
from fieldwright.results.slabs import StoredFields
from fieldwright.run import checkpoints
from launching import launch
from stored_runs import RUNS, arrays, assert_identical, wiener

pytestmark = pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")

PROGRAM = stored_runs.__file__


@functools.cache
def unbroken(run):
    return run(None)


def assert_close(found, expected):
    """The fit check solves only to 5%, which in a resumed run includes the residuals."""
    found, chained = arrays(found), expected.report.method in ("poisson_sample", "joint_sample")
    assert list(found) == list(arrays(expected))
    for name, values in arrays(expected).items():
        assert (found[name].shape, found[name].dtype) == (values.shape, values.dtype), name
        if name in ("chain_iterations", "chain_transforms") or np.array_equal(found[name], values):
            continue
        assert np.array_equal(np.isnan(found[name]), np.isnan(values)), name
        tolerance = 1e-4 if chained or "std" in name else 1e-6
        error, size = (
            np.linalg.norm(np.nan_to_num(x)) for x in (found[name] - 1.0 * values, values)
        )
        assert error <= (0.05 if name.startswith("fit") else tolerance) * size, name


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two ranks begin each run, and are then killed in another. Three ranks do all the rest."""
    folder = tmp_path_factory.mktemp("files")
    for name in ("one", "two"):
        (folder / name).mkdir()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.FieldwrightWarning)
        for name in ("alone.h5", "alone.fits"):
            stored_runs.with_extras(unbroken(wiener)).save(folder / name)
        for run in RUNS:
            stored_runs.break_off(run, None, folder / "one" / f"{run.__name__}.h5")
    done = launch(2, PROGRAM, "begin", "kill", cwd=folder, timeout=300)
    assert done.returncode != 0
    assert "Traceback" not in done.stderr, done.stderr
    shutil.copytree(folder / "two", folder / "two then three")
    done = launch(3, PROGRAM, "save", "identify", "resume", cwd=folder, timeout=300)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    return folder


def test_ranks_save_what_one_process_does(folder):
    """A later save to the same name has failed on one rank."""
    saved, alone = fw.load(folder / "saved.h5"), fw.load(folder / "alone.h5")
    assert saved.space == alone.space
    assert_close(saved, alone)
    np.testing.assert_allclose(saved.fit.residuals, alone.fit.residuals, atol=1e-5)
    assert_identical(fw.load(folder / "saved again.h5"), saved)
    assert_identical(fw.load(folder / "passed on.h5"), alone)
    with h5py.File(folder / "saved.h5") as file:
        np.testing.assert_array_equal(file["samples"], saved.samples)
    assert not [*folder.glob(".partial-*"), *folder.glob("result*"), *folder.glob("disk*/*.h5")]


@pytest.mark.parametrize("name", ["saved.h5", "alone.h5"])
def test_a_result_too_large_for_memory_is_read_by_the_plane(name, folder, tmp_path, monkeypatch):
    whole, read = fw.load(folder / name), []
    with monkeypatch.context() as patch:
        patch.setattr(hdf5, "available_memory", lambda: 0)
        large = fw.load(folder / name)
    assert all(isinstance(each, OnDisk) for each in (large.field, large.fit.residuals))
    assert_identical(large, whole)
    for key in np.s_[1, -1, 25:70:7, 90:3:-4, 5:5]:
        np.testing.assert_array_equal(large.fit.residuals[key], whole.fit.residuals[key])
    for key in np.s_[2, 1:3, (-1, 0), (..., 2), (slice(None), 1, 3), (3, slice(None), 4)]:
        np.testing.assert_array_equal(large.samples[key], whole.samples[key])
    for key in ([0, 3, 0], [1, 0, 1], [5, 2, 2], -1), (2, [1, 0]), (slice(2), [1, 0], [3, 4]):
        np.testing.assert_array_equal(large.samples[key], whole.samples[key], strict=True)
    with pytest.raises(IndexError, match="only integers"):
        large.field[0, :, [1, 2]]
    np.testing.assert_array_equal(large.expectation(np.sum), whole.expectation(np.sum))
    for copy in (tmp_path / "copy.h5", tmp_path / "copy.fits"):
        large.save(copy)
        assert_identical(fw.load(copy), whole)
    with pytest.raises(MemoryError, match="A picture needs whole fields"):
        large.plot(tmp_path / "large.png")

    planes = StoredFields._planes
    monkeypatch.setattr(StoredFields, "_planes", lambda *a: read.append(a[1:]) or planes(*a))
    large.samples[2][1], large.samples[:2, 0, 3]
    assert read == [(2, 1, 1), (0, 0, 1), (1, 0, 1)]


def test_a_damaged_plane_is_found(folder, monkeypatch):
    with pytest.raises(ValueError, match=r"damaged.*plane 7 of samples"):
        fw.load(folder / "damaged.h5")
    monkeypatch.setattr(hdf5, "available_memory", lambda: 0)
    samples = fw.load(folder / "damaged.h5").samples
    assert np.isfinite(samples[3, 0]).all()
    with pytest.raises(OSError, match="plane 7 of samples"):
        samples[3, 1]


def test_damage_to_a_stored_run_is_found(folder, tmp_path):
    chain = shutil.copytree(folder / "two then three", tmp_path / "runs") / "wiener.h5.chains/0"
    content = bytearray((draw := chain / "draw-00000001.npy").read_bytes())
    content[200] ^= 1
    draw.write_bytes(content)
    with pytest.raises(ValueError, match=r"draw-00000001\.npy is missing or damaged"):
        wiener(None, path=tmp_path / "runs/wiener.h5")
    stored_runs.damage(chain / "checkpoint.h5", "estimate_field")
    with pytest.raises(ValueError, match=r"checkpoint\.h5 is damaged"):
        wiener(None, path=tmp_path / "runs/wiener.h5")


def test_the_identity_of_a_run_does_not_depend_on_the_ranks(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found, expected = (
        json.loads((folder / "identities.json").read_text()),
        stored_runs.identities(None),
    )
    assert found.keys() == expected.keys()
    for number, identity in expected.items():
        for name, value in identity.items():
            assert checkpoints._same(found[number][name], value), (number, name)


@pytest.mark.parametrize("run", RUNS, ids=lambda run: run.__name__)
def test_a_run_goes_on_with_other_ranks(run, folder):
    name = f"{run.__name__}.h5"
    assert not (folder / "two" / name).exists()
    assert_close(run(None, path=folder / "two" / name, seed=None), unbroken(run))
    assert_close(fw.load(folder / "two then three" / name), unbroken(run))
    assert_close(fw.load(folder / "one" / name), unbroken(run))


@pytest.mark.slow
def test_longer_runs_go_on_with_other_ranks(tmp_path):
    done = launch(2, PROGRAM, "begin_slow", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    alone = shutil.copytree(tmp_path, tmp_path / "alone")
    done = launch(3, PROGRAM, "resume_slow", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for run in stored_runs.SLOW_RUNS:
        name = f"other {run.__name__}.h5"
        expected = fw.load(tmp_path / f"same {run.__name__}.h5")
        assert_close(fw.load(tmp_path / name), expected)
        assert_close(run(None, path=alone / name), expected)


def test_a_resumed_chain_watches_the_cells_that_it_began_with(tmp_path):
    stored_runs.break_off(stored_runs.hamiltonian, None, tmp_path / "run.h5")
    note = tmp_path / "run.h5.chains/cells"
    cells = [59 - int(word) for word in note.read_text().split()]
    note.write_text(" ".join(map(str, cells)))
    result = stored_runs.hamiltonian(None, path=tmp_path / "run.h5")
    assert result.report.settings["watched_cells"] == cells


MESSAGES = {"interrupt": "KeyboardInterrupt", "full disk": "The last checkpoint is intact"}


@pytest.mark.parametrize("fault", stored_runs.FAULTS)
def test_a_fault_within_a_checkpoint_leaves_the_last_one(fault, folder):
    chain = folder / f"{fault}.h5.chains/0"
    if fault in MESSAGES:
        done = launch(2, PROGRAM, fault, cwd=folder, timeout=120)
        assert done.returncode != 0
        assert done.stderr.count(MESSAGES[fault]) == 1, done.stderr
    assert bool(list(chain.glob(".partial-*.h5"))) == (fault == "kill")
    assert len(hdf5.read(chain / "checkpoint.h5").description["solves"]) == 2
    assert_close(wiener(None, path=folder / f"{fault}.h5"), unbroken(wiener))
    assert not list(chain.glob(".partial-*"))
