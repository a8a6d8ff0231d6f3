"""The whole walk in plain NumPy, for reading beside the engine and for checking it.

It walks Brownian motion with a constant drift and a scalar sigma, among planes and spheres that
absorb or reflect. It uses only the uniform Root step, and nothing in it is fast.
"""

from dataclasses import dataclass

import numpy as np

import root_increments as ri

# A Gaussian step is sure to stay within its room once room**2 is this many times its variance.
GAUSSIAN_RATIO = 110


@dataclass
class Plane:
    """The side where normal . x < offset - speed t. `normal` is a unit vector."""

    normal: list
    offset: float
    speed: float = 0.0
    reflects: bool = False

    def locate(self, t, x):
        """Return the gap, which is positive inside, and the outward normal; x is (n, d)."""
        return self.offset - self.speed * t - x @ self.normal, np.broadcast_to(self.normal, x.shape)


@dataclass
class Sphere:
    """The inside of a sphere about the origin, or with `sign` -1 its outside."""

    radius: float
    sign: int = 1
    reflects: bool = False
    speed = 0.0

    def locate(self, t, x):
        length = np.linalg.norm(x, axis=1)
        return self.sign * (self.radius - length), self.sign * x / length[:, None].clip(1e-300)


def largest_eps(gap, noise, speed, max_time):
    """A step moves at most noise eps + speed max_time eps**2. Make that the gap."""
    return 2 * gap / (noise + np.sqrt(noise**2 + 4 * speed * max_time * gap))


def first_exit(faces, x0, drift, sigma, t_max, n_paths, rng, delta=1e-5, layer=0.03):
    """Return each path's time, its position (n_paths, d), and its face or -1."""
    rng, dim = ri.default_rng(rng), len(x0)
    max_time = ri.uniform_barrier(dim).max_time
    t, x, exit_face = (
        np.zeros(n_paths),
        np.tile(np.array(x0, float), (n_paths, 1)),
        np.full(n_paths, -1),
    )
    live = np.arange(n_paths)

    while live.size:  # one wave: every live path takes one step
        # 1. Motion: how fast can the drift and each face close the gap between them?
        speeds = np.linalg.norm(drift) + np.array([[abs(face.speed)] for face in faces])

        # 2. Room: where is each face? A step may pass a reflecting one, by up to the layer.
        gaps, normals = map(
            np.array, zip(*(face.locate(t[live], x[live]) for face in faces), strict=True)
        )
        reflects = np.array([[face.reflects] for face in faces])

        # 3. Settle: a path within delta of an absorbing face exits, and is put on that face.
        to_exit, paths = np.where(reflects, np.inf, gaps), np.arange(live.size)
        nearest = to_exit.argmin(axis=0)
        exits = (to_exit[nearest, paths] <= delta) & (t[live] < t_max)
        exit_face[live[exits]] = nearest[exits]
        x[live[exits]] += (gaps[nearest, paths, None] * normals[nearest, paths])[exits]
        going = ~exits & (t[live] < t_max)
        live, gaps = live[going], np.where(reflects, np.maximum(gaps, layer), gaps)[:, going]

        # 4. Size: the largest step that fits both the room and the time that is left.
        left = t_max - t[live]
        room = largest_eps(gaps, sigma, speeds, max_time).min(axis=0)
        eps = np.minimum(room, np.sqrt(left / max_time))
        lands = GAUSSIAN_RATIO * left < room**2

        # 5. Draw: a Root step; or, to land on the horizon, a Gaussian one.
        dt, dw = rng.increments(eps, dim=dim)
        dt[lands] = left[lands]
        dw[lands] = np.sqrt(left[lands, None]) * rng.standard_normal((lands.sum(), dim))

        # 6. Move. The increment is exact, so this is too.
        x[live] += dt[:, None] * drift + sigma * dw
        t[live] = np.where(lands, t_max, t[live] + dt)

        # 7. Reflect: mirror the end in any reflecting face that it has passed.
        for face in faces:
            if face.reflects:
                gap, normal = face.locate(t[live], x[live])
                x[live] += 2 * np.minimum(gap, 0)[:, None] * normal

    return t, x, exit_face
