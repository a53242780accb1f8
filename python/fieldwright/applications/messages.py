"""What an application says: its assumptions, findings, warnings and errors."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

from fieldwright.applications.spelling import Spelling, as_keywords, as_options, keywords_of
from fieldwright.applications.verdicts import amended
from fieldwright.model.inputs import FieldwrightWarning, FitWarning, listener, warn
from fieldwright.model.spaces import team_of_comm
from fieldwright.results.fit import headline
from fieldwright.results.reconstruction import Reconstruction, require_savable_by

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result", bound=Reconstruction)


@dataclasses.dataclass
class _Log:
    spell: Spelling
    printing: bool
    assumed: list[str] = dataclasses.field(default_factory=list)
    warned: list[str] = dataclasses.field(default_factory=list)

    def hear(self, message: str, category: type[Warning]) -> str | None:
        """Only the final result's fit counts, and it is judged in the application's own words."""
        if issubclass(category, FitWarning):
            return None
        message = self.spell(message)
        if (text := one_line(message)) not in self.warned:
            self.warned.append(text)
        return message


_log: ContextVar[_Log | None] = ContextVar("log", default=None)
_in_command = ContextVar("in_command", default=False)


def one_line(message: object) -> str:
    """Names from files may hold line breaks, or codes that a terminal would obey."""
    text = str(message).replace("\n", " ")
    return "".join(character if character.isprintable() else "?" for character in text)


def tell(*findings: str) -> None:
    """Print, from a command or with ``progress=True``."""
    if (log := _log.get()) is not None and log.printing:
        print(*(one_line(log.spell(finding)) for finding in findings), sep="\n", flush=True)


def assume(*statements: str) -> None:
    """As `tell`, and keep the statements for ``report.settings["assumed"]``."""
    if (log := _log.get()) is not None:
        log.assumed += [one_line(log.spell(statement)) for statement in statements]
    tell(*statements)


@contextlib.contextmanager
def from_command() -> Iterator[None]:
    """Within this, applications name the options of their commands."""
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)


def in_command() -> bool:
    """A command writes its files together, so its application must write none."""
    return _in_command.get()


@contextlib.contextmanager
def _logging(log: _Log) -> Iterator[None]:
    tokens = _log.set(log), listener.set(log.hear)
    try:
        yield
    except (ValueError, TypeError, OSError, MemoryError, FieldwrightWarning) as error:
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (log.spell(error.args[0]),)
        raise
    finally:
        _log.reset(tokens[0])
        listener.reset(tokens[1])


def _fit_complaint(cause: str, log: _Log) -> str:
    """A cause that was found before the solve has had its warning, and needs only a reminder."""
    if one_line(cause) in log.warned:
        cause = f"{cause.partition('. ')[0].rstrip('.')}; see the earlier warning."
    return one_line(f"The data do not fit the model. {cause}")


def _require_countable(options: dict[str, Any]) -> None:
    """The core counts in 64 bits."""
    for name, value in options.items():
        if isinstance(value, int) and value >= 2**63 and name != "seed":
            raise ValueError(f"--{name.replace('_', '-')} must be below 2**63, not {value}.")


def application(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Spell all messages for the caller, keep them in the report, and give the fit's verdict."""
    keywords = keywords_of(function)

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        spell = as_options if _in_command.get() else as_keywords
        team, path = team_of_comm(options.get("comm")), cast(Any, options.get("path"))
        is_first = team.rank == 0
        log = _Log(lambda text: spell(text, keywords), is_first and options.get("progress") is True)
        with _logging(log), team.together(function.__name__):
            _require_countable(options)
            if path is not None:
                require_savable_by(team, Path(path))
            result = function(*arguments, **options)
            assert result.fit is not None
            tell(headline(result.fit))
        with team.together(function.__name__):
            log.warned = team.first(log.warned)
        complaints = []
        if not result.fit.ok:
            result = amended(result, cause=(cause := log.spell(result.fit.cause)))
            complaints.append(_fit_complaint(cause, log))
        result.report.settings.update(assumed=log.assumed, warnings=log.warned + complaints)
        report = dataclasses.replace(result.report, cause=log.spell(result.report.cause))
        result = dataclasses.replace(result, report=report)
        if path is not None and not in_command():
            result.save(path)
        for complaint in complaints if is_first else ():
            warn(complaint, FitWarning)
        return result

    return call
