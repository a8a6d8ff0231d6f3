"""Evaluating f and G for the lanes of one block, and saying why a step came out undefined."""

from typing import NamedTuple

import numpy as np

from .._callbacks._form import Place
from .._lanes._paths import Lanes
from .._lanes._program import Program
from .._types import Floats
from ._breaks import BetweenBreaks
from ._system import System

# A state beyond this has blown up, so a function that fails there is not to blame.
_OVERFLOWING = 1e30


class Coefficients(NamedTuple):
    """f and G at one point of each lane."""

    y: Floats  # (d, k)
    t: Floats
    drift: Floats  # (d, k)
    noise: Floats  # (d, m, k)


class Evaluator:
    """Making one adds the passes that find the breaks, and evaluate both functions at `start`."""

    def __init__(self, program: Program, lanes: Lanes, system: System) -> None:
        self.system, self.rows, self.path_index = system, lanes.rows, lanes.path_index
        self.breaks = (
            BetweenBreaks.found_in(program, lanes, system.breaks) if system.breaks else None
        )
        self._evaluated: list[tuple[str, Floats, Floats, Floats]] = []
        self.start = self.add_both(program, lanes.x, lanes.t)
        self._spare = np.empty_like(self.start.noise)

    def _place(self, program: Program, y: Floats, t: Floats) -> Place:
        return Place(y, self.breaks.add_clipping(program, t) if self.breaks else t, self.path_index)

    def add_both(self, program: Program, y: Floats, t: Floats) -> Coefficients:
        return Coefficients(y, t, self.add_drift(program, y, t), self.add_noise(program, y, t))

    def add_drift(self, program: Program, y: Floats, t: Floats) -> Floats:
        self.system.add_call(
            program, self.system.f, self._place(program, y, t), out := self.rows(len(y))
        )
        self._evaluated.append(("f", out, y, t))
        return out

    def add_noise(self, program: Program, y: Floats, t: Floats) -> Floats:
        out = self.rows(len(y), self.system.noise_dim)
        self.system.add_noise(program, self._place(program, y, t), out)
        self._evaluated.append(("G", out, y, t))
        return out

    def add_column(self, program: Program, j: int, y: Floats, out: Floats) -> None:
        """Fill column j of `out` (d, m, k) with that of G, at the step's first time."""
        self.system.add_column(program, j, self._place(program, y, self.start.t), out, self._spare)
        self._evaluated.append(("G", out[:, j], y, self.start.t))

    def explain(self, moved: Floats, k: int) -> None:
        """Raise the reason why lane k's step, to `moved`, is not finite."""
        form, paths, began = self.system.form, self.path_index, self.start.t[k]
        for name, values, y, t in self._evaluated:
            if not np.isfinite(values[..., k]).all() and np.abs(y[:, k]).max() < _OVERFLOWING:
                found = "NaN" if np.isnan(values[..., k]).any() else "an infinite value"
                causes = [
                    f._missing(int(paths[k])) for f in self.system.per_paths if paths is not None
                ]
                advice = "if y has left the region where it is defined, give solve_sde a domain"
                raise ValueError(
                    f"{name} returned {found} at t = {t[k]:.6g}, y = {form.state(y[:, k])}; "
                    + next(filter(None, causes), advice)
                )
        is_tame = all(np.abs(y[:, k]).max() < _OVERFLOWING for _, _, y, _ in self._evaluated)
        if is_tame and np.isnan(moved[:, k]).any():
            raise ValueError(
                f"method returned NaN at t = {began:.6g}, or f or G did in one of its stages"
            )
        raise ValueError(
            f"the solution blows up near t = {began:.6g}; end tspan sooner, or if the equation is "
            "only stiff, give a smaller eps"
        )
