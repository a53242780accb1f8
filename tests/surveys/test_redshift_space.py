"""The distortion against closed forms, moved particles and dense algebra."""

import pickle
import warnings

import fieldwright as fw
import numpy as np
import pytest
from astropy import units
from astropy.cosmology import Planck18
from fieldwright.methods.posterior.density import density_model
from fieldwright.model.seen_sources import with_seen_sources
from fieldwright.responses import Growth, RedshiftSpace
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft, ndimage

POWER = fw.surveys.eisenstein_hu()


def selection(r):
    return np.exp(-((r / 70) ** 1.5))


def distances(grid):
    return np.sqrt(sum(each**2 for each in grid.centres()))


def seen(response, field):
    return (response @ field.ravel()).reshape(field.shape)


def mismatch(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def wave_vectors(grid):
    return np.ix_(
        *(2 * np.pi * fft.fftfreq(*each) for each in zip(grid.shape, grid.cell_size, strict=True))
    )


@settings(max_examples=25)
@given(
    st.tuples(*[st.integers(2, 19)] * 3),
    st.floats(0, 1),
    st.sampled_from([0, 300, 900]),
    st.booleans(),
    st.floats(0, 1),
)
def test_the_adjoint_is_exact_and_a_constant_stays(shape, beta, dispersion, moves, place):
    box = np.multiply(shape, [5.0, 6.0, 7.5])
    grid = fw.Grid(shape, box, -place * box)
    response = RedshiftSpace(
        grid, beta, dispersion=dispersion, selection=selection, observer_moves=moves
    )
    assert fw.check_operator(response) < 1e-12
    np.testing.assert_allclose(response @ np.ones(grid.size), 1, atol=1e-12)


def test_without_beta_nothing_changes():
    grid = fw.Grid((9, 12, 20), [50, 60, 70], -25)
    field = np.random.default_rng(0).normal(size=grid.shape)
    np.testing.assert_allclose(seen(RedshiftSpace(grid, 0), field), field, atol=1e-12)


@pytest.mark.parametrize(
    ("shape", "axis"),
    [((8, 9, 10), 0), ((8, 9, 10), 1), ((8, 10, 9), -1), ((8, 7), 0), ((6, 7, 1), 1), ((9,), 0)],
)
def test_along_an_axis_each_mode_gets_kaisers_factor(shape, axis):
    grid = fw.Grid(shape, [40.0, 55.0, 70.0][: len(shape)])
    field, k = np.random.default_rng(0).normal(size=shape), wave_vectors(grid)
    squares = np.maximum(sum(each**2 for each in k), 1e-30)
    gains = (1 + 0.6 * k[axis] ** 2 / squares) * np.exp(-((3 * k[axis]) ** 2) / 2)
    response = RedshiftSpace(grid, 0.6, axis=axis, dispersion=300_000 * units.m / units.s)
    np.testing.assert_allclose(
        seen(response, field), fft.ifftn(gains * fft.fftn(field)).real, atol=1e-12
    )
    assert fw.check_operator(response) < 1e-12


@pytest.mark.parametrize("direction", [(0, 0, 1), (1, 0, 0), (2, -2, 1)])
def test_a_distant_observer_sees_that_factor_too(direction):
    direction = np.divide(direction, np.linalg.norm(direction))
    grid = fw.Grid((24, 28, 32), [96, 112, 96], 1e7 * direction)
    field, k = fw.draw_field(grid, lambda k: np.exp(-((6 * k) ** 2)), seed=0), wave_vectors(grid)
    along = sum(each * cosine for each, cosine in zip(k, direction, strict=True)) ** 2
    gains = 1 + 0.5 * along / np.maximum(sum(each**2 for each in k), 1e-30)
    for dispersion, error in ((0, 0.005), (400, 0.02)):
        wanted = fft.ifftn(gains * np.exp(-along * (dispersion / 100) ** 2 / 2) * fft.fftn(field))
        assert (
            mismatch(seen(RedshiftSpace(grid, 0.5, dispersion=dispersion), field), wanted.real)
            < error
        )


@pytest.mark.parametrize(("moves", "scale"), [(False, 1), (True, 1), (False, 20)])
def test_it_is_the_first_order_of_moving_the_galaxies(moves, scale):
    """n(s) s² ds = n(r) r² dr along each line of sight, for a potential in closed form."""
    grid, beta, small = fw.Grid((48, 44, 40), 240 * scale, -120 * scale), 0.6, 1e-5
    centre, width = scale * np.array([20.0, -14.0, 9.0]).reshape(3, 1, 1, 1), 19.0 * scale
    places, s = np.array(np.broadcast_arrays(*grid.centres())), distances(grid)
    rays, grows = places / s, scale > 1

    def epoch(r):
        z = np.linspace(0, 4, 4001)
        here = np.interp(r, Planck18.comoving_distance(z).value * Planck18.h, z)
        (factor, rate), (then, its_rate) = (
            fw.surveys.growth(each, Planck18) for each in (here, 0.3)
        )
        return (factor / then, factor * rate / (then * its_rate)) if grows else (1, 1)

    def linear(x):
        """δ = ∇²Φ and the displacement −∇Φ."""
        squares = np.sum((x - centre) ** 2, axis=0) / width**2
        return (squares - 3) * np.exp(-squares / 2), (x - centre) * np.exp(-squares / 2)

    def shift(r):
        moved = linear(r * rays)[1] - moves * linear(np.zeros((3, 1, 1, 1)))[1]
        return small * beta * epoch(r)[1] * np.sum(rays * moved, axis=0)

    r = s - shift(s)
    stretch = 1 + (shift(r + scale / 4) - shift(r - scale / 4)) / (scale / 2)
    density = (
        (1 + small * epoch(r)[0] * linear(r * rays)[0]) * selection(r / scale) * r**2 / stretch
    )
    wanted = (density / (selection(s / scale) * s**2) - 1) / small
    options = {"growth": True, "cosmology": Planck18, "redshift": 0.3} if grows else {}
    response = RedshiftSpace(
        grid, beta, selection=lambda r: selection(r / scale), observer_moves=moves, **options
    )
    field, far = linear(places)[0], s > 20 * scale
    plain = epoch(s)[0] * field
    assert mismatch((seen(response, field) - plain)[far], (wanted - plain)[far]) < 0.012
    if grows:
        alone = Growth(grid, cosmology=Planck18, redshift=0.3)
        assert mismatch(seen(alone, field), plain) < 1e-4
        assert max(map(fw.check_operator, (alone, response))) < 1e-12


def test_the_slope_comes_from_expected_counts_despite_masks_and_cuts():
    grid = fw.Grid((48, 48, 48), 288, -144)
    x, _, z = grid.centres()
    r, field = distances(grid), fw.draw_field(grid, POWER, seed=1)
    inside = (r > 20) & (r < 135) & (np.abs(z) > 0.2 * r)
    expected = selection(r) * inside * (0.7 + 0.3 * x / r)
    none, exact, found, table, even = (
        seen(RedshiftSpace(grid, 0.5, selection=each), field)[inside]
        for each in (
            None,
            selection,
            expected,
            (np.arange(140.0), selection(np.arange(140))),
            np.ones(grid.shape),
        )
    )
    assert mismatch(found - none, exact - none) < 0.1
    assert mismatch(table - none, exact - none) < 0.02
    assert mismatch(even, none) < 1e-12


def small_survey(responses, power=POWER, shape=(10, 9, 12)):
    grid = fw.Grid(shape, 160, -70)
    rng, r = np.random.default_rng(0), distances(grid)
    field, observed = fw.draw_field(grid, power, seed=1), []
    for number, make in enumerate(responses):
        expected = 40_000 / grid.size * selection(r) * (r < 60 - 8 * number)
        response = make(grid)
        rates = expected * np.maximum(1 + seen(response, field), 0)
        observed.append(fw.Poisson(rng.poisson(rates), expected, response))
    return grid, field, observed


KINDS = {
    "radial": [
        lambda g: RedshiftSpace(g, 0.5, dispersion=1500, selection=selection, observer_moves=True)
    ],
    "axis": [lambda g: RedshiftSpace(g, 0.5, axis=1, dispersion=500)],
    "tracers": [lambda g: RedshiftSpace(g, 0.7), lambda g: RedshiftSpace(g, 0.3, dispersion=900)],
    "two axes": [lambda g: RedshiftSpace(g, 0.7, axis=0), lambda g: RedshiftSpace(g, 0.3, axis=0)],
    "growth": [lambda g: Growth(g, redshift=0.5)],
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("constant", [0, 4000])
def test_the_wiener_filter_is_that_of_dense_algebra(kind, constant):
    def power(k):
        return np.where(k > 0, POWER(k), constant)

    grid, _, observed = small_survey(KINDS[kind], power, (8, 7, 9))
    gains = power(np.sqrt(sum(each**2 for each in wave_vectors(grid)))) / grid.cell_volume
    units_ = np.eye(grid.size).reshape(-1, *grid.shape)
    prior = fft.ifftn(gains * fft.fftn(units_, axes=(1, 2, 3)), axes=(1, 2, 3)).real.reshape(
        grid.size, -1
    )
    rows, data = [], []
    for item in observed:
        roots = np.sqrt(item.expected.ravel())
        rows.append(1.3 * (roots[:, None] * (item.response @ np.eye(grid.size)))[roots > 0])
        data.append((item.counts - item.expected).ravel()[roots > 0] / roots[roots > 0])
    matrix, data = np.vstack(rows), np.concatenate(data)
    wanted = prior @ matrix.T @ np.linalg.solve(np.eye(data.size) + matrix @ prior @ matrix.T, data)
    result = fw.wiener_filter(grid, observed, power, bias=1.3, tol=1e-9)
    assert mismatch(result.field.ravel(), wanted) < 1e-8


@pytest.mark.parametrize("kind", ["radial", "tracers", "axis", "growth"])
def test_the_fast_system_gives_the_general_ones_mean_and_draws_on_any_threads(kind):
    grid, _, observed = small_survey(KINDS[kind], shape=(32, 32, 36))
    hidden = [fw.Poisson(item.counts, item.expected, 1.0 * item.response) for item in observed]
    options = {"samples": 1, "tol": 1e-4, "seed": 0}
    fast, threaded = (fw.wiener_filter(grid, observed, POWER, threads=n, **options) for n in (1, 2))
    general = fw.wiener_filter(grid, hidden, POWER, threads=1, **options)
    assert fast.report.settings["formulation"] in ("redshift", "cells")
    assert general.report.settings["formulation"] in ("modes", "data")
    assert mismatch(fast.field, general.field) < 1e-3
    assert mismatch(fast.samples, general.samples) < 1e-3
    np.testing.assert_array_equal(fast.samples, threaded.samples)


def weak(k):
    return POWER(k) / 16


METHODS = {
    "wiener": lambda *given, **more: fw.wiener_filter(*given, weak, samples=2, **more).field,
    "poisson": lambda *given, **more: fw.poisson_filter(*given, weak, samples=2, **more).field,
    "gaussian prior": lambda *given, **more: (
        fw.poisson_filter(*given, weak, prior="gaussian", tol=1e-3, **more).field
    ),
    "hamiltonian": lambda *given, **more: (
        fw.poisson_sample(*given, weak, steps=30, warmup=30, chains=1, **more).field
    ),
    "gibbs": lambda *given, **more: fw.gibbs_sample(*given, weak, steps=20, warmup=8, **more).field,
    "critical": lambda *given, **more: fw.critical_filter(*given, **more).field,
    "nonlinear": lambda *given, **more: fw.nonlinear_filter(*given, "exp", **more).field - 1,
}


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_field_in_real_space(method):
    grid = fw.Grid((10, 10, 10), 300, -150)
    field, response = fw.draw_field(grid, weak, seed=2), RedshiftSpace(grid, 1.0)
    distorted = seen(response, field)
    counts = np.random.default_rng(0).poisson(10_000 * np.maximum(1 + distorted, 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.FieldwrightWarning)  # the chains are short
        found = METHODS[method](grid, fw.Poisson(counts, 10_000.0, response), seed=0, threads=1)
    assert mismatch(found, field) < 0.3 * mismatch(distorted, field)


def test_for_a_lognormal_maximum_only_seen_cells_drive_the_distortion():
    grid, field, (observed,) = small_survey(KINDS["radial"])
    model = with_seen_sources(density_model(grid, observed, "exp", 1.0, False, 1))
    response, inside = model.observations[0].response, observed.expected > 0
    assert fw.check_operator(response) < 1e-12
    sources = inside * (field - field[inside].mean())
    wanted = seen(observed.response, sources) + seen(
        observed.response._with_beta(0), field - sources
    )
    np.testing.assert_allclose(seen(response, field), wanted, atol=1e-12)


def test_padding_moves_the_response_to_the_wider_grid():
    grid, _, (observed,) = small_survey([lambda g: RedshiftSpace(g, 0.5, selection=selection)])
    wide = fw.Grid((20, 18, 24), 320, -70)
    counts, expected = (
        np.pad(each, [(0, n) for n in grid.shape]) for each in (observed.counts, observed.expected)
    )
    by_hand = fw.Poisson(counts, expected, RedshiftSpace(wide, 0.5, selection=selection))
    wanted = fw.wiener_filter(wide, by_hand, POWER).field[:10, :9, :12]
    observed = pickle.loads(pickle.dumps(observed))
    for response in (observed.response, 1.0 * observed.response):
        found = fw.wiener_filter(
            grid, fw.Poisson(observed.counts, observed.expected, response), POWER, pad=1.0
        )
        assert mismatch(found.field, wanted) < 1e-3


@pytest.mark.parametrize("sampler", ["plain Gibbs", "Gibbs", "joint"])
def test_the_sampled_beta_has_the_exact_posterior(sampler):
    """With all cells seen the modes are independent, so the posterior is a sum on a lattice."""
    grid, noise = fw.Grid((8, 8, 8), 400), 0.04 if sampler == "joint" else 0.004
    response, k = RedshiftSpace(grid, 0.3, axis=2), wave_vectors(grid)
    data = seen(RedshiftSpace(grid, 0.7, axis=2), fw.draw_field(grid, POWER, seed=3))
    data += np.random.default_rng(0).normal(0, noise**0.5, grid.shape)
    size = np.sqrt(sum(each**2 for each in k)).ravel()[1:]
    cosines = np.broadcast_to(k[2], grid.shape).ravel()[1:] / size
    betas, amplitudes = np.ix_(np.linspace(0.01, 2.5, 126), np.geomspace(0.2, 5, 100))
    signal = (amplitudes[..., None] * (1 + betas[..., None] * cosines**2) ** 2) * POWER(size)
    variances = signal / grid.cell_volume + noise
    squares = np.abs(fft.fftn(data, norm="ortho").ravel()[1:]) ** 2
    logs = -np.sum(squares / variances + np.log(variances), axis=-1) / 2
    if sampler == "joint":
        logs -= np.log(betas / 0.3) ** 2 / (2 * 0.7**2) + np.log(betas)
    weights = np.exp(logs - logs.max()).sum(axis=1)  # Jeffreys' prior is flat in the logarithm
    mean = np.average(betas.ravel(), weights=weights)
    std = np.average((betas.ravel() - mean) ** 2, weights=weights) ** 0.5
    method, options = {
        "plain Gibbs": (fw.gibbs_sample, {"steps": 12_000, "moves": ()}),
        "Gibbs": (fw.gibbs_sample, {"steps": 1500}),
        "joint": (fw.joint_sample, {"steps": 3000}),
    }[sampler]
    chain = method(
        grid,
        fw.Gaussian(data, noise, response),
        power=POWER,
        bins=1,
        prior=fw.SpectrumPrior(factor=5),
        sample_beta=True,
        seed=0,
        threads=1,
        **options,
    ).chain
    draws, worth = chain.traces["beta"], chain.effective_size["beta"].item()
    assert worth > 100
    assert abs(draws.mean() - mean) < 3.5 * std / worth**0.5
    assert draws.std() == pytest.approx(std, rel=3 / (2 * worth) ** 0.5)
    assert response.beta == 0.3


def masked_mock(cells, seed):
    """Gaussian data of β = 0.5, with a response that starts elsewhere."""
    grid = fw.Grid((cells,) * 3, 320, -160)
    r = distances(grid)
    weights = (
        60
        * 16**3
        / grid.size
        * selection(r / 2)
        * (r < 150)
        * (np.abs(grid.centres()[2]) > 0.15 * r)
    )
    variance = np.divide(1, weights, out=np.full(grid.shape, np.inf), where=weights > 0)
    start = RedshiftSpace(grid, 0.2, dispersion=300, selection=lambda r: selection(r / 2))
    noise = (
        np.random.default_rng(seed).normal(size=grid.shape) * np.where(weights, variance, 0) ** 0.5
    )
    data = seen(start._with_beta(0.5), fw.draw_field(grid, POWER, seed=seed)) + noise
    return grid, fw.Gaussian(data, variance, start)


def sampled_betas(grid, observed, steps, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.FieldwrightWarning)  # the chains are short
        options = {"bins": 1, "steps": steps, "warmup": 40, "tol": 1e-3, "seed": seed, "threads": 1}
        chain = fw.gibbs_sample(grid, observed, POWER, sample_beta=True, **options).chain
    return chain.traces["beta"], chain.effective_size["beta"].item()


@pytest.mark.slow
def test_behind_a_mask_the_radial_beta_has_the_posterior_of_dense_algebra():
    grid, observed = masked_mock(10, 0)
    inside = np.isfinite(observed.variance).ravel()
    roots = observed.variance.ravel()[inside] ** -0.5
    size = np.sqrt(sum(each**2 for each in wave_vectors(grid)))
    cells = fft.fftn(np.eye(grid.size).reshape(-1, *grid.shape), axes=(1, 2, 3))
    colour = fft.ifftn(cells * (POWER(size) / grid.cell_volume) ** 0.5, axes=(1, 2, 3)).real
    plain, full = (
        roots[:, None]
        * (observed.response._with_beta(beta) @ colour.reshape(grid.size, -1))[inside]
        for beta in (0, 1)
    )
    betas, amplitudes, logs = np.arange(0.025, 3, 0.05), np.geomspace(0.05, 10, 200), []
    for rows in (plain + beta * (full - plain) for beta in betas):
        values, vectors = np.linalg.eigh(rows @ rows.T)
        squares = (vectors.T @ (roots * observed.data.ravel()[inside])) ** 2
        variances = 1 + np.outer(amplitudes, values)
        prior = 5 * (np.log(amplitudes) + 1 / amplitudes)
        logs.append(-(np.sum(squares / variances + np.log(variances), axis=1) + prior) / 2)
    weights = np.exp(logs - np.max(logs)).sum(axis=1)
    mean = np.average(betas, weights=weights)
    std = np.average((betas - mean) ** 2, weights=weights) ** 0.5
    draws, worth = sampled_betas(grid, observed, 4000, 0)
    assert worth > 200
    assert abs(draws.mean() - mean) < 3.5 * std / worth**0.5
    assert draws.std() == pytest.approx(std, rel=3 / (2 * worth) ** 0.5)


@pytest.mark.slow
def test_the_sampled_beta_covers_the_truth_of_masked_surveys():
    chains = [sampled_betas(*masked_mock(16, seed), 150, seed)[0] for seed in range(20)]
    scores = np.array([(draws.mean() - 0.5) / draws.std() for draws in chains])
    assert abs(scores.mean()) < 0.7
    assert 0.6 < scores.std() < 1.5


def test_a_chain_of_two_betas_resumes(tmp_path):
    grid, _, observed = small_survey(KINDS["tracers"])
    options = {"sample_beta": True, "warmup": 4, "seed": 0, "bins": 2, "threads": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.FieldwrightWarning)  # the chains are short
        whole = fw.gibbs_sample(grid, observed, POWER, steps=8, **options)
        for steps in (4, 8):
            parts = fw.gibbs_sample(
                grid, observed, POWER, steps=steps, path=tmp_path / "a.h5", **options
            )
    assert whole.chain.traces["beta"].shape == (1, 8, 2)
    np.testing.assert_array_equal(parts.chain.traces["beta"], whole.chain.traces["beta"])


@pytest.mark.parametrize("observer", ["distant", "inside"])
def test_an_n_body_box_comes_back_to_real_space(real_data, observer):
    positions, speeds = (
        np.fromfile(real_data / f"nbody/fastpm_{name}.f4", "<f4").reshape(-1, 3).astype(float)
        for name in ("positions", "velocities")
    )
    positions -= 192
    grid, distant = fw.Grid((48, 48, 48), 384, -192), observer == "distant"
    rays = (
        np.array([0, 0, 1]) if distant else positions / np.linalg.norm(positions, axis=1)[:, None]
    )
    moved = positions + rays * np.sum(rays * speeds, axis=1)[:, None] / 100
    counts, truth = (
        fw.surveys.count_points(grid, (each + 192) % 384 - 192) for each in (moved, positions)
    )
    rate = float(fw.surveys.growth(0, 0.3075)[1])
    response = RedshiftSpace(grid, rate, axis=2 if distant else None, dispersion=250)
    power = fw.surveys.eisenstein_hu(omega_m=0.3075, h=0.6774)
    result = fw.wiener_filter(grid, fw.Poisson(counts, counts.mean(), response), power, tol=1e-3)

    def anisotropy(field):
        """Against the true field. Inside, in six cones about the axes, each with its own line."""
        k, (x, y, z) = wave_vectors(grid), grid.centres()
        size, sums = np.maximum(np.sqrt(sum(each**2 for each in k)), 1e-9), np.zeros((2, 2))
        for axis, sign in [(2, 0)] if distant else np.ndindex(3, 2):
            cone = ((-1) ** sign * (x, y, z)[axis] > 0.85 * distances(grid)) & (
                distances(grid) < 180
            )
            window = 1 if distant else ndimage.gaussian_filter(1.0 * cone, 1.5)
            cosines = np.abs(k[axis]) / size
            for row, each in enumerate((field, truth / truth.mean() - 1)):
                squares = np.abs(fft.fftn(window * each)) ** 2 * (size < 0.1) * (size > 1e-9)
                sums[row] += [squares[cosines > 0.7].sum(), squares[cosines < 0.3].sum()]
        along, across = np.sqrt(sums[0] / sums[1])
        return along / across

    assert anisotropy(counts / counts.mean() - 1) > 1.2
    assert anisotropy(result.field) == pytest.approx(1, abs=0.05)
    cells = np.ravel_multi_index(((positions + 192) // 8).astype(int).T, grid.shape, mode="wrap")
    found = fw.surveys.velocity(result, growth_rate=rate, smoothing=10).field
    for axis in range(3):
        momentum = np.bincount(cells, speeds[:, axis], grid.size).reshape(grid.shape)
        true = np.divide(
            *(
                ndimage.gaussian_filter(1.0 * each, 10 / 8, mode="wrap")
                for each in (momentum, truth)
            )
        )
        assert np.corrcoef(true.ravel(), found[axis].ravel())[0, 1] > (0.98 if distant else 0.95)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beta": -0.1}, "not negative"),
        ({"beta": np.nan}, "beta"),
        ({"axis": 3}, "3 axes"),
        ({"axis": 0, "selection": selection}, "no axis"),
        ({"dispersion": 3 * units.Mpc}, "km/s"),
        ({"dispersion": 1e5}, "spans"),
        ({"observer_moves": True}, "inside the box"),
        ({"selection": np.ones((3, 3, 3))}, "shape"),
        ({"selection": ([1, 2], [1, 1])}, "covers"),
        ({"growth": True, "cosmology": "Plank"}, "Planck18"),
        ({"space": fw.Grid((8, 8))}, "three axes"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        RedshiftSpace(**{"space": fw.Grid((8, 8, 8), 80, 10), "beta": 0.5} | options)


def test_only_a_plain_response_has_a_beta_to_sample():
    grid, _, observed = small_survey(KINDS["growth"])
    with pytest.raises(ValueError, match="RedshiftSpace itself"):
        fw.gibbs_sample(grid, observed, POWER, steps=4, sample_beta=True)
