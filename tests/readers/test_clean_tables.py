"""The compiled parsers give what the general reader gives: values, lines, warnings and errors."""

import warnings
from unittest import mock

import numpy as np
import pytest
from fieldwright.readers import files
from fieldwright.readers.tabular import clean, layout, read_table
from hypothesis import given, settings
from hypothesis import strategies as st

NUMBERS = st.one_of(
    st.floats().map(repr),
    st.floats(-1e3, 1e3).map("{:.4f}".format),
    st.from_regex(r"[+-]?[0-9]{1,22}\.?[0-9]{0,22}([eE][+-]?[0-9]{1,3})?", fullmatch=True),
)
NAMES = st.from_regex(r"[A-Za-z][A-Za-z0-9_+:.-]{0,8}", fullmatch=True)
WORDS = """nan -nan NaN +nan nan(1) inf -Infinity infinit 1e999 -1e-999 4e-324 -00 +1 +-1 1. .5 . 1e
1e+ 0x1A -0X1p3 1_000 1D3 1.234+100 NA null -- ---- ==== ... True 1,5 1;5 1|5 12:30:00 Total sum:
MEAN Subtotal Gesamt grand # #N/A % ! // " "a" 'a' \\ a\\ − é ٣"""
ODDITIES = [
    *WORDS.split(),
    *["", " ", " 1 ", "1 2", " a ", "\t", "1\t", "grand total", "1 # c", '"1"', '"a, b"'],
    *["\x01", "\x0b1", "1\x0c", "a\x1c", "\x1a", "\x7f", "\r", "\n", "\n\n"],
]


@st.composite
def tables(draw):
    delimiter = draw(st.sampled_from([",", ",", ";", "\t", "|", " ", "   ", ", "]))
    kinds = [*draw(st.lists(st.sampled_from([NUMBERS, NUMBERS, NAMES]), max_size=3)), NUMBERS]
    some = draw(st.lists(st.tuples(*draw(st.permutations(kinds))), min_size=1, max_size=3))
    rows = [list(some[row % len(some)]) for row in range(draw(st.integers(1, 16)))]
    for _ in range(draw(st.integers(0, 3))):
        row, column = draw(st.sampled_from(rows)), draw(st.integers(0, len(kinds) - 1))
        cell, extent = draw(st.sampled_from(ODDITIES)), draw(st.integers(0, 5))
        for each in rows if extent == 0 else [row]:
            each[column : column + (extent != 1)] = [cell]
        if extent == 2:
            row[:] = [cell] * draw(st.sampled_from([1, len(kinds)]))
    header = [list("abcd"[: len(kinds)])] * draw(st.integers(0, 1))
    ending = draw(st.sampled_from(["\n", "\r\n"]))
    return ending.join(map(delimiter.join, header + rows)) + draw(st.sampled_from([ending, ""]))


def outcome(path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            table = read_table(path)
        except ValueError as error:
            return str(error)
    columns = [[list(map(repr, piece.tolist())) for piece in each()] for each in table.columns]
    facts = table.names, table.lines.tolist(), table.empty_line, table.blank_edge, table.preamble
    return columns, facts, [str(each.message) for each in caught]


def assert_all_agree(path, block):
    with mock.patch.object(files, "_BLOCK", block), mock.patch.object(layout, "HEAD", 4):
        with mock.patch.object(clean, "split_columns", return_value=None):
            expected = outcome(path)
        assert outcome(path) == expected
        with mock.patch.object(clean, "_LONG", 0):
            assert outcome(path) == expected


@settings(max_examples=200)
@given(tables(), st.sampled_from([1, 60, 10_000]))
def test_any_table_is_read_the_same(tmp_path_factory, text, block):
    path = tmp_path_factory.getbasetemp() / "table.txt"
    path.write_bytes(text.encode())
    assert_all_agree(path, block)


@pytest.mark.parametrize("delimiter", [",", " ", pytest.param("\t", marks=pytest.mark.slow)])
@pytest.mark.parametrize("first", ["1.5", "G1"])
def test_every_oddity_in_a_late_row(tmp_path, delimiter, first):
    path, usual = tmp_path / "table.txt", [first, "2.5", "3.5"]
    for cell in ODDITIES:
        for column in (0, 2):
            rows = [usual] * 4 + [[*usual[:column], cell, *usual[column + 1 :]], usual]
            path.write_bytes("".join(f"{delimiter.join(row)}\n" for row in rows).encode())
            assert_all_agree(path, 1 if column else 28)


@pytest.mark.parametrize("delimiter", [",", "\t", "  "])
def test_a_long_clean_table_never_needs_the_general_parser(tmp_path, monkeypatch, delimiter):
    values = np.random.default_rng(0).normal(size=(3000, 2))
    lines = (f"G{n}{delimiter}{a!r}{delimiter}{b!r}\n" for n, (a, b) in enumerate(values.tolist()))
    (path := tmp_path / "table.txt").write_text(f"name{delimiter}a{delimiter}b\n{''.join(lines)}")
    monkeypatch.setattr(files, "_BLOCK", 30_000)
    monkeypatch.setattr(clean, "_LONG", 20_000)
    monkeypatch.setattr("astropy.io.ascii.read", None)
    table = read_table(path)
    np.testing.assert_array_equal([table.numbers(1), table.numbers(2)], values.T)
    assert np.concatenate(table.columns[0]()).tolist() == [b"G%d" % n for n in range(3000)]
    assert table.lines.tolist() == list(range(2, 3002))
