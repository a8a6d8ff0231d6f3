"""The rules that keep the engine readable, and the ways to look inside a run."""

import ast
import importlib
import logging
import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from statistics_tools import assert_mean

import root_increments as ri
from root_increments._lanes._program import PASSES
from root_increments._lanes._rows import recycled
from root_increments._process import _geometric, _processes

PACKAGE = Path(ri.__file__).parent
for module in pkgutil.walk_packages(ri.__path__, "root_increments."):
    importlib.import_module(module.name)
LAYERS = [
    "_compilation", "_barrier", "_stream", "_run", "_lanes", "_scales", "_callbacks", "_draw",
    "_curve", "_process", "_scheme", "_geometry", "_domain", "_medium", "_setting", "_law",
    "_engine", "_solvers", "sdeint",
]  # fmt: skip


@pytest.mark.parametrize("step", PASSES, ids=lambda step: step.bind.py_func.__qualname__[:-9])
def test_a_pass_has_a_docstring_and_few_arguments(step):
    assert step.__doc__ and len(step.parameters) <= 8


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_before_it(layer):
    for path in set((PACKAGE / layer).rglob("*.py")) - {PACKAGE / "_compilation" / "_warm_up.py"}:
        depth = len(path.relative_to(PACKAGE).parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth and node.module:
                assert node.module.split(".")[0] not in LAYERS[LAYERS.index(layer) :], path


def test_a_subclass_of_a_process_reflects_as_its_parent_does(monkeypatch):
    def prices():
        walls = ri.Interval(ri.Wall(1, reflecting=True), ri.Wall(lambda t: 9 + t, max_speed=1))
        return ri.first_exit(
            walls, 1.1, t_max=1, process=ri.GeometricBrownian(0, 0.5), n_paths=999, rng=1
        )

    before = prices().position
    monkeypatch.setattr(_geometric, "Geometric", type("Empty", (_geometric.Geometric,), {}))
    monkeypatch.setattr(
        _processes, "GeometricModel", type("Empty", (_geometric.GeometricModel,), {})
    )
    assert np.array_equal(prices().position, before)


def test_the_debug_log_lists_the_passes_of_a_wave(caplog):
    with caplog.at_level(logging.DEBUG, "root_increments"):
        exits = ri.first_exit(
            ri.Reflecting(ri.Ball([0, 0], 1), reactivity=2), [0, 0], n_paths=999, rng=2
        )
    assert_mean(exits.time, 1 / 2 + 1 / (2 * 2))
    assert "\nsettle(room=Room(gap=#" in caplog.text and "ending=Ending(delta=1e-06" in caplog.text
    assert "\n  on_contact:\n    variance_across(" in caplog.text


def test_bounds_are_checked_on_request_even_with_a_warm_cache():
    code = """
import numpy as np
from root_increments._lanes._program import Program, copy_rows
program = Program()
program.add(copy_rows, np.zeros((1, 8))[:, :4], np.zeros((1, 8))[:, :4])
program.run(6)
"""
    runs = (
        subprocess.run(
            [sys.executable, "-c", code],
            env=os.environ | {"NUMBA_BOUNDSCHECK": on},
            capture_output=True,
        )
        for on in "01"
    )
    assert [b"IndexError" in run.stderr for run in runs] == [False, True]


def test_memory_is_used_again_only_when_no_view_is_left():
    view = recycled(3, 77_777)[1:, ::2]
    address = view.base.ctypes.data
    others = [recycled(3, 77_777) for _ in range(9)]
    assert address not in [other.ctypes.data for other in others]
    del view
    assert recycled(3, 77_777).ctypes.data == address
