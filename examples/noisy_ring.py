"""A ring of a hundred double wells, each pulled towards its neighbours and shaken by a noise."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import root_increments as ri


def ring(y, t):
    neighbours = np.roll(y, 1, axis=0) + np.roll(y, -1, axis=0)
    return y - y * y * y + (neighbours - 2 * y) / 2


times = np.linspace(0, 20, 101)
y = ri.solve_sde(ring, 0.5, np.zeros(100), times, n_paths=200, vectorized=True, rng=1).y
squares = np.mean(y**2, axis=2)
at_two = squares[:, 10]
print(f"mean square at t = 2: {at_two.mean():.3f} +/- {stats.sem(at_two):.3f}, known 0.397")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
image = left.pcolormesh(times, np.arange(100), y[0].T, cmap="RdBu_r", vmin=-1.6, vmax=1.6)
figure.colorbar(image, label="y")
left.set(title="One run", xlabel="time", ylabel="site")
right.plot(times, squares.mean(axis=0))
right.set(title="The mean of y² over sites and 200 runs", xlabel="time")
figure.savefig("noisy_ring.png", dpi=100)
