"""Recover a decision model's drift, bound and collapse from its choices and times, by Nelder-Mead.

One seed gives nearby trials for nearby parameters, so the misfit is smooth enough for a simplex.
"""

import numpy as np
from scipy import optimize

import root_increments as ri

TRUE = {"drift": 0.5, "bound": 1.5, "collapse": 0.3}
TIMES = np.linspace(0.2, 3, 15)


def summary(drift, bound, collapse, seed):
    """The share of trials decided each way by each of TIMES."""
    bounds = ri.Interval(lambda t: collapse * t - bound, lambda t: bound - collapse * t)
    trials = ri.first_exit(bounds, 0, t_max=3, process=ri.Brownian(drift), n_paths=50_000, rng=seed)
    counts = [np.histogram(trials.time[trials.boundary == side], [0, *TIMES])[0] for side in (0, 1)]
    return np.cumsum(counts, axis=1) / len(trials.time)


def fit(seed):
    observed = summary(**TRUE, seed=seed)
    return optimize.minimize(
        lambda guess: np.sum((summary(*guess, seed=seed + 100) - observed) ** 2),
        [1.0, 1.0, 0.1],
        method="Nelder-Mead",
        bounds=[(-3, 3), (0.2, 3), (0, 1)],
        options={"xatol": 1e-3, "fatol": 1e-6},
    ).x


fits = np.array([fit(seed) for seed in range(4)])
for (name, known), found in zip(TRUE.items(), fits.T, strict=True):
    print(f"{name} {found.mean():.3f} +/- {found.std(ddof=1) / 2:.3f}, known {known}")
