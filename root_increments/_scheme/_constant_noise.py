"""Reading a G that is a constant, whether it was given as one or as a function that returns one."""

import numpy as np

from .._callbacks._form import Form
from .._callbacks._per_path import HINT, PerPath
from .._callbacks._results import of_one_point
from .._callbacks._unused import ignores
from .._types import Floats


def value_if_constant(G: object, form: Form, args: tuple[object, ...]) -> Floats | None:
    """Return the value of a function that uses neither y nor t, if it is a finite array."""
    if not callable(G) or isinstance(G, PerPath) or not (ignores(G, 0) and ignores(G, 1)):
        return None
    try:
        values = of_one_point(getattr(G, "py_func", G)(None, None, *args))
    except Exception:  # the usual way of calling it will report this, if it is a fault
        return None
    kinds = "biufc" if form.is_complex else "biuf"
    return values + 0.0 if values.dtype.kind in kinds and np.isfinite(values).all() else None


def checked_constant(G: Floats, form: Form) -> Floats:
    """Return its diagonal (d,) if that is all there is to it, and else the matrix (d, m)."""
    dim = len(form.y0)
    if G.dtype.kind == "c" and not form.is_complex:
        raise ValueError("G is complex, but the state is real; make y0 complex")
    if G.shape[:1] not in ((), (dim,)):
        raise ValueError(
            f"G has shape {G.shape}, but the state has {dim} component{'s' * (dim > 1)}; give a "
            f"number or shape ({dim},) for independent noises, or a ({dim}, m) matrix"
        )
    G = G.astype(form.y0.dtype)
    if G.ndim < 2:
        return np.broadcast_to(G, dim).copy()
    is_diagonal = G.shape[1] == dim and np.count_nonzero(G) == np.count_nonzero(G.diagonal())
    return G.diagonal().copy() if is_diagonal else G


def wrong_noise_shape(found: tuple[int, ...], dim: int, is_diagonal: bool) -> ValueError:
    """Name the way of giving G under which it would have been right."""
    if is_diagonal:
        remedy = f"with noise='diagonal' it must return y's shape, ({dim},)"
        if found[:-1] == (dim,):
            remedy += "; for a matrix, leave noise= out"
        elif not found:
            remedy += "; multiply a size that all components share by np.ones_like(y)"
    elif dim == 1:
        remedy = "it must return a number or a (1, m) matrix"
    else:
        remedy = f"it must return a ({dim}, m) matrix for each path"
        if found == (dim,):
            remedy += (
                "; if each component has a noise of its own, pass noise='diagonal' to solve_sde "
                "or Diffusion; if they share one, return G[:, None]; for many starts of a scalar "
                "equation, give y0[:, None] (np.diag cannot build a matrix for a block of paths)"
            )
        elif not found:
            remedy += (
                "; for independent noises of one constant size, give that number as G; if the size "
                "varies, multiply it by np.ones_like(y) and pass noise='diagonal'"
            )
        elif found[1:] == (dim,):
            remedy += ", with a row for each component, so transpose it"
    return ValueError(f"G returned shape {found}, but for this state {remedy}; {HINT}")
