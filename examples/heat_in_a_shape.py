"""Heat leaving an L-shaped plate whose edges are held at zero."""

import numpy as np

import root_increments as ri

plate = ri.Box([-1, -1], [1, 1]) & ~ri.Box([0, 0], [2, 2])


def initial(x):
    return np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])


u = ri.solve_heat(plate, initial, 0, 0.05, [-0.5, -0.5], atol=2e-3, rng=1)
known = np.exp(-2 * np.pi**2 * 0.05)
print(f"temperature {u.value:.4f} +/- {u.standard_error:.4f}, known {known:.4f}")

grid = np.stack(np.meshgrid(*[np.linspace(-0.95, 0.95, 20)] * 2), axis=-1).reshape(-1, 2)
points = grid[(grid < 0).any(axis=1)]
field = ri.solve_heat(plate, initial, 0, 0.05, points, n_paths=5000, delta=1e-3, rng=1)
ax = field.plot()
ax.set_aspect("equal")
ax.figure.savefig("heat.png", dpi=100)
