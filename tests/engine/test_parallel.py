import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import root_increments as ri

WALLS = ri.Interval(lambda t: -1 - np.sin(t) / 2, lambda t: 1 + np.exp(-t))


def everything(workers):
    options = {"rng": 5, "workers": workers}
    exits = ri.first_exit(WALLS, 0.0, process=ri.Brownian(np.linspace(-1, 1, 70_000)), **options)
    u = ri.solve_parabolic(
        WALLS, lambda t, x: x * t, 0, [0, 0.5], t_max=2, source=lambda t, x: x, atol=6e-3, **options
    )
    sde = ri.solve_sde(
        lambda y, t: -y,
        lambda y, t: 1,
        0,
        [0, 1],
        eps=0.5,
        n_paths=40_000,
        vectorized=True,
        **options,
    )
    return np.r_[exits.time, exits.position, exits.steps, u.value, u.standard_error, sde.y.ravel()]


@pytest.fixture(scope="module")
def serial():
    return everything(1)


@pytest.mark.parametrize("workers", [2, -1])
def test_threads_change_nothing(workers, serial):
    assert np.array_equal(everything(workers), serial)


def test_executors_change_nothing(serial):
    for pool in (
        ThreadPoolExecutor(3),
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
    ):
        with pool:
            assert np.array_equal(everything(pool), serial)


@pytest.mark.slow
def test_dask_changes_nothing_even_when_a_worker_dies(serial, tmp_path):
    marker, parent = tmp_path / "killed", os.getpid()

    def die_once(t, x):
        if os.getpid() != parent and not marker.exists():
            marker.touch()
            os._exit(1)
        return x * x

    def estimate(workers):
        return ri.solve_parabolic(
            WALLS, die_once, 0, 0, t_max=1, n_paths=300_000, rng=1, workers=workers
        ).value

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        assert np.array_equal(everything(client), serial)
        assert estimate(client) == estimate(1)
    assert marker.exists()


def test_a_generator_moves_on_and_a_seed_repeats():
    rng = np.random.default_rng(5)
    first, second, seeded = (
        ri.first_exit(WALLS, 0, n_paths=9, rng=source).time for source in (rng, rng, 5)
    )
    assert np.array_equal(first, seeded)
    assert not np.isin(first, second).any()


def test_blocks_do_not_repeat_each_other():
    assert len(np.unique(ri.first_exit(WALLS, 0, n_paths=100_000, rng=1).time)) == 100_000


@pytest.mark.parametrize("workers", [1, 2])
def test_a_callbacks_exception_arrives_with_its_traceback(workers):
    def broken(t, x):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine") as caught:
        ri.solve_parabolic(WALLS, broken, 0, 0, t_max=1, n_paths=10**9, workers=workers)
    assert "in broken" in "".join(traceback.format_exception(caught.value))


def test_a_callbacks_own_timeout_is_not_taken_for_a_slow_block():
    def times_out(t, x):
        raise TimeoutError("mine")

    with pytest.raises(TimeoutError, match="mine"):
        ri.solve_parabolic(WALLS, times_out, 0, 0, t_max=1, n_paths=9, workers=2)


def test_estimates_need_constant_memory_and_few_blocks_in_flight():
    def peak(n_paths):
        tracemalloc.start()
        ri.solve_parabolic(WALLS, 1, 0, 0, t_max=1, n_paths=n_paths, rng=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(2_000_000) < 1.5 * peak(200_000)

    class Counting(ThreadPoolExecutor):
        deepest = 0

        def submit(self, *args):
            self.deepest = max(self.deepest, self._work_queue.qsize())
            return super().submit(*args)

    with Counting(2) as pool:
        ri.solve_parabolic(WALLS, 1, 0, 0, t_max=1, n_paths=2_000_000, rng=1, workers=pool)
    assert 0 < pool.deepest <= 8


def test_a_result_too_big_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"32,000\.0 GB"):
        ri.first_exit(WALLS, 0, n_paths=10**12)
    with pytest.raises(MemoryError, match="GB"):
        ri.solve_sde(np.add, np.add, 0, np.arange(10**5), n_paths=10**8)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("workers", ["1", "2", "ProcessPoolExecutor(1, get_context('spawn'))"])
def test_ctrl_c_stops_a_run_that_would_take_days(workers):
    code = f"""
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
import root_increments as ri
workers = {workers}
def run(t_max):
    wide, process = ri.Interval(-9, 9), ri.OrnsteinUhlenbeck(1, 0, 1)
    ri.first_exit(wide, 0, t_max=t_max, process=process, n_paths=10**5, workers=workers)
run(1)
print(flush=True)
run(1e9)
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        watchdog = threading.Timer(200, child.kill)
        watchdog.start()
        child.stdout.readline()
        time.sleep(0.5)
        child.send_signal(signal.SIGINT)
        errors = child.communicate()[1]
        watchdog.cancel()
    assert child.returncode != -signal.SIGKILL
    assert b"KeyboardInterrupt" in errors


@pytest.mark.parametrize("workers", [0, -2, "all", 1.5])
def test_bad_workers(workers):
    with pytest.raises((ValueError, TypeError), match="workers"):
        ri.first_exit(WALLS, 0, n_paths=1, workers=workers)


@pytest.mark.skipif(sys.platform == "win32", reason="uses a POSIX timer")
def test_an_interrupt_at_any_moment_is_a_keyboard_interrupt():
    code = """
import signal
import root_increments as ri
def run():
    ri.default_rng(1).increments(0.1, size=2, max_dt=1e-3)
    ri.first_exit(ri.Ball([0, 0], lambda t: 1 + t * t), [0, 0], t_max=0.1, n_paths=2)
    ri.solve_sde(lambda y, t: -y, lambda y, t: 1.0, 0.0, [0, 1], eps=0.5)
run()
# Two paths seldom exit, so load the code for exits too: numba's loading cannot be interrupted.
ri.first_exit(ri.Ball([0, 0], lambda t: 1 + t * t), [0, 0], t_max=1, n_paths=999, rng=1)
signal.signal(signal.SIGALRM, signal.default_int_handler)
for i in range(400):
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.001 + i * 3e-5)
        for _ in range(20):
            run()
    except KeyboardInterrupt:
        pass
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_cluster_that_starts_empty_is_used_in_full():
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    options["protocol"] = "tcp"
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, threads_per_worker=12, **options) as cluster,
        Client(cluster) as client,
    ):
        most = []

        def grow():
            cluster.scale(1)
            for _ in range(3000):
                most.append(len(cluster.scheduler.tasks))
                if max(most) > 12:
                    break
                time.sleep(0.01)

        (helper := threading.Timer(0.3, grow)).start()
        ri.solve_heat(ri.Ball([0, 0], 1), 1, 0, 1, [0, 0], n_paths=3e6, rng=1, workers=client)
        helper.join()
    assert max(most) > 12


class Weighing(ProcessPoolExecutor):
    """Counts the bytes that go through the pool."""

    sent = 0

    def submit(self, *call):
        self.sent += len(pickle.dumps(call))
        return super().submit(*call)


def with_a_large_table(workers):
    table = np.linspace(0, 1, 2_000_000)
    return ri.solve_parabolic(
        WALLS,
        lambda t, x: x * table[-1],
        0,
        0,
        t_max=1,
        atol=2e-3,
        qmc=False,
        rng=1,
        workers=workers,
    ).value


def test_a_large_problem_is_not_sent_with_every_block(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with Weighing(1, multiprocessing.get_context("spawn")) as pool:
        assert with_a_large_table(pool) == with_a_large_table(1)
        assert pool.sent < 1e5 and not list(tmp_path.iterdir())
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "seen by no worker"))
        assert with_a_large_table(pool) == with_a_large_table(1)
        assert 16e6 < pool.sent < 2 * 16e6


@pytest.mark.filterwarnings("error::UserWarning")
def test_dask_gets_a_large_problem_without_a_warning(tmp_path, monkeypatch):
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        for folder in (tmp_path, tmp_path / "seen by no worker"):
            monkeypatch.setattr("tempfile.tempdir", str(folder))
            assert with_a_large_table(client) == with_a_large_table(1)


def test_ctrl_c_while_a_kernel_loads_leaves_later_calls_working():
    code = """
import signal
import root_increments as ri
from numba.core import base

install = base.BaseContext.insert_func_defn
def interrupted(self, definitions):
    def items():
        for item in definitions:
            yield item
            if not sent:
                sent.append(signal.raise_signal(signal.SIGINT))
    install(self, items())

sent, base.BaseContext.insert_func_defn = [], interrupted
try:
    ri.first_exit(ri.Interval(-1, 1), 0, n_paths=9)
    raise SystemExit("the interrupt was lost")
except KeyboardInterrupt:
    assert sent, "it came in the middle of the load"
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
assert ri.first_exit(ri.Ball([0, 0], 1), [0, 0], n_paths=9).boundary.max() == 0
"""
    subprocess.run([sys.executable, "-c", code], check=True)
