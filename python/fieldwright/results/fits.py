"""Results as FITS, laid out so that image viewers and healpy open them directly."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyUserWarning
from numpy.typing import NDArray

from fieldwright.results.metadata import SECONDS, Metadata
from fieldwright.results.record import (
    FORMAT_NAME,
    FORMAT_VERSION,
    IN_FIELD_UNIT,
    Record,
    require_readable,
)

_MAPS = ("field", "std", "latent", "latent_std")
_NEVER_MAPS = ("spectrum_", "chain_", "gains_", "times")  # whatever their shape
_LONGEST_TEXT = 68
_COORDSYS = {"galactic": "G", "equatorial": "C", "ecliptic": "E"}
_MJD_ZERO = np.datetime64("1858-11-17")


def _card_value(value: Any) -> Any:
    """A card holds printable ASCII, and viewers show no more than fits on one."""
    if not isinstance(value, str):
        return value
    return re.sub("[^ -~]", "?", re.sub("[µμ]", "u", value))[:_LONGEST_TEXT]


def _grid_cards(space: dict[str, Any], metadata: Metadata) -> dict[str, Any]:
    """The coordinates of cell centres. FITS lists axes in the reverse of NumPy's order."""
    shape = metadata.file_shape or space["shape"]
    own = metadata.file_axes(len(space["shape"]))
    cards: dict[str, Any] = {}
    for index, (axis, label) in enumerate(zip(own, "XYZ", strict=False)):
        n = len(shape) - axis
        cards |= {f"CTYPE{n}": label, f"CRPIX{n}": 0.5, f"CRVAL{n}": space["origin"][index]}
        cards[f"CDELT{n}"] = space["box"][index] / space["shape"][index]
        if metadata.affine is not None and axis < 3:
            del cards[f"CDELT{n}"]
            cards |= {f"CRPIX{n}": 1.0, f"CRVAL{n}": metadata.affine[axis, 3]}
            cards |= {f"CD{n}_{len(shape) - j}": metadata.affine[axis, j] for j in own if j < 3}
        if index < len(metadata.axes):
            named = metadata.axes[index]
            stated = {f"CNAME{n}": named.name, f"CUNIT{n}": named.unit}
            cards |= {key: text for key, text in stated.items() if text}
            if named.epoch:
                mjd = (np.datetime64(named.epoch) - _MJD_ZERO) / np.timedelta64(1, "D")
                cards |= {f"CTYPE{n}": "TIME", f"CUNIT{n}": "s", "MJDREF": mjd}
                for key in (f"CRVAL{n}", f"CDELT{n}"):  # astropy takes a time axis to be in seconds
                    cards[key] *= SECONDS[named.unit]
    return cards


def _shared_cards(space: dict[str, Any], metadata: Metadata, *, even: bool) -> dict[str, Any]:
    cards = {"COORDSYS": _COORDSYS[metadata.frame]} if metadata.frame in _COORDSYS else {}
    has_wcs = any(key.startswith(("CTYPE", "CRVAL", "CDELT", "CD1_")) for key in metadata.cards)
    if space["kind"] == "grid" and even and not has_wcs:
        cards |= _grid_cards(space, metadata)
    # The standard wants WCSAXES before the other cards of a WCS.
    ordered = sorted((cards | dict(metadata.cards)).items(), key=lambda c: c[0][:7] != "WCSAXES")
    return {key: _card_value(value) for key, value in ordered}


def _extension(name: str, array: NDArray[Any]) -> Any:
    """An image holds neither complex numbers nor truth values, and has at least one axis."""
    if np.iscomplexobj(array):
        column = fits.Column(name.upper(), "M", array=array.ravel())
        return fits.BinTableHDU.from_columns([column], name=name)
    image = np.atleast_1d(array.astype(np.uint8) if array.dtype == bool else array)
    hdu = fits.PrimaryHDU(image) if name == "field" else fits.ImageHDU(image)
    hdu.name = name
    return hdu


def _column_names(name: str, stokes: str) -> list[str]:
    """Of a map that has a row for each Stokes parameter; the field's are Planck's."""
    if stokes == "I" or name not in _MAPS:
        return [name.upper()]
    return [f"{parameter}_{'STOKES' if name == 'field' else name.upper()}" for parameter in stokes]


def _healpix_table(maps: dict[str, NDArray[Any]], space: dict[str, Any], metadata: Metadata) -> Any:
    nside, stokes, columns = space["nside"], space.get("stokes", "I"), []
    for name, values in maps.items():
        own = metadata.image_cards.get(name, {}).get("BUNIT", "")
        unit = _card_value(metadata.unit if name in IN_FIELD_UNIT else own) or None
        rows = zip(_column_names(name, stokes), np.atleast_2d(values), strict=True)
        columns += [fits.Column(label, "D", unit, array=row) for label, row in rows]
    hdu = fits.BinTableHDU.from_columns(columns, name="MAPS")
    hdu.header.update(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=nside, INDXSCHM="IMPLICIT")
    hdu.header.update(FIRSTPIX=0, LASTPIX=12 * nside**2 - 1, OBJECT="FULLSKY")
    if stokes != "I":
        hdu.header.update(POLAR=True, POLCCONV="COSMO")
    return hdu


def write(record: Record, path: Path) -> None:
    space = record.description["space"]
    arrays = {name: np.asarray(array) for name, array in record.arrays.items()}
    metadata = Metadata.from_description(record.description)
    cards = _shared_cards(space, metadata, even="times" not in arrays)
    unit, cells = _card_value(metadata.unit), arrays["field"].shape
    hdus = []
    if space["kind"] == "sphere":
        names = (*_MAPS, *record.description.get("images", ()))
        maps = {name: arrays.pop(name) for name in names if name in arrays}
        hdus += [fits.PrimaryHDU(), _healpix_table(maps, space, metadata)]
        hdus[-1].header.update(cards)
    for name, array in arrays.items():
        is_map = array.shape[-len(cells) :] == cells and not name.startswith(_NEVER_MAPS)
        if is_map and metadata.file_shape:
            array = array.reshape(*array.shape[: -len(cells)], *metadata.file_shape)
        hdus.append(hdu := _extension(name, array))
        if is_map and hdu.is_image:
            hdu.header.update(cards)
        if unit and name in IN_FIELD_UNIT:
            hdu.header["BUNIT"] = unit
        for key, value in metadata.image_cards.get(name, {}).items():
            hdu.header[key] = _card_value(value)
    layouts = {name: (array.dtype.name, array.shape) for name, array in arrays.items()}
    text = np.frombuffer(json.dumps(record.description | {"layouts": layouts}).encode(), np.uint8)
    hdus.append(fits.ImageHDU(text, name="DESCRIPTION"))
    hdus[0].header.update(FWFORMAT=FORMAT_NAME, FWVERS=FORMAT_VERSION)
    fits.HDUList(hdus).writeto(path, checksum=True)


def _array(hdus: Any, name: str, layouts: dict[str, Any], stokes: str) -> NDArray[Any]:
    hdu = hdus[name if name in hdus else "MAPS"]
    if hdu.data is None:
        array = np.empty(layouts[name][1] if name in layouts else hdu.shape)
    elif name not in hdus and len(columns := _column_names(name, stokes)) > 1:
        array = np.array([hdu.data[column] for column in columns])
    else:
        array = hdu.data[name] if isinstance(hdu, fits.BinTableHDU) else hdu.data
    dtype, shape = layouts.get(name, (array.dtype.newbyteorder("="), array.shape))
    return np.array(array, dtype).reshape(shape)


def read(path: Path) -> Record:
    with warnings.catch_warnings():
        # astropy only warns of a truncated file or a wrong checksum.
        warnings.simplefilter("error", AstropyUserWarning)
        try:
            with path.open("rb") as stream, fits.open(stream, checksum=True, memmap=False) as hdus:
                header = hdus[0].header
                require_readable(header.get("FWFORMAT"), header.get("FWVERS"), path)
                description = json.loads(hdus["DESCRIPTION"].data.tobytes())
                layouts = description.pop("layouts", {})
                stokes = description["space"].get("stokes", "I")
                arrays = {
                    name: _array(hdus, name, layouts, stokes) for name in description["arrays"]
                }
                return Record(description, arrays)
        except AstropyUserWarning as warning:
            raise OSError(str(warning)) from None
