"""Error against time for general SDEs, with the bias counted.

A peer's bias is found by quadrature, and it is given its best dt for free. Its time for an error
then follows from its time for a path. Ours is measured whole, with the search for eps included.
"""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from libraries import diffrax_double_well, installed
from numba import njit
from scipy.linalg import expm
from timing import QUICK, median_times, report, scaled, timed

import root_increments as ri

LOWER, START, UPPER, SIGMA, MEAN_TIME = -2.0, -1.0, 1.0, 0.9, 7.253613
TOLERANCES = [0.05] if QUICK else [1e-2, 3e-3, 1e-3]


@njit(fastmath=True)
def drift(y, t):
    return y - y * y * y


@njit(fastmath=True)
def move(y, dt, noise, heun):
    ahead = y + drift(y, 0.0) * dt + noise
    return y + (drift(y, 0.0) + drift(ahead, 0.0)) * dt / 2 + noise if heun else ahead


@njit(fastmath=True)
def bridge_loop(rng, n, dt, heun):
    """Return exit times from the double well, each in the middle of its step."""
    times, root, rate = np.empty(n), SIGMA * np.sqrt(dt), 2 / (SIGMA**2 * dt)
    for i in range(n):
        y, t = START, dt / 2
        while True:
            new = move(y, dt, root * rng.standard_normal(), heun)
            power = rate * min((UPPER - y) * (UPPER - new), (y - LOWER) * (new - LOWER))
            if power <= 0 or (power < 20 and rng.random() < np.exp(-power)):
                break
            y, t = new, t + dt
        times[i] = t
    return times


def bridge_bias(dt, heun):
    """Solve the loop's own equation for its mean, by Nyström's method."""
    nodes, weights = np.polynomial.legendre.leggauss(int(12 / np.sqrt(dt)) + 50)
    half = (UPPER - LOWER) / 2
    ends = LOWER + half * (nodes + 1)
    y, root = np.r_[ends, START][:, None], SIGMA * np.sqrt(dt)
    noise = ends - move(y, dt, 0.0, heun)
    for _ in range(6):  # Newton's method finds the noise that leads to each end
        noise = noise.clip(-9 * root, 9 * root)
        slope = (move(y, dt, noise + 1e-6, heun) - move(y, dt, noise - 1e-6, heun)) / 2e-6
        noise -= (move(y, dt, noise, heun) - ends) / slope
    power = 2 / root**2 * np.minimum((UPPER - y) * (UPPER - ends), (y - LOWER) * (ends - LOWER))
    density = np.exp(-((noise / root) ** 2) / 2) / (np.sqrt(2 * np.pi) * root * slope)
    kernel = density * -np.expm1(-power) * weights * half
    steps = np.linalg.solve(np.eye(len(ends)) - kernel[:-1], np.ones(len(ends)))
    return (0.5 + kernel[-1] @ steps) * dt / MEAN_TIME - 1


def best_time(tolerance, biases, seconds, variance):
    """Return the least time for this error, given the bias and the time for a path at each dt."""
    room = np.maximum(tolerance**2 - np.square(biases), 1e-300)
    return np.min(seconds * variance / room)


def bridge_times(heun):
    rng, n, dt = np.random.default_rng(1), scaled(20_000), 0.01
    (seconds,) = median_times(partial(bridge_loop, rng, n, dt, heun), rounds=5)
    if heun:
        steps = np.geomspace(0.005, 0.08, 2 if QUICK else 13)
        biases = [bridge_bias(step, heun) for step in steps]
    else:  # its bias is in proportion to dt, and quadrature at its best dt would be slow
        steps = np.geomspace(5e-5, 0.01, 60)
        biases = bridge_bias(0.0025, heun) * steps / 0.0025
    variance = bridge_loop(rng, n, dt, heun).var() / MEAN_TIME**2
    return [best_time(each, biases, seconds / n * dt / steps, variance) for each in TOLERANCES]


def our_times(solve):
    solve(rtol=0.05)
    runs = [[partial(solve, rtol=each, rng=seed) for seed in range(5)] for each in TOLERANCES]
    return [np.median([timed(run)[0] for run in row]) for row in runs]


def double_well():
    process = ri.Diffusion(drift, SIGMA)
    problem = ri.Interval(LOWER, UPPER), lambda t, x: t, 0, START
    solve = partial(ri.solve_parabolic, *problem, t_max=np.inf, process=process, progress=False)
    return {
        "root_increments": our_times(solve),
        "Euler with bridge test": bridge_times(heun=False),
        "Heun with bridge test": bridge_times(heun=True),
    }


def no_walls(horizon=2.0):
    """E y**2 at the horizon, for the same SDE without walls."""
    y = np.linspace(-4, 4, 801)
    truth = second_moment(y, horizon)
    process = ri.Diffusion(drift, SIGMA)
    problem = ri.Interval(), lambda t, x: x * x, 0, START
    solve = partial(ri.solve_parabolic, *problem, t_max=horizon, process=process, progress=False)
    times = {"root_increments": our_times(solve)}
    if installed("diffrax"):
        best, n = np.full(len(TOLERANCES), np.inf), scaled(400_000)
        for solver in ["Heun"] if QUICK else ["Heun", "SRA1", "ShARK"]:
            for steps in [16] if QUICK else [16, 32, 64]:
                run = diffrax_double_well(solver, n, steps, horizon, SIGMA, START)
                samples = np.concatenate([run(seed) for seed in range(1 if QUICK else 12)]) ** 2
                (seconds,) = median_times(partial(run, 0), rounds=3)
                # Sampling noise is taken off its bias, so that it never counts against diffrax.
                variance, miss = samples.var() / truth**2, abs(samples.mean() / truth - 1)
                bias = max(miss - np.sqrt(variance / len(samples)), 0.0)
                found = [best_time(each, bias, seconds / n, variance) for each in TOLERANCES]
                best = np.fmin(best, found)
        times["diffrax, best solver and dt"] = best
    return times


def second_moment(y, horizon):
    """Solve the backward equation on a fine grid."""

    h = y[1] - y[0]
    up, down = (SIGMA**2 / (2 * h * h) + sign * drift(y, 0.0) / (2 * h) for sign in (1, -1))
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    generator -= np.diag(generator.sum(axis=1))
    return np.interp(START, y, expm(horizon * generator) @ y**2)


def main(folder):
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    panels = {"Mean exit time from a double well": double_well, "Its second moment": no_walls}
    for ax, (title, measure) in zip(axes, panels.items(), strict=True):
        times = measure()
        ours = times["root_increments"]
        for name, seconds in times.items():
            ax.loglog(seconds, TOLERANCES, "o-", label=name)
            detail = f"{np.round(seconds, 2)} s at {TOLERANCES}"
            report(f"{title}: {name}, time over ours", seconds[-1] / ours[-1], detail)
        ax.set(title=title, xlabel="seconds", ylabel="relative error, with the bias")
        ax.legend()
    figure.savefig(folder / "weak_error.png", dpi=100)
