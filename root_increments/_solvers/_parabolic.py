"""Parabolic and elliptic boundary problems, by the Feynman-Kac formula."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .. import _checks
from .._domain._base import Domain
from .._medium._medium import Medium
from .._process._processes import Process
from .._setting._setting import Setting
from .._types import Function, Seed, Workers
from ._estimate import Estimate
from ._feynman_kac import Data, Terms
from ._sampling import Options, estimate, term


@_checks.quietly
def solve_parabolic(
    domain: Domain,
    g: float | Function,
    t: ArrayLike,
    x: ArrayLike,
    *,
    t_max: float,
    process: Process | Medium | None = None,
    source: float | Function | None = None,
    potential: float | Function | None = None,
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
    """Estimate u(t, x), where ``u_t + L u - potential u + source = 0`` inside the domain.

    L is the generator of `process`, and ``u = g`` on the walls and at `t_max`.

    Parameters
    ----------
    domain : Domain
    g : float or callable
        ``g(t, x)``. On a wall, x lies on it; at the horizon, t equals `t_max` exactly.
    t, x : float or array_like
        The points, which broadcast together. Components go on the last axis of `x`.
    t_max : float
        The horizon. With `inf` and data that do not depend on time, the problem is elliptic.
    source, potential : float or callable, optional
        Numbers, or functions of ``(t, x)``. A constant potential is a discount rate.
    flux : float or callable, optional
        A number or ``flux(t, x)``. On reflecting faces ``D du/dn + k (u - g) = flux``, where n
        points outwards, k is the reactivity, and D is half the variance rate along n.
    atol, rtol : float, optional
        Run each point until its root-mean-square error is at most ``atol + rtol * abs(value)``.
        That includes the bias from `eps` and `layer`, which are refined if you left them unset.
    n_paths : int
        Paths for each point. With a tolerance it is the cap, 1e8 by default, and a
        `RuntimeWarning` says if the cap came first.
    qmc : bool, optional
        Whether to use sorted quasi-random draws, which can cut the variance hundreds of times. By
        default they are used wherever they help. With False, the paths are independent, and one
        seed gives nearby values for nearby parameters.
    process, delta, rng, workers, progress
        As for `first_exit`.

    Examples
    --------
    >>> unit = ri.Interval(0, 1)
    >>> u = ri.solve_parabolic(unit, lambda t, x: x, 0, 0.3, t_max=np.inf, atol=1e-3, rng=1)
    >>> print(round(u.value, 2))
    0.3
    """
    terms = Terms(Data(term("g", g)), term("source", source), term("potential", potential))
    times, horizon = _checks.real_array("t", t), _checks.real("t_max", t_max, finite=False)
    if not times.size:
        raise ValueError("t must not be empty")
    setting = Setting(domain, process, float(times.min()), flux=term("flux", flux))
    options = Options(atol, rtol, n_paths, delta, qmc, rng, workers, progress)
    return estimate(setting, terms, times, x, horizon, options)
