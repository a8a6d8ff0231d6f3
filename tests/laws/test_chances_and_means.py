"""The chance of each wall and the mean time, where nothing depends on time."""

import mpmath
import numpy as np
import pytest
from generated_sdes import OnALine
from scipy import special

import root_increments as ri
from root_increments._checks import quietly
from root_increments._law._scale_and_speed import outcomes_of

UNIT, HALF_LINE = ri.Interval(0, 1), ri.Interval(0)


def close(truth, rel=1e-6):
    return pytest.approx(truth, rel=rel, abs=0)


def test_a_plateau_is_not_taken_for_the_limit():
    def law(x0):
        return ri.exit_law(ri.Interval(upper=4), x0, process=ri.OrnsteinUhlenbeck(1, 0, 1))

    assert law([3.99, 0]).mean() == close([302_743.518, 4_074_516.78])
    assert law(3.999).probability() == 1 and law(3.999).sf(np.inf) == 0


@pytest.mark.parametrize(("drift", "mean"), [(1e-5, 1e5), (1e-12, 1e12), (0, np.inf), (-1, np.inf)])
def test_a_slight_drift_gives_a_long_but_finite_mean(drift, mean):
    assert ri.exit_law(ri.Interval(upper=1), 0, process=ri.Brownian(drift)).mean() == close(mean)


def test_a_process_that_runs_away():
    law = ri.exit_law(ri.Interval(upper=0), -1, process=ri.OrnsteinUhlenbeck(-1, 0, 1))
    assert law.probability([0, 1]) == close([0, special.erfc(1)]) and law.mean() == np.inf


def test_a_new_mutant_fixes_with_kimuras_chance():
    genes = ri.Diffusion(lambda y, t: 0.01 * y * (1 - y), lambda y, t: np.sqrt(y * (1 - y) / 2e4))
    law = ri.exit_law(UNIT, 5e-5, process=genes)
    assert law.probability([0, 1]) == close([np.exp(-0.02), -np.expm1(-0.02)])


def test_a_neutral_one_is_lost_or_fixed_in_the_known_time():
    genes, x = ri.Diffusion(lambda y, t: 0 * y, lambda y, t: np.sqrt(y * (1 - y))), [1e-4, 0.3]
    truth = 2 * (special.entr(x) + special.entr(1 - np.array(x)))
    assert ri.exit_law(UNIT, x, process=genes).mean() == close(truth)


@pytest.mark.parametrize("dim", [0.5, 1.9, 2, 3])
def test_a_bessel_process_reaches_zero_only_below_two_dimensions(dim):
    law = ri.exit_law(UNIT, 0.5, process=ri.Diffusion(lambda y, t: (dim - 1) / (2 * y), 1))
    upper = 0.5 ** (2 - dim) if dim < 2 else 1.0
    assert law.probability([0, 1]) == close([1 - upper, upper])
    assert law.mean() == close((upper - 0.25) / dim)


def test_a_wall_that_attracts_but_is_never_reached_takes_no_paths():
    price = ri.Diffusion(lambda y, t: 0 * y, lambda y, t: y)
    law = ri.exit_law(UNIT, 0.25, process=price)
    assert law.probability([0, 1]) == close([0, 0.25]) and law.mean() == np.inf


@pytest.mark.parametrize("lower", [-0.7, -np.inf])
def test_the_integrals_do_not_pass_a_point_where_the_noise_dies_out(lower):
    price = ri.Diffusion(lambda y, t: 0 * y, lambda y, t: y)
    problem = ri.exit_law(ri.Interval(lower, 1), 0.25, process=price)._problem
    assert np.isnan(quietly(outcomes_of)(problem, 1e-6, np.array([0])).chances).all()


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize("seed", range(8))
def test_generated_means_agree_with_collocation(seed, calculus):
    line = OnALine(seed)
    process = ri.Diffusion(
        lambda y, t: line.drift(y, calculus == "ito"), lambda y, t: line.noise(y), calculus=calculus
    )
    law = ri.exit_law(ri.Interval(-1, 1), line.start, process=process, rtol=1e-8)
    assert law.mean() == close(line.mean_time()(line.start), 1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_generated_neurons_agree_with_siegerts_formula(seed):
    rng = np.random.default_rng(seed)
    rate, sigma, gap = 10 ** rng.uniform([-2, -2, -3], [2, 2, 1])
    top, unit = rng.uniform(-20, 12), sigma / rate**0.5
    process = ri.OrnsteinUhlenbeck(rate, 0, sigma)
    law = ri.exit_law(ri.Interval(upper=top * unit), (top - gap) * unit, process=process)
    area = mpmath.quad(
        lambda u: mpmath.exp(u * u) * mpmath.erfc(-u), np.linspace(top - gap, top, 20)
    )
    assert law.mean() == close(float(area) * np.pi**0.5 / rate)


def test_jumps_and_walls_that_reflect_or_react():
    jump = ri.Diffusion(lambda y, t: 0 * y, lambda y, t: 1.0 + (y > 0.2))
    assert ri.exit_law(ri.Interval(-1, 1), 0, process=jump).mean() == close(0.76)
    walls = ri.Interval(ri.Wall(0, reflecting=True), 1)
    assert ri.exit_law(walls, 0.5).mean() == close(0.75)
    sticky = ri.exit_law(ri.Reflecting(UNIT, reactivity=2), 0.25)
    assert sticky.probability(1) == close(1 / 3) and sticky.mean() == close(0.4375)


def test_the_closed_form_agrees_with_the_integrals_for_any_drift():
    drifts, walls = np.array([-40, -1, -1e-9, 0, 2, 40]), ri.Interval(-0.3, 1)
    general = ri.Diffusion(ri.PerPath(lambda y, t, v: v + 0 * y, drifts), 0.7)
    closed, integrated = (
        ri.exit_law(walls, 0, process=process).probability([[0], [1]])
        for process in (ri.Brownian(drifts, 0.7), general)
    )
    assert closed == close(integrated) and closed.sum(axis=0) == close(1)
    assert ri.exit_law(HALF_LINE, [0, 1, 1], process=ri.Brownian([1, 1, 0])).probability() == close(
        [1, np.exp(-2), 1]
    )
