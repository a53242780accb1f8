"""Writes the declarations that follow from the C header (`c`) and from the bindings (`python`).

The first are needed to build the core, and the second need the core that was built.
"""

import argparse
import sys
from pathlib import Path

from c_header import NOTICE, Header, read_header, wrapped
from fortran_module import fortran_module
from python_stub import python_stub

ROOT = Path(__file__).parents[1]


def cython_declarations(header: Header) -> str:
    lines = [
        f"# {NOTICE}",
        "# Cython declarations of the C interface, for `cimport fieldwright`.",
        "\nfrom libc.stdint cimport int32_t, int64_t, uint64_t\n\n",
        'cdef extern from "fieldwright/fieldwright.h" nogil:',
        "    ctypedef int fw_status",
        *(f"    ctypedef struct {name}" for name in header.handles),
        *(
            wrapped(f"    ctypedef {each.result} (*{name})({each.listed}) noexcept nogil")
            for name, each in header.callbacks.items()
        ),
        "\n    enum:",
        *(f"        {name}" for name in ("FW_VERSION", *header.constants)),
    ]
    for name, members in header.structs.items():
        lines += [f"\n    ctypedef struct {name}:", *(f"        {each}" for each in members)]
    lines += ["", *(f"    {name} fw_default_{name[3:]}()" for name in header.defaults), ""]
    lines += [wrapped(f"    {each.result} {each.name}({each.listed})") for each in header.functions]
    return "\n".join(lines) + "\n"


def forwarding(header: Header) -> str:
    parts = [f"// {NOTICE}\n"]
    for each in header.functions:
        if each.name in ("fw_version", "fw_last_error"):  # these answer without the core
            continue
        lines = [wrapped(f"{each.result} {each.name}({each.listed}) {{")]
        for handle in (given.name for given in each.parameters if given.type.endswith("**")):
            lines.append(f"  if ({handle} != nullptr) *{handle} = nullptr;")
        arguments = ", ".join(["__func__", *(given.name for given in each.parameters)])
        start = "" if each.result == "void" else "return "
        lines.append(wrapped(f"  {start}forward<{each.name}>({arguments});"))
        parts.append("\n".join([*lines, "}\n"]))
    return "\n".join(parts)


def generated(kind: str | None) -> dict[str, str]:
    files = {}
    if kind != "python":
        header = read_header((ROOT / "csrc/include/fieldwright/fieldwright.h").read_text("utf-8"))
        files["csrc/include/fieldwright/fieldwright.f90"] = fortran_module(header)
        files["csrc/loader/c_functions.inc"] = forwarding(header)
        files["python/fieldwright/__init__.pxd"] = cython_declarations(header)
    if kind != "c":
        files["python/fieldwright/_core.pyi"] = python_stub()
    return files


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", nargs="?", choices=["c", "python"], help="by default both")
    parser.add_argument("--check", action="store_true", help="write nothing; fail if any is stale")
    options = parser.parse_args()
    for name, text in generated(options.kind).items():
        path = ROOT / name
        if path.exists() and path.read_text("utf-8") == text:
            continue
        if options.check:
            sys.exit(f"{name} is stale. Run `make declarations`.")
        path.write_text(text, "utf-8")
        print("Wrote", name)


if __name__ == "__main__":
    main()
