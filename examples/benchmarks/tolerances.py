"""How often 95% intervals cover the truth, on problems whose steps leave a bias."""

from functools import partial

import numpy as np
from numba import njit
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from timing import QUICK, report, timed

import root_increments as ri

REPEATS = {0.05: 1} if QUICK else {1e-2: 30, 1e-3: 5}
TOO_SLOW = {("jump in G", 1e-3)}  # many minutes for each run


def diffusion(f, G):
    return ri.Diffusion(njit(f), njit(G))


def mean_time(domain, x, process=None):
    return partial(ri.solve_parabolic, domain, lambda t, x: t, 0, x, t_max=np.inf, process=process)


def on_a_line(f, G, lower, x, upper, reflects=False):
    """Return the solver of the mean exit time, and its value by the scale and speed densities."""
    y = np.linspace(lower, upper, 2_000_000)
    integral = partial(cumulative_trapezoid, x=y, initial=0)
    scale = np.exp(-integral(2 * f(y, 0) / G(y, 0) ** 2 + 0 * y))
    spent, chance = integral(scale * integral(2 / (scale * G(y, 0) ** 2))), integral(scale)
    times = spent[-1] * (1.0 if reflects else chance / chance[-1]) - spent
    walls = ri.Interval(ri.Wall(lower, reflecting=reflects), upper)
    return mean_time(walls, x, diffusion(f, G)), np.interp(x, y, times)


def at_horizon(domain, g, x, process, **terms):
    return partial(ri.solve_parabolic, domain, g, 0, x, t_max=1, process=process, **terms)


def bond(speed=0.5, mean=0.3, sigma=0.6, rate=0.5):
    """Cox, Ingersoll and Ross's price, where the rate touches 0."""
    root = np.sqrt(speed**2 + 2 * sigma**2)
    below = 2 * root + (speed + root) * np.expm1(root)
    level = (2 * root * np.exp((speed + root) / 2) / below) ** (2 * speed * mean / sigma**2)
    process = diffusion(lambda y, t: speed * (mean - y), lambda y, t: sigma * np.sqrt(y))
    positive = ri.Reflecting(ri.Interval(0))
    solve = at_horizon(positive, 1.0, rate, process, potential=lambda t, y: y)
    return solve, level * np.exp(-2 * np.expm1(root) / below * rate)


def problems():
    race = diffusion(
        lambda y, t: (2.5 - 0.2 * (y[0] + y[1]), 2 - 0.2 * (y[0] + y[1])),
        lambda y, t: ((1.0, 0.0), (0.0, 1.0)),
    )
    # E y[0]**2 = exp(-2 t), and E y[1]**2 follows from it by Ito's formula.
    tangled = diffusion(lambda y, t: (-1.5 * y[0], -y[1]), lambda y, t: ((y[0], 0.0), (0.0, y[0])))
    price = diffusion(lambda y, t: 0.0, lambda y, t: 0.6 * np.sqrt(2 * t) * y)
    wide = ri.Box([-1e3, -1e3], [1e3, 1e3])
    cell = ri.Reflecting(ri.Ball([0, 0, 0], 1)) & ~ri.Ball([0, 0, 0], 0.6)
    return {
        "double well": on_a_line(lambda y, t: y - y * y * y, lambda y, t: 0.9, -2, -1, 1),
        "logistic growth": on_a_line(lambda y, t: y * (1 - y), lambda y, t: 0.8 * y, 0.3, 1, 2),
        "periodic f and G": on_a_line(
            lambda y, t: np.sin(2 * y), lambda y, t: 1 + 0.5 * np.cos(2 * y), -1, 0.3, 1.5
        ),
        "kink in f": on_a_line(lambda y, t: 1 - 3 * np.abs(y), lambda y, t: 1.0, -1, 0, 1),
        "jump in f": on_a_line(lambda y, t: 0.5 - (y > 0.2), lambda y, t: 1.0, -1, 0, 1),
        "jump in G": on_a_line(lambda y, t: 0.0, lambda y, t: 1.0 + (y > 0.2), -1, 0, 1),
        "steep drift": on_a_line(lambda y, t: np.exp(y), lambda y, t: 0.3, -2, 0, 3),
        "reflecting wall": on_a_line(lambda y, t: 1 - y, lambda y, t: 1 + y / 2, 0, 0.1, 1, True),
        "bond under a square-root rate": bond(),
        "call with a rising volatility": (
            at_horizon(ri.Interval(0), lambda t, y: np.maximum(y - 1, 0), 1, price),
            2 * stats.norm.cdf(0.3) - 1,
        ),
        "noises that do not commute": (
            at_horizon(wide, lambda t, y: y[1] ** 2, [1, 3], tangled),
            10 * np.exp(-2),
        ),
        "race with reflection": (
            mean_time(ri.Box(ri.Wall(0, reflecting=True), [1.5, 1.5]), [0, 0], race),
            0.44897,
        ),
        "reacting disc": (mean_time(ri.Reflecting(ri.Ball([0, 0], 1), reactivity=2), [0, 0]), 0.75),
        "target in a reflecting ball": (
            mean_time(cell, [0.9, 0, 0]),
            (0.6**2 - 0.9**2) / 3 + 2 / 3 * (1 / 0.6 - 1 / 0.9),
        ),
    }


def main():
    for rtol, repeats in REPEATS.items():
        shares = []
        for name, (solve, truth) in list(problems().items())[: 1 if QUICK else None]:
            if (name, rtol) in TOO_SLOW:
                continue
            runs = (partial(solve, rtol=rtol, rng=seed, progress=False) for seed in range(repeats))
            seconds, found = zip(*map(timed, runs), strict=True)
            low, high = np.transpose([u.confidence_interval() for u in found])
            shares.append(np.mean((low <= truth) & (truth <= high)))
            error = np.sqrt(np.mean([(u.value / truth - 1) ** 2 for u in found])) / rtol
            detail = f"error over rtol {error:.2f}, {np.median(seconds):.2f} s"
            report(f"{name}, rtol {rtol:g}: share covered", shares[-1], detail)
        report(f"all problems, rtol {rtol:g}: share covered", np.mean(shares), "")


if __name__ == "__main__":
    main()
