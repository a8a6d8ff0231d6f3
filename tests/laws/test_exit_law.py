"""The law of the exit time: known answers, relative accuracy, and agreement with the walker."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from manual_tools import ROOT, run_page
from numba import njit
from scipy import integrate, stats
from statistics_tools import LEVEL, assert_mean, follows

import root_increments as ri
from root_increments._law import _fokker_planck

UNIT = ri.Interval(-1, 1)
WELL = ri.Diffusion(lambda y, t: y - y * y * y, lambda y, t: 0.9)
CLOSING = ri.Interval(lambda t: np.tan(0.3) * t - 1.5, lambda t: 1.5 - np.tan(0.3) * t)


def law(domain, process=None, x0=0, **options):
    return ri.exit_law(domain, x0, process=process, **options)


def as_diffusion(process):
    """The same Brownian motion, for the other solver."""
    drift = process.drift if callable(process.drift) else lambda t: process.drift + 0 * t
    return ri.Diffusion(lambda y, t: drift(t), lambda y, t: 1.0)


def one_wall(t, gap, drift):
    return gap / np.sqrt(2 * np.pi * t**3) * np.exp(-((gap - drift * t) ** 2) / (2 * t))


def daniels(t):
    return 0.5 - t * np.log((1 + np.sqrt(1 + 8 * np.exp(-1 / t))) / 4)


def bell(t):
    return 1.2 * np.exp(-((t / 2) ** 2))


# The domain, the drift, the start, the times, and the densities at the upper wall.
DENSITIES = {
    "Daniels' wall": (
        ri.Interval(upper=daniels),
        0,
        0,
        [0.05, 0.3, 1, 2],
        [1.023192649, 0.585413106, 0.193826005, 0.084567295],
    ),
    "closing walls": (
        CLOSING,
        0.5,
        0,
        [0.1, 0.5, 1, 3],
        [8.0204754e-4, 0.50991825, 0.4703147, 0.01982941],
    ),
    "curved walls": (
        ri.Interval(lambda t: -bell(t), bell),
        0.7,
        0,
        [0.2, 0.8, 1.6],
        [0.3465558, 0.6402994, 0.1765565],
    ),
    "both tails": (UNIT, 1, 0, [0.5, 5, 40], np.exp([-0.130225, -7.910067, -68.589586])),
    "beside a wall": (UNIT, 1, 0.999, [1e-6, 1], np.exp([12.397572, -8.335809])),
    "a jump in the drift": (
        UNIT,
        lambda t: np.where(t < 0.5, -1, 2),
        0,
        [0.51, 0.8, 2],
        [0.18966762, 0.7323053, 0.032952031],
    ),
}


@pytest.mark.parametrize("form", [lambda process: process, as_diffusion], ids=["exact", "general"])
@pytest.mark.parametrize("case", DENSITIES.values(), ids=DENSITIES)
def test_known_densities(case, form):
    domain, drift, x0, t, known = case
    assert law(domain, form(ri.Brownian(drift)), x0).pdf(t, 1) == pytest.approx(known, 1e-6, 0)


def test_other_processes():
    reverting = law(UNIT, ri.OrnsteinUhlenbeck(1, 1, 1))
    assert reverting.pdf([0.2, 1, 5], 1) == pytest.approx(
        [0.63889628, 0.42623143, 0.0027233917], 1e-6
    )
    well = law(ri.Interval(-2, 1), WELL, -1)
    assert well.pdf([1, 5, 30], 1) == pytest.approx([0.077509665, 0.074761236, 0.0014394861], 1e-6)
    known = one_wall(1, np.log(1.2) / 0.25, (0.1 - 0.25**2 / 2) / 0.25)
    compiled = ri.Diffusion(njit(lambda y, t: 0.1 * y if y > 0 else 0.0), njit(lambda y, t: y / 4))
    for price in (ri.GeometricBrownian(0.1, 0.25), compiled):
        assert law(ri.Interval(0, 120), price, 100).pdf(1) == pytest.approx(known, 1e-6)


def test_a_rare_exit_has_its_digits():
    calm = ri.Diffusion(WELL.f, lambda y, t: 0.025**0.5)
    assert law(UNIT, calm, -0.9).probability(1) == pytest.approx(9.553407e-10, 1e-6, 0)


def root(t):
    return 0.5 * np.sqrt(1 - t)


MEANS = {
    "closing walls": (CLOSING, ri.Brownian(0.5), 1.184539),
    "walls that meet": (ri.Interval(lambda t: t - 1, lambda t: 1 - t), None, 0.3942945),
    "walls that then vanish": (ri.Interval(lambda t: -root(t), root), None, 0.2),
    "a neuron": (ri.Interval(upper=15), ri.OrnsteinUhlenbeck(0.1, 15, 0.15**0.5), 34.88731),
    "a reflecting wall": (ri.Interval(ri.Wall(-0.5, reflecting=True), 0.5), None, 0.75),
    "reacting walls": (ri.Reflecting(UNIT, reactivity=2), None, 1.5),
    "a jump in G": (UNIT, ri.Diffusion(lambda y, t: 0, lambda y, t: 1.0 + (y > 0)), 0.625),
    "no exit": (ri.Reflecting(UNIT), None, np.inf),
    "a heavy tail": (ri.Interval(upper=1), None, np.inf),
    "an escape": (ri.Interval(upper=1), ri.Brownian(-1), np.inf),
}


@pytest.mark.parametrize("case", MEANS.values(), ids=MEANS)
def test_known_means(case):
    assert law(*case[:2]).mean() == pytest.approx(case[2], 1e-6)


def test_mass_that_never_exits():
    away = law(ri.Interval(upper=1), ri.Brownian(-1))
    assert away.probability(1) == pytest.approx(np.exp(-2)) and away.probability(0) == 0
    assert away.sf(np.inf) == pytest.approx(1 - np.exp(-2)) and away.ppf(0.5) == np.inf


def test_one_wall_from_early_to_late():
    towards, known = law(ri.Interval(upper=lambda t: 1), ri.Brownian(1)), stats.invgauss(1)
    t, q = np.array([0.008, 0.1, 1, 30, 100]), [1e-9, 0.5, 0.999]
    for name, at in (("pdf", t), ("cdf", t), ("sf", t), ("ppf", q)):
        assert getattr(towards, name)(at) == pytest.approx(getattr(known, name)(at), 1e-6, 0)


def test_a_wall_that_jumps():
    jumping = law(ri.Interval(upper=lambda t: np.where(t < 0.5, 1, 0.5)))

    def survivors(y):
        return stats.norm.pdf(y, 0, 0.5**0.5) - stats.norm.pdf(y, 2, 0.5**0.5)

    def density(since):
        return integrate.quad(
            lambda y: survivors(0.5 - y) * one_wall(since, y, 0), 0, 12 * since**0.5
        )[0]

    since = 2.0 ** np.array([-20, -6, 0])
    assert jumping.pdf(0.5 + since) == pytest.approx([*map(density, since)], 1e-6)
    overtaken = jumping.cdf(0.5) - jumping.cdf(0.5 - 1e-9)
    assert overtaken == pytest.approx(integrate.quad(survivors, 0.5, 1)[0], 1e-5)
    assert jumping.cdf(1) == pytest.approx(0.526343, 1e-6)


@pytest.mark.parametrize("power", [0.1, 0.5])
def test_a_clock_with_a_pole(power):
    def sigma(t):
        return np.sqrt(power * t ** (power - 1))

    known = one_wall(2**power, 1, 0) * sigma(2) ** 2
    for wear in (ri.Brownian(0, sigma), ri.Diffusion(lambda y, t: 0, lambda y, t: sigma(t))):
        assert law(ri.Interval(upper=1), wear).pdf(2) == pytest.approx(known, 1e-6)


def test_a_pole_beyond_the_reach_of_doubles_is_refused():
    wear = ri.Brownian(0, lambda t: (t - 1) ** -0.45)
    with pytest.raises(ValueError, match="pole"):
        law(ri.Interval(upper=1), wear, t0=1).pdf(2)


def test_logpdf_is_finite_far_out_and_nowhere_nan():
    for each in (law(ri.Interval(-2, 1), WELL, -1), law(UNIT), law(ri.Interval(lambda t: -1, 1))):
        logs = each.logpdf([-1, 0, 1e-9, 1e-3, 1e3, 1e6, np.inf], 1)
        assert np.array_equal(np.isfinite(logs), [0, 0, 1, 1, 1, 1, 0]) and logs.max() < -70
    assert law(CLOSING).logpdf(5) == -np.inf


def test_a_start_on_a_wall_exits_at_once():
    starts = law(ri.Interval(0, 1), x0=[0, 0.5, 1], t0=2)
    assert starts.cdf(2, 1) == pytest.approx([0, 0, 1])
    assert starts.mean() == pytest.approx([2, 2.25, 2])


def weibull_trials(n):
    a, b, c, drift = np.random.default_rng(1).uniform([0.5, 0.5, 0.5, -2], [2, 4, 4, 2], (n, 4)).T
    walls = (
        ri.PerPath(lambda t, a, b, c: a * np.exp(-((t / b) ** c)), sign * a, b, c)
        for sign in (-1, 1)
    )
    return ri.Interval(*walls), ri.Brownian(drift)


def test_each_trial_meets_rtol_and_its_own_exit_is_uniform_under_it():
    domain, process = weibull_trials(2000)
    exits, usual = ri.first_exit(domain, 0, process=process, rng=1), law(domain, process)
    finer = law(domain, process, rtol=1e-8).logpdf(exits.time, exits.boundary)
    assert np.abs(usual.logpdf(exits.time, exits.boundary) - finer).max() < 1e-6
    assert follows(usual.cdf(exits.time), "uniform")
    assert not follows(usual.cdf(1.15 * exits.time), "uniform")


def test_jumps_of_each_trial_are_found():
    drift = ri.PerPath(lambda t, onset: np.where(t < onset, -1, 2), [0.1, 0.5])
    assert law(UNIT, ri.Brownian(drift)).pdf(0.8, 1)[1] == pytest.approx(0.7323053, 1e-6)


def test_workers_give_the_same_bits_and_memory_follows_the_trials():
    domain, process = weibull_trials(40_000)
    tracemalloc.start()
    alone = law(domain, process).logpdf(0.4, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(law(domain, process, workers=pool).logpdf(0.4, 1), alone)


def test_a_law_can_be_pickled():
    saved = law(UNIT, ri.Brownian(np.cos))
    assert pickle.loads(pickle.dumps(saved)).pdf(1) == saved.pdf(1)


def test_a_missed_tolerance_names_the_trials(monkeypatch):

    monkeypatch.setattr(_fokker_planck, "LEVELS", _fokker_planck.LEVELS[:2])
    with pytest.warns(RuntimeWarning, match="not met for trials 1:"):
        law(ri.Interval(-2, 1), WELL, [-1, -1]).pdf([-1, 0.1], 1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: law(ri.Ball([0, 0], 1), x0=[0, 0]), "first_exit"),
        (lambda: law(UNIT, x0=2), "x0 = 2.0 lies outside"),
        (lambda: law(UNIT, rtol=0), "rtol"),
        (lambda: law(ri.Interval()), "no walls"),
        (lambda: law(UNIT).pdf(1, -1), "boundary must be 0"),
        (lambda: law(UNIT).pdf(np.nan), "t must"),
        (lambda: law(UNIT).ppf(2), "q must"),
        (lambda: law(UNIT, x0=[0, 0.1]).pdf([1, 2, 3]), "2 trials"),
        (lambda: law(ri.Interval(-1, lambda t: 2 + root(t))).pdf(2), "upper.* returned NaN"),
        (lambda: law(UNIT, ri.Diffusion(WELL.f, lambda y, t: np.sqrt(y)), 0.5).pdf(1), "f or G"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()


numbers = st.floats(-1, 1).map(lambda x: round(x, 2))


@st.composite
def walls(draw, sign):
    a, b, kind = draw(numbers), draw(numbers), draw(st.integers(0, 5))
    return [
        2 + sign * (1 + a / 2),
        lambda t: 2 + sign * (0.8 + 0.4 * a * np.sin(4 * b * t)),
        lambda t: 2 + sign * np.where(t < 0.6 + b / 2, 0.8, 0.8 + a / 2),
        ri.Wall.from_points([0, 0.5, 1], 2 + sign * np.array([0.7, 1 + a / 2, 1 + b / 2])),
        ri.Wall(2 + sign * 0.5, reflecting=True),
        np.inf if sign > 0 else 1.0,
    ][kind]


@st.composite
def processes(draw):
    a, b, kind = draw(numbers), draw(numbers), draw(st.integers(0, 4))
    return [
        ri.Brownian(lambda t: a + b * np.cos(5 * t), lambda t: 1 + a * np.sin(t) / 2),
        ri.GeometricBrownian(lambda t: a * t, 0.5 + b / 4),
        ri.OrnsteinUhlenbeck(2 * a, 2 + b, 1),
        ri.OrnsteinUhlenbeck(1 + a, lambda t: 2 + b * t, lambda t: 1 + t / 2),
        ri.Diffusion(lambda y, t: a * np.cos(2 * y), lambda y, t: 1 + b * np.sin(y + t) / 3),
    ][kind]


@settings(max_examples=15)
@given(walls(-1), walls(1), processes())
def test_the_walker_and_the_law_agree(lower, upper, process):
    domain, edges, n = ri.Interval(lower, upper), np.array([0, 0.203, 0.507, 1.303]), 8000
    exits = ri.first_exit(domain, 2, t_max=edges[-1], process=process, n_paths=n, rng=1)
    found = law(domain, process, 2, rtol=1e-4)
    chances = np.r_[np.diff(found.cdf(edges, [[0], [1]])).ravel(), found.sf(edges[-1])]
    counts = [np.histogram(exits.time[exits.boundary == side], edges)[0] for side in (0, 1)]
    counts = np.r_[*counts, np.sum(exits.boundary < 0)]
    assert chances.sum() == pytest.approx(1, 2e-4)
    bins = stats.binom(n, chances.clip(0, 1))
    assert np.minimum(bins.cdf(counts), bins.sf(counts - 1)).min() > LEVEL


def test_the_recipes_for_fitting():
    page = run_page(ROOT / "docs" / "fitting.md")
    assert page["fit"].success and page["fit"].x == pytest.approx([0.8, 1.3], abs=0.06)

    # A normal drift multiplies the driftless density by a known factor (Ratcliff, 1978).
    t, spread = page["times"], 1 + 0.25 * page["times"]
    factor = np.exp((0.25 + 2 - t) / (2 * spread)) / np.sqrt(spread)
    assert page["varying"] == pytest.approx(law(UNIT).pdf(t, 1) * factor, 1e-6)

    assert_mean(~page["seen"], page["law"].sf(1.0))
    assert page["censored"] < 0 and page["first_wins"].sum() * 0.1 == pytest.approx(0.5392, 1e-3)

    # By Gibbs' inequality the true model is the likelier, and its likelihood ratio has the mean 1.
    choices = page["choices"]
    ratio = np.exp(law(UNIT).logpdf(choices.time, choices.boundary) - page["attentional"])
    assert_mean(ratio, 1.0)
    assert np.log(ratio).mean() < 0


def test_exits_that_fall_between_the_nodes_do_not_pass_unnoticed(monkeypatch):
    monkeypatch.setattr(_fokker_planck, "LEVELS", _fokker_planck.LEVELS[:1])
    with pytest.raises((RuntimeWarning, ValueError), match="weak"):
        law(ri.Interval(upper=1), ri.Brownian(1, 0.003)).sf(100)
