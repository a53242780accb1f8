"""One map gives one result, however its files spell it."""

import functools
import tempfile
from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from dense import relative_error, rms
from hypothesis import given, settings
from hypothesis import strategies as st

NSIDE, SIZE = 4, 192
CL = np.pad(3000 / np.arange(2, 12) ** 2, (2, 0))
RNG = np.random.default_rng(0)
HITS = RNG.choice([1, 4, 16], SIZE)
SIGMA = 20 / np.sqrt(HITS)
# In whole quarters of a µK, which every type can hold.
DATA = np.round(4 * RNG.normal(fw.draw_field(fw.Sphere(NSIDE, 11), CL, seed=1), SIGMA)) / 4
SEEN = RNG.random(SIZE) > 0.2
OPTIONS = {"samples": 2, "seed": 1, "tol": 1e-8, "threads": 1}

UNITS = {"uK": 1, "muK_CMB": 1, "mK, thermodynamic": 1e3, "K_CMB": 1e6, "Kcmb": 1e6, "nK": 1e-3}
FRAMES = {"G": "galactic", "GALACTIC": "galactic", "C": "equatorial", "Q": "equatorial"}
FRAMES |= {"E": "ecliptic", "": ""}
SIDE = healpy.nside2resol(NSIDE, arcmin=True)
NOISES = [
    ("SIGMA", "{}", 1, 1),
    ("II_COV", "({})^2", 2, 1),
    ("variance", "{}**2", 2, 1),
    ("IVAR", "{}^-2", -2, 1),
    ("WEIGHT", "1/{}^2", -2, 1),
    ("DEPTH", "{}-arcmin", 1, SIDE),
]


@functools.cache
def reference():
    return fw.applications.sky(np.where(SEEN, DATA, np.nan), power=CL, noise=SIGMA, **OPTIONS)


def write(draw, path, columns, frame, listed=None):
    """``columns`` has the values, the unit and any further keywords of each name."""
    nested, pixels = draw(st.booleans()), np.arange(SIZE)
    cards = {"NSIDE": NSIDE, "ORDERING": "NESTED" if nested else "RING", "COORDSYS": frame}
    if listed is not None:
        pixels = np.random.default_rng(0).permutation(pixels[listed])
        numbers = healpy.ring2nest(NSIDE, pixels) if nested else pixels
        columns = columns | {draw(st.sampled_from(["PIXEL", "PIX", "ipix"])): (numbers, "", None)}
        cards |= draw(st.sampled_from([{}, {"INDXSCHM": "EXPLICIT"}]))
    elif nested:
        pixels = healpy.nest2ring(NSIDE, pixels)
    names = draw(st.permutations(list(columns)))
    arrays = [
        columns[name][0][slice(None) if columns[name][2] is None else pixels] for name in names
    ]
    hdu = fits.BinTableHDU(np.rec.fromarrays(arrays, names=names))
    hdu.writeto(path)
    for number, name in enumerate(names, 1):
        own = {"TUNIT#": columns[name][1]} | (columns[name][2] or {})
        cards |= {key.replace("#", str(number)): value for key, value in own.items()}
    with fits.open(path, "update") as hdus:
        hdus[1].header.update(cards)
    return path


def spelt_map(draw, scale, seen):
    kind = draw(st.sampled_from(["f4", "f8", "i2", "i4"]))
    if kind[0] == "i":
        stored = np.where(seen, 4 * DATA - 100, -32768).astype(kind)
        return stored, {"TSCAL#": 0.25 / scale, "TZERO#": 25 / scale, "TNULL#": -32768}
    mark = draw(st.sampled_from([np.nan, healpy.UNSEEN, -999.9, 1e20]))
    cards = {} if np.isnan(mark) or mark == healpy.UNSEEN else {"BAD_DATA": mark}
    return np.where(seen, DATA / scale, mark).astype(kind), cards


@settings(max_examples=40)
@given(st.data())
def test_every_spelling_of_a_map_gives_the_same_sky(data):
    draw = data.draw
    unit, frame = draw(st.sampled_from(list(UNITS))), draw(st.sampled_from(list(FRAMES)))
    gaps = draw(st.sampled_from(["marked", "unlisted", "masked"]))
    values, cards = spelt_map(draw, UNITS[unit], SEEN | (gaps != "marked"))
    columns = {draw(st.sampled_from(["T", "I_STOKES", "SIGNAL"])): (values, unit, cards)}
    columns |= draw(st.sampled_from([{}, {"HITS": (HITS, "", {})}]))
    name, pattern, exponent, factor = draw(st.sampled_from(NOISES))
    own = draw(st.sampled_from([None, "uK", "mK_CMB", "K"]))
    scale = {None: UNITS[unit], "uK": 1, "mK_CMB": 1e3, "K": 1e6}[own]
    noise = {name: ((SIGMA * factor / scale) ** exponent, pattern.format(own) if own else "", {})}
    options = {"noise_kind": "depth"} if name == "DEPTH" and not own else {}
    with tempfile.TemporaryDirectory() as folder:
        if draw(st.booleans()):
            columns |= noise
        else:
            options["noise"] = write(draw, Path(folder, "noise.fits"), noise, frame)
        if gaps == "masked":
            mask = {"TMASK": (SEEN.astype(draw(st.sampled_from(["u1", "f4", "?"]))), "", {})}
            options["mask"] = write(draw, Path(folder, "mask.fits"), mask, frame)
        listed = SEEN if gaps == "unlisted" else draw(st.sampled_from([None, slice(None)]))
        path = write(draw, Path(folder, "map.fits"), columns, frame, listed)
        result = fw.applications.sky(path, power=CL * u.uK**2, **options, **OPTIONS)
    assert relative_error(UNITS[unit] * result.field, reference().field) < 1e-5
    assert relative_error(UNITS[unit] * result.std, reference().std) < 1e-3
    assert (result.metadata.unit, result.metadata.frame) == (unit, FRAMES[frame])


def test_quantities_are_converted():
    result = fw.applications.sky(
        DATA / 1e3 * u.mK,
        mask=100 * SEEN * u.percent,
        power=1e-12 * CL * u.K**2,
        noise=SIGMA**-2 / u.uK**2,
        unit=u.uK,
        **OPTIONS,
    )
    assert relative_error(result.field, reference().field) < 1e-6
    assert result.metadata.unit == "uK"


@pytest.mark.parametrize("noise", ["0.02mK", "400 uK^2", 0.02 * u.mK, f"{20 * SIDE} uK arcmin"])
def test_one_number_for_the_noise_may_have_a_unit(noise):
    found, plain = (
        fw.applications.sky(DATA * u.uK, power=CL, noise=each, **OPTIONS) for each in (noise, 20)
    )
    assert relative_error(found.field, plain.field) < 1e-6


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"noise": 20 * u.uK}, "map has no unit"),
        (DATA, {"power": CL * u.uK**2}, "map has no unit"),
        (DATA * u.uK, {"noise": 20 * u.m}, "noise is in m"),
        (DATA * u.uK, {"noise": 20 * u.Jy / u.sr}, "Convert one"),
        (DATA * u.uK, {"power": CL * u.uK}, "square"),
        (DATA * u.MJy / u.sr, {"power": CL * u.uK**2}, "Convert one"),
        (DATA * u.uK, {"mask": SEEN * u.K}, "from 0 to 1"),
        (DATA * u.m, {"unit": "K"}, "does not convert"),
    ],
)
def test_a_quantity_that_cannot_be_converted_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        fw.applications.sky(data, **{"power": CL, "noise": 20} | options)


def test_hits_need_the_noise_of_one(tmp_path):
    path, data = tmp_path / "map.fits", np.where(SEEN, DATA, 0)
    healpy.write_map(path, [data, HITS * SEEN], column_names=["TEMPERATURE", "N_OBS"], dtype=float)
    with pytest.raises(ValueError, match="noise_per_hit"):
        fw.applications.sky(path, power=CL)
    result = fw.applications.sky(path, power=CL, noise_per_hit=20, **OPTIONS)
    assert relative_error(result.field, reference().field) < 1e-6
    assert (result.inpainted != 0)[~SEEN].all()


def test_a_mask_and_a_noise_map_in_another_frame_are_rotated(tmp_path):
    points = healpy.pix2vec(8, np.arange(768))
    galactic = healpy.Rotator(coord="CG")(points)[2]
    noise = np.random.default_rng(1).normal(0, np.where(points[2] > 0, 1, 10))
    maps = {
        "map": (noise + 1e4 * (np.abs(points[2]) < 0.15), "G"),
        "mask": (np.abs(galactic) > 0.3, "C"),
        "noise": (np.where(galactic > 0, 1, 10), "C"),
    }
    for name, (values, frame) in maps.items():
        healpy.write_map(tmp_path / name, values, coord=frame, dtype=float)
    files = {name: tmp_path / name for name in ("mask", "noise")}
    result = fw.applications.sky(
        tmp_path / "map", power=np.pad(1e-3 * CL, (0, 12)), **files, **OPTIONS
    )
    assert np.abs(result.field).max() < 10
    assert rms(result.std[points[2] > 0.6]) < 0.6 * rms(result.std[points[2] < -0.6])


def test_polarisation_is_not_silently_filtered_as_a_scalar(tmp_path):
    healpy.write_map(tmp_path / "map.fits", [DATA] * 3, dtype=float)
    with pytest.warns(fw.FieldwrightWarning, match="filtered as a scalar"):
        fw.applications.sky(tmp_path / "map.fits", column=2, power=CL, noise=SIGMA, **OPTIONS)


@pytest.mark.parametrize("name", ["phiphi", "lens[1]-lens[1]", "C_l"])
def test_a_dimensionless_spectrum_suits_a_dimensionless_map(tmp_path, name):
    header = f"dimensionless C_l\n1:l 2:{name}"
    np.savetxt(tmp_path / "cl.dat", np.c_[np.arange(12), 1e-12 * CL], header=header)
    options = {"power": tmp_path / "cl.dat", "mask": SEEN, "noise": 1e-6 * SIGMA}
    result = fw.applications.sky(1e-6 * DATA, **options, **OPTIONS)
    assert relative_error(1e6 * result.field, reference().field) < 1e-6


@pytest.mark.parametrize("mark", [0, -9999])
def test_an_undeclared_mark_gives_a_warning_unless_it_is_masked(mark):
    sky = np.where(SEEN, DATA + np.random.default_rng(1).normal(0, 0.1, SIZE), mark)
    with pytest.warns(fw.FieldwrightWarning, match=f"{np.sum(~SEEN)} values are.* {mark},.*mask"):
        fw.applications.sky(sky, power=CL, noise=SIGMA, **OPTIONS)
    assert fw.applications.sky(sky, mask=SEEN, power=CL, noise=SIGMA, **OPTIONS).fit.ok
