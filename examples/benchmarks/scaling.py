"""Time and memory as the number of paths grows, each run in a process of its own."""

import subprocess
import sys
from statistics import fmean

from timing import QUICK, report, scaled

CODE = """
import re, sys, time
from pathlib import Path
import root_increments as ri
def run(n):
    domain = ri.Interval(0, lambda t: 2 - t)
    ri.solve_parabolic(domain, lambda t, x: x, 0, 1, t_max=1, n_paths=n, rng=1, progress=False)
run(1000)
start = time.perf_counter()
run(int(sys.argv[1]))
seconds = time.perf_counter() - start
# Linux only. Unlike getrusage, this does not inherit the peak of the parent process.
status = Path("/proc/self/status")
peak = re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1] if status.exists() else "nan"
print(seconds, float(peak) / 1e3)
"""


def measure(n):
    output = subprocess.check_output([sys.executable, "-c", CODE, str(n)], text=True)
    return map(float, output.split())


def main():
    short = fmean(next(measure(scaled(10**7))) for _ in range(1 if QUICK else 10))
    long, megabytes = measure(scaled(10**8))
    report(
        "solve_parabolic, time for 1e8 paths over 1e7",
        long / short,
        f"{long:.0f} s, {megabytes:.0f} MB",
    )


if __name__ == "__main__":
    main()
