"""The code in the manual runs, and its links lead somewhere."""

import re
import shlex
import subprocess
from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
import pytest
import typer.main
from astropy.io import fits
from astropy.table import Table
from cases import uniform_catalogue
from fieldwright.cli import app
from launching import launch
from shear_mocks import lumps

ROOT = Path(__file__).parents[2]
PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}

# The tutorials have tests of their own.
EXAMPLES = {page: text for page, text in PAGES.items() if page.parent.name != "tutorials"}


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


# The other lines of shell are calls of make, pip and CMake, which build what these tests run on.
COMMANDS = [
    " ".join(line.replace('"$SLURM_CPUS_PER_TASK"', "2").split())
    for block in blocks("".join(EXAMPLES.values()), "sh")
    for line in re.findall(r"\bfieldwright (.*)", block.replace("\\\n", ""))
]

# Later options overrule earlier ones. These keep the runs short.
SMALLER = {
    "galaxies": "--cells 12",
    "gibbs": "--steps 8 --warmup 2",
    "joint": "--steps 8 --warmup 20",
    "radio": "--samples 4 --max-baseline 300Mlambda",
    "m87.uvfits": "--max-baseline 10Glambda",
    "tooth.h5": "--slices 0:1 --samples 0",
}
# These stand for a whole scan or a cluster, so their options are only parsed.
TOO_LARGE = {"scan.nxs", "frames/", "--distribute"}


# Pages that need one of the benchmarks' peers, which take long to start.
PEERS = {"from-nifty.md": "nifty"}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in PEERS))
        for page, text in EXAMPLES.items()
        if blocks(text, "python")
    ],
)
def test_the_python_examples_converge(page, tmp_path, monkeypatch):
    if page.name in PEERS:
        pytest.importorskip(PEERS[page.name])
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(PAGES[page], "python"):
        if "mpi4py" in block:
            done = launch(2, "-m", "mpi4py", "-c", block)
            assert done.returncode == 0, done.stderr
            assert fw.load("result.h5").report.settings["ranks"] == 2
        else:
            exec(block, names)
    assert names["result"].report.converged
    if page.name == "first-result.md":
        assert (names["result"].fit.ok, names["wrong"].fit.ok) == (True, False)


def test_the_c_example_runs(run):
    (block,) = blocks("".join(EXAMPLES.values()), "c")
    Path("main.c").write_text(block)
    flags = shlex.split(run("config", "--cflags", "--libs")[1])
    subprocess.run(["cc", "-Wall", "-Werror", "main.c", *flags], check=True)
    assert subprocess.check_output(["./a.out"], text=True) == "filled\n"


@pytest.mark.parametrize("line", COMMANDS)
def test_the_commands_have_those_options(line):
    name, *arguments = shlex.split(line)
    context = typer.main.get_command(app).commands[name].make_context(name, [*arguments])
    assert str(context.params["out"]) in arguments


@pytest.fixture
def named_files(run, real_data):
    """Small stand-ins for the files that the manual names, or the real ones."""
    real = {
        "2MPP.txt": "galaxies/2MPP.txt*",
        "completeness_11_5.fits.gz": "galaxies/completeness_11_5*",
        "completeness_12_5.fits.gz": "galaxies/completeness_12_5*",
        "2m++.txt.gz": "galaxies/2m++*",
        "gundam_DATA.fits": "galaxies/gundam_DATA*",
        "gundam_RAND.fits": "galaxies/gundam_RAND*",
        "particles.f4": "nbody/*.f4",
        "planck_best_fit.txt": "spectra/COM_PowerSpect*",
        "wmap_w.fits": "sky/wmap*_W_*masked.fits",
        "3C279APR13.UVP": "radio/3C279*",
        "m87.uvfits": "radio/hops_lo*",
        "m87.csv": "radio/SR1_M87*",
        "tooth.h5": "tomography/tooth.h5",
    }
    for name, pattern in real.items():
        Path(name).symlink_to(next(real_data.glob(pattern)))
    Table(uniform_catalogue(3000), names=["ra", "dec", "z"]).write("catalogue.fits")
    shapes = lumps(count=3000)[0]
    shapes["z"] = 1.0
    shapes.write("shapes.fits")
    sphere, rng = fw.Sphere(8, 23), np.random.default_rng(0)
    spectrum = np.pad(6000 / np.arange(2, 40) ** 2, (2, 0))
    np.savetxt("cl.txt", np.column_stack([np.arange(40), spectrum]), header="l C_l")
    sky = fw.draw_field(sphere, spectrum, seed=1) + rng.normal(0, 5, sphere.size)
    mask = np.abs(healpy.pix2vec(8, np.arange(sphere.size))[2]) > 0.2
    for name, values in {"map": sky, "smica": sky, "mask": mask, "common": mask}.items():
        healpy.write_map(f"{name}.fits", values, dtype=np.float64)
    grid = fw.Grid((24, 24), 24)
    image = np.exp(fw.draw_field(grid, lambda k: 10 / (1 + 9 * k**2) ** 2, seed=1))
    np.save("image.npy", image + rng.normal(0, 0.1, grid.shape))
    fits.writeto("image.fits", np.load("image.npy"))
    fits.writeto("image.wht.fits", np.full(grid.shape, 100.0))
    east, north = rng.uniform(0, 10, (2, 100))
    values = rng.normal(np.sin(east), 0.1)
    Table([north, east, values], names=["north", "east", "depth"]).write("wells.csv")
    Table([east, values], names=["time", "flux"]).write("light_curve.csv")
    beam = fw.responses.ParallelBeam(grid, np.arange(0, 180, 5))
    np.save("sinogram.npy", rng.normal(beam @ image.ravel(), 0.5).reshape(beam.data_shape))


@pytest.mark.slow
@pytest.mark.parametrize("line", [line for line in COMMANDS if not TOO_LARGE & {*line.split()}])
def test_the_commands_run(line, run, named_files):
    arguments = shlex.split(line)
    smaller = " ".join(options for word, options in SMALLER.items() if word in arguments)
    code, printed = run(*arguments, *smaller.split())
    assert code == 0 or (code == 3 and {"gibbs", "joint"} & set(arguments)), printed
    assert Path(arguments[arguments.index("--out") + 1]).exists()


def test_links_lead_to_a_file_and_a_heading():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!https://)([^)#:]*)#?([^)]*)\)", text):
            path = (page.parent / target).resolve() if target else page
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", PAGES[path], re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in slugs, (page, target, anchor)
