"""What a scheme is given: one step of all the lanes, and a way to evaluate f and G during it."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._draw._increment import Increment
from .._lanes._paths import Lanes
from .._lanes._program import Program
from .._types import Floats
from ._breaks import Breaks
from ._system import System

# Adds the passes that bring the points y, at the times t, back into the domain.
Confiner: TypeAlias = Callable[[Program, Floats, Floats], None]
_OVERFLOWING = 1e30


class Stages:
    """Rows for the state, the coefficients there, the increment, and the step's end."""

    def __init__(
        self, program: Program, lanes: Lanes, system: System, increment: Increment
    ) -> None:
        self.program, self.system, self.rows = program, system, lanes.rows
        self.t, self.y, self._shape = lanes.t, lanes.x, (len(lanes.x), system.noise_dim)
        self.path_index = lanes.path_index
        self.breaks = Breaks(program, lanes, system.breaks) if system.breaks else None
        self.confine: Confiner | None = None
        # These may move the points at which the choice of eps looks.
        self.before_trial: list[Callable[[Program, Floats], None]] = []
        self._evaluated: list[tuple[str, Floats, Floats, Floats]] = []
        self.drift, self.noise = self.drift_at(self.y, self.t), self.noise_at(self.y, self.t)
        self.dt, self.dw = increment.clock, increment.dw
        self.later, self.moved = lanes.rows(), lanes.rows(len(self.y))
        self._spare = np.empty_like(self.noise)

    def inside(self, y: Floats, t: Floats) -> Floats:
        """Keep the rows `y` in the domain, in place."""
        if self.confine:
            self.confine(self.program, t, y)
        return y

    def _seen(self, t: Floats) -> Floats:
        return self.breaks.within(t) if self.breaks else t

    def drift_at(self, y: Floats, t: Floats, trial: bool = False) -> Floats:
        """In a `trial`, a value that is not finite is no error."""
        self.system.f.add(self.program, y, self._seen(t), out := self.rows(len(y)), self.path_index)
        self._evaluated += [] if trial else [("f", out, y, t)]
        return out

    def noise_at(self, y: Floats, t: Floats, trial: bool = False) -> Floats:
        self.system.add_noise(
            self.program, y, self._seen(t), out := self.rows(*self._shape), self.path_index
        )
        self._evaluated += [] if trial else [("G", out, y, t)]
        return out

    def column_at(self, j: int, y: Floats, out: Floats) -> None:
        self.system.add_column(
            self.program, j, y, self._seen(self.t), out, self._spare, self.path_index
        )
        self._evaluated.append(("G", out[:, j], y, self.t))

    def explainer(self) -> Callable[[int], None]:
        """Return a function that raises the reason why a lane's step is not finite."""
        evaluated, start, state, moved = self._evaluated, self.t, self.y, self.moved
        form, path_index, owns = self.system.form, self.path_index, self.system.owns

        def explain(k: int) -> None:
            for name, values, y, t in evaluated:
                if not np.isfinite(values[..., k]).all() and np.abs(y[:, k]).max() < _OVERFLOWING:
                    found = "NaN" if np.isnan(values[..., k]).any() else "an infinite value"
                    causes = [
                        own._missing(int(path_index[k])) for own in owns if path_index is not None
                    ]
                    advice = "if y has left the region where it is defined, give solve_sde a domain"
                    raise ValueError(
                        f"{name} returned {found} at t = {t[k]:.6g}, y = {form.state(y[:, k])}; "
                        + next(filter(None, causes), advice)
                    )
            tame = all(np.abs(y[:, k]).max() < _OVERFLOWING for _, _, y, _ in evaluated)
            if tame and np.isnan(moved[:, k]).any() and np.abs(state[:, k]).max() < _OVERFLOWING:
                raise ValueError(
                    f"method returned NaN at t = {start[k]:.6g}, or f or G did in one of its stages"
                )
            raise ValueError(
                f"the solution blows up near t = {start[k]:.6g}; end tspan sooner, or if the "
                "equation is only stiff, give a smaller eps"
            )

        return explain


Scheme: TypeAlias = Callable[[Stages], None]
