"""``--where``: the rows of a table that meet some conditions."""

import operator
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import warn
from fieldwright.readers.tabular import Table, parse_number
from fieldwright.readers.tabular.columns import is_text

_COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_TRUTH = {"true": 1.0, "false": 0.0}
_EXACT_INTEGERS = 2**53


def _unusable(condition: str) -> ValueError:
    return ValueError(
        f"--where cannot use {condition!r}. Give a column, one of < <= > >= == != and a value, as "
        "in 'K<=11.5', '11.5<K<=12.5' or 'class==GALAXY'; repeat the option for more conditions."
    )


def _compare_numbers(table: Table, index: int, sign: str, value: float) -> NDArray[np.bool_]:
    if any(piece.dtype.type is np.float32 for piece in table.columns[index]()):
        value = float(np.float32(value))  # or 11.3 would not equal the file's 11.3
    column = table.numbers(index)
    return _COMPARISONS[sign](column, value) & ~np.isnan(column)


def _compare_words(table: Table, index: int, word: str, *, equal: bool) -> NDArray[np.bool_]:
    same, filled = np.zeros(table.rows, bool), np.ones(table.rows, bool)
    for rows, piece in table.pieces(index):
        if is_text(piece):
            same[rows], filled[rows] = piece == word, piece != ""
        else:
            filled[rows] = np.ma.filled(piece == piece, False)
    if not table.team.any(same.any()):  # with !=, a slip of the pen would keep every row
        warn(f"No row has {word!r} in {table.label(index)}. Check its spelling and its case.")
    return same if equal else filled & ~same


def _meets(table: Table, condition: str, key: str, sign: str, text: str) -> NDArray[np.bool_]:
    value = _TRUTH.get(text.lower(), parse_number(text))
    is_equality = sign not in _MIRRORED
    if not key or not text or (not is_equality and (value is None or np.isnan(value))):
        raise _unusable(condition)
    index = table.find(key)
    if value is None:
        return _compare_words(table, index, text.strip("'\""), equal=sign != "!=")
    if np.isnan(value) or (is_equality and abs(value) >= _EXACT_INTEGERS):
        raise ValueError(
            f"--where cannot compare with {text}: blank cells meet no condition, and numbers are "
            "told apart to 15 digits. Use another column."
        )
    return _compare_numbers(table, index, sign, value)


def _parts(condition: str) -> list[str]:
    return [part.strip() for part in re.split(f"({'|'.join(_COMPARISONS)})", condition)]


def column_of(condition: str) -> str:
    """Its name or number."""
    return _parts(condition)[-3:][0]


def rows_meeting(table: Table, conditions: Sequence[str]) -> NDArray[np.bool_]:
    """A blank cell meets no condition."""
    kept = np.ones(table.rows, bool)
    for condition in conditions:
        parts = _parts(condition)
        if len(parts) == 5 and parts[1] in _MIRRORED and parts[1][0] == parts[3][0]:
            kept &= _meets(table, condition, parts[2], _MIRRORED[parts[1]], parts[0])
        elif len(parts) != 3:
            raise _unusable(condition)
        kept &= _meets(table, condition, *parts[-3:])
    return kept


def rows_where(table: Table, conditions: Sequence[str]) -> NDArray[np.bool_]:
    """The same, of which there must be some."""
    kept = rows_meeting(table, conditions)
    if conditions and not table.team.any(kept.any()):
        raise ValueError(f"No row of {table.path} meets --where {' and '.join(conditions)}.")
    return kept
