"""The stub of the compiled module: pybind11-stubgen's, in a spelling that no version changes."""

import ast
import re
import subprocess
import sys
import tempfile
from pathlib import Path

# Parameters that take more than pybind11 says. It does not tell a pointer or a std::function, which
# take None, from a reference; and it checks the kind of a space when it is called.
_WIDER = {r"ModeFilter|Operator|Callable\[.*\]": r"\g<0> | None", "Grid": "Space"}

_PREAMBLE = """\
# Generated from the bindings by `make declarations`. Do not edit.
# mypy: disable-error-code="type-arg, overload-cannot-match, override"

from collections.abc import *
from enum import Enum
from typing import *

import numpy
from numpy.typing import ArrayLike, NDArray
"""

_SPELLINGS = {
    r"\b(?:numpy\.typing|typing|collections\.abc|fieldwright\._core)\.": "",
    # A class that is registered after its first use has its C++ name.
    r"\bfieldwright::(?:\w+::|\(anonymous namespace\)::)*": "",
    r"Annotated\[ArrayLike, [\w.]+\]": "ArrayLike",
    r"""Annotated\[((?:(?!Annotated).)*?), ["']FixedSize\(\d+\)["']\]""": r"\1",
    r"SupportsComplex(?: \| Supports\w+)*": "complex",
    r"SupportsFloat(?: \| SupportsIndex)?": "float",
    r"SupportsInt(?: \| SupportsIndex)?": "int",
    # pybind11 takes an array for a sequence.
    r"Sequence\[(int|float)\]": r"Sequence[\1] | NDArray[Any]",
}


def _raw_stub() -> str:
    with tempfile.TemporaryDirectory() as folder:
        options = ["--print-invalid-expressions-as-is", "--ignore-all-errors", "-o", folder]
        command = [sys.executable, "-m", "pybind11_stubgen", *options, "fieldwright._core"]
        subprocess.run(command, check=True)
        return Path(folder, "fieldwright/_core.pyi").read_text(encoding="utf-8")


class _Tidy(ast.NodeTransformer):
    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        names = [ast.unparse(each.target) for each in node.body if isinstance(each, ast.AnnAssign)]
        if "__members__" not in names:
            return self.generic_visit(node)
        members = "; ".join(f"{name} = ..." for name in names if name != "__members__")
        return ast.parse(f"class {node.name}(Enum): {members}").body[0]

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        node.value = None  # it may depend on the machine
        return None if ast.unparse(node.target) == "__all__" else node

    def visit_arg(self, node: ast.arg) -> ast.AST:
        for pattern, wider in _WIDER.items():
            if node.annotation and (found := re.fullmatch(pattern, ast.unparse(node.annotation))):
                node.annotation = ast.parse(found.expand(wider), mode="eval").body
        return node


def python_stub() -> str:
    text = _raw_stub()
    for pattern, replacement in _SPELLINGS.items():
        text = re.sub(pattern, replacement, text)
    skipped = ast.Import | ast.ImportFrom | ast.Expr
    body = [node for node in _Tidy().visit(ast.parse(text)).body if not isinstance(node, skipped)]
    compact = (re.sub(r":\n +\.\.\.", ": ...", ast.unparse(node)) for node in body)
    return "\n".join([_PREAMBLE, *(each.replace("\n\n", "\n") + "\n" for each in compact)])
