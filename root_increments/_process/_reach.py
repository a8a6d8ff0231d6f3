"""The room that the walls leave a step, as rows over the lanes.

A point of a step, with the noise at w after a clock time s, is inside the domain if

    |w| * tight + s * urgent < 1.

GAP and FACE are the distance to the nearest face and its number. Two more rows, where they are
wanted, hold the same bounds for every face but that one.
"""

from math import inf, sqrt

from .._jit import device
from .._types import Floats
from .._vectorise import where

GAP, FACE, TIGHT, URGENT, OTHER_TIGHT, OTHER_URGENT = range(6)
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
    tight: float,
    urgent: float,
    other_tight: float = 0.0,
    other_urgent: float = -inf,
) -> None:
    """A step keeps to all parts of an intersection, and to the roomiest part of a union."""
    old, old_tight, old_urgent, both = reach[GAP, k], reach[TIGHT, k], reach[URGENT, k], how == MEET
    wins = (how == FIRST) | (gap != gap) | (both & (gap < old)) | ((how == JOIN) & (gap > old))
    reach[GAP, k], reach[FACE, k] = where(wins, gap, old), where(wins, face, reach[FACE, k])
    lost_tight = where(both, where(wins, old_tight, tight), 0.0)
    lost_urgent = where(both, where(wins, old_urgent, urgent), -inf)
    reach[TIGHT, k] = max(where(wins, tight, old_tight), lost_tight)
    reach[URGENT, k] = max(where(wins, urgent, old_urgent), lost_urgent)
    if len(reach) > OTHER_TIGHT:
        reach[OTHER_TIGHT, k] = max(where(wins, other_tight, reach[OTHER_TIGHT, k]), lost_tight)
        reach[OTHER_URGENT, k] = max(where(wins, other_urgent, reach[OTHER_URGENT, k]), lost_urgent)


@device
def largest_eps(tight: float, urgent: float, max_time: float) -> float:
    """Return the size of the largest step that fits, if it lasts max_time * eps**2."""
    tight = max(tight, LOOSEST)
    return 2 / (tight + sqrt(tight * tight + 4 * max(urgent, 0.0) * max_time))
