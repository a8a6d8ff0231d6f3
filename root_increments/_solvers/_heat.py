"""The heat equation, stated forwards in time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._callbacks._callback import Callback, state_argument
from .._callbacks._per_path import PathIndex, among
from .._domain._base import Domain
from .._lanes._paths import INSIDE
from .._medium._medium import Medium
from .._process._processes import Brownian
from .._setting._setting import Setting
from .._types import Floats, Function, Ints, Seed, Workers
from ._estimate import Estimate
from ._feynman_kac import Data, Terms
from ._sampling import Options, estimate, term


@_checks.quietly
def solve_heat(
    domain: Domain,
    initial: float | Function,
    boundary: float | Function,
    t: ArrayLike,
    x: ArrayLike,
    *,
    diffusivity: float | Medium = 1.0,
    source: float | Function | None = None,
    flux: float | Function | None = None,
    atol: float | None = None,
    rtol: float | None = None,
    n_paths: int | None = None,
    delta: float | None = None,
    qmc: bool | None = None,
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> Estimate:
    """Estimate u(t, x), where ``u_t = diffusivity * Laplace u + source`` from time 0 on.

    Parameters
    ----------
    domain : Domain
        It may move. A reflecting face is insulated, unless it has a reactivity or a flux.
    initial : float or callable
        ``initial(x)``, the temperature at time 0.
    boundary : float or callable
        ``boundary(t, x)``, the temperature on the walls.
    t, x : float or array_like
        The points, with t at least 0.
    diffusivity : float or Medium
        With a `Medium`, the equation is ``u_t = div(c D grad u) / c + source``.
    source : float or callable, optional
        ``source(t, x)``.
    flux : float or callable, optional
        A number or ``flux(t, x)``: the heat that flows in through the reflecting faces. There
        ``diffusivity * du/dn + reactivity * (u - boundary) = flux``, where n points outwards.
    atol, rtol, n_paths, delta, qmc, rng, workers, progress
        As for `solve_parabolic`.

    Examples
    --------
    >>> u = ri.solve_heat(ri.Interval(0, np.pi), np.sin, 0.0, 1.0, np.pi / 2, atol=1e-3, rng=1)
    >>> print(round(u.value, 2))
    0.37
    """
    times = _checks.real_array("t", t, finite=False)
    if np.isinf(times).any():
        raise ValueError("t must be finite; for a steady state use solve_parabolic with t_max=inf")
    if not times.size or times.min() < 0:
        raise ValueError("t must hold times of at least 0")
    process: Medium | Brownian
    if isinstance(diffusivity, Medium):
        process = diffusivity
    else:
        process = Brownian(sigma=(2 * _checks.positive("diffusivity", diffusivity)) ** 0.5)
    # The walk runs in s = -t, from each point back to the initial time.
    setting = Setting(
        domain, process, -float(times.max()), True, term("flux", flux, backwards=True)
    )
    data = _HeatData(term("boundary", boundary, backwards=True), term("initial", initial, "x"))
    terms = Terms(data, term("source", source, backwards=True), 0.0)
    options = Options(atol, rtol, n_paths, delta, qmc, rng, workers, progress)
    result = estimate(setting, terms, 0.0 - times, x, 0.0, options)
    return replace(result, t=0.0 - result.t)


@dataclass(frozen=True)
class _HeatData(Data):
    initial: float | Callback

    @property
    def is_constant(self) -> bool:
        return super().is_constant and self.initial == self.values

    def lenient(self, t: Floats, x: Floats, face: int, path_index: PathIndex) -> Floats:
        if face != INSIDE or not t.size:
            return super().lenient(t, x, face, path_index)
        if isinstance(self.initial, Callback):
            return self.initial.lenient(state_argument(x), path_index=path_index)
        return np.full(t.shape, self.initial)

    def __call__(self, t: Floats, x: Floats, face: Ints, path_index: PathIndex) -> Floats:
        values, inside = np.empty(t.shape), face == INSIDE
        if not isinstance(self.initial, Callback):
            values[inside] = self.initial
        elif inside.any():
            values[inside] = self.initial(
                state_argument(x[:, inside]), path_index=among(path_index, inside)
            )
        if not inside.all():
            values[~inside] = super().__call__(
                t[~inside], x[:, ~inside], face[~inside], among(path_index, ~inside)
            )
        return values
