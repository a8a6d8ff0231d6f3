"""An estimate that rests on no path, or on a handful, says so. Warnings are errors here."""

import numpy as np
import pytest

import root_increments as ri

FAR, UNIT = ri.Interval(upper=6), ri.Interval(-1, 1)
STOCK = ri.GeometricBrownian(0, 0.1)


def backwards(domain, g, x=0, n_paths=20_000, **options):
    return ri.solve_parabolic(domain, g, 0, x, **{"t_max": 1} | options, n_paths=n_paths, rng=1)


UNSEEN = {
    "a far wall": lambda: backwards(FAR, lambda t, x: t < 1),
    "its complement": lambda: backwards(FAR, lambda t, x: t == 1, qmc=False),
    "a far strike": lambda: backwards(
        ri.Interval(), lambda t, x: (x - 300).clip(0), 100, process=STOCK
    ),
    "a far source": lambda: backwards(ri.Interval(), 0, source=lambda t, x: x > 6, n_paths=999),
    "heat that has not arrived": lambda: ri.solve_heat(UNIT, 0, 1, 0.005, 0, n_paths=999, rng=1),
    "a small far target": lambda: backwards(
        ~ri.Ball([0, 0, 7], 0.1), lambda t, x: t < 1, [0, 0, 0]
    ),
    "a wall against the drift": lambda: backwards(
        UNIT, lambda t, x: x > 0, process=ri.Brownian(-12), t_max=np.inf
    ),
}


@pytest.mark.parametrize("estimate", UNSEEN.values(), ids=UNSEEN)
def test_an_event_that_no_path_meets(estimate):
    with pytest.warns(RuntimeWarning, match="no path met.*raise n_paths") as caught:
        assert estimate().standard_error == 0
    assert caught[0].filename == __file__


@pytest.mark.parametrize("qmc", [False, True])
def test_a_handful_of_paths_and_then_enough(qmc):
    wall = ri.Interval(upper=3.7)  # met with a chance of 2e-4
    with pytest.warns(RuntimeWarning, match="handful of paths at 1 of 2 points"):
        backwards(wall, lambda t, x: t < 1, [0, 2], qmc=qmc)
    assert backwards(wall, lambda t, x: t < 1, n_paths=200_000, qmc=qmc).value > 0


CONSTANT = {
    "a number": lambda: backwards(UNIT, 2),
    "a function": lambda: backwards(UNIT, lambda t, x: 2 + 0 * x),
    "the same on both walls": lambda: backwards(UNIT, lambda t, x: 2 * x * x, t_max=np.inf),
    "heat": lambda: ri.solve_heat(UNIT, lambda x: 2 + 0 * x, 2, 0.1, 0, n_paths=999),
    "insulated": lambda: ri.solve_heat(ri.Reflecting(UNIT), 2, 0, 0.1, 0, n_paths=999),
    "a source without walls": lambda: backwards(ri.Interval(), 1, source=1),
    "a source that balances the discount": lambda: backwards(UNIT, 2, source=6, potential=3),
    "a start on the wall": lambda: backwards(UNIT, lambda t, x: x + 1, 1),
}


@pytest.mark.parametrize("estimate", CONSTANT.values(), ids=CONSTANT)
def test_data_that_are_constant_do_not_warn(estimate):
    assert estimate().value == pytest.approx(2)
