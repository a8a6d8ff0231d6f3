import os
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import root_increments as ri

DATA = Path(__file__).parent / "data"


@pytest.mark.parametrize(
    "make",
    [
        ri.uniform_barrier,
        lambda: ri.power_barrier(4),
        lambda: ri.uniform_barrier(3),
        lambda: ri.solve_barrier(stats.laplace(), tol=1e-2),
        lambda: ri.solve_barrier(stats.poisson(2, loc=-2), tol=1e-2),
    ],
)
def test_round_trip(make, tmp_path):
    barrier, x = make(), np.linspace(-50, 50, 1001)
    barrier.save(tmp_path / "no suffix")
    loaded = ri.Barrier.load(str(tmp_path / "no suffix"))
    assert repr(loaded) == repr(barrier)
    assert np.array_equal(loaded(x), barrier(x))
    assert os.listdir(tmp_path) == ["no suffix"]


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(file, **arrays):
        file.write(b"half")
        raise OSError("disk full")

    ri.uniform_barrier().save(tmp_path / "b.npz")
    monkeypatch.setattr(np, "savez_compressed", fail)
    with pytest.raises(OSError, match="disk full"):
        ri.uniform_barrier(2).save(tmp_path / "b.npz")
    assert ri.Barrier.load(tmp_path / "b.npz").dim == 1
    assert os.listdir(tmp_path) == ["b.npz"]


@pytest.mark.parametrize("kept", [0, 3, 500, -30])
def test_truncated_files(kept, tmp_path):
    (tmp_path / "b.npz").write_bytes((DATA / "radial_v1.npz").read_bytes()[:kept])
    with pytest.raises(ValueError, match="truncated"):
        ri.Barrier.load(tmp_path / "b.npz")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "newer"),
        ({"format": "something else"}, "not a barrier"),
        ({"table": np.zeros((3, 4))}, "damaged"),
        ({"kind": "unknown"}, "damaged"),
        ({"dim": np.array([{}])}, "not a barrier"),
    ],
)
def test_foreign_and_newer_files(change, words, tmp_path):
    with np.load(DATA / "radial_v1.npz") as fields:
        np.savez(tmp_path / "b.npz", **{**fields, **change})
    with pytest.raises(ValueError, match=words):
        ri.Barrier.load(tmp_path / "b.npz")
