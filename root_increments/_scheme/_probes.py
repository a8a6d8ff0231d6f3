"""Looking at f and G where a step may go, before it is drawn.

For a step that lasts up to H, and a direction v of the noise, the probes lie on the parabola

    p(u) = (y + u**2 H f + u lever G v,  t + u**2 H),

at u = 1, -1 and 1 / sqrt(2). Along it, the powers of u are the orders of a stochastic Taylor
series.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from .._compilation._vectorise import each
from .._lanes._program import lane_pass
from .._types import Floats
from ._evaluator import Start
from ._signs import FOR_RULE, add_signs
from ._stages import Stages

MIDDLE = sqrt(0.5)
# The lever, squared, over H. A uniform step with one noise reaches about as far.
LEVER_SQUARED = 2.5
# The entries of v differ in size by up to this share, so that the difference of two like components
# always moves. With more, some noises would hardly be probed.
_UNEVEN, _GOLDEN = 0.3, (sqrt(5) - 1) / 2


class Reach(NamedTuple):
    """How far the probes go."""

    time: Floats  # H
    lever: Floats
    floor: Floats  # the least H that the rule will ask for, as a rule
    end: Floats  # t + H
    midway: Floats  # t + H / 2


class Ends(NamedTuple):
    """A coefficient (d, k) at u = 0, 1 and -1. Times `length`, it is a move of the state."""

    start: Floats
    plus: Floats
    minus: Floats
    length: Floats


class Probes:
    """Making one adds the passes that evaluate the ends, and that find the `middle` point.

    The coefficients are f and, if it varies, G v. Every list has an entry for each.
    """

    def __init__(self, stages: Stages, reach: Reach) -> None:
        program, evaluator, start = stages.program, stages.evaluator, stages.evaluator.start
        sizes = 1 - _UNEVEN * (np.arange(stages.law.noise_dim) * _GOLDEN % 1)
        self._stages, self._direction = stages, add_signs(program, stages.lanes, FOR_RULE, sizes)
        aside = evaluator.noise.times(program, self._direction)
        plus, minus, self.middle = evaluator.rows(3, len(start.y))
        program.add(_aim, start, reach, aside, plus, minus)
        values = self.add_values(plus, reach.end), self.add_values(minus, reach.end)
        self.ends = [
            Ends(*rows)
            for rows in zip((start.drift, aside), *values, (reach.time, reach.lever), strict=False)
        ]
        program.add(_between, start.y, plus, minus, self.middle)

    def add_values(self, y: Floats, t: Floats, may_be_far: bool = False) -> list[Floats]:
        """Keep the rows `y` in the domain, and return the coefficients there."""
        program, evaluator = self._stages.program, self._stages.evaluator
        values = [evaluator.add_drift(program, self._stages.inside(y, t, may_be_far), t)]
        if evaluator.noise_varies:
            values.append(evaluator.add_noise(program, y, t).times(program, self._direction))
        return values


@lane_pass
def _aim(n: int, start: Start, reach: Reach, aside: Floats, plus: Floats, minus: Floats) -> None:
    """plus, minus = y + H f +- lever aside, where aside = G v. All are (d, k)."""
    for i in range(len(aside)):
        for k in each(n):
            centre = start.y[i, k] + reach.time[k] * start.drift[i, k]
            plus[i, k] = centre + reach.lever[k] * aside[i, k]
            minus[i, k] = centre - reach.lever[k] * aside[i, k]


@lane_pass
def _between(n: int, y: Floats, plus: Floats, minus: Floats, middle: Floats) -> None:
    """middle = p(MIDDLE), on the parabola through the ends as they are, after any bounce."""
    for i in range(len(y)):
        for k in each(n):
            up, down = plus[i, k] - y[i, k], minus[i, k] - y[i, k]
            middle[i, k] = y[i, k] + ((up + down) / 4 + MIDDLE * (up - down) / 2)
