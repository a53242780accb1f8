"""The weights that a survey prescribes for its own catalogues. FKP weights are never among them."""

from dataclasses import dataclass

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.readers.catalogue_units import without_marks
from fieldwright.readers.tabular import Table, plain_name

_SDSS = ("weightsystot", "weightcp", "weightnoz")
_DESI = ("weightcomp", "weightsys", "weightzfail")
_ONLY_BOSS = {"weightstar", "weightseeing"}
_TOTALS = ("weight", "weights")


@dataclass(frozen=True)
class Prescription:
    columns: tuple[int, ...]
    formula: str
    source: str
    neighbours: bool = False  # the last two count galaxies that this one stands for, and so add

    def weights(self, table: Table) -> Floats:
        first, *others = (
            without_marks(table.numbers(i), table.label(i), team=table.team)[0]
            for i in self.columns
        )
        if self.neighbours:
            return first * (others[0] + others[1] - 1)
        return np.asarray(np.prod([first, *others], axis=0))


def _is_eboss(table: Table, plain: list[str], columns: tuple[int, ...]) -> bool:
    """BOSS moves whole galaxies to a neighbour. eBOSS has the same names, but shares them out."""
    if _ONLY_BOSS & set(plain):
        return False
    collisions, failures = (table.team.any((table.numbers(i) % 1 > 0).any()) for i in columns[1:])
    return failures and (collisions or "eboss" in f"{table.path.name} {table.preamble}".lower())


def prescription(table: Table, *, with_randoms: bool) -> Prescription | None:
    """Beside randoms a column named weight is used too: the two match only with their weights."""
    plain = [plain_name(name) for name in table.names]
    if set(_SDSS) <= set(plain):
        columns = tuple(map(plain.index, _SDSS))
        systematics, collisions, failures = map(table.name, columns)
        if _is_eboss(table, plain, columns):
            return Prescription(columns, f"{systematics} × {collisions} × {failures}", "eBOSS")
        return Prescription(
            columns, f"{systematics} × ({collisions} + {failures} − 1)", "BOSS", True
        )
    of_desi = bool(set(_DESI) & set(plain)) or {"targetid", "weightfkp"} <= set(plain)
    if (of_desi or with_randoms) and (total := table.recognise(_TOTALS)) is not None:
        return Prescription((total,), table.label(total), "DESI" * of_desi)
    if set(_DESI) <= set(plain):
        columns = tuple(map(plain.index, _DESI))
        return Prescription(columns, " × ".join(map(table.name, columns)), "DESI")
    return None


def describe(found: Prescription | None, table: Table) -> str:
    fkp = [name for name in table.names if "fkp" in plain_name(name)]
    unused = f" {fkp[0]} is not applied, since the methods weigh by the noise." if fkp else ""
    if found is None:
        return unused
    source = f", as {found.source} prescribes" * bool(found.source)
    return f" The weight is {found.formula}{source}; --columns weight=none drops it.{unused}"
