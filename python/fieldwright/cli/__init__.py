"""The command line."""

import sys
from collections.abc import Sequence

import typer

from fieldwright.applications.messages import one_line
from fieldwright.cli import config, demo, galaxies, grid, info, radio, sky, tomography
from fieldwright.cli.job import BAD_INPUT
from fieldwright.run import ranks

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
    grid.grid,
    radio.radio,
    tomography.tomography,
    info.info,
    config.config,
):
    app.command()(command)


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # not every terminal has ℓ and µ
            stream.reconfigure(errors="replace")
    try:
        with ranks.first_rank() as is_first:
            if is_first:
                app(arguments, prog_name="fieldwright")
    except (ValueError, TypeError, OSError, MemoryError) as error:
        print(f"error: {one_line(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(BAD_INPUT)
