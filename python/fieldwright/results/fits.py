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

from fieldwright.results.record import FORMAT_NAME, FORMAT_VERSION, Record, require_readable

_MAPS = ("field", "std", "latent", "latent_std")
_LONGEST_TEXT = 68


def _card_value(value: Any) -> Any:
    """A card holds printable ASCII, and viewers show no more than fits on one."""
    if not isinstance(value, str):
        return value
    return re.sub("[^ -~]", "?", value)[:_LONGEST_TEXT]


def _image(name: str, array: NDArray[Any], space: dict[str, Any], wcs: dict[str, Any]) -> Any:
    """With the coordinates of cell centres. FITS lists axes in the reverse of NumPy's order."""
    hdu = fits.PrimaryHDU(array) if name == "field" else fits.ImageHDU(array)
    hdu.name = name
    if wcs and name in (*_MAPS, "samples"):
        # The latent field has the coordinates of the field, but not its unit.
        has_unit = not name.startswith("latent")
        hdu.header.update({key: value for key, value in wcs.items() if has_unit or key != "BUNIT"})
    elif space["kind"] == "grid" and name in (*_MAPS, "samples"):
        axes = zip("XYZ", space["shape"], space["box"], space["origin"], strict=False)
        for number, (label, cells, length, start) in enumerate(reversed(list(axes)), start=1):
            hdu.header[f"CTYPE{number}"] = label
            hdu.header[f"CRPIX{number}"] = 0.5
            hdu.header[f"CRVAL{number}"] = start
            hdu.header[f"CDELT{number}"] = length / cells
    return hdu


def _healpix_table(maps: dict[str, NDArray[Any]], nside: int) -> Any:
    columns = [fits.Column(name.upper(), "D", array=values) for name, values in maps.items()]
    hdu = fits.BinTableHDU.from_columns(columns, name="MAPS")
    hdu.header.update(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=nside, INDXSCHM="IMPLICIT")
    hdu.header.update(FIRSTPIX=0, LASTPIX=12 * nside**2 - 1, OBJECT="FULLSKY")
    return hdu


def write(record: Record, path: Path) -> None:
    space, arrays = record.description["space"], dict(record.arrays)
    cards = record.description["report"]["settings"].get("wcs", {})
    wcs = {key: _card_value(value) for key, value in cards.items()}
    hdus = []
    if space["kind"] == "sphere":
        maps = {name: arrays.pop(name) for name in _MAPS if name in arrays}
        hdus += [fits.PrimaryHDU(), _healpix_table(maps, space["nside"])]
    for name, array in arrays.items():
        if np.iscomplexobj(array):
            column = fits.Column(name.upper(), "M", array=array)
            hdus.append(fits.BinTableHDU.from_columns([column], name=name))
        else:
            hdus.append(_image(name, array, space, wcs))
    text = np.frombuffer(json.dumps(record.description).encode(), np.uint8)
    hdus.append(fits.ImageHDU(text, name="DESCRIPTION"))
    hdus[0].header.update(FWFORMAT=FORMAT_NAME, FWVERS=FORMAT_VERSION)
    fits.HDUList(hdus).writeto(path, checksum=True)


def _array(hdus: Any, name: str) -> NDArray[Any]:
    hdu = hdus["MAPS" if "MAPS" in hdus and name in _MAPS else name]
    if hdu.data is None:
        return np.empty(hdu.shape)
    array = hdu.data[name] if isinstance(hdu, fits.BinTableHDU) else hdu.data
    return np.array(array, dtype=array.dtype.newbyteorder("="))


def read(path: Path) -> Record:
    with warnings.catch_warnings():
        # astropy only warns of a truncated file or a wrong checksum.
        warnings.simplefilter("error", AstropyUserWarning)
        try:
            with path.open("rb") as stream, fits.open(stream, checksum=True, memmap=False) as hdus:
                header = hdus[0].header
                require_readable(header.get("FWFORMAT"), header.get("FWVERS"), path)
                description = json.loads(hdus["DESCRIPTION"].data.tobytes())
                return Record(description, {n: _array(hdus, n) for n in description["arrays"]})
        except AstropyUserWarning as warning:
            raise OSError(str(warning)) from None
