import os
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import root_increments as ri

DATA = Path(__file__).parents[1] / "data"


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


def changed(name, change, path):
    with np.load(DATA / f"{name}_v1.npz") as fields:
        np.savez(path, **{**fields, **change})
    return path


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("radial", {"max_time": 0.01}),
        ("radial", {"max_time": 5.0}),
        ("radial", {"dim": 10**9}),
        ("radial", {"dim": 3, "alpha": 1.0}),
        ("radial", {"dim": 3, "alpha": 3.0}),
        ("tabulated", {"max_time": 0.01}),
        ("tabulated", {"start": 5.0}),
        ("tabulated", {"support": [0.0, 1.0]}),
        ("tabulated", {"mean_time": -1.0}),
        ("atoms", {"has_atoms": False}),
    ],
)
def test_fields_must_agree(name, change, tmp_path):
    with pytest.raises(ValueError, match="damaged"):
        ri.Barrier.load(changed(name, change, tmp_path / "b.npz"))


@pytest.mark.parametrize("real_size", [0, 80 << 20])
def test_nothing_large_is_inflated_or_allocated(real_size, tmp_path):
    path = changed("radial", {}, tmp_path / "b.npz")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        with archive.open("padding.npy", "w") as file:
            np.lib.format.write_array_header_1_0(file, header)
            file.write(bytes(real_size))
    tracemalloc.start()
    with pytest.raises(ValueError, match="not a barrier file"):
        ri.Barrier.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7


def works_or_is_refused(path):
    try:
        barrier = ri.Barrier.load(path)
        dt, dw = ri.default_rng(1).increments(size=200, barrier=barrier)
    except ValueError:
        return True
    low, high = barrier.support
    return np.all((dt > 0) & (dt <= barrier.max_time)) and np.all(np.abs(dw) <= high - low)


NAMES = st.sampled_from(["radial", "tabulated", "atoms", "from_a_law"])


@settings(max_examples=300)
@given(NAMES, st.lists(st.tuples(st.integers(-900, 900), st.integers(0, 255)), max_size=4))
def test_fuzzed_bytes(tmp_path_factory, name, edits):
    data = bytearray((DATA / f"{name}_v1.npz").read_bytes())
    for place, byte in edits:
        data[place] = byte
    (path := tmp_path_factory.getbasetemp() / "bytes.npz").write_bytes(data)
    assert works_or_is_refused(path)


@settings(max_examples=300)
@given(NAMES, st.data())
def test_fuzzed_fields(tmp_path_factory, name, data):
    with np.load(DATA / f"{name}_v1.npz") as fields:
        key = data.draw(st.sampled_from(sorted(fields)))
        value = fields[key]
    if value.ndim and data.draw(st.booleans()):
        value.flat[data.draw(st.integers(0, value.size - 1))] = data.draw(st.floats())
    else:
        value = data.draw(st.floats() | st.integers() | st.text() | st.lists(st.floats()))
    path = changed(name, {key: value}, tmp_path_factory.getbasetemp() / "fields.npz")
    assert works_or_is_refused(path)
