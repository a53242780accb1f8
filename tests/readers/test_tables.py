"""Text tables as people and programs write them."""

import gzip
from unittest.mock import patch

import fieldwright as fw
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from fieldwright.readers import files
from fieldwright.readers.tabular import layout, plain_name, read_table
from hypothesis import assume, given, settings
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
    "R with some rows": '"ra" "dec" "z"\n'
    + "\n".join(f"{7 * i + 4} {row}" for i, row in enumerate(ROWS)).replace(",", " "),
    "quoted header and trailing delimiter": '"ra","dec","z"\n' + BODY.replace("\n", ",\n") + ",",
    "VizieR": f'#RESOURCE=1\n\n{HEADER}\ndeg,"d:m:s", \n---,---,---\n{BODY}'.replace(",", "\t"),
    "Windows minus": CLEAN.replace("-", "–").encode("cp1252"),
    "decimal commas and a trailing delimiter": (
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", ";\n")
    ),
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


STYLES = {
    "fits": {},
    "votable": {},
    "hdf5": {"path": "data/table", "serialize_meta": True},
    "ascii.ecsv": {},
    "ascii.ipac": {},
    "ascii.mrt": {},
}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("style", STYLES)
def test_astropy_formats_keep_their_units_and_blanks(tmp_path, style, packed):
    written = Table(rows=VALUES, names=["ra", "dec", "z"], units=["rad", "rad", None], masked=True)
    written["n"] = np.ma.array([1, 2, 3], mask=[0, 1, 0])
    written["z"].mask[0] = True
    path = tmp_path / "table"
    written.write(path, format=style, **STYLES[style])
    table = table_from(tmp_path, gzip.compress(path.read_bytes()) if packed else path.read_bytes())
    assert table.names[:3] == ["ra [rad]", "dec [rad]", "z"]
    for name in written.colnames:
        expected = written[name].astype(float).filled(np.nan)
        np.testing.assert_array_equal(table.numbers(table.find(name)), expected)


def test_blanks_of_scaled_and_of_ascii_fits_columns_are_missing(tmp_path):
    column = fits.Column("K", "I", null=-1, array=[10, -1])
    scaled = fits.BinTableHDU.from_columns([column], name="SCALED")
    scaled.header["TSCAL1"] = 0.5
    in_ascii = fits.TableHDU.from_columns([fits.Column("K", "I3", array=[5, 777])], name="TEXT")
    fits.HDUList([fits.PrimaryHDU(), scaled, in_ascii]).writeto(path := tmp_path / "t.fits")
    head, _, tail = path.read_bytes().rpartition(b"777")
    path.write_bytes(head + b"   " + tail)
    for part in ("scaled", "2"):
        np.testing.assert_array_equal(read_table(path, part).numbers(0), [5, np.nan])
    with pytest.raises(ValueError, match=r"1: SCALED, 2: TEXT.*--table"):
        read_table(path)


def test_a_votable_that_links_to_its_data_is_not_followed(tmp_path):
    Table({"a": [1.0]}).write(tmp_path / "data.fits")
    stream = f'<FITS><STREAM\nhref="{(tmp_path / "data.fits").as_uri()}"/></FITS>'
    table = f'<TABLE><FIELD name="a" datatype="double"/><DATA>{stream}</DATA></TABLE>'
    with pytest.raises(ValueError, match="nothing is downloaded"):
        table_from(tmp_path, f"<VOTABLE><RESOURCE>{table}</RESOURCE></VOTABLE>")


@pytest.mark.parametrize("label", ["Total", '"Grand total:"', "SUM", "Mean"])
def test_a_row_of_totals_is_not_a_datum(tmp_path, label):
    with pytest.warns(fw.FieldwrightWarning, match="line 4.*left out"):
        table = table_from(tmp_path, f"name,flux\nTotally,1.5\nM 31,2\n{label},3.5\n")
    assert table.numbers(1).tolist() == [1.5, 2]


def test_commas_that_may_separate_thousands_are_questioned(tmp_path):
    with pytest.warns(fw.FieldwrightWarning, match="thousands"):
        table_from(tmp_path, "n\tv\n1\t12,651\n2\t900\n")


@pytest.mark.parametrize(
    ("header", "rows"), [("flux", [[1.5], [2.25]]), ("t,y", [[1, 5], [2, 25]])]
)
def test_the_header_tells_a_decimal_comma_from_a_delimiter(tmp_path, header, rows):
    assert numbers(table_from(tmp_path, f"{header}\n1,5\n2,25\n")).tolist() == rows


def test_fortran_may_drop_the_letter_of_a_long_exponent(tmp_path):
    table = table_from(tmp_path, "2 0.125000D+01\n3 0.250000-101\n")
    assert table.numbers(1).tolist() == [1.25, 0.25e-101]


@settings(max_examples=60)
@given(
    values=st.lists(
        st.tuples(*[st.floats(-1e9, 1e9) | st.just(np.nan)] * 2, st.floats(0, 1)),
        min_size=1,
        max_size=40,
    ),
    delimiter=st.sampled_from([" ", "\t", ",", ";", "|"]),
    decimal=st.sampled_from(".,"),
    exponent=st.sampled_from("ED"),
    name=st.sampled_from(["M31", "Boötes", '"NGC 1, #2"']),
    newline=st.sampled_from(["\n", "\r\n", "\n\n", "\n# note\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "latin-1"]),
)
def test_dialects_combine_across_blocks(
    tmp_path_factory, values, delimiter, decimal, exponent, name, newline, encoding
):
    def cell(value):
        return f"{value:.17e}".replace("e", exponent).replace(".", decimal)

    assume(decimal != delimiter)
    rows = [["name", "a", "b", "c"], *([name, *map(cell, row)] for row in values)]
    text = "A title\n" + "".join(delimiter.join(row) + newline for row in rows)
    with patch.object(files, "_BLOCK", 100), patch.object(layout, "HEAD", 8):
        table = table_from(tmp_path_factory.mktemp("dialect"), text.encode(encoding))
    assert table.names == rows[0]
    np.testing.assert_array_equal(
        [table.numbers(index) for index in (1, 2, 3)], np.transpose(values)
    )
    assert table.lines[-1] == 2 + len(values) * newline.count("\n")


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
        (b"\x7fELF\r\n\x1a\n\0\0\0", "binary file"),
        ("flux\n#DIV/0!\n1.5\n", "line 2: '#DIV/0!'"),
        ("flux\nabout 2.5\n1.5\n2.5\n3.5\n", "line 2: 'about 2.5'"),
        ('a,b\n1,x\n2,"two\nlines"\n3,y\n', "line 3: a quotation mark"),
        (b"PK\x03\x04", "Save its data as CSV"),
        ("<!DOCTYPE html><html>404</html>", "web page"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        ("1 1.25E+02\n" * 6 + "2 1.25", "cut short in its last number"),
        ("a;b\n" + "1,5;2\n" * 1100 + "1.500;2\n", "line 1102: '1.500'"),
        (CLEAN.replace("21.5", "2_1"), "line 3: '2_1'"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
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
