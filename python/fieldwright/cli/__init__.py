"""The command line."""

import atexit
import contextlib
import gc
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import typer

from fieldwright import applications
from fieldwright.applications.defaults import SAMPLERS
from fieldwright.applications.messages import one_line
from fieldwright.cli import config, demo, galaxies, grid, info, radio, shear, sky, tomography
from fieldwright.cli.job import BAD_INPUT, command_line
from fieldwright.model.spaces import team_of_comm
from fieldwright.model.team import ALONE, Team, require_same_arguments
from fieldwright.run import ranks

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    help="Recover a field and its uncertainty from masked, noisy data.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    galaxies.galaxies,
    sky.sky,
    shear.shear,
    grid.grid,
    radio.radio,
    tomography.tomography,
    info.info,
    config.config,
):
    app.command(cls=galaxies.Command if command is galaxies.galaxies else None)(command)


def _identity(words: list[str]) -> str:
    """The same for a rerun, and on all ranks: only what cannot change the result may differ."""
    kept = (
        word
        for before, word in zip(["", *words], words, strict=False)
        if "--threads" not in (before, word.partition("=")[0]) and word != "--overwrite"
    )
    return json.dumps([os.path.realpath(os.curdir), *kept])


def _ranks_for(words: list[str]) -> contextlib.AbstractContextManager[bool]:
    if not words or words[0] not in applications.__all__ or {"-h", "--help"} & set(words):
        return contextlib.nullcontext(True)
    parts = {part for word in words for part in word.split("=")}
    samples = not parts.isdisjoint((*SAMPLERS, "--steps", "--sample"))
    return ranks.first_rank(_identity(words), has_chains=samples)


def _team_for(words: list[str]) -> Team:
    """Of the ranks that all run the command."""
    if words[:1] != ["galaxies"] or "--distribute" not in words or {"-h", "--help"} & set(words):
        return ALONE
    return team_of_comm(ranks.all_ranks())


def _run_together(team: Team, words: list[str]) -> None:
    """An error on any rank is raised on all, so the first can speak for them."""
    with team.together("fieldwright galaxies"):
        plain = json.loads(command_line.get())[1:]
        require_same_arguments(team, {"The command": " ".join(plain)})
    with contextlib.ExitStack() as stack:
        if team.rank > 0:
            nowhere = stack.enter_context(Path(os.devnull).open("w", encoding="utf-8"))
            stack.enter_context(contextlib.redirect_stdout(nowhere))
            stack.enter_context(contextlib.redirect_stderr(nowhere))
        app(words, prog_name="fieldwright")


def _spare_the_collector() -> None:
    """Imports make a million objects that live to the end, and searching them for garbage, again
    and again and once more at the exit, takes a quarter of a short run."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:  # the process is the command's own
        _spare_the_collector()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # not every terminal has ℓ and µ
            stream.reconfigure(errors="replace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    team = ALONE
    try:
        command_line.set(_identity(words))
        if (team := _team_for(words)).is_distributed:
            _run_together(team, words)
            return
        with _ranks_for(words) as is_first:
            if is_first:
                app(words, prog_name="fieldwright")
    except (ValueError, TypeError, OSError, MemoryError) as error:
        if team.rank == 0:
            print(f"error: {one_line(error) or 'out of memory'}", file=sys.stderr, flush=True)
        sys.exit(BAD_INPUT)
