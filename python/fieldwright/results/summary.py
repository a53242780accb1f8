"""A result in a few lines, as text and as a notebook's table."""

import html
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from fieldwright.model.spaces import Grid, Space
from fieldwright.results.fit import headline

if TYPE_CHECKING:
    from fieldwright.results.reconstruction import Reconstruction

_COLOURS = {True: "#2e8b45", False: "#d9392e"}  # legible on light and dark pages


class _Row(NamedTuple):
    label: str
    text: str
    good: bool | None = None


def _space_text(space: Space) -> str:
    if not isinstance(space, Grid):
        stokes = "" if space.stokes == "I" else f", Stokes {space.stokes}"
        return f"the sphere at nside {space.nside}, up to ℓ = {space.lmax}{stokes}"
    ranks = f", distributed over {space._team.size} rank(s)" * space._team.is_distributed
    return f"a grid of {' × '.join(map(str, space.shape))} cells{ranks}"


def _solver_rows(result: "Reconstruction") -> Iterator[_Row]:
    report = result.report
    state = "Converged" if report.converged else "NOT converged"
    seconds = f"{report.time:.2g}" if report.time < 10 else f"{report.time:.0f}"
    error = "relative error" if result.chain is None else "relative Monte Carlo error"
    text = f"{state} in {seconds} s, with a {error} of about {report.error:.0e}."
    yield _Row("Solver", f"{text} {report.cause}".rstrip(), report.converged)
    if result.chain is not None:
        chains, steps = next(iter(result.chain.traces.values())).shape[:2]
        size, r_hat = result.chain._worst()
        text = f"{chains} × {steps} steps; least effective size {size:.0f}, R-hat up to {r_hat:.3f}"
        yield _Row("Chains", text)


def _rows(result: "Reconstruction") -> Iterator[_Row]:
    """It makes the fit check if that is still due, unless that would need the other ranks."""
    metadata, settings, fit = result.metadata, result.report.settings, result.fit
    if metadata.name or metadata.unit:
        yield _Row("Field", " in ".join(filter(None, (metadata.name, metadata.unit))))
    yield from _solver_rows(result)
    if fit is None:
        yield _Row("Fit", "Not checked.")
    elif result.space._team.is_distributed and not fit._is_computed:
        yield _Row("Fit", "Not yet checked. Use result.fit.ok on all ranks.")
    else:
        yield _Row("Fit", f"{headline(fit)} {fit.cause}".rstrip(), fit.ok)
    if note := settings.get("std_note"):
        yield _Row("std", note)
    held = [
        f"{len(result.samples)} samples"
        if name == "samples" and result.samples is not None
        else name
        for name in result._held()
    ]
    yield _Row("Holds", ", ".join([*held, *(f"images[{name!r}]" for name in result.images)]))
    for warning in settings.get("warnings", ()):
        if not warning.startswith("The data do not fit") and warning != result.report.cause:
            yield _Row("Warning", warning, False)


def _title(result: "Reconstruction") -> str:
    return f"Reconstruction by {result.report.method} on {_space_text(result.space)}"


def as_text(result: "Reconstruction") -> str:
    lines = [_title(result), *(f"  {row.label + ':':<9}{row.text}" for row in _rows(result))]
    # Names from files may hold codes that a terminal would obey.
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


def as_html(result: "Reconstruction") -> str:
    left, rows = "text-align:left;vertical-align:top", []
    for label, text, good in _rows(result):
        colour = "" if good is None else f";color:{_COLOURS[good]}"
        rows.append(
            f'<tr><th style="{left}">{label}</th>'
            f'<td style="{left}{colour}">{html.escape(text)}</td></tr>'
        )
    page = f"<b>{html.escape(_title(result))}</b><table>{''.join(rows)}</table>"
    if assumed := result.report.settings.get("assumed"):
        items = "".join(f"<li>{html.escape(statement)}</li>" for statement in assumed)
        page += f"<details><summary>What was assumed</summary><ul>{items}</ul></details>"
    return f"<div>{page}</div>"
