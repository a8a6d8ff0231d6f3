"""Functions that were not written for a block of paths give the right answer, or an error."""

import numpy as np
import pytest

import root_increments as ri

DISC = ri.Ball([0, 0], 1)


def on_a_disc(axis, n_paths):
    def g(t, x):
        return x[0] / np.linalg.norm(x, axis=axis)

    def source(t, x):
        return np.exp(-t) * np.sum(x**2, axis=axis)

    options = {"t_max": 0.01, "n_paths": n_paths, "rng": 1}
    return ri.solve_parabolic(DISC, g, 0, [0.5, 0], source=source, **options).value


@pytest.mark.parametrize("n_paths", [1, 2, 3, 500])
def test_a_reduction_without_an_axis_is_read_as_meant_for_one_point(n_paths):
    assert on_a_disc(None, n_paths) == pytest.approx(on_a_disc(0, n_paths), rel=1e-12)


def test_so_is_a_maximum_over_assets_even_on_threads():
    def best_of(axis, workers):
        return ri.solve_parabolic(
            ri.Box([50, 50], [400, 400]),
            lambda t, s: np.where(t == 0.01, np.maximum(np.max(s, axis=axis) - 100, 0), 0),
            0,
            [100, 100],
            t_max=0.01,
            process=ri.GeometricBrownian(0, 0.2),
            n_paths=50_000,
            rng=1,
            workers=workers,
        ).value

    assert best_of(None, 4) == best_of(0, 1)


def ring(y, t):
    return y * (1 - np.sum(y**2))


def noise(y, t):
    return 0.1 * np.eye(2)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: ri.solve_sde(ring, noise, [0, 0], [0, 10], n_paths=99, vectorized=True, rng=1),
            "f mixes.*axis=0",
        ),
        (
            lambda: ri.first_exit(DISC, [0, 0], process=ri.Diffusion(ring, noise), n_paths=99),
            "f mixes.*axis=0",
        ),
        (
            lambda: ri.first_exit(ri.Interval(-1, lambda t: 2 - t / np.max(t)), 0, n_paths=9999),
            "upper mixes",
        ),
        (
            lambda: ri.first_exit(
                ri.Interval(-1, 1),
                0,
                process=ri.Brownian(lambda t: np.random.default_rng().normal()),
                n_paths=9,
            ),
            r"drift\(t\) is random.*array",
        ),
        (lambda: ri.solve_sde(lambda y: -y, noise, 1.0, [0, 1]), r"f must be a function f\(y, t\)"),
        (lambda: ri.solve_sde(ring, lambda y: 1, 1.0, [0, 1]), r"G must be a function G\(y, t\)"),
    ],
)
def test_what_cannot_be_read_so_is_refused(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


def test_a_random_payoff_with_a_draw_for_each_path_is_not_taken_for_mixing():
    rng = np.random.default_rng(1)
    u = ri.solve_parabolic(
        DISC,
        lambda t, x: rng.normal(size=len(t)),
        0,
        [0, 0],
        t_max=0.1,
        n_paths=10_000,
        rng=1,
        qmc=False,
    )
    assert u.standard_error == pytest.approx(0.01, rel=4 / 20_000**0.5)


@pytest.mark.filterwarnings("ignore:the estimate rests on a handful")
def test_nor_is_a_difference_in_the_last_few_lanes():
    def rounds_its_tail_differently(t, x):
        return np.where(np.arange(len(t)) < len(t) // 4 * 4, 0.0, 1e-17)

    u = ri.solve_parabolic(
        ri.Interval(-1, 1), rounds_its_tail_differently, 0, 0, t_max=1, n_paths=50_001, rng=1
    )
    assert 0 < u.value < 1e-20
