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
