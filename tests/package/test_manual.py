"""Every example, every code block of the manual and every docstring example runs."""

import doctest
import re
import runpy

import numpy as np
import pytest
from manual_tools import BLOCK, ROOT, run_page
from statistics_tools import LIMIT

import root_increments as ri

COMPARISON = re.compile(r"(-?[\d.]+) \+/- ([\d.e-]*\d).*?known:? (-?[\d.]*\d)", re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert_known_values(capsys.readouterr().out)


def assert_known_values(text):
    """Each known value lies within the error bar before it, and the digits that are printed."""
    found = COMPARISON.findall(text)
    assert 0 < len(found) == text.count("known")
    for value, error, known in found:
        rounding = sum(0.5 * 10.0 ** -len(n.partition(".")[2]) for n in (value, known) if "." in n)
        assert abs(float(value) - float(known)) <= LIMIT * float(error) + rounding, text


def test_a_wrong_example_would_be_noticed():
    with pytest.raises(AssertionError):
        assert_known_values("price 2.204 +/- 0.004, known 2.186")


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_code_blocks(page):
    assert {"ri", "sdeint"} & set(run_page(page))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the estimate rests on")
def test_the_benchmarks_run(monkeypatch, tmp_path):
    folder = ROOT / "examples" / "benchmarks"
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr("sys.argv", ["run.py", "--quick"])
    runpy.run_path(str(folder / "run.py"), run_name="__main__")
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "barrier_solvers.png",
        "comparison.png",
        "weak_error.png",
    }


@pytest.mark.parametrize("name", ri.__all__)
def test_public_names_are_documented(name):
    thing = getattr(ri, name)
    assert ">>>" in thing.__doc__
    assert f"::: root_increments.{name}\n" in (ROOT / "docs" / "api.md").read_text("utf-8")
    for example in doctest.DocTestFinder().find(
        getattr(thing, "py_func", thing), name, globs={"ri": ri, "np": np}
    ):
        assert not doctest.DocTestRunner().run(example).failed
