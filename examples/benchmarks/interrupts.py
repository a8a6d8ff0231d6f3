"""How long Ctrl-C takes to stop a long run, each in a process of its own. POSIX only."""

import signal
import subprocess
import sys
import time

from timing import QUICK, report

CODE = """
import signal
from concurrent.futures import ProcessPoolExecutor
from scipy import stats
import root_increments as ri
signal.signal(signal.SIGINT, signal.default_int_handler)
def run(n):
    {call}
workers = {workers}
run(1)
print(flush=True)
try:
    run(10**4)
except KeyboardInterrupt:
    # A pool counts as stopped once its workers are free to shut down.
    if isinstance(workers, ProcessPoolExecutor):
        workers.shutdown()
    print(flush=True)
"""
OPTIONS = "n_paths=50_000, workers=workers, progress=False"
RUNS = {
    "an interval": "ri.first_exit(ri.Interval(-9, 9), 0, t_max=n * n, "
    f"process=ri.OrnsteinUhlenbeck(1, 0, 1), {OPTIONS})",
    "a shape": f"ri.solve_heat(ri.Ball([0, 0], 1), 1, 0, 0.1, [[0, 0]] * n, {OPTIONS})",
    "an SDE": "ri.solve_sde(lambda y, t: -y, lambda y, t: 1, 0, [0, n], eps=0.2, "
    f"vectorized=True, {OPTIONS})",
}
SERIAL_RUNS = {
    "solve_barrier": "ri.solve_barrier(stats.t(1.5), tol=10 / n**2)",
    "increments": "ri.default_rng(1).increments(0.1, 1000 * n, dim=10, max_dt=1e-3)",
}


def seconds_to_stop(call, workers):
    command = [sys.executable, "-c", CODE.format(call=call, workers=workers)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        time.sleep(0.2 if QUICK else 2)
        start = time.perf_counter()
        child.send_signal(signal.SIGINT)
        if not child.stdout.readline():
            raise RuntimeError(f"{call} was not running when it was interrupted")
        return time.perf_counter() - start


def main():
    if sys.platform == "win32":
        return
    choices = ("1", "2", "ProcessPoolExecutor(2)")
    cases = [(name, call, workers) for name, call in RUNS.items() for workers in choices]
    cases += [(name, call, "1") for name, call in SERIAL_RUNS.items()]
    for name, call, workers in cases[:1] if QUICK else cases:
        report(f"Ctrl-C, {name}, workers={workers}: seconds", seconds_to_stop(call, workers), "")


if __name__ == "__main__":
    main()
