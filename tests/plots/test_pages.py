"""The pages are laid out without measuring their texts, so here the texts are measured."""

import itertools

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy.io import fits
from fieldwright.plots.coordinates import _sphere_view
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

pytestmark = pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")


def noisy(shape):
    return np.random.default_rng(0).normal(np.sin(np.indices(shape).sum(axis=0) / 3), 0.1)


def on_the_sky(folder):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.1, "CRVAL2": -42.2}
    cards |= {"CDELT1": -1e-5, "CDELT2": 1e-5, "BUNIT": "Jy"}
    fits.writeto(folder / "image.fits", -3e-4 * noisy((8, 12)), fits.Header(cards))
    return fw.applications.grid(folder / "image.fits", noise=3e-5, seed=0)


def dated(folder):
    days = np.datetime64("2020-12-20") + np.arange(40)
    rows = (f"{day},{value}\n" for day, value in zip(days, 1e5 * noisy((40,)) - 7e5, strict=True))
    (folder / "series.csv").write_text("date,level [mm]\n" + "".join(rows))
    return fw.applications.grid(folder / "series.csv", noise=1e4, seed=0)


def sky(_):
    return fw.applications.sky(1e-7 * noisy((192,)), power=np.full(12, 1e-15), noise=1e-8, seed=0)


def tomogram(_):
    return fw.applications.tomography(1e-3 * (2 + noisy((8, 9))), noise=1e-4, seed=0)


@pytest.mark.parametrize("make", [on_the_sky, dated, sky, tomogram])
def test_panels_stay_on_the_page_and_apart(make, tmp_path, monkeypatch):
    pages, save = [], Figure.savefig

    def keep(figure, *arguments, **options):
        pages.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    fw.plots.save_picture(make(tmp_path), tmp_path / "page.png")
    (figure,) = pages
    renderer = FigureCanvasAgg(figure).get_renderer()
    boxes = [text.get_tightbbox(renderer) for text in figure.texts]
    for axes in (each for each in figure.axes if each.get_subplotspec()):
        bars = [image.colorbar.ax.get_tightbbox(renderer) for image in axes.images]
        assert not any(bar.overlaps(axes.bbox) for bar in bars)
        boxes.append(Bbox.union([axes.get_tightbbox(renderer), *bars]))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


@pytest.mark.parametrize(("make", "label"), [(dated, "k [rad/d]"), (on_the_sky, "k")])
def test_k_has_the_unit_of_the_box_if_that_is_known(make, label, tmp_path):
    figure = make(tmp_path).plot(tmp_path / "page.png")
    assert label in [axes.get_xlabel() for axes in figure.axes]


def test_the_sky_is_projected_as_by_healpy():
    ours = _sphere_view(fw.Sphere(4, 8), "").flatten(np.arange(192.0))
    projection = healpy.projector.MollweideProj(xsize=ours.shape[1])
    theirs = projection.projmap(np.arange(192.0), lambda *v: healpy.vec2pix(4, *v))
    assert np.mean(np.nan_to_num(ours, nan=-np.inf) == theirs) > 0.97
