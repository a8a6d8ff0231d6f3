"""What sorted quasi-random draws gain: variance times run time, against `qmc=False`."""

from functools import partial

import numpy as np
import peers
from libraries import SEEDS
from timing import QUICK, median_times, report, scaled

import root_increments as ri

UNIT, SQUARE, DISC = ri.Interval(-1, 1), ri.Box([-1, -1], [1, 1]), ri.Ball([0, 0], 1)


def elapsed(t, x):
    return t


def smooth(t, x):
    return np.exp(x[0]) * np.cos(x[1])


def payoff(t, x):
    return np.where(t == 0.5, np.maximum(x - 100, 0), 3.0)


def solver(domain, g, x, t_max=np.inf, **terms):
    def solve(**options):
        options |= {"t_max": t_max, "rng": next(SEEDS), "progress": False}
        return ri.solve_parabolic(domain, g, 0, x, **terms, **options)

    return solve


def mean_time(problem):
    walls = ri.Interval(lambda t: -problem.wall(t), problem.wall)
    return solver(walls, elapsed, 0, process=ri.Brownian(problem.drift))


KNOCK_OUT = solver(
    ri.Interval(95), payoff, 100, 0.5, process=ri.GeometricBrownian(0.04, 0.25), potential=0.08
)
MAIN = {
    "W2": mean_time(peers.STRAIGHT),
    "down-and-out call": KNOCK_OUT,
    "Ornstein-Uhlenbeck": solver(UNIT, elapsed, 0, process=ri.OrnsteinUhlenbeck(1, 1, 1)),
    "walls ±√(1 - t)": mean_time(peers.CURVED),
    "square": solver(SQUARE, smooth, [0.3, 0]),
    "disc": solver(DISC, smooth, [0.3, 0]),
}
OTHERS = {
    "square with a horizon": solver(SQUARE, smooth, [0.3, 0], 0.5),
    "ball": solver(ri.Ball([0, 0, 0], 1), smooth, [0.3, 0, 0]),
    "a source": solver(UNIT, 0, 0, source=lambda t, x: x * x),
    "a potential": solver(UNIT, 1, 0, potential=lambda t, x: x * x),
    "an SDE": solver(UNIT, elapsed, 0, process=ri.Diffusion(lambda y, t: 1 - y, lambda y, t: 1)),
}


def gain(solve, n, qmc, rounds):
    variances = {qmc: [], False: []}

    def run(flag):
        variances[flag].append(solve(n_paths=n, qmc=flag).standard_error ** 2)

    ours, plain = median_times(partial(run, qmc), partial(run, False), rounds=rounds)
    ratio = np.mean(variances[False]) / np.mean(variances[qmc])
    return ratio * plain / ours, f"variance / {ratio:.0f}, time x {ours / plain:.1f}"


def time_to_accuracy(rtol):
    """The bridge test's bias counts towards its error, and it runs no more paths than it needs."""
    w2, rng, n = peers.STRAIGHT, np.random.default_rng(1), scaled(10**6)
    bridge, allowed = peers.bridge(w2), (rtol * w2.mean_time) ** 2
    spare = {dt: allowed - peers.bridge_bias(w2, dt) ** 2 for dt in (0.5, 0.4, 0.3, 0.25, 0.2, 0.1)}
    steps = [dt for dt in spare if spare[dt] > 0]
    ours, *theirs = median_times(
        partial(MAIN["W2"], rtol=rtol), *(partial(bridge, rng, n, dt) for dt in steps)
    )
    needed, dt = min(
        (seconds / n * bridge(rng, n, dt).var() / spare[dt], dt)
        for seconds, dt in zip(theirs, steps, strict=True)
    )
    detail = f"{ours:.2f} s, and {needed:.1f} s at dt {dt}"
    report(f"W2 to {rtol:g}, times sooner than the bridge test", needed / ours, detail)


def main():
    for power, rounds in ((18, 15), (22, 3)):
        for name, solve in MAIN.items():
            report(
                f"sorted draws, {name}, 2**{power} paths",
                *gain(solve, scaled(2**power), None, rounds),
            )
    for name, solve in OTHERS.items():
        report(f"sorted draws, {name}, 2**18 paths", *gain(solve, scaled(2**18), True, 3))
    time_to_accuracy(1e-2 if QUICK else 1e-4)


if __name__ == "__main__":
    main()
