"""Walls that reflect and react, against known answers."""

import numpy as np
import pytest
from numba import njit
from scipy import special, stats
from statistics_tools import LIMIT, assert_estimate, assert_mean, follows, z_score

import root_increments as ri

BALL, FLOOR = ri.Ball([0, 0, 0], 1), ri.Wall(0, reflecting=True)


def in_ball(n, dim, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, dim))
    return x / np.linalg.norm(x, axis=1, keepdims=True) * rng.random((n, 1)) ** (1 / dim)


@pytest.mark.parametrize("k", [0.5, 2, 1e6])
def test_mean_time_in_a_reactive_ball(k):
    exits = ri.first_exit(ri.Reflecting(BALL, reactivity=k), [0, 0, 0], n_paths=100_000, rng=1)
    assert_mean(exits.time, 1 / 3 + 1 / (3 * k))
    assert abs(z_score(exits.time, 1 / 3 + 1 / (3 * min(k, 10) * 1.1))) > LIMIT
    assert np.allclose(np.linalg.norm(exits.position, axis=1), 1)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e5])
def test_mean_time_to_a_target_in_a_cell_in_any_units(unit):
    cell = ri.Reflecting(ri.Ball([0, 0, 0], unit)) & ~ri.Ball([0, 0, 0], 0.2 * unit)
    exits = ri.first_exit(cell, [unit, 0, 0], n_paths=30_000, rng=2)
    assert_mean(exits.time / unit**2, 2.346667)
    assert np.all(exits.boundary == 1)


@pytest.mark.parametrize(("t", "truth"), [(0.2, 0.430017), (0.5, 0.798166), (3.2, 1.198842)])
def test_restricted_diffusion_and_the_cloud_stays_uniform(t, truth):
    start = in_ball(40_000, 3, 3)
    end = ri.first_exit(ri.Reflecting(BALL), start, t_max=t, rng=3).position
    assert_mean(((end - start) ** 2).sum(axis=1), truth)
    assert follows(np.linalg.norm(end, axis=1) ** 3, "uniform")
    assert not follows(np.linalg.norm(end, axis=1) ** 2.8, "uniform")


def test_a_flux_heats_an_insulated_ball():
    u = ri.solve_heat(ri.Reflecting(BALL), 0, 0, 1, [0, 0, 0], flux=1, n_paths=40_000, rng=4)
    assert_estimate(u, 2.7)


def test_competing_accumulators_with_a_floor():
    process = ri.Diffusion(
        lambda y, t: np.array([[2.5], [2.0]]) - 0.2 * y.sum(axis=0), lambda y, t: np.eye(2)
    )
    box = ri.Box([FLOOR, FLOOR], [1.5, 1.5])
    exits = ri.first_exit(box, [0, 0], process=process, n_paths=20_000, rng=5)
    assert_mean(exits.boundary == 1, 0.59917)
    assert_mean(exits.time, 0.44897)


@pytest.mark.slow
def test_price_under_heston_with_a_barrier():
    @njit
    def noise(y, t):
        root = np.sqrt(y[1])
        return (y[0] * root, 0.0), (0.1 * root, np.sqrt(0.99) * root)

    heston = ri.Diffusion(njit(lambda y, t: (0.0, 0.5 * (0.04 - y[1]))), noise)
    box = ri.Box([0, FLOOR], [130, np.inf])
    ends = ri.first_exit(box, [100, 0.04], t_max=1, process=heston, n_paths=200_000, rng=6)
    assert_mean(np.maximum(ends.position[:, 0] - 100, 0) * (ends.boundary < 0), 2.186)
    assert_mean(ends.position[:, 0], 100)


def pull(y, t):
    return 0.5 * (0.04 - y)


def root(y, t):
    return np.sqrt(y)


def test_cir_has_the_right_law_near_zero():
    options = {"domain": ri.Interval(0), "on_boundary": "reflect", "vectorized": True}
    y = ri.solve_sde(pull, root, 0.04, [0, 1], n_paths=50_000, rng=7, **options).y[:, -1, 0]
    assert_mean(y > 0.1, 0.086543)
    assert_mean(y <= 1e-3, 0.756684)
    assert_mean(y <= 1e-6, 0.573973)


def test_a_bond_under_a_square_root_rate():
    gamma = np.sqrt(0.25 + 2)
    denominator = (gamma + 0.5) * np.expm1(gamma) + 2 * gamma
    truth = (2 * gamma * np.exp((0.5 + gamma) / 2) / denominator) ** 0.04
    truth *= np.exp(-0.04 * 2 * np.expm1(gamma) / denominator)
    options = {"potential": lambda t, x: x, "process": ri.Diffusion(pull, root), "t_max": 1}
    bond = ri.solve_parabolic(ri.Interval(FLOOR), 1, 0, 0.04, n_paths=10_000, rng=8, **options)
    assert_estimate(bond, truth)


def test_the_bias_is_of_second_order_in_the_layer():
    def bias(layer):
        ring = ri.Ball([0, 0], 1) & ~ri.Reflecting(ri.Ball([0, 0], 0.2), layer=layer)
        u = ri.solve_parabolic(ring, 0, 0, [0.2, 0], t_max=np.inf, source=1, n_paths=10**5, rng=9)
        return u.value - 0.48 - 0.04 * np.log(0.2), u.standard_error

    (coarse, _), (fine, error), (default, its_error) = bias(0.4), bias(0.2), bias(None)
    assert abs(fine - coarse / 4) < LIMIT * error < abs(fine - coarse / 2)
    assert abs(default) < LIMIT * its_error


def test_flat_faces_are_exact_however_long_the_steps():
    box = ri.Reflecting(ri.Box([0, 0], [np.inf, np.inf]), layer=10)
    ends = ri.first_exit(box, [0, 0], t_max=2, n_paths=50_000, rng=10)
    assert follows(ends.position.ravel(), stats.halfnorm(scale=np.sqrt(2)).cdf)


def test_robin_data_with_a_reactivity_that_is_a_function():
    """u = 1 + x solves D u' + k (u - g) = flux at x = 1, for D = 1/2, k = 2 and g = 1."""
    rod = ri.Reflecting(ri.Interval(0, 1), faces=[1], reactivity=lambda t, x: 2 * x)
    u = ri.solve_parabolic(
        rod, 1, 0, [0.5, 1], t_max=np.inf, flux=lambda t, x: 2.5 + 0 * x, n_paths=50_000, rng=11
    )
    assert_estimate(u, [1.5, 2])


def test_a_reactive_half_line():
    wall = ri.Reflecting(ri.Interval(0), reactivity=0.5)
    ends = ri.first_exit(wall, 0, t_max=1, n_paths=100_000, rng=12)
    assert_mean(ends.boundary < 0, special.erfcx(np.sqrt(0.5)))


@pytest.mark.parametrize(
    "process", [None, ri.Diffusion(lambda y, t: 0 * y + 1, lambda y, t: np.eye(2))]
)
def test_no_path_passes_a_thin_wall(process):
    room = ri.Reflecting(ri.Ball([0, 0], 1) & ~ri.Box([0, -2], [1e-7, 2]))
    ends = ri.first_exit(room, [-1e-3, 0], t_max=0.5, process=process, n_paths=1000, rng=13)
    assert ends.position[:, 0].max() <= 0


@pytest.mark.parametrize(
    "shape",
    [
        ri.Polygon([[0, 0], [1, -0.03], [1, 0.03]]),
        ri.Ball([-0.98, 0], 1) | ri.Ball([0.98, 0], 1),
        ri.Balls([[-0.98, 0], [0.98, 0]], 1),
        ri.Polygon([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]),
    ],
    ids=["sharp corner", "neck", "neck of Balls", "ell"],
)
def test_a_uniform_cloud_stays_uniform_and_inside(shape):
    points = np.random.default_rng(14).uniform(-2, 2, (2_000_000, 2))
    start, other = np.array_split(points[shape.contains(points)][:8000], 2)
    end = ri.first_exit(ri.Reflecting(shape), start, t_max=0.2, rng=14).position
    assert shape.contains(end).all()
    for axis in range(2):
        assert follows(np.abs(end[:, axis]), np.abs(other[:, axis]))


def test_a_union_may_reflect_in_one_part_and_absorb_in_another():
    bar = ri.Reflecting(ri.Box([0, 0], [1.5, 1])) | ri.Reflecting(
        ri.Box([1, 0], [2, 1]), faces=[0, 2, 3]
    )
    exits = ri.first_exit(bar, [0, 0.5], n_paths=10_000, rng=15)
    assert np.all(exits.boundary == 5)
    assert_mean(exits.time, 4)


def test_solve_sde_reflects_at_some_faces_and_stops_at_others():
    rod = ri.Reflecting(ri.Interval(0, 1), faces=[True, False])
    solution = ri.solve_sde(
        lambda y, t: 0 * y,
        lambda y, t: 1,
        0,
        [0, 30],
        domain=rod,
        n_paths=5000,
        vectorized=True,
        rng=16,
    )
    assert np.all(solution.boundary == 1)
    assert_mean(solution.exit_time, 1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ri.first_exit(ri.Reflecting(BALL), [0, 0, 0], n_paths=1), "t_max"),
        (lambda: ri.first_exit(ri.Reflecting(BALL, faces=[1]), [0, 0, 0], n_paths=1), "faces"),
        (lambda: ri.Reflecting(BALL, reactivity=-1), "reactivity"),
        (lambda: ri.Reflecting(BALL, layer=0), "layer"),
        (lambda: ri.solve_heat(BALL, 0, 0, 1, [0, 0, 0], flux=1), "flux"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize(
    "shape", [ri.Box(0, [1, 1]), ri.Polygon([[0, 0], [1, 0], [1, 1], [0, 1]])], ids=repr
)
@pytest.mark.parametrize("side", [0, 1])
def test_a_flux_can_pick_its_face_by_a_coordinate(shape, side):
    options = {"flux": lambda t, x: x[0] == side, "n_paths": 4000, "rng": 17}
    assert_estimate(ri.solve_heat(ri.Reflecting(shape), 0, 0, 1, [0.5, 0.5], **options), 23 / 24)


@pytest.mark.parametrize("far_end", [[1, 5], [1]])
def test_reflecting_parts_that_only_touch_are_refused(far_end):
    rooms = ri.Box([0, 0], [1, 1]) | ri.Box([1, 0.4], [2, 0.6])
    walls = ri.Reflecting(rooms, faces=[*far_end, 2, 3, 4, 6, 7])
    with pytest.raises(ValueError, match="only touch"):
        ri.first_exit(walls, [0.5, 0.5], n_paths=200, rng=18)


def test_a_mask_of_zeros_and_ones_is_not_read_as_face_numbers():
    with pytest.raises(ValueError, match="bools"):
        ri.Reflecting(ri.Box(0, [1, 1]), faces=[1, 0, 1, 1]).contains([0, 0])
