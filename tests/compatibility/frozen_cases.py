"""Every method and command on a small seeded problem, through the public interface alone.

`frozen_outputs.npz` holds what the release with format version 1 gave. To add a case, run this
file with that release installed.
"""

import contextlib
import tempfile
import warnings
from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
from fieldwright.cli import main
from fieldwright.responses import Beam, Interferometer, ParallelBeam, PointSamples

STORE = Path(__file__).with_name("frozen_outputs.npz")
IMAGE, CUBE, SPHERE = fw.Grid((16, 12), (16.0, 12.0)), fw.Grid((8, 8, 8), 8.0), fw.Sphere(4, 8)
CL = 0.3 / (1 + np.arange(9.0)) ** 2

# For each name: the call, the relative error of a field that no draw enters, and else the number
# of independent draws that the result is worth.
CASES = {}


def case(name, call, *, tol=None, draws=None):
    CASES[name] = call, tol, draws


def power(k):
    return 3 / (1 + (k / 0.8) ** 2) ** 2


def prior_of(space):
    return CL if space is SPHERE else power


def noisy(space, response=None, link=lambda s: s, sigma=0.2):
    truth = link(fw.draw_field(space, prior_of(space), seed=1))
    signal = truth if response is None else response @ truth.ravel()
    data = signal + sigma * np.random.default_rng(1).standard_normal(signal.shape)
    data.flat[5:20] = np.nan
    return fw.Gaussian(data, sigma**2, response)


def counted(space, level=6.0, response=None, background=0.0, seed=2):
    rate = 1 + fw.density.draw_lognormal(space, prior_of(space), power_of="log", seed=1)
    rate = rate if response is None else (response @ rate.ravel()).reshape(space.shape)
    expected = level * np.linspace(0, 2, space.size).clip(0.2).reshape(space.shape)
    expected.flat[: space.size // 8] = 0
    counts = np.random.default_rng(seed).poisson((expected * rate + background) * (expected > 0))
    return fw.Poisson(counts, expected, response, background=background)


def correlated():
    lags = np.abs(np.subtract.outer(*2 * [np.arange(IMAGE.size)]))
    return fw.Gaussian(noisy(IMAGE).data, 0.04 * 0.5**lags, templates=[np.ones(IMAGE.shape)])


def points():
    return PointSamples(IMAGE, np.random.default_rng(3).random((60, 2)) * IMAGE.box)


def array():
    return Interferometer(IMAGE, *np.random.default_rng(4).uniform(-0.3, 0.3, (2, 80)))


def method(name, function, space, observed, *arguments, worth=None, within=None, **options):
    def call():
        return function(space, observed(), *arguments, seed=1, **options)

    case(f"{function.__name__}: {name}", call, tol=within, draws=worth)


for name, space, observed in [
    ("cells", IMAGE, lambda: noisy(IMAGE)),
    ("beam", SPHERE, lambda: noisy(SPHERE, Beam(SPHERE, 0.4))),
    ("counts", CUBE, lambda: counted(CUBE)),
    ("points", IMAGE, lambda: noisy(IMAGE, points())),
    ("visibilities", IMAGE, lambda: noisy(IMAGE, array(), sigma=3)),
    ("correlated", IMAGE, correlated),
    ("two", IMAGE, lambda: [noisy(IMAGE, Beam(IMAGE, 2.0)), counted(IMAGE)]),
]:
    prior = prior_of(space)
    method(name, fw.wiener_filter, space, observed, prior, samples=40, within=1e-6, worth=40)
    method(name, fw.critical_filter, space, observed, smoothness=1.0, within=1e-6)
    method(name, fw.gibbs_sample, space, observed, prior, bins=3, steps=300, worth=100)
    method(name, fw.poisson_filter, space, observed, prior, power_of="log", within=1e-6)

for name, bias in {
    "none": 1.0,
    "linear": 1.7,
    "of k": lambda k: 1 + 0.2 * k,
    "power law": fw.density.PowerLaw(1.3),
    "function": fw.Link(lambda d: (1 + d) ** 0.8 - 1, lambda d: 0.8 * (1 + d) ** -0.2),
}.items():
    problem = CUBE, lambda: counted(CUBE), power
    options = {"bias": bias, "power_of": "log"}
    name = f"bias {name}"
    method(name, fw.poisson_filter, *problem, samples=60, within=1e-6, worth=60, **options)
    method(name, fw.poisson_sample, *problem, steps=300, samples=0, worth=80, **options)

for name, options in {"gaussian prior": {"prior": "gaussian"}, "of δ": {}}.items():
    method(name, fw.poisson_filter, CUBE, lambda: counted(CUBE), power, within=1e-6, **options)

method(
    "tracers",
    fw.gibbs_sample,
    CUBE,
    lambda: [counted(CUBE), counted(CUBE, 20.0, seed=3)],
    power,
    **{"bins": 3, "steps": 300, "bias": [1.0, 1.1], "noise": "counts+1", "worth": 60},
    **{"sample_density": True, "sample_bias": True},
)

for name, observed, options in [
    ("exact", lambda: noisy(IMAGE, link=np.exp), {"within": 1e-6}),
    ("counts", lambda: counted(IMAGE, 30.0), {"within": 1e-6, "power": power}),
    ("padded", lambda: noisy(IMAGE, Beam(IMAGE, 2.0), np.exp), {"within": 1e-6, "pad": 0.25}),
    ("drawn", lambda: noisy(IMAGE, link=np.exp), {"worth": 16, "exact": False}),
]:
    options |= {"lognormal": True, "smoothness": 1.0}
    if name in ("exact", "padded"):
        options["samples"] = 0  # the released std, which is the paper's and too narrow
    method(f"lognormal, {name}", fw.critical_filter, IMAGE, observed, **options)

for name, observed, link, options in [
    ("identity", lambda: noisy(IMAGE), "identity", {"learn_noise": "scale"}),
    ("exp", lambda: noisy(IMAGE, link=np.exp), "exp", {"pad": True}),
    ("softplus", lambda: noisy(IMAGE, points(), np.exp), "softplus", {}),
    ("tanh", lambda: noisy(IMAGE, link=lambda s: (1 + np.tanh(s)) / 2, sigma=0.05), "tanh", {}),
    ("function", lambda: noisy(IMAGE, link=np.sinh), fw.Link(np.sinh, np.cosh), {}),
    ("counts", lambda: counted(IMAGE), "exp", {"power": power}),
    ("photons", lambda: counted(IMAGE, 20.0, Beam(IMAGE, 2.0), 1.0), "exp", {}),
    ("visibilities", lambda: noisy(IMAGE, array(), np.exp, 3), "exp", {}),
]:
    method(name, fw.nonlinear_filter, IMAGE, observed, link, samples=64, worth=32, **options)


def unmasked(**options):
    mask = (np.abs(healpy.pix2vec(8, np.arange(768))[2]) > 0.2) * 1.0
    sky = fw.draw_field(fw.Sphere(8, 8), CL, seed=1)
    return fw.remove_mask(sky * mask, mask, lmax=8, **options)


case("remove_mask: plain", unmasked, tol=1e-6)
case("remove_mask: optimal", lambda: unmasked(power=CL, noise_variance=0.01), tol=1e-6)


def write_inputs():
    rng = np.random.default_rng(5)
    k = np.geomspace(1e-3, 20, 60)
    np.savetxt("p.txt", np.column_stack([k, power(k)]))
    np.savetxt("matter.txt", np.column_stack([k, 300 * power(20 * k)]))
    np.save("image.npy", noisy(IMAGE, link=np.exp).data)
    np.savetxt("cl.txt", np.column_stack([np.arange(30), np.pad(CL, (0, 21))]), header="l C_l")
    sky = fw.draw_field(fw.Sphere(8, 8), CL, seed=1) + rng.normal(0, 0.05, 768)
    sky[300:400] = healpy.UNSEEN
    healpy.write_map("sky.fits", sky, dtype=np.float64)
    dec = np.degrees(np.arcsin(rng.uniform(-1, 1, 4000)))
    rows = rng.uniform(0, 360, 4000), dec, 0.05 * rng.random(4000) ** (1 / 3)
    np.savetxt("galaxies.txt", np.transpose(rows), header="ra dec z")
    np.savetxt("selection.txt", [[0, 1], [0.06, 1]], header="z nbar")
    healpy.write_map("all.fits", np.ones(48), dtype=np.float64)
    y, x = np.indices((16, 16)) - 8
    disc = 1.0 * (np.hypot(x, y - 1) < 4)
    beam = ParallelBeam(fw.Grid((16, 16), 16.0), np.linspace(0, 180, 20, endpoint=False))
    np.save("sinogram.npy", (beam @ disc.ravel()).reshape(16, 20) + rng.normal(0, 0.2, (16, 20)))
    u, v = rng.uniform(-6e7, 6e7, (2, 150))
    seen = Interferometer(fw.Grid((16, 16), 7.757e-8), u, v).visibilities(disc / disc.sum())
    rows = u, v, *rng.normal([seen.real, seen.imag], 0.03), np.full(150, 0.03)
    np.savetxt("visibilities.txt", np.transpose(rows), header="u v re im sigma")


def command(name, line, **limits):
    def call():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            write_inputs()
            with contextlib.suppress(SystemExit):
                main([*line.split(), "--out", "r.h5", "--seed", "1"])
            return fw.load("r.h5")

    case(f"command: {name}", call, **limits)


SURVEY = "galaxies galaxies.txt --cells 10 --power matter.txt --bias 1.3 --completeness all.fits"
SURVEY += " --selection selection.txt"
SKY = "sky sky.fits --noise 0.05 --lmax 8"
command("demo", "demo --cells 12", tol=1e-4, draws=20)
command("galaxies", SURVEY, tol=1e-4, draws=20)
command("galaxies, lognormal", f"{SURVEY} --method lognormal", tol=1e-4, draws=20)
command("galaxies, gibbs", f"{SURVEY} --method gibbs --steps 100 --bins 3", draws=40)
command("sky", f"{SKY} --power cl.txt", tol=1e-4, draws=10)
command("sky, qr", f"{SKY} --power cl.txt --method qr", tol=1e-4)
command("sky, critical", SKY, tol=1e-4)
command("grid", "grid image.npy --noise 0.2 --power p.txt", tol=1e-4, draws=20)
command("grid, critical", "grid image.npy --periodic", tol=1e-4)
command(
    "grid, lognormal",
    "grid image.npy --noise 0.2 --method lognormal --periodic --samples 0",
    tol=1e-4,
)
command("radio", "radio visibilities.txt --fov 16mas --pixel 1mas", draws=8)
command("tomography", "tomography sinogram.npy --noise 0.2", draws=8)


def outputs(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.FieldwrightWarning)
        result = CASES[name][0]()
    arrays = {"field": result.field, "std": result.std}
    if result.spectrum is not None:
        arrays |= {"power": result.spectrum.power, "power_std": result.spectrum.std}
    return {part: values for part, values in arrays.items() if values is not None}


if __name__ == "__main__":
    stored = dict(np.load(STORE)) if STORE.exists() else {}
    for name in CASES:
        if f"{name}/field" not in stored:
            stored |= {f"{name}/{part}": values for part, values in outputs(name).items()}
    np.savez_compressed(STORE, **stored)
