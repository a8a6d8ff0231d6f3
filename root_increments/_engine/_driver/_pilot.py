"""A short, coarse walk of a few paths, which shows where an SDE's state goes.

A pulse in f may act only beyond a threshold of the state. So time is searched at the start, and at
the visited states that lie furthest from it and from each other. If the paths all travel at a
steady speed, as in a moving frame, those states travel with them.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._callbacks._form import as_rows
from ..._curve._spans import NO_KNOTS
from ..._draw._keyed import path_seeds
from ..._geometry._groups import Group
from ..._lanes._paths import INSIDE, Paths
from ..._process._diffusion import Diffusion
from ..._scales._problem import Refinement, Scales, SdeScales
from ..._scheme._system import System
from ..._types import Floats
from .._sde._time_scan import Tracks, needs_search, times_to_stop_at
from .._sde._wave import SchemeSteps
from ._walker import Walk, Walker

# More paths would reach rarer states. The second number is for functions called path by path.
_PATHS, _FEW_PATHS = 64, 4
# With many components there are fewer paths too, which hold about this many values.
_VALUES = 2048
# The states are noted at these shares of the run, until some path has taken so many steps.
_LOOKS, _MOST_STEPS = np.geomspace(1e-6, 1, 28), 1000
# A walk without a horizon is followed for this many spans.
_SPANS = 4
# Each state adds as much to the search as the start costs.
_STATES = 3
# A component travels if taking off a straight line in time leaves under this share of its range.
_LEFT_BY_TRAVEL = 0.25


def stops_for(
    sde: Diffusion,
    system: System,
    region: Group,
    scales: Scales,
    sde_scales: SdeScales,
    dates: Floats,
) -> Floats:
    """Return the times at which f or G has a jump or a pulse, in order."""
    if not needs_search(sde, system, scales):
        return NO_KNOTS
    coarse = replace(sde, method="srk", refine=0.5)
    scales_there = replace(scales, refinement=Refinement())
    steps = SchemeSteps(coarse, system, region, scales_there, sde_scales, NO_KNOTS)
    steps.has_warned = True  # that is for the real walk to do
    visited, elapsed = _visited(Walk(steps, region, scales_there), system)
    velocity = np.zeros((len(visited), 1))
    if elapsed.max() >= 0.99 * (scales.t_max - system.form.t0):  # or it may not keep up
        velocity = _steady_velocity(visited, elapsed)
    starts = _far_apart(visited - velocity * elapsed)
    tracks = Tracks(system.form.state(starts), system.form.state(velocity))
    return times_to_stop_at(system, tracks, region, scales, dates, sde.refine)


def _visited(walk: Walk, system: System) -> tuple[Floats, Floats]:
    """Return states (d, k), from the start on, and the time to each. The draws never change."""
    scales, start = walk.scales, as_rows(system.form.y0[:, None])
    count = _FEW_PATHS if system.goes_path_by_path else min(_VALUES // len(start) + 1, _PATHS)
    t0, first_path = np.array([system.form.t0]), {"path_index": np.zeros(count)}
    paths = Paths(path_seeds(0, [0], [0], count), t0, start, first_path)
    states, times = [start], [t0]
    length = scales.t_max - t0 if scales.t_max < np.inf else _SPANS * scales.span
    with suppress(ValueError, IndexError, ArithmeticError):  # the real walk will report any fault
        walker = Walker(walk, paths)
        for time in t0 + length * _LOOKS:
            walker.advance(min(time, scales.t_max))
            states.append(paths.x.copy())
            times.append(paths.t.copy())
            if paths.steps.max() > _MOST_STEPS or (paths.face != INSIDE).all():
                break
    return np.hstack(states), np.hstack(times) - t0


def _steady_velocity(states: Floats, elapsed: Floats) -> Floats:
    """Return it (d, 1), by least squares. It is 0 for a component that does not travel."""
    velocity = ((states - states[:, :1]) @ elapsed / (elapsed @ elapsed))[:, None]
    left = np.ptp(states - velocity * elapsed, axis=1)
    return velocity * (left < _LEFT_BY_TRAVEL * np.ptp(states, axis=1))[:, None]


def _far_apart(states: Floats) -> Floats:
    """Keep the first, and then each time the one that is furthest from those kept.

    Distance goes by rank, since a pulse that the pilot did not expect may have thrown a path far.
    """
    ranks = states.argsort(axis=1, kind="stable").argsort(axis=1)
    kept, distance = [0], np.full(states.shape[1], np.inf)
    for _ in range(_STATES):
        distance = np.minimum(distance, ((ranks - ranks[:, kept[-1:]]) ** 2).sum(axis=0))
        kept.append(int(distance.argmax()))
    return states[:, kept]
