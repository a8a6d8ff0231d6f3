"""Values on dates, and an Ornstein-Uhlenbeck process that repels."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from statistics_tools import assert_mean, follows

import root_increments as ri

DATES = np.array([0, 0.1, 0.25, 0.7, 1])


def test_far_from_walls_a_date_takes_one_step_and_increments_are_normal():
    exits = ri.first_exit(
        ri.Box(-99, [99, 99]), [0, 0], t_max=1, t_eval=DATES, n_paths=20_000, rng=1
    )
    scaled = np.diff(exits.observed, axis=1) / np.sqrt(np.diff(DATES))[:, None]
    assert follows(scaled.ravel(), "norm")
    assert not follows(1.05 * scaled.ravel(), "norm")
    assert np.all(exits.steps == 4)
    assert np.array_equal(exits.observed[:, -1], exits.position)


@pytest.mark.parametrize("qmc", [False, True])
@pytest.mark.parametrize("process", [None, ri.Diffusion(lambda y, t: 0 * y, lambda y, t: 1)])
def test_walls_are_watched_between_dates_and_a_path_keeps_its_exit_value(process, qmc):
    options = {"process": process, "n_paths": 20_000, "qmc": qmc, "rng": 2}
    exits = ri.first_exit(ri.Interval(upper=1), 0, t_max=2, t_eval=DATES, **options)
    for date, values in zip(DATES[2:], exits.observed.T[2:], strict=True):
        assert np.array_equal(values == 1, exits.time <= date)
        assert_mean(values == 1, 2 * stats.norm.sf(1 / np.sqrt(date)))
        assert_mean(values, 0)


def test_prices_on_dates_in_any_order():
    stock, dates = ri.GeometricBrownian(0.05, 0.3), [1, 0.5, 1]
    exits = ri.first_exit(
        ri.Interval(1), 100, t_max=1, t_eval=dates, process=stock, n_paths=20_000, rng=3
    )
    assert follows((np.log(exits.observed[:, 1] / 100) - 0.0025) / np.sqrt(0.045), "norm")
    assert np.array_equal(exits.observed[:, 0], exits.observed[:, 2])


def test_dates_outside_a_paths_own_time():
    exits = ri.first_exit(ri.Interval(), 5, t0=[0, 0.25], t_max=[0.5, 1], t_eval=DATES, rng=4)
    assert np.isnan(exits.observed).tolist() == [[False] * 5, [True, True, False, False, False]]
    assert exits.observed[1, 2] == 5
    assert np.all(exits.observed[0, 3:] == exits.position[0])
    with pytest.raises(ValueError, match="t_eval must lie from"):
        ri.first_exit(ri.Interval(), 0, t_max=0.5, t_eval=DATES, n_paths=1)


@pytest.mark.parametrize("theta", [-3, -0.5, 0])
def test_a_repelling_process_has_its_law_and_its_exits(theta):
    process = ri.OrnsteinUhlenbeck(theta, 0.1, 1)
    ends = ri.first_exit(ri.Interval(), 0.3, t_max=1, process=process, n_paths=50_000, rng=5)
    law = stats.norm(0.1 + 0.2 * np.exp(-theta), np.sqrt(special.exprel(-2 * theta)))
    assert follows(ends.position, law.cdf)

    def scale(x):
        return integrate.quad(lambda y: np.exp(theta * (y - 0.1) ** 2), -1, x)[0]

    for domain in (ri.Interval(-1, 1), ri.Ball([0], 1)):
        exits = ri.first_exit(domain, 0.3, process=process, n_paths=200_000, rng=6)
        assert_mean(exits.position > 0, scale(0.3) / scale(1))


def test_a_repelling_process_above_a_floor_and_with_theta_by_path():
    theta = np.tile([-2.0, 2.0], 50_000)
    rod = ri.Interval(ri.Wall(0.2, reflecting=True), 1)
    times = ri.first_exit(rod, 0.2, process=ri.OrnsteinUhlenbeck(theta, 0, 1), rng=7).time
    for i in range(2):
        truth = integrate.dblquad(
            lambda z, y, i=i: 2 * np.exp(theta[i] * (y * y - z * z)), 0.2, 1, 0.2, lambda y: y
        )[0]
        assert_mean(times[i::2], truth)
