"""The engine agrees in law with the walker in plain NumPy."""

import numpy as np
import pytest
from reference_walker import Plane, Sphere, first_exit
from statistics_tools import assert_mean, follows

import root_increments as ri

N = 10_000
DISC, HOLE = ri.Ball([0, 0], 1), ~ri.Ball([0, 0], 0.3)
# The reference's faces, the same domain, the start, the drift, sigma and the horizon.
PROBLEMS = {
    "closing walls": (
        [Plane([-1], 1.5, 0.3), Plane([1], 1.5, 0.3)],
        ri.Interval(lambda t: 0.3 * t - 1.5, lambda t: 1.5 - 0.3 * t),
        *([0], [0.5], 1, np.inf),
    ),
    "a floor and a horizon": (
        [Plane([-1], 0, reflects=True), Plane([1], 1)],
        ri.Interval(ri.Wall(0, reflecting=True), 1),
        *([0.4], [-0.5], 0.8, 0.5),
    ),
    "a cut ball": (
        [Sphere(1), Plane([0.6, 0, 0.8], 0.5)],
        ri.Ball([0, 0, 0], 1) & ri.HalfSpace([3, 0, 4], 2.5),
        *([0, 0.2, 0], [1, 0, -1], 1, 0.3),
    ),
    "a target in a cell": (
        [Sphere(1, reflects=True), Sphere(0.3, -1)],
        ri.Reflecting(DISC) & HOLE,
        *([0.7, 0], [0, 0], 1.5, 0.2),
    ),
}


def features(t, x, face):
    """Times and places have atoms, which rounding keeps from telling the samples apart."""
    return [t.round(9), face, *x.reshape(len(t), -1).round(9).T]


@pytest.mark.parametrize(
    ("faces", "domain", "x0", "drift", "sigma", "t_max"), PROBLEMS.values(), ids=PROBLEMS
)
def test_the_engine_agrees_with_the_reference(faces, domain, x0, drift, sigma, t_max):
    def engine(sigma):
        exits = ri.first_exit(
            domain, x0, t_max=t_max, process=ri.Brownian(drift, sigma), n_paths=N, rng=1
        )
        return features(exits.time, exits.position, exits.boundary)

    reference = features(*first_exit(faces, x0, np.array(drift), sigma, t_max, N, rng=2))
    for ours, theirs in zip(engine(sigma), reference, strict=True):
        assert follows(ours, theirs)
        assert_mean(ours - theirs, 0)
    assert not follows(engine(1.15 * sigma)[0], reference[0])
