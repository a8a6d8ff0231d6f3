"""Root increments against NumPy's normals."""

import subprocess
import sys
from functools import partial

import numpy as np
from timing import QUICK, median_times, report, scaled

import root_increments as ri


def main():
    sizes = [("PCG64", n) for n in (10**3, 10**4, 10**5, 10**6, 10**7)]
    for name, n in sizes + [(name, 10**6) for name in ("PCG64DXSM", "SFC64", "Philox", "MT19937")]:
        rng, n = ri.default_rng(getattr(np.random, name)(1)), scaled(n)
        ours, theirs = median_times(
            partial(rng.increments, 0.1, n), partial(rng.standard_normal, n)
        )
        detail = f"{ours / n * 1e9:.1f} and {theirs / n * 1e9:.1f} ns"
        report(
            f"increments, times as fast as standard_normal ({name}, {n:.0e})", theirs / ours, detail
        )

    rng, n = ri.default_rng(1), scaled(10**6)
    for dim in (2, 3, 10):
        ours, theirs = median_times(
            partial(rng.increments, 0.1, n, dim=dim), partial(rng.standard_normal, (n, dim))
        )
        report(f"dim {dim}, time over standard_normal's", ours / theirs, f"{ours / n * 1e9:.0f} ns")

    calls = range(scaled(10**5))
    ours, theirs = median_times(
        lambda: [rng.increments(0.1) and None for _ in calls],
        lambda: [rng.normal() and None for _ in calls],
    )
    report("scalar call, time over normal()'s", ours / theirs, f"{ours / len(calls) * 1e9:.0f} ns")

    code = (
        "import time; start = time.perf_counter(); import root_increments as ri; "
        "ri.default_rng(1).increments(0.1, 10); print(time.perf_counter() - start)"
    )
    runs = [
        float(subprocess.check_output([sys.executable, "-c", code]))
        for _ in range(2 if QUICK else 5)
    ]
    report("import and first draw, in seconds", min(runs), "warm cache")


if __name__ == "__main__":
    main()
