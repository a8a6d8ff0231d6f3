"""One SDE path whose steps have a known size, so that its noise can be drawn ahead.

The wavefront's bookkeeping would cost several times the step itself for a single path.
"""

import numpy as np
from numpy.random import Generator

from .. import _checks
from .._engine._scheme_mover import MOST_STEPS
from .._scheme._diagnosis import explain
from .._scheme._step import Scheme, Step
from .._scheme._system import System
from .._stream._schedule import scheduled_steps
from .._types import Floats

_new_tuple = tuple.__new__


@_checks.quietly
def solve_path(
    system: System, scheme: Scheme, y0: Floats, tspan: Floats, eps: Floats, rng: Generator
) -> Floats:
    """Return y at `tspan`, with a value of `eps` for each interval."""
    if (np.diff(tspan) / eps**2).sum() * (system.noise_dim + 2) > MOST_STEPS:
        raise ValueError(f"eps is so small that the path would take over {MOST_STEPS:.0e} steps")
    out = np.empty((len(tspan), len(y0), 1), y0.dtype)
    out[0] = y = y0[:, None].copy()
    t, row, goals = tspan[:1].copy(), 1, [*tspan.tolist(), np.inf]
    zeros = np.zeros(len(y0))
    for ends, dts, dws in scheduled_steps(rng, tspan, eps, system.noise_dim):
        for end, dt, dw in zip(ends[:, None], dts[:, None], dws[..., None], strict=True):
            step = _new_tuple(Step, (y, t, system.drift(y, t), system.noise(y, t), dt, dw))
            y, t = scheme(system, step), end
            if zeros.dot(y)[0] != 0:  # the quickest test for NaN and infinity
                raise explain(system, scheme, step)
            if t[0] == goals[row]:
                out[row] = y
                row += 1
    return out[..., 0]
