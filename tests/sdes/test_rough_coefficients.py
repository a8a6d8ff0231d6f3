"""Equations on which a step-size rule or a wall is easily fooled."""

import numpy as np
import pytest
from scipy import integrate, special
from statistics_tools import assert_mean

import root_increments as ri

HALF_LINE = ri.Interval(0)


def zero(y, t):
    return 0 * y


def one(y, t):
    return 1.0


def solve(f, G, y0, end, n=2000, **options):
    return ri.solve_sde(f, G, y0, [0, end], n_paths=n, vectorized=True, rng=1, **options)


def test_a_small_component_keeps_its_relative_accuracy():
    y = solve(zero, lambda y, t: [[0.2 * y[0], 0], [0, 3 * y[1]]], [1, 1], 5, 300).y[:, -1, 1]
    assert y.min() > 0
    assert_mean(np.log(y), -22.5)
    decayed = solve(lambda y, t: [0, -50 * y[1]], lambda y, t: [[1], [0]], [0, 1], 1, 10).y[
        :, -1, 1
    ]
    assert np.log(decayed) == pytest.approx(-50, rel=0.01)


def test_noise_that_only_rotates():
    y = solve(zero, lambda y, t: 2j * y, 1 + 0j, 10, 100, calculus="stratonovich").y[:, -1]
    assert np.abs(y) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("f", "potential"),
    [
        (lambda y, t: -(y**7), lambda y: y**8 / 8),
        (lambda y, t: -np.sign(y), np.abs),
        (lambda y, t: -np.sinh(10 * y) * np.exp(-20), lambda y: np.cosh(10 * y) * np.exp(-20) / 10),
        (lambda y, t: -(y**3) * (t > 5), lambda y: y**4 / 4),
    ],
)
def test_a_steep_drift_is_seen_before_it_is_met(f, potential):
    mass, moment = (
        integrate.quad(lambda y, k=k: y**k * np.exp(-2 * potential(y)), 0, 20, points=[1, 2, 3])[0]
        for k in (0, 1)
    )
    assert_mean(np.abs(solve(f, one, 0.0, 40, 1000).y[:, -1]), moment / mass)


def test_noise_that_changes_in_time():
    assert_mean(solve(zero, lambda y, t: np.exp(-10 * t), 0.0, 100, 20_000).y[:, -1] ** 2, 0.05)
    process = ri.Diffusion(zero, lambda y, t: 1e-3 + t)
    times = ri.first_exit(ri.Interval(-1, 1), 0, process=process, n_paths=4000, rng=1).time
    assert_mean((1e-3 + times) ** 3 / 3, 1)


def test_reflection_does_not_jump_a_thin_wall():
    slit = ri.Box([-1, -1], [1, 1]) & ~ri.Box([-0.02, -2], [0.02, 2])
    y = solve(
        zero, lambda y, t: np.eye(2), [-0.3, 0], 0.5, 200, domain=slit, on_boundary="reflect"
    ).y
    assert y[..., 0].max() <= -0.02
    gap = ri.Interval(-1, 0.1) | ri.Interval(0.15, 1)
    assert (
        solve(zero, one, 0.0, 0.5, 200, eps=0.1, domain=gap, on_boundary="reflect").y.max() <= 0.1
    )


def test_a_fast_mirror_presses_paths_into_its_layer():
    y = solve(zero, one, 0.0, 0.3, domain=ri.Interval(lambda t: 10 * t), on_boundary="reflect").y
    assert_mean(y[:, -1] - 3, 0.05)


@pytest.mark.parametrize(
    ("f", "G", "domain", "end"),
    [
        (lambda y, t: 0.5 * (1 - y), lambda y, t: np.sqrt(y), HALF_LINE, 2),
        (lambda y, t: 2.2, lambda y, t: 2 * np.sqrt(y), HALF_LINE, 2),
        (lambda y, t: 0.5 / y, one, HALF_LINE, 1),
        (zero, lambda y, t: 2 * y * (1 - y), ri.Interval(0, 1), 30),
    ],
)
def test_walls_out_of_reach(f, G, domain, end):
    assert np.all(solve(f, G, 0.25, end, 200, domain=domain).boundary == -1)


@pytest.mark.parametrize("dimension", [1.0, 1.9])
def test_a_squared_bessel_process_hits_zero_as_often_as_it_should(dimension):
    stopped = solve(
        lambda y, t: dimension, lambda y, t: 2 * np.sqrt(y), 1.0, 2, 3000, domain=HALF_LINE
    )
    assert_mean(stopped.boundary == 0, special.gammaincc(1 - dimension / 2, 0.25))


def test_reflection_with_a_pole_in_the_drift():
    y = solve(lambda y, t: 0.25 / y, one, 0.1, 1, 500, domain=HALF_LINE, on_boundary="reflect").y
    assert_mean(y[:, -1] ** 2, 1.51)


@pytest.mark.parametrize(
    "pulse",
    [
        lambda y, t: 100.0 * ((t > 1) & (t < 1.01)),
        lambda y, t: 50 * np.pi * np.sin(np.pi * np.clip((t - 1) / 0.01, 0, 1)),
    ],
)
def test_a_pulse_whose_ends_are_in_tspan_is_followed(pulse):
    options = {"n_paths": 100, "vectorized": True, "rng": 1}
    y = ri.solve_sde(pulse, lambda y, t: 0.01, 0, [0, 1, 1.01, 3], **options).y
    assert y[:, -1].mean() == pytest.approx(1, abs=0.03)
