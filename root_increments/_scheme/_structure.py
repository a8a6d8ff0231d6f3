"""Finding out whether one noise changes the size of another, which makes a step cost more."""

from collections.abc import Callable

import numpy as np

from .._callbacks._form import Place
from .._callbacks._per_path import among
from .._types import Bools, Floats
from ._system import System

# G is tried at this many points, each this share of the start's size away from it at most.
_POINTS, _NEAR = 16, 1e-2
# Noises count as separate only if so many of those points were in the domain, and gave numbers.
_FEWEST_USABLE = 3


def noises_are_separate(
    system: System, duration: float, contains: Callable[[Place], Bools]
) -> bool:
    """Say if (G_i . grad) G_j is 0 for i other than j, as for additive, scalar and diagonal noise.

    This is tried near the start, at times all over the run. If it is wrong elsewhere, the scheme
    still converges there, with the orders of Euler's.
    """
    m, (y0, t0, _), rng = system.noise_dim, system.form, np.random.default_rng(0)
    if m == 1:
        return True
    size = np.where(y0 != 0, np.abs(y0), np.abs(y0).max() or 1.0)[:, None]
    # A component that starts at 0 may have to stay positive.
    offsets = rng.uniform(np.where(y0 != 0, -1, 0)[:, None], 1, (len(y0), _POINTS))
    n_paths = max((function.n_paths for function in system.per_paths), default=1)
    times = t0 + duration * rng.random(_POINTS)
    at = Place(y0[:, None] + _NEAR * size * offsets, times, rng.integers(n_paths, size=_POINTS))
    try:
        return _tried(system, _kept(at, contains(at)), size, contains)
    except (ValueError, IndexError, ArithmeticError):  # no path may ever come there
        return False


def _tried(system: System, at: Place, size: Floats, contains: Callable[[Place], Bools]) -> bool:
    """Move along one half of the columns, and see that the other half stays. Any two columns are
    in different halves for some bit of their numbers.
    """
    if len(at.t) < _FEWEST_USABLE:
        return False
    noise, columns, rng = system.noise(at), np.arange(system.noise_dim), np.random.default_rng(1)
    for bit in range((len(columns) - 1).bit_length()):
        for half in (columns >> bit & 1 == 0, columns >> bit & 1 == 1):
            direction = np.einsum("imk,m->ik", noise[:, half], rng.uniform(1, 2, half.sum()))
            length = np.maximum(np.abs(direction / size).max(axis=0), 1e-300)
            moved = at._replace(y=at.y + _NEAR**2 * direction / length)
            usable = np.isfinite(moved.y).all(axis=0) & contains(moved)
            if usable.sum() < _FEWEST_USABLE:
                return False
            if not np.array_equal(
                system.noise(_kept(moved, usable))[:, ~half], noise[:, ~half][..., usable]
            ):
                return False
    return True


def _kept(at: Place, chosen: Bools) -> Place:
    return Place(at.y[:, chosen], at.t[chosen], among(at.path_index, chosen))
