"""Exact Brownian increments that are bounded in time and space, and solvers built on them."""

from ._barrier._base import Barrier, Increments
from ._barrier._radial import power_barrier, uniform_barrier
from ._barrier._solve import solve_barrier
from ._stream._generator import RootGenerator, default_rng, eps_for
from ._stream._jitted import jit_increment

__version__ = "0.1.0"
