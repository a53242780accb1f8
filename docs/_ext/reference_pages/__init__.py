"""A Sphinx extension that fills the reference pages from the source.

A page asks with a comment such as ``<!-- generated: command sky -->``, which GitHub does not show.
"""

import re
from typing import Any

from reference_pages import c_headers, commands, messages, python_names, result_files

WRITERS = {
    "module": python_names.module,
    "returned": python_names.returned,
    "command": commands.command,
    "headers": c_headers.headers,
    "listing": result_files.listing,
    "refusals": messages.refusals,
}
REQUEST = re.compile(r"^<!-- generated: (\w+)(.*?) -->$", re.MULTILINE)


def filled(page: str) -> str:
    return REQUEST.sub(lambda found: WRITERS[found[1]](*found[2].split()), page)


def _fill(_app: Any, _name: str, source: list[str]) -> None:
    source[0] = filled(source[0])


def setup(app: Any) -> dict[str, bool]:
    python_names.configure(app)
    app.connect("source-read", _fill)
    return {"parallel_read_safe": True}
