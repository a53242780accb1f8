"""One catalogue in random legal spellings gives one survey."""

import fieldwright as fw
import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, Table
from cases import uniform_catalogue
from fieldwright.readers.catalogues import read_catalogue
from hypothesis import given, settings
from hypothesis import strategies as st

FRAMES = {
    ("RA", "DEC"): "icrs",
    ("RAJ2000", "DEJ2000"): "fk5",
    ("GLON", "GLAT"): "galactic",
    ("RAB1950", "DEB1950"): "fk4",
    ("SGL", "SGB"): "supergalactic",
    ("ELON", "ELAT"): "barycentricmeanecliptic",
}
REDSHIFTS = [("z", None), ("redshift", None), ("cz", "km/s"), ("Vcmb", "m/s"), ("z", "km/s")]
CONTAINERS = {
    "a.fits": {},
    "a.fits.gz": {},
    "a.ecsv": {},
    "a.csv": {},
    "a.xml": {"format": "votable"},
    "a.h5": {"path": "galaxies", "serialize_meta": True},
}
RA, DEC, Z = uniform_catalogue(200, min_dec=-30)
MISSING = np.arange(200) % 29 == 0


def counts_of(ra, dec, z):
    return fw.surveys.bin_galaxies(
        ra,
        dec,
        z,
        completeness=np.ones(12),
        selection=np.ones_like,
        distance_range=(0, 150),
        cells=5,
    ).counts


@settings(max_examples=40)
@given(
    names=st.sampled_from(list(FRAMES)),
    angle_units=st.tuples(*2 * [st.sampled_from(["deg", "rad", "arcmin", "mas"])]),
    redshift=st.sampled_from(REDSHIFTS),
    dtype=st.sampled_from(["<f8", ">f8", "<f4", "integer"]),
    mark=st.sampled_from(["masked", np.nan, -99, -9999, 999_999_999, 1e30]),
    order=st.permutations(range(4)),
    container=st.sampled_from(list(CONTAINERS)),
)
def test_any_spelling_gives_the_same_galaxies(
    tmp_path_factory, names, angle_units, redshift, dtype, mark, order, container
):
    place = SkyCoord(RA, DEC, unit="deg").transform_to(FRAMES[names]).spherical
    kind = "<f8" if dtype == "integer" else dtype
    columns = [
        MaskedColumn(angle.to_value(unit).astype(kind), name, unit=unit)
        for angle, name, unit in zip((place.lon, place.lat), names, angle_units, strict=True)
    ]
    name, unit = redshift
    values = Z if unit is None else (Z * 299792.458 * units.km / units.s).to_value(unit)
    if dtype == "integer" and unit == "m/s" and mark in ("masked", -99, -9999):
        values, kind = values.round(), "<i4"
    if mark != "masked":
        values = np.where(MISSING, mark, values)
    columns.append(MaskedColumn(values.astype(kind), name, MISSING & (mark == "masked"), unit=unit))
    columns.append(MaskedColumn(np.arange(Z.size), "id"))
    table = Table([columns[index] for index in order])
    if container == "a.csv":
        for column in list(table.columns.values()):
            column.name += "" if column.unit is None else f" [{column.unit}]"
    path = tmp_path_factory.mktemp("spelling") / container
    table.write(path, **CONTAINERS[container])

    rows = read_catalogue(path)
    apart = SkyCoord(rows.ra, rows.dec, unit="deg").separation(SkyCoord(RA, DEC, unit="deg"))
    assert apart.arcsec.max() < 0.5  # the elliptic terms of B1950, and float32
    expected = np.where(MISSING, np.nan, Z)
    np.testing.assert_allclose(rows.redshift, expected, rtol=1e-6)
    assert np.array_equal(counts_of(rows.ra, rows.dec, rows.redshift), counts_of(RA, DEC, expected))
