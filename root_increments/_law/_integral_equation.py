"""The fast solver: exact processes between absorbing walls that do not jump.

It lays a mesh on each run, and hands the walls at its nodes to `_volterra`. The mesh is even in
log t at first. It crowds at breaks, where the density has a square-root term, in a way that keeps
the trapezoid rule's high order (Sidi's sin**2 transformation).
"""

from functools import cache
from math import pi

import numpy as np

from .._run._monitor import pulse
from .._types import Floats, Ints
from ._clock import Clock
from ._problem import SIGNS, Problem
from ._queries import Quantity, Queries, Runs, interpolated, window
from ._volterra import FAR, Nodes, scaled_densities

# The nodes for each stretch, by level, and the most in all, where a run costs as much as by
# elements.
LEVELS, _MOST_NODES = (12, 18, 27, 40, 60, 90, 135, 200, 300, 450, 680, 1000), 1500
# The first stretch is this much of a logistic curve: more gives its end more of the nodes.
_LOGISTIC_SHARE = 0.94
# After a break, the last stretch has its nodes this many times as dense at the end.
_SQUEEZE = 4.0
# The mesh aims to begin where the density is exp(-_AIM) of that which counts, and must begin before
# it is exp(-_LEAST). Both grow by _PER_LEVEL, so that the levels' difference shows this error too.
_AIM, _LEAST, _PER_LEVEL = 20.0, 13.0, 1.5
# A mesh that begins too late is laid again from this much earlier, up to so many times.
_EARLIER, _RETRIES = 3.0, 8
# Before the mesh, the walls are looked at once for so many nodes.
_NODES_PER_LOOK = 6
# Once two walls have thinned the paths by exp(-this), the density is lost in cancellation.
_MOST_THINNING = 17.0
# A wall has passed the bulk of the free paths once it is this many standard deviations beyond it.
_DEVIATIONS = 3.0
# So many nodes are solved at once, which keeps their arrays in the cache.
_BATCH = 1 << 15
# Gregory's corrections to the trapezoid rule, for the last values of a running integral.
_GREGORY = np.array([19087, 84199, 37738, 75242, 55031, 61343])[::-1] / 60480 - 1


def solve(problem: Problem, quantity: Quantity, queries: Queries, level: int) -> Floats:
    """Return NaN for the queries that no level could answer, and inf if this one is too coarse."""
    close = problem.resolution(queries.trials, queries.t[:, None])[:, 0]
    n_breaks, logs = queries.breaks_before(queries.t - close), np.full((2, len(close)), np.nan)
    for count in map(int, np.flatnonzero(np.bincount(n_breaks))):
        if (nodes := (count + 1) * LEVELS[level]) > _MOST_NODES:
            break
        chosen = np.flatnonzero(n_breaks == count)
        size = len(chosen) if problem.is_shared else _BATCH // nodes
        for first in range(0, len(chosen), size):
            pulse(float)
            batch = chosen[first : first + size]
            logs[:, batch] = _answer(problem, quantity, queries.part(batch), count, level)
    return logs


def _answer(
    problem: Problem, quantity: Quantity, queries: Queries, count: int, level: int
) -> Floats:
    """Each query has `count` breaks before it."""
    edges = np.zeros((len(queries.t), count + 2))
    edges[:, 1:-1], edges[:, -1] = queries.breaks[:, :count], queries.t
    since, n = queries.t - edges[:, -2], LEVELS[level]
    runs = Runs.grouped(queries.t, window(since) if problem.is_shared else None)
    trials, edges = queries.trials[runs.last], edges[runs.last]
    t, spacing, clock = _laid(problem, quantity, trials, edges, runs.first_time, level)

    nodes = Nodes(clock.time, clock.rate * spacing, clock.walls)
    scaled, wanted = scaled_densities(nodes, n), slice(-n if problem.is_shared else -1, None)
    if quantity is Quantity.DENSITY:
        time, rate, walls = (values[..., wanted] for values in clock)
        logs = np.log(np.abs(scaled[..., wanted]) * rate) - walls**2 / (2 * time)
    else:
        exits = scaled * np.exp(-(clock.walls**2) / (2 * clock.time)) * nodes.weight
        logs = np.log(np.abs(_accumulated(quantity, exits, t)[..., wanted]))
    logs[:, _skips_the_exits(quantity, nodes, scaled)] = np.inf
    usable = _usable_nodes(quantity, nodes)
    logs[:, usable[:, None] <= np.arange(t.shape[1])[wanted]] = np.nan
    if not problem.is_shared:
        return logs[..., 0]
    places, begin = np.log(t[:, wanted] - edges[:, -2:-1]).ravel(), runs.of_query * n
    end = begin + (usable - count * n).clip(1)[runs.of_query]
    logs = interpolated(places, logs.reshape(2, -1), begin, end, np.log(since))
    return np.where((end == begin + n) | (np.log(since) <= places[end - 1]), logs, np.nan)


def _skips_the_exits(quantity: Quantity, nodes: Nodes, scaled: Floats) -> Ints:
    """Return the runs whose paths nearly all exit between two nodes, as weak noise can make them.

    That shows where a wall has passed the bulk of the free paths and few exits were counted. A
    density does not depend on those exits unless the wall comes back.
    """
    nearest = np.minimum(-nodes.walls[0], nodes.walls[1]) / np.sqrt(nodes.clock)
    deepest = nearest.min(axis=1)
    matters = (quantity is not Quantity.DENSITY) | (nearest[:, -1] > deepest + _DEVIATIONS)
    runs = np.flatnonzero((deepest < -_DEVIATIONS) & matters)
    clock, weight, walls = (values[..., runs, :] for values in nodes)
    exits = (scaled[:, runs] * np.exp(-(walls**2) / (2 * clock)) * weight).sum(axis=(0, 2))
    return runs[exits < 0.5]


def _usable_nodes(quantity: Quantity, nodes: Nodes) -> Ints:
    """Count them in each run. The walls must stay apart, and finite all along or not at all."""
    width, is_far = nodes.walls[1] - nodes.walls[0], np.abs(nodes.walls) > FAR
    thinning = (nodes.weight / (width * width)).cumsum(axis=1)
    most = _MOST_THINNING * (1 if quantity in (Quantity.DENSITY, Quantity.SURVIVAL) else 3)
    count = np.count_nonzero(thinning < most * 2 / pi**2, axis=1) * (width.min(axis=1) > 0)
    return count * (is_far == is_far[..., :1]).all(axis=(0, 2)) if is_far.any() else count


def _accumulated(quantity: Quantity, exits: Floats, t: Floats) -> Floats:
    """Return the quantity (2, runs, n) from the mass that exits at each node."""

    def integral(values: Floats) -> Floats:
        total, n = values.cumsum(axis=-1), values.shape[-1]
        for lag, weight in enumerate(_GREGORY[::-1]):
            total[..., lag:] += weight * values[..., : n - lag]
        return total

    if quantity is Quantity.EXITED:
        return integral(exits)
    left = 1 - integral(exits.sum(axis=0))
    found = left if quantity is Quantity.SURVIVAL else t * left + integral(t * exits.sum(axis=0))
    return np.array([found, 0 * found])


def _laid(
    problem: Problem,
    quantity: Quantity,
    trials: Ints,
    edges: Floats,
    first_query: Floats,
    level: int,
) -> tuple[Floats, Floats, Clock]:
    """Return the nodes' times (runs, n), their spacing, and the clock there."""
    first, extra = np.minimum(first_query, edges[:, 1]), _PER_LEVEL * level
    variance = problem.variance(trials, first[:, None] / 2)[:, 0]
    gap = problem.gaps.take(trials, axis=1).min(axis=0)
    begin = np.fmin(1 / (1 / first + 2 * (_AIM + extra) * variance / gap**2), 0.99 * first)
    looks, n = LEVELS[level] // _NODES_PER_LOOK, LEVELS[level]

    times, spacing = _mesh(problem, trials, edges, begin, looks, n)
    clock, late = Clock.at(problem, trials, times), np.arange(len(trials))
    clock = clock._replace(rate=np.array(clock.rate))
    for retry in range(_RETRIES + 1):
        found = Clock(*(values[..., late, :] for values in clock)) if retry else clock
        late = late[_head_start(quantity, found, looks) < _LEAST + extra]
        if not len(late) or retry == _RETRIES:
            break
        begin[late] /= _EARLIER ** (retry + 1)
        times[late], spacing[late] = _mesh(
            problem, trials[late], edges[late], begin[late], looks, n
        )
        for whole, part in zip(clock, Clock.at(problem, trials[late], times[late]), strict=True):
            whole[..., late, :] = part
    clock.walls[:, late] = np.nan
    is_node = np.arange(looks, times.shape[1])
    is_node = is_node[(is_node - looks) % (n + 1) < n]
    return times.take(is_node, 1), spacing, Clock(*(values.take(is_node, -1) for values in clock))


def _head_start(quantity: Quantity, clock: Clock, looks: int) -> Floats:
    """Return -log of the chance to meet a wall by the first node, for the paths that count."""
    c, z = clock.time[:, : looks + 1], clock.walls[..., : looks + 1] * SIGNS[:, None, None]
    end, ends = clock.time[:, -1:], np.nan_to_num(clock.walls[..., -1:], posinf=0.0, neginf=0.0)
    # The paths that count most are the bridges to either wall's last node.
    towards = np.array([-ends.min(axis=0), ends.max(axis=0)])
    bridges = (z - towards * c / end).clip(0) ** 2 * (end / (2 * c * (end - c)))
    least = bridges.min(axis=(0, 2))
    if quantity is Quantity.DENSITY:
        return least
    free = (z.clip(0) ** 2 / (2 * c)).min(axis=2) - (clock.walls**2 / (2 * clock.time)).min(axis=2)
    return np.fmin(least, np.fmin(*free))


def _mesh(
    problem: Problem, trials: Ints, edges: Floats, begin: Floats, looks: int, n: int
) -> tuple[Floats, Floats]:
    """Return the times of the looks, nodes and breaks in order, and the nodes' spacing."""
    count = edges.shape[1] - 1
    times, spacing = (
        np.empty((len(edges), looks + count * (n + 1) - 1)),
        np.empty((len(edges), count * n)),
    )
    times[:, :looks] = begin[:, None] * np.arange(1, looks + 1) / (looks + 1)
    for j in range(count):
        (share, pace), first = _shares(n, j > 0, j < count - 1), looks + j * (n + 1)
        length = edges[:, j + 1, None] - edges[:, j, None]
        if j:
            times[:, first - 1] = edges[:, j]
        else:
            length, least = length / _LOGISTIC_SHARE, begin[:, None] * _LOGISTIC_SHARE / length
            span = np.log(_LOGISTIC_SHARE / (1 - _LOGISTIC_SHARE) * (1 - least) / least)
            share = 1 / (1 + (1 / _LOGISTIC_SHARE - 1) * np.exp(span * (1 - share)))
            pace = pace * span * share * (1 - share)
        times[:, first : first + n] = edges[:, j, None] + length * share
        spacing[:, j * n : (j + 1) * n] = length * pace
    times[:, -1] = edges[:, -1] - problem.resolution(trials, edges[:, -1:])[:, 0]
    return times, spacing


@cache
def _shares(n: int, crowds_left: bool, crowds_right: bool) -> tuple[Floats, Floats]:
    """Return n places in [0, 1] and their spacing. A crowded end lies half a step from a node."""
    step = 1 / (n - 1 + (crowds_left + crowds_right) / 2)
    u = (np.arange(n) + crowds_left / 2) * step
    turns = pi * (crowds_left + crowds_right)
    if not turns:
        return u, np.full(n, step)
    sign, squeeze = 1 if crowds_left else -1, 1.0 if crowds_right else _SQUEEZE
    share, pace = u - sign * np.sin(turns * u) / turns, (1 - sign * np.cos(turns * u)) * step
    below = 1 + (squeeze - 1) * share
    return squeeze * share / below, squeeze * pace / below**2
