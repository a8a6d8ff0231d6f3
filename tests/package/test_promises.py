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
from statistics_tools import assert_mean

import root_increments as ri

DATA = Path(__file__).parents[1] / "data"
RELEASES = ("fa54c06", "fdb9c8d", "cf11ac9")


def recorded(kind, release):
    return json.loads((DATA / f"{kind}_{release}.json").read_text())


def unpickled(release):
    return pickle.loads((DATA / f"pickles_{release}.pkl").read_bytes())


SIGNATURES = {release: recorded("signatures", release) for release in RELEASES}
FACTS = {release: recorded("pickles", release) for release in RELEASES}


@pytest.mark.parametrize(("release", "name"), [(r, n) for r in RELEASES for n in SIGNATURES[r]])
def test_released_signatures_still_bind(release, name):
    thing = reduce(getattr, name.split("."), ri)
    now = inspect.signature(getattr(thing, "py_func", thing)).parameters
    released = SIGNATURES[release][name]
    positional = [argument for argument, kind, _ in released if kind != "KEYWORD_ONLY"]
    assert list(now)[: len(positional)] == positional
    for argument, kind, default in released:
        assert now[argument].kind.name in (kind, "POSITIONAL_OR_KEYWORD")
        assert default in (None, repr(now[argument].default))
    added = set(now) - {argument for argument, _, _ in released}
    assert all(now[argument].default is not inspect.Parameter.empty for argument in added)


@pytest.mark.parametrize(("release", "name"), [(r, n) for r in RELEASES for n in FACTS[r]["reprs"]])
def test_pickles_open_whole(release, name):
    thing = pickle.loads(pickle.dumps(unpickled(release)[name]))
    assert repr(thing) == FACTS[release]["reprs"][name]
    assert name == "stream" or thing.plot(Figure().subplots()).has_data()


def test_pickled_results_keep_their_dates_and_degrees_of_freedom():
    pickled, facts = unpickled("fdb9c8d"), FACTS["fdb9c8d"]
    assert pickled["exits"].observed[:2].tolist() == facts["observed"]
    assert pickled["estimate"].degrees_of_freedom.tolist() == facts["degrees_of_freedom"]
    assert np.allclose(pickled["estimate"].confidence_interval(), facts["interval"], 1e-12, 0)


def test_pickled_estimates_keep_their_bias_and_exit_laws_still_answer():
    pickled, facts = unpickled("cf11ac9"), FACTS["cf11ac9"]
    assert pickled["estimate"].bias.tolist() == facts["bias"]
    assert np.allclose(pickled["estimate"].confidence_interval(), facts["interval"], 1e-12, 0)
    for name, cdf in facts["cdf"].items():
        assert np.ravel(pickled[name].cdf(0.3)) == pytest.approx(cdf, rel=2e-6)
    exits = ri.first_exit(ri.Interval(1, 3), 2, process=pickled["diffusion"], n_paths=4000, rng=1)
    assert_mean(exits.time <= 0.3, facts["cdf"]["law of an sde"][0])


def test_pickles_go_on_working(tmp_path):
    pickled, facts = unpickled("fa54c06"), FACTS["fa54c06"]
    assert pickled["generator"].increments(0.1, 3).dw == pytest.approx(facts["next_dw"])
    assert list(next(pickled["stream"])) == pytest.approx(facts["next_step"])
    assert pickled["increments"].dw.tolist() == facts["dw"]
    assert np.array(pickled["estimate"].confidence_interval()) == pytest.approx(
        np.array(facts["interval"])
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
