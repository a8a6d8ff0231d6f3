"""What the engine asks of a process that steps exactly, and the passes that all of them share.

Such a process is Brownian motion under a change of space and clock. The *clock* is that Brownian
motion's time, restarted at each step.
"""

from abc import ABC, abstractmethod
from math import sqrt
from typing import NamedTuple

from .._compilation._vectorise import each
from .._draw._increment import Increment, Size
from .._lanes._paths import Lanes
from .._lanes._product import multiply
from .._lanes._program import Program, lane_pass
from .._lanes._rows import Rows
from .._types import Floats
from ._motion import Motion
from ._room import LOOSEST, Room

# Time moves by at least this share of itself, even where a step is shorter than doubles resolve.
TICK = 2.0**-52
# Where the clock may stall, drift and moving walls get at most this share of the room.
_MOST_FOR_TIME = 0.5


class Window(NamedTuple):
    """How long the next step may be."""

    limit: Floats  # the real time that it must not pass
    available: Floats  # the clock time until then

    @classmethod
    def of(cls, rows: Rows) -> "Window":
        return cls(rows(), rows())


class Step(NamedTuple):
    """One step of the lanes. A move changes `t` and `x` in place."""

    t: Floats
    x: Floats  # (d, k)
    window: Window
    increment: Increment
    gain: Floats  # the share of the noise that is left in the state after the step


class Dynamics(ABC):
    """The passes of a process, for one block. Making one adds those that keep `motion` current."""

    motion: Motion
    # Whether a fixed wall is a straight line in the coordinates of the Brownian motion.
    sees_straight_walls = False
    # Whether the motion is the same for all paths at all times.
    is_steady = False

    def add_clock(self, program: Program, step: Step, room: Room) -> None:  # noqa: B027
        """Turn the window's time into clock time. This may narrow the window and the room."""

    def add_choice(self, program: Program, size: Size) -> None:  # noqa: B027
        """Change the law that was chosen for the step, if the move needs a certain one."""

    @abstractmethod
    def add_move(self, program: Program, step: Step) -> None:
        """Move `t` and `x` by the increment."""

    def add_mending(self, program: Program, step: Step) -> None:  # noqa: B027
        """Put right the step's end, once the walls have had their turn."""


class Noise(NamedTuple):
    """The constant part of a process's noise, scale * (matrix @ dw), in a block's lanes."""

    scale: Floats  # (d, k)
    volatility: Floats  # (d, k): the size of each component's noise
    motion: Motion
    rows: Rows

    @classmethod
    def of(cls, lanes: Lanes) -> "Noise":
        p, motion = lanes.paths.parameters, Motion.of(lanes.rows, len(lanes.x))
        scale = lanes.per_path(p["scale"])
        if "matrix" not in p:
            return cls(scale, scale, motion, lanes.rows)
        matrix = lanes.per_path(p["matrix"]) if p["matrix"].shape[-1] > 1 else p["matrix"]
        motion = motion._replace(matrix=matrix, largest=lanes.per_path(p["largest"]))
        return cls(scale, lanes.per_path(p["volatility"]), motion, lanes.rows)

    def add_kick(self, program: Program, step: Step) -> Floats:
        """Return the rows (d, k) of matrix @ dw."""
        if not self.motion.matrix.size:
            return step.increment.dw
        kick = self.rows(len(step.x))
        program.add(multiply, self.motion.matrix, False, step.increment.dw, kick)
        return kick


@lane_pass
def tick(n: int, t: Floats, elapsed: Floats, increment: Increment, window: Window) -> None:
    """t += elapsed. A step that uses all the available clock time lands exactly on the limit."""
    for k in each(n):
        later = min(t[k] + max(elapsed[k], TICK * abs(t[k])), window.limit[k])
        t[k] = window.limit[k] if increment.dt[k] >= window.available[k] else later


@lane_pass
def share_room_with_time(n: int, t: Floats, rate: Floats, room: Room, window: Window) -> None:
    """The clock may stall while walls and drift go on, so they get a share of the room outright.

    The window ends when they have used that share, and the noise gets the rest. With the share
    sqrt(speed_per_gap / rate) / noise_per_gap, both would run out at about the same time.
    """
    for k in each(n):
        noise, speed = max(room.noise_per_gap[k], LOOSEST), max(room.speed_per_gap[k], 1e-250)
        share = min(sqrt(speed / max(rate[k], 1e-300)) / noise, _MOST_FOR_TIME)
        window.limit[k] = min(window.limit[k], t[k] + max(share / speed, TICK * abs(t[k])))
        room.noise_per_gap[k], room.speed_per_gap[k] = noise / (1 - share), 0.0
