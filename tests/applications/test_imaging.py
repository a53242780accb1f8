"""The critical and non-linear filters on real data and on the papers' examples."""

import runpy
from pathlib import Path

import fieldwright as fw
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from fieldwright.applications.sinograms import filtering as sinogram_filter
from scipy import ndimage

ROOT = Path(__file__).parents[2]


def sky_image(run, source, *options):
    """The image, and each pixel's offset to the east and the north in µas, as its WCS has them."""
    code, printed = run("radio", source, "--out", "r.fits", "--seed", 1, *options)
    assert code == 0, printed
    with fits.open("r.fits") as hdus:
        image, wcs = hdus[0].data.astype(float), WCS(hdus[0].header)
        assert hdus[0].header["BUNIT"] == "Jy/pixel"
        assert hdus["STD"].data.shape == image.shape
    places = wcs.pixel_to_world(*np.indices(image.shape)[::-1])
    east, north = places[image.shape[0] // 2, image.shape[1] // 2].spherical_offsets_to(places)
    return image, east.to_value("uas"), north.to_value("uas"), fw.load("r.fits").report.settings


@pytest.mark.parametrize("options", [(), pytest.param(("--fov", "200uas"), marks=pytest.mark.slow)])
def test_m87_shows_its_ring(run, real_data, options):
    source = next((real_data / "radio").glob("hops_lo*"))
    image, east, north, settings = sky_image(run, source, "--samples", 16, *options)
    angles, radii = np.linspace(0, 2 * np.pi, 72, endpoint=False), np.arange(5, 40, 0.25)
    step = north[1, 0] - north[0, 0]

    def rays(row, column):
        offsets = np.multiply.outer([np.cos(angles), -np.sin(angles)], radii) / step
        return ndimage.map_coordinates(
            image, offsets + np.reshape([row, column], (2, 1, 1)), order=1
        )

    middle = image.shape[0] // 2 + np.arange(-6, 6.1, 0.5)
    # The centre is where a circle stands highest above the middle.
    centred = (rays(a, b) for a in middle for b in middle)
    ring = max(centred, key=lambda r: r.mean(axis=0).max() - r[:, 0].mean())
    profile = ring.mean(axis=0)
    diameter = 2 * radii[profile.argmax()]
    south_to_north = (
        ring[np.cos(angles) < 0].max(axis=1).mean() / ring[np.cos(angles) > 0].max(1).mean()
    )
    print(f"{diameter:.1f} µas, south/north {south_to_north:.2f}")
    print(f"χ² {settings['reduced_chi_squared']:.2f}")
    assert east[0, 0] > east[0, 1]
    assert 0.4 < image.sum() < 1.5  # the shortest baselines see 1.2 Jy
    assert 37 < diameter < 47
    assert profile[0] < 0.4 * profile.max()
    assert south_to_north > 1.2


@pytest.mark.slow
def test_3c279_has_its_flux_and_its_second_component(run, real_data):
    image, east, north, settings = sky_image(run, real_data / "radio/3C279APR13.UVP")
    # The peak at the array's resolution, whose finest fringes are 0.17 by 0.57 mas. The northern
    # component is fainter but more compact, so it holds the brightest pixel.
    seen = ndimage.gaussian_filter(image, np.sqrt(170 * 570) / 2.355 / (north[1, 0] - north[0, 0]))
    peak = seen.argmax()
    assert np.hypot(east, north).flat[peak] < 100
    east, north = east - east.flat[peak], north - north.flat[peak]
    second = np.where(np.hypot(east, north) > 300, image, 0).argmax()
    distance = np.hypot(east, north).flat[second] / 1e3
    direction = np.degrees(np.arctan2(east, north)).flat[second]
    chi_squared = settings["reduced_chi_squared"]
    print(f"{image.sum():.2f} Jy; {distance:.2f} mas at {direction:.0f}°; χ² {chi_squared:.2f}")
    assert abs(image.sum() / 22.6 - 1) < 0.1
    assert 0.45 < distance < 0.65
    assert 5 < direction < 40
    assert chi_squared < 1.5


@pytest.fixture
def head(real_data, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return runpy.run_path(ROOT / "benchmarks/head_tomography.py")


def test_the_head_is_3_db_better_than_by_back_projection(run, head):
    import nibabel

    scan = head["scan"](head["head_volume"](40), 0.03, 0)
    best = max(head["psnr"](head["back_project"](scan, w), scan.truth) for w in head["WINDOWS"])
    np.save("sinogram.npy", scan.sinogram)
    code, printed = run(
        "tomography", "sinogram.npy", "-o", "head.nii.gz", "--samples", 2, "--seed", 1
    )
    assert code == 0, printed
    volume = np.asarray(nibabel.load("head.nii.gz").dataobj)
    print(f"{head['psnr'](volume, scan.truth):.2f} dB, and {best:.2f} dB by back projection")
    assert head["psnr"](volume, scan.truth) > best + 3
    assert nibabel.load("head_std.nii.gz").shape == volume.shape


def test_a_spectrum_from_thick_slices_serves_the_whole_volume(head, monkeypatch):
    monkeypatch.setattr(sinogram_filter, "_LEARNING_CELLS", 2**12)
    monkeypatch.setattr(sinogram_filter, "_FEWEST_THICK_SLICES", 7)
    scan = head["scan"](head["head_volume"](32)[1:-1], 0.03, 0)  # 30 slices: two are left over
    best = max(head["psnr"](head["back_project"](scan, w), scan.truth) for w in head["WINDOWS"])
    data = scan.sinogram.copy()
    data[10, 7] = data[:, :, 3] = np.nan
    beam = fw.responses.ParallelBeam(fw.Grid(scan.truth.shape, scan.truth.shape), scan.angles)
    result = sinogram_filter.reconstruct_sinogram(beam, data, scan.sigma, samples=2, seed=1)
    assert result.report.converged
    assert result.report.settings["slices_merged"] == 4
    assert result.spectrum.std is not None
    assert head["psnr"](result.field, scan.truth) > best + 3


def test_projections_are_solved_alike_as_a_response_and_as_a_matrix():
    grid = fw.Grid((12, 12), 12)
    beam = fw.responses.ParallelBeam(grid, np.arange(0, 180, 15))
    matrix = beam @ np.eye(grid.size)
    data = matrix @ np.exp(fw.draw_field(grid, lambda k: 3 / (1 + k**4), seed=0)).ravel()
    data += np.random.default_rng(0).normal(0, 0.1, data.size)
    own, plain = (
        fw.nonlinear_filter(grid, fw.Gaussian(data, 0.01, response), samples=2, seed=0)
        for response in (beam, matrix)
    )
    assert own.report.converged
    assert 0.7 < own.report.transforms / plain.report.transforms < 1.4
    assert np.linalg.norm(own.field - plain.field) < 0.2 * np.linalg.norm(own.std)


def test_a_sinogram_that_cannot_fit_is_refused_before_it_is_read(run):
    import nibabel

    nibabel.Nifti1Image(np.ones((4, 4, 4)), np.eye(4)).to_filename("huge.nii")
    with Path("huge.nii").open("r+b") as file:
        file.seek(42)  # the header's three lengths
        file.write(np.full(3, 30_000, "i2").tobytes())
    code, printed = run("tomography", "huge.nii", "-o", "r.h5")
    assert code == 2
    assert "GB of memory" in printed


def test_a_transposed_sinogram_is_refused():
    grid = fw.Grid((8, 8))
    beam = fw.responses.ParallelBeam(grid, [0, 60, 120])
    with pytest.raises(ValueError, match="Transpose"):
        fw.nonlinear_filter(grid, fw.Gaussian(np.ones((3, 8)), 1.0, beam))


@pytest.mark.slow
def test_the_lognormal_filter_fills_the_haslam_map_better(real_data, tmp_path):
    example = runpy.run_path(ROOT / "examples/haslam.py")
    scores = example["run"](real_data / "sky/h408_dgsm_128_1deg.fits", 64, tmp_path / "h.png")
    assert (
        scores["log-normal"]["median relative error"] < scores["Gaussian"]["median relative error"]
    )
    assert scores["log-normal"]["within std"] > 0.6


@pytest.mark.slow
def test_the_figures_of_oppermann_et_al_are_drawn(tmp_path):
    runpy.run_path(ROOT / "examples/critical_filters.py")["run"](tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 5


@pytest.mark.slow
def test_the_spectrum_converges_far_sooner_than_by_the_classical_iteration(tmp_path):
    excess = runpy.run_path(ROOT / "examples/stepped_link.py")["run"](tmp_path / "s.png")
    ours = excess["nonlinear_filter"]
    assert ours[-1] < 0.5
    assert excess["classical"][: 10 * np.argmax(ours < 1)].min() > 1
