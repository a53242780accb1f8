"""One set of visibilities, written in random legal spellings, reads as the same physical one."""

import gzip

import numpy as np
import pytest
from astropy import constants, units
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from fieldwright.readers.visibilities import read_visibilities
from hypothesis import given, settings
from hypothesis import strategies as st

RNG = np.random.default_rng(5)
ROWS, FREQUENCIES = 12, np.array([[8.0e9, 8.1e9], [9.0e9, 9.1e9]])  # by IF and channel
DELAYS = RNG.uniform(-0.01, 0.01, (3, ROWS))
U, V, W = DELAYS[..., None, None] * FREQUENCIES
SIGMA = RNG.uniform(0.04, 0.06, U.shape)
VIS = np.exp(2j * np.pi * (U * 4e-9 - V * 2e-9)) + SIGMA * RNG.normal(size=U.shape)
FLAGGED = RNG.random(U.shape) < 0.2
CENTRE = (187.7, -12.4)

FRAMES = [
    ({"RADESYS": "icrs", "EPOCH": 2000.0}, "ICRS", None),
    ({"PHSFRAME": "icrs", "EPOCH": 2000.0}, "ICRS", None),
    ({"RADESYS": "ICRS"}, "ICRS", None),
    ({"EQUINOX": "J2000"}, "FK5", 2000),
    ({"EPOCH": 2000.0, "EQUINOX": 0.0}, "FK5", 2000),
    ({"RADESYS": "FK5", "EQUINOX": 1975.0}, "FK5", 1975),
    ({"RADECSYS": "FK5"}, "FK5", 2000),
    ({"EPOCH": 1950}, "FK4", 1950),
    ({"EQUINOX": "B1950"}, "FK4", 1950),
    ({"RADESYS": "fk4"}, "FK4", 1950),
    ({"RADESYS": "fk4noeterms", "EPOCH": 1950.0}, "FK4-NO-E", 1950),
]
SOURCE_COLUMNS = ("ID. NO.", "SOURCE", "RAEPO", "DECEPO")
TYPES = {-32: ">f4", -64: ">f8", 16: ">i2", 32: ">i4"}


def kelvin_steradians_per_jansky():
    law = units.brightness_temperature(FREQUENCIES * units.Hz)
    return (1 * units.Jy / units.sr).to_value(units.K, law)


def stored(values, bits, shifted):
    """With the scale and zero that restore them. An integer's least value stands for NaN."""
    largest = np.nanmax(np.abs(values))
    zero = largest / 4 if shifted else 0.0
    scale = 1.3 * largest / 2 ** (bits - 1) if bits > 0 else largest if shifted else 1.0
    raw = (values - zero) / scale
    if bits > 0:
        raw = np.nan_to_num(np.rint(raw), nan=-(2 ** (bits - 1)))
    return raw, float(scale), float(zero)


def products(pick, header):
    """With the axes row, IF, channel, product and (re, im, weight)."""
    unit, per_jansky = pick(
        ("JY", 1), ("Jy", 1), ("UNCALIB", 1), ("JY/BEAM", 1), ("mJy", 1e3), ("uJy", 1e6),
        ("K str", kelvin_steradians_per_jansky()),
    )  # fmt: skip
    first, convention = pick(1, -1, -5), pick(None, "avg", "sum", "SUM")
    header.update({"BUNIT": unit} | ({"POLCONV": convention} if convention else {}))
    vis, sigma = VIS * per_jansky, SIGMA * per_jansky
    if first == 1:
        hands = [vis, 0.1 * vis, 0.2 * vis, 0.3 * vis][: pick(1, 4)]
    else:
        share = 0.5 if convention in ("sum", "SUM") else 1
        hands = [share * vis * part for part in (1.2, 0.8, 0.1j, -0.1j)][: pick(2, 4)]
        sigma = share * sigma * np.sqrt(2)
    values = np.stack([np.stack([h.real, h.imag, sigma**-2], axis=-1) for h in hands], axis=-2)
    part, mark = pick((2, 0), (2, -1), (2, np.nan), (0, np.nan), (1, np.nan))
    values[FLAGGED, :, part] *= mark
    return values, first


def write_groups(path, pick, shuffled):
    bits, shifted = pick(*TYPES), pick(False, True)
    header = fits.Header()
    values, first = products(pick, header)
    # Integers need the weights on the scale of the values, and so does a zero that they share.
    if bits > 0 or shifted or pick(False, True):
        weight_scale = np.nanmax(np.abs(values[..., 2])) / np.nanmax(np.abs(values[..., :2]))
        values[..., 2] /= weight_scale
        header["HISTORY"] = f"AIPS   WTSCAL = {weight_scale:.11E} / CMPLX WTS"
    if bits > 0 or shifted:  # where a weight of zero would not come back exactly
        values[..., 2][values[..., 2] == 0] = np.nan
    hertz = pick("Hz", "HZ", "MHz", "GHz")
    size = units.Unit(hertz.replace("HZ", "Hz")).to("Hz")
    pixel, step = pick(1, 2), 1 if first == 1 else -1
    axes = {
        "IF": {},
        "FREQ": {"CRVAL": FREQUENCIES[0, pixel - 1] / size, "CDELT": 1e8 / size, "CRPIX": pixel},
        "STOKES": {"CRVAL": first, "CDELT": step, "CRPIX": 1},
        "COMPLEX": {},
    }
    axes["FREQ"]["CUNIT"] = hertz
    if pick(False, True):
        values = values[..., ::-1, :]
        axes["STOKES"] = {"CRVAL": first, "CDELT": -step, "CRPIX": values.shape[-2]}
    place = pick("axes", "keywords", "table")
    if place == "axes":
        axes |= {"RA": {"CRVAL": CENTRE[0]}, "DEC": {"CRVAL": CENTRE[1]}}
    elif place == "keywords":
        header.update(OBSRA=CENTRE[0], OBSDEC=CENTRE[1])
    axes |= pick({}, {"BEAM": {}}, {"": {}})
    values = values.reshape(values.shape + (1,) * (len(axes) - 4))
    order = shuffled(range(len(axes)))
    values = values.transpose(0, *np.add(order, 1))
    for number, (name, cards) in enumerate((list(axes.items())[i] for i in order[::-1]), 2):
        header.update({f"{key}{number}": value for key, value in ({"CTYPE": name} | cards).items()})

    suffix = pick("", "--", "---SIN", "-L")
    named = [(name + suffix, row) for name, row in zip(("UU", "VV", "WW"), DELAYS, strict=True)]
    if pick(False, True):  # in two parts
        named = [(name, share * row) for name, row in named for share in (0.75, 0.25)]
    tables = [Table({"FRQSEL": [1], "IF FREQ": [[0, 1e9]], "CH WIDTH": [[1e8, 1e8]]})]
    if place == "table":
        tables.append(Table([[4], ["Jet"], *zip(CENTRE)], names=SOURCE_COLUMNS))
        named += pick([], [("SOURCE", np.full(ROWS, 4.0))])
    columns = []
    for number, (name, row) in enumerate(shuffled(named), 1):
        raw, scale, zero = stored(row, bits, shifted)
        header.update({f"PTYPE{number}": name, f"PSCAL{number}": scale, f"PZERO{number}": zero})
        columns.append(raw)
    raw, header["BSCALE"], header["BZERO"] = stored(values, bits, shifted)
    cards, *frame = pick(*FRAMES)
    header.update(cards | ({"BLANK": -(2 ** (bits - 1))} if bits > 0 else {}))
    start = {"SIMPLE": True, "BITPIX": bits, "NAXIS": values.ndim}
    start |= {f"NAXIS{n}": length for n, length in enumerate((0, *values.shape[:0:-1]), 1)}
    start |= {"EXTEND": True, "GROUPS": True, "PCOUNT": len(named), "GCOUNT": ROWS}
    body = np.column_stack([*columns, raw.reshape(ROWS, -1)]).astype(TYPES[bits]).tobytes()
    text = fits.Header([*start.items(), *header.cards]).tostring()
    path.write_bytes(text.encode() + body + bytes(-len(body) % 2880))
    for name, table in zip(("AIPS FQ", "AIPS SU"), tables, strict=False):
        hdu = fits.BinTableHDU(table, name=name)
        with fits.open(path, mode="append", do_not_scale_image_data=True) as hdus:
            hdus.append(hdu)
    return tuple(frame), 2e-4 if bits == 16 else 1e-6


def table_columns(pick):
    """Each name with its values and unit. The last is the noise."""
    hertz = np.broadcast_to(FREQUENCIES, U.shape)
    metres = constants.c.value / hertz
    unit, size = pick(
        ("", 1), ("lambda", 1), ("klambda", 1e-3), ("Mlambda", 1e-6), ("m", metres),
        ("km", metres / 1e3), ("s", 1 / hertz), ("ns", 1e9 / hertz),
    )  # fmt: skip
    names = pick(("u", "v", "w"), ("UU", "VV", "WW"))
    columns = {name: (each * size, unit) for name, each in zip(names, (U, V, W), strict=True)}
    unit = pick("Hz", "MHz", "GHz")
    columns[pick("freq", "Frequency")] = (hertz / units.Unit(unit).to("Hz"), unit)
    unit, size = pick(("Jy", 1), ("mJy", 1e3), ("uJy", 1e6))
    if pick(False, True):
        real, imaginary = pick(("re", "im"), ("Real", "Imag"))
        columns |= {real: (VIS.real * size, unit), imaginary: (VIS.imag * size, unit)}
    else:
        angle = pick("deg", "rad")
        phase = np.angle(VIS, deg=angle == "deg")
        columns |= {"amp": (np.abs(VIS) * size, unit), "phase": (phase, angle)}
    unit, size = pick(("Jy", 1), ("mJy", 1e3))
    name, power = pick(
        ("sigma", 1), ("err", 1), ("variance", 2), ("VAR", 2), ("noise", 2), ("weight", -2),
        ("ivar", -2), ("noise", -2),
    )  # fmt: skip
    spelt = (units.Unit(unit) ** power).to_string(pick("generic", "fits", "vounit"))
    return columns | {name: ((SIGMA * size) ** power, spelt)}


def write_table(path, pick, shuffled):
    kind, number_type = pick("csv", "ecsv", "fits", "hdf5", "votable"), pick("f8", "f4", ">f8")
    columns, table = table_columns(pick), Table()
    for name, (values, unit) in columns.items():
        column = MaskedColumn(values.ravel(), dtype=number_type)
        if "lambda" in unit and (kind != "csv" or pick(False, True)):  # astropy has no such unit
            table[f"{name}_{unit}"] = column
        elif kind == "csv":
            table[pick("{} ({})", "{} [{}]").format(name, unit) if unit else name] = column
        else:
            table[name] = column
            table[name].unit = unit or None
    mark, flagged = pick("flag", "nan", "mask"), FLAGGED.ravel()
    if mark == "flag":
        table["FLAG"] = flagged.astype(pick(bool, "i2"))
    else:
        table.columns[pick(0, 4, -1)][flagged] = np.nan if mark == "nan" else np.ma.masked
    names = table.colnames
    table = table[names[:3] + shuffled(names[3:])] if pick(False, True) else table[shuffled(names)]
    cards, *frame = pick(*FRAMES)
    cards = cards | {"OBSRA": CENTRE[0], "OBSDEC": CENTRE[1]}
    if kind == "csv":
        table.meta["comments"] = [f"{key} = {value}" for key, value in cards.items()]
        table.write(path, format="ascii.csv", comment="# ")
    elif kind in ("ecsv", "fits"):
        table.meta.update(cards)
        table.write(path, format="ascii.ecsv" if kind == "ecsv" else kind)
    else:
        options = {"path": "vis", "serialize_meta": True}
        options = options if kind == "hdf5" else {"tabledata_format": "binary2"}
        table.write(str(path), format=kind, **options)
        return None, 1e-6
    return tuple(frame), 1e-6


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize("write", [write_groups, write_table])
@settings(max_examples=80)
@given(random=st.randoms(use_true_random=True))
def test_every_spelling_holds_the_same_visibilities(tmp_path_factory, write, random):
    path = tmp_path_factory.mktemp("spelling") / "data"
    frame, error = write(
        path, lambda *each: random.choice(each), lambda each: random.sample(list(each), len(each))
    )
    if random.random() < 0.2:
        path.write_bytes(gzip.compress(path.read_bytes()))
    data, kept = read_visibilities(path), ~FLAGGED
    assert data.unit == "Jy"
    assert data.vis == pytest.approx(VIS[kept], abs=error)
    assert data.variance == pytest.approx(SIGMA[kept] ** 2, rel=5 * error)
    for found, truth in ((data.u, U), (data.v, V)):
        assert found == pytest.approx(truth[kept], abs=error * np.abs(truth).max())
    assert data.frequency == pytest.approx(np.broadcast_to(FREQUENCIES, U.shape)[kept].mean())
    if frame is not None:
        assert (data.centre, (data.frame, data.equinox)) == (CENTRE, frame)
