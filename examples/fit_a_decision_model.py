"""Recover a collapsing-bound model from 10,000 trials, by maximum likelihood."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize

import root_increments as ri

TRUE = {"drift": 0.8, "bound": 1.3, "half-life of the bound": 1.5, "non-decision time": 0.3}


def model(drift, bound, half_life, delay):
    def upper(t):
        return bound * 0.5 ** ((t - delay) / half_life)

    bounds = ri.Interval(lambda t: -upper(t), upper)
    return {"domain": bounds, "x0": 0, "t0": delay, "process": ri.Brownian(drift)}


data = ri.first_exit(**model(*TRUE.values()), n_paths=10_000, rng=1)


def misfit(parameters):
    """The mean negative log-likelihood."""
    return -ri.exit_law(**model(*parameters)).logpdf(data.time, data.boundary).mean()


def hessian(function, x, step=1e-3):
    def entry(a, b):
        return function(x + a + b) - function(x + a - b) - function(x - a + b) + function(x - a - b)

    moves = step * np.eye(len(x))
    return np.array([[entry(a, b) for a in moves] for b in moves]) / (4 * step**2)


limits = [(-3, 3), (0.3, 3), (0.5, 9), (0, data.time.min() - 0.005)]
fit = optimize.minimize(misfit, [0.3, 1.0, 3.0, 0.2], bounds=limits)
errors = np.sqrt(np.diag(np.linalg.inv(len(data.time) * hessian(misfit, fit.x))))
for (name, known), found, error in zip(TRUE.items(), fit.x, errors, strict=True):
    print(f"{name} {found:.3f} +/- {error:.3f}, known {known}")

ax = ri.exit_law(**model(*fit.x)).plot()
edges = np.linspace(0, 3, 61)
for side in (0, 1):
    counts = np.histogram(data.time[data.boundary == side], edges)[0]
    ax.stairs(counts / (len(data.time) * edges[1]), edges, fill=True, color=f"C{side}", alpha=0.3)
ax.set(xlabel="response time", xlim=(0, 3), title="The data, and the fitted densities")
plt.savefig("decision_fit.png", dpi=90)
