"""Geometric Brownian motion and Ornstein-Uhlenbeck with coefficients that depend on time."""

import numpy as np
import pytest
from scipy import integrate, stats
from statistics_tools import assert_mean, follows

import root_increments as ri

N = 40_000


def quad(function, a, b):
    return integrate.quad(function, a, b, points=[0.4] * (a < 0.4 < b) or None, limit=500)[0]


def by_path(function, n=N):
    return ri.PerPath(lambda t, one: one * function(t), np.ones(n))


def wavy(t):
    return 1 + 0.5 * np.sin(5 * t)


def stepped(t):
    return np.where(t < 0.4, 0.0, 1.5)


@pytest.mark.parametrize("wrap", [lambda function: function, by_path])
def test_a_mean_that_moves_with_the_walls_changes_nothing(wrap):
    walls = ri.Interval(lambda t: t - 1, lambda t: t + 1)
    process = ri.OrnsteinUhlenbeck(1, wrap(lambda t: t + 2), 1)
    exits = ri.first_exit(walls, 0, process=process, n_paths=N, rng=1)
    assert_mean(exits.boundary == 1, 0.911099)
    assert_mean(exits.time, 0.993547)


@pytest.mark.parametrize("theta", [2.0, -0.8, 0.0, 300.0])
@pytest.mark.parametrize(("mean", "sigma"), [(wavy, 0.7), (-2.0, wavy), (stepped, stepped)])
def test_a_driven_process_has_its_gaussian_law(theta, mean, sigma):
    def value(coefficient, u):
        return coefficient(u) if callable(coefficient) else coefficient

    centre = np.exp(-theta) + quad(lambda u: theta * np.exp(theta * (u - 1)) * value(mean, u), 0, 1)
    variance = quad(lambda u: np.exp(2 * theta * (u - 1)) * value(sigma, u) ** 2, 0, 1)
    process = ri.OrnsteinUhlenbeck(theta, mean, sigma)
    for domain in (ri.Interval(), ri.Ball([0], 14)):
        ends = ri.first_exit(domain, 1, t_max=1, process=process, n_paths=N // 4, rng=2).position
        assert follows(ends, stats.norm(centre, variance**0.5).cdf)
    assert not follows(ends, stats.norm(centre, 1.2 * variance**0.5).cdf)


@pytest.mark.parametrize("wrap", [lambda function: function, by_path])
def test_a_sigma_that_makes_the_clock_uniform_gives_brownian_hitting_times(wrap):
    """X exp(theta t) is then 1 + W, which meets 0 when X does."""
    theta = np.linspace(1.5, 1.5, N)
    process = ri.OrnsteinUhlenbeck(theta, 0, wrap(lambda t: np.exp(-1.5 * t)))
    exits = ri.first_exit(ri.Interval(0), 1, t_max=2, process=process, rng=3)
    law = stats.levy()
    assert_mean(exits.boundary == 0, law.cdf(2))
    assert follows(exits.time[exits.boundary == 0], lambda t: law.cdf(t) / law.cdf(2))


def test_each_path_has_its_own_theta_and_its_own_jump():
    theta, onset = np.random.default_rng(4).uniform(0.2, 0.9, (2, N))
    mean = ri.PerPath(lambda t, s: np.where(t < s, 0.0, 3.0), onset, breaks=onset)
    ends = ri.first_exit(
        ri.Interval(), 0, t_max=1, process=ri.OrnsteinUhlenbeck(theta, mean, 1e-9), rng=4
    )
    assert ends.position == pytest.approx(-3 * np.expm1(theta * (onset - 1)), abs=1e-6)


@pytest.mark.parametrize("wrap", [lambda function: function, by_path])
@pytest.mark.parametrize(
    "domain", [ri.Interval(0.8), ~ri.Ball([0.4], 0.4)], ids=["in logs", "in prices"]
)
def test_a_rate_in_proportion_to_the_variance_is_a_change_of_clock(domain, wrap):
    process = ri.GeometricBrownian(
        wrap(lambda t: 0.2 * wavy(t) ** 2), wrap(lambda t: 0.4 * wavy(t))
    )
    exits = ri.first_exit(domain, 1, t_max=1, process=process, n_paths=N, rng=5)
    clock, drift, level = quad(lambda t: wavy(t) ** 2, 0, 1), 0.2 - 0.08, np.log(0.8)
    law = stats.norm(0, 0.4 * clock**0.5)
    mirrored = np.exp(2 * drift * level / 0.16) * law.cdf(level + drift * clock)
    assert_mean(exits.boundary == 0, law.cdf(level - drift * clock) + mirrored)


@pytest.mark.parametrize(
    ("mu", "sigma", "grown", "variance"),
    [
        (stepped, [0.3, 0.3], 0.9, 0.09),
        ([0.2, 0.2], stepped, 0.2, 1.35),
        (lambda t: [t, t], lambda t: 0.5 * t**-0.25, 0.5, 0.5),
    ],
)
def test_assets_on_curves_are_lognormal(mu, sigma, grown, variance):
    process = ri.GeometricBrownian(mu, sigma)
    for domain in (ri.Box(0, [np.inf] * 2), ri.HalfSpace([1, 1], 1e6)):
        ends = ri.first_exit(domain, [1, 1], t_max=1, process=process, n_paths=N // 4, rng=6)
        assert follows(
            np.log(ends.position).ravel(), stats.norm(grown - variance / 2, variance**0.5).cdf
        )


@pytest.mark.parametrize(
    ("process", "same"),
    [
        (ri.OrnsteinUhlenbeck(2, lambda t: 0.3, lambda t: 0.8), ri.OrnsteinUhlenbeck(2, 0.3, 0.8)),
        (ri.GeometricBrownian(lambda t: -0.5, lambda t: 0.8), ri.GeometricBrownian(-0.5, 0.8)),
    ],
)
@pytest.mark.parametrize("reactivity", [0, 1])
def test_constant_functions_reflect_and_react_as_constants_do(process, same, reactivity):
    walls = ri.Reflecting(ri.Interval(0.5, 2), faces=[0], reactivity=reactivity)
    one, other = (
        ri.first_exit(walls, 0.7, t_max=0.5, process=p, n_paths=N // 4, rng=seed)
        for seed, p in enumerate((process, same))
    )
    assert_mean(one.position - other.position, 0)
    assert_mean(one.time - other.time, 0)


def test_theta_stays_constant():
    with pytest.raises(TypeError, match="theta must be constant"):
        ri.OrnsteinUhlenbeck(np.cos, 0, 1)
