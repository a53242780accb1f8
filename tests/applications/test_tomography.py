"""The projector and lines of sight, and the parts of the command that need no solver."""

import json
import pickle
import sys

import dense
import fieldwright as fw
import nibabel
import numpy as np
import pytest
from astropy.io import fits
from dense import covariance, posterior, relative_error
from fieldwright.applications.sinograms.filtering import typical_density
from fieldwright.applications.sinograms.noise import estimate_noise
from fieldwright.readers.sinogram_angles import even_angles, listed_angles
from fieldwright.readers.sinograms import read_sinogram
from fieldwright.responses import LinesOfSight, ParallelBeam
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage.data import shepp_logan_phantom
from skimage.transform import radon, resize

ANGLES = np.array([0, 13.7, 45, 90, 101, 135, 180, 222.2, 270, -31, 400])


def power(k):
    return 1 / (1 + k**2) ** 2


def unit_grid(*shape):
    return fw.Grid(shape, shape)


def project(image, angles, **options):
    beam = ParallelBeam(unit_grid(*image.shape), angles, **options)
    return (beam @ image.ravel()).reshape(beam.data_shape)


def blobs(shape):
    """Smooth, without symmetry, and zero outside the circle."""
    y, x = np.indices(shape) - np.reshape(shape, (2, 1, 1)) // 2
    image = np.exp(-((x - 6) ** 2 + (y + 3) ** 2) / 18) + np.exp(-((x + 4) ** 2 + (y - 7) ** 2) / 9)
    return image * (np.hypot(x, y) < min(shape) // 2 - 1)


@pytest.mark.parametrize("circle", [True, False])
@pytest.mark.parametrize("shape", [(40, 40), (41, 41), (40, 47), (47, 40), (41, 46), (44, 40)])
def test_projections_are_those_of_scikit_image(shape, circle):
    expected = radon(blobs(shape), ANGLES, circle=circle)
    found = project(blobs(shape), ANGLES, circle=circle)
    assert found.shape == expected.shape
    assert relative_error(found, expected) < 5e-3  # a shift by half a cell gives 0.1


def test_a_real_image_is_projected_as_by_scikit_image(real_data):
    head = nibabel.load(next(real_data.glob("head/*.nii.gz"))).dataobj[:, :, 90]
    image = np.pad(np.asarray(head, float), ((29, 30), (11, 12)))
    angles = np.arange(0, 180, 7.5)
    expected = radon(image, angles)
    assert dense.rms(project(image, angles) - expected) < 5e-4 * expected.max()


@pytest.mark.parametrize("axis", [None, 50.5, 37.3, 0])
def test_an_off_centre_gaussian_has_its_closed_form_in_the_units_of_the_box(axis):
    grid, width = fw.Grid((128, 128), box=3.2, origin=-64.5 * 0.025), 0.2
    y, x = grid.centres()
    image = np.exp(-((x - 0.4) ** 2 + (y + 0.25) ** 2) / (2 * width**2))
    theta = np.radians(ANGLES)
    place = np.arange(101)[:, None] - (50 if axis is None else axis)
    offset = place * 0.025 - 0.4 * np.cos(theta) - 0.25 * np.sin(theta)
    expected = np.sqrt(2 * np.pi) * width * np.exp(-(offset**2) / (2 * width**2))
    beam = ParallelBeam(grid, ANGLES, detectors=101, axis=axis)
    assert relative_error(beam @ image.ravel(), expected) < 2e-3  # a tenth of a detector gives 9e-3
    fw.check_operator(beam, tol=1e-12)


def test_rays_along_the_axes_are_plain_sums_out_to_the_edges():
    image = np.random.default_rng(0).random((9, 9))
    expected = [image.sum(0), image.sum(1)[::-1], image.sum(0)[::-1], image.sum(1)]
    assert relative_error(project(image, [0, 90, 180, 270]).T, expected) < 1e-14


@settings(max_examples=30)
@given(
    slices=st.integers(1, 35),
    sides=st.tuples(st.integers(1, 70), st.integers(1, 70)),
    angles=st.lists(st.floats(-720, 720) | st.sampled_from([0, 45, 90, 135]), max_size=40),
    circle=st.booleans(),
)
def test_a_stack_is_its_slices_and_the_adjoint_is_exact(slices, sides, angles, circle):
    angles = [30, *angles]
    stack = np.random.default_rng(1).standard_normal((slices, *sides))
    each = [project(image, angles, circle=circle) for image in stack]
    np.testing.assert_allclose(project(stack, angles, circle=circle), each, rtol=0, atol=1e-12)
    for shape in (sides, stack.shape):
        fw.check_operator(ParallelBeam(unit_grid(*shape), angles, circle=circle), tol=1e-12)


def test_work_space_keeps_nothing_between_calls():
    beam = ParallelBeam(unit_grid(19, 11, 13), ANGLES)
    core, rng = beam._operator(), np.random.default_rng(2)
    for adjoint in (False, True, True, False):
        vector = rng.standard_normal(beam.shape[not adjoint])
        core.apply(np.full(beam.shape[adjoint], np.nan), not adjoint)
        assert np.array_equal(core.apply(vector, adjoint), (beam.T if adjoint else beam) @ vector)


def random_lines(grid, count, seed=3):
    """Many of them begin or end outside the box."""
    shares = np.random.default_rng(seed).uniform(-0.4, 1.4, (2, count, grid.ndim))
    return np.add(grid.origin, shares * grid.box)


@pytest.mark.parametrize("grid", [fw.Grid((7, 40), (2, 3), -1), fw.Grid((5, 6, 4), (1, 2, 3), 4)])
def test_lines_of_sight_agree_with_fine_sampling(grid):
    field = np.random.default_rng(4).random(grid.shape)
    starts, ends = random_lines(grid, 40)
    steps = (np.arange(40_000)[:, None, None] + 0.5) / 40_000
    cells = np.floor((starts + steps * (ends - starts) - grid.origin) / grid.cell_size).astype(int)
    inside = ((cells >= 0) & (cells < grid.shape)).all(axis=-1)
    values = field.ravel()[np.ravel_multi_index(tuple(cells.T), grid.shape, mode="clip")].T
    expected = (values * inside).mean(axis=0) * np.linalg.norm(ends - starts, axis=1)
    found = LinesOfSight(grid, starts, ends) @ field.ravel()
    np.testing.assert_allclose(found, expected, atol=3e-4)


def test_lines_along_axes_faces_and_corners():
    field = np.random.default_rng(5).random((10, 10))
    cases = [
        ((0.35, -5), (0.35, 5), 0.1 * field[3].sum()),
        ((0.3, 1), (0.3, 0), 0.1 * field[3].sum()),  # a face, though 0.3 / 0.1 < 3
        ((0, 0), (1, 0), 0.1 * field[:, 0].sum()),
        ((0, 1), (1, 1), 0),
        ((1, 1), (0, 0), 0.1 * 2**0.5 * field.trace()),
        ((0.5, 0.5), (0.5, 0.5), 0),
        ((0.52, 0.71), (0.55, 0.75), 0.05 * field[5, 7]),
        ((-1, 1), (1, -1), 0),
        ((2, 2), (3, 5), 0),
    ]
    starts, ends, expected = zip(*cases, strict=True)
    lines = LinesOfSight(fw.Grid((10, 10)), starts, ends)
    np.testing.assert_allclose(lines @ field.ravel(), expected, atol=1e-14)
    np.testing.assert_allclose(lines.lengths, [1, 1, 1, 0, 2**0.5, 0, 0.05, 0, 0], atol=1e-14)


NEAR_FACES = st.builds(
    float.__add__, st.integers(-2, 7).map(float), st.sampled_from([0, 1e-14, -1e-14, 1e-310, 0.5])
)


@given(st.lists(st.tuples(*[NEAR_FACES | st.floats(-3, 9)] * 4), min_size=1, max_size=20))
def test_lines_that_graze_faces_keep_an_exact_adjoint(sideways):
    starts, ends = np.array([[[a, -3, b], [c, 77, d]] for a, b, c, d in sideways]).swapaxes(0, 1)
    starts, ends = np.vstack([starts, ends, [1, 1, 1]]), np.vstack([ends, starts, [2, 2, 2]])
    lines = LinesOfSight(unit_grid(5, 70, 5), starts, ends)
    fw.check_operator(lines, tol=1e-12)
    assert (lines.lengths <= np.linalg.norm(ends - starts, axis=1)).all()


def test_lines_may_share_their_start_and_be_many():
    grid = fw.Grid((40, 4, 4), 2.0, -1.0)
    ends = np.random.default_rng(6).uniform(-1, 1, (140_000, 3))
    lines = LinesOfSight(grid, (0, 0, 0), ends)
    np.testing.assert_allclose(lines.lengths, np.linalg.norm(ends, axis=1), rtol=1e-13)
    fw.check_operator(lines)


def instruments(grid, lines):
    return ParallelBeam(grid, ANGLES), LinesOfSight(grid, *random_lines(grid, lines))


@pytest.mark.parametrize("shape", [(9, 8), (3, 6, 6)])
def test_the_wiener_filter_agrees_with_dense_algebra(shape):
    grid = unit_grid(*shape)
    for response in instruments(grid, 50):
        data = np.random.default_rng(7).standard_normal(response.shape[0])
        data[::7] = np.nan
        seen = ~np.isnan(data)
        matrix = (response @ np.eye(grid.size))[seen]
        mean, _ = posterior(covariance(grid, power), matrix, 0.1 * np.eye(seen.sum()), data[seen])
        copy = pickle.loads(pickle.dumps(response))
        result = fw.wiener_filter(grid, fw.Gaussian(data, 0.1, copy), power, tol=1e-9)
        assert relative_error(result.field, mean) < 1e-8


@pytest.mark.parametrize("shape", [(96, 96), (18, 64, 64)])
def test_the_bits_do_not_depend_on_the_threads(shape):
    grid = unit_grid(*shape)
    for response in instruments(grid, 2000):
        data = np.random.default_rng(8).standard_normal(response.shape[0])
        one, two = (
            fw.wiener_filter(grid, fw.Gaussian(data, 100, response), power, threads=threads).field
            for threads in (1, 2)
        )
        assert np.array_equal(one, two)


SQUARE = fw.Grid((8, 8))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ParallelBeam(fw.Sphere(2, 2), [0]), "needs a Grid"),
        (lambda: ParallelBeam(fw.Grid(8), [0]), "two or three axes"),
        (lambda: ParallelBeam(fw.Grid((8, 9)), [0]), "square cells"),
        (lambda: ParallelBeam(SQUARE, 180), "list of degrees"),
        (lambda: ParallelBeam(SQUARE, []), "list of degrees"),
        (lambda: ParallelBeam(SQUARE, [0, np.nan]), "finite"),
        (lambda: ParallelBeam(SQUARE, [0], detectors=0), "at least 1"),
        (lambda: ParallelBeam(SQUARE, [0], axis=8), "from 0 to 7"),
        (lambda: ParallelBeam(SQUARE, [0], axis=np.nan), "finite"),
        (lambda: ParallelBeam(SQUARE, ANGLES)._require_data_shape((11, 8)), "Transpose"),
        (lambda: LinesOfSight(SQUARE, [[0, 0, 0]], [[1, 1, 1]]), r"\(lines, 2\)"),
        (lambda: LinesOfSight(SQUARE, np.zeros((2, 2)), np.ones((3, 2))), "as many"),
        (lambda: LinesOfSight(SQUARE, [0, 0], [1, np.inf]), "finite"),
        (lambda: LinesOfSight(SQUARE, [0, 0], [1, 1e20]), "too far"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_doubtful_units_are_warned_of():
    with pytest.warns(fw.FieldwrightWarning, match="radians"):
        ParallelBeam(SQUARE, np.linspace(0, np.pi, 20))
    with pytest.warns(fw.FieldwrightWarning, match="No line passes"):
        LinesOfSight(SQUARE, [5, 5], [9, 7])


@pytest.mark.parametrize(
    ("angles", "gaps"),
    [
        (np.linspace(0, 180, 128, endpoint=False), 0),
        (np.linspace(0, 180, 128, endpoint=False), 0.1),
        (np.random.default_rng(9).uniform(0, 360, 256), 0),
        (np.repeat(np.arange(0, 120, 1.5), 2), 0),
    ],
)
def test_the_noise_is_found_beside_sharp_edges(angles, gaps):
    rng = np.random.default_rng(10)
    clean = radon(resize(shepp_logan_phantom(), (128, 128)), angles, circle=False)
    sigma = 0.005 * clean.max()
    data = clean + rng.normal(0, sigma, clean.shape)
    data[rng.random(data.shape) < gaps] = np.nan
    data[:, 40] = np.nan
    data[60, 20] += 300 * sigma
    found, source = estimate_noise(data, angles)
    assert found == pytest.approx(sigma, rel=0.12)
    assert "spectrum" in source


def test_with_few_angles_the_noise_comes_from_neighbouring_detectors():
    angles = np.arange(0, 180, 20.0)
    data = radon(blobs((128, 128)), angles) + np.random.default_rng(11).normal(0, 0.1, (128, 9))
    found, source = estimate_noise(data, angles)
    assert found == pytest.approx(0.1, rel=0.12)
    assert "detectors" in source
    with pytest.raises(ValueError, match="--noise"):
        estimate_noise(data[:8], angles)


def test_the_typical_density_of_a_disc_is_its_own():
    chords = 2 * np.sqrt(np.clip(4 - np.linspace(-5, 5, 1001) ** 2, 0, None))
    stack = np.multiply.outer([0, 7, 1], np.outer(chords, np.ones(3)))
    assert typical_density(stack, 0.01) == pytest.approx(7, rel=1e-2)


def test_sinograms_and_angles_are_read(tmp_path):
    stack = np.random.default_rng(12).random((3, 6, 5))
    stack[0, 1, 2] = np.nan
    np.save(tmp_path / "last.npy", np.moveaxis(stack, 0, 2))
    fits.writeto(tmp_path / "first.fits", stack)
    nibabel.Nifti1Image(stack.swapaxes(0, 1), np.eye(4)).to_filename(tmp_path / "mid.nii.gz")
    np.savetxt(tmp_path / "one.txt", stack[0])
    for name, axis in (("last.npy", 2), ("first.fits", 0), ("mid.nii.gz", 1)):
        np.testing.assert_array_equal(read_sinogram(tmp_path / name, axis).values, stack)
    np.testing.assert_array_equal(read_sinogram(tmp_path / "one.txt", 0).values, stack[0])
    (tmp_path / "cut.nii.gz").write_bytes((tmp_path / "mid.nii.gz").read_bytes()[:400])
    with pytest.raises(ValueError, match="damaged"):
        read_sinogram(tmp_path / "cut.nii.gz", 0)

    assert even_angles(None, 4)[0].tolist() == [0, 45, 90, 135]
    assert even_angles("90:-90", 4)[0].tolist() == [90, 45, 0, -45]
    for rows in (ANGLES, [ANGLES]):
        np.savetxt(tmp_path / "angles.txt", rows)
        assert np.array_equal(listed_angles(tmp_path / "angles.txt", None, None)[0], ANGLES)
    for choice, message in ((tmp_path / "angles.txt", "needs 5"), ("0:x", "start:stop")):
        with pytest.raises(ValueError, match=message):
            fw.applications.tomography(stack, angles=choice)


@pytest.fixture
def volume():
    grid = fw.Grid((3, 4, 5), (6, 4, 2.5), (1, 2, 3))
    data = np.random.default_rng(13).standard_normal(grid.shape)
    return fw.wiener_filter(grid, fw.Gaussian(data, 1), power, samples=3, seed=1)


def test_nifti_holds_the_field_its_uncertainty_and_their_place(volume, tmp_path):
    volume.save(tmp_path / "a.b.nii.gz")
    for name, values in (("a.b.nii.gz", volume.field), ("a.b_std.nii.gz", volume.std)):
        image = nibabel.load(tmp_path / name)
        assert np.array_equal(image.get_fdata(), values)
        assert (image.affine @ [2, 0, 1, 1]).tolist() == [6, 2.5, 3.75, 1]
        assert json.loads(image.header.extensions[0].get_content())["seed"] == 1


def test_nifti_is_written_whole_or_not_at_all(volume, tmp_path, monkeypatch):
    (tmp_path / "r_std.nii").mkdir()
    with pytest.raises(IsADirectoryError):
        volume.save(tmp_path / "r.nii")
    assert [path.name for path in tmp_path.iterdir()] == ["r_std.nii"]
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(ValueError, match="pip install nibabel"):
        volume.save(tmp_path / "s.nii")
