"""The tutorials run as they stand, and on the real data print what they quote."""

import re
from pathlib import Path

import fieldwright as fw
import numpy as np
import pytest
from tutorial_pages import PAGES, PICTURE_BYTES, follow, misquoted, pictures

VERDICT = r"The data (?:do NOT )?fit the model|Fit ok: \w+|seems to be wrong|B modes pass"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", PAGES)
def test_the_simulation_gives_the_verdicts_of_the_page(name):
    steps, _ = follow(PAGES[name])
    assert any(re.search(VERDICT, quote) for quote, _ in steps)
    for quote, output in steps:
        assert re.findall(VERDICT, output) == re.findall(VERDICT, quote), output
    for picture in pictures(PAGES[name]):
        assert Path(f"{picture.stem}.png").exists()
        assert picture.stat().st_size < PICTURE_BYTES


def test_a_quote_must_have_the_words_and_nearly_the_numbers():
    output = "1,000 cells.\nIt is 0.52 ± 0.04 across.\nThe data do NOT fit."
    assert misquoted("1,000 cells. … 0.53\n    ± 0.04 …\nThe data do NOT fit.", output) is None
    for wrong in ("1,100 cells", "0.55 ±", "± 0.05", "The data fit", "across. … cells"):
        assert misquoted(wrong, output)


def galaxy_survey(clusters, side, delta, **_):
    from astropy.coordinates import SkyCoord

    for ra, dec, distance in clusters.values():
        x, y, _ = distance * SkyCoord(ra, dec, unit="deg").supergalactic.cartesian.xyz.value
        assert delta[abs(side - y).argmin(), abs(side - x).argmin()] > 3
    assert fw.load("density.h5").field.min() < -1


def polarised_sky(angle, lat, stokes, clean, **_):
    assert stokes[:, clean].std() == pytest.approx(0.0057, abs=1e-4)
    assert np.degrees(np.median(abs(angle[abs(lat) < 3]))) < 15


def mass_map(ax, ratio, **_):
    column, row = ax.wcs.world_to_array_index_values(149.924, 2.521)[::-1]
    assert ratio[row, column] == ratio.max()


def radio_image(result, north, radius, **_):
    for image in result.samples:
        assert image[(north < 0) & (radius < 35)].sum() > image[(north > 0) & (radius < 35)].sum()
    alone = fw.applications.radio("visibilities.fits", fov="120uas", learn_noise="each", seed=1)
    assert not alone.fit.ok


def time_series(**_):
    spectrum = fw.load("co2.h5").spectrum
    for days in (365.25, 365.25 / 2):
        near = abs(np.log(np.maximum(spectrum.k, 1e-9) * days / (2 * np.pi))) < 0.3
        line = spectrum.k[near][spectrum.power[near].argmax()]
        assert line == pytest.approx(2 * np.pi / days, rel=0.05)


# What the prose says of the real data, given the names that the page's Python has made.
CLAIMS = {
    check.__name__.replace("_", "-"): check
    for check in (galaxy_survey, polarised_sky, mass_map, radio_image, time_series)
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PAGES)
def test_the_real_data_give_what_the_page_says(name, real_data):
    steps, names = follow(PAGES[name], real_data)
    for quote, output in steps:
        assert misquoted(quote, output) is None, output
    if name in CLAIMS:
        CLAIMS[name](**names)
