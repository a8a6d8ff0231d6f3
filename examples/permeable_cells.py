"""The diffusion MRI signal of packed cells whose membranes let water through, in µm and ms."""

import matplotlib.pyplot as plt
import numpy as np

import root_increments as ri

RADIUS, PERIOD, TIME, FREE = 4.0, 10.0, 20.0, 2.0
cells = ri.Balls([[0, 0, 0]], RADIUS, period=PERIOD)
everywhere = ri.Box(-np.inf, [np.inf] * 3)
starts = np.random.default_rng(1).uniform(0, PERIOD, (3000, 3))
b_values = np.linspace(0, 1.5, 31)

figure, ax = plt.subplots(figsize=(5, 3.3), layout="constrained")
for permeability in (0, 0.05, np.inf):
    tissue = ri.Medium(FREE, ri.Compartment(cells, FREE, permeability=permeability))
    moves = ri.first_exit(everywhere, starts, t_max=TIME, process=tissue, rng=1).position - starts
    # With short pulses, the phase is the wave number times the move.
    signal = np.cos(np.sqrt(b_values / TIME) * moves.reshape(-1, 1)).mean(axis=0)
    ax.plot(b_values, signal, label=f"permeability {permeability:g} µm/ms")

apparent = moves.ravel() ** 2 / (2 * TIME)
error = apparent.std() / np.sqrt(apparent.size)
print(f"diffusivity with no membranes {apparent.mean():.3f} +/- {error:.3f}, known {FREE}")
ax.set(xlabel="b-value, in ms/µm²", ylabel="signal")
ax.legend()
figure.savefig("permeable_cells.png", dpi=100)
