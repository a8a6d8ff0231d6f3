"""The apparent diffusivity among 1,000 permeable spheres, and boxes that are given as meshes."""

from functools import partial
from itertools import product

import numpy as np
import trimesh
from numba import njit
from timing import median_times, report, scaled, timed

import root_increments as ri

SIDE, RADIUS, PERMEABILITY, TIME = 10, 0.4, 0.5, 0.5  # the diffusivity is 1 everywhere


@njit(inline="always")
def sphere_at(x, y, z, centres):
    """Each sphere lies within a cell of its own, which is the best case for a cell list."""
    i, j, k = int(np.floor(x)), int(np.floor(y)), int(np.floor(z))
    c = centres[i % SIDE, j % SIDE, k % SIDE]
    a, b, d = x - i - c[0], y - j - c[1], z - k - c[2]
    return np.sqrt(a * a + b * b + d * d), a, b, d


@njit(fastmath=True)
def fixed_steps(rng, starts, centres, n_steps):
    """Take uniform steps in a cube. One that overshoots a membrane crosses it or is mirrored."""
    half, squares = np.sqrt(6 * TIME / n_steps), np.empty(len(starts))
    for path, (x, y, z) in enumerate(starts):
        inside = sphere_at(x, y, z, centres)[0] < RADIUS
        for _ in range(n_steps):
            x += half * (2 * rng.random() - 1)
            y += half * (2 * rng.random() - 1)
            z += half * (2 * rng.random() - 1)
            r, a, b, d = sphere_at(x, y, z, centres)
            if (r < RADIUS) != inside:
                over = abs(r - RADIUS)
                if rng.random() * (2 * over + 1 / PERMEABILITY) < 2 * over:
                    inside = not inside
                else:
                    back = 2 * (RADIUS - r) / r
                    x, y, z = x + back * a, y + back * b, z + back * d
        x0, y0, z0 = starts[path]
        squares[path] = (x - x0) ** 2 + (y - y0) ** 2 + (z - z0) ** 2
    return squares / (6 * TIME)


def permeable_spheres():
    rng, n = np.random.default_rng(1), scaled(20_000)
    centres = 0.5 + rng.uniform(-0.05, 0.05, (SIDE, SIDE, SIDE, 3))
    corners = np.array(list(product(range(SIDE), repeat=3)))
    spheres = ri.Balls(corners + centres.reshape(-1, 3), RADIUS, period=SIDE)
    starts, space = rng.uniform(0, SIDE, (n, 3)), ri.Box(-np.inf, [np.inf] * 3)

    medium = ri.Medium(1, ri.Compartment(spheres, 1, permeability=PERMEABILITY))

    def ours(count):
        ends = ri.first_exit(space, starts[:count], t_max=TIME, process=medium, n_paths=count)
        return ((ends.position - starts[:count]) ** 2).sum(axis=1) / (6 * TIME)

    def theirs(n_steps, count):
        return fixed_steps(rng, starts[:count], centres, n_steps)

    # Both sides have the same noise, so their times compare wherever their biases are small.
    runs = {f"{k} fixed steps": partial(theirs, k) for k in (400, 1600)}
    for name, run in (runs | {"root_increments": ours}).items():
        run(2)
        seconds, values = timed(partial(run, n))
        detail = f"diffusivity {values.mean():.3f} +/- {values.std() / np.sqrt(n):.3f}"
        report(f"1,000 permeable spheres, {name}: µs a path", seconds / n * 1e6, detail)


def box_as_a_mesh():
    shapes = ri.Mesh(trimesh.creation.box([1, 6, 10])), ri.Box([-0.5, -3, -5], [0.5, 3, 5])
    options = {"t_max": 300, "process": ri.Brownian(0, 2), "n_paths": scaled(5000), "rng": 1}
    runs = (partial(ri.first_exit, ri.Reflecting(shape), [0, 0, 0], **options) for shape in shapes)
    mesh, box = median_times(*runs, rounds=5)
    report("a reflecting box as a mesh, cost over the Box's", mesh / box, "")


def main():
    permeable_spheres()
    box_as_a_mesh()


if __name__ == "__main__":
    main()
