"""Files of visibilities, written here byte by byte, and real ones."""

import dataclasses
import gzip

import fieldwright as fw
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from fieldwright.applications.visibilities.coordinates import image_metadata
from fieldwright.applications.visibilities.field import (
    choose_grid,
    cut_baselines,
    parse_angle,
    parse_baseline,
)
from fieldwright.readers.visibilities import read_visibilities
from fieldwright.readers.visibility_set import Visibilities

MAS = np.pi / 180 / 3.6e6
SECONDS = np.array([[1e-3, 2e-3, 5e-4], [-3e-3, 4e-3, 1e-4], [5e-3, -6e-3, 2e-4]])
M87 = "radio/hops_lo_3601_M87+zbl-dtcal_selfcal.uvfits"


def products(bands=1, channels=1, hands=2):
    """For three groups. The real parts differ everywhere; the weights are 1 and 4 in turn."""
    values = np.empty((3, bands, channels, hands, 3))
    values[..., 0] = np.arange(values[..., 0].size).reshape(values.shape[:-1])
    values[..., 1] = -2
    values[..., 2] = np.resize([1, 4], hands)
    return values


def table(name, **columns):
    arrays = {key.replace("_", " "): np.array(value) for key, value in columns.items()}
    rows = np.zeros(
        len(next(iter(arrays.values()))), [(k, a.dtype, a.shape[1:]) for k, a in arrays.items()]
    )
    for key, array in arrays.items():
        rows[key] = array
    return fits.BinTableHDU(rows, name=name)


def write_uvfits(path, values, *, tables=(), suffix="---SIN", parameters=None, **cards):
    scale = 2.0**-30
    named = {name + suffix: SECONDS[:, i] / scale for i, name in enumerate(("UU", "VV", "WW"))}
    named |= {"BASELINE": [258, 259, 515.01]} | (parameters or {})
    lengths = (0, *values.shape[:0:-1], 1, 1)
    header = fits.Header({"SIMPLE": True, "BITPIX": -32, "NAXIS": 7})
    header.update({f"NAXIS{n}": length for n, length in enumerate(lengths, 1)})
    header.update(EXTEND=True, GROUPS=True, PCOUNT=len(named), GCOUNT=3)
    header.update(OBJECT="Blob", BUNIT="JY", EPOCH=1950.0)
    axes = ("COMPLEX", 1, 1), ("STOKES", -1, -1), ("FREQ", 1e9, 1e6), ("IF", 1, 1)
    for n, (kind, value, step) in enumerate((*axes, ("RA", 30.0, 1), ("DEC", -40.0, 1)), 2):
        header.update({f"CTYPE{n}": kind, f"CRVAL{n}": value, f"CDELT{n}": step, f"CRPIX{n}": 1})
    for n, name in enumerate(named, 1):
        header.update({f"PTYPE{n}": name, f"PSCAL{n}": scale if n <= 3 else 1, f"PZERO{n}": 0})
    for key, value in cards.items():
        if value is None:
            del header[key]
        else:
            header[key] = value
    body = np.column_stack([*named.values(), values.reshape(3, -1)]).astype(">f4").tobytes()
    path.write_bytes(header.tostring().encode() + body + bytes(-len(body) % 2880))
    for hdu in tables:
        fits.append(path, hdu.data, hdu.header)
    return path


@pytest.fixture
def read(tmp_path):
    def write_and_read(values, source=None, **options):
        return read_visibilities(write_uvfits(tmp_path / "a.txt", values, **options), source=source)

    return write_and_read


@pytest.fixture
def read_text(tmp_path):
    def write_and_read(text, choices=None):
        (tmp_path / "a.uvfits").write_text(text, encoding="utf-8")
        return read_visibilities(tmp_path / "a.uvfits", choices=choices)

    return write_and_read


@pytest.mark.parametrize("options", [{}, {"CTYPE5": None}, {"suffix": ""}, {"suffix": "--"}])
def test_each_channel_of_each_if_has_its_own_baseline(read, options):
    setup = table("AIPS FQ", FRQSEL=[1], IF_FREQ=[[0, 5e8]], CH_WIDTH=[[1e6, -2e6]])
    data = read(products(2, 3), tables=[setup], CRPIX4=2, **options)
    frequencies = [0.999e9, 1e9, 1.001e9, 1.502e9, 1.5e9, 1.498e9]
    for found, seconds in zip((data.u, data.v, data.w), SECONDS.T, strict=True):
        assert found == pytest.approx(np.outer(seconds, frequencies).ravel(), rel=1e-7)
    assert data.vis == pytest.approx(np.arange(0.5, 36, 2) - 2j)
    assert data.variance == pytest.approx((1 + 1 / 4) / 4)
    assert (data.name, data.centre, data.equinox) == ("Blob", (30, -40), 1950)


def test_each_group_takes_its_frequency_setup(read):
    setups = table("AIPS FQ", FRQSEL=[1, 2], IF_FREQ=[0, 1e9], CH_WIDTH=[1e6, 1e6])
    data = read(products(), tables=[setups], parameters={"FREQSEL": [2, 1, 2]})
    assert data.u == pytest.approx(SECONDS[:, 0] * [2e9, 1e9, 2e9])


def test_a_lower_sideband_runs_downwards_or_is_questioned(read):
    setup = table("AIPS FQ", FRQSEL=[1], IF_FREQ=[0.0], CH_WIDTH=[1e6], SIDEBAND=[-1])
    assert read(products(1, 2), tables=[setup], CDELT4=-1e6).u[:2] == pytest.approx([1e6, 0.999e6])
    with pytest.warns(fw.FieldwrightWarning, match="lower sidebands"):
        read(products(1, 2), tables=[setup])


def test_flags_and_nan_leave_the_other_hand_or_nothing(read):
    values = products(hands=4)
    values[0, ..., 0, 2] = -1
    values[1, ..., 1, 1] = np.nan
    values[2, ..., :2, 2] = 0
    data = read(values)
    assert data.vis == pytest.approx([1 - 2j, 4 - 2j])
    assert data.variance == pytest.approx([1 / 4, 1])
    assert "2 visibilities have one hand only" in data.note


def test_stokes_i_comes_from_itself_or_from_linear_feeds(read):
    direct = read(products(hands=4), CRVAL3=1, CDELT3=1)
    assert (direct.vis[1], direct.variance[1]) == (4 - 2j, 1)
    assert read(products(hands=4), CRVAL3=-5).vis[1] == 4.5 - 2j
    assert read(products(hands=4), CRVAL3=-4, CDELT3=1).vis[1] == 6.5 - 2j
    with pytest.warns(fw.FieldwrightWarning, match="I ± Q"):
        read(products(hands=1), CRVAL3=-6)


@pytest.mark.parametrize(
    "parameters",
    [
        {"BASELINE": [258, 3 * 257 + 0.01, 515]},
        {"BASELINE": np.add(65536, [2048 + 2, 300 * 2049, 2048 + 257])},
        {"ANTENNA1": [1, 2, 1], "ANTENNA2": [2, 2, 3]},
    ],
)
def test_autocorrelations_are_left_out(read, parameters):
    assert read(products(), parameters=parameters).u == pytest.approx([1e6, 5e6])


def test_one_of_several_sources_must_be_chosen(read):
    columns = {"ID._NO.": [1, 2], "SOURCE": [b"Cal", b"Jet"], "FREQOFF": [0, 1e9]}
    sources = table("AIPS SU", **columns, RAEPO=[1.0, 2.0], DECEPO=[3.0, 4.0], EPOCH=[2e3, 2e3])
    options = {"tables": [sources], "parameters": {"SOURCE": [2, 1, 2]}}
    with pytest.raises(ValueError, match=r"several sources.*Cal, Jet"):
        read(products(), **options)
    data = read(products(), "jet", **options)
    assert (data.name, data.centre, data.equinox) == ("Jet", (2, 4), 2000)
    assert data.u == pytest.approx([2e6, 1e7])


def test_two_sources_of_one_name_are_chosen_by_number(read):
    columns = {"ID._NO.": [3, 7], "SOURCE": [b"M51", b"M51"], "EPOCH": [2000.0, 1950.0]}
    sources = table("AIPS SU", **columns, RAEPO=[1.0, 2.0], DECEPO=[3.0, 4.0])
    options = {"tables": [sources], "parameters": {"SOURCE": [7, 3, 7]}}
    for wanted in (None, "M51", "2"):
        with pytest.raises(ValueError, match=r"by number: 3 for M51 \(at 1.0+°.*; 7 for M51"):
            read(products(), wanted, **options)
    data = read(products(), "7", **options)
    assert (data.name, data.centre, data.frame, data.equinox) == ("M51", (2, 4), "FK4", 1950)
    assert data.u == pytest.approx([1e6, 5e6])


def test_with_summed_hands_one_hand_is_half_of_stokes_i(read):
    values = products()
    values[0, ..., 0, 2] = -1
    data = read(values, POLCONV="sum")
    assert data.vis == pytest.approx([2 - 4j, 5 - 4j, 9 - 4j])
    assert data.variance == pytest.approx([1, 1.25, 1.25])


@pytest.mark.parametrize(
    ("stated", "unit", "factor", "note"),
    [
        ("UNCALIB", "Jy", 1, "taken as Jy"),
        (None, "Jy", 1, "taken as Jy"),
        ("mK", "K", 1e-3, "antennas' gain"),
        ("counts", "counts", 1, "keeps it"),
    ],
)
def test_a_unit_with_no_way_to_jy_is_kept_or_assumed_aloud(read, stated, unit, factor, note):
    data = read(products(), BUNIT=stated)
    assert (data.unit, data.vis[0]) == (unit, pytest.approx((0.5 - 2j) * factor))
    assert note in data.note


def test_a_frame_that_fits_cannot_name_is_not_passed_on_as_another(read):
    with pytest.warns(fw.FieldwrightWarning, match="'gcrs'"):
        assert read(products(), RADESYS="gcrs").frame is None
    assert read(products(), CTYPE6="GLON", CTYPE7="GLAT").frame == "GALACTIC"


def test_turned_baselines_see_the_sky_as_an_image_with_that_crota_does(read):
    wcs = WCS({"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "CROTA2": 25.0, "CRVAL1": 30.0})
    x, y = 2e-5, 1e-5
    ra, dec = wcs.wcs_pix2world(x, y, 1)
    data = read(products(), CROTA7=25.0)
    assert data.u * (ra - 30) + data.v * dec == pytest.approx(SECONDS[:, :2] @ [x, y] * 1e9)


def test_a_table_that_is_not_applied_is_not_passed_over_in_silence(read):
    with pytest.warns(fw.FieldwrightWarning, match="AIPS CL"):
        read(products(), tables=[table("AIPS CL", SOURCE=[0])])
    with pytest.warns(fw.FieldwrightWarning, match="AIPS FG.*no valid ANTS"):
        read(products(), tables=[table("AIPS FG", SOURCE=[0])])


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (products() * [1, 1, -1], {}, "All 3 visibilities .* are flagged"),
        (products(2), {}, "no AIPS FQ table"),
        (products()[..., :2], {}, "no weights"),
        (products(), {"BZERO": "one"}, "BZERO is not a number"),
        (products(), {"POLCONV": "half"}, "POLCONV"),
        (products(), {"CUNIT4": "m/s"}, "CUNIT4"),
        (products(), {"BUNIT": "MJy"}, "a million Jy"),
        (products(), {"CRVAL3": -3}, "parallel hands"),
        (products(), {"PSCAL1": 1.0}, "not in seconds"),
        (products(), {"suffix": "---NCP"}, "SIN projection"),
        (products(), {"CRVAL4": None}, "no CRVAL for its FREQ"),
        (products(2), {"CTYPE5": "BEAM"}, "axis 5"),
        (products(), {"source": "Other"}, "no source 'Other'"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(read, values, options, message):
    with pytest.raises(ValueError, match=message):
        read(values, **options)


def test_a_packed_file_is_read_and_a_truncated_one_refused(tmp_path):
    setup = table("AIPS FQ", FRQSEL=[1], IF_FREQ=[1e9], CH_WIDTH=[1e6])
    path = write_uvfits(tmp_path / "a", products(1, 100), tables=[setup])
    whole = path.read_bytes()
    path.write_bytes(gzip.compress(whole))
    assert read_visibilities(path).u[0] == pytest.approx(2e6)
    for end in (1000, 7000, len(whole) - 5000, len(whole) - 2875):
        path.write_bytes(whole[:end])
        with pytest.raises(ValueError, match="cut short"):
            read_visibilities(path)


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        ("u v w re im sigma\n1000 -2000 7 0 2 0.5\n5 5 5 nan 1 1\n", None),
        ("U (klambda),V [kλ],Amp (mJy),Phase,Weight\n1,-2,2000,90,4\n1,1,1,1,0\n", None),
        ("u_klambda;v_klambda;amp;phase_rad;err;flag\n1;-2;2;1,5707963;0,5;0\n1;1;1;1;1;1\n", None),
        ("u v re[mJy] im sigma\n1000 -2000 0 2000 500\n", None),
        ("u(klambda) v re im noise[mJy2]\n1 -2 0 2 250000\n", None),
        ("u,v,Re(V),Im(V),error (1/Jy^2)\n1000,-2000,0,2,4\n", None),
        ("# wavelength[m] = 0.002\n# u[m] v[m] Re Im weights\n2 -4 0 2 4\n", None),
        ("u v pol re im var\n1000 -2000 RR 0 2 0.25\n1000 -2000 RL 1 1 1\n", None),
        ("u v stokes re im var\n1000 -2000 -5 0 2 0.25\n1000 -2000 -7 1 1 1\n", None),
        ("a b Flux_mJy c var_mJy2\n1000 -2000 2e3 90 25e4\n", "u=1,v=2,amp=3,phase=4,variance=5"),
        ("4 1000 -2000 0 2\n-1 1 1 1 1\n", "u=2,v=3,re=4,im=5,weight=1"),
    ],
)
def test_tables_in_several_forms_hold_the_same_visibility(read_text, text, choices):
    data = read_text(text, choices)
    found = np.concatenate([data.u, data.v, data.vis, data.variance])
    assert found == pytest.approx([1000, -2000, 2j, 0.25], abs=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3 4 5\n", "--columns"),
        ("u v w re im\n1 2 3 4 5\n", "sigma, or weight"),
        ("u(m) v(m) re im sigma\n1 2 3 4 5\n", "Convert it to lambda"),
        ("u(ns) v(ns) freq re im sigma\n1 2 230 3 4 5\n", "no frequency with a unit"),
        ("u v re im sigma[Jy2]\n1 2 3 4 5\n", "--columns variance=5"),
        ("u v re[K] im[K] sigma[Jy]\n1 2 3 4 5\n", "Convert it to K"),
        ("u v pol re im sigma\n1 2 0 3 4 5\n1 2 1 3 4 5\n", "parallel hands"),
        ("source u v re im sigma\nA 1 2 3 4 5\nB 1 2 3 4 5\n", "--source among: A, B"),
        ("u v re im sigma\n1 2 3 4 5\n1 2 3 4 0\n", "line 3.*not positive"),
        ("u v re im sigma\n1 2 inf 4 5\n", "line 2.*infinite"),
        ("u v amp phase sigma\n1 2 -3 40 5\n", "negative"),
        ("u v re im weight\n1 2 3 4 0\n1 2 3 4 -1\n", "All 2 visibilities .* are flagged"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(read_text, text, message):
    with pytest.raises(ValueError, match=message):
        read_text(text)


def test_a_choice_that_contradicts_the_columns_name_is_questioned(read_text):
    with pytest.warns(fw.FieldwrightWarning, match="--columns ivar=5"):
        assert read_text("u v re im IVAR\n1 2 3 4 5\n", "sigma=IVAR").variance == [25]


def test_the_comments_of_eht_imaging_give_the_phase_centre(read_text):
    data = read_text(
        "# SRC: M87\n# RA: 12 h 30 m 49.4234 s\n# DEC: -0 deg 23 m 28.04 s\n# RF: 227.07 GHz\n"
        "# u v re im sigma\n1 2 3 4 5\n"
    )
    assert (data.name, data.frequency) == ("M87", pytest.approx(227.07e9))
    assert data.centre == pytest.approx((187.70593083, -0.39112222), abs=1e-8)


def test_a_spreadsheets_total_is_not_a_visibility(read_text):
    with pytest.warns(fw.FieldwrightWarning, match="Total"):
        data = read_text("time,u,v,re,im,sigma\n1,1,2,3,4,5\n2,1,2,3,4,5\nTotal,2,4,6,8,10\n")
    assert data.vis.tolist() == [3 + 4j] * 2


def test_phases_that_look_like_radians_are_questioned(read_text):
    with pytest.warns(fw.FieldwrightWarning, match="look like radians"):
        read_text("u v amp phase sigma\n1 2 3 -3.1 5\n1 2 3 1.2 5\n")


def test_the_vlba_file_has_the_flux_of_3c279_and_baselines_that_fit_the_array(real_data):
    data = read_visibilities(real_data / "radio/3C279APR13.UVP")
    assert (data.name, data.u.size) == ("3C279", 2081)
    assert data.centre == pytest.approx((194.0465, -5.7893), abs=1e-4)
    # From Mauna Kea to St. Croix it is 8,611 km.
    assert data.baselines.max() * 299792.458 / data.frequency == pytest.approx(8611, rel=0.005)
    assert np.abs(data.vis[data.baselines < 3e7]).mean() == pytest.approx(22.6, rel=0.1)


def test_the_two_eht_files_agree_on_their_baselines(real_data):
    groups = read_visibilities(real_data / M87)
    text = read_visibilities(real_data / "radio/SR1_M87_2017_101_lo_hops_netcal_StokesI.csv")
    assert (text.name, text.u.size, text.u[0]) == ("M87", 7447, -4395897344)
    assert text.vis[0] == pytest.approx(0.15549293 * np.exp(1j * np.radians(176.6557)))
    assert text.frequency == pytest.approx(groups.frequency)
    assert text.baselines.max() == pytest.approx(groups.baselines.max(), rel=1e-3)


def point_source(east=0.0, north=0.0, count=500, longest=1e9, **known):
    u, v = np.random.default_rng(0).uniform(-0.7, 0.7, (2, count)) * longest
    vis = np.exp(2j * np.pi * (u * east + v * north))
    return Visibilities(u=u, v=v, vis=vis, variance=np.ones(count), note="", **known)


def test_the_default_leaves_out_the_baselines_within_one_site_of_the_eht(real_data):
    data = read_visibilities(real_data / M87)
    kept, note = cut_baselines(data, None, None, None)
    assert kept.u.size == np.count_nonzero(data.baselines > 1e8)
    assert "--min-baseline 0 keeps them" in note
    assert cut_baselines(data, 0, None, None)[0].u.size == data.u.size
    assert choose_grid(kept, None, None)[0].shape == (64, 64)
    assert choose_grid(data, None, None) == choose_grid(kept, None, None)


def test_the_default_field_reaches_a_source_far_from_the_centre():
    assert choose_grid(point_source(east=9 * MAS), None, None)[0].box[1] / 2 > 9 * MAS
    assert choose_grid(point_source(), None, None)[0].box[1] < 2 * MAS


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: choose_grid(point_source(longest=1e4), parse_angle("1deg", ""), None), "flat-sky"),
        (lambda: choose_grid(point_source(), None, parse_angle("1 mas", "")), "too coarse"),
        (lambda: choose_grid(point_source(), parse_angle("1arcsec", ""), None), "narrower --fov"),
        (lambda: cut_baselines(point_source(), parse_baseline("2Gλ", ""), None, None), "No base"),
        (lambda: parse_angle("200", "--fov"), "as in 200uas"),
        (lambda: parse_baseline("5km", "--min-baseline"), "wavelengths"),
    ],
)
def test_a_field_that_cannot_be_imaged_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_wcs_puts_a_source_where_it_is_on_the_sky(tmp_path):
    data = point_source(east=0.5 * MAS, north=0.2 * MAS, centre=(30.0, 60.0), frame="FK5")
    grid, _ = choose_grid(data, parse_angle("2mas", ""), parse_angle("100uas", ""))
    observed = fw.Gaussian(data.vis, 1.0, fw.responses.Interferometer(grid, data.u, data.v))
    result = fw.wiener_filter(grid, observed, lambda k: grid.cell_volume + 0 * k, samples=2, seed=1)
    result = dataclasses.replace(result, metadata=image_metadata(grid, data))
    result.save(tmp_path / "a.fits")
    assert np.array_equal(fw.load(tmp_path / "a.fits").field, result.field)
    with fits.open(tmp_path / "a.fits") as hdus:
        row, column = np.unravel_index(hdus[0].data.argmax(), grid.shape)
        for hdu in (hdus[0], hdus["STD"]):
            sky = WCS(hdu.header).pixel_to_world(column, row)
            offsets = np.array([sky.ra.deg - 30, sky.dec.deg - 60]) * 3.6e6
            assert offsets == pytest.approx([0.5 / np.cos(np.pi / 3), 0.2], abs=1e-4)
            assert hdu.header["BUNIT"] == "Jy/pixel"
