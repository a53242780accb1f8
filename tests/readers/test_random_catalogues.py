"""Randoms come in pieces, and surveys' weights are combined as they prescribe."""

import tracemalloc

import numpy as np
import pytest
from astropy.table import Table
from fieldwright.readers import files
from fieldwright.readers.catalogues import read_catalogue
from fieldwright.readers.random_catalogues import Reading, read_randoms
from fieldwright.readers.tabular import layout, pieces

PLACE = {
    "RA": [10.0, 100, 200],
    "DEC": [0.0, 10, 20],
    "Z": [0.4, 0.5, 0.6],
    "WEIGHT_FKP": [0.3] * 3,
}
SYSTEMATICS = {"WEIGHT_SYSTOT": [1.1, 0.9, 1.0]}
DESI = {"WEIGHT_COMP": [1.0, 2, 3], "WEIGHT_SYS": [1.0, 1, 0.5], "WEIGHT_ZFAIL": [1.5, 1, 1]}


def randoms(path, **changes):
    notes, plain = [], {"part": None, "choices": None, "own_choices": None, "frame": None}
    reading = Reading(**plain | {"unit": None, "conditions": (), "width": 3} | changes)
    return list(read_randoms(path, reading, notes.append)), notes


@pytest.mark.parametrize(
    ("columns", "weights", "survey"),
    [
        (
            SYSTEMATICS | {"WEIGHT_CP": [2.0, 1, 2], "WEIGHT_NOZ": [2.0, 1, 1]},
            [3.3, 0.9, 2],
            "BOSS",
        ),
        (
            SYSTEMATICS | {"WEIGHT_CP": [1.5, 1, 2], "WEIGHT_NOZ": [2, 1, 1.25]},
            [3.3, 0.9, 2.5],
            "eBOSS",
        ),
        (DESI | {"WEIGHT": [7.0, 8, 9]}, [7, 8, 9], "DESI"),
        (DESI, [1.5, 2, 1.5], "DESI"),
    ],
)
def test_a_surveys_weights_are_combined_as_it_prescribes(tmp_path, columns, weights, survey):
    Table(PLACE | columns).write(path := tmp_path / "g.fits")
    rows, ((piece,), (note,)) = read_catalogue(path), randoms(path)
    for found, said in ((rows.weights, rows.note), (piece[3], note)):
        np.testing.assert_allclose(found, weights)
        assert f"as {survey} prescribes" in said
        assert "WEIGHT_FKP is not applied" in said
    assert read_catalogue(path, choices="weight=none").weights is None
    assert randoms(path, choices="weight=none")[0][0][3] is None


def test_fkp_weights_alone_are_not_applied(tmp_path):
    Table(PLACE).write(path := tmp_path / "r.fits")
    assert randoms(path)[0][0][3] is None
    assert read_catalogue(path, with_randoms=True).weights is None


@pytest.mark.parametrize("name", ["r.fits", "r.fits.gz", "r.h5", "r.csv", "r.ecsv"])
def test_pieces_add_up_to_the_table(tmp_path, monkeypatch, name):
    monkeypatch.setattr(pieces, "_MOST_ROWS", 300)
    monkeypatch.setattr(files, "_BLOCK", 2000)
    monkeypatch.setattr(layout, "HEAD", 50)
    rng = np.random.default_rng(0)
    # Sorted, so that the first pieces look like radians or hours.
    table = Table({"ra": np.linspace(0, 40, 1000), "dec": rng.random(1000), "z": rng.random(1000)})
    table["weight"], table["name"] = rng.integers(1, 4, 1000).astype(np.int16), "point"
    table.write(path := tmp_path / name, **({"path": "randoms"} if name == "r.h5" else {}))
    found, notes = randoms(path, conditions=["z<0.5", "K<12"])
    assert len(found) >= 3
    wanted = table[table["z"] < 0.5]
    np.testing.assert_allclose(np.hstack(found), [wanted[key] for key in table.colnames[:4]])
    assert len(notes) == 1
    assert "cut to z<0.5. They lack the column for K<12" in notes[0]


def test_the_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "_MOST_ROWS", 10_000)
    Table(np.full((400_000, 3), 0.5), names=["ra", "dec", "z"]).write(path := tmp_path / "r.fits")
    tracemalloc.start()
    rows = sum(table.numbers(0).size for _, table in pieces.table_pieces(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows == 400_000
    assert peak < path.stat().st_size / 3


def test_a_fault_is_placed_in_the_whole_file(tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "_MOST_ROWS", 300)
    table = Table(np.full((1000, 4), 0.5), names=["ra", "dec", "z", "weight"])
    table["weight"][700] = -1
    table.write(path := tmp_path / "r.fits")
    with pytest.raises(ValueError, match="row 701"):
        randoms(path)
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(ValueError, match="cut short"):
        randoms(path)


def test_the_galaxies_columns_are_followed_only_where_they_fit(tmp_path):
    (path := tmp_path / "r.txt").write_text("100 20 0.1\n110 30 0.2\n")
    found = randoms(path, choices="lon=2,lat=3,z=4", width=7)[0]
    np.testing.assert_array_equal(found[0][:3], [[100, 110], [20, 30], [0.1, 0.2]])
    path.write_text("1 100 20 0.1\n2 110 30 0.2\n")
    with pytest.raises(ValueError, match="--random-columns"):
        randoms(path, choices="lon=2,lat=3,z=4", width=7)
    assert randoms(path, own_choices="lon=2,lat=3")[0][0][2] is None
