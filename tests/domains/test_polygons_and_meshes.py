"""Polygons, meshes and many balls, as users have them."""

import pickle

import numpy as np
import pytest
import shapely
import skfem
import trimesh
from scipy.spatial.transform import Rotation
from skfem.models.poisson import laplace, mass, unit_load
from statistics_tools import LIMIT, assert_estimate, assert_mean

import root_increments as ri

CUBE = trimesh.creation.box([2, 2, 2])
SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]], float)
IN_CUBE, IN_SQUARE = 0.322047, 0.469836


def assert_survival(domain, x0, truth, n_paths=20_000):
    assert_mean(ri.first_exit(domain, x0, t_max=0.5, n_paths=n_paths, rng=1).boundary < 0, truth)


@pytest.mark.parametrize("halvings", [0, 6])
def test_survival_in_a_turned_cube(halvings):
    cube = CUBE
    for _ in range(halvings):
        cube = cube.subdivide()
    turned = Rotation.from_rotvec([0.3, -1.1, 0.7]).apply(np.array(cube.vertices))
    assert_survival(ri.Mesh(turned, cube.faces), [0, 0, 0], IN_CUBE, 50_000)


def test_survival_in_a_triangle_from_its_reflecting_corner():
    triangle = ri.Reflecting(ri.Polygon([[0, 0], [1, -1], [1, 1]]), faces=[0, 2])
    assert_survival(triangle, [0, 0], IN_SQUARE, 100_000)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_period_is_a_reflecting_cell(dim):
    middle, corner = [0.5] * dim, [0.0] * dim
    cell = ri.Reflecting(ri.Box(corner, 1)) & ~ri.Ball(middle, 0.2)
    mirrored = ri.first_exit(cell, corner, n_paths=40_000, rng=2)
    repeated = ri.first_exit(~ri.Balls([middle], 0.2, period=1), corner, n_paths=40_000, rng=3)
    assert_mean(mirrored.time - repeated.time, 0)
    assert repeated.position.min() < -1


def test_a_mesh_reflects_face_by_face():
    bar = ri.Reflecting(ri.Mesh(CUBE), faces=CUBE.face_normals[:, 0] < 0.5)
    exits = ri.first_exit(bar, [0, 0, 0], n_paths=10_000, rng=4)
    assert_mean(exits.time, 3)
    assert np.all(CUBE.face_normals[exits.boundary, 0] == 1)


def mixed_windings():
    faces = np.array(CUBE.faces)
    faces[::3] = faces[::3, ::-1]
    return ri.Mesh(CUBE.vertices, faces)


MESHES = {
    "inside out": lambda: ri.Mesh(CUBE.vertices, CUBE.faces[:, ::-1]),
    "mixed windings": mixed_windings,
    "unmerged": lambda: ri.Mesh(CUBE.triangles.reshape(-1, 3), np.arange(36).reshape(12, 3)),
    "no area": lambda: ri.Mesh(CUBE.vertices, np.r_[CUBE.faces, [[0, 0, 1], [2, 2, 2]]]),
    "float32": lambda: ri.Mesh(CUBE.vertices.astype(np.float32), CUBE.faces.astype(np.uint8)),
    "two bodies": lambda: ri.Mesh(CUBE + CUBE.copy().apply_translation([2.01, 0, 0])),
    "pickled": lambda: pickle.loads(pickle.dumps(ri.Mesh(CUBE))),
}


@pytest.mark.parametrize("make", MESHES.values(), ids=MESHES)
def test_an_untidy_mesh_gives_the_clean_result(make):
    assert_survival(make(), [0, 0, 0], IN_CUBE)


@pytest.mark.parametrize("suffix", ["stl", "obj", "ply"])
@pytest.mark.parametrize("process", [True, False])
def test_a_mesh_from_a_file(suffix, process, tmp_path):
    CUBE.export(path := tmp_path / f"cube.{suffix}")
    assert_survival(ri.Mesh(trimesh.load(path, process=process)), [0, 0, 0], IN_CUBE)


def test_shapes_far_from_the_origin():
    assert_survival(ri.Mesh(CUBE.vertices + 1e7, CUBE.faces), [1e7] * 3, IN_CUBE)
    assert_survival(ri.Polygon(SQUARE + 1e7), [1e7] * 2, IN_SQUARE)


def test_a_body_within_another_is_a_cavity():
    shell = ri.Mesh(CUBE + trimesh.creation.box([1, 1, 1]))
    assert shell.contains([[0, 0, 0], [0.7, 0, 0], [2, 0, 0]]).tolist() == [False, True, False]


POLYGONS = {
    "clockwise": SQUARE[::-1],
    "closed": np.r_[SQUARE, SQUARE[:1]],
    "repeated vertices": SQUARE.repeat(2, axis=0),
    "float32": SQUARE.astype(np.float32),
    "shapely": shapely.box(-1, -1, 1, 1),
    "many edges": shapely.box(-1, -1, 1, 1).segmentize(0.01),
    "two parts": shapely.box(-1, -1, 1, 1) | shapely.box(1.01, 0, 2, 1),
}


@pytest.mark.parametrize("outline", POLYGONS.values(), ids=POLYGONS)
def test_an_untidy_polygon_gives_the_clean_result(outline):
    assert_survival(ri.Polygon(outline), [0, 0], IN_SQUARE)


def test_contains_agrees_with_shapely_and_edges_keep_their_numbers():
    blobs = shapely.MultiPoint(np.random.default_rng(5).uniform(-1, 1, (60, 2))).buffer(0.17)
    x = np.random.default_rng(6).uniform(-1.3, 1.3, (20_000, 2))
    assert np.array_equal(ri.Polygon(blobs).contains(x), shapely.contains_xy(blobs, *x.T))
    exits = ri.first_exit(ri.Polygon(SQUARE, [SQUARE / 2]), [0.7, 0], n_paths=2000, rng=7)
    for face, x0 in ((1, 1.0), (3, -1.0), (5, 0.5)):
        assert np.allclose(exits.position[exits.boundary == face, 0], x0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ri.Mesh(CUBE.vertices, CUBE.faces[1:]), r"hole.*from \[.*\] to \["),
        (lambda: ri.Polygon(SQUARE[[0, 2, 1, 3]]), r"crosses itself.*\[0\. 0\.\]"),
        (lambda: ri.Polygon(SQUARE, [SQUARE / 2 + 5]), "holes must lie within"),
        (lambda: ri.Mesh(CUBE.vertices, CUBE.faces + 1), "triangles must hold"),
        (lambda: ri.Mesh(CUBE.vertices, np.broadcast_to(0, (10**8, 3))), "5,000,000"),
        (lambda: ri.Balls([[0, 0]], [1, 2]), "radii"),
        (lambda: ri.Balls([[0, 0]], 1, period=-1), "period"),
        (lambda: ri.Ball([0, 0, 0], 1).plot(), "two dimensions"),
    ],
)
def test_a_bad_shape_says_what_and_where(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_plot_tells_reflecting_faces_from_absorbing_ones():
    ax = ri.Reflecting(ri.Polygon(SQUARE), faces=[0, 1, 2]).plot()
    lines = {c.get_label(): c for c in ax.collections}
    assert np.allclose(np.concatenate(lines["absorbs"].get_segments())[:, 0], -1, atol=0.02)
    assert np.ptp(np.concatenate(lines["reflects"].get_segments())[:, 0]) > 1.9
    assert ri.Interval(0, lambda t: 1 + t).plot(ax.figure.add_subplot(), t=1).get_xlim()[1] > 2


@pytest.mark.slow
def test_a_mixed_problem_agrees_with_finite_elements():
    """Edge 0 holds u = x, edge 3 reacts with k = 1.5 and edge 1 has a flux; the source is 1."""
    outline = np.array([[0, 0], [2, -0.3], [2.4, 1.2], [1.2, 0.9], [0.5, 1.9], [-0.4, 1]])
    fan = np.array([[6, i, (i + 1) % 6] for i in range(6)])
    mesh = skfem.MeshTri(np.r_[outline, [[0.8, 0.5]]].T.copy(), fan.T.copy()).refined(6)

    def edge(i):
        line = shapely.LineString(outline[i : i + 2])
        return mesh.facets_satisfying(lambda x: shapely.distance(line, shapely.points(*x)) < 1e-9)

    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    matrix = laplace.assemble(basis) / 2 + 1.5 * mass.assemble(basis.boundary(edge(3)))
    load = unit_load.assemble(basis) + 0.7 * unit_load.assemble(basis.boundary(edge(1)))
    load += 1.5 * mass.assemble(basis.boundary(edge(3))) @ basis.doflocs[0]
    u = skfem.solve(*skfem.condense(matrix, load, x=basis.doflocs[0], D=basis.get_dofs(edge(0))))
    x = np.array([[1.9, 0.7], [0.3, 1.3]])
    truth = basis.probes(x.T) @ u

    def flux(t, x):
        return 0.7 * (np.abs((x[0] - 2) * 1.5 - (x[1] + 0.3) * 0.4) < 1e-4)

    plate = ri.Reflecting(ri.Polygon(outline), faces=[1, 2, 4, 5])
    plate = ri.Reflecting(plate, faces=[3], reactivity=1.5)
    found = ri.solve_parabolic(
        plate, lambda t, x: x[0], 0, x, t_max=np.inf, source=1, flux=flux, n_paths=40_000, rng=8
    )
    assert_estimate(found, truth)
    assert np.all(LIMIT * found.standard_error < 0.02 * truth)


def test_points_whose_squares_overflow_are_outside():
    far = [[1e152, 1e152], [1e200, 0], [-1e308, 1]]
    assert not ri.Polygon([[0, 0], [1, 0], [0, 1]]).contains(far).any()
