"""Water diffuses more slowly between packed spheres, as diffusion MRI measures."""

import matplotlib.pyplot as plt
import numpy as np

import root_increments as ri

RADIUS = 0.4
pores = ri.Reflecting(~ri.Balls([[0, 0, 0]], RADIUS, period=1))
points = np.random.default_rng(1).random((20_000, 3))
starts, times = points[pores.contains(points)], np.geomspace(0.002, 2, 19)

paths = ri.first_exit(pores, starts, t_max=2, t_eval=times, rng=1).observed
slowing = ((paths - starts[:, None]) ** 2).mean(axis=(0, 2)) / times
known = 1 / (1 + 2 / 3 * np.pi * RADIUS**3)
error = slowing[-1] * np.sqrt(2 / 3 / len(starts))  # for a nearly Gaussian cloud
print(
    f"share of the free diffusivity {slowing[-1]:.3f} +/- {error:.3f}, known {known:.3f} (Maxwell)"
)

figure, ax = plt.subplots(figsize=(5, 3.3), layout="constrained")
ax.semilogx(times, slowing, ".-", label="simulated")
ax.axhline(known, color="0.5", ls="--", label="Maxwell's limit")
ax.set(xlabel="time", ylabel="apparent over free diffusivity")
ax.legend()
figure.savefig("packed_spheres.png", dpi=100)
