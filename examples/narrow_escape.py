"""How long a molecule takes to find the one small opening in the wall of a round cell."""

import matplotlib.pyplot as plt
import numpy as np

import root_increments as ri

EDGES, OPEN = 360, 12
angles = 2 * np.pi * (np.arange(EDGES) - OPEN / 2) / EDGES
outline = ri.Polygon(np.c_[np.cos(angles), np.sin(angles)])
cell = ri.Reflecting(outline, faces=np.arange(EDGES) >= OPEN)

exits = ri.first_exit(cell, [0, 0], n_paths=10_000, rng=1)
known = 0.5 - 2 * np.log(np.sin(np.pi * OPEN / EDGES / 2))
print(f"mean time {exits.time.mean():.2f} +/- {exits.time.std() / 100:.2f}, known {known:.2f}")

path = ri.first_exit(cell, [0, 0], t_eval=np.arange(0, 50, 0.002), n_paths=1, rng=2).observed[0]
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
cell.plot(left).plot(*path.T, lw=0.3, color="0.3")
left.set_title("One path; the opening is red")
right.hist(exits.time, 80, density=True)
right.set(title="Time to escape", xlabel="time")
figure.savefig("narrow_escape.png", dpi=100)
