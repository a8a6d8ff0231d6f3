"""Example 1 of the paper, and its Figure 4: the estimate and the steps against delta."""

import matplotlib.pyplot as plt
import numpy as np

import root_increments as ri


def g(t, x):
    return 4 * x**4 + 24 * (1 - t) * x**2 + 12 * (1 - t) ** 2


rng, domain = ri.default_rng(1), ri.Interval(0, lambda t: 2 - t)
deltas = np.linspace(0.001, 0.01, 10)
runs = [
    ri.solve_parabolic(domain, g, 0, 1, t_max=1, n_paths=10_000, delta=d, rng=rng) for d in deltas
]
print(f"u(0, 1) at delta 0.001: {runs[0].value:.2f} +/- {runs[0].standard_error:.2f}, known 40")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.errorbar(deltas, [u.value for u in runs], [1.96 * u.standard_error for u in runs], fmt="o")
left.axhline(40, color="black", lw=1)
left.set(xlabel="delta", ylabel="u(0, 1), with its 95% interval")
right.plot(deltas, [u.mean_steps for u in runs], "o-")
right.set(xlabel="delta", ylabel="mean steps")
figure.savefig("paper_figure_4.png", dpi=110)
