"""The flag tables of UVFITS files."""

import numpy as np
import pytest
from astropy.io import fits
from fieldwright.readers.visibilities import read_visibilities
from hypothesis import given, settings
from hypothesis import strategies as st
from test_visibility_files import products, table, write_uvfits

DAYS, BASELINES = [1.7, 0.3, 0.9], [(1, 2), (3, 1), (2, 3)]
SUBARRAYS, SETUPS = [1, 1, 2], [1, 2, 1]
FORMS = {"SOURCE": "1J", "SUBARRAY": "1J", "FREQ ID": "1J", "ANTS": "2J", "TIME RANGE": "2E"}
FORMS |= {"IFS": "2J", "CHANS": "2J", "PFLAGS": "4X"}
EVERYTHING = (0, 0, -1, (0, 0), (0, 9999), (1, 0), (1, 0), (True,) * 4)


def flag_table(entries, version=1):
    cells = zip(FORMS.items(), zip(*entries, strict=True), strict=True)
    columns = [fits.Column(name, form, array=np.array(values)) for (name, form), values in cells]
    return fits.BinTableHDU.from_columns(columns, name="AIPS FG", ver=version)


def read(path, *tables, values=None, spw=None, **cards):
    setups = table("AIPS FQ", FRQSEL=[1, 2], IF_FREQ=[[0, 1e8]] * 2, CH_WIDTH=[[1e6] * 2] * 2)
    codes = [256 * a + b + (n - 1) / 100 for (a, b), n in zip(BASELINES, SUBARRAYS, strict=True)]
    parameters = {"BASELINE": codes, "DATE": DAYS, "SOURCE": [4] * 3, "FREQSEL": SETUPS}
    cards |= {"PZERO5": 2457854.5, "DATE-OBS": "2017-04-11"}
    values = products(2, 3) if values is None else values
    write_uvfits(path, values, parameters=parameters, tables=[setups], **cards)
    with fits.open(path, mode="append") as hdus:
        hdus.extend(tables)
    return read_visibilities(path, spw=spw)


def covers(entry, group, band, channel, hand):
    source, subarray, setup, antennas, (start, end), bands, channels, bits = entry
    return (
        source in (0, 4)
        and subarray in (0, SUBARRAYS[group])
        and setup in (-1, 0, SETUPS[group])
        and set(antennas) - {0} <= set(BASELINES[group])
        and (start <= DAYS[group] <= end or start == end == 0)
        and bands[0] <= band + 1 <= (bands[1] or 99)
        and channels[0] <= channel + 1 <= (channels[1] or 99)
        and bits[hand]
    )


ENTRIES = st.tuples(
    st.sampled_from([0, 4, 5]),
    st.sampled_from([0, 1, 2]),
    st.sampled_from([-1, 0, 1, 2]),
    st.sampled_from([(0, 0), (1, 0), (0, 3), (1, 3), (3, 2), (4, 0)]),
    st.sampled_from([(0, 9999), (0, 0), (0.3, 0.9), (1.7, 1.7), (0.31, 1.69)]),
    st.sampled_from([(0, 0), (1, 1), (2, 0), (2, 7)]),
    st.sampled_from([(1, 0), (2, 2), (2, 3)]),
    st.sampled_from([(1, 1, 1, 1), (1, 0, 1, 1), (0, 1, 0, 0), (0, 0, 1, 1)]),
)


@settings(max_examples=60)
@given(entries=st.lists(ENTRIES, min_size=1, max_size=5))
def test_a_flag_table_acts_as_negative_weights_would(tmp_path_factory, entries):
    path, values = tmp_path_factory.mktemp("flags") / "a", products(2, 3)
    for index in np.ndindex(values.shape[:-1]):
        values[index][2] *= -1 if any(covers(entry, *index) for entry in entries) else 1
    if (values[..., 2] < 0).all():
        with pytest.raises(ValueError, match="AIPS FG lists them"):
            read(path, flag_table(entries))
        return
    found, expected = read(path, flag_table(entries)), read(path, values=values)
    assert np.array_equal(found.vis, expected.vis)
    assert np.array_equal(found.variance, expected.variance)


def test_only_the_last_version_of_the_table_counts(tmp_path):
    last = flag_table([(*EVERYTHING[:3], (3, 0), *EVERYTHING[4:])], version=2)
    data = read(tmp_path / "a", last, flag_table([EVERYTHING]))
    assert data.vis.real.tolist() == np.arange(0.5, 12, 2).tolist()
    assert "version 2" in data.note


def test_ifs_and_channels_are_chosen_as_windows_are(tmp_path):
    assert read(tmp_path / "a", spw="1:1~2").vis.real.tolist()[:3] == [8.5, 10.5, 20.5]
