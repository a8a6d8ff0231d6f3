import os
import subprocess
import sys


def test_it_works_when_no_cache_folder_is_writable():
    # Root can write anywhere, so the refusal is made where numba tests a folder.
    code = """
import tempfile
def refuse(*args, **kwargs):
    raise PermissionError
tempfile.TemporaryFile = refuse
import root_increments as ri
from root_increments._stream._fill import step_from_uniform
assert step_from_uniform.stats.cache_path is None
assert abs(ri.default_rng(1).increments(0.1).dw) <= 0.1
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_import_leaves_the_slow_and_optional_libraries_alone():
    code = """
import sys, root_increments
assert not {"scipy.stats", "matplotlib", "tqdm", "distributed", "sdeint"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_one_command_fills_the_whole_cache():
    code = """
import gc, importlib, pkgutil, runpy, root_increments
for module in pkgutil.walk_packages(root_increments.__path__, "root_increments."):
    importlib.import_module(module.name)
runpy.run_module("root_increments", run_name="__main__")
ours = [d for d in gc.get_objects() if type(d).__name__ == "CPUDispatcher" and d.stats.cache_path]
unused = [d.py_func.__qualname__ for d in ours if not d.signatures]
assert len(ours) > 50 and not unused, unused
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_terminal_is_told_of_compiling_only_once(tmp_path):
    code = """
import sys
sys.stderr.isatty = lambda: True
import root_increments as ri
ri.default_rng(1).increments(0.1)
"""
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True}
    cold, warm = (subprocess.run([sys.executable, "-c", code], **options).stderr for _ in range(2))
    assert (cold.count(b"compiling once"), warm) == (1, b"")
