"""The Fortran module of the C interface."""

from c_header import NOTICE, Function, Header, Variable, wrapped

# Each type's name in Fortran, and its bytes on a 64-bit machine.
_SCALARS = {
    "char": ("character(kind=c_char)", 1),
    "double": ("real(c_double)", 8),
    "fw_status": ("integer(c_int)", 4),
    "int": ("integer(c_int)", 4),
    "int32_t": ("integer(c_int32_t)", 4),
    "int64_t": ("integer(c_int64_t)", 8),
    "size_t": ("integer(c_size_t)", 8),
    "uint64_t": ("integer(c_int64_t)", 8),
}

_MODULE = """\
! {notice}
!
! The C interface of fieldwright, for Fortran 2018. fieldwright.h describes each call.
!
! Array order: C varies the last index fastest, and Fortran the first. So for field(nx, ny, nz),
! give fw_grid_create the shape [nz, ny, nx] and the box [lz, ly, lx], and pass the array as it is.
! E^(m) arrives transposed, as e(l, j).
!
! Handles are of type(c_ptr). The derived types start with their defaults; set their arrays with
! c_loc and their callbacks with c_funloc. Optional arguments stand for those that may be NULL, and
! a function returns an empty string for NULL.
module fieldwright
  use, intrinsic :: iso_c_binding
  implicit none

{constants}

{types}

  abstract interface
{callbacks}
  end interface

  interface
{functions}
  end interface

  private :: to_string

contains

{texts}

  function to_string(address) result(text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    integer :: i
    text = ""
    if (.not. c_associated(address)) return
    call c_f_pointer(address, letters, [huge(i)])
    do i = 1, size(letters)
      if (letters(i) == c_null_char) return
      text = text // letters(i)
    end do
  end function
end module
"""


def _member(header: Header, member: Variable) -> tuple[str, str, int]:
    """Its type, its zero and its bytes."""
    if member.type in header.callbacks:
        return "type(c_funptr)", "c_null_funptr", 8
    if member.type.endswith("*"):
        return "type(c_ptr)", "c_null_ptr", 8
    kind, size = _SCALARS[member.type]
    return kind, "c_null_char" if member.type == "char" else "0", size


def _derived_type(header: Header, name: str) -> str:
    members = [(member, *_member(header, member)) for member in header.structs[name]]
    end = 0
    for member, _, _, size in members:
        end += -end % size + size * int(member.length or 1)
    defaults = header.defaults.get(name, {}) | {"size": str(end + -end % 8)}
    lines = [f"  type, bind(c) :: {name}"]
    for member, kind, zero, _ in members:
        value = defaults.get(member.name, zero)
        if member.type == "double" and not value.lstrip("-").isdigit():
            value += "_c_double"
        shape = f"({member.length})" if member.length else ""
        lines.append(f"    {kind} :: {member.name}{shape} = {value}")
    return "\n".join([*lines, "  end type"])


def _dummy(header: Header, function: Function, index: int) -> str:
    """Numbers are an array if a length comes later, and structs if one comes next."""
    given, later = function.parameters[index], function.parameters[index + 1 :]
    if given.type in header.callbacks:
        return f"procedure({given.type}) :: {given.name}"
    if not given.type.endswith("*"):
        return f"{_SCALARS[given.type][0]}, value :: {given.name}"
    if given.base in (*header.handles, "void"):
        return f"type(c_ptr), {'intent(out)' if '**' in given.type else 'value'} :: {given.name}"
    if given.base in header.structs:
        kind, intent, later = f"type({given.base})", "inout", later[:1]
    else:
        kind, intent = _SCALARS[given.base][0], "out"
    intent = "in" if given.type.startswith("const") else intent
    if function.name in header.callbacks and "const" not in function.listed:
        intent = "inout"  # without an input, it works in place
    lengths = [each.name for each in later if each.type == "size_t"]
    shape = "(*)" if lengths or given.base == "char" else ""
    if lengths and function.name in header.callbacks:
        shape = f"({lengths[0]})"
    optional = ", optional" if given.name in function.optional else ""
    return f"{kind}, intent({intent}){optional} :: {given.name}{shape}"


def _dummies(header: Header, function: Function, indent: str) -> list[str]:
    """Those passed by value come first, since they may give the others' lengths."""
    lines = [indent + _dummy(header, function, i) for i in range(len(function.parameters))]
    return sorted(lines, key=lambda line: ", value ::" not in line)


def _names(function: Function) -> str:
    return ", ".join(parameter.name for parameter in function.parameters)


def _interface(header: Header, function: Function) -> str:
    unit = "subroutine" if function.result == "void" else "function"
    result = "" if function.result == "void" else _SCALARS[function.result][0] + " "
    first = wrapped(f"    {result}{unit} {function.name}({_names(function)}) bind(c)", " &")
    return "\n".join(
        [first, "      import", *_dummies(header, function, " " * 6), f"    end {unit}"]
    )


def _text_function(header: Header, function: Function) -> str:
    call = f"c_text({_names(function)})"
    return "\n".join(
        [
            f"  function {function.name}({_names(function)}) result(text)",
            *_dummies(header, function, " " * 4),
            "    character(:), allocatable :: text",
            "    interface",
            f'      type(c_ptr) function {call} bind(c, name="{function.name}")',
            "        import",
            *_dummies(header, function, " " * 8),
            "      end function",
            "    end interface",
            f"    text = to_string({call})",
            "  end function",
        ]
    ).replace("c_text", "c_" + function.name.removeprefix("fw_"))


def fortran_module(header: Header) -> str:
    texts = [function for function in header.functions if function.result == "const char*"]
    return _MODULE.format(
        notice=NOTICE,
        constants="\n".join(
            f"  integer(c_int), parameter :: {name} = {value}"
            for name, value in header.constants.items()
        ),
        types="\n\n".join(_derived_type(header, name) for name in header.structs),
        callbacks="\n\n".join(_interface(header, each) for each in header.callbacks.values()),
        functions="\n\n".join(
            _interface(header, each) for each in header.functions if each not in texts
        ),
        texts="\n\n".join(_text_function(header, each) for each in texts),
    )
