"""Where a radio image lies on the sky."""

import math
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid
from fieldwright.readers.radio_conventions import DAY, mjd_of_date
from fieldwright.readers.visibility_set import Visibilities
from fieldwright.results.metadata import Axis, Metadata


def _date_cards(date: str, times: Floats | None) -> dict[str, Any]:
    """Each date with its MJD, which astropy would otherwise add with a warning."""
    cards = {"DATE-OBS": date, "MJD-OBS": float(mjd_of_date(date))}
    if times is not None:
        for name, time in (("BEG", times.min()), ("AVG", times.mean()), ("END", times.max())):
            cards[f"DATE-{name}"] = str(np.datetime64(date) + np.timedelta64(round(time), "s"))
            cards[f"MJD-{name}"] = mjd_of_date(date) + round(time) / DAY
    return cards


def _cards(space: Grid, data: Visibilities) -> dict[str, Any]:
    """FITS counts pixels from 1, and its first axis is NumPy's last."""
    longitude, latitude = data.centre or (0.0, 0.0)
    north, west = map(math.degrees, space.cell_size)
    kinds = ("GLON-SIN", "GLAT-SIN") if data.frame == "GALACTIC" else ("RA---SIN", "DEC--SIN")
    cards: dict[str, Any] = {}
    for axis, (kind, value, step) in enumerate(
        zip(kinds, (longitude % 360, latitude), (-west, north), strict=True), start=1
    ):
        cards |= {
            f"CTYPE{axis}": kind,
            f"CUNIT{axis}": "deg",
            f"CRPIX{axis}": space.shape[-axis] // 2 + 1.0,
            f"CRVAL{axis}": value,
            f"CDELT{axis}": step,
        }
    cards["LONPOLE"] = 180.0  # the default turns an image of the pole upside down
    stated = {
        "RADESYS": None if data.frame == "GALACTIC" else data.frame,
        "EQUINOX": data.equinox,
        "OBJECT": data.name,
        "FREQ": data.frequency,
        "RESTFRQ": data.frequency,  # where CASA and CARTA look for it, to convert to kelvins
        "TELESCOP": data.telescope,
    }
    if data.date is not None:  # a place in FK4, or an apparent one, holds for its date
        stated |= _date_cards(data.date, data.times)
    return cards | {key: value for key, value in stated.items() if value}


def image_metadata(space: Grid, data: Visibilities) -> Metadata:
    frame = "galactic" if data.frame == "GALACTIC" else "equatorial"
    return Metadata(
        name="Stokes I",
        unit=f"{data.unit}/pixel",
        frame="" if data.centre is None else frame,
        axes=(Axis("north", "rad"), Axis("west", "rad")),
        cards=_cards(space, data),
    )


def centre_text(data: Visibilities) -> str:
    if data.centre is None:
        return "The data give no phase centre, so the image is put at RA 0°, Dec 0°."
    first, second = ("l", "b") if data.frame == "GALACTIC" else ("RA", "Dec")
    frame = f"in {data.frame}" if data.frame else "taken as ICRS for want of a frame"
    frame += f" of equinox {data.equinox:g}" if data.equinox else ""
    place = f"{first} {data.centre[0] % 360:.8f}°, {second} {data.centre[1]:+.8f}°"
    return f"The phase centre is at {place}, {frame}."
