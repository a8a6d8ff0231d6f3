import sys
import time

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import root_increments as ri
from root_increments._run import _progress

UNIT = ri.Interval(-1, 1)
GRID = np.stack(np.meshgrid(*[np.linspace(-0.5, 0.5, 4)] * 2), axis=-1)
RESULTS = {
    "barrier": ri.uniform_barrier,
    "gapped barrier": lambda: ri.solve_barrier(stats.poisson(2, loc=-2), tol=1e-2),
    "path": lambda: ri.default_rng(1).brownian_path(1, 0.1, dim=2),
    "exits": lambda: ri.first_exit(UNIT, 0, t_max=1, n_paths=5000, rng=1),
    "heavy tail": lambda: ri.first_exit(ri.Interval(upper=1), 0, n_paths=5000, rng=1),
    "kept steps": lambda: ri.solve_sde(np.add, np.add, 1j, [0, 1], keep_steps=True, rng=1),
    "few points": lambda: ri.solve_heat(UNIT, 1, 0, 1e-3, [0, 0.9, 0.95, 0.99], n_paths=99, rng=1),
    "one path": lambda: ri.solve_sde(lambda y, t: -y, lambda y, t: 1, 1, [0, 1], rng=1),
    "ensemble": lambda: ri.solve_sde(lambda y, t: -y, lambda y, t: 1, 1, [0, 1], n_paths=3, rng=1),
    "curve": lambda: ri.solve_heat(UNIT, 1, 0, 0.1, np.linspace(-1, 1, 5), n_paths=100, rng=1),
    "map": lambda: ri.solve_heat(ri.Ball([0, 0], 1), 1, 0, 0.1, GRID, n_paths=100, rng=1),
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
@pytest.mark.filterwarnings("ignore:.*such rare events")
def test_results_plot_and_print_briefly(make):
    result, ax = make(), Figure().subplots()
    assert result.plot(ax) is ax
    assert ax.has_data()
    assert len(repr(result)) < 250


def test_plotting_without_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        ri.uniform_barrier().plot()


@pytest.mark.parametrize(
    ("progress", "terminal", "shown"),
    [(None, False, False), (None, True, True), (True, False, True), (False, True, False)],
)
def test_progress(progress, terminal, shown, capsys, monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    ri.first_exit(UNIT, 0, n_paths=50_000, progress=progress)
    assert ("100%" in capsys.readouterr().err) == shown


def test_the_bar_of_a_tolerance_counts_the_paths_needed_and_not_the_cap(capsys):
    u = ri.solve_parabolic(UNIT, lambda t, x: x, 0, 0, t_max=1, atol=3e-3, rng=1, progress=True)
    assert f"{u.n_paths:,} paths: 100%" in capsys.readouterr().err


def test_the_bar_appears_while_a_worker_is_still_on_its_first_block(capsys):
    seen = []

    def waits_for_the_bar(t, x):
        for _ in range(6000):
            if seen or "%" in capsys.readouterr().err:
                seen.append(True)
                break
            time.sleep(0.01)
        return x

    ri.solve_parabolic(UNIT, waits_for_the_bar, 0, 0, t_max=1, n_paths=9, workers=2, progress=True)
    assert seen
