import numpy as np
import pytest
from scipy import stats
from statistics_tools import follows, is_brownian, local_time

import root_increments as ri

CENTRAL = np.linspace(0.005, 0.995, 991)
GAPPED = stats.rv_histogram(([1, 0, 1], [-2, -1, 1, 2]), density=True)
new_style = pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="needs scipy 1.15")


def centred(family, *shape):
    return family(*shape, loc=-family(*shape).mean())


@pytest.mark.parametrize(
    ("target", "initial", "known"),
    [
        pytest.param(stats.norm(0, 0.7), None, lambda x: 0.49, id="normal"),
        pytest.param(stats.invgauss(1, loc=-1), None, lambda x: x + 1, id="skewed"),
        pytest.param(stats.norm(0, 1), stats.norm(0, 0.6), lambda x: 0.64, id="random start"),
        pytest.param(stats.invgauss(0.25, loc=-1, scale=4), None, lambda x: (x + 1) / 4, id="line"),
        pytest.param(stats.norm(5e-9, 1e-9), 5e-9, lambda x: 1e-18, id="small units"),
        pytest.param(
            stats.uniform(-3, 6), None, lambda x: 9 * ri.uniform_barrier()(x / 3), id="uniform"
        ),
    ],
)
@pytest.mark.parametrize("tol", [1e-3, 1e-4])
def test_known_barriers_with_an_honest_error(target, initial, known, tol):
    barrier, x = ri.solve_barrier(target, initial=initial, tol=tol), target.ppf(CENTRAL)
    assert np.abs(barrier(x) - known(x)).max() <= barrier.error <= tol * target.var()


def test_barrier_of_two_atoms():
    barrier = ri.solve_barrier(stats.rv_discrete(values=([-1, 1], [0.5, 0.5])))
    assert barrier([-2, -1, -0.999, 0, 0.5, 1, 2]).tolist() == [0, 0, np.inf, np.inf, np.inf, 0, 0]
    assert (barrier.max_time, barrier.mean_time) == (np.inf, 1)
    with pytest.raises(ValueError, match="atoms"):
        ri.default_rng(1).increments(barrier=barrier)


def test_a_middle_atom_opens_when_its_local_time_is_spent():
    barrier = ri.solve_barrier(stats.rv_discrete(values=([-1, 0, 1], [0.25, 0.5, 0.25])))
    odd = np.arange(1, 99, 2) * np.pi
    assert (1 - (8 / odd**2 * np.exp(-(odd**2) * barrier(0) / 8)).sum()) == pytest.approx(
        0.5, abs=1e-4
    )


class Bowl(stats.rv_continuous):
    def _pdf(self, x):
        return 3 * (1 + x * x) / 8

    def _cdf(self, x):
        return 0.5 + (3 * x + x**3) / 8


@pytest.mark.parametrize("target", [stats.uniform(-1, 2), Bowl(a=-1, b=1)()])
def test_the_two_methods_agree(target):
    by_equation = ri.solve_barrier(target, tol=1e-6)
    by_obstacle = ri.solve_barrier(target, initial=stats.norm(0, 1e-6))
    x = np.linspace(-0.99, 0.99, 397)
    assert by_equation.error < by_obstacle.error / 10
    assert np.abs(by_equation(x) - by_obstacle(x)).max() <= by_equation.error + by_obstacle.error


def check_embeds(target):
    barrier = ri.solve_barrier(target)
    dt, dw = ri.default_rng(2).increments(size=200_000, barrier=barrier)
    assert follows(dw, target.cdf)
    assert 0 < dt.min() <= dt.max() <= barrier.max_time
    # The paper's equation holds at any time past the barrier. One that is 2% late must fail it.
    dt, dw = barrier.from_uniform((np.arange(400_000) + 0.5) / 400_000)
    scale = np.abs(dw).mean()

    def residual(x, r):
        time = 1.5 * barrier(x)
        stopped = local_time(time - r[r < time], x - dw[r < time]).sum() / len(r)
        return (local_time(time, x) - stopped - np.abs(dw - x).mean() + abs(x)) / scale

    for x in np.quantile(dw, [0.2, 0.45, 0.9]):
        assert abs(residual(x, dt)) < 2e-4 < abs(residual(x, 1.02 * dt))


@pytest.mark.parametrize(
    "target",
    [
        pytest.param(centred(stats.expon), id="skewed"),
        pytest.param(centred(stats.lognorm, 0.6), id="long tail"),
        pytest.param(stats.t(4), id="heavy tails"),
        pytest.param(centred(stats.beta, 0.5, 0.5), id="poles at the ends"),
        pytest.param(stats.dgamma(0.5), id="pole inside"),
        pytest.param(stats.dweibull(3), id="zero inside"),
        pytest.param(centred(stats.triang, 0.3), id="vanishing ends"),
        pytest.param(GAPPED, id="gap"),
        pytest.param(
            stats.rv_histogram(([1, 3, 2, 3, 1], np.arange(6) - 2.5), density=True), id="bins"
        ),
    ],
)
def test_the_barrier_embeds_its_law(target):
    check_embeds(target)


@new_style
def test_new_style_laws():
    check_embeds(
        stats.Mixture(
            [stats.Normal(mu=-2, sigma=0.6), stats.Normal(mu=1, sigma=0.5)], weights=[1 / 3, 2 / 3]
        )
    )
    assert ri.solve_barrier(stats.Normal(sigma=2))(1.0) == pytest.approx(4, abs=4e-4)


def test_scaled_steps_from_a_skewed_barrier_are_brownian():
    barrier = ri.solve_barrier(centred(stats.beta, 2, 5))
    rng = ri.default_rng(3)
    assert is_brownian(*rng.increments(0.3, 200_000, barrier=barrier))
    dt, dw = rng.increments(0.3, 200_000, barrier=barrier, max_dt=1e-3)
    assert is_brownian(dt, dw)
    assert dt.max() == 1e-3
    assert 0.3 * barrier.support[0] <= dw.min() < dw.max() <= 0.3 * barrier.support[1]


def test_unbounded_barriers_say_so():
    gapped, skewed = ri.solve_barrier(GAPPED), ri.solve_barrier(centred(stats.expon))
    assert (gapped(0.0), gapped.max_time, gapped.support) == (np.inf, np.inf, (-2, 2))
    assert (skewed.max_time, skewed.support) == (np.inf, (-1, np.inf))
    for barrier in (gapped, skewed):
        with pytest.raises(ValueError, match="unbounded"):
            ri.default_rng(1).increments(barrier=barrier, max_dt=1.0)


def test_a_random_start_gives_no_increments():
    barrier = ri.solve_barrier(stats.norm(), initial=stats.uniform(-1, 2))
    assert barrier.mean_time == pytest.approx(2 / 3)
    with pytest.raises(ValueError, match="initial"):
        barrier.from_uniform(0.5)


def test_a_missed_tolerance_warns():
    with pytest.warns(RuntimeWarning, match="missed tol"):
        ri.solve_barrier(stats.uniform(-1, 2), tol=1e-14)


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        (stats.expon(), {}, "shift target by -1"),
        (stats.cauchy(), {}, "no mean"),
        (stats.norm(0, 0.5), {"initial": stats.norm()}, "convex order"),
        (stats.uniform(-2, 4), {"initial": stats.norm()}, "convex order"),
        (stats.norm(), {"tol": 0}, "tol"),
        (stats.t, {}, "parameters"),
        (stats.norm([0, 0]), {}, "scalar parameters"),
        ([1, 2, 3], {}, "target"),
    ],
)
def test_bad_input(target, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        ri.solve_barrier(target, **options)


def test_the_error_is_honest_at_a_cusp():
    with pytest.warns(RuntimeWarning, match="missed tol"):
        barrier = ri.solve_barrier(
            stats.uniform(-2, 4), initial=stats.rv_discrete(values=([-1, 1], [0.5, 0.5]))
        )
    x = np.linspace(-1.98, 1.98, 397)
    assert np.abs(barrier(x) - ri.uniform_barrier()(np.abs(x) - 1)).max() <= barrier.error


@new_style
def test_a_small_distant_mode_is_kept():
    target = stats.Mixture([stats.Normal(), stats.Normal(mu=1000)], weights=[1 - 1e-6, 1e-6])
    assert ri.solve_barrier(target, initial=1e-3, tol=1e-2)(500) == np.inf


def test_an_atom_is_found_despite_rounding():
    barrier = ri.solve_barrier(stats.binom(4, 0.3, loc=-1.2))
    assert barrier(-0.2) == barrier(1 - 1.2) < np.inf


def test_a_circular_law_is_refused_for_that_and_one_period_of_it_is_solved():
    with pytest.raises(ValueError, match=r"circle.*vonmises_line"):
        ri.solve_barrier(stats.vonmises(2))
    barrier, law = ri.solve_barrier(stats.vonmises_line(2), tol=1e-2), stats.vonmises_line(2)
    dt = barrier.from_uniform(np.arange(0.5, 9999) / 9999).dt
    assert dt.mean() == pytest.approx(law.var(), rel=1e-2)
