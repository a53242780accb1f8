"""An input is the name of a file, or the values themselves."""

import os
from pathlib import Path
from typing import Any, get_args

from numpy.typing import ArrayLike

from fieldwright.model.inputs import Floats, real_array

FileName = str | os.PathLike[str]
Source = FileName | ArrayLike


def file_of(source: object) -> Path | None:
    return Path(source).expanduser() if isinstance(source, str | os.PathLike) else None


def title_of(source: object, otherwise: str) -> str:
    return otherwise if (path := file_of(source)) is None else path.name


def plain_array(values: Any, name: str) -> Floats:
    """For where no unit is known to convert to."""
    if str(unit := getattr(values, "unit", None) or ""):
        raise TypeError(f"{name} has the unit {unit}, which would be lost. Give plain numbers.")
    return real_array(values, name)


def require_no_file_options(what: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            option = name.replace("_", "-")
            raise ValueError(f"--{option} applies to a file, but {what} is not one. Leave it out.")


def require_choice(value: object, choices: Any, option: str) -> None:
    """``choices`` is a ``Literal``. None stands for the default."""
    if value is not None and value not in get_args(choices):
        listed = ", ".join(map(repr, get_args(choices)))
        raise ValueError(f"{option} must be one of {listed}, not {value!r}.")
