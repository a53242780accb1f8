"""One scan, in each layout that beamlines write, is read as the same frames."""

import fieldwright as fw
import h5py
import numpy as np
import pytest
import tifffile
from fieldwright.applications.sinograms.inputs import AngleOptions, open_scan
from phantoms import SAMPLE, exposed, projections, turn
from PIL import Image

ANGLES = turn(20) + 10
TRUTH = np.multiply.outer([1, 0.7, 0.4, 0.9, 0.8], projections(SAMPLE, 11, 24, ANGLES))
COUNTS, FLATS, DARKS = exposed(TRUTH, np.random.default_rng(0), frames=4)
FRAMES = np.concatenate(
    [DARKS, FLATS[:2], COUNTS[:9], 0 * DARKS[:1], COUNTS[9:], FLATS[2:], COUNTS[:1]]
)
KEYS = np.repeat([2, 1, 0, 3, 0, 1, -1], [4, 2, 9, 1, 11, 2, 1])
TURNED = np.zeros(len(KEYS))
TURNED[KEYS == 0] = ANGLES


def opened(path, table=None, angles=None, flats=None, darks=None):
    return open_scan(path, table, None, AngleOptions(angles, None, None), flats, darks)


def exchange(path, *, order=(0, 1, 2), axes=None, theta=ANGLES, unit=None, without=()):
    with h5py.File(path, "w") as file:
        for name, frames in {"data": COUNTS, "data_white": FLATS, "data_dark": DARKS}.items():
            if name not in without:
                file.create_dataset(
                    f"exchange/{name}", data=frames.transpose(order), compression="gzip"
                )
                file[f"exchange/{name}"].attrs.update({"axes": axes} if axes else {})
        if "theta" not in without:
            file["exchange/theta"] = theta
            file["exchange/theta"].attrs.update({"units": unit} if unit else {})
        for name, size in (("objective/resolution", 0.65), ("detector/pixel_size", 6.5)):
            file[f"measurement/instrument/{name}"] = [size]
            file[f"measurement/instrument/{name}"].attrs["units"] = np.bytes_("microns")
    return path


def nxtomo(path, *, entry="entry0000", link=None, mode="w"):
    (path.parent / "raw").mkdir(exist_ok=True)
    with h5py.File(path.parent / "raw/camera.h5", "w") as file:
        file["frames"] = FRAMES
    with h5py.File(path, mode) as file:
        detector = file.create_group(f"{entry}/instrument/detector")
        if link == "virtual":
            layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
            layout[:] = h5py.VirtualSource("raw/camera.h5", "frames", FRAMES.shape)
            detector.create_virtual_dataset("data", layout)
        else:
            detector["data"] = h5py.ExternalLink("raw/camera.h5", "frames") if link else FRAMES
        detector["image_key"], detector["image_key_control"] = KEYS.clip(0), KEYS
        detector["x_pixel_size"] = 0.65e-3
        detector["x_pixel_size"].attrs["units"] = "mm"
        file[f"{entry}/data/data"] = h5py.SoftLink(f"{detector.name}/data")
        file[f"{entry}/monitor/data"] = h5py.ExternalLink("gone.h5", "data")
        file[f"{entry}/sample/rotation_angle"] = np.radians(TURNED)
        file[f"{entry}/sample/rotation_angle"].attrs["units"] = "rad"
        file[f"{entry}/sample/x_translation"] = np.arange(len(KEYS))
    return path


def folder(path, names=("tomo_{}.tif", "flat_{}.tif", "dark_{}.tif"), write=tifffile.imwrite):
    for name, frames in zip(names, (COUNTS, FLATS, DARKS), strict=True):
        (path / name).parent.mkdir(exist_ok=True, parents=True)
        for number, frame in enumerate(frames):
            write(path / name.format(number), frame)
    np.savetxt(path / "angles.txt", ANGLES)
    return path


def stacks(path, **options):
    for name, frames in (("projections", COUNTS), ("flats", FLATS), ("darks", DARKS)):
        tifffile.imwrite(
            path.parent / f"oak_{name}.tif", frames, photometric="minisblack", **options
        )
    tifffile.imwrite(path.parent / "elm_flats.tif", 0 * FLATS[0])
    np.save(path.parent / "theta.npy", ANGLES)
    return path.parent / "oak_projections.tif"


def with_lzw(path, frame):
    Image.fromarray(frame).save(path, compression="tiff_lzw")


LAYOUTS = {
    "exchange": exchange,
    "radians": lambda path: exchange(path, theta=np.radians(ANGLES), unit="rad"),
    "bare radians": lambda path: exchange(path, theta=np.radians(ANGLES)),
    "sinograms": lambda path: exchange(path, order=(1, 0, 2), axes="y:theta:x"),
    "bare sinograms": lambda path: exchange(path, order=(1, 0, 2)),
    "nxtomo": nxtomo,
    "subentry": lambda path: nxtomo(path, entry="entry1/tomo_entry", link="external"),
    "virtual": lambda path: nxtomo(path, link="virtual"),
    "folder": folder,
    "sample's name": lambda path: folder(
        path, [f"white_oak{n}_{{}}.tiff" for n in ("", "_ref", "_dark")]
    ),
    "subfolders": lambda path: folder(path, ("proj/{}.tif", "FlatFields/{}.tif", "darks/{}.tif")),
    "beside": lambda path: folder(path, ("proj/{}.tif", "flats/{}.tif", "darks/{}.tif")) / "proj",
    "lzw": lambda path: folder(path, write=with_lzw),
    "stacks": stacks,
    "imagej": lambda path: stacks(path, imagej=True, byteorder=">"),
    "deflated": lambda path: stacks(path, compression="zlib"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_scan(tmp_path, layout):
    scan = opened(LAYOUTS[layout](tmp_path / "scan"))
    np.testing.assert_allclose(scan.degrees, ANGLES)
    for found, frames in ((scan.data, COUNTS), (scan.flats, FLATS), (scan.darks, DARKS)):
        assert np.array_equal(found.read([1, 2, 4]), frames.transpose(1, 2, 0)[[1, 2, 4]])


def test_pixels_have_their_size_at_the_sample_and_flats_their_time(tmp_path):
    axes = opened(exchange(tmp_path / "a")).data.axes
    assert [(axis.step, axis.unit) for axis in axes[:2]] == [(0.65, "microns")] * 2
    scan = opened(nxtomo(tmp_path / "b"))
    assert (scan.data.axes[1].step, scan.data.axes[1].unit) == (0.65e-3, "mm")
    assert scan.recorded.flat_times.tolist() == [0, 0, 20, 20]


@pytest.mark.parametrize("order", ["C", "F"])
def test_arrays_take_flats_and_darks_from_other_files(tmp_path, order):
    np.save(tmp_path / "counts.npy", np.asarray(COUNTS, order=order))
    np.save(tmp_path / "dark.npy", DARKS[0])
    scan = opened(
        tmp_path / "counts.npy", None, ANGLES, exchange(tmp_path / "other"), tmp_path / "dark.npy"
    )
    for found, frames in ((scan.data, COUNTS), (scan.flats, FLATS), (scan.darks, DARKS[:1])):
        assert np.array_equal(found.read([0, 3]), frames.transpose(1, 2, 0)[[0, 3]])


@pytest.mark.parametrize("link", ["external", "virtual"])
def test_frames_in_a_missing_file_are_named(tmp_path, link):
    path = nxtomo(tmp_path / "scan", link=link)
    (tmp_path / "raw/camera.h5").unlink()
    with pytest.raises(ValueError, match=r"link to raw/camera\.h5, which is not there"):
        opened(path)


def test_one_of_several_entries_is_chosen(tmp_path):
    path = nxtomo(nxtomo(tmp_path / "scan"), entry="entry0001", mode="a")
    with pytest.raises(ValueError, match=r"several scans.*--table"):
        opened(path)
    for part in ("entry0001", "2"):
        assert opened(path, part).data.stored.name.startswith("entry0001/")


@pytest.mark.parametrize("theta", [np.zeros(20), ANGLES[:-1]])
def test_wrong_angles_name_the_option_that_replaces_them(tmp_path, theta):
    with pytest.raises(ValueError, match="--angles"):
        opened(exchange(tmp_path / "scan", theta=theta))
    assert opened(tmp_path / "scan", angles="10:190").degrees == pytest.approx(ANGLES)


@pytest.mark.parametrize("angles", [turn(60), turn(60, 360), np.linspace(0, 360, 61)])
def test_missing_angles_are_assumed_aloud(tmp_path, angles):
    counts = exposed(projections(SAMPLE, 20, 48, angles)[np.newaxis], np.random.default_rng(1))[0]
    with h5py.File(tmp_path / "scan", "w") as file:
        file["exchange/data"], file["exchange/data_white"] = counts, 0 * counts[:1]
    with pytest.warns(fw.FieldwrightWarning, match="records no angles.*--angles"):
        scan = opened(tmp_path / "scan")
    assert (scan.degrees, scan.flats) == (pytest.approx(angles), None)


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}])
def test_a_stack_that_is_cut_short_is_refused(tmp_path, options):
    whole = (path := stacks(tmp_path / "scan", **options)).read_bytes()
    for end in (6, 100, len(whole) // 2):
        path.write_bytes(whole[:end])
        with pytest.raises(ValueError, match="cut short"):
            opened(path).data.read([0])


def test_a_folder_with_other_frames_is_refused(tmp_path):
    tifffile.imwrite(folder(tmp_path) / "result.tif", np.ones((7, 7), "f4"))
    assert opened(tmp_path).data.shape == (5, 24, 20)
    tifffile.imwrite(tmp_path / "tomo_20.tif", np.ones((7, 7), "f4"))
    with pytest.raises(ValueError, match=r"tomo_20\.tif has shape"):
        opened(tmp_path)


def test_diad_is_sorted_by_its_image_key(real_data):
    scan = opened(real_data / "tomography/diad/k11-18014.nxs")
    with h5py.File(real_data / "tomography/diad/k11-18014/k11-18014-imaging.h5") as file:
        frames = file["entry/detector/detector"][:, 7]
    assert np.array_equal(scan.data.read([7])[0], frames[100:3101].T)
    assert (scan.flats.shape, scan.darks.shape) == ((22, 26, 100),) * 2
    assert scan.darks.values.max() < 200 < 40_000 < scan.flats.values.min()
    assert np.ptp(scan.degrees) == pytest.approx(180, abs=0.01)
