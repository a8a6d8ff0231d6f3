"""An eps that the user gave: a number, or a rule eps(y, t)."""

from math import sqrt

from .._callbacks._form import Place
from .._lanes._program import PythonCall, call_python, lane_pass
from .._process._diffusion import OutputSpacing
from .._process._motion import HUGE
from .._stream._increments import checked_eps
from .._types import Floats, Function
from ._stages import Stages
from ._system import System


def eps_for_spacing(spacing: float, m: int) -> float:
    """With this bound on its noise, about one step in 5,000 is cut short of `spacing`."""
    return sqrt(5 * (m + 2) * spacing)


class GivenEps:
    """It is multiplied by `factor`. `number` is 0 for a rule."""

    def __init__(self, eps: float | Function, system: System, factor: float) -> None:
        self._system, self._factor, self.number = system, factor, 0.0
        self._rule = system.rule(eps) if callable(eps) else None
        if isinstance(eps, OutputSpacing):
            self.number = eps_for_spacing(eps, system.noise_dim)
        elif not callable(eps):
            self.number = factor * float(checked_eps(float(eps)))
        self.calls_python = bool(self._rule and system.is_in_python(self._rule))

    def add_row(self, stages: Stages) -> Floats:
        eps, (y, t, _) = stages.lanes.rows(fill=self.number), stages.evaluator.start

        def refuse(k: int) -> None:
            raise ValueError(
                f"eps returned {eps[k]} at t = {t[k]:.6g}, y = {y[:, k]}; it must be positive"
            )

        if self._rule:
            at = Place(y, t, stages.evaluator.path_index)
            self._system.add_call(stages.program, self._rule, at, eps)
            stages.program.add(_check_eps, eps, self._factor, refuse)
        return eps


@lane_pass
def _check_eps(n: int, eps: Floats, factor: float, refuse: PythonCall) -> None:
    """eps *= factor. Refuse one whose square would not be positive, and cap one that is huge."""
    for k in range(n):
        if not eps[k] > 1e-150:
            call_python(refuse, k)
        eps[k] = min(factor * eps[k], HUGE)
