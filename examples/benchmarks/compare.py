"""Error against time for each method, on the problems that it can do.

A point is the root-mean-square distance from the true value over repeated runs, against their
median time. A method with a time step refines it as the budget grows, whenever a trial says so.
"""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import peers
from libraries import installed, pyddm_mean_time, quantlib_price, ssm_angle
from sorted_draws import KNOCK_OUT, mean_time
from timing import QUICK, median_times, report, timed

import root_increments as ri

BUDGETS, REPEATS = ([0.001], 2) if QUICK else ([0.007, 0.04, 0.25], 20)
OPTION_PRICE = 6.7924366  # the closed form of Reiner and Rubinstein


def repeated(run, budget, repeats):
    """Return the median time and the estimates, with the power of two of paths that fits best."""
    run(n := 16 if QUICK else 256)
    while (seconds := timed(partial(run, n))[0]) < budget / 1.5:
        n *= 4 if seconds < budget / 8 else 2
    seconds, values = zip(*(timed(partial(run, n)) for _ in range(repeats)), strict=True)
    return np.median(seconds), np.array(values)


def sampling_curve(settings, truth):
    """`settings` are functions from a number of paths to an estimate, coarsest first."""
    points, first = [], 0
    for budget in BUDGETS:
        # The choice has runs of its own, so that luck in it does not flatter the curve.
        if len(rivals := settings[first : first + 2]) > 1:
            trials = [repeated(run, budget, REPEATS // 3 + 1)[1] for run in rivals]
            first += int(np.argmin([np.mean((values - truth) ** 2) for values in trials]))
        seconds, values = repeated(settings[first], budget, REPEATS)
        points.append((seconds, np.sqrt(np.mean((values / truth - 1) ** 2))))
    return np.transpose(points)


def law_mean_time(problem, rtol):
    """Return the time and the error, which cannot be told from the reference's own below 1e-6."""
    walls = ri.Interval(lambda t: -problem.wall(t), problem.wall)
    mean = ri.exit_law(walls, 0, process=ri.Brownian(problem.drift), rtol=rtol).mean
    return median_times(mean, rounds=3)[0], max(abs(mean() / problem.mean_time - 1), 1e-6)


def exit_time_curves(problem):
    rng, truth, ours = np.random.default_rng(1), problem.mean_time, mean_time(problem)

    def settings(make, values):
        run = make(problem)
        return [lambda n, value=value: np.mean(run(rng, n, value)) for value in values]

    methods = {
        "root_increments": [lambda n: ours(n_paths=n).value],
        "root_increments, qmc=False": [lambda n: ours(n_paths=n, qmc=False).value],
        "Euler": settings(peers.euler, [1e-2, 1e-3, 2e-4, 5e-5]),
        "Euler with bridge test": settings(peers.bridge, [0.2, 0.1, 0.05, 0.02]),
        "bridge test, Sobol points": settings(peers.sobol_bridge, [0.2, 0.1, 0.05, 0.02]),
        "moving spheres": settings(peers.moving_spheres, [1e-6]),
        "space-time boxes": settings(peers.boxes, [1e-6]),
    }
    if problem is peers.STRAIGHT and installed("ssms"):
        methods["ssm-simulators"] = [partial(ssm_angle, dt=dt) for dt in (1e-2, 1e-3, 2e-4)]
    curves = {name: sampling_curve(runs, truth) for name, runs in methods.items()}
    runs = [law_mean_time(problem, rtol) for rtol in (1e-2, 1e-4)]
    curves["root_increments, exit_law"] = np.transpose(runs)
    if installed("pyddm"):
        pyddm_mean_time(problem, 0.02)
        steps = [0.02] if QUICK else [0.02, 0.01, 0.005, 0.002, 0.001]
        runs = [timed(partial(pyddm_mean_time, problem, step)) for step in steps]
        curves["PyDDM"] = [s for s, _ in runs], [abs(value / truth - 1) for _, (value, _) in runs]
    return curves


def option_curves():
    methods = {
        "root_increments": [lambda n: KNOCK_OUT(n_paths=n).value],
        "root_increments, qmc=False": [lambda n: KNOCK_OUT(n_paths=n, qmc=False).value],
    }
    if installed("QuantLib"):
        for name, bridge, steps in (
            ("", False, (10, 100, 1000)),
            (" with bridge test", True, (4, 16)),
        ):
            methods["QuantLib" + name] = [
                partial(quantlib_price, steps=k, bridge=bridge) for k in steps
            ]
    return {name: sampling_curve(runs, OPTION_PRICE) for name, runs in methods.items()}


def main(folder):
    panels = {
        f"Mean exit time, {p.name}": partial(exit_time_curves, p)
        for p in (peers.STRAIGHT, peers.CURVED)
    }
    panels["Down-and-out call with rebate"] = option_curves
    figure, axes = plt.subplots(1, 3, figsize=(13, 4.5), layout="constrained")
    colours, lines = {}, {}
    for ax, (title, measure) in zip(axes.flat, panels.items(), strict=True):
        for name, (seconds, errors) in measure().items():
            colour = colours.setdefault(name, f"C{len(colours)}")
            style = {
                "lw": 2.5 if colour == "C0" else 1.3,
                "ls": "--" if "QuantLib" in name else "-",
            }
            (lines[name],) = ax.loglog(seconds, errors, marker=".", color=colour, **style)
            detail = f"in {seconds[-1]:.1f} s"
            report(f"{title}: {name}, error in 1e-4", errors[-1] * 1e4, detail)
        ax.set(title=title, xlabel="seconds", ylabel="relative error")
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=6)
    figure.savefig(folder / "comparison.png", dpi=100)
