"""Exact Brownian increments that are bounded in time and space, and solvers built on them."""

from . import sdeint
from ._barrier._base import Barrier, Increments
from ._barrier._radial import power_barrier, uniform_barrier
from ._barrier._solve import solve_barrier
from ._callbacks._per_path import PerPath
from ._domain._balls import Balls
from ._domain._base import Domain
from ._domain._boxes import Box, Interval
from ._domain._mesh import Mesh
from ._domain._polygon import Polygon
from ._domain._reflecting import Reflecting
from ._domain._shapes import Ball, HalfSpace, Implicit
from ._domain._wall import Wall
from ._medium._medium import Compartment, Medium
from ._process._processes import Brownian, Diffusion, GeometricBrownian, OrnsteinUhlenbeck
from ._solvers._estimate import Estimate
from ._solvers._exit_law import ExitLaw, exit_law
from ._solvers._first_exit import ExitSamples, first_exit
from ._solvers._heat import solve_heat
from ._solvers._parabolic import solve_parabolic
from ._solvers._sde import solve_sde
from ._solvers._sde_result import SDESolution
from ._stream._generator import RootGenerator, default_rng, eps_for
from ._stream._jitted import jit_increment
from ._stream._paths import BrownianPath, Stream

__version__ = "0.1.0"

__all__ = [
    "Ball",
    "Balls",
    "Barrier",
    "Box",
    "Brownian",
    "BrownianPath",
    "Compartment",
    "Diffusion",
    "Domain",
    "Estimate",
    "ExitLaw",
    "ExitSamples",
    "GeometricBrownian",
    "HalfSpace",
    "Implicit",
    "Increments",
    "Interval",
    "Medium",
    "Mesh",
    "OrnsteinUhlenbeck",
    "PerPath",
    "Polygon",
    "Reflecting",
    "RootGenerator",
    "SDESolution",
    "Stream",
    "Wall",
    "default_rng",
    "eps_for",
    "exit_law",
    "first_exit",
    "jit_increment",
    "power_barrier",
    "sdeint",
    "solve_barrier",
    "solve_heat",
    "solve_parabolic",
    "solve_sde",
    "uniform_barrier",
]
