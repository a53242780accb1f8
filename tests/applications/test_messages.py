"""A message names the keywords or the options of whoever reads it."""

import inspect
import warnings
from concurrent.futures import ThreadPoolExecutor

import fieldwright as fw
import numpy as np
import pytest
import typer.main
from fieldwright.applications.spelling import as_keywords, as_options, keywords_of
from fieldwright.cli import app

SKY = keywords_of(fw.applications.sky)
SERIES = np.sin(np.arange(60) / 5) + np.random.default_rng(0).normal(0, 0.1, 60)
SERIES[20:30] = np.nan
SHORT = {"noise": 0.1, "power": lambda k: 1 / (0.01 + k**2), "max_iterations": 1, "tol": 1e-12}


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("Pass --power-kind dl.", 'Pass `power_kind="dl"`.'),
        ("Give --noise, or --lmax 20.", "Give `noise`, or `lmax=20`."),
        ("Pass --premasked or --not-premasked.", "Pass `premasked=True` or `premasked=False`."),
        ("--beam is wide; use `fieldwright grid`.", "`beam` is wide; use `fw.applications.grid`."),
        ("a--noise, --mask.fits and '--unit'", "a--noise, --mask.fits and '--unit'"),
    ],
)
def test_options_become_keywords(written, read):
    assert as_keywords(written, SKY) == read


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("Raise max_iterations or tol.", "Raise --max-iterations or --tol."),
        ("Use fewer cells, bins or steps.", "Use fewer cells, --bins or --steps."),
        ("Give power and noise_variance.", "Give --power and --noise."),
        ("Pass keep_samples=False, or `thin`.", "Omit --keep-samples, or --thin."),
        ("Sphere(nside=8, lmax=8) has lmax = 8.", "Sphere(nside=8, lmax=8) has --lmax 8."),
        ("Stop it, or use another path.", "Stop it, or use another --out."),
        ("steps must be at least 1.", "--steps must be at least 1."),
        ("The noise in lmax.fits took 3 steps.", "The noise in lmax.fits took 3 steps."),
    ],
)
def test_keywords_become_options(written, read):
    assert as_options(written, SKY) == as_options(read, SKY) == read


def test_advice_that_cannot_be_followed_is_left_out():
    advice, radio = (
        "Raise max_steps or tol, or lower smoothness.",
        keywords_of(fw.applications.radio),
    )
    assert as_options(advice, SKY) == "Raise --tol, or lower --smoothness."
    assert as_options(advice, radio) == "Lower --smoothness."
    assert as_keywords(advice, radio) == "Lower smoothness."


@pytest.mark.parametrize("name", fw.applications.__all__)
def test_a_command_and_its_function_have_the_same_options_and_defaults(name):
    command = typer.main.get_command(app).commands[name]
    options = {each.name: each for each in command.params if each.opts[0].startswith("--")}
    parameters = inspect.signature(getattr(fw.applications, name)).parameters
    keywords = keywords_of(getattr(fw.applications, name))
    assert set(keywords) == set(options) - {"out", "overwrite", "inpainted", "strict", "distribute"}
    for keyword in keywords:
        assert f"--{keyword.replace('_', '-')}" in options[keyword].opts
        assert options[keyword].default == parameters[keyword].default, keyword


def test_python_hears_of_keywords_and_nothing_is_printed(capsys):
    with pytest.raises(ValueError, match=r'^`method="wiener"` needs `power`'):
        fw.applications.grid(SERIES, method="wiener")
    with pytest.warns(fw.FieldwrightWarning, match="max_iterations"):
        settings = fw.applications.grid(SERIES, **SHORT).report.settings
    assert "max_iterations" in settings["warnings"][0]
    assert "`samples` sets their number" in settings["assumed"][-1]
    assert capsys.readouterr().out == ""


def test_calls_from_several_threads_keep_their_own_messages():
    def assumed(mean):
        options = SHORT | {"max_iterations": 999, "tol": 1e-4, "mean": mean}
        return " ".join(fw.applications.grid(SERIES, **options).report.settings["assumed"])

    before = warnings.showwarning
    with ThreadPoolExecutor(3) as pool:
        for mean, text in enumerate(pool.map(assumed, range(9))):
            assert text.count("The prior mean is") == text.count(f"mean is {mean}.") == 1
    assert warnings.showwarning is before
