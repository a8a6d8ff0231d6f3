"""Barriers of the laws P(|X| <= x) = x**alpha: uniform, power and ball."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._types import Floats
from ._base import Barrier
from ._panels import RadialSolution
from ._table import SMALLEST_GAP, TABLE_SHAPE, cell_points, evaluate, tabulate

MAX_DIM = 1024
_MAX_ALPHA = 1e4
# Where little mass is left, two solves can agree by chance more closely than they are right.
_ROUNDING_NOISE = 2e-9
SHIPPED_FILE = Path(__file__).parent / "data" / "radial.npz"


@dataclass(frozen=True, eq=False, repr=False)
class RadialBarrier(Barrier):
    """A table of r by distance from the edge."""

    _kind = "radial"
    _alpha: float
    _table: Floats
    dim: int
    max_time: float
    error: float
    support = (-1.0, 1.0)

    def __post_init__(self) -> None:
        self._table.flags.writeable = False
        object.__setattr__(self, "mean_time", self._alpha / (self._alpha + 2) / self.dim)

    def _evaluate(self, x: Floats) -> Floats:
        return np.where(np.abs(x) < 1, evaluate(self._table, 1 - np.abs(x)), 0.0)

    def _quantile(self, u: Floats) -> tuple[Floats, Floats]:
        radius = np.minimum(np.abs(2 * u - 1) ** (1 / self._alpha), 1 - SMALLEST_GAP)
        return evaluate(self._table, 1 - radius), np.copysign(radius, u - 0.5)

    def _plot_points(self) -> Floats:
        return np.cos(np.linspace(0, np.pi if self.dim == 1 else np.pi / 2, 801))

    def _fields(self) -> dict[str, Any]:
        shared = {name: getattr(self, name) for name in ("dim", "max_time", "error")}
        return {"alpha": self._alpha, "table": self._table, **shared}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> "RadialBarrier":
        table = np.ascontiguousarray(_checks.real_array("table", fields["table"]))
        if table.shape != TABLE_SHAPE:
            raise ValueError(f"table has shape {table.shape}")
        alpha, max_time, error = (
            _checks.positive(name, fields[name]) for name in ("alpha", "max_time", "error")
        )
        barrier = cls(alpha, table, checked_dim(fields["dim"]), max_time, error)
        if not (1 <= alpha <= _MAX_ALPHA if barrier.dim == 1 else alpha == barrier.dim):
            raise ValueError(f"alpha {alpha} does not go with dim {barrier.dim}")
        r = evaluate(table, cell_points(np.linspace(0, 1 - 1e-9, 8)))
        if not (r.min() > 0 and 1 - 1e-9 < max_time / r.max() < 1 + 1e-3):
            raise ValueError("max_time does not match the table")
        mean = barrier._quantile(0.5 + np.arange(0.5, 4096) / 8192)[0].mean()
        if not abs(mean / barrier.mean_time - 1) < 1e-3:
            raise ValueError("the table does not match alpha and dim")
        return barrier


def uniform_barrier(dim: int = 1) -> Barrier:
    """Return the barrier of the uniform law on [-1, 1], or in the unit ball.

    Parameters
    ----------
    dim : int
        From 1 to 1024. Dimensions up to 10 ship with the package; any other is solved on first
        use and kept in memory.

    Examples
    --------
    >>> round(ri.uniform_barrier().max_time, 8)
    0.39486997
    """
    return ball_barrier(checked_dim(dim))


def power_barrier(alpha: float) -> Barrier:
    """Return the barrier of the symmetric law on [-1, 1] with ``P(|X| <= x) = x**alpha``.

    Parameters
    ----------
    alpha : float
        From 1 (the uniform law) to 10,000. A larger one puts more mass near the edge.

    Examples
    --------
    >>> print(ri.power_barrier(4)(0.5).round(6))
    1.261493
    """
    alpha = _checks.real("alpha", alpha)
    if not 1 <= alpha <= _MAX_ALPHA:
        raise ValueError(f"alpha must lie between 1 and {_MAX_ALPHA:.0f}, got {alpha}")
    return radial_barrier(alpha, 1)


def checked_dim(dim: Any) -> int:
    number = _checks.count("dim", dim)
    if number > MAX_DIM:
        raise ValueError(f"dim must be at most {MAX_DIM}, got {number}")
    return number


def ball_barrier(dim: int) -> RadialBarrier:
    return radial_barrier(float(dim), dim)


@lru_cache(maxsize=2 * MAX_DIM)
def radial_barrier(alpha: float, dim: int) -> RadialBarrier:
    solution = shipped_solution(alpha, dim) or solve_with_error(alpha, dim)
    table = tabulate(solution)
    # The last cubics may bulge above r(0), and the pad covers what the samples miss of that.
    highest = evaluate(table, np.linspace(0.98, 1, 8193)).max() * (1 + 1e-11)
    return RadialBarrier(alpha, table, dim, float(highest), solution.error)


def solve_with_error(alpha: float, dim: int) -> RadialSolution:
    """Solve at two degrees. The error is their gap plus the table's own."""
    from ._collocation import solve_power_law  # scipy is slow to import

    solution, rough = solve_power_law(alpha, dim, 14), solve_power_law(alpha, dim, 11)
    gap = cell_points(np.array([0.12, 0.5, 0.88])).ravel()
    if dim > 1:
        gap = gap[(1 - gap) ** alpha > 1e-6]
    exact = solution(gap)
    solver_error = np.abs(rough(gap) - exact).max()
    table_error = np.abs(evaluate(tabulate(solution), gap) - exact).max()
    solution.error = float(solver_error + 1.5 * table_error + _ROUNDING_NOISE)
    return solution


def shipped_key(alpha: float, dim: int) -> str:
    return f"alpha={alpha!r},dim={dim}"


def shipped_solution(alpha: float, dim: int) -> RadialSolution | None:
    key = shipped_key(alpha, dim)
    with np.load(SHIPPED_FILE) as data:
        if f"{key},edges" not in data:
            return None
        edges, coefficients = data[f"{key},edges"], data[f"{key},coefficients"]
        return RadialSolution(
            edges, coefficients, float(data[f"{key},curvature"]), float(data[f"{key},error"])
        )
