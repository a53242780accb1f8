"""Every public function and class has an example, and each example gives what it shows."""

import doctest
import inspect

import fieldwright as fw
import numpy as np
import pytest
from matplotlib import pyplot

MODULES = [fw, *filter(inspect.ismodule, (getattr(fw, name) for name in fw.__all__))]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}


@pytest.mark.filterwarnings("error::fieldwright.model.inputs.FitWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.cleandoc(PUBLIC[name].__doc__)
    example = doctest.DocTestParser().get_doctest(text, {"fw": fw, "np": np}, name, None, None)
    assert "\nExamples\n--------\n" in text, f"{name} needs a section of examples"
    assert example.examples
    said = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    outcome = runner.run(example, out=said.append)
    pyplot.close("all")
    assert not outcome.failed, "".join(said)
