"""Several materials, walls that no flux crosses, and long steps where folding is exact."""

import pickle
import warnings

import numpy as np
import pytest
import skfem
import trimesh
from manual_tools import ROOT, run_page
from scipy import optimize, special, stats
from skfem.helpers import dot, grad
from statistics_tools import LEVEL, LIMIT, assert_estimate, assert_mean, z_score

import root_increments as ri
from root_increments import Compartment, Medium

SLAB = ri.Interval(ri.Wall(-1, reflecting=True), 1)
BALL, CORE = ri.Ball([0, 0, 0], 1), ri.Ball([0, 0, 0], 0.5)
SQUARE, SPACE = ri.Box([0, 0], [1, 1]), ri.Box(-np.inf, [np.inf] * 3)
HALF = ri.Interval(0, 1)

MEAN_TIMES = {
    "a membrane": (SLAB, -1, Medium(1, Compartment(HALF, 0.25, permeability=0.5)), 8.5),
    "perfect contact": (SLAB, -1, Medium(1, Compartment(HALF, 0.25)), 6.5),
    "a thousandfold": (SLAB, -1, Medium(1, Compartment(HALF, 1e-3, capacity=1e3)), 501.5),
    "a thin coat": (SLAB, -1, Medium(1, Compartment(ri.Interval(0, 0.02), 0.02)), 2.9898),
    "a core with a membrane": (
        BALL,
        [0] * 3,
        Medium(1, Compartment(CORE, 0.25, permeability=0.5)),
        0.625,
    ),
    "a core": (BALL, [0] * 3, Medium(1, Compartment(CORE, 0.25)), 0.291667),
    "a core with a capacity": (
        BALL,
        [0] * 3,
        Medium(1, Compartment(CORE, 0.25, capacity=4)),
        0.416667,
    ),
    "nested": (BALL, [0] * 3, Medium(9, Compartment(BALL, 1), Compartment(CORE, 0.25)), 0.291667),
    "hidden": (
        BALL,
        [0] * 3,
        Medium(1, Compartment(CORE, 5, permeability=0), Compartment(BALL, 1)),
        1 / 6,
    ),
    "no compartments": (BALL, [0] * 3, Medium(2), 1 / 12),
}


@pytest.mark.parametrize("case", MEAN_TIMES.values(), ids=MEAN_TIMES)
def test_mean_exit_times(case):
    domain, x0, medium, truth = case
    assert_mean(ri.first_exit(domain, x0, process=medium, n_paths=6000, rng=1).time, truth)


def test_a_membrane_resists_as_its_permeability_says_and_a_tenth_more_would_be_noticed():
    def times(permeability):
        medium = Medium(1, Compartment(HALF, 0.25, permeability=permeability))
        return ri.first_exit(SLAB, -1, process=medium, n_paths=200_000, rng=1).time

    assert_mean(times(0.5), 8.5)
    assert z_score(times(0.55), 8.5) < -2 * LIMIT


def test_only_inexact_surfaces_have_a_bias_and_tolerances_measure_it():
    def solved(name):
        domain, x0, medium, truth = MEAN_TIMES[name]
        u = ri.solve_parabolic(
            domain, 0, 0, x0, t_max=np.inf, source=1, process=medium, rtol=0.02, rng=1
        )
        assert_estimate(u, truth)
        return ri.solve_parabolic(
            domain, 0, 0, x0, t_max=9, source=1, process=medium, n_paths=99
        ).bias

    assert solved("perfect contact") == 0 and np.isnan(solved("a core"))


def test_two_slabs_exchange_their_contents():
    medium = Medium(2, Compartment(ri.Interval(0, 5), 2, permeability=0.05))
    cloud, slabs = np.linspace(0, 5, 10_000), ri.Reflecting(ri.Interval(0, 10))
    ends = ri.first_exit(slabs, cloud, t_max=50, process=medium, rng=1).position
    assert_mean(medium.compartment(ends) == 0, 0.6986)


TRIANGLE = ri.Polygon([[0, 0], [0.8, 0.1], [0.3, 0.7]])
SHAPES = {
    "overlapping": (SQUARE, [TRIANGLE, ri.Ball([0.6, 0.5], 0.3)]),
    "sharing faces": (SQUARE, [ri.Box([0, 0], [0.4, 1]), ri.Box([0.4, 0], [0.7, 0.5])]),
    "periodic": (SQUARE, [ri.Balls([[0, 0], [0.25, 0.2]], 0.15, period=0.5)]),
    "a mesh": (ri.Box(-1, [1] * 3), [ri.Mesh(trimesh.creation.icosphere(1, 0.8))]),
}


def cloud_in(box, medium, capacities, n):
    rng, dim = np.random.default_rng(1), len(box.upper)
    points = rng.uniform(box.lower, box.upper, (int(n * max(capacities)), dim))
    return points[
        rng.random(len(points)) * max(capacities) < np.take(capacities, medium.compartment(points))
    ]


@pytest.mark.parametrize("permeability", [0, 2, np.inf])
@pytest.mark.parametrize("case", SHAPES.values(), ids=SHAPES)
def test_a_cloud_in_proportion_to_the_capacity_stays_so(case, permeability):
    box, shapes = case
    parts = zip(shapes, (0.3, 2.0), (3.0, 0.5), strict=False)
    medium = Medium(
        1, *(Compartment(s, D, capacity=c, permeability=permeability) for s, D, c in parts)
    )
    starts = cloud_in(box, medium, [3.0, 0.5, 1.0], 1500)
    ends = ri.first_exit(ri.Reflecting(box), starts, t_max=0.03, process=medium, rng=1).position
    before, after = medium.compartment(starts), medium.compartment(ends)
    assert box.contains(ends).all() and (before != after).any() == (permeability > 0)
    for number in range(len(shapes) if permeability else 0):
        assert_mean(1.0 * (after == number) - (before == number), 0.0)


def test_a_composite_plate_agrees_with_finite_elements():
    """The left side is held at 0, the right one loses heat, and the top is heated."""
    lines = np.linspace(0, 1, 41)
    basis = skfem.Basis(skfem.MeshTri.init_tensor(lines, lines), skfem.ElementTriP2())
    insert = ri.Box([0.3, 0.5], [0.7, 1])

    def conducts(x):
        return np.where(insert.contains(np.moveaxis(x, 0, -1)), 4.0, 1.0)

    stiffness = skfem.BilinearForm(lambda u, v, w: conducts(np.array(w.x)) * dot(grad(u), grad(v)))
    right, top = (basis.boundary(lambda x, i=i: x[i] == 1) for i in range(2))
    matrix = stiffness.assemble(basis) + skfem.BilinearForm(lambda u, v, w: 2 * u * v).assemble(
        right
    )
    load = skfem.LinearForm(lambda v, w: v).assemble(top)
    u = skfem.solve(*skfem.condense(matrix, load, D=basis.get_dofs(lambda x: x[0] == 0)))

    plate = ri.Reflecting(ri.Reflecting(SQUARE, faces=[2, 3]), faces=[1], reactivity=2)
    x, medium = np.array([[0.5, 0.8], [0.8, 0.3]]), Medium(1, Compartment(insert, 2, capacity=2))
    found = ri.solve_parabolic(
        plate,
        0,
        0,
        x,
        t_max=np.inf,
        process=medium,
        flux=lambda t, x: 1.0 * (x[1] > 1 - 1e-9),
        n_paths=4000,
        rng=1,
    )
    assert_estimate(found, basis.probes(x.T) @ u)


def test_packed_spheres_follow_maxwells_formula():
    share, ratio = 4 / 3 * np.pi * 0.35**3, (0.2 - 1) / (0.2 + 2)
    medium = Medium(1, Compartment(ri.Balls([[0, 0, 0]], 0.35, period=1), 0.2))
    starts = np.random.default_rng(1).random((3000, 3))
    seen = ri.first_exit(
        SPACE, starts, t_max=0.8, t_eval=[0.2, 0.8], process=medium, rng=1
    ).observed
    squares = ((seen - starts[:, None]) ** 2).sum(axis=2)
    assert_mean(np.diff(squares) / (6 * 0.6), (1 + 2 * ratio * share) / (1 - ratio * share))


def test_workers_and_pickling_change_nothing():
    medium = MEAN_TIMES["a core"][2]
    one, two = (
        ri.first_exit(
            BALL, [0.4, 0, 0], t_max=1e-3, process=each, n_paths=70_000, rng=1, workers=workers
        )
        for each, workers in ((medium, 1), (pickle.loads(pickle.dumps(medium)), 2))
    )
    assert np.array_equal(one.position, two.position)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Compartment([0, 1], 1), "shape must be"),
        (lambda: Compartment(HALF, 0), "diffusivity"),
        (lambda: Compartment(HALF, 1, capacity=-1), "capacity"),
        (lambda: Compartment(HALF, 1, permeability=-1), "permeability"),
        (lambda: Compartment(ri.Interval(-1, np.exp), 1), "must be fixed"),
        (lambda: Compartment(ri.Reflecting(HALF), 1), "permeability=0"),
        (lambda: Medium(1, [Compartment(HALF, 1)]), "must each be a Compartment"),
        (lambda: Medium(1, Compartment(HALF, 1), Compartment(BALL, 1)), "one dimension"),
        (lambda: ri.first_exit(SLAB, 0, process=MEAN_TIMES["a core"][2], n_paths=2), "dimension 3"),
        (lambda: ri.exit_law(SLAB, 0, process=Medium(1)), "first_exit"),
        (lambda: ri.Reflecting(HALF, along="oblique"), "along"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


def test_the_recipes():
    page = run_page(ROOT / "docs" / "media.md")
    assert_estimate(page["at_the_joint"], 20 * 1.25 / 1.5)

    # Murday and Cotts's series for the variance of the phase.
    ends = np.pi * (np.arange(1, 20)[:, None] + [-0.5, 0])
    roots = np.array(
        [optimize.brentq(lambda x: special.spherical_jn(1, x, True), *e) for e in ends]
    )
    rate, pulse, apart = (roots / 5) ** 2, page["pulse"], page["apart"]
    decays = np.exp(-rate[:, None] * [apart - pulse, pulse, apart, apart + pulse]) @ [1, -2, -2, 1]
    terms = (2 * pulse / rate - (2 + decays) / rate**2) / (rate * (roots**2 - 2))
    assert_mean(page["phase"] ** 2, 4 * page["gradient"] ** 2 * terms.sum())


SLANTED = np.array([[1, 1], [1, -1]]) * np.sqrt([1, 0.1])


def corners(process, along):
    cloud = np.random.default_rng(1).uniform(0, 100, (6000, 2))
    square = ri.Reflecting(ri.Box(0, [100, 100]), along=along)
    ends = ri.first_exit(square, cloud, t_max=1825, process=process, rng=1).position
    return np.histogram2d(*ends.T, 5, [[0, 100]] * 2)[0].ravel()


@pytest.mark.parametrize(
    "process", [ri.Brownian(0, SLANTED), ri.Diffusion(lambda y, t: 0 * y, lambda y, t: SLANTED)]
)
def test_along_the_conormal_a_uniform_cloud_stays_uniform(process):
    assert stats.chisquare(corners(process, "conormal")).pvalue > LEVEL
    assert stats.chisquare(corners(process, "normal")).pvalue < LEVEL


def test_flux_and_reactivity_go_with_the_conormal():
    """u = x[0] has the conormal flux n . (1.1, 0.9) / 2."""
    disc = ri.Reflecting(ri.Ball([0, 0], 1), reactivity=2, along="conormal")
    u = ri.solve_parabolic(
        disc,
        lambda t, x: x[0],
        0,
        [0.3, 0.5],
        t_max=np.inf,
        process=ri.Brownian(0, SLANTED),
        flux=lambda t, x: 0.55 * x[0] + 0.45 * x[1],
        n_paths=20_000,
        rng=1,
    )
    assert_estimate(u, 0.3)


def test_a_direction_that_matters_must_be_chosen():
    def walk(domain, sigma):
        ri.first_exit(
            ri.Reflecting(domain), [0.3, 0.3], t_max=0.1, process=ri.Brownian(0, sigma), n_paths=2
        )

    for domain, sigma in ((SQUARE, SLANTED), (TRIANGLE, [1, 2])):
        with pytest.warns(UserWarning, match='along="conormal".*along="normal"'):
            walk(domain, sigma)
    with warnings.catch_warnings(action="error"):
        walk(SQUARE, [1, 2]), walk(TRIANGLE, 2)


def test_a_box_as_a_mesh_takes_long_steps_however_it_is_cut_and_turned():
    mesh, turn = (
        trimesh.creation.box([1, 6, 10]).subdivide(),
        stats.ortho_group.rvs(3, random_state=1),
    )
    box = ri.Reflecting(ri.Mesh(mesh.vertices @ turn, mesh.faces))
    ends = ri.first_exit(box, [0, 0, 0], t_max=300, process=ri.Brownian(0, 2), n_paths=4000, rng=1)
    assert ends.steps.mean() < 30
    assert_mean((ends.position @ turn[2]) ** 2, 100 / 12)


def test_a_thin_channel_takes_long_steps_between_its_bends():
    w = 0.003
    strip = ri.Reflecting(ri.Polygon([[0, 0], [1, 0], [1, w], [0, w]]), faces=[0, 2])
    exits = ri.first_exit(strip, [0.5, w / 2], n_paths=2000, rng=1)
    assert_mean(exits.time, 0.25)
    assert exits.steps.mean() < 150
    elbow = ri.Polygon([[0, 0], [0.5, 0], [0.5, 0.5], [0.5 - w, 0.5], [0.5 - w, w], [0, w]])
    exits = ri.first_exit(
        ri.Reflecting(elbow, faces=[0, 1, 3, 4]), [0.25, w / 2], n_paths=300, rng=1
    )
    assert_mean(exits.time, 0.25 * 0.746)


@pytest.mark.parametrize("centre", [0.5, 1.5], ids=["inside", "outside"])
def test_a_sphere_that_touches_a_sealed_one_makes_no_hole_in_it(centre):
    cell = ri.Ball([0, 0], 1)
    medium = Medium(
        1, Compartment(cell, 1, permeability=0), Compartment(ri.Ball([centre, 0], 0.5), 1)
    )
    plane = ri.Box(-np.inf, [np.inf] * 2)
    assert cell.contains(
        ri.first_exit(plane, [0, 0.1], t_max=0.5, process=medium, n_paths=500, rng=2).position
    ).all()
