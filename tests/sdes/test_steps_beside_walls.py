"""The default steps of an SDE beside walls and jumps, and what is said when a walk drags on."""

import numpy as np
import pytest
from numba import njit
from statistics_tools import assert_mean

import root_increments as ri
from root_increments._engine._driver import _watchdog

NO_DRIFT, UNIT_NOISE = njit(lambda y, t: 0.0), njit(lambda y, t: 1.0)


def steps_beyond(level, f, G, domain, y0, end):
    """Return the paths, and their mean numbers of steps above the level and below it."""
    paths = ri.solve_sde(f, G, y0, [0, end], domain=domain, n_paths=4000, keep_steps=True, rng=1)
    above = np.mean([(y > level).sum() for y in paths.step_y])
    return paths, above, paths.steps.mean() - above


def test_a_new_mutant_takes_about_as_many_steps_as_a_common_one():
    f, G = njit(lambda y, t: (1 - y) / 2e4), njit(lambda y, t: np.sqrt(y * (1 - y) / 2e4))
    (_, common, _), (paths, new, climb), (_, rarer, longer_climb) = (
        steps_beyond(0.1, f, G, ri.Interval(0, 1), y0, 1e7) for y0 in (0.1, 5e-5, 1e-9)
    )
    assert_mean(paths.exit_time, 39_999)
    assert max(new, rarer) < 1.1 * common
    # Climbing away from the wall takes steps of its own for each power of ten.
    assert longer_climb - climb < 22 * np.log10(5e-5 / 1e-9)


@pytest.mark.parametrize(("domain", "end"), [(ri.Interval(0, 1), 100), (ri.Interval(0), 1)])
def test_a_start_beside_a_wall_that_repels_does_not_shorten_later_steps(domain, end):
    (_, near, climb), (paths, nearer, longer_climb) = (
        steps_beyond(0.05, njit(lambda y, t: 1 / y), 1.0, domain, y0, end) for y0 in (1e-2, 1e-8)
    )
    assert_mean(paths.y[:, -1, 0] ** 2 - 3 * np.minimum(paths.exit_time, end), 0)
    assert nearer < 1.1 * near
    assert longer_climb - climb < 35 * np.log10(1e-2 / 1e-8)


@pytest.mark.parametrize(("below", "above"), [(0.2**0.5, 0.02**0.5), (1.0, 10.0)])
def test_a_start_on_a_jump_in_the_noise(below, above):
    G = njit(lambda y, t: below if y < 0 else above)
    ends = ri.solve_sde(NO_DRIFT, G, 0.0, [0, 1], n_paths=20_000, rng=3).y[:, -1, 0]
    assert_mean(ends > 0, below / (below + above))


def test_a_start_on_a_jump_in_the_drift():
    friction = njit(lambda y, t: -np.sign(y))
    ends = ri.solve_sde(friction, UNIT_NOISE, 0.0, [0, 10], n_paths=5000, rng=4).y[:, -1, 0]
    assert_mean(np.abs(ends), 0.5)


def strip(layer):
    outline = ri.Polygon([[0, 0], [1, 0], [1, 0.3], [0.5, 0.31], [0, 0.3]])
    return ri.Reflecting(outline, faces=[0, 2, 3], layer=layer), [0.5, 0.1], None


@pytest.mark.parametrize(
    ("words", "slow", "mended"),
    [
        (
            "raise eps",
            *(
                (ri.Interval(-1, 1), 0, ri.Diffusion(NO_DRIFT, UNIT_NOISE, eps=eps))
                for eps in (1e-4, 0.1)
            ),
        ),
        (
            "lower max_speed",
            *((ri.Interval(-1, ri.Wall(np.cos, max_speed=v)), 0, None) for v in (1e7, 1)),
        ),
        ("a larger layer", strip(1e-5), strip(0.03)),
    ],
)
def test_short_steps_are_blamed_on_their_setting(words, slow, mended, monkeypatch):
    monkeypatch.setattr(_watchdog, "_PATIENCE", 1e6)

    def walk(domain, x0, process):
        return ri.first_exit(domain, x0, process=process, n_paths=100, rng=5)

    with pytest.raises(ValueError, match=words) as error:
        walk(*slow)
    assert "never end" not in str(error.value)
    assert walk(*mended).boundary.min() >= 0


def test_a_path_held_in_a_deep_well_may_never_end(monkeypatch):
    monkeypatch.setattr(_watchdog, "_PATIENCE", 1e6)
    well = ri.Diffusion(njit(lambda y, t: -50 * y), UNIT_NOISE)
    with pytest.raises(ValueError, match="may never end"):
        ri.first_exit(ri.Interval(-1, 1), 0, process=well, n_paths=100, rng=6)


def test_a_position_that_starts_at_rest_does_not_shorten_the_steps():
    f, G = lambda y, t: [y[1], -y[0]], lambda y, t: [[0], [0.2]]
    swings = ri.solve_sde(f, G, [1, 0], [0, 5], n_paths=4000, vectorized=True, rng=1)
    assert swings.steps.mean() < 1000
    assert_mean((swings.y[:, -1, 0] - np.cos(5)) ** 2, 0.04 * (5 / 2 - np.sin(10) / 4))
