"""Rewrites a message to name Python's keywords, or a command's options.

Readers and applications write options: ``--power-unit``. Methods write keywords: ``tol``. A
keyword that is also a plain word, such as ``steps``, is recognised after "raise", "lower", "give",
"pass" or "use fewer", as in "steps must be …", and anywhere between backticks.
"""

import inspect
import re
import typing
from collections.abc import Callable, Iterator, Mapping
from typing import Any

Spelling = Callable[[str], str]

_ONLY_IN_PYTHON = ("path", "executor", "progress", "comm")
_OPTIONS_OF_METHODS = {"noise_variance": "noise"}
_OPPOSITES = {"degrees": "radians"}
_SETTING_CELLS = ("size", "fov", "pixel")
_NOT_ENGLISH = ("tol", "lmax", "fov")

# Neither may be part of a file's name, or of a quoted value.
_START, _END = r"""(?<![\w/.'"=-])""", r"(?![\w/=-]|\.\w)"
_OPTION = re.compile(rf"{_START}--([a-z][a-z-]*[a-z][12]?){_END}(?: (\w[\w.]*(?<!\.)))?")
_WORD = re.compile(rf"{_START}[a-z_]+{_END}")

# Where a plain word, such as "steps", means the keyword.
_VERB = r"raise|lower|give|pass|(?:use|give) (?:an? )?(?:fewer|more|larger|smaller|wider)"
_NAME = rf"(?!(?:{_VERB}) )[a-z_]+"
_AS_KEYWORD = re.compile(
    rf"\b(?i:{_VERB}) (?:{_NAME}(?:,? or |,? and |, ))*{_NAME}{_END}"
    r"|^[a-z_]+(?= (?:must|is|takes|cannot) )"
)


def keywords_of(function: Callable[..., Any]) -> dict[str, Any]:
    """The annotation of each keyword that is an option of the command too."""
    return {
        name: parameter.annotation
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name not in _ONLY_IN_PYTHON
    }


def _members(annotation: Any) -> Iterator[Any]:
    """The types of a union, and the values of its literals."""
    yield annotation
    for part in typing.get_args(annotation):
        yield from _members(part)


def _is_no_word(name: str) -> bool:
    return "_" in name or name in _NOT_ENGLISH


def _within_reach(text: str, keywords: Mapping[str, Any]) -> str:
    """Without the advice to raise those of a method's keywords that the application lacks."""

    def advice(found: re.Match[str]) -> str:
        kept = [
            name for name in found[1].split(" or ") if name in keywords or not _is_no_word(name)
        ]
        if not kept:
            return "Lower" if found[2] else found[0]
        return f"Raise {' or '.join(kept)}{found[2] or ''}"

    return re.sub(r"Raise (\w+(?: or \w+)*)(, or lower)?", advice, text)


def as_keywords(text: str, keywords: Mapping[str, Any]) -> str:
    def keyword(found: re.Match[str]) -> str:
        name, value = found[1].replace("-", "_"), found[2]
        rest = "" if value is None else f" {value}"
        if name not in keywords:
            negated = _OPPOSITES.get(name) or re.sub("^not?_", "", name)
            return f"`{negated}=False`{rest}" if negated in keywords else found[0]
        members = list(_members(keywords[name]))
        if keywords[name] in (bool, bool | None):
            return f"`{name}=True`{rest}"
        if value is not None and value in members:
            return f'`{name}="{value}"`'
        if value is not None and re.fullmatch(r"\d+(\.\d+)?", value):
            return f"`{name}={value}`"
        return f"`{name}`{rest}"

    text = _OPTION.sub(keyword, _within_reach(text, keywords))
    return re.sub(r"`fieldwright (\w+)`", r"`fw.applications.\1`", text)


def as_options(text: str, keywords: Mapping[str, Any]) -> str:
    def option(word: str) -> str:
        name = _OPTIONS_OF_METHODS.get(word, word)
        return f"--{name.replace('_', '-')}" if name in keywords else word

    def assigned(found: re.Match[str]) -> str:
        verb, name, value = found[1] or "", option(found[2]), found[3].strip("'\"")
        if name == found[2]:
            return found[0]
        if value != "False":
            return verb + name + f" {value}" * (value != "True")
        return {"Pass ": "Omit ", "pass ": "omit "}.get(verb, "no ") + name

    def unmistakable(found: re.Match[str]) -> str:
        return option(found[0]) if _is_no_word(found[0]) else found[0]

    text = re.sub(r" [^.]*, give None\.", "", _within_reach(text, keywords))
    text = text.replace("another path", "another --out")
    value = r"""True|False|'\w+'|"\w+\""""
    text = re.sub(rf"([Pp]ass )?`?{_START}([a-z_]+)=({value})`?", assigned, text)
    text = re.sub(r"`(\w+)`", lambda f: option(f[1]) if option(f[1]) != f[1] else f[0], text)
    text = _AS_KEYWORD.sub(lambda phrase: _WORD.sub(lambda f: option(f[0]), phrase[0]), text)
    if setting := [option(name) for name in _SETTING_CELLS if name in keywords]:
        text = re.sub(r"fewer cells(?! \()", f"fewer cells (see {' and '.join(setting)})", text)
    return re.sub(r"(--[a-z-]+) = ", r"\1 ", _WORD.sub(unmistakable, text))
