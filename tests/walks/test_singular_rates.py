"""A drift or a sigma that is infinite at one time."""

import numpy as np
import pytest
from scipy import stats
from statistics_tools import assert_mean, follows

import root_increments as ri

LINE = ri.Interval()
# Each rate has the integral 1 from its first time to its last.
RATES = {
    "at the start": (lambda t, b: b * t ** (b - 1), 0, 1),
    "at a late start": (lambda t, b: b * (t - 7) ** (b - 1), 7, 8),
    "at the horizon": (lambda t, b: b * (1 - t / 3) ** (b - 1) / 3, 0, 3),
    "on the way": (lambda t, b: b * abs(t - 0.3) ** (b - 1) / (0.3**b + 0.7**b), 0, 1),
    "at 0, on the way": (lambda t, b: b * abs(t) ** (b - 1) / 2, -1, 1),
    "after a jump": (lambda t, b: np.where(t > 0.5, b * abs(t - 0.5) ** (b - 1), 0), 0, 1.5),
    "beside a constant": (lambda t, b: 3 * b * t ** (b - 1) - 2, 0, 1),
    "a logarithm": (lambda t, b: -np.log(t) + 0 * b, 0, 1),
}


@pytest.mark.parametrize("power", [0.1, 0.5, 0.8])
@pytest.mark.parametrize(("rate", "t0", "t_max"), RATES.values(), ids=RATES)
def test_a_drift_moves_a_path_by_its_integral(rate, t0, t_max, power):
    for drift in (lambda t: rate(t, power), ri.PerPath(rate, np.linspace(power, 0.9, 40))):
        process = ri.Brownian(drift, 1e-9)
        ends = ri.first_exit(LINE, 0, t0=t0, t_max=t_max, process=process, n_paths=40, rng=1)
        assert ends.position == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("power", [0.2, 0.5])
@pytest.mark.parametrize("name", ["at the start", "at the horizon", "after a jump"])
@pytest.mark.parametrize("by_path", [False, True])
def test_wear_on_a_power_law_clock_is_brownian_motion_on_that_clock(name, power, by_path):
    rate, t0, t_max = RATES[name]
    n = 4000 if by_path else 40_000

    def with_power(function):
        return ri.PerPath(function, np.full(n, power)) if by_path else lambda t: function(t, power)

    process = ri.Brownian(with_power(rate), with_power(lambda t, b: rate(t, b) ** 0.5))
    exits = ri.first_exit(
        ri.Interval(upper=1), 0, t0=t0, t_max=t_max, process=process, n_paths=n, rng=2
    )
    assert_mean(exits.boundary == 1, stats.invgauss(1).cdf(1))
    assert np.all(exits.position[exits.boundary == 1] == 1)
    if name == "at the start":
        law = stats.invgauss(1)
        hits = exits.time[exits.boundary == 1]
        assert follows(hits**power, lambda s: law.cdf(s) / law.cdf(1))
        assert not follows(hits, lambda s: law.cdf(s) / law.cdf(1))


def test_a_singular_sigma_alone():
    process = ri.Brownian(sigma=lambda t: (0.3 * t**-0.7) ** 0.5)
    assert follows(
        ri.first_exit(LINE, 0, t_max=1, process=process, n_paths=9999, rng=3).position, "norm"
    )


def test_a_pole_at_each_paths_own_break():
    onset = np.random.default_rng(4).uniform(0.1, 0.9, 2000)
    drift = ri.PerPath(
        lambda t, s: np.where(t > s, 0.3 * abs(t - s) ** -0.7, 0), onset, breaks=onset
    )
    ends = ri.first_exit(LINE, 0, t_max=1, process=ri.Brownian(drift, 1e-9), rng=4)
    assert ends.position == pytest.approx((1 - onset) ** 0.3, abs=1e-4)


def test_a_conflict_task_whose_drift_starts_as_zero_times_infinity():
    def drift(t):
        return 0.5 + 20 * np.exp(-t / 100) * np.sqrt(np.e * t / 50) * (0.5 / t - 0.01)

    process = ri.Brownian(drift, 4)
    exits = ri.first_exit(ri.Interval(-75, 75), 0, process=process, n_paths=200_000, rng=5)
    assert_mean(exits.time, 117.705)


def test_an_sde_does_not_hide_an_infinite_drift():
    with pytest.raises(ValueError, match="f returned an infinite value at t = 0"):
        ri.solve_sde(lambda y, t: 0.5 / np.sqrt(t), lambda y, t: 1.0, 0.0, [0, 1])


@pytest.mark.parametrize(
    "process",
    [
        ri.Brownian(lambda t: 1 / t),
        ri.Brownian(lambda t: t**-1.5),
        ri.Brownian(lambda t: 1 / (1 - t)),
        ri.Brownian(lambda t: 1 / abs(t - 0.3)),
        ri.Brownian(lambda t: 1 / (t * np.log(t / 2))),
        ri.Brownian(sigma=lambda t: t**-0.5),
        ri.Brownian(sigma=lambda t: 1 / (1 - t)),
        ri.Brownian(ri.PerPath(lambda t, p: t**p, np.linspace(-0.5, -1, 30))),
        ri.Brownian(ri.PerPath(lambda t, s: 1 / (s - t), np.linspace(0.5, 1, 30))),
    ],
)
def test_a_rate_without_an_integral_is_refused(process):
    with pytest.raises(ValueError, match="not integrable"):
        ri.first_exit(LINE, 0, t_max=1, process=process, n_paths=30, rng=6)
