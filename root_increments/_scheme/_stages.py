"""What a scheme is given: one step of all the lanes, and a way to evaluate f and G during it."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from .._lanes._program import Program
from .._types import Floats, Ints
from ._evaluator import Coefficients, Evaluator

# Adds the passes that bring the points y, at the times t, back into the domain.
Confiner: TypeAlias = Callable[[Program, Floats, Floats], None]


class Trial(NamedTuple):
    """A step that has been drawn, and is kept if it ends well."""

    dt: Floats
    dw: Floats  # (m, k)
    later: Floats  # the time at its end
    moved: Floats  # (d, k): the state there, which the scheme fills in


class Stages(NamedTuple):
    """A scheme adds its passes to `program`."""

    program: Program
    evaluator: Evaluator
    step: Trial
    law: Ints  # of the step that was drawn: uniform, a rim law, or Gaussian if it lands
    confine: Confiner | None = None
    # As `confine`, for the supports, which may be moved further.
    confine_support: Confiner | None = None
    noises_are_separate: bool = True

    def inside(self, y: Floats, t: Floats, is_support: bool = False) -> Floats:
        """Keep the rows `y` in the domain, in place."""
        if confine := self.confine_support if is_support else self.confine:
            confine(self.program, t, y)
        return y

    def drift_at(self, y: Floats, t: Floats) -> Floats:
        return self.evaluator.add_drift(self.program, self.inside(y, t), t)

    def noise_at(self, y: Floats, t: Floats) -> Floats:
        return self.evaluator.add_noise(self.program, self.inside(y, t), t)

    def both_at(self, y: Floats, t: Floats, is_support: bool = False) -> Coefficients:
        return self.evaluator.add_both(self.program, self.inside(y, t, is_support), t)
