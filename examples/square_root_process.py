"""A variance that keeps touching zero, and still has the right law there."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import root_increments as ri

equation = lambda y, t: 0.5 * (0.04 - y), lambda y, t: np.sqrt(y), 0.04, np.linspace(0, 1, 101)
options = {"domain": ri.Interval(0), "on_boundary": "reflect", "vectorized": True}
y = ri.solve_sde(*equation, n_paths=20_000, rng=1, **options).y[..., 0]

scale, levels = -np.expm1(-0.5) / 2, np.geomspace(1e-12, 3, 25)
law = stats.ncx2(0.08, 0.04 * np.exp(-0.5) / scale, scale=scale)
tiny = y[:, -1] <= 1e-6
print(f"P(y <= 1e-6) {tiny.mean():.3f} +/- {stats.sem(tiny):.3f}, known {law.cdf(1e-6):.3f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
left.plot(equation[-1], y[:20].T, lw=0.8)
left.set(title="Twenty paths", xlabel="time")
right.semilogx(levels, law.cdf(levels), color="0.5", label="known")
right.semilogx(levels, np.mean(y[:, -1:] <= levels, axis=0), ".", label="simulated")
right.set(title="The chance of ending below a level", xlabel="level")
right.legend()
figure.savefig("square_root.png", dpi=100)
