"""Random catalogues, which may be larger than the memory, in pieces."""

import dataclasses
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from fieldwright.model.inputs import Floats
from fieldwright.model.team import ALONE, Team
from fieldwright.readers.catalogue_hints import read_weights
from fieldwright.readers.catalogues import find_columns, read_angles, read_redshifts, without_weight
from fieldwright.readers.row_filter import column_of, rows_meeting
from fieldwright.readers.sky_angles import AngleUnit
from fieldwright.readers.sky_frames import SkyFrame, frame_of
from fieldwright.readers.survey_weights import prescription
from fieldwright.readers.tabular import Table
from fieldwright.readers.tabular.pieces import table_pieces
from fieldwright.surveys.footprint import Frame


@dataclasses.dataclass(frozen=True)
class Reading:
    """How the galaxies were read. The randoms follow, as far as they have the columns."""

    part: str | None
    choices: str | None
    own_choices: str | None  # for the randoms alone
    frame: Frame | None
    unit: AngleUnit | None
    conditions: Sequence[str]
    width: int  # of the galaxies' table


def _has(table: Table, key: str, width: int) -> bool:
    """A number stands for the same column only in a table of the same layout."""
    if key.isdecimal() and len(table.columns) != width:
        return False
    try:
        table.find(key)
    except ValueError:
        return False
    return True


def _shared_choices(table: Table, reading: Reading) -> str:
    pairs = [each.partition("=") for each in (reading.choices or "").split(",") if each]
    return ",".join(
        f"{role}={keys}"
        for role, _, keys in pairs
        if keys.strip().lower() == "none"
        or all(_has(table, key.strip(), reading.width) for key in keys.split(":"))
    )


def _columns(table: Table, reading: Reading) -> tuple[dict[str, list[int]], bool]:
    """And whether weights are wanted."""
    choices, weighted = without_weight(reading.own_choices or _shared_choices(table, reading))
    if not choices and not table.names and len(table.columns) == 3:
        choices = "lon=1,lat=2,cz=3" if "cz=" in (reading.choices or "") else "lon=1,lat=2,z=3"
    try:
        return find_columns(table, choices, reading.frame, need_redshift=False), weighted
    except ValueError as error:
        raise ValueError(
            re.sub(r" For x, y and z.*", "", str(error)).replace("--columns", "--random-columns")
        ) from None


def read_randoms(
    path: Path, reading: Reading, tell: Callable[[str], None], team: Team = ALONE, turn: int = 0
) -> Iterator[tuple[Floats, Floats, Floats | None, Floats | None]]:
    """RA and Dec in degrees, redshifts and weights. ``tell`` hears how the file is read.

    The pieces are dealt out to the ranks, starting with rank ``turn``. All look at the first.
    """

    def is_own(number: int) -> bool:
        return (number + turn) % team.size == team.rank

    def is_wanted(number: int) -> bool:
        return tell is not _told or is_own(number)

    for number, table in table_pieces(path, reading.part, is_wanted if team.size > 1 else None):
        if number == 0:
            columns, weighted = _columns(table, reading)
            lon, lat, frame = columns["lon"], columns["lat"], reading.frame
            system = SkyFrame.of(frame) if frame else frame_of(table, lon[0], lat[0])
            usual = prescription(table, with_randoms=True) if weighted else None
            conditions = [c for c in reading.conditions if _has(table, column_of(c), reading.width)]
        kept = rows_meeting(table, conditions)
        if not kept.any():
            continue
        ra, dec, labels, _ = read_angles(table, columns, system, reading.unit, kept, doubts=False)
        redshifts, note = None, "there is no redshift."
        if roles := {"z", "cz"} & set(columns):
            redshifts, note = read_redshifts(table, role := roles.pop(), columns[role][0], kept)
        weights, weight_note = read_weights(table, columns.get("weight", [None])[0], kept, usual)
        if tell is not _told:
            cuts = f" They are cut to {' and '.join(conditions)}." * bool(conditions)
            if others := [each for each in reading.conditions if each not in conditions]:
                cuts += f" They lack the column for {' and '.join(others)}."
            weight_note = weight_note.replace("--columns", "--random-columns")
            tell(
                f"The randoms in {path.name} are {system.name}: {' and '.join(labels)}; {note}"
                f"{weight_note}{cuts}"
            )
            tell = _told
        if is_own(number):
            yield ra, dec, redshifts, weights


def _told(_: str) -> None:
    """A file is described once."""
