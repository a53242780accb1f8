"""The troubleshooting page has every warning, and quotes only what the source says."""

import re
from pathlib import Path

from fieldwright.cli import job
from reference_pages import messages

PAGE = (Path(__file__).parents[2] / "docs/troubleshooting.md").read_text(encoding="utf-8")
QUOTES = re.findall(r'"(.*?)"', re.sub(r"`.*?`", "", PAGE))

# Calls whose words are made elsewhere, with words of what they may say. One that only passes on
# another's warning has none.
SOLVE, CHAIN = "The solve for … did not converge", "The chain has not converged"
DIVERGED, IMPROPER = "of the trajectories diverged", "makes the posterior improper"
INDIRECT = {
    "applications/grids/reconstruct.py": [["still correlated across the shortened gaps"]],
    "applications/mass_maps/reconstruct.py": [["seems to be wrong"], ["The null test fails"]],
    "applications/messages.py": [["The data do not fit the model"]],
    "applications/sky_maps/covariance.py": [["The noise's matrix is not positive definite"]],
    "masks/remover.py": [[SOLVE, "The mask hides some fields"], ["The residual is"]],
    "methods/estimation/critical_run.py": [["critical filter did not"], ["perception threshold"]],
    "methods/estimation/edge_run.py": [["The non-linear filter did not converge"]],
    "methods/estimation/nonlinear_run.py": [["non-linear filter did"], ["too weak to self-cal"]],
    "methods/evidence.py": [["The evidence has an error", "The evidence is that of a link"]],
    "methods/sampling/density_chain.py": [[DIVERGED, CHAIN]],
    "methods/sampling/gibbs_chain.py": [[CHAIN, "solves stopped short of"], [IMPROPER]],
    "methods/sampling/joint_chain.py": [[DIVERGED, CHAIN, "not converged at their cap"]],
    "methods/sampling/joint_plan.py": [[IMPROPER]],
    "model/inputs.py": [[]],
    "model/model.py": [["counts lie in cells where none are expected"]],
    "model/mpi.py": [[]],
    "run/run.py": [[]],
    "surveys/magnitude_limits.py": [["No galaxy comes within"]],
    "surveys/random_checks.py": [["do not cover the galaxies"]] * 2 + [["have a blank cell"]],
    "surveys/random_window.py": [["The randoms' redshifts do not follow"]],
    "surveys/sample.py": [["lie where the completeness is zero"]],
    "surveys/window.py": [["The radial selection misses"], ["depth varies over the sky"]],
}


def says(text, quote):
    return re.search(".*".join(re.escape(part.strip()) for part in quote.split("…")), text)


def test_each_warning_is_on_the_page():
    unquoted = {}
    for name, expression, words in messages.warning_sites():
        if not any(says(words, quote) for quote in QUOTES):
            unquoted.setdefault(name, []).append(expression)
    new = {name: each for name, each in unquoted.items() if len(each) > len(INDIRECT.get(name, ()))}
    assert not new, "Quote a few words of each new warning in docs/troubleshooting.md."
    assert {name: len(each) for name, each in unquoted.items()} == {
        name: len(calls) for name, calls in INDIRECT.items()
    }
    for words in (words for calls in INDIRECT.values() for call in calls for words in call):
        assert any(words in quote for quote in QUOTES), words


def test_the_source_says_all_that_the_page_quotes():
    source = messages.all_texts()
    assert [quote for quote in QUOTES if not says(source, quote)] == []


def test_the_page_has_the_exit_codes():
    codes = re.findall(r"^\| (\d) \|", PAGE, re.MULTILINE)
    assert list(map(int, codes)) == [0, job.BAD_INPUT, job.NOT_CONVERGED, job.POOR_FIT]
