"""A process in a domain, ready to run blocks of paths."""

from dataclasses import replace
from functools import partial

import numpy as np

from .. import _checks
from .._curve._frame import Frame
from .._domain._base import Build, Domain, build_region
from .._geometry._faces import Side
from .._geometry._regions import Face, Group
from .._lanes._paths import INSIDE, Lanes, Parameters, Paths
from .._lanes._program import Program
from .._process._dynamics import Arithmetic, Geometric
from .._process._model import Model
from .._process._processes import Brownian, Diffusion, Process
from .._scheme._schemes import srk_ito
from .._scheme._system import System
from .._types import Floats, Ints
from ._dates import Dates
from ._exact import ExactSteps
from ._exits import project_exits
from ._scales import Survey, Typical
from ._sde import SchemeSteps
from ._sorting import Sorting
from ._starts import checked_starts
from ._watch import Watch, never_ending

# Lanes fit the first cache, unless Python's cost for each wave has to be spread over more.
_LANES, _LANES_FOR_PYTHON, _MOST_VALUES = 256, 4096, 1 << 18


class Setting:
    """A domain and a process, before the starts are known."""

    def __init__(
        self, domain: Domain, process: Process | None, t0: float, backwards: bool = False
    ) -> None:
        self.domain, self.build = domain, Build(t0, backwards)
        self.region, self.dim = build_region(domain, self.build), self.build.dim
        process = Brownian() if process is None else process
        if not isinstance(process, Process):
            raise TypeError(
                "process must be a Brownian, GeometricBrownian, OrnsteinUhlenbeck or Diffusion "
                f"instance; got {process!r:.60}"
            )
        self.process = process if isinstance(process, Diffusion) else process._model(self.dim, t0)
        self.parameters: Parameters = getattr(self.process, "parameters", {})

    def points(self, name: str, x: object) -> Floats:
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

    def survey(self, name: str, t: Floats, x: Floats, t_max: float) -> tuple[Survey, Floats]:
        """Check the starts, which the argument `name` gave; return their survey and themselves."""
        if _checks.extremes(t)[1] > t_max:
            raise ValueError(f"t_max = {t_max} lies before the start at {t.max()}; raise t_max")
        if len(t) != x.shape[1]:
            t, x = (
                np.broadcast_to(t, max(len(t), x.shape[1])),
                np.broadcast_to(x, (len(x), max(len(t), x.shape[1]))),
            )
        walls, mirrors = self.region.split()
        survey = Survey(walls, t, x, t_max)
        if mirrors.members or not survey.is_well_inside:
            x = checked_starts(self.domain, self.build, self.region, name, t, x)
            survey = Survey(walls, t, x, t_max)
        return survey, x

    def frame(
        self,
        survey: Survey,
        typical: Typical,
        x: Floats,
        delta: float | None,
        n: int,
        finer: float = 1.0,
    ) -> Frame:
        frame = survey.frame(typical, delta, n, finer)
        for face in self.region.faces():
            face.check(frame, x)
        return frame

    def walk(
        self,
        name: str,
        t: Floats,
        x: Floats,
        t_max: float,
        delta: float | None,
        n_paths: int,
        finer: float = 1.0,
    ) -> tuple["Walk", Floats]:
        """Return the walk from these starts, which have the path axis last, and the checked x."""
        process, t0, region = self.process, t.item(0), self.region
        is_price = isinstance(process, Model) and process.kind is Geometric
        if is_price and x.min() <= 0:
            raise ValueError(f"{name} must be positive for GeometricBrownian, got {x.min()}")
        survey, x = self.survey(name, t, x, t_max)
        if isinstance(process, Diffusion):
            system = System(process.f, process.G, x[:, 0], t0, len(x) == 1, vectorized=None)
            frame = self.frame(survey, system.typical, x, delta, n_paths, finer)
            steps = SchemeSteps(
                system, srk_ito, process.eps, bound(region, frame), frame, frame.span / 4
            )
            return Walk(steps, region, frame), x
        frame = self.frame(survey, partial(process.typical, t0, x[:, :1]), x, delta, n_paths, finer)
        if is_price and all(
            type(face) is Side and not face.calls_python for face in region.faces()
        ):
            size = x.max() + frame.extent
            frame = replace(
                frame,
                delta=max(frame.delta / size, 2.0**-48 * abs(np.log(size))),
                centre=np.log(frame.centre),
                extent=frame.extent / size,
            )
            logs = bound(region.mapped(_in_logarithms), frame)
            return Walk(
                ExactSteps(replace(process, kind=Arithmetic), logs, frame), region, frame, True
            ), x
        walked = region.mapped(_unless_below_zero) if is_price else region
        return Walk(ExactSteps(process, bound(walked, frame), frame), region, frame), x


def bound(region: Group, frame: Frame) -> Group:
    return region.mapped(lambda face: face.bind(frame))


def _log(values: Floats) -> Floats:
    return np.log(np.maximum(values, 0.0))


def _in_logarithms(face: Face) -> Face:
    assert isinstance(face, Side)
    return replace(face, level=face.level.transformed(_log))


def _unless_below_zero(face: Face) -> Face:
    """A price that has sunk towards 0 may lie nearer to a wall there than to the one it hits."""
    unreachable = isinstance(face, Side) and not face.moves and face.level.peek(np.zeros(1)) <= 0
    return _in_logarithms(face) if unreachable else face


class Walk:
    """With `in_logs`, the steps are those of the state's logarithm, and so is the frame."""

    def __init__(
        self, steps: ExactSteps | SchemeSteps, region: Group, frame: Frame, in_logs: bool = False
    ) -> None:
        self.steps, self.walls, self.frame, self.in_logs = steps, region.split()[0], frame, in_logs

    def block_size(self, dim: int) -> int:
        """Paths to a block. Sums depend on it in their last bits, so the machine has no say."""
        return max(min(1 << (16 if self.steps.calls_python else 15), (1 << 19) // dim), 1)


class Walker:
    """Steps one block of paths. With `groups`, the bounds of each, their draws are sorted."""

    def __init__(
        self, walk: Walk, paths: Paths, dates: Dates | None = None, groups: Ints | None = None
    ) -> None:
        steps, self._walk, self.paths = walk.steps, walk, paths
        values = len(paths.x) * (steps.noise_dim if isinstance(steps, SchemeSteps) else 1)
        width = min(_LANES_FOR_PYTHON if steps.calls_python else _LANES, _MOST_VALUES // values + 1)
        self.lanes, self._wave = Lanes(paths, width), Program()
        self._watch = Watch(
            self.lanes, walk.frame, steps.calls_python, getattr(steps, "duration", None)
        )
        self._sorting = (
            None if groups is None else Sorting(self.lanes, groups, walk.frame, steps.is_timed)
        )
        self._watch.add_pass(self._wave)
        if walk.frame.t_max > walk.frame.t0:  # or there is no time to tabulate the walls on
            self._wave.extend(steps.wave(self.lanes, dates, self._sorting))

    def advance(self, until: float | Floats) -> None:
        """Move each path until it exits or lands on its own time `until`."""
        paths, frame = self.paths, self._walk.frame
        paths.goal[:] = np.minimum(until, frame.longest)
        queue = ((paths.face == INSIDE) & (paths.t < paths.goal)).nonzero()[0]
        if not queue.size:
            return
        if self._walk.in_logs:
            prices, before = paths.x.copy(), paths.t.copy()
            np.log(prices, out=paths.x)
        self._watch.restart(len(queue))
        while (queue := self._sorting.next_round(queue) if self._sorting else queue).size:
            self._watch.queued = len(queue)
            self.lanes.walk(queue, self._wave, self._walk.steps.calls_python)
            queue = queue if self._sorting else queue[:0]
        if self._walk.in_logs:
            paths.x[:] = np.where(paths.t == before, prices, np.exp(paths.x))
        if frame.t_max == np.inf:
            self._watch.check_times()
        if not np.isfinite(paths.x.sum()) and not np.isfinite(paths.x[:, paths.t < np.inf]).all():
            if frame.t_max == np.inf:
                raise never_ending("some paths run off to infinity")
            raise ValueError(f"the process overflows by t = {frame.t_max:.6g}; lower t_max")

    def finish(self) -> None:
        project_exits(self._walk.walls, self.paths, self._walk.frame.delta, self._walk.in_logs)
