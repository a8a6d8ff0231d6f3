"""What every domain must do.

An entry of DOMAINS is (dim, domain, inside), where inside(t, x) is the test's own formula, positive
inside, for x of shape (dim, n). The domain must hold the point [0.2] * dim. Its complement needs an
entry of its own. Those that are not listed in MOVING are also tested with reflecting walls.
"""

from functools import partial, reduce
from operator import and_, or_

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

import root_increments as ri
from root_increments._barrier._radial import radial_barrier
from root_increments._checks import quietly
from root_increments._curve._cells import FIRST, LEFT, RIGHT, Reading
from root_increments._curve._readers import Readers
from root_increments._draw._increment import Increment
from root_increments._draw._laws import LADDER, LEAST_CROWDING, level_of, step_laws
from root_increments._engine._driver._planner import Planner
from root_increments._geometry._located import Points
from root_increments._lanes._paths import INSIDE, Lanes, Paths
from root_increments._lanes._program import Program
from root_increments._lanes._rows import Rows
from root_increments._process._dynamics import Step, Window
from root_increments._setting._setting import Setting


def length(x):
    return np.linalg.norm(x, axis=0)


def square(x, half=1.0):
    return half - np.abs(x).max(axis=0)


def wave(t):
    return 1 + 0.3 * np.sin(20 * t)


def turning(t):
    return np.array([np.cos(2 * t), np.sin(2 * t)])


def to_ring(x):
    return length(x[:, None] - RING[..., None]).min(axis=0)


RING = 0.7 * turning(np.arange(40))
BOX, DISC = ri.Box([-1, -1], [1, 1]), ri.Ball([0.9, 0], 0.5)
CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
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
    "many holes": (
        2,
        reduce(and_, [~ri.Ball(c, 0.1) for c in RING.T], BOX),
        lambda t, x: np.minimum(square(x), to_ring(x) - 0.1),
    ),
    "many balls": (
        2,
        reduce(or_, [ri.Ball(c, 0.55) for c in RING.T]),
        lambda t, x: 0.55 - to_ring(x),
    ),
    "polygon with a hole": (
        2,
        ri.Polygon(CORNERS, holes=[0.2 * CORNERS - 0.5]),
        lambda t, x: np.minimum(square(x), -square(x + 0.5, 0.2)),
    ),
    "outside a polygon": (2, ~ri.Polygon(0.3 * CORNERS + 0.7), lambda t, x: -square(x - 0.7, 0.3)),
    "mesh": (3, ri.Mesh(trimesh.creation.box([2, 2, 2]).subdivide()), lambda t, x: square(x)),
    "outside a mesh": (
        3,
        ~ri.Mesh(trimesh.creation.box([0.6] * 3).apply_translation([0.7] * 3)),
        lambda t, x: -square(x - 0.7, 0.3),
    ),
    "balls": (2, ri.Balls(RING.T, 0.55), lambda t, x: 0.55 - to_ring(x)),
    "between periodic balls": (
        2,
        ~ri.Balls([[0.5, 0.5]], 0.3, period=1),
        lambda t, x: length(x % 1 - 0.5) - 0.3,
    ),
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
                ri.OrnsteinUhlenbeck(-2.0, drift / 2, sigma),
                ri.OrnsteinUhlenbeck(3.0, wave, lambda t: 1.2 + np.sin(7 * t)),
                ri.OrnsteinUhlenbeck(-2.0, wave, sigma),
                ri.GeometricBrownian(lambda t: 3 * np.cos(5 * t), wave),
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
def test_contains_agrees_with_the_formula(dim, domain, inside):
    x = np.random.default_rng(1).uniform(-2, 2, (dim, 5000))
    t = np.linspace(0, 1, 5000)
    assert np.array_equal(domain.contains(x.T.squeeze(), t), inside(t, x) >= 0)


MOVING = {"moving walls", "declared speed", "points", "moving ball", "moving box", "implicit"}
MOVING |= {"half-space", "turning half-space"}


@pytest.mark.parametrize("name", sorted(set(DOMAINS) - MOVING))
@settings(max_examples=3)
@given(data=st.data(), seed=st.integers(0, 999))
def test_no_path_leaks_through_a_reflecting_wall(name, data, seed):
    dim, domain, inside = DOMAINS[name]
    process, walls = data.draw(processes(dim)), ri.Reflecting(domain)
    ends = ri.first_exit(walls, [0.2] * dim, t_max=0.1, process=process, n_paths=50, rng=seed)
    assert np.all((ends.boundary == -1) & (ends.time == 0.1))
    assert inside(ends.time, ends.position.reshape(50, dim).T).min() > -1e-12


@every_domain
@settings(max_examples=10)
@given(data=st.data(), seed=st.integers(0, 999))
def test_no_step_that_fits_the_room_crosses_the_boundary(dim, domain, inside, data, seed):
    process, rng = data.draw(processes(dim)), np.random.default_rng(seed)
    t, x = (
        rng.uniform(0, 0.9, 4000),
        rng.uniform(0 if hasattr(process, "mu") else -1.5, 1.5, (dim, 4000)),
    )
    t, x = t[inside(t, x) > 1e-4], x[:, inside(t, x) > 1e-4]
    setting = Setting(domain, process, 0.0)
    model = setting.model
    finder = quietly(Planner(setting).scale_finder)("x0", t, x, 1.0)[0]
    scales = quietly(finder.scales)(partial(model.typical, 0.0, x[:, :1]), 1e-6, 1)
    paths = Paths(np.zeros(t.size, np.uint64), t, x, model.parameters)
    lanes, wave = Lanes(paths, t.size), Program()
    stop, rows = np.ones(lanes.stride), lanes.rows
    dynamics = model.dynamics(scales, False)(wave, lanes, stop)
    dynamics.motion.add_summary(wave, bounces=False)
    points = Points.of_lanes(wave, lanes, stop)
    room = setting.region.bound_to(scales).add_room(points, dynamics.motion).room
    step = Step(lanes.t, lanes.x, Window.of(rows), Increment.of(rows, dim), rows())
    clock, dw = step.increment

    def open_the_window(n):
        step.window.limit[:], step.window.available[:] = stop, stop - lanes.t

    def go_to_the_edge_of_the_room(n):
        """Split the room between time and noise in any proportion."""
        noise, speed = room.noise_per_gap[:n], room.speed_per_gap[:n].clip(1e-300)
        assert np.isfinite(noise + speed).all()
        clock[:n] = np.minimum(rng.choice([0, 0.3, 0.7, 1], n) / speed, step.window.available[:n])
        direction = rng.normal(size=(dim, n))
        dw[:, :n] = (1 - speed * clock[:n]) / noise * direction / length(direction)
        lanes.face[:] = INSIDE

    wave.call(open_the_window)
    dynamics.add_clock(wave, step, room)
    wave.call(go_to_the_edge_of_the_room)
    dynamics.add_move(wave, step)
    quietly(lanes.walk)(np.arange(t.size), wave)
    assert np.all((paths.t > t) | (paths.x != x).any(axis=0))
    assert inside(paths.t, paths.x).min() > -1e-12


@given(st.floats(np.log(LEAST_CROWDING), 200).map(np.exp), st.sampled_from([1, 2, 3, 5]))
def test_no_step_of_any_law_reaches_its_wall(crowding, dim):
    y = np.r_[np.linspace(0, 1, 3000), 1 - np.geomspace(1e-12, 0.1, 3000)]
    laws = step_laws(dim)
    sizes = np.sqrt(
        laws.squared_ratio.reshape(-1, len(laws.max_time))[int(level_of.py_func(crowding)), 1:]
    )
    for (power, _), eps in zip(LADDER, sizes, strict=False):
        assert (eps * y + crowding * eps**2 * radial_barrier(power * dim, dim)(y)).max() < 1


@pytest.mark.parametrize("wall", [wave, lambda t: np.sqrt(1 - t), lambda t: 0.5 + np.abs(t - 0.3)])
def test_a_tabulated_wall_is_within_its_margin_and_its_speed_bounds(wall):
    setting = Setting(ri.Interval(upper=wall), None, 0.0)
    scales = Planner(setting).walk("x0", np.zeros(1), np.zeros((1, 1)), 1.0, 1e-6, 1)[0].scales
    (side,) = setting.region.bound_to(scales).faces()
    table, program = side.level.curve.cover(1.0), Program()
    rng = np.random.default_rng(1)
    t = 1 - rng.random(100_000) ** 3 * (1 - 1e-9) - 1e-9
    out, stop = Reading.of(Rows(t.size), 1), np.ones(t.size)
    Readers(table, Rows(t.size)).add_reading(program, t, False, out, stop)
    program.run(t.size)
    value, fall, rise = out
    later = t + (stop - t) * rng.random(t.size) ** 4
    assert np.abs(value - wall(t)).max() < scales.margin
    assert np.all(wall(later) > value - fall * (later - t) - scales.margin)
    assert np.all(wall(later) < value + rise * (later - t) + scales.margin)
    rows = table.rows
    assert np.array_equal(rows[1:, LEFT], rows[:-1, RIGHT])
    assert np.isfinite(rows[:, FIRST]).all()
