"""Tables in the formats that describe themselves, and may hold several: FITS, HDF5 and VOTable."""

import contextlib
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from fieldwright.model.memory import require_memory
from fieldwright.readers import files
from fieldwright.readers.tabular.columns import Column, Table, from_array, held, with_unit

_ASTROPY_META = ".__table_column_meta__"


def choose_part(path: Path, names: Sequence[str], part: str | None, what: str = "table") -> int:
    """The index of the only one, or of that which ``--table`` names or counts from 1."""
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
        f"{path} holds {problem} ({listed}). Choose one with --table, or save it on its own."
    )


def fits_tables(hdus: Any, path: Path) -> list[Any]:
    files.require_whole_fits(hdus, path)
    kinds = ("BINTABLE", "TABLE")
    return [hdu for hdu in hdus if not hdu.is_image and hdu.header.get("XTENSION") in kinds]


def _fits_column(data: Any, index: int, *, in_ascii: bool) -> Column:
    def read() -> list[Any]:
        # A blank is told from the stored value: astropy scales it, or turns it into zero.
        stored = data.view(np.ndarray)
        stored, null = stored[stored.dtype.names[index]], data.columns[index].null
        values = np.asarray(data.field(index))
        if in_ascii:
            blanks = [b"", str(null or "").strip().encode()]
            return [np.ma.array(values, mask=np.isin(np.strings.strip(stored), blanks))]
        if null in (None, "") or stored.dtype.kind not in "iu" or stored.shape != values.shape:
            return [values]
        return [np.ma.array(values, mask=stored == null)]

    return read


def from_hdu(path: Path, hdu: Any) -> Table:
    data, in_ascii = hdu.data, hdu.header["XTENSION"] == "TABLE"
    names = [with_unit(column.name or "", column.unit) for column in hdu.columns]
    columns = [_fits_column(data, index, in_ascii=in_ascii) for index in range(len(names))]
    return Table(path, names, columns, hdu.header["NAXIS2"], repr(hdu.header))


def _read_fits(path: Path, part: str | None) -> Table:
    with files.open_fits(path, mapped=True) as hdus:
        tables = fits_tables(hdus, path)
        return from_hdu(path, tables[choose_part(path, [hdu.name for hdu in tables], part)])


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
def _open_hdf5(path: Path) -> Iterator[Any]:
    import h5py

    with files.open_bytes(path) as stream:
        try:
            with h5py.File(stream, "r") as file:
                yield file
        except (OSError, KeyError, RuntimeError) as error:
            raise files.damaged(path, error) from None


def _hdf5_column(path: Path, name: str, field: str | None = None) -> Column:
    def read() -> list[Any]:
        with _open_hdf5(path) as file:
            dataset = file[name]
            size = dataset.size * (dataset.dtype[field] if field else dataset.dtype).itemsize
            require_memory(size / 8, f"{name} in {path}", "Save a smaller part of it")
            values = dataset[field] if field else dataset[()]
            attributes = dataset.attrs  # netCDF's, whose files are HDF5
            if "_FillValue" in attributes:
                values = np.ma.masked_equal(values, np.ravel(attributes["_FillValue"])[0])
            if {"scale_factor", "add_offset"} & set(attributes):
                scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
                values = values * np.float64(scale) + np.float64(offset)
            return [values]

    return read


def _hdf5_unit(dataset: Any) -> str:
    stated = [value for key, value in dataset.attrs.items() if key.lower() in ("unit", "units")]
    unit = np.ravel(stated)[0] if len(stated) == 1 and np.size(stated) == 1 else ""
    return unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)


def _hdf5_datasets(file: Any, path: Path, part: str | None) -> list[Any]:
    """A dataset on its own, or those of a group that are columns of one length."""
    import h5py

    if part and isinstance(file.get(part), h5py.Dataset) and file[part].shape:
        return [file[part]]
    found: dict[str, list[Any]] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and not name.endswith(_ASTROPY_META):
            found.setdefault(item.name if item.dtype.names else item.parent.name, []).append(item)

    file.visititems(collect)
    datasets = list(found.values())[choose_part(path, list(found), part)]
    counts = Counter(len(dataset) for dataset in datasets)
    rows = max(counts, key=lambda length: (counts[length], length))
    return [dataset for dataset in datasets if len(dataset) == rows]


def read_hdf5_array(path: Path, part: str | None) -> Any:
    """The array, or None if the file holds named columns there."""
    with _open_hdf5(path) as file:
        datasets = _hdf5_datasets(file, path, part)
        if len(datasets) > 1 and all(dataset.ndim > 1 for dataset in datasets):
            datasets = [
                datasets[choose_part(path, [each.name for each in datasets], None, "array")]
            ]
        if len(datasets) > 1 or datasets[0].dtype.names:
            return None
        return _hdf5_column(path, datasets[0].name)()[0]


def _read_hdf5(path: Path, part: str | None) -> Table:
    with _open_hdf5(path) as file:
        first, *others = datasets = _hdf5_datasets(file, path, part)
        if fields := first.dtype.names:
            names = list(fields)
            if (meta := file.get(first.name + _ASTROPY_META)) is not None:
                names, _ = described_columns([line.decode() for line in meta[()]])
            columns = [_hdf5_column(path, first.name, field) for field in fields]
        elif not others and first.ndim > 1:
            return from_array(path, _hdf5_column(path, first.name)()[0])
        else:
            names = [with_unit(each.name.split("/")[-1], _hdf5_unit(each)) for each in datasets]
            columns = [_hdf5_column(path, each.name) for each in datasets]
        return Table(path, names, columns, len(first))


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


def _read_votable(path: Path, part: str | None) -> Table:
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
        systems = " ".join(str(each.system) for each in document.iter_coosys())
        return from_astropy(path, chosen.to_table(use_names_over_ids=True), systems)


READERS: dict[str, Callable[[Path, str | None], Table]] = {
    "fits": _read_fits,
    "hdf5": _read_hdf5,
    "votable": _read_votable,
}
