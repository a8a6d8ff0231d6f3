"""Drive the obstacle solver through finer meshes, and turn the last into a barrier."""

import numpy as np

from .._types import Bools, Floats
from ._law import Law
from ._mesh import Mesher
from ._obstacle import MeshSolution, solve_on_mesh
from ._tabulated import TabulatedBarrier

_PILOT_FINENESS = 0.1
# The work grows with the square of the nodes; this many take some ten seconds.
_MAX_NODES = 12_000
# Beyond this mass the cut-off tail disturbs r, so it is extrapolated from further in.
_TRUSTED_TAIL = 1e-10
# r grows like -log(distance) on the way into a gap: the error leaves out this much mass there.
_GAP_MARGIN = 1e-4


def solve_by_obstacle(target: Law, initial: Law, allowed: float) -> TabulatedBarrier:
    mesher = Mesher(target, initial)
    fineness = _PILOT_FINENESS * max(4 * len(mesher.nodes(_PILOT_FINENESS)) / _MAX_NODES, 1.0)
    if len(mesher.nodes(fineness / 2)) > 2 * _MAX_NODES:
        raise ValueError("target has too many gaps or jumps to resolve; merge some of its bins")
    solution = solve_on_mesh(target, initial, mesher.nodes(fineness), fineness)
    mesher.limit(_size_by_curvature(solution, mesher.x, min(target.variance, 4 * target.scale**2)))
    ratio, differences = 2.0, []
    while True:
        fineness /= ratio
        coarse = solution
        solution = solve_on_mesh(target, initial, mesher.nodes(fineness), fineness)
        differences.append((_difference(coarse, solution), ratio))
        error = _remaining_error(differences)
        if len(differences) > 2 and differences[-2][0] > differences[-3][0]:  # no steady progress
            error = max(error, _remaining_error(differences[:-1]))
        affordable = _MAX_NODES / len(solution.x)
        if error <= allowed or affordable < 1.5:
            return _as_barrier(solution, target, initial, error)
        ratio = min(max(1.15 * np.sqrt(error / allowed), 1.6), 2.5, affordable)


def _remaining_error(differences: list[tuple[float, float]]) -> float:
    """Extrapolate from (difference, ratio) of successive meshes.

    The scheme is of order 2. Counting on 1.5 leaves room for its rough spots, and the order is
    taken lower still if the differences have been seen to fall more slowly, as at a cusp.
    """
    latest, ratio = differences[-1]
    orders = np.linspace(1.5, 0.1, 29)
    if len(differences) > 1:
        earlier, earlier_ratio = differences[-2]
        predicted = earlier / (earlier_ratio**orders - 1) * (1 - ratio**-orders)
        orders = orders[(predicted >= latest) | (orders == orders[-1])]
    return float(latest / (ratio ** orders[0] - 1))


def _central(solution: MeshSolution) -> Bools:
    """Mark the nodes at which the tolerance applies."""
    cdf, mass = solution.cdf, solution.cell_mass
    central = (cdf >= 0.005) & (np.r_[0.0, cdf[:-1]] <= 0.995)
    if not mass.any():
        return central & (solution.point_mass > 0)
    density = np.minimum(mass / np.diff(solution.x), 1 / np.ptp(solution.x[central]))
    gaps = np.r_[-1.0, cdf[1:][density < 1e-8 * density[central[1:]].mean()], 2.0]
    after = np.searchsorted(gaps, cdf)
    return central & (np.minimum(gaps[after] - cdf, cdf - gaps[after - 1]) > _GAP_MARGIN)


def _difference(coarse: MeshSolution, fine: MeshSolution) -> float:
    central = _central(fine)
    gap = np.interp(fine.x[central], coarse.x, np.minimum(coarse.r, 1e300)) - fine.r[central]
    return float(np.abs(gap).max(initial=0.0))


def _size_by_curvature(pilot: MeshSolution, x: Floats, variance: float) -> Floats:
    """Ask for cells across which r is as nearly straight everywhere."""
    slope = np.diff(pilot.r) / np.diff(pilot.x)
    bend = np.abs(np.diff(slope)) / (pilot.x[2:] - pilot.x[:-2])
    bend = np.where(_central(pilot)[1:-1] & np.isfinite(bend), bend, 0.0)
    return np.sqrt(variance / np.interp(x, pilot.x[1:-1], bend))


def _as_barrier(
    solution: MeshSolution, target: Law, initial: Law, error: float
) -> TabulatedBarrier:
    x, r, cdf = solution.x, solution.r.copy(), solution.cdf
    has_atoms = len(target.atoms) > 0
    unbounded = False
    if not has_atoms:
        for end, order in zip(target.support, (slice(None), slice(None, None, -1)), strict=True):
            if np.isinf(end):
                distance = np.abs(x - np.interp(0.5, cdf, x))
                unbounded |= _extend_tail(distance[order], r[order], solution.cell_mass[order])
        # Cells that lead into a gap must not be sampled: their time is infinite.
        sampled = np.where(np.isfinite(r[:-1] + r[1:]), np.diff(cdf), 0.0)
        cdf = np.r_[0.0, np.cumsum(sampled)]
        cdf /= cdf[-1]
    start = initial.mean if initial.scale == 0 else np.nan
    max_time = np.inf if unbounded else float(r.max())
    mean_time = target.variance - initial.variance if np.isfinite(initial.variance) else np.inf
    return TabulatedBarrier(x, r, cdf, start, has_atoms, target.support, max_time, mean_time, error)


def _extend_tail(distance: Floats, r: Floats, mass: Floats) -> bool:
    """Replace the outermost r by a power law, in place, and say whether it grows without bound.

    The arrays run from the tail's end inwards.
    """
    outer, inner = np.searchsorted(np.cumsum(mass), [_TRUSTED_TAIL, 1e3 * _TRUSTED_TAIL]) + 1
    power = np.log(r[outer] / r[inner]) / np.log(distance[outer] / distance[inner])
    power = power if abs(power) > 0.05 and np.isfinite(power) else 0.0
    r[:outer] = r[outer] * (distance[:outer] / distance[outer]) ** power
    return bool(power > 0)
