"""The obstacle problem, solved as the Root embedding of a random walk on a mesh.

v = (potential of the stopped process) - (potential of the target) obeys v_t = v_xx / 2 - density
while it is positive. A node joins the barrier when its v reaches 0.
"""

from dataclasses import dataclass

import numpy as np

from .._compilation._jit import allocating_kernel, device
from .._types import Floats, Ints
from ._law import Law

# The diagonal of the two-stage, L-stable implicit Runge-Kutta method of order 2.
_GAMMA = 1 - 0.5**0.5
# A boundary that moves in jumps of h, one per time s, joins late by this times h sqrt(s). The
# constant is fitted to the inverse Gaussian law, and it is the same for every law.
_STAIRCASE_LAG = 0.3317
_WORK_BETWEEN_INTERRUPTS = 2_000_000


@dataclass
class MeshSolution:
    x: Floats
    r: Floats
    cell_mass: Floats
    point_mass: Floats

    @property
    def cdf(self) -> Floats:
        """The mass up to each node, starting from 0 at the first."""
        cdf = np.r_[0.0, self.point_mass[0] + np.cumsum(self.cell_mass + self.point_mass[1:])]
        return cdf / cdf[-1]


def solve_on_mesh(target: Law, initial: Law, x: Floats, fineness: float) -> MeshSolution:
    width = np.diff(x)
    to_left, to_right, points = _project(target, x)
    weight = np.r_[to_left, 0] + np.r_[0, to_right] + points
    start_left, start_right, start_points = _project(initial, x)
    surplus = weight - (np.r_[start_left, 0] + np.r_[0, start_right] + start_points)
    budget = _potential_gap(x, surplus, target.mean)
    if budget.min() < -1e-6 * target.scale:
        raise ValueError(
            f"target and initial are not in convex order (near x = {x[budget.argmin()]:.4g}); "
            "make target more spread out than initial, or initial narrower"
        )
    joined = np.zeros(len(x))
    unit = target.scale
    _march(width / unit, weight, budget / unit, fineness / 2, joined)
    joined *= unit**2

    # When a node joins, the true barrier has reached the middle of the cell it came through.
    # Interpolating by mass keeps second order across jumps of the density.
    in_cell = np.maximum(joined[:-1], joined[1:])
    crossing = np.nan_to_num(np.abs(np.diff(joined)), posinf=0.0)
    in_cell -= np.minimum(_STAIRCASE_LAG * width * np.sqrt(crossing), crossing / 2)
    below, above = to_right[:-1], to_left[1:]
    with np.errstate(invalid="ignore"):
        inner = (in_cell[:-1] * above + in_cell[1:] * below) / (above + below)
    beside_gap = (below == 0) | (above == 0) | ~np.isfinite(inner)
    r = np.r_[0.0, np.where(beside_gap, joined[1:-1], inner), 0.0]
    return MeshSolution(x, r, to_left + to_right, points)


def _project(law: Law, x: Floats) -> tuple[Floats, Floats, Floats]:
    """Split each cell's mass between its two nodes so that the potential is exact there."""
    mass, moment = law.cell_masses(x)
    to_right = np.clip(moment / np.diff(x), 0.0, mass)
    return mass - to_right, to_right, law.point_weights(x)


def _potential_gap(x: Floats, surplus: Floats, middle: float) -> Floats:
    """Sum from the nearer end, so that the tails keep their relative precision."""
    width = np.diff(x)
    from_left = np.r_[0.0, np.cumsum(np.cumsum(surplus)[:-1] * width)]
    from_right = np.r_[0.0, np.cumsum(np.cumsum(surplus[::-1])[:-1] * width[::-1])][::-1]
    return 2 * np.where(x < middle, from_left, from_right)


@device
def _sweep(live: Ints, lower: Floats, upper: Floats, pivot: Floats, y: Floats) -> None:
    """Solve the factored tridiagonal system in place."""
    carried = 0.0
    for k in range(live.size):
        carried = y[k] * pivot[k] + lower[k] * carried
        y[k] = carried
    carried = 0.0
    for k in range(live.size - 1, -1, -1):
        carried = y[k] + upper[k] * carried
        y[k] = carried


def _march(width: Floats, weight: Floats, v: Floats, growth: float, joined: Floats) -> None:
    """Fill `joined` with the time at which each v reaches 0, landing a step on each of them."""
    live, cell = np.flatnonzero(v[1:-1] > 0) + 1, np.r_[1.0, (width[:-1] + width[1:]) / 2, 1.0]
    first_step = 0.1 * cell[np.argmax(v)] ** 2
    t, dt = 0.0, first_step
    while live.size:
        left, t, dt = _march_a_while(
            width, cell, weight, v, growth, first_step, live, t, dt, joined
        )
        live = live[:left]


@allocating_kernel
def _march_a_while(
    width: Floats,
    cell: Floats,
    weight: Floats,
    v: Floats,
    growth: float,
    first_step: float,
    live: Ints,
    t: float,
    dt: float,
    joined: Floats,
) -> tuple[int, float, float]:
    """Return how many nodes are left at the front of `live`, with t and the next dt."""
    n, work = v.size, 0
    to_lower, to_upper = np.zeros(n), np.zeros(n)
    to_lower[1:-1], to_upper[1:-1] = 0.5 / (width[:-1] * cell[1:-1]), 0.5 / (width[1:] * cell[1:-1])
    density = weight / cell
    lower, upper, pivot = np.empty(n), np.empty(n), np.empty(n)
    y, slack = np.empty(n), np.empty(n)
    while live.size and weight[live].sum() > 1e-60 and t < 1e200:
        if work > _WORK_BETWEEN_INTERRUPTS:
            return live.size, t, dt
        work += live.size
        h = _GAMMA * dt
        carried = 0.0
        for k in range(live.size):
            i = live[k]
            below = h * to_lower[i] if k > 0 and live[k - 1] == i - 1 else 0.0
            above = h * to_upper[i] if k + 1 < live.size and live[k + 1] == i + 1 else 0.0
            pivot[k] = 1 / (1 + h * (to_lower[i] + to_upper[i]) - below * carried)
            carried = above * pivot[k]
            # Times closer than the mesh's own error need not be told apart. Only a node beside
            # the barrier may miss by a share of the step: others could be shielded meanwhile.
            slack[k] = max(min(0.05 * cell[i] ** 2, growth * t / 10), 1e-11 * t)
            if below == 0 or above == 0:
                slack[k] = max(slack[k], 0.02 * dt)
            lower[k], upper[k] = below * pivot[k], carried
            y[k] = v[i] - h * density[i]
        _sweep(live, lower, upper, pivot, y)
        for k in range(live.size):
            i = live[k]
            y[k] = v[i] + (1 / _GAMMA - 1) * (y[k] - v[i]) - h * density[i]
        _sweep(live, lower, upper, pivot, y)

        # A node that crosses a concave v early is found by repeating this secant step.
        retry = dt
        for k in range(live.size):
            i = live[k]
            if y[k] < 0 and weight[i] > 0:
                reached = dt * v[i] / (v[i] - y[k])
                if reached + slack[k] < dt:
                    retry = min(retry, reached + slack[k] / 2)
        if retry < dt:
            dt = retry
            continue

        t += dt
        next_dt = min(max(growth * t, first_step), 1e3 * dt + growth * t * 1e-3)
        kept = 0
        for k in range(live.size):
            i = live[k]
            drop, v[i] = v[i] - y[k], max(y[k], 0.0)
            if weight[i] > 0 and y[k] * dt <= drop * next_dt:
                remaining = dt * y[k] / drop if drop > 0 else 0.0
                if remaining <= slack[k] / 2:
                    joined[i] = t + remaining
                    continue
                next_dt = min(next_dt, remaining + slack[k] / 2)
            live[kept] = i
            kept += 1
        live, dt = live[:kept], next_dt
    joined[live] = np.inf
    return 0, t, dt
