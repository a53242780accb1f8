"""The axis, the noise and the detector's flaws, on ellipses with closed-form projections."""

from collections import Counter

import fieldwright as fw
import numpy as np
import pytest
from dense import rms
from fieldwright.applications.sinograms.extent import slice_sizes
from fieldwright.applications.sinograms.inputs import AngleOptions, chosen_slices, open_scan
from fieldwright.applications.sinograms.preparation import Preparation
from fieldwright.applications.sinograms.recognition import is_intensity
from hypothesis import given, settings
from hypothesis import strategies as st
from phantoms import SAMPLE, TUBES, exposed, projections, turn
from scipy.ndimage import gaussian_filter1d
from skimage.transform import iradon

ANGLES = turn(90)
CLEAN = projections(SAMPLE, 45, 96, ANGLES)
PEAK = CLEAN.max()


def noisy(clean, share=0.01, seed=0):
    return np.random.default_rng(seed).normal(clean, share * clean.max())


def opened(values, angles=ANGLES, flats=None, darks=None):
    return open_scan(values, None, None, AngleOptions(angles, None, None), flats, darks)


def prepared(values, angles=ANGLES, *, flats=None, darks=None, intensity=False):
    scan = opened(values, angles, flats, darks)
    slices = list(range(scan.data.slices))
    preparation = Preparation(scan, slices, None, None, intensity=intensity or flats is not None)
    slab = preparation.read(slices)
    return preparation, slab, +sum(slab.flawed, Counter())


@pytest.mark.parametrize(
    ("angles", "radius", "axis"),
    [
        (turn(90), 45, 48.5),
        (turn(90), 35, 41.27),
        (turn(20), 45, 47.5),
        (np.linspace(0, 180, 91), 45, 47.5),
        (np.linspace(90, -90, 90, endpoint=False), 45, 48.3),
        (np.random.default_rng(1).uniform(0, 180, 70), 45, 48.5),
        (turn(70, 140), 40, 48.5),
        (turn(121, 360), 45, 50.6),
        (turn(180, 360), 85, 8.4),
        (turn(180, 360), 85, 85.7),
        (turn(180), 75, 45.5),
        ((turn(180) + 270) % 360, 75, 45.5),
        (137.508 * np.arange(200), 85, 10.3),
    ],
)
def test_the_axis_is_found_within_a_tenth_of_a_detector(angles, radius, axis):
    data = noisy(projections(SAMPLE, radius, 96, angles, axis), 0.005)
    assert prepared(data, angles)[0].axis == pytest.approx(axis, abs=0.1)


@settings(max_examples=15)
@given(shift=st.floats(-8, 8), start=st.floats(-360, 360), seed=st.integers(0, 99))
def test_flaws_do_not_move_the_axis(shift, start, seed):
    rng, angles = np.random.default_rng(seed), ANGLES + start
    data = noisy(projections(SAMPLE, 38, 96, angles, 48 + shift), 0.005, seed) + 0.07 * PEAK
    data[rng.integers(96)] += 0.07 * PEAK
    data[rng.integers(30, 60)] = 0
    data[rng.integers(96), rng.integers(90)] = 14
    assert prepared(data, angles)[0].axis == pytest.approx(48 + shift, abs=0.1)


def test_an_axis_that_the_data_do_not_show_is_asked_for():
    angles = turn(60, 100)
    with pytest.warns(fw.FieldwrightWarning, match="--axis"):
        assert prepared(noisy(projections(SAMPLE, 90, 96, angles)), angles)[0].axis == 48


@pytest.mark.parametrize("share", [0.002, 0.03])
@pytest.mark.parametrize("ellipses", [SAMPLE, TUBES])
def test_a_sound_sinogram_is_left_alone_even_if_it_is_all_rings(ellipses, share):
    data = noisy(projections(ellipses, 45, 96, ANGLES), share)
    preparation, slab, flawed = prepared(data)
    assert (preparation.axis, flawed) == (48, {})
    assert np.array_equal(slab.values[0], data)


@pytest.mark.parametrize(
    ("place", "value", "kind", "count"),
    [
        ((40, 17), 13.8, "wild", 1),
        ((40, 17), 0, "wild", 1),
        ((0, 0), 3, "wild", 1),
        ((40, 17), np.inf, "infinite", 1),
        (37, 0, "detectors", 1),
        (3, 13.8, "detectors", 1),
        (slice(55, 58), 0, "detectors", 3),
        (60, np.random.default_rng(2).normal(7, 1, 90), "detectors", 1),
    ],
)
def test_bad_values_are_left_out_and_counted(place, value, kind, count):
    expected = noisy(CLEAN)
    data = expected.copy()
    data[place], expected[place] = value, np.nan
    _, slab, flawed = prepared(data)
    assert flawed == {kind: count}
    assert np.array_equal(slab.values[0], expected, equal_nan=True)


@pytest.mark.parametrize("place", [0, 5, 30, 48, 61, slice(56, 58), slice(None)])
@pytest.mark.parametrize("share", [0.07, -0.07])
def test_an_offset_in_one_detector_or_in_all_is_removed(place, share):
    data = noisy(CLEAN)
    shifted = data.copy()
    shifted[place] += share * PEAK
    assert np.abs(prepared(shifted)[1].values[0] - data).max() < 0.01 * PEAK


def test_offsets_in_every_detector_leave_a_third_of_their_rings():
    angles = turn(120)
    data = noisy(projections(SAMPLE, 90, 192, angles), 0.003)
    offsets = np.random.default_rng(3).normal(0, 0.02 * PEAK, (192, 1)) + 0 * data
    left = prepared(data + offsets, angles)[1].values[0] - data
    assert rms(iradon(np.nan_to_num(left), angles)) < rms(iradon(offsets, angles)) / 3


def test_a_centred_tube_outlasts_the_removal_of_offsets():
    data = noisy(projections(TUBES, 90, 192, ANGLES), 0.003)
    offsets = np.random.default_rng(4).normal(0, 0.01 * data.max(), (192, 1))
    left = prepared(data + offsets)[1].values[0] - data
    assert np.nanmax(np.abs(left)) < np.abs(offsets).max()
    assert rms(np.nan_to_num(left)) < 0.8 * rms(offsets)


@pytest.mark.parametrize(("photons", "gain"), [(20_000, 0.6), (300, 40), (20, 100)])
@pytest.mark.parametrize("count", [90, 15])
def test_each_ray_has_the_noise_of_its_counts_whatever_the_gain(photons, gain, count):
    truth = np.stack([projections(SAMPLE, 45, 96, turn(count))] * 4)
    counts, flats, darks = exposed(truth, np.random.default_rng(5), photons, gain, frames=100)
    slab = prepared(counts, turn(count), flats=flats, darks=darks)[1]
    pulls = (slab.values - truth) / slab.sigma
    for part in (pulls[truth == 0], pulls[truth > 1]):
        assert np.nanstd(part) == pytest.approx(1, abs=0.2)
        assert abs(np.nanmean(part)) < 0.12


def test_rays_along_edges_count_less_only_if_those_show_fringes():
    blurred = gaussian_filter1d(CLEAN, 1, axis=0)
    fringes = -2 * gaussian_filter1d(CLEAN, 1, axis=0, order=2)
    plain, fringed = (prepared(noisy(blurred + each, 0.002))[1] for each in (0, fringes))
    assert np.percentile(plain.sigma, 90) < 1.3 * np.min(plain.sigma)
    assert rms(fringes / fringed.sigma) < 1.5 < 3 < rms(fringes / plain.sigma)


def test_a_flickering_beam_is_not_taken_for_noise():
    flicker = np.random.default_rng(9).normal(0, 0.03, 90)
    truth = np.stack([projections(SAMPLE, 40, 96, ANGLES)] * 4)
    counts, flats, darks = exposed(truth + flicker, np.random.default_rng(9), frames=100)
    slab = prepared(counts, flats=flats, darks=darks)[1]
    assert np.nanstd(((slab.values - truth) / slab.sigma)[truth == 0]) == pytest.approx(1, abs=0.2)


def test_the_flaws_of_a_camera_are_left_out_and_counted():
    counts, flats, darks = exposed(np.stack([CLEAN] * 2), np.random.default_rng(6))
    counts[:, 0, 30], flats[:, 0, 30] = darks[0, 0, 30], darks[:, 0, 30]
    counts[:, 1, 50] = flats[:, 1, 50] = darks[:, 1, 50] = 60_000
    counts[7, 0, 44], counts[9, 1, 20], counts[11, 1, 66], flats[2, 0, 70] = (
        65535,
        3,
        30_000,
        50_000,
    )
    _, slab, flawed = prepared(counts, flats=flats, darks=darks)
    assert flawed == {"detectors": 2, "clipped": 1, "dark": 1, "wild": 1}
    assert np.isnan(slab.values).sum() == 2 * 90 + 3
    assert np.nanmax(np.abs(slab.values - CLEAN) / slab.sigma) < 5


def test_without_flats_the_ends_give_the_open_beam_and_its_drift():
    rng = np.random.default_rng(7)
    beam = np.multiply.outer([5e4, 2e4], np.linspace(1, 0.8, 90))[:, np.newaxis]
    counts = rng.poisson(beam * np.exp(-CLEAN))
    assert is_intensity(opened(counts).data, counts * 1.0, "", from_beamline=False)
    assert rms(prepared(counts, intensity=True)[1].values - CLEAN) < 0.012


@pytest.mark.parametrize(("ellipses", "radius"), [(SAMPLE, 45), (SAMPLE, 200), (TUBES, 62)])
def test_line_integrals_are_not_taken_for_intensities(ellipses, radius):
    data = noisy(projections(ellipses, radius, 96, ANGLES))[np.newaxis]
    assert not is_intensity(opened(data).data, data, "", from_beamline=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"intensity": True}, "`flats`"),
        ({"flats": 12_000, "darks": 20_000}, "`darks=0`"),
        ({"flats": np.ones((3, 7))}, "Give frames of that size with `flats`"),
        ({"flats": 12_000, "axis": 200}, "`axis` is 200"),
        ({"flats": 12_000, "intensity": False}, "belong to intensities"),
        ({"slices": "4:9"}, "none of the 1 slice"),
    ],
)
def test_what_a_scan_lacks_is_named(options, message):
    wide = projections(SAMPLE, 120, 96, ANGLES)[np.newaxis]
    with pytest.raises(ValueError, match=message):
        fw.applications.tomography(exposed(wide, np.random.default_rng(8))[0][:, 0].T, **options)


@pytest.mark.parametrize("angles", [None, "0:180", ANGLES])
@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (2, 0, 1)])
@pytest.mark.parametrize("as_counts", [False, True])
def test_the_order_of_the_axes_is_recognised(order, angles, as_counts):
    stack = noisy(np.multiply.outer([1, 0.5, 0.8], CLEAN))
    stack = 1000 * np.exp(-stack) if as_counts else stack
    assert np.array_equal(opened(stack.transpose(order), angles).data.values, stack)


def test_a_square_sinogram_is_turned_by_its_mass():
    data = noisy(projections(SAMPLE, 42, 90, ANGLES))
    for stored in (data, data.T):
        assert np.array_equal(opened(stored).data.values, data)


@pytest.mark.parametrize(
    ("angles", "radius", "axis", "size", "least"),
    [(ANGLES, 45, 48, 96, 96), (turn(180, 360), 85, 8, 176, 176), (ANGLES, 90, 48, 98, 150)],
)
def test_the_grid_holds_the_whole_sample(angles, radius, axis, size, least):
    data = noisy(projections(SAMPLE, radius, 96, angles, axis))[np.newaxis]
    kept, solved = slice_sizes(data, angles, axis, 0.01 * PEAK)
    assert (abs(kept - size) <= 2, kept % 2) == (True, 0)
    assert least <= solved <= 1.3 * least


def test_slices_are_chosen_as_in_python():
    for choice in ("2:7:2", "6,2,4", "2,4:7:2", slice(2, 7, 2), range(2, 7, 2), [-4, 2, 4]):
        assert chosen_slices(choice, 10) == [2, 4, 6]
    assert chosen_slices(0, 10) == chosen_slices(":1", 10) == [0]
    for choice in ("10", "a", "1:2:0", 1.5, ""):
        with pytest.raises(ValueError, match="--slices"):
            chosen_slices(choice, 10)


@pytest.mark.slow
def test_the_tooth_needs_no_option_and_fits(run, real_data):
    code, printed = run("tomography", real_data / "tomography/tooth.h5", "--out", "tooth.tif")
    result = fw.load("tooth.tif")
    assert (code, result.fit.ok, result.field.shape) == (0, True, (2, 640, 640)), printed


def test_the_tooth_turns_about_detector_296(real_data):
    scan = opened(real_data / "tomography/tooth.h5", None)
    assert Preparation(scan, [0, 1], None, None, intensity=True).axis == pytest.approx(296, abs=0.3)
