"""Bodies and polygons that overlap, touch or cut themselves, and the advice that errors give."""

import sys
import tracemalloc

import meshio
import numpy as np
import pytest
import shapely
import trimesh
from scipy.spatial.transform import Rotation
from statistics_tools import assert_mean

import root_increments as ri

SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]], float)
TURN = Rotation.from_rotvec([0.3, -1.1, 0.7])
RNG = np.random.default_rng


def block(low, high):
    return trimesh.creation.box(bounds=[np.ones(3) * low, np.ones(3) * high])


def within(x, low, high):
    return ((x > low) & (x < high)).all(axis=-1)


# Each is a list of boxes whose union is the cube (-1, 1)**3.
CUBES = {
    "halves": [(-1, [0, 1, 1]), ([0, -1, -1], 1)],
    "overlapping": [(-1, [0.3, 1, 1]), ([-0.2, -1, -1], 1)],
    "three that meet in a T": [(-1, [0, 1, 1]), ([0, -1, -1], [1, 0.2, 1]), ([0, 0.2, -1], 1)],
    "eighths": [(np.subtract(c, 1), np.add(c, 0)) for c in np.ndindex(2, 2, 2)],
    "a flush insert": [(-1, 1), ([0, -0.5, -0.5], [1, 0.5, 0.5])],
    "twice": [(-1, 1), (-1, 1)],
}
FORMS = {
    "a list": lambda parts: ri.Mesh(parts),
    "merged": lambda parts: ri.Mesh(trimesh.util.concatenate(parts).triangles),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("boxes", CUBES.values(), ids=CUBES)
@pytest.mark.parametrize("precision", [None, np.float64, np.float32])
def test_bodies_that_touch_or_overlap_are_their_union(boxes, form, precision):
    parts = [block(*corners) for corners in boxes]
    for part in parts if precision else ():
        part.vertices = TURN.apply(np.array(part.vertices)).astype(precision)
    exits = ri.first_exit(form(parts), [0, 0, 0], t_max=0.5, n_paths=3000, rng=1)
    assert_mean(exits.boundary < 0, 0.322047)
    left = exits.boundary >= 0
    triangles = np.concatenate([part.triangles for part in parts])[exits.boundary[left]]
    nearest = trimesh.triangles.closest_point(triangles, exits.position[left])
    assert np.abs(nearest - exits.position[left]).max() < 1e-4


def test_a_peg_half_sunk_into_a_large_block():
    peg = [-1, -1, 48], [1, 1, 52]
    solid = ri.Mesh(block(-50, 50) + block(*peg))
    x = np.r_[
        RNG(2).uniform(-55, 55, (200_000, 3)), RNG(3).uniform([-3, -3, 47], [3, 3, 53], (9999, 3))
    ]
    assert np.array_equal(solid.contains(x), within(x, -50, 50) | within(x, *peg))
    ends = ri.first_exit(solid, [0, 0, 47], n_paths=3000, rng=2)
    assert np.abs(ends.position).max(axis=1).min() > 50 - 1e-9
    assert (ends.boundary >= 12).any() and np.all(ends.position[ends.boundary >= 12, 2] > 49.999)


def test_cavities_stay_when_bodies_are_joined():
    pipe, island = ([0.5, -0.1, -0.1], [3, 0.1, 0.1]), (-0.3, 0.3)
    solid = ri.Mesh([block(-2, 2), block(-1, 1), block(*pipe), block(*island)])
    x = RNG(4).uniform(-3, 3, (100_000, 3))
    hollow = within(x, -2, 2) & ~within(x, -1, 1)
    assert np.array_equal(solid.contains(x), hollow | within(x, *pipe) | within(x, *island))


def overlapping_ring(sections=61):
    """A square tube that goes round a little more than once, so that its ends overlap."""
    angle = np.linspace(0, 2 * np.pi + 0.5, sections)[:, None]
    size = np.linspace(0.5, 0.3, sections)[:, None]
    radius, height = 3 + size * SQUARE[:, 0], size * SQUARE[:, 1]
    points = np.stack([radius * np.cos(angle), radius * np.sin(angle), height], -1).reshape(-1, 3)
    a = np.arange(len(points) - 4)
    b, last = a // 4 * 4 + (a + 1) % 4, len(points) - 4
    ends = np.array([[0, 1, 2], [0, 2, 3]])
    return points, np.r_[np.c_[a, b, b + 4], np.c_[a, b + 4, a + 4], ends, ends + last]


def test_a_body_that_cuts_itself_is_solid_where_it_overlaps():
    ring = ri.Mesh(*overlapping_ring())
    angle, (r, z) = RNG(5).uniform(-np.pi, np.pi, 100_000), RNG(6).uniform(-2, 2, (2, 100_000))
    inside = ring.contains(np.c_[(3 + r) * np.cos(angle), (3 + r) * np.sin(angle), z])
    offset = np.maximum(abs(r), abs(z))
    assert inside[offset < 0.29].all() and not inside[offset > 0.51].any()
    x, y, z = ri.first_exit(ring, [2.9, 0.7, 0], n_paths=5000, rng=5).position.T
    assert np.maximum(abs(np.hypot(x, y) - 3), abs(z)).min() > 0.28


def test_a_vertex_pushed_through_its_neighbours_changes_nothing_far_away():
    ball = trimesh.creation.icosphere(3)
    points = np.array(ball.vertices)
    points[0] = 0.97 * (points[0] + [0, 0, 0.35]) / np.hypot(1, 0.35)
    points[ball.vertex_neighbors[0][0]] *= 0.9
    x = RNG(7).uniform(-1.5, 1.5, (300_000, 3))
    x = x[np.linalg.norm(x - points[0], axis=1) > 0.6]
    assert np.array_equal(ri.Mesh(points, ball.faces).contains(x), ri.Mesh(ball).contains(x))


POLYGONS = {
    "a shared border": [shapely.box(-1, -1, 0, 1), shapely.box(0, -1, 1, 1)],
    "overlapping": [shapely.box(-1, -1, 0.3, 1), shapely.box(-0.2, -1, 1, 1)],
    "one on another": [shapely.box(-1, -1, 1, 1), shapely.box(0, 0, 0.5, 0.5)],
    "a slanted T": [
        shapely.Polygon([[-1, -1], [0.1, -1], [0.4, 1], [-1, 1]]),
        shapely.Polygon([[0.1, -1], [1, -1], [1, 0], [0.1 + 0.3 / 3, -1 + 2 / 3]]),
        shapely.Polygon([[0.1 + 0.3 / 3, -1 + 2 / 3], [1, 0], [1, 1], [0.4, 1]]),
    ],
}


def features(parts):
    each = [{"type": "Feature", "geometry": part.__geo_interface__} for part in parts]
    return {"type": "FeatureCollection", "features": each}


@pytest.mark.parametrize("form", [list, np.array, features, shapely.GeometryCollection])
@pytest.mark.parametrize("parts", POLYGONS.values(), ids=POLYGONS)
def test_polygons_that_touch_or_overlap_are_their_union(parts, form):
    exits = ri.first_exit(ri.Polygon(form(parts)), [0, 0], t_max=0.5, n_paths=5000, rng=8)
    assert_mean(exits.boundary < 0, 0.469836)
    rings = [np.array(part.exterior.coords) for part in parts]
    edges = shapely.linestrings(np.concatenate([np.stack([r[:-1], r[1:]], 1) for r in rings]))
    left = exits.boundary >= 0
    assert (
        shapely.distance(edges[exits.boundary[left]], shapely.points(exits.position[left])).max()
        < 1e-8
    )


def test_a_border_that_is_shared_only_near_the_corners():
    steps = ri.Polygon([SQUARE, SQUARE + np.array([2, 1.9])])
    assert (ri.first_exit(steps, [0.99, 0.95], n_paths=500, rng=9).position[:, 0] > 1.001).any()


def test_a_mask_of_faces_counts_the_given_edges_after_a_union():
    bar = ri.Reflecting(ri.Polygon([SQUARE, SQUARE + np.array([2, 0])]), faces=np.arange(8) != 5)
    exits = ri.first_exit(bar, [1, 0], n_paths=2000, rng=10)
    assert_mean(exits.time, 16 - 4)
    assert set(exits.boundary) == {5}


def test_an_ellipse_whose_last_vertex_repeats_the_first_but_for_rounding():
    for phase in RNG(11).uniform(0, 7, 60):
        angle = np.linspace(0, 2 * np.pi) + phase
        assert ri.Polygon(shapely.Polygon(np.c_[2 * np.cos(angle), np.sin(angle)])).contains([0, 0])


@pytest.mark.parametrize(
    "hole", [SQUARE / 2, shapely.box(-0.5, -0.5, 0.5, 0.5), [SQUARE / 2, SQUARE / 3]]
)
def test_one_hole_needs_no_list_and_holes_may_overlap(hole):
    assert ri.Polygon(SQUARE, holes=hole).contains([[0, 0], [0.7, 0]]).tolist() == [False, True]


def test_a_meshio_mesh():
    cube = block(-1, 1)
    cells = [("line", [[0, 1]]), ("triangle", cube.faces[:5]), ("triangle", cube.faces[5:])]
    assert ri.Mesh(meshio.Mesh(cube.vertices, cells)).contains([0, 0, 0])


CORNERS, SIDES = np.r_[np.eye(3), [[0, 0, 0]]], [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
BOX, LINE = shapely.box(-1, -1, 1, 1), shapely.LineString([[2, 0], [3, 0], [3, 1]])
LEFT, RIGHT = block(-1, [0.5, 1, 1]), block([0.5, -1, -1], 1)
# What is wrong, the words of its error, and what following that advice gives.
ADVICE = {
    "an open line": (
        lambda: ri.Polygon(shapely.GeometryCollection([BOX, LINE])),
        "open LineString.*buffer",
        lambda: ri.Polygon(shapely.GeometryCollection([BOX, LINE.buffer(0.1)])),
    ),
    "a point": (
        lambda: ri.Polygon([BOX, shapely.Point(0, 0)]),
        "Point; leave",
        lambda: ri.Polygon([BOX]),
    ),
    "a stray hole": (
        lambda: ri.Polygon(SQUARE, SQUARE + 5),
        "leave it out",
        lambda: ri.Polygon(SQUARE),
    ),
    "too large a hole": (
        lambda: ri.Polygon(SQUARE, 2 * SQUARE),
        "smaller",
        lambda: ri.Polygon(SQUARE, SQUARE / 9 + 0.7),
    ),
    "a bow tie": (lambda: ri.Polygon(SQUARE[[0, 2, 1, 3]]), "in order", lambda: ri.Polygon(SQUARE)),
    "an open surface": (
        lambda: ri.Mesh(CORNERS, SIDES[1:]),
        "close",
        lambda: ri.Mesh(CORNERS, SIDES),
    ),
    "tetrahedra": (
        lambda: ri.Mesh(meshio.Mesh(CORNERS, [("tetra", [[0, 1, 2, 3]])])),
        "type tetra.*triangles=",
        lambda: ri.Mesh(CORNERS, triangles=SIDES),
    ),
    "meshes that only touch": (
        lambda: ri.Mesh(LEFT) | ri.Mesh(RIGHT),
        "as a list to one",
        lambda: ri.Mesh([LEFT, RIGHT]),
    ),
    "boxes that only touch": (
        lambda: ri.Box(-1, [0.5, 1]) | ri.Box([0.5, -1], 1),
        "overlap",
        lambda: ri.Box(-1, [0.6, 1]) | ri.Box([0.5, -1], 1),
    ),
    "too many periodic axes": (
        lambda: ~ri.Balls([[0.5] * 22], 0.1, period=1),
        "inf on some axes",
        lambda: ~ri.Balls([[0.5] * 22], 0.1, period=[1] * 3 + [np.inf] * 19),
    ),
}


def walk_in(domain):
    start = [0.1] * domain._dim(0.0)
    return ri.first_exit(domain, start, t_max=0.2, n_paths=300, rng=12)


@pytest.mark.parametrize(("wrong", "words", "mended"), ADVICE.values(), ids=ADVICE)
def test_following_an_errors_advice_succeeds(wrong, words, mended):
    with pytest.raises(ValueError, match=words):
        walk_in(wrong())
    assert walk_in(mended()).time.min() > 0


def test_only_a_union_needs_the_geometry_extra(monkeypatch):
    for name in ("shapely", "manifold3d"):
        monkeypatch.setitem(sys.modules, name, None)
    for joined in (
        lambda: ri.Polygon([SQUARE, SQUARE + 1]),
        lambda: ri.Mesh([block(0, 2), block(1, 3)]),
    ):
        with pytest.raises(ImportError, match=r"root_increments\[geometry\]"):
            joined()
    assert ri.Polygon([SQUARE, SQUARE + 2], SQUARE / 2).contains([2, 2])
    on_an_edge = block(0, 1) + block([1, 1, 0], [2, 2, 1]) + block(0.2, 0.4)
    found = ri.Mesh(on_an_edge.triangles).contains([[0.3] * 3, [0.6] * 3, [1.5, 1.5, 0.5]])
    assert found.tolist() == [False, True, True]


def test_too_many_balls_are_refused_before_any_copy():
    centers = np.broadcast_to(np.float32(0), (60_000_000, 3))
    tracemalloc.start()
    for arguments in ({"centers": centers}, {"centers": [[0.5] * 22], "period": 1}):
        with pytest.raises(ValueError, match="use fewer"):
            ri.Balls(radii=0.1, **arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6
