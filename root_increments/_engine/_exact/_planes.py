"""Steps to a plane: along the nearest face's normal the path runs until it hits, or time is up.

The step is drawn as a Gaussian one, and cut short where its bridge crosses the plane. Its time is
so short that no other face is met but for a chance of 1e-17.
"""

from math import inf, sqrt

from ..._compilation._jit import device
from ..._compilation._vectorise import each
from ..._draw._increment import Increment
from ..._draw._laws import GAUSSIAN
from ..._geometry._probe import APPROACH, BEND, NORMAL, Probe
from ..._lanes._arithmetic import log, on_circle
from ..._lanes._paths import Lanes
from ..._lanes._program import Program, lane_pass
from ..._process._dynamics import AVAILABLE
from ..._process._motion import NOISE, SLACK, SPEED
from ..._process._room import GAP, OTHER_NOISE_PER_GAP, OTHER_SPEED_PER_GAP, largest_eps
from ..._stream._splitmix import to_uniform
from ..._stream._steps import gaussian_ratio
from ..._types import Floats, Ints, Words

CROSSING_WORDS = 4
_LEVEL, _SLOPE, _ALONG, _FACTOR = range(4)
# From counting steps: how many times as long as the Root step it replaces such a step must last;
# and inside a bend, the share of the gap to give up and the most time to take, in units of gap**2.
_WORTH, _SAGITTA, _PATIENCE = 1.5, 0.4, 12.0


def add_plane_steps(
    program: Program,
    lanes: Lanes,
    walls: Probe,
    margin: float,
    window: Floats,
    increment: Increment,
) -> Program:
    """Add the passes that choose such steps, and return those to run after the draw."""
    motion, plane, after = walls.motion, lanes.rows(4), Program()
    along, direction, length = motion.add_along(program, walls.nearest[NORMAL:])
    bounds = along, motion.overall, motion.spread, motion.pace
    step = window[AVAILABLE], increment.dim, increment.shape, increment.square
    program.add(_plan, walls.reach, walls.nearest, margin, *bounds, *step, plane)
    drawn = increment.words[-CROSSING_WORDS:], increment.clock, increment.dw
    after.add(_cross, length, direction, plane, *drawn)
    return after


@lane_pass
def _plan(
    n: int,
    reach: Floats,
    nearest: Floats,
    margin: float,
    along: Floats,
    overall: Floats,
    spread: float,
    pace: tuple[float, float],
    available: Floats,
    dim: int,
    shape: Ints,
    square: Floats,
    plane: Floats,
) -> None:
    ratio = gaussian_ratio(dim)
    for k in each(n):
        clear, per_noise = reach[GAP, k] - margin, 1 / along[NOISE, k]
        wall = max(pace[0] * nearest[APPROACH, k], pace[1] * nearest[APPROACH, k])
        time = (
            largest_eps(
                reach[OTHER_NOISE_PER_GAP, k] * sqrt(ratio), reach[OTHER_SPEED_PER_GAP, k], 1.0
            )
            ** 2
        )
        # The plane is pulled in by what the sideways reach would cost against the bend.
        half_bend = max(nearest[BEND, k], 0.0) / 2
        sideways = spread * overall[NOISE, k] * sqrt(ratio)
        speed = overall[SPEED, k] + max(wall, 0.0)
        rate = along[SLACK, k] * ratio + half_bend * sideways**2
        bent = min(_SAGITTA * clear / rate, _PATIENCE * (clear * per_noise) ** 2)
        time = min(time, available[k], bent if rate > 0 else inf)
        pull = time * (along[SLACK, k] * ratio + half_bend * (sideways + speed * sqrt(time)) ** 2)
        level = (clear - pull) * per_noise
        taken = (time * dim > _WORTH * square[k]) & (pull < 0.9 * clear) & (level < 1e100)
        plane[_LEVEL, k] = level if taken else 0.0
        plane[_SLOPE, k] = (along[SPEED, k] + wall) * per_noise
        shape[k], square[k] = GAUSSIAN if taken else shape[k], time if taken else square[k]


@device
def bridge_hit(
    start: float, end: float, time: float, first: float, second: float, third: float
) -> float:
    """Return the share of its time at which a bridge, known to reach 0 from `start`, first does.

    The odds of that share are inverse Gaussian, drawn as Michael, Schucany and Haas do from three
    uniforms.
    """
    end = max(abs(end), 1e-100 * start)
    spread = -log(first) * on_circle(second)[0] ** 2 * time / (start * end)
    root = 1 + spread + sqrt(spread) * sqrt(spread + 2)
    early = third * (root + 1) < root
    return start / (start + end * root) if early else start * root / (start * root + end)


@lane_pass
def _cross(
    n: int, noise: Floats, direction: Floats, plane: Floats, words: Words, clock: Floats, dw: Floats
) -> None:
    level, slope, along, factor = plane[_LEVEL], plane[_SLOPE], plane[_ALONG], plane[_FACTOR]
    for k in each(n):
        along[k] = 0.0
    for j in range(len(dw)):
        for k in each(n):
            along[k] += direction[j, k] * dw[j, k]
    for k in each(n):
        start, time, towards = level[k], clock[k], along[k] / noise[k]
        end = start - slope[k] * time - towards
        hits = (start > 0) & (2 * start * end < -log(to_uniform(words[0, k])) * time)
        first, second = to_uniform(words[1, k]), to_uniform(words[2, k])
        share = bridge_hit(start, end, time, first, second, to_uniform(words[3, k]))
        clock[k], factor[k] = (share * time, sqrt(share)) if hits else (time, 1.0)
        change = start - slope[k] * share * time - towards * sqrt(share)
        along[k] = change / noise[k] if hits else 0.0
    for j in range(len(dw)):
        for k in each(n):
            dw[j, k] = factor[k] * dw[j, k] + along[k] * direction[j, k]
