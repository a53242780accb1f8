"""`Reconstruction.plot`, for results with their data and without."""

import dataclasses
from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
import pytest
from fieldwright.plots import pictures
from matplotlib import pyplot

pytestmark = pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")

STORED = Path(__file__).parents[1] / "data"


@pytest.fixture
def panels(monkeypatch):
    """By their titles. Rendering them would take most of the time."""
    monkeypatch.setattr(pictures, "save_page", lambda *_: None)
    return lambda result, **options: {
        axes.get_title(): axes for axes in result.plot("unused.png", **options).axes
    }


def filtered(space, **options):
    data = np.random.default_rng(0).normal(size=space.shape)
    return data, fw.wiener_filter(space, fw.Gaussian(data, 1.0), 1.0, seed=0, **options)


def test_an_application_gives_the_picture_of_its_command(run):
    np.save("series.npy", np.sin(np.arange(30) / 3))
    assert run("grid", "series.npy", "--noise", 0.1, "--seed", 1, "--out", "r.h5")[0] == 0
    result = fw.applications.grid("series.npy", noise=0.1, seed=1)
    result.plot("own.png")
    assert Path("own.png").read_bytes() == Path("r.png").read_bytes()
    with pytest.raises(ValueError, match="holds its data"):
        result.plot("own.png", data=result.field)


def test_a_method_shows_a_draw_or_the_data_that_it_is_given(panels):
    data, result = filtered(fw.Grid((6, 8)), samples=2)
    shown = {"One posterior draw": result.samples[0], "Residuals": result.fit.residuals}
    found = panels(result)
    for title, values in (shown | {"Field": result.field, "Uncertainty": result.std}).items():
        assert np.array_equal(found[title].images[0].get_array(), values)
    data[2, 3] = healpy.UNSEEN
    image = panels(result, data=data)["Data"].images[0].get_array()
    assert np.array_equal(image.compressed(), data[data != healpy.UNSEEN])
    with pytest.raises(ValueError, match="data has shape"):
        panels(result, data=data.T)


def test_residuals_that_are_no_map_are_listed(panels):
    grid, rng = fw.Grid((6, 8)), np.random.default_rng(0)
    observed = fw.Gaussian(rng.normal(size=48), 1.0, rng.normal(size=(48, 48)))
    result = fw.wiener_filter(grid, observed, 1.0, samples=0)
    assert np.array_equal(panels(result)["Residuals"].lines[0].get_ydata(), result.fit.residuals)


def test_residuals_without_a_noise_are_not_shown_in_its_units(panels):
    mask = (np.abs(healpy.pix2vec(4, np.arange(192))[2]) > 0.2).astype(float)
    result = fw.remove_mask(mask * fw.draw_field(fw.Sphere(4, 3), 1.0, seed=0), mask, 3)
    assert "Residuals" not in panels(result)


def test_further_images_and_velocities_get_their_panels(panels):
    result = filtered(fw.Grid((4, 4, 4)), samples=3)[1]
    assert panels(dataclasses.replace(result, images={"b_mode": result.std}))[
        "b mode, at z = 0.625"
    ]
    flow = dataclasses.replace(result, field=result.samples, std=None, samples=None, fit=None)
    image = panels(flow)["Field along y, at z = 0.625"].images[0].get_array()
    assert np.array_equal(image, result.samples[1, :, :, 2].T)


@pytest.mark.parametrize(
    "name", ["format1_sphere.fits", "format2/gibbs.h5", "format2/polarised.h5"]
)
def test_a_stored_result_is_drawn(name, panels):
    assert any("field" in title.lower() for title in panels(fw.load(STORED / name)))


def test_the_figure_is_pyplots_unless_it_is_written(tmp_path):
    result, before = filtered(fw.Grid(12))[1], pyplot.get_fignums()
    result.plot(tmp_path / "page.pdf")
    assert (tmp_path / "page.pdf").read_bytes().startswith(b"%PDF")
    assert pyplot.get_fignums() == before
    figure = result.plot()
    assert figure is pyplot.gcf()
    pyplot.close(figure)
    with pytest.raises(ValueError, match="names no format"):
        result.plot(tmp_path / "page")
