"""Files that are cut short, empty, of the wrong kind or too large end in one line and code 2."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from fieldwright.model import memory
from fieldwright.readers.tabular import read_table
from hypothesis import given, settings
from hypothesis import strategies as st

ROWS = Table({"ra": np.linspace(30, 90, 400), "dec": np.ones(400), "z": np.full(400, 0.125)})
COMMANDS = ["galaxies", "sky --noise 1", "shear", "grid", "radio", "tomography"]


def read_all(folder):
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}


@pytest.fixture
def contents(whole_files):
    return read_all(whole_files)


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    ROWS.write(folder / "fits", format="fits")
    ROWS.write(folder / "votable", format="votable")
    ROWS.write(folder / "hdf5", format="hdf5", path="rows")
    ROWS.write(folder / "ecsv", format="ascii.ecsv")
    np.save(folder / "array.npy", ROWS.as_array())
    for name, content in read_all(folder).items():
        (folder / f"{name}.gz").write_bytes(gzip.compress(content, mtime=0))
    return folder


def assert_refused(run, command, content, message):
    Path("input").write_bytes(content)
    name, *options = command.split()
    code, printed = run(name, "input", *options, "--out", "r.h5")
    errors = printed.splitlines()
    assert (code, len(errors)) == (2, 1), printed
    assert errors[0].startswith("error: ")
    assert message in errors[0]
    assert list(Path().iterdir()) == [Path("input")]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_names_a_file_that_it_cannot_use(run, contents, command):
    noise = np.random.default_rng(0).bytes(3000)
    wrong = [b"", b" \n\n", b"Dear reader,\nsee below.\n", b"%PDF-1.7", b"<?xml?><a/>", noise]
    for content in wrong + [
        whole[: len(whole) // 2] for name, whole in contents.items() if name != "ecsv"
    ]:
        assert_refused(run, command, content, "input")


@settings(max_examples=150)
@given(st.data())
def test_a_file_cut_anywhere_is_refused_or_still_whole(tmp_path_factory, whole_files, data):
    contents = read_all(whole_files)
    name = data.draw(st.sampled_from(sorted(contents)))
    end = data.draw(st.integers(0, len(contents[name]) - 1))
    path = tmp_path_factory.mktemp("cut") / name
    path.write_bytes(contents[name][:end])
    try:
        table = read_table(path)
        values = [table.numbers(table.find(name)) for name in ROWS.colnames]
    except ValueError as error:
        refusal = str(error)
    else:
        # Text that is cut between two rows is a shorter table, and nothing can tell.
        rows = ROWS[: table.rows] if name == "ecsv" else ROWS
        np.testing.assert_array_equal(values, list(rows.columns.values()))
        return
    assert refusal.startswith(str(path))
    assert "\n" not in refusal


@pytest.mark.parametrize("name", ["fits", "fits.gz", "hdf5", "votable", "ecsv", "array.npy"])
def test_a_table_beyond_the_memory_is_refused(tmp_path, monkeypatch, contents, name):
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "available_memory", lambda: 5000)
    (tmp_path / name).write_bytes(contents[name])
    with pytest.raises(MemoryError, match="needs about"):
        read_table(tmp_path / name).numbers(0)


def test_sizes_in_headers_and_options_are_refused_before_any_reading(run):
    with Path("input").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**5,) * 3}
        np.lib.format.write_array_header_1_0(file, header)
    assert_refused(run, "grid", Path("input").read_bytes(), "8,000,000.0 GB")
    assert_refused(run, "galaxies --box 900 --cells 50000", b"", "GB")
    Table({"PIXEL": [0], "T": [1.0]}, meta={"NSIDE": 2**20}).write(
        "input", format="fits", overwrite=True
    )
    content = Path("input").read_bytes()
    assert_refused(run, "sky --noise 1", content, "GB")
