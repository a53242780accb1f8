"""The sources of a UVFITS file, and the choice of one."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fieldwright.readers.radio_conventions import celestial_frame
from fieldwright.readers.random_groups import Groups
from fieldwright.readers.visibility_set import choose_source


class Source(NamedTuple):
    rows: NDArray[np.bool_]
    name: str
    centre: tuple[float, float] | None
    own_equinox: Any = None
    frequency_offsets: Any = 0.0  # of each IF


def _header_source(groups: Groups) -> Source:
    header, centre = groups.header, (0.0, 0.0)
    for longitude, latitude in (("RA", "DEC"), ("GLON", "GLAT")):
        if {longitude, latitude} <= set(groups.axes):
            centre = groups.card("CRVAL", longitude, 0), groups.card("CRVAL", latitude, 0)
    if centre == (0, 0) and "GLON" not in groups.axes:
        centre = float(header.get("OBSRA", 0)), float(header.get("OBSDEC", 0))
    known = centre != (0, 0) or "GLON" in groups.axes
    return Source(np.ones(groups.count, bool), groups.text("OBJECT"), centre if known else None)


def _listed_source(row: Any, rows: NDArray[np.bool_]) -> Source:
    names = row.array.names
    return Source(
        rows,
        row["SOURCE"].strip(),
        (float(row["RAEPO"]), float(row["DECEPO"])),
        row["EPOCH"] if "EPOCH" in names else None,
        row["FREQOFF"] if "FREQOFF" in names else 0.0,
    )


def _sources(groups: Groups) -> dict[int, Source]:
    """Those that have data, by their numbers."""
    only, ids = _header_source(groups), groups.parameter("SOURCE([ _]ID)?")
    if ids is None and only.centre is not None:
        return {1: only}
    table = groups.table("AIPS SU", "ID. NO.", "SOURCE", "RAEPO", "DECEPO")
    listed = {} if table is None else {int(row["ID. NO."]): row for row in table}
    if ids is None:
        if len(listed) != 1:
            return {1: only}
        ids = np.full(groups.count, float(*listed))
    ids = np.rint(ids)
    numbers = np.unique(ids).astype(int).tolist()
    if not listed and len(numbers) == 1:
        return {numbers[0]: only}
    return {
        number: _listed_source(listed[number], ids == number)
        if number in listed
        else Source(ids == number, str(number), None)
        for number in numbers
    }


def _details(source: Source) -> str:
    place = "" if source.centre is None else "at {:.6f}°, {:+.6f}°, ".format(*source.centre)
    return f"{place}in {np.count_nonzero(source.rows):,} groups"


def find_source(groups: Groups, wanted: str | None) -> tuple[Source, str]:
    """With a note if there was a choice."""
    sources = _sources(groups)
    described = {number: (each.name, _details(each)) for number, each in sources.items()}
    number, note = choose_source(groups.path, described, wanted)
    return sources[number], note


def source_frame(groups: Groups, source: Source) -> tuple[str | None, float | None]:
    if "GLON" in groups.axes:
        return "GALACTIC", None
    return celestial_frame(groups.header, groups.path, source.own_equinox)
