"""The room that the walls leave a step, as rows over the lanes."""

from math import inf, sqrt
from typing import NamedTuple

from .._compilation._jit import device
from .._compilation._vectorise import where
from .._lanes._rows import NO_ROW, Rows
from .._types import Floats

# How an offer is taken: as the first of a group, or as part of an intersection or a union.
REPLACE, INTERSECT, UNITE = range(3)
# The least noise per gap. It keeps the square of a room, and its product with a speed, finite.
LOOSEST = 1e-75


class Room(NamedTuple):
    """A point of a step, with the noise at w after a clock time s, is inside the domain if

        |w| * noise_per_gap + s * speed_per_gap < 1.

    For one wall these are the noise towards it and the closing speed, over the distance to it.
    """

    gap: Floats  # the distance to the nearest face, negative outside
    face: Floats  # its number
    noise_per_gap: Floats
    speed_per_gap: Floats
    other_noise_per_gap: Floats  # the same bounds for all faces but the nearest; may be empty
    other_speed_per_gap: Floats

    @classmethod
    def of(cls, rows: Rows, runner_up: bool = False) -> "Room":
        block = rows(6 if runner_up else 4)
        others = (block[4], block[5]) if runner_up else (NO_ROW, NO_ROW)
        return cls(block[0], block[1], block[2], block[3], *others)


@device
def is_better(how: int, new: float, old: float) -> bool:
    """An intersection goes by its nearest part, and a union by its furthest. NaN always wins."""
    nearer, further = (how == INTERSECT) & (new < old), (how == UNITE) & (new > old)
    return (how == REPLACE) | (new != new) | nearer | further


@device
def offer(
    room: Room,
    k: int,
    how: int,
    gap: float,
    face: float,
    bounds: tuple[float, float],
    other_bounds: tuple[float, float],
) -> None:
    """Take in one part's room for lane k. Each of the bounds is (noise_per_gap, speed_per_gap).

    A step keeps to all parts of an intersection, and to the roomiest part of a union.
    """
    old, old_noise, old_speed = room.gap[k], room.noise_per_gap[k], room.speed_per_gap[k]
    (noise, speed), wins, both = bounds, is_better(how, gap, old), how == INTERSECT
    room.gap[k], room.face[k] = where(wins, gap, old), where(wins, face, room.face[k])
    losers_noise = where(both, where(wins, old_noise, noise), 0.0)
    losers_speed = where(both, where(wins, old_speed, speed), -inf)
    room.noise_per_gap[k] = max(where(wins, noise, old_noise), losers_noise)
    room.speed_per_gap[k] = max(where(wins, speed, old_speed), losers_speed)
    if room.other_noise_per_gap.size:
        others_noise = where(wins, other_bounds[0], room.other_noise_per_gap[k])
        others_speed = where(wins, other_bounds[1], room.other_speed_per_gap[k])
        room.other_noise_per_gap[k] = max(others_noise, losers_noise)
        room.other_speed_per_gap[k] = max(others_speed, losers_speed)


@device
def largest_eps(noise_per_gap: float, speed_per_gap: float, max_time: float) -> float:
    """Solve eps * noise_per_gap + max_time * eps**2 * speed_per_gap = 1."""
    noise = max(noise_per_gap, LOOSEST)
    return 2 / (noise + sqrt(noise * noise + 4 * max(speed_per_gap, 0.0) * max_time))
