"""Run every benchmark: ``python examples/benchmarks/run.py [picture folder] [--quick]``."""

import sys
from pathlib import Path

import barriers
import compare
import costs
import interrupts
import laws
import membranes
import scaling
import sde
import sde_loops
import shapes
import sorted_draws
import stream
import tolerances
import trials
import walker
import weak_error

if __name__ == "__main__":
    folder = Path(next((word for word in sys.argv[1:] if not word.startswith("-")), "."))
    for benchmark in (
        stream,
        walker,
        costs,
        trials,
        laws,
        shapes,
        membranes,
        sorted_draws,
        sde,
        sde_loops,
        tolerances,
        scaling,
        interrupts,
    ):
        benchmark.main()
    for benchmark in (barriers, compare, weak_error):
        benchmark.main(folder)
