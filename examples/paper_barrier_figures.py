"""Figures 1 to 3 of the paper: the uniform barrier, and where paths meet it."""

import matplotlib.pyplot as plt
import numpy as np

import root_increments as ri

rng, barrier = ri.default_rng(3), ri.uniform_barrier()
print(f"r(0) = {barrier(0):.8f} +/- {barrier.error:.0e}, known 0.39486997")


def stopped_path():
    path = rng.brownian_path(barrier.max_time, 0.03)
    end = np.argmax(path.t >= barrier(path.w)) + 1
    return path.t[:end], path.w[:end]


figure, axes = plt.subplot_mosaic("aabbcc;dddeee", figsize=(10, 6.5), layout="constrained")
paths = [stopped_path() for _ in range(100)]
for ax in axes.values():
    barrier.plot(ax)
axes["a"].set_title("Figure 1: the barrier")
axes["b"].set_title("Figure 2: three stopped paths")
for t, w in paths[:3]:
    axes["b"].plot(t, w, lw=0.8)
for name, number, count in (("c", 2, 3), ("d", 3, 30), ("e", 3, 100)):
    t, w = np.array([(t[-1], w[-1]) for t, w in paths[:count]]).T
    axes[name].hlines(w, 0, t, color="grey", lw=0.4)
    axes[name].plot(np.r_[t, 0 * t], np.r_[w, w], ".", color="C3", clip_on=False)
    axes[name].set_title(f"Figure {number}: {count} hits, projected")
figure.savefig("paper_figures_1_to_3.png", dpi=100)
