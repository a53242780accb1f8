"""Text tables as people and programs write them."""

import gzip

import numpy as np
import pytest
from astropy.table import Table
from fieldwright.readers.table import plain_name
from fieldwright.readers.tables import read_table
from hypothesis import given
from hypothesis import strategies as st

VALUES = [[10.5, -20.25, 0.03], [11.0, 21.5, 0.004], [350.75, 0.0, 0.15]]
CLEAN = "ra,dec,z\n10.5,-20.25,0.03\n11.0,21.5,0.004\n350.75,0.0,0.15\n"
HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS)

FORMS = {
    "clean": CLEAN,
    "blanks": CLEAN.replace(",", "   "),
    "tabs": CLEAN.replace(",", "\t"),
    "comma and blank": CLEAN.replace(",", ", "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and blanks": CLEAN.replace(",", " ").replace(".", ","),
    "pipes and a rule": f"{HEADER}\n--------\n{BODY}".replace(",", " | "),
    "outer pipes": "\n".join(f"|{line.replace(',', '|')}|" for line in CLEAN.splitlines()),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "commented header": f"# made in 2020\n# {CLEAN}".replace(",", " "),
    "prose": f"A survey of 3 galaxies, in 2020\n\nRelease 2\n{CLEAN}",
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.splitlines()),
    "upper case": CLEAN.upper(),
    "units in names": f"ra [deg] dec (deg) z\n{BODY.replace(',', ' ')}",
    "row of dashes": f"{HEADER}\n-,-,-\n{BODY}",
    "row of units": f"{HEADER}\ndeg,deg,\n{BODY}",
    "R": '"ra" "dec" "z"\n'
    + "\n".join(f'"{i + 1}" {row}' for i, row in enumerate(ROWS)).replace(",", " "),
    "pandas": f",{HEADER}\n" + "\n".join(f"{i},{row}" for i, row in enumerate(ROWS)),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "comments among rows": CLEAN.replace("0.004\n", "0.004  # doubtful\n# 1,2,3\n"),
    "Fortran": CLEAN.replace("0.004", "4.0D-03"),
    "typographic minus": CLEAN.replace("-", "−"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Latin-1": f"# Boötes\n{CLEAN}".encode("latin-1"),
    "gzip": gzip.compress(CLEAN.encode()),
}


def table_from(folder, content):
    path = folder / "table.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path)


def numbers(table):
    return np.column_stack([table.numbers(index) for index in range(len(table.columns))])


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(tmp_path, form):
    table = table_from(tmp_path, FORMS[form])
    assert [plain_name(name) for name in table.names] == ["ra", "dec", "z"]
    assert numbers(table).tolist() == VALUES


@pytest.mark.parametrize("name", ["table.fits", "table.fits.gz", "table.ecsv"])
def test_astropy_formats_keep_their_units(tmp_path, name):
    Table(rows=VALUES, names=["ra", "dec", "z"], units=["rad", "rad", None]).write(tmp_path / name)
    table = read_table(tmp_path / name)
    assert table.names == ["ra [rad]", "dec [rad]", "z"]
    assert numbers(table).tolist() == VALUES


@given(
    st.integers(1, 30),
    st.integers(1, 6),
    st.sampled_from([" ", "\t", ",", ";", "|"]),
    st.sampled_from(["%.17g", "%+.17e", "%d"]),
    st.booleans(),
)
def test_what_numpy_writes_comes_back(tmp_path_factory, rows, columns, delimiter, style, header):
    values = np.random.default_rng(rows).integers(-99, 99, (rows, columns)) / (
        1 if style == "%d" else 7
    )
    path = tmp_path_factory.mktemp("table") / "values.txt"
    names = [f"c{index}" for index in range(columns)] if header else []
    np.savetxt(path, values, style, delimiter, header=delimiter.join(names))
    table = read_table(path)
    assert table.names == names
    assert np.array_equal(numbers(table), values)


@pytest.mark.parametrize("delimiter", ",;|\t")
def test_blank_cells_are_missing_and_names_may_hold_blanks(tmp_path, delimiter):
    text = "a,name,b\n,NGC 1,1.5\n2,NGC 2,\n3,NGC 3,NA\n4,M 31,2.5\n"
    table = table_from(tmp_path, text.replace(",", delimiter))
    np.testing.assert_array_equal(table.numbers(0), [np.nan, 2, 3, 4])
    np.testing.assert_array_equal(table.numbers(2), [1.5, np.nan, np.nan, 2.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("only words\nand no numbers\n", "no table of numbers"),
        (b"\x89HDF\r\n\x1a\n\0\0\0", "binary file"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (CLEAN + "12.5,3", "line 5: '12.5,3' does not have the 3 cells"),
        (CLEAN.replace("10.5,", ""), "line 2: .* does not have the 3 cells"),
        (CLEAN.replace("21.5", "21.5x"), r"line 3: '21.5x' in column 2 \(dec\)"),
        (CLEAN.replace("10.5", "#DIV/0!"), "line 2: '#DIV/0!'"),
        (CLEAN.replace("10.5", "1O.5"), "line 2: '1O.5'"),
        ("a\tb\n1.5\t12,651\n2.5\t9,100\n", "'12,651'"),
    ],
)
def test_damage_is_named_and_never_skipped(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        numbers(table_from(tmp_path, content))
