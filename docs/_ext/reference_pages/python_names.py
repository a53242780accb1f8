"""The public functions and classes, by autodoc."""

import importlib
import inspect
from typing import Any

from reference_pages.markdown import table

_SETTINGS = {
    "default_role": "py:obj",
    "autodoc_typehints": "none",  # the docstrings say in words what each argument takes
    "autodoc_member_order": "bysource",
    "napoleon_use_param": False,
    "napoleon_use_rtype": False,
    "napoleon_attr_annotations": False,
    # Napoleon's own form of this section takes only one name for each entry.
    "napoleon_custom_sections": [("Attributes", "params_style")],
    "add_module_names": False,
    "toc_object_entries_show_parents": "hide",
}

_INTERNAL = {"describe", "from_description", "file_axes"}  # of Metadata, for the files' writers


def _arguments(kind: type) -> str:
    """Those of __init__. Autodoc would take a response's from LinearOperator.__new__."""
    if not inspect.isfunction(kind.__init__):
        return ""
    parameters = list(inspect.signature(kind.__init__).parameters.values())[1:]
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def _entry(module: str, name: str, item: Any, signature: str = "") -> str:
    if not inspect.isclass(item):
        return f".. autofunction:: {module}.{name}"
    # SciPy's LinearOperator has many members that are documented there.
    ours = (base for base in item.__mro__ if base.__module__.startswith("fieldwright"))
    members = {
        key: None
        for base in ours
        for key, value in vars(base).items()
        if key[0] != "_"
        and key not in _INTERNAL
        and (inspect.isfunction(value) or hasattr(value, "fget") or hasattr(value, "func"))
        and value.__doc__
    }
    options = f"\n   :members: {', '.join(members)}\n   :inherited-members:" if members else ""
    return f".. autoclass:: {module}.{name}{signature or _arguments(item)}{options}"


def _rst(entries: list[str]) -> str:
    return "\n\n".join(f"```{{eval-rst}}\n{entry}\n```" for entry in entries)


def module(name: str, *folders: str) -> str:
    """Its public names; or only those that are defined in these folders of the package."""
    package = importlib.import_module(name)
    items = {each: getattr(package, each) for each in package.__all__}
    items = {
        each: item
        for each, item in items.items()
        if callable(item) and (not folders or item.__module__.split(".")[1] in folders)
    }
    rows = [
        (f"{{py:obj}}`~{name}.{each}`", item.__doc__.strip().splitlines()[0].replace("``", "`"))
        for each, item in items.items()
    ]
    entries = [_entry(name, each, item) for each, item in items.items()]
    return f"{table(('Name', 'Summary'), rows)}\n\n{_rst(entries)}"


def returned(*paths: str) -> str:
    """Classes that users get and do not make, and so have no signature to show."""
    entries = []
    for path in paths:
        home, _, name = f"fieldwright.{path}".rpartition(".")
        entries.append(_entry(home, name, getattr(importlib.import_module(home), name), "()"))
    return _rst(entries)


def _resolve(app: Any, environment: Any, node: Any, content: Any) -> Any:
    """A docstring may name `Grid` or `surveys.velocity` from any module."""
    if node.get("refdomain") != "py":
        return None
    python, wanted = environment.get_domain("py"), f".{node['reftarget']}"
    found = [name for name in python.objects if name.endswith(wanted)]
    if not found:
        return None
    return python.resolve_xref(
        environment, node["refdoc"], app.builder, "obj", min(found, key=len), node, content
    )


def _keep_colons(_app: Any, kind: str, _name: str, _item: Any, _options: Any, lines: Any) -> None:
    """Napoleon takes what stands before a colon in a property's first line for its type."""
    if kind == "property" and lines and ":" in lines[0]:
        lines.insert(0, "\\ ")


def configure(app: Any) -> None:
    def set_options(_app: Any, config: Any) -> None:
        for key, value in _SETTINGS.items():
            config[key] = value

    app.setup_extension("sphinx.ext.napoleon")  # and with it autodoc
    app.connect("config-inited", set_options)
    app.connect("missing-reference", _resolve)
    app.connect("autodoc-process-docstring", _keep_colons, priority=100)
