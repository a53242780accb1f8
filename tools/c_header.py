"""Reads the declarations of the C header, which keeps to a few plain forms."""

import re
import textwrap
from dataclasses import dataclass

NOTICE = "Generated from fieldwright.h by `make declarations`. Do not edit."


@dataclass(frozen=True)
class Variable:
    """A parameter, or a member of a struct."""

    type: str
    name: str
    length: str = ""  # of an array within a struct

    @property
    def base(self) -> str:
        return self.type.removeprefix("const ").rstrip("*")

    def __str__(self) -> str:
        return f"{self.type} {self.name}" + (f"[{self.length}]" if self.length else "")


@dataclass(frozen=True)
class Function:
    result: str
    name: str
    parameters: list[Variable]
    optional: frozenset[str]  # the parameters that may be NULL

    @property
    def listed(self) -> str:
        return ", ".join(map(str, self.parameters))


@dataclass(frozen=True)
class Header:
    constants: dict[str, int]
    handles: list[str]
    structs: dict[str, list[Variable]]
    defaults: dict[str, dict[str, str]]  # what a struct's fw_default_… sets, besides its size
    callbacks: dict[str, Function]
    functions: list[Function]


def _variables(text: str, separator: str) -> list[Variable]:
    variables = []
    for item in (" ".join(part.split()) for part in text.split(separator)):
        if found := re.fullmatch(r"((?:const )?\w+\**) (\w+)(?:\[(\d+)\])?", item):
            variables.append(Variable(*found.groups("")))
        elif item not in ("", "void"):
            raise ValueError(f"Cannot read '{item}' in the header. Write it as 'type* name'.")
    return variables


def _function(comment: str, result: str, name: str, parameters: str) -> Function:
    prose = " ".join(comment.replace("//", " ").split())
    phrases = re.findall(r"((?:`\w+`(?:, | and )?)+) may be NULL", prose)
    optional = frozenset(["options", "report", *re.findall(r"`(\w+)`", " ".join(phrases))])
    return Function(result, name, _variables(parameters, ","), optional)


def read_header(text: str) -> Header:
    code = re.sub(r"//.*", "", text)
    structs = re.findall(r"typedef struct (\w+) \{(.*?)\}", code, re.DOTALL)
    defaults = re.findall(r"static inline (\w+) fw_default_\w+\(void\) \{(.*?)\}", code, re.DOTALL)
    callbacks = re.findall(r"typedef (\w+) \(\*(\w+)\)\(([^)]*)\);", code)
    functions = re.findall(r"((?:^//.*\n)*)^FW_API ([\w *]+) (fw_\w+)\(([^)]*)\);", text, re.M)
    if len(functions) != len(re.findall(r"^FW_API", code, re.M)):
        raise ValueError("Cannot read a function of the header. Write 'FW_API type fw_name(…);'.")
    constants = {}
    for members in re.findall(r"enum \{(.*?)\}", code, re.DOTALL):
        for name, _, value in (member.partition("=") for member in members.split(",")):
            constants[name.strip()] = int(value)
    return Header(
        constants=constants,
        handles=re.findall(r"typedef struct (\w+) \1;", code),
        structs={name: _variables(body, ";") for name, body in structs},
        defaults={name: dict(re.findall(r"\.(\w+) = (.+);", body)) for name, body in defaults},
        callbacks={found[1]: _function("", *found) for found in callbacks},
        functions=[_function(*found) for found in functions],
    )


def wrapped(line: str, continuation: str = "") -> str:
    """Broken after commas, to fit 100 columns."""
    indent = " " * (len(line) - len(line.lstrip()) + 4)
    unbreakable = re.sub(r"(?<=[^, ]) ", "\0", line)
    lines = textwrap.wrap(unbreakable, 98, subsequent_indent=indent, break_long_words=False)
    return f"{continuation}\n".join(lines).replace("\0", " ")
