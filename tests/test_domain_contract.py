"""What every domain must do. Each comes with its own formula for being inside."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import root_increments as ri
from root_increments._checks import quietly
from root_increments._curve._cells import FIRST, LEFT, RIGHT
from root_increments._engine._line_shapes import _LADDER, LEAST_CROWDING, level_of, shapes
from root_increments._engine._walk import Setting, Walk
from root_increments._process._dynamics import select
from root_increments._stream._wave import draw_steps


def length(x):
    return np.linalg.norm(x, axis=0)


def square(x, half=1.0):
    return half - np.abs(x).max(axis=0)


def wave(t):
    return 1 + 0.3 * np.sin(20 * t)


def turning(t):
    return np.array([np.cos(2 * t), np.sin(2 * t)])


BOX, DISC = ri.Box([-1, -1], [1, 1]), ri.Ball([0.9, 0], 0.5)
CENTRE = np.array([[0.9], [0.0]])
DOMAINS = {
    "interval": (1, ri.Interval(-1, 1), lambda t, x: square(x)),
    "moving walls": (
        1,
        ri.Interval(lambda t: t - 2, wave),
        lambda t, x: np.minimum(x[0] - t + 2, wave(t) - x[0]),
    ),
    "declared speed": (
        1,
        ri.Interval(upper=ri.Wall(wave, max_speed=6)),
        lambda t, x: wave(t) - x[0],
    ),
    "points": (
        1,
        ri.Interval(ri.Wall.from_points([0, 0.5, 2], [-1, -0.5, -2])),
        lambda t, x: x[0] - np.interp(t, [0, 0.5, 2], [-1, -0.5, -2]),
    ),
    "ball": (3, ri.Ball([0, 0, 0], 1), lambda t, x: 1 - length(x)),
    "moving ball": (
        2,
        ri.Ball(lambda t: 0.3 * turning(t), wave),
        lambda t, x: wave(t) - length(x - 0.3 * turning(t)),
    ),
    "box": (2, BOX, lambda t, x: square(x)),
    "moving box": (
        2,
        ri.Box(lambda t: [-wave(t), -wave(t)], [wave, wave]),
        lambda t, x: square(x, wave(t)),
    ),
    "half-space": (
        2,
        ri.HalfSpace([3, 4], lambda t: 5 * wave(t)),
        lambda t, x: wave(t) - 0.6 * x[0] - 0.8 * x[1],
    ),
    "turning half-space": (
        2,
        ri.HalfSpace(lambda t: 2 * turning(t), 2),
        lambda t, x: 1 - (turning(t) * x).sum(axis=0),
    ),
    "implicit": (
        2,
        ri.Implicit(lambda t, x: (wave(t) - length(x)) / 2, dim=2, max_speed=6),
        lambda t, x: wave(t) - length(x),
    ),
    "complement": (2, ~DISC, lambda t, x: length(x - CENTRE) - 0.5),
    "union": (2, BOX | DISC, lambda t, x: np.maximum(square(x), 0.5 - length(x - CENTRE))),
    "notch": (
        2,
        BOX & ~ri.Box([0.4, 0.4], [2.4, 2.4]),
        lambda t, x: np.minimum(square(x), -square(x - 1.4)),
    ),
}
every_domain = pytest.mark.parametrize(("dim", "domain", "inside"), DOMAINS.values(), ids=DOMAINS)


@st.composite
def processes(draw, dim):
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    drift, sigma = 2 * rng.normal(size=dim), np.eye(dim) + 0.4 * rng.normal(size=(dim, dim))
    return draw(
        st.sampled_from(
            [
                ri.Brownian(),
                ri.Brownian(drift, sigma),
                ri.Brownian(
                    lambda t: np.multiply.outer(drift, np.cos(5 * t)), lambda t: 1.2 + np.sin(7 * t)
                ),
                ri.OrnsteinUhlenbeck(3.0, drift / 2, sigma),
                ri.GeometricBrownian(drift, 2 * sigma),
            ]
        )
    )


@every_domain
@settings(max_examples=8)
@given(data=st.data(), seed=st.integers(0, 999), t0=st.floats(0, 0.5), duration=st.floats(0.01, 1))
def test_exits_lie_on_the_boundary_and_times_in_range(
    dim, domain, inside, data, seed, t0, duration
):
    process, t_max = data.draw(processes(dim)), t0 + duration
    exits = ri.first_exit(
        domain, [0.2] * dim, t0=t0, t_max=t_max, process=process, n_paths=100, rng=seed
    )
    gap, left = inside(exits.time, exits.position.reshape(100, dim).T), exits.boundary >= 0
    assert np.all((t0 <= exits.time) & (exits.time <= t_max))
    assert np.all(np.abs(gap[left]) < 1e-9)
    assert np.all((exits.time[~left] == t_max) & (gap[~left] > 0))


@every_domain
@settings(max_examples=10)
@given(data=st.data(), seed=st.integers(0, 999))
def test_no_cap_crosses_the_boundary(dim, domain, inside, data, seed):
    process, rng = data.draw(processes(dim)), np.random.default_rng(seed)
    t, x = (
        rng.uniform(0, 0.9, 4000),
        rng.uniform(0 if hasattr(process, "mu") else -1.5, 1.5, (dim, 4000)),
    )
    t, x = t[inside(t, x) > 1e-4], x[:, inside(t, x) > 1e-4]
    setting = Setting(domain, process, 0.0)
    frame = quietly(Walk)(setting, "x0", t, x, 1.0, 1e-6, 1).frame
    dynamics, p = setting.dynamics, select(setting.parameters, slice(None))
    dynamics.bind(frame)
    motion = dynamics.motion(p, t, x)
    motion.stretch = 17.0
    _, rooms, stop = setting.region.bind(frame).room(t, x, motion)
    # Half of the points get a uniform step, and half a rim step that lasts longer.
    row = np.arange(t.size) % 2
    stretch = motion.stretch**row
    eps = np.minimum(np.choose(row, rooms), motion.largest / np.sqrt(stretch))
    limit = np.minimum(np.minimum(stop, motion.stop), 1.0)
    if dynamics.needs_window:
        limit = np.minimum(limit, t + stretch * motion.time_ratio * eps**2)
    assert eps.min() > 0
    # The cylinder of radius eps holds the cap. Its rim is where it comes nearest to the boundary.
    longest = np.minimum(stretch * dynamics.max_time * eps**2, dynamics.clock(p, t, limit))
    for share in (0.0, 0.3, 0.7, 1.0):
        direction = draw_steps(rng, np.ones(1), np.full(t.size, np.inf), dim)[1]
        later = dynamics.time_after(p, t, share * longest, limit)
        moved = dynamics.move(p, t, x, later, share * longest, eps * direction / length(direction))
        assert inside(later, moved).min() > -1e-12


@given(st.floats(np.log(LEAST_CROWDING), 200).map(np.exp))
def test_no_cap_of_the_line_kernel_reaches_its_wall(crowding):
    y = np.r_[np.linspace(0, 1, 3000), 1 - np.geomspace(1e-12, 0.1, 3000)]
    for (alpha, _), eps in zip(
        _LADDER, shapes().ratio[int(level_of.py_func(crowding))], strict=True
    ):
        assert (eps * y + crowding * eps**2 * ri.power_barrier(alpha)(y)).max() < 1


@pytest.mark.parametrize("wall", [wave, lambda t: np.sqrt(1 - t), lambda t: 0.5 + np.abs(t - 0.3)])
def test_a_tabulated_wall_is_within_its_margin_and_its_speed_bounds(wall):
    setting = Setting(ri.Interval(upper=wall), None, 0.0)
    frame = Walk(setting, "x0", np.zeros(1), np.zeros((1, 1)), 1.0, 1e-6, 1).frame
    (side,) = setting.region.bind(frame).faces()
    rng = np.random.default_rng(1)
    t = 1 - rng.random(100_000) ** 3 * (1 - 1e-9) - 1e-9
    value, fall, rise, stop = side.level.at(t)
    later = t + (stop - t) * rng.random(t.size) ** 4
    assert np.abs(value - wall(t)).max() < frame.margin
    assert np.all(wall(later) > value - fall * (later - t) - frame.margin)
    assert np.all(wall(later) < value + rise * (later - t) + frame.margin)
    rows = side.level.curve.cover(1.0).rows
    assert np.array_equal(rows[1:, LEFT], rows[:-1, RIGHT])
    assert np.isfinite(rows[:, FIRST]).all()
