"""Timing that is fair to both sides of a ratio."""

import sys
import time
from statistics import median

import numpy as np

# --quick only shows that the benchmarks run: its figures mean nothing.
QUICK = "--quick" in sys.argv


def scaled(n):
    return max(n // 100, 2) if QUICK else n


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def median_times(*functions, rounds=15):
    """Time the functions in turn, so that a busy spell hits all alike.

    The best time would favour what can slip between two spells: a short run, or one on a single
    core. So each function is repeated to last about as long as the slowest, and medians count.
    """
    for function in functions:
        function()
    first = [timed(function)[0] for function in functions]
    if QUICK:
        return first
    repeats = [round(max(*first, 0.02) / seconds) for seconds in first]
    runs = [
        [sum(timed(f)[0] for _ in range(k)) / k for f, k in zip(functions, repeats, strict=True)]
        for _ in range(rounds)
    ]
    return [median(column) for column in zip(*runs, strict=True)]


def report(name, ratio, detail):
    print(f"{name:<66} {ratio:8.2f}   {detail}", flush=True)


def in_normals(function):
    """Return the function's time in units of one value of a bulk `standard_normal`."""
    rng, n = np.random.default_rng(1), 10**6
    rounds = 9 if QUICK or timed(function)[0] < 1 else 3
    ours, normals = median_times(function, lambda: rng.standard_normal(n), rounds=rounds)
    return ours / normals * n
