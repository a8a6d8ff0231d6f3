"""Evaluating f and G for the lanes of one block, and saying why a step came out undefined."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._callbacks._form import Place, as_rows
from .._callbacks._per_path import among
from .._lanes._paths import Lanes
from .._lanes._program import Program, lane_pass, run_one_pass
from .._types import Floats, Ints
from ._breaks import BetweenBreaks
from ._noise import Dense, Diagonal, Noise, constant_noise
from ._system import System

# A state beyond this has blown up, so a function that fails there is not to blame.
_OVERFLOWING = 1e30


class Start(NamedTuple):
    """Where each lane's step begins."""

    y: Floats  # (d, k)
    t: Floats
    drift: Floats  # (d, k): f there


class Evaluator:
    """Making one adds the passes that find the breaks, and evaluate f and G at the start.

    Attributes
    ----------
    noise
        G at the start.
    noise_varies
        Whether G may be different elsewhere in a step.
    """

    def __init__(
        self, program: Program, lanes: Lanes, system: System, breaks: Sequence[Floats] = ()
    ) -> None:
        self.system, self.rows, self.path_index = system, lanes.rows, lanes.path_index
        self.noise_varies = system.noise_may_use_state or system.noise_may_use_time
        self.breaks = BetweenBreaks.found_in(program, lanes, breaks) if breaks else None
        self._evaluated: list[tuple[str, Callable[[Place], Floats], Place]] = []
        self._noise_sizes: Floats | None = None
        self.start = Start(lanes.x, lanes.t, self.add_drift(program, lanes.x, lanes.t))
        if system.constant is not None:
            self.noise = self._spare = constant_noise(as_rows(system.constant), self.rows)
        else:
            self.noise, self._spare = self._empty_noise(), self._empty_noise()
            system.add_noise(program, self._noise_place(program, lanes.x, lanes.t), self.noise[0])

    def _empty_noise(self) -> Noise:
        dim = len(self.start.y)
        if self.system.is_diagonal:
            return Diagonal(self.rows(dim), self.rows)
        return Dense(self.rows(dim, self.system.noise_dim), self.rows)

    def _place(self, program: Program, y: Floats, t: Floats) -> Place:
        return Place(y, self.breaks.add_clipping(program, t) if self.breaks else t, self.path_index)

    def _noise_place(self, program: Program, y: Floats, t: Floats) -> Place:
        self._evaluated.append(("G", self.system.noise, at := self._place(program, y, t)))
        return at

    def add_drift(self, program: Program, y: Floats, t: Floats) -> Floats:
        self._evaluated.append(("f", self.system.drift, at := self._place(program, y, t)))
        self.system.add_call(program, self.system.f, at, drift := self.rows(len(y)))
        return drift

    def add_noise(self, program: Program, y: Floats, t: Floats) -> Noise:
        """Return G there. It may be large, so it holds only until G is next evaluated."""
        if not self.noise_varies:
            return self.noise
        self.system.add_noise(program, self._noise_place(program, y, t), self._spare.entries)
        return self._spare

    def add_noise_elsewhere(self, program: Program, at: Place) -> Noise:
        """As `add_noise`, for points that are not in the order of the lanes."""
        self.system.add_noise(program, at, self._spare.entries)
        return self._spare

    def add_column(self, program: Program, j: Ints, y: Floats, column: Floats) -> None:
        """Fill `column` (d, k) with G[:, j[0]] at y, at the step's first time."""
        at, calls = self._noise_place(program, y, self.start.t), Program()
        self.system.add_noise(calls, at, self._spare.entries)
        program.add(_call_for_column, j, calls)
        self._spare.add_column(program, j, column)

    def noise_sizes(self, program: Program) -> Floats:
        """Return rows (d, k) with the lengths of G's rows at the start, which are found once."""
        if self._noise_sizes is None:
            self._noise_sizes = self.rows(len(self.start.y))
            if (constant := self.system.constant) is None:
                self.noise.add_row_lengths(program, self._noise_sizes)
            else:
                matrix = as_rows(constant).reshape(len(self.start.y), -1)
                self._noise_sizes[:] = np.linalg.norm(matrix, axis=1, keepdims=True)
        return self._noise_sizes

    def explain(self, moved: Floats, k: int) -> None:
        """Raise the reason why lane k's step, to `moved`, is not finite."""
        form, lane, began = self.system.form, slice(k, k + 1), self.start.t[k]
        tame = [e for e in self._evaluated if np.abs(e[2].y[:, k]).max() < _OVERFLOWING]
        for name, function, (y, t, paths) in tame:
            values = function(Place(form.state(y[:, lane]), t[lane], among(paths, lane)))
            if not np.isfinite(values).all():
                found = "NaN" if np.isnan(values).any() else "an infinite value"
                causes = [
                    f._missing(int(paths[k])) for f in self.system.per_paths if paths is not None
                ]
                advice = "if y has left the region where it is defined, give solve_sde a domain"
                raise ValueError(
                    f"{name} returned {found} at t = {t[k]:.6g}, y = {form.state(y[:, k])}; "
                    + next(filter(None, causes), advice)
                )
        if len(tame) == len(self._evaluated) and np.isnan(moved[:, k]).any():
            raise ValueError(
                f"method returned NaN at t = {began:.6g}, or f or G did in one of its stages"
            )
        raise ValueError(
            f"the solution blows up near t = {began:.6g}; end tspan sooner, or if the equation is "
            "only stiff, give a smaller eps"
        )


@lane_pass
def _call_for_column(n: int, j: Ints, calls: Program) -> None:
    """Run the call that gives column j[0]: its own, or the one for all of G."""
    run_one_pass(calls, min(j[0], len(calls) - 1), n)
