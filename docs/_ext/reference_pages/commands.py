"""A command's arguments and options, from the Typer app."""

import inspect
import re
from typing import Any, get_args, get_type_hints

import typer.main
from fieldwright.cli import app

from reference_pages.markdown import escaped, table


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _spelling(parameter: Any) -> str:
    if _is_argument(parameter):
        return parameter.name.upper() + "…" * (parameter.nargs == -1)
    return ", ".join([*parameter.opts, *parameter.secondary_opts])


def _choices(hint: Any) -> list[str]:
    """The values of any Literal in it. Typer's own record of them differs between its versions."""
    if isinstance(hint, str):
        return [hint]
    return [choice for part in get_args(hint) for choice in _choices(part)]


def _meaning(parameter: Any, hint: Any) -> str:
    text = re.sub(r"(?<![\w`])(--[a-z][a-z0-9-]*)", r"`\1`", parameter.help or "")
    sentences = [escaped(text)]
    if choices := _choices(hint):
        sentences.append(f"One of {', '.join(f'`{choice}`' for choice in choices)}.")
    if parameter.required and not _is_argument(parameter):
        sentences.append("Required.")
    elif not parameter.required and parameter.default is not None and not parameter.is_flag:
        sentences.append(f"Default: `{parameter.default}`.")
    return " ".join(sentences)


def command(name: str) -> str:
    found: Any = typer.main.get_command(app).commands[name]
    usage = ["fieldwright", name, *map(_spelling, filter(_is_argument, found.params))]
    usage += ["[OPTIONS]"] * bool(found.params)
    text = f"{escaped(found.help)}\n\n```text\n{' '.join(usage)}\n```"
    hints = get_type_hints(inspect.unwrap(found.callback))
    rows = [(f"`{_spelling(each)}`", _meaning(each, hints[each.name])) for each in found.params]
    return f"{text}\n\n{table(('Argument or option', 'Meaning'), rows)}" if rows else text
