"""Tables in the formats that describe themselves, and may hold several: FITS, HDF5 and VOTable."""

import contextlib
import dataclasses
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from fieldwright.model.memory import require_memory
from fieldwright.model.team import ALONE, Team
from fieldwright.readers import files
from fieldwright.readers.tabular.columns import Column, Table, from_array, held, with_unit

_ASTROPY_META = ".__table_column_meta__"
_NAMES_ITS_FRAME = re.compile("2000|1950|icrs|^_?(g|sg|e)l(on|at)", re.IGNORECASE)
_NETCDF_FILL = 9.969209968386869e36  # where a variable declares none


def choose_part(
    path: Path, names: Sequence[str], part: str | None, what: str = "table", option: str = "--table"
) -> int:
    """The index of the only one, or of that which ``option`` names or counts from 1."""
    if not names:
        raise ValueError(f"{path} holds no {what}. Check that it is the right file.")
    if part is None and len(names) == 1:
        return 0
    if part is not None:
        for fold in (str, str.lower):
            folded = [fold(name.strip("/")) for name in names]
            if folded.count(fold(part.strip("/"))) == 1:
                return folded.index(fold(part.strip("/")))
        if part.isdecimal() and 1 <= int(part) <= len(names):
            return int(part) - 1
    listed = ", ".join(
        f"{number}: {name or 'unnamed'}" for number, name in enumerate(names[:20], 1)
    )
    problem = f"several {what}s" if part is None else f"no single {what} {part!r}"
    raise ValueError(
        f"{path} holds {problem} ({listed}). Choose one with {option}, or save it on its own."
    )


def fits_tables(hdus: Any, path: Path) -> list[Any]:
    files.require_whole_fits(hdus, path)
    kinds = ("BINTABLE", "TABLE")
    return [hdu for hdu in hdus if not hdu.is_image and hdu.header.get("XTENSION") in kinds]


def is_null(stored: Any, scaled: Any, mark: float) -> Any:
    """BLANK and TNULL are stored values, but a mark that cannot be stored must be a scaled one."""
    if stored.dtype.kind == "f":
        return stored == stored.dtype.type(mark)
    limits = np.iinfo(stored.dtype)
    return stored == mark if limits.min <= mark <= limits.max else scaled == mark


def _fits_column(data: Any, index: int, null: Any, *, in_ascii: bool) -> Column:
    def read() -> list[Any]:
        # A blank is told from the stored value: astropy scales it, or turns it into zero.
        stored = data.view(np.ndarray)
        stored = stored[stored.dtype.names[index]]
        values = np.asarray(data.field(index))
        if in_ascii:
            blanks = [b"", str(null or "").strip().encode()]
            return [np.ma.array(values, mask=np.isin(np.strings.strip(stored), blanks))]
        numeric = stored.dtype.kind in "iuf" and stored.shape == values.shape
        if not (numeric and isinstance(null, int | float)):
            return [values]
        return [np.ma.array(values, mask=is_null(stored, values, null))]

    return read


def from_hdu(path: Path, hdu: Any, team: Team = ALONE) -> Table:
    data, in_ascii = hdu.data, hdu.header["XTENSION"] == "TABLE"
    names = [with_unit(column.name or "", column.unit) for column in hdu.columns]
    header, own = hdu.header, team.share(hdu.header["NAXIS2"])
    data = data if team.size == 1 else data[own]
    columns = [
        _fits_column(data, index, header.get(f"TNULL{index + 1}"), in_ascii=in_ascii)
        for index in range(len(names))
    ]
    return Table(
        path, names, columns, own.stop - own.start, repr(header), cards=header, first_row=own.start
    )


def _read_fits(path: Path, part: str | None, team: Team) -> Table:
    with files.open_fits(path, mapped=True) as hdus:
        tables = fits_tables(hdus, path)
        return from_hdu(path, tables[choose_part(path, [hdu.name for hdu in tables], part)], team)


def from_astropy(path: Path, table: Any, preamble: str) -> Table:
    columns = list(table.columns.values())
    names = [with_unit(column.name, column.unit) for column in columns]
    return Table(path, names, [held(column.data) for column in columns], len(table), preamble)


def described_columns(yaml_lines: Sequence[str]) -> tuple[list[str], dict[str, Any]]:
    """The names with their units, and the whole header, from astropy's YAML in ECSV and HDF5."""
    from astropy.table import meta

    try:
        header = meta.get_header_from_yaml(yaml_lines)
        return [with_unit(each["name"], each.get("unit")) for each in header["datatype"]], header
    except (meta.YamlParseError, KeyError, TypeError):
        raise ValueError("its header does not describe its columns") from None


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    import h5py

    with files.open_bytes(path) as stream:
        try:
            with h5py.File(stream, "r") as file:
                yield file
        except (OSError, KeyError, RuntimeError) as error:
            raise files.damaged(path, error) from None


def hdf5_text(dataset: Any, *keys: str) -> str:
    """The attribute with one of these names, in any case."""
    wanted = [key.lower() for key in keys]
    stated = [dataset.attrs[key] for key in dataset.attrs if key.lower() in wanted]
    text = np.ravel(stated[0])[0] if stated and np.size(stated[0]) == 1 else ""
    return text.decode(errors="replace") if isinstance(text, bytes) else str(text)


def hdf5_calendar(datasets: Sequence[Any]) -> dict[str, str]:
    name = max(hdf5_text(each, "calendar") for each in datasets)
    return {"calendar": name.lower()} if name else {}


def hdf5_values(
    path: Path, dataset: Any, field: str | None = None, rows: slice | tuple[Any, ...] | None = None
) -> Any:
    """Masked and unpacked by the attributes of the CF conventions, which netCDF files follow."""
    size = dataset.size * (dataset.dtype[field] if field else dataset.dtype).itemsize
    if rows is None:
        require_memory(size / 8, f"{dataset.name} in {path}", "Save a smaller part of it")
    values = (dataset.fields(field) if field else dataset)[rows or ()]
    if values.dtype.kind not in "iuf":
        return values

    def numbers(*keys: str) -> list[Any]:
        stated = (np.ravel(dataset.attrs[key]) for key in keys if key in dataset.attrs)
        return [number for each in stated if each.dtype.kind in "iuf" for number in each]

    marks = numbers("_FillValue", "missing_value", "fill_value")
    missing = np.zeros(values.shape, bool)
    for mark in marks or [_NETCDF_FILL] * (values.dtype.kind == "f" and values.itemsize > 2):
        missing |= is_null(values, values, mark)
    if hdf5_text(dataset, "_Unsigned").lower() == "true" and values.dtype.kind == "i":
        values = values.view(values.dtype.str.replace("i", "u"))
    elif not {"scale_factor", "add_offset"} & set(dataset.attrs) or all(
        np.asarray(limit).dtype.kind == values.dtype.kind
        for limit in numbers("valid_range", "valid_min", "valid_max")
    ):  # some files give the range unpacked, against the conventions
        for low in numbers("valid_min", "valid_range")[:1]:
            missing |= values < low
        for high in numbers("valid_range", "valid_max")[-1:]:
            missing |= values > high
    if {"scale_factor", "add_offset"} & set(dataset.attrs):
        scale, offset = [*numbers("scale_factor"), 1][0], [*numbers("add_offset"), 0][0]
        values = values * np.float64(scale) + np.float64(offset)
    return np.ma.array(values, mask=missing) if missing.any() else values


def _hdf5_column(
    path: Path, name: str, field: str | None = None, rows: slice | None = None
) -> Column:
    def read() -> list[Any]:
        with open_hdf5(path) as file:
            return [hdf5_values(path, file[name], field, rows)]

    return read


def hdf5_dataset(file: Any, part: str | None) -> Any:
    """The one that ``part`` names, or None."""
    import h5py

    item = file.get(part) if part else None
    return item if isinstance(item, h5py.Dataset) and item.shape else None


def hdf5_groups(file: Any) -> dict[str, list[Any]]:
    """The datasets of each group. A compound dataset stands on its own."""
    import h5py

    found: dict[str, list[Any]] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and not name.endswith(_ASTROPY_META):
            found.setdefault(item.name if item.dtype.names else item.parent.name, []).append(item)

    file.visititems(collect)
    return found


def _hdf5_datasets(file: Any, path: Path, part: str | None) -> list[Any]:
    """A dataset on its own, or those of a group that are columns of one length."""
    if (named := hdf5_dataset(file, part)) is not None:
        return [named]
    found = hdf5_groups(file)
    datasets = list(found.values())[choose_part(path, list(found), part)]
    datasets = [each for each in datasets if "not a netCDF variable" not in hdf5_text(each, "NAME")]
    counts = Counter(len(dataset) for dataset in datasets)
    rows = max(counts, key=lambda length: (counts[length], length))
    return [dataset for dataset in datasets if len(dataset) == rows]


def read_hdf5(path: Path, part: str | None, team: Team = ALONE, rows: slice | None = None) -> Table:
    """All rows, the given ones, or this rank's."""
    with open_hdf5(path) as file:
        first, *others = datasets = _hdf5_datasets(file, path, part)
        rows = rows if team.size == 1 else team.share(len(first))
        own = range(len(first))[rows or slice(None)]
        header: list[str] = []
        if fields := first.dtype.names:
            names = list(fields)
            if (meta := file.get(first.name + _ASTROPY_META)) is not None:
                header = [line.decode() for line in meta[()]]
                names, _ = described_columns(header)
            columns = [_hdf5_column(path, first.name, field, rows) for field in fields]
        elif not others and first.ndim > 1:
            # One row stands in for an empty share.
            values = _hdf5_column(path, first.name, None, rows if own else slice(1))()[0]
            table = from_array(path, values).part(slice(len(own)))
            return dataclasses.replace(table, first_row=own.start)
        else:
            names = [
                with_unit(each.name.split("/")[-1], hdf5_text(each, "unit", "units"))
                for each in datasets
            ]
            columns = [_hdf5_column(path, each.name, None, rows) for each in datasets]
        preamble, cards = "\n".join(header), hdf5_calendar(datasets)
        return Table(path, names, columns, len(own), preamble, cards=cards, first_row=own.start)


def _require_self_contained(path: Path) -> None:
    """astropy would download the data that a VOTable links to."""
    tags: set[str] = set()

    def start(name: str, attributes: dict[str, str]) -> None:
        tags.add(tag := name.rpartition(":")[2])
        if tag == "STREAM" and any(key.endswith("href") for key in attributes):
            raise ValueError(
                f"{path} only links to its data, and nothing is downloaded. Save it with the "
                "data inside."
            )

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with files.open_bytes(path) as stream:
        try:
            parser.ParseFile(stream)
        except expat.ExpatError as error:
            raise files.damaged(path, error) from None
    if "VOTABLE" not in tags:
        raise ValueError(f"{path} is XML, but not a VOTable. Check that it is the right file.")


def _coordinate_system(document: Any, table: Any) -> str:
    """As FITS cards: that of the main position, among those whose names do not tell theirs."""
    systems = {each.ID: each for each in document.iter_coosys()}
    fields = [each for each in table.fields if each.ref in systems]
    unnamed = [each for each in fields if not _NAMES_ITS_FRAME.search(each.name or "")]
    if fields and not unnamed:
        return ""
    if unnamed:
        system = systems[min(unnamed, key=lambda each: "meta.main" not in (each.ucd or "")).ref]
    elif len({(each.system, each.equinox) for each in systems.values()}) == 1:
        system = next(iter(systems.values()))
    else:
        return ""
    equinox = f"\nEQUINOX = {system.equinox}" if system.equinox else ""
    return f"RADESYS = {str(system.system).removeprefix('eq_')}{equinox}"


def _read_votable(path: Path, part: str | None, team: Team) -> Table:
    from astropy.io import votable

    require_memory(files.content_size(path) / 4, f"Reading {path}", "Save it as FITS or HDF5")
    _require_self_contained(path)
    with files.open_bytes(path) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the standard's finer points
        try:
            document = votable.parse(stream.read, verify="ignore")
        except (ValueError, votable.exceptions.VOWarning) as error:
            raise files.damaged(path, error) from None
        tables = list(document.iter_tables())
        chosen = tables[choose_part(path, [each.name or each.ID or "" for each in tables], part)]
        system = _coordinate_system(document, chosen)
        return from_astropy(path, chosen.to_table(use_names_over_ids=True), system).share(team)


READERS: dict[str, Callable[[Path, str | None, Team], Table]] = {
    "fits": _read_fits,
    "hdf5": read_hdf5,
    "votable": _read_votable,
}
