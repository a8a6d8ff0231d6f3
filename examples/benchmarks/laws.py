"""The cost of exit densities at the default rtol, with the calls to the walls counted."""

from functools import partial

import numpy as np
from libraries import installed, pyddm_solution
from timing import QUICK, in_normals, median_times, report, scaled

import root_increments as ri


def likelihood(domain, process):
    """Return the log-likelihood of each trial's own exit, as a function."""
    exits = ri.first_exit(domain, 0, process=process, rng=1)
    return exits, lambda: ri.exit_law(domain, 0, process=process).logpdf(exits.time, exits.boundary)


def weibull(t, a, b, c):
    return a * np.exp(-((t / b) ** c))


def by_trial(n):
    rng = np.random.default_rng(1)
    a, b, c, v = rng.uniform([0.5, 0.5, 0.5, -2], [2, 4, 4, 2], (n, 4)).T
    shifts = rng.gamma(4, 0.1, (n, 3)).cumsum(axis=1)
    shifts[::2, 2] = np.nan

    def gaze(t, shifts, first, second):
        return np.where((t >= shifts).sum(axis=0) % 2, second, first)

    drift = ri.PerPath(gaze, shifts, *rng.uniform(-1, 1, (2, n)), breaks=shifts)
    for name, problem in {
        "Weibull walls by trial": (
            ri.Interval(ri.PerPath(weibull, -a, b, c), ri.PerPath(weibull, a, b, c)),
            ri.Brownian(v),
        ),
        "closing walls, and a drift that jumps by trial": (
            ri.Interval(lambda t: 0.3 * t - 1.5, lambda t: 1.5 - 0.3 * t),
            ri.Brownian(drift),
        ),
    }.items():
        report(f"{name}: normals a density", in_normals(likelihood(*problem)[1]) / n, "")

    if installed("hddm_wfpt"):
        from hddm_wfpt import wfpt

        (exits, ours), none = likelihood(ri.Interval(-a, a), ri.Brownian(v)), np.zeros(n)
        signed = exits.time * (2 * exits.boundary - 1)
        theirs = partial(
            wfpt.wiener_logp_array,
            signed,
            v.copy(),
            none,
            2 * a,
            none + 0.5,
            none,
            none,
            none,
            1e-8,
        )
        seconds, apart = median_times(ours, theirs), np.abs(ours() - theirs()).max()
        report(
            "fixed walls, times as fast as hddm-wfpt", seconds[1] / seconds[0], f"{apart:.0e} apart"
        )


def whole_curves():
    bell, step = partial(weibull, a=1.2, b=2, c=2), 0.01 if QUICK else 0.001
    well = ri.Diffusion(lambda y, t: y - y * y * y, lambda y, t: 0.9)
    centred = {"drift": lambda x: (x - 0.5) - (x - 0.5) ** 3, "noise": 0.9, "bound": 1.5}
    for name, (domain, x0, process, model) in {
        "curved walls": (
            ri.Interval(lambda t: -bell(t), bell),
            0,
            ri.Brownian(0.7),
            {"drift": 0.7, "bound": lambda t: bell(t), "T_dur": 2},
        ),
        "double well": (
            ri.Interval(-2, 1),
            -1,
            well,
            {**centred, "starting_position": -1 / 3, "T_dur": 30},
        ),
    }.items():
        t = np.linspace(0, model["T_dur"], scaled(2000))
        curve = partial(ri.exit_law(domain, x0, process=process).pdf, t, 1)
        ours, theirs = median_times(curve, partial(pyddm_solution, step, **model), rounds=3)
        report(f"{name}, a whole density, times as fast as PyDDM", theirs / ours, f"{ours:.3f} s")


def main():
    by_trial(scaled(20_000))
    if installed("pyddm"):
        whole_curves()


if __name__ == "__main__":
    main()
