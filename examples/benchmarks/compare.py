"""Error against time for each method, on the problems that it can do.

Each setting of a method runs once, for about `SECONDS`. That gives its bias (to within its standard
error), variance and time per path, and so its root-mean-square error for any shorter run. A curve
is the best of a method's settings.
"""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import peers
from libraries import installed, mean_and_error, pyddm_mean_time, quantlib_price, ssm_angle
from timing import QUICK, report, timed
from walker import walk

import root_increments as ri

SECONDS = 0.02 if QUICK else 3.0
BUDGETS = np.geomspace(SECONDS / 1000, SECONDS, 30)
OPTION_PRICE = 6.7924  # Haug


def sampling_curve(runs, truth):
    """`runs` are functions from a number of paths to an estimate and its standard error."""
    errors = []
    for run in runs:
        run(100)
        n = 200
        while (result := timed(partial(run, n)))[0] < SECONDS / 2:
            n = int(n * min(SECONDS / result[0], 30))
        seconds, (value, error) = result
        bias_squared = max((value - truth) ** 2 - error**2, 0.0)
        errors.append(np.sqrt(bias_squared + error**2 * seconds / BUDGETS))
    return BUDGETS, np.min(errors, axis=0) / truth


def exit_time_curves(problem):
    rng, truth = np.random.default_rng(1), problem.mean_time

    def settings(make, values):
        run = make(problem)
        return [lambda n, value=value: mean_and_error(run(rng, n, value)) for value in values]

    methods = {
        "root_increments": [lambda n: mean_and_error(walk(problem, n).time)],
        "Euler": settings(peers.euler, [1e-2, 1e-3, 1e-4, 1e-5]),
        "Euler with bridge test": settings(peers.bridge, [0.2, 0.1, 0.03, 0.01]),
        "moving spheres": settings(peers.moving_spheres, [1e-6]),
        "space-time boxes": settings(peers.boxes, [1e-6]),
    }
    if problem is peers.STRAIGHT and installed("ssms"):
        methods["ssm-simulators"] = [partial(ssm_angle, dt=dt) for dt in (1e-2, 1e-3, 1e-4)]
    curves = {
        name: sampling_curve(runs[:1] if QUICK else runs, truth) for name, runs in methods.items()
    }
    if installed("pyddm"):
        pyddm_mean_time(problem, 0.02)
        steps = [0.02] if QUICK else [0.02, 0.01, 0.005, 0.002, 0.001, 0.0005]
        runs = [timed(partial(pyddm_mean_time, problem, step)) for step in steps]
        curves["PyDDM"] = [s for s, _ in runs], [abs(value / truth - 1) for _, (value, _) in runs]
    return curves


def our_price(n):
    def payoff(t, x):
        return np.where(t == 0.5, np.maximum(x - 100, 0), 3.0)

    market = {"process": ri.GeometricBrownian(0.04, 0.25), "potential": 0.08, "t_max": 0.5}
    u = ri.solve_parabolic(
        ri.Interval(95), payoff, 0, 100, n_paths=n, rng=1, progress=False, **market
    )
    return u.value, u.standard_error


def option_curves():
    methods = {"root_increments": [our_price]}
    if installed("QuantLib"):
        methods["QuantLib"] = [
            partial(quantlib_price, steps=k, bridge=False) for k in (10, 100, 1000)
        ]
        methods["QuantLib with bridge test"] = [
            partial(quantlib_price, steps=k, bridge=True) for k in (1, 4, 16)
        ]
    return {name: sampling_curve(runs, OPTION_PRICE) for name, runs in methods.items()}


def main(folder):
    panels = {
        f"Mean exit time, {p.name}": partial(exit_time_curves, p)
        for p in (peers.STRAIGHT, peers.CURVED)
    }
    panels["Down-and-out call with rebate"] = option_curves
    figure, axes = plt.subplots(1, 3, figsize=(13, 4.5), layout="constrained")
    colours = {}
    for ax, (title, measure) in zip(axes.flat, panels.items(), strict=True):
        for name, (seconds, errors) in measure().items():
            colour = colours.setdefault(name, f"C{len(colours)}")
            ax.loglog(seconds, errors, color=colour, label=name, lw=2.5 if colour == "C0" else 1.3)
            detail = f"in {seconds[-1]:.1f} s"
            report(f"{title}: {name}, error in 1e-4", errors[-1] * 1e4, detail)
        ax.set(title=title, xlabel="seconds", ylabel="relative error")
        ax.legend(fontsize=8)
    figure.savefig(folder / "comparison.png", dpi=100)
