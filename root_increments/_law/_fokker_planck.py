"""The general solver: it plans each run's steps and mesh, and hands them to `_elements`."""

from typing import NamedTuple

import numpy as np

from .._run._monitor import pulse
from .._types import Bools, Floats, Ints
from . import _elements as elements
from ._breaks import AtBreaks, stretches_of
from ._panels import INNER_POINTS, Panels, Roughness, refined
from ._problem import Problem
from ._queries import Quantity, Queries, Runs, interpolated, window
from ._space_mesh import Durations, Reach, reach_of, vertices_of


class Level(NamedTuple):
    steps: int  # to a panel
    panels: int  # the fewest to a run, and to the time from a break to a query
    elements: int


LEVELS = (
    Level(1, 4, 5),
    Level(2, 4, 7),
    Level(3, 4, 10),
    Level(3, 8, 15),
    Level(3, 16, 22),
    Level(3, 32, 32),
    Level(5, 32, 44),
    Level(8, 32, 60),
    Level(12, 32, 90),
    Level(10, 64, 140),
    Level(16, 64, 220),
)
# A run is given up beyond this many steps times elements, which take about five seconds.
_MOST_WORK = 400_000
# Runs are planned so many at a time, and steps get so many values of the coefficients at a time.
_RUNS_AT_ONCE, _VALUES_AT_ONCE = 64, 1 << 15
# After a break, panels double in length from this share of the quickest time, over the level's
# steps.
_FIRST_PANEL = 0.8
# On a panel, functions are polynomials to this share, and the width changes by at most this factor.
_ROUGHNESS, _WIDTH_RATIO = 1e-7, 2.0
# A panel at a pole is left alone once this share of the integral is in doubt on it. A run is given
# up if the second share stays in doubt: where doubles are too coarse, or so many panels too few.
_NEGLIGIBLE, _UNRESOLVED, _MOST_PANELS = 1e-10, 1e-7, 4096
# Walls that meet stand still for this last share of their time.
_BEFORE_MEETING = 1e-10
# A mesh that is far too coarse for the drift makes mass out of nothing. This much shows that.
_MOST_MASS = 1.5
# Coefficients are read this share of an element inside it, to be on its own side of a jump.
_INSET = 1e-10


class _Plan(NamedTuple):
    """The runs, and the stretches of all of them in order."""

    trials: Ints
    horizon: Floats
    run: Ints  # of each stretch, as are those below
    stretches: Panels
    cut: Bools  # whether a wall jumps at its beginning
    innermost: Floats
    last_read: Floats  # the latest time at which its functions are read
    first_query: Floats  # the time from its beginning, or inf


def solve(problem: Problem, quantity: Quantity, queries: Queries, level: int) -> Floats:
    """Return NaN for the queries that would take too long, and inf if the level is too coarse."""
    size = len(queries.t) if problem.is_shared else _RUNS_AT_ONCE
    batches = np.array_split(np.arange(len(queries.t)), -(-len(queries.t) // size))
    return np.hstack([_answer(problem, quantity, queries.part(b), LEVELS[level]) for b in batches])


def _answer(problem: Problem, quantity: Quantity, queries: Queries, level: Level) -> Floats:
    plan, stretch, since = _planned(problem, quantity, queries)
    (panels, is_resolved), n_elements = _panels(problem, plan, level), level.elements
    # Each stretch begins with a step of no length.
    starts = plan.stretches._replace(right=plan.stretches.left)
    steps = Panels.joined([starts, panels.cut(level.steps)])
    is_solved = is_resolved & (np.bincount(plan.run[steps.owner]) * n_elements <= _MOST_WORK)

    by_run = panels._replace(owner=plan.run[panels.owner]).part(panels.right > panels.left)
    reach = reach_of(problem, plan.trials, plan.horizon, by_run)
    state = _first_state(problem, plan, reach, n_elements)
    tallies = np.full((len(steps.owner), elements.TALLIES), np.nan)
    wanted = np.flatnonzero(is_solved[plan.run[steps.owner]])
    size = _VALUES_AT_ONCE // (len(elements.SHARES) * n_elements * len(elements.NODES)) + 1
    for first in range(0, len(wanted), size):
        pulse(float)
        part = wanted[first : first + size]
        tallies[part] = elements.advance(
            state, _filled(problem, plan, reach, state, steps.part(part))
        )

    logs, bounds = (
        _logarithms(quantity, tallies),
        steps.owner.searchsorted(np.arange(len(plan.run) + 1)),
    )
    exits = np.abs(tallies[:, [elements.LOWER_EXITS, elements.UPPER_EXITS]]).max(axis=1)
    is_wild = (exits > _MOST_MASS) | (tallies[:, elements.LOG_SURVIVAL] > np.log(_MOST_MASS))
    logs[:, np.isin(plan.run[steps.owner], plan.run[steps.owner[is_wild]])] = np.inf
    places = np.log(steps.right - plan.stretches.left[steps.owner])
    begin, end = (
        bounds[stretch] + (since > 0),
        np.where(since > 0, bounds[stretch + 1], bounds[stretch] + 1),
    )
    return interpolated(places, logs, begin, end, np.log(since))


def _planned(problem: Problem, quantity: Quantity, queries: Queries) -> tuple[_Plan, Ints, Floats]:
    """Return the plan, and each query's stretch and the time since that began.

    At a break, a density is that from before it, and all else counts the paths that exit there.
    """
    close = problem.resolution(queries.trials, queries.t[:, None])[:, 0]
    count = queries.breaks_before(queries.t + (-close if quantity is Quantity.DENSITY else close))
    edges = np.c_[np.zeros(len(queries.breaks)), queries.breaks]
    began = edges[np.arange(len(count)) % len(edges), count]
    since = np.where((queries.t - began > close) | (count == 0), queries.t - began, 0.0)
    runs = Runs.grouped(queries.t, window(queries.t) if problem.is_shared else None)
    trials, horizon = queries.trials[runs.last], (began + since)[runs.last]

    breaks = queries.breaks_of(runs.last)
    breaks = np.where(np.arange(breaks.shape[1]) < count[runs.last, None], breaks, np.inf)
    run, stretches = stretches_of(breaks, horizon)
    stretch = run.searchsorted(runs.of_query) + count
    np.minimum.at(
        first_query := np.full(len(run), np.inf), stretch, np.where(since > 0, since, np.inf)
    )
    at = AtBreaks.of(
        problem, trials[run], np.where(stretches.left > 0, stretches.left, np.inf)[:, None]
    )
    last_read = stretches.right * (1 - _BEFORE_MEETING * np.r_[at.closes[1:, 0], False])
    plan = _Plan(
        trials,
        horizon,
        run,
        stretches,
        at.jumps[:, 0],
        at.innermost[..., 0],
        last_read,
        first_query,
    )
    return plan, stretch, since


def _times(problem: Problem, plan: _Plan, owner: Ints, t: Floats) -> tuple[Ints, Floats]:
    """Return the trials of these stretches, and the times at which to read their functions."""
    trials, begin = plan.trials[plan.run[owner]], plan.stretches.left[owner, None]
    return trials, problem.inside(trials, t, begin, plan.last_read[owner, None])


def _quickest_time(problem: Problem, plan: _Plan) -> Floats:
    """Return, for each stretch, the shortest time in which the density may change its shape."""
    whole, horizon = plan.stretches, plan.horizon[plan.run]
    trials, t = _times(problem, plan, whole.owner, whole.at(np.array([1e-3])))
    walls = problem.walls(trials, t)
    at_start = np.clip(problem.start(trials), *walls)[..., None]
    drift, variance = (values[:, 0, 0] for values in problem.coefficients(trials, t, at_start))
    length = (walls[1] - walls[0])[:, 0] / np.pi
    if problem.model is None or problem.reversion(trials).any():  # its pace elsewhere is unknown
        length = np.minimum(length, problem.length(trials)[:, 0])
    quickest = np.fmin(length**2 / variance, variance / drift**2).clip(1e-12 * horizon)
    return np.fmin(quickest, np.minimum(plan.first_query, horizon))


def _panels(problem: Problem, plan: _Plan, level: Level) -> tuple[Panels, Bools]:
    """Return the panels, and for each run whether they resolve its functions."""
    whole, horizon = plan.stretches, plan.horizon[plan.run]
    first = _FIRST_PANEL * _quickest_time(problem, plan) / (level.steps * level.panels)
    roughness = Roughness(INNER_POINTS, plan.run)

    def unresolved(panels: Panels) -> Floats:
        """Return the share of a function's integral that each panel leaves in doubt."""
        signals = problem.signals(*_times(problem, plan, panels.owner, panels.at(INNER_POINTS)))
        locally, overall = roughness(panels, signals)
        return (
            (locally > _ROUGHNESS) * overall * (panels.right - panels.left) / horizon[panels.owner]
        )

    def too_long(panels: Panels) -> Bools:
        own, size = panels.owner, panels.right - panels.left
        since, (trials, t) = (
            panels.left - whole.left[own],
            _times(problem, plan, own, panels.at(INNER_POINTS)),
        )
        for_queries = np.maximum(2 * since, plan.first_query[own])
        longest = np.minimum(
            np.maximum(since, first[own]), np.minimum(horizon[own], for_queries) / level.panels
        )
        may_cut = size > 8 * problem.resolution(trials, panels.right[:, None])[:, 0]
        walls = problem.walls(trials, t)
        for k, sample in np.argwhere(np.isnan(walls).any(axis=0) & may_cut[:, None])[:1]:
            problem.refuse(trials[k], t[k, sample], np.nan)
        width = (walls[1] - walls[0]).clip(1e-100)
        is_uneven = width.max(axis=1) > _WIDTH_RATIO * width.min(axis=1)
        is_uneven &= size > _BEFORE_MEETING / 4 * horizon[own]
        return may_cut & ((size > 1.01 * longest) | is_uneven | (unresolved(panels) > _NEGLIGIBLE))

    panels = refined(whole, too_long, 2, _MOST_PANELS)
    return panels, np.bincount(plan.run[panels.owner], unresolved(panels)) < _UNRESOLVED


def _first_state(problem: Problem, plan: _Plan, reach: Reach, n_elements: int) -> elements.State:
    runs, whole, horizon = np.arange(len(plan.trials)), plan.stretches, plan.horizon[:, None]
    begins = plan.run.searchsorted(runs)
    # A wall that jumps cuts the density, which must be resolved then and afterwards.
    length = np.where(plan.cut & (whole.right > whole.left), whole.right - whole.left, np.inf)
    from_start = np.minimum(np.where(plan.cut, whole.left, np.inf), whole.left + plan.first_query)
    least = (
        np.minimum.reduceat(v, begins)[:, None]
        for v in (from_start, np.minimum(length, plan.first_query))
    )
    last_cut = np.maximum.reduceat(np.where(plan.cut, np.arange(len(plan.cut)), -1), begins)
    edges = np.where(last_cut >= 0, plan.innermost[:, last_cut], np.nan).T
    from_start, from_break = (np.minimum(v, horizon) for v in least)
    durations = Durations(horizon, from_start, from_break, edges)

    t = problem.inside(plan.trials, horizon * np.array([0.0, 1.0]), 0 * horizon, horizon)
    ends = reach.ends(problem.walls(plan.trials, t))[0]
    vertices = vertices_of(problem, plan.trials, reach, ends, durations, n_elements)
    place = ((reach.start[:, 0] - ends[0, :, 0]) / (ends[1, :, 0] - ends[0, :, 0])).clip(0, 1)
    element = (vertices[:, 1:-1] <= place[:, None]).sum(axis=1)
    left, right = vertices[runs, element], vertices[runs, element + 1]
    values = np.zeros((len(runs), n_elements * elements.DEGREE + 1 + elements.TALLIES))
    nodes = element[:, None] * elements.DEGREE + np.arange(len(elements.NODES))
    values[runs[:, None], nodes] = elements.basis_at((place - left) / (right - left))
    return elements.State(values, vertices, np.zeros((len(runs), 2)), np.zeros(len(runs), np.int64))


def _filled(
    problem: Problem, plan: _Plan, reach: Reach, state: elements.State, steps: Panels
) -> elements.Steps:
    """Read the walls and the coefficients wherever these steps need them."""
    run, dt = plan.run[steps.owner], steps.right - steps.left
    trials, t = _times(problem, plan, steps.owner, steps.at(elements.SHARES))
    t[:, 0] = np.where(dt > 0, t[:, 0], t[:, -1])
    walls, cut = problem.walls(trials, t), plan.cut[steps.owner] & (dt == 0)
    innermost = np.ascontiguousarray(plan.innermost[:, steps.owner])
    # Once the walls have met, nothing more is asked of them.
    is_closed = cut & (innermost[0] >= innermost[1])
    walls[:, is_closed] = reach.start[run[is_closed]] + np.array([-1.0, 1.0])[:, None, None]
    ends, is_wall = reach.part(run).ends(walls)

    vertices, nodes = state.vertices[run], _INSET + (1 - 2 * _INSET) * elements.NODES
    places = vertices[:, :-1, None] + np.diff(vertices)[..., None] * nodes
    y = ends[0, ..., None] + (ends[1] - ends[0])[..., None] * places.reshape(len(run), 1, -1)
    drift, variance = problem.coefficients(trials, t, y)
    drift[:, 0], variance[:, 0] = drift[:, 1], variance[:, 1]  # a pole may lie where steps begin
    if not np.isfinite(drift.sum() + variance.sum() + ends.sum()):
        is_defined = np.isfinite(drift + variance + y) | (dt == 0)[:, None, None]
        for step, share, node in np.argwhere(~is_defined)[:1]:
            problem.refuse(trials[step], t[step, max(share, 1)], y[step, share, node])

    reactivity = problem.reactivities(trials, t, ends)
    for side, sign in enumerate((1, -1)):
        # Where the noise dies out, a wall is out of reach if the drift is strong enough (Feller).
        at, inner = -side, sign - side
        pushed = (
            2 * drift[..., inner] * (y[..., inner] - y[..., at]) >= 0.999 * variance[..., inner]
        )
        is_wall[side] &= ~(pushed & (variance[..., at] < 1e-6 * variance[..., inner]))
    reactivity = np.where(is_wall | (dt == 0)[:, None], reactivity, 0.0)
    shape = *t.shape, *places.shape[1:]
    return elements.Steps(
        run, dt, cut, innermost, ends, reactivity, drift.reshape(shape), variance.reshape(shape)
    )


def _logarithms(quantity: Quantity, tallies: Floats) -> Floats:
    survival, nothing = tallies[:, elements.LOG_SURVIVAL], np.full(len(tallies), -np.inf)
    if quantity is Quantity.SURVIVAL:
        return np.array([survival, nothing])
    logs = np.log(np.abs(tallies.T))
    if quantity is Quantity.DENSITY:
        return logs[[elements.LOWER_FLUX, elements.UPPER_FLUX]] + survival
    if quantity is Quantity.EXITED:
        return logs[[elements.LOWER_EXITS, elements.UPPER_EXITS]]
    return np.array([logs[elements.TIME_INSIDE], nothing])
