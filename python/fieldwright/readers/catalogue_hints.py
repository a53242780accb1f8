"""Points to the columns of weights and of artificial rows that a catalogue has."""

import re

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, warn
from fieldwright.readers.catalogue_units import without_marks
from fieldwright.readers.survey_weights import Prescription, describe
from fieldwright.readers.tabular import Table, plain_name
from fieldwright.readers.tabular.cells import bare_name

_WEIGHT = re.compile(r".*weight.*|w(ei)?g?h?t?|w(gt|t)?(tot(al)?|sys(tot)?|comp|cp|noz|zfail|fc)")
_WHOLE_WEIGHTS = ("weight", "weights", "weighttot", "totalweight", "wtot", "w", "wt", "wgt")
_ARTIFICIAL = re.compile(
    r"(is|flag|f)?(zoa|cln|cloned?|fake|artificial|synthetic|injected|filled|mock|simulated|random)"
    r"(gal(axy)?|z|flag)?"
)


def _key(table: Table, index: int) -> str:
    """By which an option finds the column."""
    name = bare_name(table.name(index))
    return name if re.fullmatch(r"[\w.+-]+", name) else str(index + 1)


def _unused_weights(table: Table) -> str:
    plain = [plain_name(name) for name in table.names]
    found = [i for i, name in enumerate(plain) if _WEIGHT.fullmatch(name) and "fkp" not in name]
    if not found:
        return ""
    best, *others = sorted(found, key=lambda index: plain[index] not in _WHOLE_WEIGHTS)
    more = f" There are also {', '.join(table.name(i) for i in others[:6])}." if others else ""
    return f" No weights are used; --columns weight={_key(table, best)} would.{more}"


def read_weights(
    table: Table, index: int | None, kept: NDArray[np.bool_], usual: Prescription | None = None
) -> tuple[Floats | None, str]:
    """The chosen column, or else what the survey prescribes. Also gives a sentence.

    Others are used only on request, since catalogues carry weights for many ends.
    """
    if index is None and usual is None:
        return None, _unused_weights(table) + describe(None, table)
    if index is None and usual is not None:
        weights = usual.weights(table)
        if (flawed := kept & ((weights < 0) | np.isinf(weights))).any():
            raise ValueError(
                f"{table.place(int(flawed.argmax()))}: the weight {usual.formula} is "
                f"{weights[flawed][0]:g}. Leave such rows out with --where, or choose another with "
                "--columns weight=…."
            )
        return weights[kept], describe(usual, table)
    assert index is not None
    weights, marks = without_marks(table.numbers(index), table.label(index), team=table.team)
    if (flawed := kept & ((weights < 0) | np.isinf(weights))).any():
        raise ValueError(
            f"{table.place(int(flawed.argmax()))}: the weight in {table.label(index)} is "
            f"{weights[flawed][0]:g}. Correct it, or leave such rows out with --where."
        )
    if "fkp" in plain_name(table.name(index)):
        warn(
            f"{table.label(index)} seems to hold FKP weights. The filters weigh by the noise "
            "themselves, so use only weights that correct for missed galaxies."
        )
    return weights[kept], f" The weight is {table.label(index)}.{marks}"


def artificial_rows(table: Table, kept: NDArray[np.bool_]) -> str:
    """A sentence for each flag that marks some of the kept rows as not observed."""
    sentences = ""
    for index, name in enumerate(table.names):
        if not _ARTIFICIAL.fullmatch(plain_name(name)):
            continue
        try:
            flags = table.numbers(index)[kept]
        except ValueError:  # words or vectors, and so no flag
            flags = np.array([np.nan])
        own = np.count_nonzero(flags == 1), np.count_nonzero(flags == 0), flags.size
        count, others, size = map(int, table.team.sums(np.array(own)))
        if count and others and count + others == size:
            sentences += (
                f" {table.label(index).replace('c', 'C', 1)} marks {count:,} rows that seem to be "
                f"artificial, and they are used; --where '{_key(table, index)}==0' leaves them out."
            )
    return sentences
