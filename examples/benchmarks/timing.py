"""Timing that is fair to both sides of a ratio."""

import sys
import time

# --quick only shows that the benchmarks run: its figures mean nothing.
QUICK = "--quick" in sys.argv


def scaled(n):
    return max(n // 100, 2) if QUICK else n


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def best_times(*functions, rounds=7):
    """Warm each function up, then time them in turn, so that a busy spell hits all alike."""
    for function in functions:
        function()
    runs = [[timed(function)[0] for function in functions] for _ in range(1 if QUICK else rounds)]
    return [min(column) for column in zip(*runs, strict=True)]


def report(name, ratio, detail):
    print(f"{name:<66} {ratio:8.2f}   {detail}", flush=True)
