"""A process in a domain, ready to run blocks of paths."""

from functools import partial
from typing import Any

import numpy as np

from .. import _checks
from .._domain._domains import Domain, build_region
from .._process._dynamics import Parameters
from .._process._processes import Brownian, Diffusion, GeometricBrownian, OrnsteinUhlenbeck
from .._scheme._srk import srk_ito
from .._scheme._system import array_system
from .._types import Floats
from ._exact_mover import ExactMover
from ._line_walker import LineWalker
from ._loop import INSIDE, Paths
from ._scales import Survey
from ._scheme_mover import SchemeMover, typical_sizes
from ._wave_walker import WaveWalker

_STANDARD = Brownian()
_EXACT = (Brownian, GeometricBrownian, OrnsteinUhlenbeck)


class Setting:
    """A domain and a process, before the starts are known."""

    def __init__(self, domain: Domain, process: Any, t0: float) -> None:
        self.domain, self.process = domain, _STANDARD if process is None else process
        self.region, self.dim = build_region(domain, t0)
        self.parameters: Parameters = {}
        if isinstance(self.process, _EXACT):
            self.dynamics, self.parameters = self.process._dynamics(self.dim)
        elif not isinstance(process, Diffusion):
            raise TypeError(
                "process must be a Brownian, GeometricBrownian, OrnsteinUhlenbeck or Diffusion "
                f"instance; got {process!r:.60}"
            )

    def points(self, name: str, x: Any) -> Floats:
        """Return positions with the components on the last axis."""
        points = _checks.real_array(name, x)
        if not points.size:
            raise ValueError(f"{name} must not be empty")
        if self.dim == 1:
            return points[..., None]
        if points.shape[-1:] != (self.dim,):
            raise ValueError(
                f"{name} must have {self.dim} components on its last axis, as the domain has; "
                f"got shape {points.shape}"
            )
        return points


class Walk:
    """`t` and `x` have the path axis last, perhaps of length 1. `name` is x's in messages."""

    def __init__(
        self,
        setting: Setting,
        name: str,
        t: Floats,
        x: Floats,
        t_max: float,
        delta: float | None,
        n_paths: int,
    ) -> None:
        if _checks.extremes(t)[1] > t_max:
            raise ValueError(f"t_max = {t_max} lies before the start at {t.max()}; raise t_max")
        if len(t) != x.shape[1]:
            k = max(len(t), x.shape[1])
            t, x = np.broadcast_to(t, k).copy(), np.broadcast_to(x, (len(x), k))
        process, region = setting.process, setting.region
        if isinstance(process, GeometricBrownian) and x.min() <= 0:
            raise ValueError(f"{name} must be positive for GeometricBrownian, got {x.min()}")
        survey = Survey(setting.domain, region, name, t, x, t_max)
        self.walker: LineWalker | WaveWalker
        if isinstance(process, Diffusion):
            system = array_system(process.f, process.G, x[:, 0], t[0], scalar=len(x) == 1)
            self.frame = survey.frame(partial(typical_sizes, system, t, x), delta, n_paths)
            region = survey.bound_region(self.frame)
            mover = SchemeMover(
                system, srk_ito, process.eps, region, self.frame, self.frame.span / 4
            )
            self.walker = WaveWalker(mover, region)
            return
        dynamics = setting.dynamics
        typical = partial(dynamics.typical, setting.parameters, t.item(0), x[:, :1])
        self.frame = survey.frame(typical, delta, n_paths)
        if LineWalker.suits(region, dynamics, setting.dim):
            self.walker = LineWalker(region, dynamics, self.frame)
        else:
            dynamics.bind(self.frame)
            region = survey.bound_region(self.frame)
            # A price that has sunk towards 0 may lie nearer to that wall than to the one it hit.
            relative = isinstance(process, GeometricBrownian)
            self.walker = WaveWalker(ExactMover(dynamics, region, self.frame), region, relative)


def start_paths(n_paths: int, t: Floats, x: Floats, parameters: Parameters) -> Paths:
    times, places = np.empty(n_paths), np.empty((len(x), n_paths), x.dtype)
    times[:], places[:] = t, x
    face, steps = np.empty(n_paths, np.int64), np.zeros(n_paths, np.int64)
    face.fill(INSIDE)
    return Paths(times, places, face, steps, parameters)
