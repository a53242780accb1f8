"""The reference pages leave out no name, option or C function, and agree with real files."""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import fieldwright as fw
import numpy as np
import reference_pages
import typer.main
from astropy.io import fits
from fieldwright.cli import app
from fieldwright.results.chain import Chain
from fieldwright.results.fit import _LIKELY_CAUSES
from fieldwright.results.gains import Gains
from fieldwright.results.metadata import Metadata
from fieldwright.results.record import FORMAT_VERSION

FOLDER = Path(__file__).parents[2] / "docs/reference"


def page(name):
    return (FOLDER / f"{name}.md").read_text(encoding="utf-8")


def section(text, heading):
    return text.split(f"\n## {heading}\n")[1].split("\n## ")[0]


def first_column(text):
    return set(re.findall(r"`(.*?)`", " ".join(re.findall(r"^\|(.*?)\|", text, re.MULTILINE))))


def test_every_public_name_has_one_entry():
    entries = re.findall(r"\.\. auto\w+:: ([\w.]+)", reference_pages.filled(page("python")))
    for module in [fw, *filter(inspect.ismodule, (getattr(fw, name) for name in fw.__all__))]:
        for name in (name for name in module.__all__ if callable(getattr(module, name))):
            assert entries.count(f"{module.__name__}.{name}") == 1, name


def test_every_option_of_every_command_is_explained():
    text = reference_pages.filled(page("commands"))
    for name, command in typer.main.get_command(app).commands.items():
        listed = ", ".join(first_column(section(text, name))).split(", ")
        for parameter in command.params:
            assert parameter.help, (name, parameter.name)
            assert parameter.param_type_name == "argument" or set(parameter.opts) <= set(listed)
    assert "One of `cl`, `dl`." in section(text, "sky")


def test_every_c_name_is_declared():
    text = reference_pages.filled(page("c-functions"))
    code = "".join(re.findall(r"```c\n(.*?)```", text, re.DOTALL))
    headers = "".join(
        path.read_text("utf-8") for path in reference_pages.c_headers.FOLDER.glob("*.h")
    )
    declared = set(re.findall(r"\b(?:fw|FW)_\w*[^\W_]\b", re.sub("//.*", "", headers)))
    assert declared <= set(re.findall(r"\w+", code))
    assert set(re.findall(r"`((?:fw|FW)_\w+)[`(]", page("c-interface"))) <= declared


def test_refusals_of_both_languages_are_listed():
    text = reference_pages.filled(page("messages"))
    assert "- … exists. Pass --overwrite, or choose another name.\n" in text
    assert "- A map of Nside … cannot support lmax …. Use an lmax of at most …, or a finer" in text


def test_the_tables_of_result_files_are_those_of_a_file_with_everything(tmp_path):
    data = np.random.default_rng(1).normal(size=8)
    result = fw.wiener_filter(fw.Grid(8, 8.0), fw.Gaussian(data, 0.5), lambda k: 0.5 + 0 * k)
    parts = dataclasses.fields(result)
    everything = {part.name: data for part in parts if getattr(result, part.name) is None}
    everything |= {
        "spectrum": fw.Spectrum([1, 2], [1, 1], [1, 1], log_covariance=np.eye(2)),
        "chain": Chain(traces={"NAME": data}, statistics={}),
        "gains": Gains(
            **{part.name: data for part in dataclasses.fields(Gains)} | {"stations": ()}
        ),
        "metadata": Metadata(unit="K", times=data),
        "images": {"dirty": data},
    }
    dataclasses.replace(result, **everything).save(tmp_path / "all.fits")
    description = json.loads(fits.getdata(tmp_path / "all.fits", "DESCRIPTION").tobytes())

    text = page("result-files")
    assert first_column(section(text, "Arrays")) == set(description["arrays"]) - {"dirty"}
    assert first_column(section(text, "The description")) == set(description)
    assert first_column(section(text, "Units and coordinates")) == set(vars(Metadata()))
    named = set(re.findall(r"`(\w+)`", section(text, "The description")))
    assert {*description["fit"], *description["chain"], *_LIKELY_CAUSES} <= named
    assert f"The format version is {FORMAT_VERSION}." in text
