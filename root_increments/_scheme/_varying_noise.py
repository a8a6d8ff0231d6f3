"""The noise's part in a step of "srk", where G depends on the state or on time.

Write b_j for the columns of G, D_v G for its derivative along G v, and trace for the sum of
(b_j . grad) b_j. G is evaluated at two *supports*, with random signs s and the constants of
`_step_law.py`:

    G+, G- = G(y + delay a + shift +- lever G s, t + delay),   lever**2 = spread.

Their mean is the mean of G over the step, to second order. The shift is (spread - delay) trace / 2
for Ito, and spread trace / 2 for Stratonovich. G+ gives the trace, so G- takes the shift for both.
Their difference is 2 lever D_s G. In place of G X, a step takes

    G+ (X / 2 + v) + G- (X / 2 - v) + rest.

If no noise changes the size of another, v_j = s_j (X_j**2 - dt) / (4 lever) gives Milstein's term,
and there is no rest. Otherwise the noises are *coupled*. With one more random sign r,

    v = r X / 4,   rest = D_X G (X - r lever s) / 2 - dt trace / 2.

The terms in r have the variance of the Lévy area, and stand in for it. The last term is Ito's
alone, and takes a call of G for each column. So each step tests for coupling, and a path pays for
it only from when it has met it.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from .._compilation._vectorise import each, where
from .._draw._increment import Size
from .._draw._laws import GAUSSIAN, UNIFORM
from .._lanes._program import Program, if_any, lane_pass, run_passes
from .._types import Floats, Ints
from ._evaluator import Start
from ._signs import FOR_SCHEME, add_signs
from ._stages import Stages, Trial
from ._step_law import StepLaw

# A derivative of G is a difference over this share of a step, in a random sense. Its error goes as
# the square of this, and a jump in G is magnified by its inverse.
_NUDGE = 0.02


class _Supports(NamedTuple):
    """Where they lie, for each lane."""

    t: Floats
    delay: Floats
    lever: Floats
    shift: Floats  # for the second, as a multiple of (G+ - G) s
    nudge: Floats  # r _NUDGE lever


class _Signs(NamedTuple):
    """All independent."""

    s: Floats  # (m, k)
    other: Floats  # (m, k)
    r: Floats


class VaryingNoise:
    """Adds its passes to the program of `stages`, after the draw."""

    def __init__(self, stages: Stages) -> None:
        self._stages, self._evaluator = stages, stages.evaluator
        self._rows, self._dim = stages.lanes.rows, len(stages.step.moved)
        m, system = stages.law.noise_dim, stages.evaluator.system
        self._is_ito = system.is_ito or not system.noise_may_use_state
        self._may_couple = m > 1 and system.noise_may_use_state
        signs = add_signs(stages.program, stages.lanes, FOR_SCHEME, np.ones(2 * m + 1))
        self._signs = _Signs(signs[:m], signs[m:-1], signs[-1])
        self._supports = _Supports(*self._rows(len(_Supports._fields)))
        self._two_shifts, start = self._rows(self._dim), self._evaluator.start
        stages.program.add(
            _place, start.t, stages.law, stages.size, self._is_ito, self._signs.r, self._supports
        )

    def add_kick(self, plain_kick: Floats) -> Floats:
        """Return rows (d, k) that hold what stands in for the `plain_kick`, G X."""
        stages, supports, s = self._stages, self._supports, self._signs.s
        program, start, step = stages.program, self._evaluator.start, stages.step
        coupled = self._rows(fill=not self._is_ito)
        if self._is_ito and self._may_couple:
            coupled = self._add_test_for_coupling()
        halves = self._rows(2, len(s))
        program.add(_share_out, step, self._signs, supports.lever, coupled, halves)

        aside = self._evaluator.noise.times(program, s)
        program.add(_first_support, start, supports, aside, point := self._rows(self._dim))
        noise = stages.noise_at(point, supports.t)
        kick, aside_there = noise.times(program, halves[0]), noise.times(program, s)
        point = self._rows(self._dim)
        program.add(_second_support, start, supports, aside, aside_there, self._two_shifts, point)
        second = stages.noise_at(point, supports.t).times(program, halves[1])
        program.add(_add, second, kick)

        if not self._is_ito or self._may_couple:
            rest = stages._replace(program=Program())
            self._add_rest(rest, coupled, plain_kick, kick)
            program.add(if_any, coupled, rest.program)
        return kick

    def add_shift(self, factor: Floats, y: Floats) -> None:
        """y += 2 factor shift."""
        self._stages.program.add(_move, y, factor, self._two_shifts, y)

    def add_change_of_ito_drift(self, y: Floats, t: Floats, drift: Floats) -> None:
        """drift += (trace at y - trace at the start) / 2, for a Stratonovich equation.

        Each trace is Hutchinson's estimate, which is right on average over the signs.
        """
        if self._is_ito:
            return
        stages, evaluator, start = self._stages, self._evaluator, self._evaluator.start
        program, signs, nudge = stages.program, self._signs.other, self._supports.nudge
        here = evaluator.noise.times(program, signs)
        there = evaluator.add_noise(program, y, t).times(program, signs)
        for base, time, along, weight in ((start.y, start.t, here, -0.5), (y, t, there, 0.5)):
            program.add(_move, base, nudge, along, point := self._rows(self._dim))
            nudged = stages.noise_at(point, time).times(program, signs)
            program.add(_add_slope, along, nudged, nudge, self._rows(fill=weight), drift)

    def _add_test_for_coupling(self) -> Floats:
        """Move along a random half of the columns, and see if any of the others changes.

        A coupling is found within four steps on average, and those cost no order.
        """
        stages, noise, start = self._stages, self._evaluator.noise, self._evaluator.start
        program, halves = stages.program, self._rows(2, len(self._signs.s))
        coupled = stages.lanes.carry_zeros()
        program.add(_split, self._signs, halves)
        along, point = noise.times(program, halves[0]), self._rows(self._dim)
        program.add(_move, start.y, self._supports.lever, along, point)
        before = noise.times(program, halves[1])
        after = stages.noise_at(point, start.t).times(program, halves[1])
        program.add(_note_change, before, after, coupled)
        return coupled

    def _add_rest(self, stages: Stages, coupled: Floats, plain_kick: Floats, kick: Floats) -> None:
        program, step, rows = stages.program, stages.step, self._rows
        noise, start = self._evaluator.noise, self._evaluator.start
        rest = _Rest(rows(len(step.dw)), rows(), rows(), rows())
        program.add(_plan_rest, step, self._signs, self._supports.lever, coupled, rest)
        point = rows(self._dim)
        program.add(_move, start.y, rest.nudge, plain_kick, point)
        before = noise.times(program, rest.vector)
        after = stages.noise_at(point, start.t).times(program, rest.vector)
        program.add(_add_slope, before, after, rest.nudge, rest.weight, kick)
        if not self._is_ito:
            return
        turn, j = stages._replace(program=Program()), np.array([0, len(step.dw)])
        before, after, point = rows(3, self._dim)
        noise.add_column(turn.program, j, before)
        turn.program.add(_move, start.y, self._supports.nudge, before, point)
        self._evaluator.add_column(turn.program, j, turn.inside(point, start.t), after)
        turn.program.add(_add_slope, before, after, self._supports.nudge, rest.of_trace, kick)
        program.add(_for_each_column, j, turn.program)


class _Rest(NamedTuple):
    """The weights are 0 in a lane whose noises are not coupled."""

    vector: Floats  # (m, k): X - r lever s
    nudge: Floats  # r _NUDGE
    weight: Floats  # 1 / 2
    of_trace: Floats  # -dt / 2


@lane_pass
def _place(
    n: int, t: Floats, law: StepLaw, size: Size, is_ito: bool, r: Floats, supports: _Supports
) -> None:
    """Scale the constants of each lane's law to the size of its step."""
    for k in each(n):
        is_gaussian, is_uniform = size.law[k] == GAUSSIAN, size.law[k] == UNIFORM
        delay = where(is_gaussian, 0.5, where(is_uniform, law.uniform.delay, law.rim.delay))
        spread = where(is_gaussian, 0.5, where(is_uniform, law.uniform.spread, law.rim.spread))
        lever = max(sqrt(spread * size.eps_squared[k]), 1e-150)
        supports.delay[k] = delay * size.eps_squared[k]
        supports.t[k] = t[k] + supports.delay[k]
        supports.lever[k] = lever
        supports.shift[k] = lever * where(is_ito, 1 - delay / spread, 1.0)
        supports.nudge[k] = r[k] * _NUDGE * lever


@lane_pass
def _share_out(
    n: int, step: Trial, signs: _Signs, lever: Floats, coupled: Floats, halves: Floats
) -> None:
    """halves (2, m, k) = X / 2 +- v."""
    for j in range(len(step.dw)):
        for k in each(n):
            x = step.dw[j, k]
            separate = signs.s[j, k] * (x * x - step.dt[k]) / (4 * lever[k])
            v = where(coupled[k] > 0, signs.r[k] * x / 4, separate)
            halves[0, j, k] = x / 2 + v
            halves[1, j, k] = x / 2 - v


@lane_pass
def _first_support(n: int, start: Start, supports: _Supports, aside: Floats, point: Floats) -> None:
    """point = y + delay a + lever aside, where aside = G s. Both are (d, k)."""
    for i in range(len(point)):
        for k in each(n):
            move = supports.delay[k] * start.drift[i, k] + supports.lever[k] * aside[i, k]
            point[i, k] = start.y[i, k] + move


@lane_pass
def _second_support(
    n: int,
    start: Start,
    supports: _Supports,
    aside: Floats,
    aside_there: Floats,
    two_shifts: Floats,
    point: Floats,
) -> None:
    """point = y + delay a - lever aside + 2 shift. The trace is (aside_there - aside) / lever."""
    for i in range(len(point)):
        for k in each(n):
            move = supports.delay[k] * start.drift[i, k] - supports.lever[k] * aside[i, k]
            two_shifts[i, k] = supports.shift[k] * (aside_there[i, k] - aside[i, k])
            point[i, k] = start.y[i, k] + (move + two_shifts[i, k])


@lane_pass
def _split(n: int, signs: _Signs, halves: Floats) -> None:
    """halves (2, m, k) = s where the other signs are positive, and s where they are negative."""
    for j in range(len(signs.s)):
        for k in each(n):
            halves[0, j, k] = where(signs.other[j, k] > 0, signs.s[j, k], 0.0)
            halves[1, j, k] = signs.s[j, k] - halves[0, j, k]


@lane_pass
def _note_change(n: int, before: Floats, after: Floats, coupled: Floats) -> None:
    """coupled = 1 where `before` and `after` (d, k) differ at all."""
    for i in range(len(before)):
        for k in each(n):
            coupled[k] = where(before[i, k] != after[i, k], 1.0, coupled[k])


@lane_pass
def _plan_rest(
    n: int, step: Trial, signs: _Signs, lever: Floats, coupled: Floats, rest: _Rest
) -> None:
    """Fill in `rest` as its class says."""
    for k in each(n):
        rest.nudge[k] = signs.r[k] * _NUDGE
        rest.weight[k] = coupled[k] / 2
        rest.of_trace[k] = -coupled[k] * step.dt[k] / 2
    for j in range(len(step.dw)):
        for k in each(n):
            rest.vector[j, k] = step.dw[j, k] - signs.r[k] * lever[k] * signs.s[j, k]


@lane_pass
def _move(n: int, y: Floats, length: Floats, direction: Floats, point: Floats) -> None:
    """point = y + length direction. All but `length` are (d, k)."""
    for i in range(len(point)):
        for k in each(n):
            point[i, k] = y[i, k] + length[k] * direction[i, k]


@lane_pass
def _add(n: int, term: Floats, total: Floats) -> None:
    """total += term, both (d, k)."""
    for i in range(len(total)):
        for k in each(n):
            total[i, k] += term[i, k]


@lane_pass
def _add_slope(
    n: int, before: Floats, after: Floats, nudge: Floats, weight: Floats, total: Floats
) -> None:
    """total (d, k) += weight (after - before) / nudge, in the lanes that have a weight."""
    for i in range(len(total)):
        for k in each(n):
            slope = (after[i, k] - before[i, k]) / nudge[k]
            total[i, k] += where(weight[k] != 0, weight[k] * slope, 0.0)


@lane_pass
def _for_each_column(n: int, j: Ints, passes: Program) -> None:
    """Run the passes with j[0] = 0, 1, ..., j[1] - 1."""
    for column in range(j[1]):
        j[0] = column
        run_passes(passes, n)
