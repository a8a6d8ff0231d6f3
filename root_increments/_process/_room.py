"""The room that the walls leave a step, as rows over the lanes.

A point of a step, with the noise at w after a clock time s, is inside the domain if

    |w| * tight + s * urgent < 1.

GAP and FACE are the distance to the nearest face and its number. Two more rows, where they are
wanted, hold the same bounds for every face but that one.
"""

from math import inf, sqrt

from .._compilation._jit import device
from .._compilation._vectorise import where
from .._types import Floats

GAP, FACE, NOISE_PER_GAP, SPEED_PER_GAP, OTHER_NOISE_PER_GAP, OTHER_SPEED_PER_GAP = range(6)
# How an offer is taken: as the first of a group, or as part of an intersection or a union.
FIRST, MEET, JOIN = range(3)
# Keeps the square of a room, and its product with a speed, finite.
LOOSEST = 1e-75


@device
def offer(
    reach: Floats,
    k: int,
    how: int,
    gap: float,
    face: float,
    noise_per_gap: float,
    speed_per_gap: float,
    other_tight: float = 0.0,
    other_urgent: float = -inf,
) -> None:
    """A step keeps to all parts of an intersection, and to the roomiest part of a union."""
    old, old_tight, old_urgent, both = (
        reach[GAP, k],
        reach[NOISE_PER_GAP, k],
        reach[SPEED_PER_GAP, k],
        how == MEET,
    )
    wins = (how == FIRST) | (gap != gap) | (both & (gap < old)) | ((how == JOIN) & (gap > old))
    reach[GAP, k], reach[FACE, k] = where(wins, gap, old), where(wins, face, reach[FACE, k])
    lost_tight = where(both, where(wins, old_tight, noise_per_gap), 0.0)
    lost_urgent = where(both, where(wins, old_urgent, speed_per_gap), -inf)
    reach[NOISE_PER_GAP, k] = max(where(wins, noise_per_gap, old_tight), lost_tight)
    reach[SPEED_PER_GAP, k] = max(where(wins, speed_per_gap, old_urgent), lost_urgent)
    if len(reach) > OTHER_NOISE_PER_GAP:
        reach[OTHER_NOISE_PER_GAP, k] = max(
            where(wins, other_tight, reach[OTHER_NOISE_PER_GAP, k]), lost_tight
        )
        reach[OTHER_SPEED_PER_GAP, k] = max(
            where(wins, other_urgent, reach[OTHER_SPEED_PER_GAP, k]), lost_urgent
        )


@device
def largest_eps(noise_per_gap: float, speed_per_gap: float, max_time: float) -> float:
    """Return the size of the largest step that fits, if it lasts max_time * eps**2."""
    noise_per_gap = max(noise_per_gap, LOOSEST)
    return 2 / (
        noise_per_gap + sqrt(noise_per_gap * noise_per_gap + 4 * max(speed_per_gap, 0.0) * max_time)
    )
