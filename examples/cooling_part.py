"""A metal ring cools through its top and bottom, while its sides are insulated."""

import matplotlib.pyplot as plt
import numpy as np
import trimesh

import root_increments as ri

mesh = trimesh.creation.annulus(r_min=1, r_max=2, height=1)  # or trimesh.load("part.stl")
part = ri.Reflecting(ri.Mesh(mesh), faces=np.abs(mesh.face_normals[:, 2]) < 0.5)

u = ri.solve_heat(part, initial=1, boundary=0, t=0.1, x=[1.5, 0, 0], atol=2e-3, rng=1)
odd = np.arange(1, 9, 2)
known = np.sum(4 / np.pi * (-1) ** (odd // 2) / odd * np.exp(-((odd * np.pi) ** 2) * 0.1))
print(f"temperature {u.value:.4f} +/- {u.standard_error:.4f}, known {known:.4f}")

x, z = np.meshgrid(np.linspace(-1.96, 1.96, 50), np.linspace(-0.46, 0.46, 12))
points = np.stack([x, 0 * x, z], axis=-1)
inside, field = part.contains(points), np.full(x.shape, np.nan)
field[inside] = ri.solve_heat(part, 1, 0, 0.03, points[inside], n_paths=500, rng=1).value
figure, ax = plt.subplots(figsize=(9, 2.6), layout="constrained")
figure.colorbar(ax.pcolormesh(x, z, field, cmap="inferno"), label="temperature")
ax.set(aspect="equal", title="A cut through the ring at t = 0.03")
figure.savefig("cooling_part.png", dpi=100)
