"""Which columns of a table are coordinates, values and errors. It is never left to a guess."""

import re
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats, warn
from fieldwright.readers import times
from fieldwright.readers.samples import FLAG_NAMES, noise_name
from fieldwright.readers.tabular import Table, parse_number, plain_name
from fieldwright.readers.tabular.columns import as_text, is_text

ROLES = ("time", "x", "y", "z", "lon", "lat", "value", "error", "flag")
CALENDAR = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo"),
    "day": ("day", "dd", "doy", "dayofyear"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute",),
    "second": ("second", "sec"),
}
_TIMES = ("time", "t", "mjd", "jd", "bjd", "hjd", "btjd", "bjdtdb", "date", "datetime", "timestamp")
_ABSCISSAE = ("wavelength", "wave", "lambda", "frequency", "freq", "phase", "year", "day")
_PLACES = {
    "x": ("x", "xpos", "posx", "xcoord", "easting"),
    "y": ("y", "ypos", "posy", "ycoord", "northing"),
    "z": ("z", "zpos", "posz", "zcoord"),
    "lon": ("lon", "long", "longitude", "ra", "raj2000", "glon"),
    "lat": ("lat", "latitude", "dec", "dej2000", "glat"),
}
_BRIGHTNESSES = ("flux", "mag", "rate", "pdcsapflux", "sapflux")
_VALUES = ("value", "flux", "data", "signal", *_BRIGHTNESSES[1:], "val", "values")
_COUNTERS = ("id", "index", "idx", "no", "row", "station", "unnamed0")
_WIDEST_TABLE = 8  # a table of more columns, none with a usual name, is an image
_TALL = 8  # rows for each column, from which an image looks like a list of points


def ambiguous(table: Table, reason: str = "") -> ValueError:
    return ValueError(
        f"It is not clear what {table.path} holds: {table.describe()}{reason}. For a series, pass "
        "--columns time=…,value=…,error=… (time and error are optional); for scattered points, "
        "--columns x=…,y=…,value=…. Save an image of this shape as .npy."
    )


def first_cells(table: Table, index: int) -> Any:
    """As text; none if the column has several values in a row."""
    piece = table.columns[index]()[0]
    return as_text(piece[:50].reshape(-1)) if piece.size == len(piece) else np.array([], str)


def _is_numeric(table: Table, index: int) -> bool:
    piece = table.columns[index]()[0]
    if piece.size != len(piece) or not is_text(piece):
        return bool(piece.size == len(piece))
    numbers = (
        parse_number(cell, decimal_comma=True) for cell in first_cells(table, index).tolist()
    )
    return any(number is not None and not np.isnan(number) for number in numbers)


def _rises(values: Floats) -> bool:
    return bool((np.diff(values[np.isfinite(values)]) >= 0).all())


def error_column(table: Table, value: int | None, taken: Any = ()) -> int | None:
    """The one whose name says that it is the noise of ``value``."""
    plain = [plain_name(name) for name in table.names]
    own = "" if value is None else plain_name(table.name(value))
    ranked = [
        ((named[1] != own, named[1] != "", named[0] != "sigma"), index)
        for index, name in enumerate(table.names)
        if index != value and index not in taken and (named := noise_name(name))
        if value is None or named[1] in (own, "") or named[1] not in (*plain, *_TIMES, "pos")
    ]
    best = [index for rank, index in ranked if rank == min(ranked)[0]]
    if len(best) > 1:
        alike = " and ".join(table.label(index) for index in best[:4])
        raise ValueError(
            f"{table.path} has several columns of errors: {alike}. Choose one with --noise-column."
        )
    return best[0] if best else None


def _are_scattered(x: Floats, y: Floats, third: Floats) -> bool:
    """y jumps about, more than errors would explain, while the third is smooth over x and y."""
    from scipy.spatial import KDTree

    jumps = np.diff(y) ** 2 / 2
    if len(x) < 16 or np.ptp(third) == 0 or np.ptp(x) == 0 or jumps.mean() <= 0.5 * y.var():
        return False
    if 0.5 < np.mean(jumps / third[1:] ** 2) < 2:
        return False
    points = np.column_stack([x / x.std(), y / y.std()])
    nearest = KDTree(points).query(points, 2)[1][:, 1]
    return bool(np.mean((third - third[nearest]) ** 2) / 2 < 0.5 * third.var())


def _by_position(table: Table, free: list[int], time: int | None) -> dict[str, int]:
    """Without names: value; time and value; or time, value and error."""
    if time is None and len(free) == 1:
        return {"value": free[0]}
    order = free if time is None else [time, *free]
    if not 2 <= len(order) <= 3:
        raise ambiguous(table)
    if time is None and not _rises(table.numbers(order[0])):
        raise ambiguous(table, ", and the first does not rise as times do")
    if time is None and len(order) == 3:
        rows = np.array([table.numbers(index) for index in order])
        x, y, third = rows[:, np.isfinite(rows).all(axis=0)]
        if (third < 0).any():
            raise ambiguous(table, ", and the third has negative values, which errors do not")
        steps = np.diff(x)
        listed = len(set(y.tolist())) * 2 <= len(y) and 2 * (steps == 0).sum() > len(steps)
        if listed or ((third > 0).all() and _are_scattered(x, y, third)):
            raise ambiguous(table, ", which look like x, y and a value")
    return dict(zip(("time", "value", "error"), order, strict=False))


def _require_image(table: Table) -> None:
    width = len(table.columns)
    if width > _WIDEST_TABLE:
        return
    if len({re.sub(r"[-+\d.]", "", name) for name in table.names}) > 1:
        raise ambiguous(table)
    if table.rows >= _TALL * width:
        columns = [values[np.isfinite(values)] for values in map(table.numbers, range(width))]
        means, spreads = np.transpose([(each.mean(), each.std()) for each in columns if each.size])
        if spreads.max() > 3 * spreads.min() or np.ptp(means) > 3 * spreads.max():
            raise ambiguous(table, ", which differ too much in size for an image")
        warn_of_narrow_image(str(table.path), (table.rows, width))


def warn_of_narrow_image(origin: str, shape: tuple[int, ...]) -> None:
    if len(shape) == 2 and 2 <= shape[1] <= 5 and shape[0] >= _TALL * shape[1]:
        warn(
            f"{origin} is taken as an image of {shape[0]} × {shape[1]} cells. If its rows are "
            "samples, pass --columns time=…,value=… or --columns x=…,y=…,value=…."
        )


def calendar_columns(table: Table) -> dict[str, int]:
    """Those of a date that is split into year, month and so on; or none."""
    found = {part: table.recognise(names) for part, names in CALENDAR.items()}
    parts = {part: index for part, index in found.items() if index is not None}
    return parts if "year" in parts and {"month", "day"} & set(parts) else {}


def _time_column(table: Table) -> int | None:
    named = table.recognise(_TIMES)
    if named is not None and _is_numeric(table, named):
        return named
    texts = {
        index: first_cells(table, index)
        for index in range(len(table.columns))
        if is_text(table.columns[index]()[0])
    }
    dated = [index for index, cells in texts.items() if times.are_dates(cells)]
    if len(dated) > 1 and named not in dated:
        raise ambiguous(table, ", and several hold dates")
    clocks = [index for index, cells in texts.items() if times.are_clock_times(cells)]
    if named in dated:
        return named
    calendar = calendar_columns(table).get("year")
    return next((each for each in (*dated, calendar, named, *clocks) if each is not None), None)


def _value_column(table: Table, places: dict[str, int], free: list[int], *, timed: bool) -> int:
    """Where no column has a usual name for it. It is removed from ``places`` or ``free``."""
    stems = {named[1] for name in table.names if (named := noise_name(name))}
    with_errors = [i for i in (*free, *places.values()) if plain_name(table.name(i)) in stems]
    cartesian = [index for role, index in places.items() if role in "xyz"]
    if len(with_errors) == 1 and with_errors[0] != places.get("x"):
        value = with_errors[0]
    elif cartesian and (not free or (timed and list(places) == ["y"])):
        value = cartesian[-1]
    elif len(free) == 1 or (len(free) == 2 and not places and not timed):
        value = free[-1]
    else:
        raise ambiguous(table)
    free[:] = [index for index in free if index != value]
    for role in [role for role, index in places.items() if index == value]:
        del places[role]
    return value


def _by_name(table: Table, free: list[int], time: int | None) -> dict[str, int]:
    found = {role: table.recognise(names) for role, names in _PLACES.items()}
    places = {role: index for role, index in found.items() if index is not None}
    value, flag = table.recognise(_VALUES), table.recognise(FLAG_NAMES)
    spent = {value, flag, *places.values(), *calendar_columns(table).values()}
    free = [index for index in free if index not in spent]
    noisy = [index for index in free if noise_name(table.name(index))]
    # Alone, a weight or a noise is what was measured.
    rest = [index for index in free if index not in noisy]
    is_abscissa = rest == [0] and time is None and not places and _rises(table.numbers(0))
    if value is not None or (rest and not is_abscissa) or len(places) > (time is None):
        free = rest
    if places or time is not None:
        free = [index for index in free if plain_name(table.name(index)) not in _COUNTERS]
    if value is None:
        value = _value_column(table, places, free, timed=time is not None)
    roles = {"value": value} | ({} if flag is None else {"flag": flag})
    if time is not None:
        # A light curve lists where its source was; other data may vary in space as well.
        moves = any(np.ptp(table.numbers(index)) != 0 for index in places.values())
        if moves and plain_name(table.name(value)) not in _BRIGHTNESSES:
            raise ambiguous(table, ", with both times and places")
        return {"time": time} | roles
    spherical = {role: places.pop(role) for role in ("lon", "lat") if role in places}
    if len(spherical) == 2 and plain_name(table.name(value)) == "z":
        raise ambiguous(table, ", as in a catalogue for `fieldwright galaxies`")
    if len(spherical) == 2 and not places:
        return spherical | roles
    if len(places) > 1 and not spherical:
        return places | roles
    candidates = [*places.values(), *spherical.values()] or free
    if not candidates:
        return roles
    usual = table.recognise(_ABSCISSAE)
    axis = usual if usual in candidates else candidates[0]
    along = table.numbers(axis)
    alone = len({*places.values(), *spherical.values(), *free}) == 1
    ordered = _rises(along) and (axis == 0 or axis not in free) and (alone or np.diff(along).all())
    if len(places) + len(spherical) > 1 or not (ordered or axis == usual or (alone and places)):
        raise ambiguous(table)
    return {"time": axis} | roles


def find_roles(table: Table) -> dict[str, int] | None:
    """None if the table is an image. A header's column of errors is left to `error_column`."""
    time = _time_column(table)
    free = [i for i in range(len(table.columns)) if i != time and _is_numeric(table, i)]
    usual = (*_VALUES, *(name for names in _PLACES.values() for name in names))
    recognised = any(plain_name(name) in usual or noise_name(name) for name in table.names)
    if time is None and not recognised and len(free) == len(table.columns) > 3:
        _require_image(table)
        return None
    if len({re.sub(r"\d+$", "", name) for name in table.names} - {""}) > 1 or recognised:
        return _by_name(table, free, time)
    return _by_position(table, free if free or time is not None else [0], time)


def chosen_roles(table: Table, choices: str) -> dict[str, int]:
    roles = table.choose(choices, ROLES)
    coordinates = set(roles) - {"value", "error", "flag"}
    if "value" not in roles:
        raise ambiguous(table, ", and --columns does not name the value")
    if not (coordinates <= set("xyz") or coordinates in ({"time"}, {"lon", "lat"})):
        raise ValueError(
            "--columns takes as coordinates a time; or x, y and perhaps z; or lon and lat. The "
            "field is taken to be alike in all directions, so scale a time to be one of x, y and z."
        )
    if len(coordinates) == 1:
        roles["time"] = roles.pop(coordinates.pop())
    return {role: roles[role] for role in ROLES if role in roles}
