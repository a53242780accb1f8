"""What astropy's HDF5 and a VOTable say about their columns."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import FK5, FK4NoETerms, SkyCoord
from astropy.table import MaskedColumn, Table
from fieldwright.readers.catalogues import read_catalogue
from fieldwright.readers.tabular import read_table

SKY = SkyCoord([10, 150, 300], [-40, 2, 65], unit="deg")


def distance_from_truth(path):
    rows = read_catalogue(path, part=None, choices=None, frame=None, unit=None, conditions=[])
    return SkyCoord(rows.ra, rows.dec, unit="deg").separation(SKY).arcsec.max()


@pytest.mark.parametrize("frame", ["icrs", "fk4", FK5(equinox="J1975"), "galactic"], ids=str)
def test_a_skycoord_in_hdf5_keeps_its_frame(tmp_path, frame):
    table = Table({"place": SKY.transform_to(frame), "z": [0.1] * 3})
    table.write(tmp_path / "g.h5", path="data", serialize_meta=True)
    assert distance_from_truth(tmp_path / "g.h5") < 1


@pytest.mark.parametrize(
    ("system", "frame"),
    [
        ('system="eq_FK5" equinox="J1975"', FK5(equinox="J1975")),
        ('system="eq_FK4" equinox="B1900"', FK4NoETerms(equinox="B1900")),
        ('system="eq_FK4"', "fk4"),
    ],
)
@pytest.mark.parametrize("other", ["", '<COOSYS ID="other" system="ICRS"/>'])
def test_a_votable_keeps_the_system_and_equinox_of_its_angles(tmp_path, system, frame, other):
    rows = "".join(
        f"<TR><TD>{each.ra.deg}</TD><TD>{each.dec.deg}</TD><TD>0.1</TD></TR>"
        for each in SKY.transform_to(frame)
    )
    ref = 'ref="own"' * bool(other)
    (tmp_path / "g.xml").write_text(
        f'<?xml version="1.0"?><VOTABLE version="1.3"><RESOURCE>{other}<COOSYS ID="own" {system}/>'
        f'<TABLE><FIELD name="ra" datatype="double" {ref}/>'
        f'<FIELD name="dec" datatype="double" {ref}/><FIELD name="z" datatype="double"/>'
        f"<DATA><TABLEDATA>{rows}</TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>"
    )
    assert distance_from_truth(tmp_path / "g.xml") < 1


@pytest.mark.parametrize(("name", "unit"), [("UU (klambda)", None), ("UU", units.m), ("UU", None)])
def test_the_mask_of_a_column_is_applied_and_is_no_second_column(tmp_path, name, unit):
    column = MaskedColumn([1.0, 2, 3], mask=[0, 1, 0], unit=unit)
    Table({name: column}).write(tmp_path / "t.h5", path="data", serialize_meta=True)
    table = read_table(tmp_path / "t.h5")
    np.testing.assert_array_equal(table.numbers(table.recognise(["uu"])), [1, np.nan, 3])
