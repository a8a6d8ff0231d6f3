"""A process in a domain, and the walk that it makes once the starts are known."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .. import _checks
from .._callbacks import Callback
from .._curve._frame import Frame
from .._domain._base import Build, Domain, build_region
from .._geometry._faces import Side
from .._geometry._parameter import Constant
from .._geometry._regions import Face, Group
from .._geometry._surface import INERT, reflects
from .._lanes._paths import Parameters
from .._per_path import agreed_count, own_lengths
from .._process._dynamics import Arithmetic, Geometric
from .._process._model import Model
from .._process._processes import Brownian, Diffusion, Process
from .._scheme._schemes import srk_ito
from .._scheme._system import System
from .._types import Floats
from ._exact import ExactSteps
from ._scales import Survey
from ._sde import SchemeSteps
from ._starts import checked_starts
from ._walk import Walk


class Setting:
    """With `backwards`, the walk's time is minus the user's."""

    def __init__(
        self,
        domain: Domain,
        process: Process | None,
        t0: float,
        backwards: bool = False,
        flux: float | Callback = 0.0,
    ) -> None:
        self.domain, self.build, self.flux = domain, Build(t0, backwards), flux
        self.region, self.dim = build_region(domain, self.build), self.build.dim
        if flux and not self.region.part(reflects).members:
            raise ValueError(
                "flux applies to reflecting faces, and the domain has none; see Reflecting"
            )
        process = Brownian() if process is None else process
        if not isinstance(process, Process):
            raise TypeError(
                "process must be a Brownian, GeometricBrownian, OrnsteinUhlenbeck or Diffusion "
                f"instance; got {process!r:.60}"
            )
        self.process = process if isinstance(process, Diffusion) else process._model(self.dim, t0)
        self._walls_vary, self._has_own = bool(self.build.lengths), False
        self._lengths = self.build.lengths | getattr(self.process, "lengths", {})
        given = {"flux": flux} | {
            n: getattr(process, n, 0) for n in ("drift", "sigma", "f", "G", "eps")
        }
        self.note(given)

    def note(self, functions: Mapping[str, object]) -> None:
        """Take in the lengths of those that are a `PerPath`."""
        self._lengths |= (own := own_lengths(functions))
        self._has_own |= bool(own)

    def path_count(self, n_paths: int | None = None, **lengths: int) -> int | None:
        return agreed_count(lengths | self._lengths, n_paths)

    @cached_property
    def parameters(self) -> Parameters:
        own: Parameters = getattr(self.process, "parameters", {})
        if not (self._walls_vary or self._has_own):
            return own
        return own | {"who": np.arange(float(self.path_count() or 1))}

    @property
    def wall_sets(self) -> int:
        """How many paths have walls of their own. Starts are checked for each of them in turn."""
        return self.path_count() or 1 if self._walls_vary else 1

    def survey(self, name: str, t: Floats, x: Floats, t_max: float) -> tuple[Survey, Floats]:
        """Check the starts, which the argument `name` gave; return their survey and themselves."""
        if _checks.extremes(t)[1] > t_max:
            raise ValueError(f"t_max = {t_max} lies before the start at {t.max()}; raise t_max")
        n = max(len(t), x.shape[1], self.wall_sets)
        if len(t) != n or x.shape[1] != n:
            t, x = np.broadcast_to(t, n), np.broadcast_to(x, (len(x), n))
        who = np.tile(np.arange(self.wall_sets), n // self.wall_sets) if self._walls_vary else None
        survey = Survey(self.region, t, x, t_max, who)
        if survey.bounces or not survey.is_well_inside:
            checked = checked_starts(self.domain, self.build, self.region, name, t, x, who)
            if checked is not x:
                return Survey(self.region, t, checked, t_max, who), checked
        return survey, x

    def walk(
        self,
        name: str,
        t: Floats,
        x: Floats,
        t_max: float,
        delta: float | None,
        n_paths: int,
        finer: float = 1.0,
        lifetime: float = np.inf,
    ) -> tuple[Walk, Floats]:
        """Return the walk from these starts, which have the path axis last, and the checked x."""
        process, t0, region = self.process, t.item(0), self.region
        is_price = isinstance(process, Model) and process.kind is Geometric
        if is_price and x.min() <= 0:
            raise ValueError(f"{name} must be positive for GeometricBrownian, got {x.min()}")
        survey, x = self.survey(name, t, x, t_max)
        if isinstance(process, Diffusion):
            system = System(process.f, process.G, x[:, 0], t0, len(x) == 1, vectorized=None)
            frame = survey.frame(system.typical, delta, n_paths, finer, lifetime)
            scales = survey.for_an_sde(frame, system.sizes_at, delta is None)
            scheme = system, srk_ito, process.eps, bound(region, frame)
            return Walk(SchemeSteps(*scheme, frame, scales, flux=self.flux), region, frame), x
        frame = survey.frame(
            partial(process.typical, t0, x[:, :1]), delta, n_paths, finer, lifetime
        )
        in_logs = is_price and not self.flux and all(map(_has_a_logarithm, region.faces()))
        walked = (
            region.mapped(_in_logarithms if in_logs else _unless_below_zero) if is_price else region
        )
        if in_logs:
            process = replace(process, kind=Arithmetic)
            frame = _log_frame(frame, x.max() + frame.extent)
        return Walk(
            ExactSteps(process, bound(walked, frame), frame, self.flux), region, frame, in_logs
        ), x


def bound(region: Group, frame: Frame) -> Group:
    return region.mapped(lambda face: face.bind(frame))


def _log_frame(frame: Frame, size: float) -> Frame:
    lengths = {name: getattr(frame, name) / size for name in ("extent", "breadth", "thickness")}
    delta = max(frame.delta / size, 2.0**-48 * abs(np.log(size)))
    return replace(frame, delta=delta, centre=np.log(frame.centre), **lengths)


def _has_a_logarithm(face: Face) -> bool:
    """Speeds and lengths that the user gave for prices do not carry over."""
    return type(face) is Side and not face.calls_python and face.surface in (None, INERT)


def _log(values: Floats) -> Floats:
    return np.log(np.maximum(values, 0.0))


def _in_logarithms(face: Face) -> Face:
    assert isinstance(face, Side)
    return replace(face, level=face.level.transformed(_log))


def _unless_below_zero(face: Face) -> Face:
    """A price that has sunk towards 0 may lie nearer to a wall there than to the one it hits."""
    unreachable = (
        isinstance(face, Side) and isinstance(face.level, Constant) and face.level.value.max() <= 0
    )
    return _in_logarithms(face) if unreachable else face
