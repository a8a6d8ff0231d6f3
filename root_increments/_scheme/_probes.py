"""Looking at f and G where a step may go, before it is drawn.

For a step that lasts up to H, and a direction v of the noise, the probes lie on the parabola

    p(u) = (y + u**2 H f + u lever G v,  t + u**2 H),

along which the powers of u are the orders of a stochastic Taylor series. The *outer* pair is at
u = 1 and -1, and the *inner* pair at u = INNER and -INNER, halfway in time.
"""

from math import sqrt
from typing import NamedTuple

from .._compilation._vectorise import each
from .._curve._sampling import scattered
from .._lanes._program import lane_pass
from .._types import Floats, Ints
from ._evaluator import Start
from ._signs import FOR_RULE, add_signs
from ._stages import Stages

INNER = sqrt(0.5)
# The lever, squared, over H. A uniform step with one noise reaches no further.
LEVER_SQUARED = 2.5
# The entries of v differ in size by up to this share, so that the difference of two like components
# always moves. With more, some noises would hardly be probed.
_UNEVEN = 0.3


class Reach(NamedTuple):
    """How far the probes go."""

    time: Floats  # H
    lever: Floats
    end: Floats  # t + H
    midway: Floats  # t + H / 2


class Pair(NamedTuple):
    """Points, or a coefficient's values, at u and -u. Both are (d, k)."""

    plus: Floats
    minus: Floats


class Coefficient(NamedTuple):
    """f or G v. Times `length`, which is H or the lever, it is a move of the state."""

    start: Floats  # (d, k)
    outer: Pair
    length: Floats


class Probes:
    """Making one adds the passes that evaluate the outer pair.

    The `coefficients` are f and, if it varies, G v.
    """

    def __init__(self, stages: Stages, reach: Reach) -> None:
        program, evaluator, start = stages.program, stages.evaluator, stages.evaluator.start
        self._stages, self.reach, self._direction = stages, reach, evaluator.rows(1)
        if (m := stages.law.noise_dim) > 1:
            sizes = 1 - _UNEVEN * scattered(m)
            self._direction = add_signs(program, stages.lanes, FOR_RULE, sizes)
        program.add(_alternate, stages.lanes.steps, self._direction[0])
        aside = evaluator.noise.times(program, self._direction)
        self.outer = Pair(*evaluator.rows(2, len(start.y)))
        program.add(_place_outer, start, reach, aside, self.outer)
        values = self._add_values(self.outer, reach.end, may_be_far=False)
        self.coefficients = [
            Coefficient(*rows)
            for rows in zip((start.drift, aside), values, (reach.time, reach.lever), strict=False)
        ]

    def add_inner(self, factor: float, shift: Floats) -> list[Pair]:
        """Return each coefficient at the inner pair, with both points moved by factor * shift."""
        y, inner = self._stages.lanes.x, Pair(*self._stages.lanes.rows(2, len(shift)))
        self._stages.program.add(_place_inner, y, self.outer, factor, shift, inner)
        return self._add_values(inner, self.reach.midway, may_be_far=True)

    def _add_values(self, points: Pair, t: Floats, may_be_far: bool) -> list[Pair]:
        stages, program, evaluator = self._stages, self._stages.program, self._stages.evaluator
        drifts, noises = [], []
        for y in points:
            drifts.append(evaluator.add_drift(program, stages.inside(y, t, may_be_far), t))
            if evaluator.noise_varies:
                noises.append(evaluator.add_noise(program, y, t).times(program, self._direction))
        return [Pair(*values) for values in (drifts, noises) if values]


@lane_pass
def _alternate(n: int, steps: Ints, entry: Floats) -> None:
    """entry = 1 and -1 by turns, so that an odd and an even change never cancel for long."""
    for k in each(n):
        entry[k] = -1.0 if steps[k] & 1 else 1.0


@lane_pass
def _place_outer(n: int, start: Start, reach: Reach, aside: Floats, outer: Pair) -> None:
    """outer = y + H f +- lever aside, where aside (d, k) is G v."""
    for i in range(len(aside)):
        for k in each(n):
            centre = start.y[i, k] + reach.time[k] * start.drift[i, k]
            outer.plus[i, k] = centre + reach.lever[k] * aside[i, k]
            outer.minus[i, k] = centre - reach.lever[k] * aside[i, k]


@lane_pass
def _place_inner(n: int, y: Floats, outer: Pair, factor: float, shift: Floats, inner: Pair) -> None:
    """inner = p(+- INNER) + factor shift, on the parabola through the outer pair as it is now."""
    for i in range(len(y)):
        for k in each(n):
            up, down = outer.plus[i, k] - y[i, k], outer.minus[i, k] - y[i, k]
            centre = (up + down) / 4 + factor * shift[i, k]
            inner.plus[i, k] = y[i, k] + (centre + INNER * (up - down) / 2)
            inner.minus[i, k] = y[i, k] + (centre - INNER * (up - down) / 2)
