"""The heat equation, stated forwards in time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._callbacks import Callback, state_argument
from .._domain._domains import Domain
from .._domain._reversal import Reversed, backwards
from .._engine._loop import INSIDE
from .._engine._walk import Setting
from .._process._processes import Brownian
from .._types import Floats, Ints, Seed
from ._estimate import Estimate
from ._sampling import Data, Options, estimate, term


@_checks.quietly
def solve_heat(
    domain: Domain,
    initial: float | Callable[..., Any],
    boundary: float | Callable[..., Any],
    t: ArrayLike,
    x: ArrayLike,
    *,
    diffusivity: float = 1.0,
    source: float | Callable[..., Any] | None = None,
    atol: float | None = None,
    rtol: float | None = None,
    n_paths: int | None = None,
    delta: float | None = None,
    rng: Seed = None,
    workers: Any = 1,
    progress: bool | None = None,
) -> Estimate:
    """Estimate u(t, x), where ``u_t = diffusivity * Laplace u + source`` from time 0 on.

    Parameters
    ----------
    domain : Domain
        It may move. A reflecting wall is insulated.
    initial : float or callable
        ``initial(x)``, the temperature at time 0.
    boundary : float or callable
        ``boundary(t, x)``, the temperature on the walls.
    t, x : float or array_like
        The points, with t at least 0.
    diffusivity : float
    source : float or callable, optional
        ``source(t, x)``.
    atol, rtol, n_paths, delta, rng, workers, progress
        As for `solve_parabolic`.

    Examples
    --------
    >>> u = ri.solve_heat(ri.Interval(0, np.pi), np.sin, 0.0, 1.0, np.pi / 2, atol=1e-3, rng=1)
    >>> print(round(u.value, 2))
    0.37
    """
    times = _checks.real_array("t", t)
    if not times.size or times.min() < 0:
        raise ValueError("t must hold times of at least 0")
    sigma = (2 * _checks.positive("diffusivity", diffusivity)) ** 0.5
    # The walk runs in s = -t, from each point back to the initial time.
    setting = Setting(Reversed(domain), Brownian(sigma=sigma), -float(times.max()))
    data = _HeatData(term("initial", initial, "x"), Data(backwards(term("boundary", boundary))))
    terms = data, backwards(term("source", source)), 0.0
    options = Options(atol, rtol, n_paths, delta, rng, workers, progress)
    result = estimate(setting, terms, 0.0 - times, x, 0.0, options)
    return replace(result, t=0.0 - result.t)


@dataclass(frozen=True)
class _HeatData:
    initial: float | Callback
    boundary: Data

    def __call__(self, t: Floats, x: Floats, face: Ints) -> Floats:
        values, inside = np.empty(t.shape), face == INSIDE
        if not isinstance(self.initial, Callback):
            values[inside] = self.initial
        elif inside.any():
            values[inside] = self.initial(state_argument(x[:, inside]))
        if not inside.all():
            values[~inside] = self.boundary(t[~inside], x[:, ~inside], face[~inside])
        return values
