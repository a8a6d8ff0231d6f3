"""The stepping loop: a block of paths advances as one wavefront, a step at a time."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from .._curve._frame import Frame
from .._process._dynamics import Parameters
from .._types import Floats, Ints
from ._monitor import pulse

INSIDE = -1
# With no horizon, a walk is given up after this many of its own time scales.
LONGEST_WALK = 2.0**120
_STEPS_PER_EXIT = 1e6
_WAVE_COST = 1000


@dataclass
class Paths:
    """A block of paths. `x` is (d, k), and `face` is INSIDE until a path exits."""

    t: Floats
    x: Floats
    face: Ints
    steps: Ints
    parameters: Parameters
    work: int = 0
    waves: int = 0
    memory: dict[str, Any] = field(default_factory=dict)

    def going(self, until: Floats) -> Ints:
        return np.flatnonzero((self.face == INSIDE) & (self.t < until))

    def fraction_exited(self) -> float:
        return np.count_nonzero(self.face != INSIDE) / len(self.face)


class Mover(Protocol):
    frame: Frame
    patience: int

    def step(
        self, paths: Paths, ids: Ints, t: Floats, x: Floats, goal: Floats, rng: Generator
    ) -> tuple[Floats, Floats, Ints]:
        """Step the paths `ids`, none beyond its goal. Return t, x and the lanes that exit."""


class Itinerary(Protocol):
    def arrive(self, ids: Ints, t: Floats, x: Floats, goal: Floats, exits: Ints) -> None:
        """Note the paths that have reached their goal, and give them the next one in place."""

    def fraction_done(self) -> float: ...


def advance(
    mover: Mover, paths: Paths, until: Floats, rng: Generator, itinerary: Itinerary | None = None
) -> None:
    """Move each path until it exits or lands on its own time `until`."""
    ids = paths.going(until)
    t, x, goal = paths.t[ids], paths.x.take(ids, axis=1), until[ids]
    wave = 0
    while ids.size:
        t, x, exits = mover.step(paths, ids, t, x, goal, rng)
        wave += 1
        paths.waves += 1
        paths.work += ids.size + _WAVE_COST
        pulse(itinerary.fraction_done if itinerary else paths.fraction_exited)
        if itinerary:
            itinerary.arrive(ids, t, x, goal, exits)
        if paths.waves % 128 == 0:
            check_ending(paths, mover.frame, t.max(), paths.waves > mover.patience)
        done = t >= goal
        done[exits] = True
        leaving = done.nonzero()[0]
        if leaving.size:
            paths.face[ids[exits]] = 0
            finished = ids[leaving]
            paths.t[finished], paths.x[:, finished] = t[leaving], x[:, leaving]
            paths.steps[finished] += wave
            keep = (~done).nonzero()[0]
            ids, t, x, goal = ids[keep], t[keep], x.take(keep, axis=1), goal[keep]


def check_ending(paths: Paths, frame: Frame, latest: float, out_of_patience: bool) -> None:
    """Raise if a walk without a horizon shows no sign of ending."""
    if frame.t_max < np.inf:
        return
    if latest - frame.t0 > LONGEST_WALK * frame.span:
        raise never_ending(f"some paths are still inside at t = {latest:.3g}")
    if out_of_patience and paths.work > _STEPS_PER_EXIT * (1 + np.sum(paths.face != INSIDE)):
        raise never_ending(f"hardly any path has exited after {paths.work:.1e} steps")


def never_ending(reason: str) -> ValueError:
    return ValueError(f"this walk may never end ({reason}); give a finite t_max")
