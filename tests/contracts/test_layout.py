"""In each half, a folder uses only those above it; and the public names are described."""

import ast
import inspect
import re
from pathlib import Path

import fieldwright as fw
import pytest

ROOT = Path(__file__).parents[2]
CORE = ["fieldwright", "base", "spaces", "responses", "solvers", "model", "linear", "posterior"]
CORE += ["estimation", "sampling", "masks"]
SHELLS = {"capi": CORE, "bindings": CORE[1:], "loader": CORE[:1], "include": []}
PYTHON = ["_core", "_lazy", "installation", "model", "results", "run", "methods", "masks"]
PYTHON += ["surveys", "readers", "applications", "plots", "responses", "density", "cli", "__init__"]
MODULES = [fw, fw.responses, fw.masks, fw.density, fw.surveys, fw.plots, fw.applications]


def test_the_core_includes_only_folders_above():
    sources = list((ROOT / "csrc").rglob("*.[ch]pp"))
    assert sources
    for source in sources:
        folder, text = source.relative_to(ROOT).parts[1], source.read_text(encoding="utf-8")
        allowed = SHELLS[folder] if folder in SHELLS else CORE[1 : CORE.index(folder)]
        assert set(re.findall(r'#include "(\w+)/', text)) <= {folder, *allowed}, source
        assert folder in ("bindings", "loader") or not re.search("#include <(pybind|Python)", text)


def imported_parts(source):
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{source} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            paths = (f"{prefix}{alias.name}.__init__".split(".") for alias in node.names)
            yield from (path[1] for path in paths if path[0] == "fieldwright")


def test_python_imports_only_folders_above():
    package = ROOT / "python/fieldwright"
    sources = list(package.rglob("*.py"))
    assert sources
    for source in sources:
        own = Path(source.relative_to(package).parts[0]).stem
        assert set(imported_parts(source)) <= set(PYTHON[: PYTHON.index(own) + 1]), source


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_every_public_parameter_is_in_a_numpy_style_docstring(module):
    for item in (getattr(module, name) for name in module.__all__):
        if not callable(item) or item is fw.FieldwrightWarning:
            continue
        sections = re.split(r"\n\w+\n-{3,}\n", inspect.getdoc(item), maxsplit=1)[1]
        public = {name for name in inspect.signature(item).parameters if name[0] != "_"}
        assert public <= set(re.findall(r"\w+", sections)), item


def test_one_version_stands_everywhere():
    assert f"\nversion: {fw.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    header = (Path(fw.get_include()) / "fieldwright/fieldwright.h").read_text(encoding="utf-8")
    assert ".".join(re.findall(r"define FW_VERSION_\w+ (\d+)", header)) == fw.__version__
