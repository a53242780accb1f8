"""Gives each catalogue of a run its own randoms, maps and selection, and loads them."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fieldwright.applications.catalogues.inputs import (
    length,
    load_catalogue,
    load_completeness,
    load_limit_map,
    load_selection,
    numbers_in,
)
from fieldwright.applications.catalogues.motions import Motions
from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps.inputs import load_map
from fieldwright.applications.sources import file_of, require_choice, title_of
from fieldwright.model.team import Team
from fieldwright.readers.catalogues import Catalogue
from fieldwright.readers.maps import Ordering
from fieldwright.readers.random_catalogues import Reading, read_randoms
from fieldwright.readers.sky_angles import AngleUnit
from fieldwright.surveys.cosmology import Cosmology
from fieldwright.surveys.footprint import Frame
from fieldwright.surveys.quantities import magnitudes_of
from fieldwright.surveys.randoms import is_one_catalogue
from fieldwright.surveys.sample import Sample, make_sample


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sources:
    """The arguments of `galaxies` that describe the catalogues."""

    catalogues: list[Any]
    columns: str | None
    table: str | None
    conditions: list[str]
    frame: Frame | None
    unit: AngleUnit | None
    randoms: Any
    random_columns: str | None
    completeness: Any
    completeness_column: str | int | None
    completeness_frame: Frame | None
    ordering: Ordering | None
    selection: Any
    selection_columns: str | None
    magnitudes: Any
    magnitude_limit: Any
    k_correction: Any
    luminosity_bins: Any
    min_distance: Any
    max_distance: Any
    cosmology: Cosmology
    hubble: float
    motions: Motions
    team: Team

    def __post_init__(self) -> None:
        require_choice(self.frame, Frame, "--frame")
        require_choice(self.completeness_frame, Frame, "--completeness-frame")
        require_choice(self.ordering, Ordering, "--ordering")
        needs = {
            "completeness_column": "completeness",
            "selection_columns": "selection",
            "random_columns": "randoms",
            "magnitude_limit": "magnitudes",
            "k_correction": "magnitudes",
            "luminosity_bins": "magnitudes",
        }
        for option, needed in needs.items():
            if getattr(self, option) is not None and getattr(self, needed) is None:
                raise ValueError(f"--{option.replace('_', '-')} needs --{needed}.")
        for one, other in (("randoms", "completeness"), ("magnitudes", "selection")):
            if getattr(self, one) is not None and getattr(self, other) is not None:
                raise ValueError(f"--{one} gives the {other}. Leave out --{one} or --{other}.")

    @property
    def describes_sky(self) -> bool:
        names = "frame unit randoms completeness selection magnitudes min_distance max_distance"
        return any(getattr(self, name) is not None for name in names.split())


def listed_catalogues(source: Any) -> list[Any]:
    """A list of files or of sets of columns, and not one catalogue's columns."""
    if not isinstance(source, list | tuple) or not source:
        return [source]
    several = all(file_of(each) is not None or is_one_catalogue(each) for each in source)
    return list(source) if several else [source]


def file_names(source: Any) -> list[str]:
    """Among catalogues or randoms, however they are nested."""
    if (path := file_of(source)) is not None:
        return [str(path)]
    if not isinstance(source, list | tuple) or is_one_catalogue(source):
        return []
    return [name for each in source for name in file_names(each)]


def _for_each(items: list[Any], count: int, option: str) -> list[Any]:
    if len(items) not in (1, count):
        raise ValueError(
            f"{option} is given {len(items)} times for {count} catalogue(s). Give one for all, or "
            "one for each."
        )
    return items * (count // len(items))


def _random_groups(source: Any, count: int) -> list[list[Any]]:
    """The files, or the sets of columns, of each catalogue."""
    if file_of(source) is not None or is_one_catalogue(source):
        return [[source]] * count
    if isinstance(source, Iterator) and count == 1:
        return [[source]]
    if not isinstance(source, list | tuple) or not source:
        raise ValueError("--randoms must be files, or (ra, dec, z), or a list of those.")
    groups = [
        [each]
        if file_of(each) or is_one_catalogue(each) or isinstance(each, Iterator)
        else list(each)
        for each in source
    ]
    flat = list(itertools.chain(*groups))
    if count == 1 or len(flat) == 1:
        if count > 1 and isinstance(flat[0], Iterator):
            raise ValueError("An iterator of --randoms serves one catalogue. Give one for each.")
        return [flat] * count
    if len(groups) == count:
        return groups
    if len(groups) not in (1, len(flat)) or len(flat) % count:
        raise ValueError(
            f"{len(flat)} files of randoms cannot be shared among {count} catalogues. Give "
            "--randoms once for each catalogue, in their order, each with its own files."
        )
    size = len(flat) // count
    return [flat[start : start + size] for start in range(0, len(flat), size)]


def _randoms(group: list[Any], sources: Sources, rows: Catalogue) -> Iterator[Any]:
    """Nothing is read until the grid is known, but a missing file is found at once."""
    reading = Reading(
        sources.table,
        sources.columns,
        sources.random_columns,
        sources.frame,
        sources.unit,
        sources.conditions,
        rows.width,
    )
    paths = [path for each in group if (path := file_of(each)) is not None]
    for path in paths:
        if not path.is_file():
            raise ValueError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError(
            "--randoms names one file twice, which would hide its noise. Give it once."
        )

    turns = itertools.count()

    def pieces(source: Any) -> Any:
        if (path := file_of(source)) is not None:
            return read_randoms(path, reading, assume, sources.team, next(turns))
        if isinstance(source, Iterator):
            return itertools.chain.from_iterable(map(pieces, source))
        ra, dec, z, weights = (*source, None, None)[:4]
        columns = (
            ra,
            dec,
            np.zeros(np.shape(source[0])) if z is None else z,
            *[weights] * (weights is not None),
        )
        found = load_catalogue(columns, None, None, sources.frame, sources.unit, ())
        return [(found.ra, found.dec, None if z is None else found.redshift, found.weights)]

    return (
        (ra, dec, sources.motions.converted(rows, ra, dec, z), weights)
        for ra, dec, z, weights in itertools.chain.from_iterable(map(pieces, group))
    )


def _listed(source: Any) -> list[Any]:
    """A list of files or maps, and not one map's values."""
    several = isinstance(source, list | tuple) and len(source) > 0
    return list(source) if several and (file_of(source[0]) or np.ndim(source[0])) else [source]


def _fits_rows(limit: Any, sources: Sources) -> bool:
    """Whether it is one value for each galaxy or each map, and so no map itself."""
    return np.size(limit) < 12 or np.shape(limit) == np.shape(sources.magnitudes)


def _limit(sources: Sources) -> tuple[Any, str | None, Frame | None]:
    """Its values, or the name of its column; and the frame of a map."""
    limit = sources.magnitude_limit
    if (path := file_of(limit)) is None:
        if sources.ordering == "nested" and np.ndim(limit) == 1 and not _fits_rows(limit, sources):
            limit = load_map(
                magnitudes_of(limit, "The limit"), "magnitude limit", ordering="nested"
            ).values
        return limit, None, None
    if (values := numbers_in(limit)) is not None:
        return values, None, None
    if path.exists() or path.suffix.lower() in (".fits", ".fit", ".gz", ".npy"):
        values, frame = load_limit_map(path, sources.completeness_frame, sources.ordering)
        return values, None, frame
    return None, str(limit), None


def _maps(sources: Sources, limit: Any, limit_frame: Frame | None) -> list[dict[str, Any]]:
    """The arguments of `make_sample` for each catalogue's completeness."""
    count = len(sources.catalogues)
    if sources.completeness is None:
        return [
            {"completeness_frame": limit_frame or sources.completeness_frame or "equatorial"}
        ] * count
    options = sources.completeness_column, sources.completeness_frame, sources.ordering
    maps = [load_completeness(each, *options) for each in _listed(sources.completeness)]
    layered = limit is not None and len(maps) > 1 and np.size(limit) == len(maps)
    if (layered or limit_frame) and len({limit_frame or maps[0][1], *(m[1] for m in maps)}) > 1:
        raise ValueError("The maps of one catalogue are in different frames. Convert them to one.")
    if layered:
        maps = [([values for values, _ in maps], maps[0][1])]  # type: ignore[list-item]
    elif len(maps) not in (1, count):
        raise ValueError(
            f"--completeness is given {len(maps)} times for {count} catalogue(s). Give one for "
            "all, one for each, or with --magnitudes one for each value of --magnitude-limit."
        )
    return [
        {"completeness": values, "completeness_frame": frame}
        for values, frame in _for_each(maps, count, "--completeness")
    ]


def _bins(bins: Any) -> Any:
    if not isinstance(bins, str):
        return bins
    if (values := numbers_in(bins)) is None:
        raise ValueError(
            f"--luminosity-bins is a count, or magnitudes as in -22,-23.5; not {bins!r}."
        )
    return int(bins) if bins.strip().isdecimal() else values


def _selections(sources: Sources) -> Sequence[Any]:
    given = sources.selection
    several = isinstance(given, list) and all(file_of(each) or callable(each) for each in given)
    options = sources.selection_columns, sources.cosmology, sources.hubble
    loaded = [load_selection(each, *options) for each in (given if several else [given])]
    return _for_each(loaded, len(sources.catalogues), "--selection")


def load_samples(sources: Sources) -> list[tuple[Sample, int]]:
    """Each with the number of rows that the conditions have left out."""
    count, hubble = len(sources.catalogues), sources.hubble
    ends = (
        length(sources.min_distance, "--min-distance", hubble),
        length(sources.max_distance, "--max-distance", hubble),
    )
    paths = [path.resolve() for each in sources.catalogues if (path := file_of(each))]
    if len(set(paths)) < len(paths):
        raise ValueError("One catalogue is given twice, which would count its galaxies twice.")
    groups = None if sources.randoms is None else _random_groups(sources.randoms, count)
    limit, limit_column, limit_frame = _limit(sources)
    magnitudes, bins = sources.magnitudes, _bins(sources.luminosity_bins)
    named = {"magnitude_limit": limit_column} if limit_column else {}
    if isinstance(magnitudes, str | int):
        named["magnitudes"] = str(magnitudes)
    elif magnitudes is not None and (count > 1 or sources.conditions):
        raise ValueError("With --where or several catalogues, --magnitudes must name a column.")
    options = sources.table, sources.columns, sources.frame, sources.unit, sources.conditions
    catalogues = []
    for number, source in enumerate(sources.catalogues, 1):
        catalogues.append(
            rows := load_catalogue(source, *options, named, groups is not None, sources.team)
        )
        assume(f"{title_of(source, f'Catalogue {number}')}: " * (count > 1) + rows.note)
        assume(sources.motions.describe_frame(rows))
    maps, selections, samples = _maps(sources, limit, limit_frame), _selections(sources), []
    for number, rows in enumerate(catalogues):
        sample = make_sample(
            rows.ra,
            rows.dec,
            sources.motions.converted(rows, rows.ra, rows.dec, rows.redshift),
            weights=rows.weights,
            randoms=None if groups is None else _randoms(groups[number], sources, rows),
            selection=selections[number],
            magnitudes=rows.magnitudes.get("magnitudes", magnitudes),
            magnitude_limit=rows.magnitudes.get("magnitude_limit", limit),
            k_correction=sources.k_correction,
            luminosity_bins=bins,
            distance_range=ends,
            cosmology=sources.cosmology,
            team=sources.team,
            **maps[number],
        )
        samples.append((sample, rows.filtered_out))
    return samples
