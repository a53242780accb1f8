"""The installed C library through ctypes, with its declarations read from its header."""

import ctypes
import re
from pathlib import Path

import fieldwright as fw
import numpy as np

HEADER = Path(fw.get_include()) / "fieldwright/fieldwright.h"
FOLDER = Path(fw.get_include()).with_name("lib")
LIBRARY = next(FOLDER.glob("libfieldwright.*"))

_CODE = re.sub(r"//.*", "", HEADER.read_text(encoding="utf-8"))
_SCALARS = {
    "size_t": ctypes.c_size_t,
    "double": ctypes.c_double,
    "uint64_t": ctypes.c_uint64,
    "int64_t": ctypes.c_int64,
    "int": ctypes.c_int,
}


def _declared(text, separator):
    """Pairs of a name and a type; every pointer is an address."""
    pairs = re.findall(rf"([\w* ]+) (\w+)\s*(?:{separator}|$)", text)
    return [(name, _SCALARS.get(kind.strip(), ctypes.c_void_p)) for kind, name in pairs]


CONSTANTS = {name: int(value) for name, value in re.findall(r"(FW_\w+) = (\d+)", _CODE)}
STRUCTS = {
    name: type(name, (ctypes.Structure,), {"_fields_": _declared(body, ";")})
    for name, body in re.findall(r"typedef struct (\w+) \{(.*?)\}", _CODE, re.DOTALL)
}
FUNCTIONS = {
    name: _declared(arguments, ",")
    for name, arguments in re.findall(r"\nFW_API [\w *]+ (fw_\w+)\(([^)]*)\);", _CODE)
}
_DEFAULTS = {
    "fw_observation": {"bias": 1},
    "fw_chain": {"warmup": 100, "prior_index": 1, "prior_modes": 5},
}
_LOADED = ctypes.CDLL(str(LIBRARY))
_LOADED.fw_last_error.restype = ctypes.c_char_p
_ARRAY = ctypes.POINTER(ctypes.c_double)


class CallError(Exception):
    pass


def _argument(value):
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return value.ctypes.data
    if isinstance(value, ctypes.Structure | ctypes.Array):
        return ctypes.addressof(value)
    return ctypes.cast(value, ctypes.c_void_p).value if callable(value) else value


def struct(name, **members):
    members = _DEFAULTS.get(name, {}) | members
    made = STRUCTS[name](**{key: _argument(value) for key, value in members.items()})
    made.size, made.kept = ctypes.sizeof(made), members
    return made


def call(name, *arguments):
    function = getattr(_LOADED, name)
    function.argtypes = [kind for _, kind in FUNCTIONS[name]]
    if status := function(*map(_argument, arguments)):
        code = next(key for key, value in CONSTANTS.items() if value == status)
        raise CallError(f"{code}: {_LOADED.fw_last_error().decode()}")


def create(name, *arguments):
    handle = np.zeros(1, np.uintp)
    call(f"fw_{name}_create", *arguments, handle)
    return int(handle[0])


def destroy(name, handle):
    getattr(_LOADED, f"fw_{name}_destroy")(ctypes.c_void_p(handle))


def callback(function):
    @ctypes.CFUNCTYPE(
        ctypes.c_int, _ARRAY, ctypes.c_size_t, _ARRAY, ctypes.c_size_t, ctypes.c_void_p
    )
    def wrapped(source, inputs, target, outputs, _):
        view = np.ctypeslib.as_array
        view(target, (outputs,))[:] = function(view(source, (inputs,)))
        return 0

    return wrapped


def space(of):
    if isinstance(of, fw.Sphere):
        return create("sphere", of.nside, of.lmax)
    return create("grid", np.array(of.shape, np.uintp), np.array(of.box), of.ndim)


def wavenumbers(handle):
    cells, shells = np.zeros(1, np.uintp), np.zeros(1, np.uintp)
    call("fw_space_sizes", handle, cells, shells)
    k = np.empty(shells[0])
    call("fw_space_wavenumbers", handle, k, k.size)
    return k


def prior(of, power):
    values = power(wavenumbers(handle := space(of)))
    return create("prior", handle, values, values.size)


def observations(*each):
    array = (STRUCTS["fw_observation"] * len(each))(*each)
    array.kept = each
    return array, len(each)


def observation(values, scales, likelihood="FW_GAUSSIAN", **members):
    values, scales = np.array(values, float), np.array(scales, float)
    return struct(
        "fw_observation",
        likelihood=CONSTANTS[likelihood],
        values=values,
        value_count=values.size,
        scales=scales,
        scale_count=scales.size,
        **members,
    )
