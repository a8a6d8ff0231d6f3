"""Programs and files made for a released main keep working. The fixtures come from that commit."""

import inspect
import json
import pickle
import subprocess
import sys
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import root_increments as ri

DATA = Path(__file__).parent / "data"
SIGNATURES = json.loads((DATA / "signatures_fa54c06.json").read_text())
FACTS = json.loads((DATA / "pickles_fa54c06.json").read_text())


@pytest.mark.parametrize("name", SIGNATURES)
def test_released_signatures_still_bind(name):
    thing = reduce(getattr, name.split("."), ri)
    signature = inspect.signature(getattr(thing, "py_func", thing))
    released = {argument: (kind, default) for argument, kind, default in SIGNATURES[name]}
    positional = [a for a, (kind, _) in released.items() if kind != "KEYWORD_ONLY"]
    keywords = {a: a for a in released if a not in positional}
    assert signature.bind(*positional, **keywords).arguments == {a: a for a in released}
    signature.bind(**{a: a for a, (_, default) in released.items() if default is None})
    for argument, (_, default) in released.items():
        assert default in (None, repr(signature.parameters[argument].default))


@pytest.fixture
def pickled():
    return pickle.loads((DATA / "pickles_fa54c06.pkl").read_bytes())


@pytest.mark.parametrize("name", FACTS["reprs"])
def test_pickles_open_whole(name, pickled):
    thing = pickle.loads(pickle.dumps(pickled[name]))
    assert repr(thing) == FACTS["reprs"][name]
    assert name == "stream" or thing.plot(Figure().subplots()).has_data()


def test_pickles_go_on_working(pickled, tmp_path):
    assert pickled["generator"].increments(0.1, 3).dw == pytest.approx(FACTS["next_dw"])
    assert list(next(pickled["stream"])) == pytest.approx(FACTS["next_step"])
    assert pickled["increments"].dw.tolist() == FACTS["dw"]
    assert np.array(pickled["estimate"].confidence_interval()) == pytest.approx(
        np.array(FACTS["interval"])
    )
    assert len(pickled["solution"].step_w) == 3
    for name, value in (("radial", 1.26149308), ("tabulated", 0.49)):
        pickled[name].save(tmp_path / name)
        assert ri.Barrier.load(tmp_path / name)(0.5) == pytest.approx(value, abs=1e-3)
        assert ri.default_rng(1).increments(size=5, barrier=pickled[name]).dt.min() > 0


def test_a_file_opens_in_a_process_that_has_solved_no_barrier():
    code = "import sys, root_increments as ri; ri.Barrier.load(sys.argv[1])"
    subprocess.run([sys.executable, "-c", code, DATA / "tabulated_v1.npz"], check=True)


def test_version_1_files_open():
    line, disc, atoms, from_a_law = (
        ri.Barrier.load(DATA / f"{name}_v1.npz")
        for name in ("tabulated", "radial", "atoms", "from_a_law")
    )
    assert line([-0.5, 2.0]) == pytest.approx([0.5, 3.0], abs=1e-3)
    assert line.from_uniform(0.5).dw == pytest.approx(-0.32416, abs=1e-3)
    assert disc(0.5) == pytest.approx(0.30158175, abs=1e-8)
    assert ri.default_rng(1).increments(barrier=disc).dw.shape == (2,)
    assert np.isfinite(atoms([1.0, 1.5])).tolist() == [True, False]
    assert from_a_law(0.3) == pytest.approx(0.64, abs=1e-3)
