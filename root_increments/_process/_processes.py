"""The processes that users name, and how their parameters are read."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._barrier._radial import MAX_DIM
from .._callbacks import Callback
from .._types import Floats
from ._dynamics import Arithmetic, Dynamics, Geometric, MeanReverting, Parameters, TimeDependent


@dataclass(frozen=True, eq=False)
class Brownian:
    """``dX = drift dt + sigma dW``, stepped with no discretisation error.

    Parameters
    ----------
    drift : float, array_like or callable
        In one dimension, an array holds one value per path. In d dimensions: a vector, an array
        of shape (n_paths, d), or a function of t that returns a vector.
    sigma : float, array_like or callable
        In one dimension, an array holds one value per path. In d dimensions: a number, d values
        for independent components, a (d, m) matrix, or (n_paths, d, m). A function of t returns
        one number.
    """

    drift: Any = 0.0
    sigma: Any = 1.0

    def __post_init__(self) -> None:
        if not callable(self.drift):
            object.__setattr__(self, "drift", _own("drift", self.drift))
        if not callable(self.sigma):
            object.__setattr__(self, "sigma", _own_sigma(self.sigma))

    def _dynamics(self, dim: int) -> tuple[Dynamics, Parameters]:
        drift = Callback("drift", self.drift, (dim,)) if callable(self.drift) else None
        sigma = Callback("sigma", self.sigma) if callable(self.sigma) else None
        p, noise_dim = _noise_parameters(np.ones(()) if sigma else self.sigma, dim)
        p["drift"] = _vector("drift", np.zeros(()) if drift else self.drift, dim)
        return TimeDependent(noise_dim, drift, sigma) if drift or sigma else Arithmetic(
            noise_dim
        ), p


@dataclass(frozen=True, eq=False)
class GeometricBrownian:
    """``dX = mu X dt + sigma X dW`` (Ito), stepped with no discretisation error.

    `mu` and `sigma` are constants, shaped as for `Brownian`. The start must be positive.
    """

    mu: Any
    sigma: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "mu", _own("mu", self.mu))
        object.__setattr__(self, "sigma", _own_sigma(self.sigma))

    def _dynamics(self, dim: int) -> tuple[Dynamics, Parameters]:
        p, noise_dim = _noise_parameters(self.sigma, dim)
        volatility = np.linalg.norm(p["matrix"], axis=1) if "matrix" in p else p["scale"]
        mu = _vector("mu", self.mu, dim)
        path_count({"mu": mu, "sigma": volatility})
        return Geometric(noise_dim), p | {"drift": mu - volatility**2 / 2, "volatility": volatility}


@dataclass(frozen=True, eq=False)
class OrnsteinUhlenbeck:
    """``dX = theta (mean - X) dt + sigma dW``, stepped with no discretisation error.

    `theta` is a rate of at least 0, or one per path. `mean` and `sigma` are constants, shaped as
    the drift and sigma of `Brownian`.
    """

    theta: Any
    mean: Any
    sigma: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "theta", _own("theta", self.theta))
        object.__setattr__(self, "mean", _own("mean", self.mean))
        object.__setattr__(self, "sigma", _own_sigma(self.sigma))
        if self.theta.min() < 0:
            raise ValueError("theta must not be negative; use Diffusion for a repelling drift")

    def _dynamics(self, dim: int) -> tuple[Dynamics, Parameters]:
        p, noise_dim = _noise_parameters(self.sigma, dim)
        # The formulas divide by theta, and no horizon can tell this floor from 0.
        p["theta"] = np.maximum(_vector("theta", self.theta, 1), 1e-150)
        p["mean"] = _vector("mean", self.mean, dim)
        return MeanReverting(noise_dim), p


@dataclass(frozen=True, eq=False)
class Diffusion:
    """Any Ito SDE ``dX = f(X, t) dt + G(X, t) dW``, stepped as by `solve_sde`.

    Parameters
    ----------
    f, G : callable
        Functions of arrays, with the path axis last. In d dimensions G returns a (d, m) matrix
        for each path.
    eps : float or callable, optional
        The step size, or a rule ``eps(y, t)``. The bias is of order ``eps**2``.
    """

    f: Callable[..., Any]
    G: Callable[..., Any]
    _: KW_ONLY
    eps: Any = None

    def __post_init__(self) -> None:
        _checks.function("f", self.f, "f(y, t)")
        _checks.function("G", self.G, "G(y, t)")
        if not (self.eps is None or callable(self.eps)):
            _checks.positive("eps", self.eps)


def path_count(arrays: dict[str, Floats], n_paths: int | None = None) -> int | None:
    """Return the number of paths on which `n_paths` and all per-path arrays agree."""
    source = "n_paths"
    for name, array in arrays.items():
        name = "sigma" if name in ("scale", "matrix", "volatility") else name
        if array.shape[-1] != 1:
            if n_paths not in (None, array.shape[-1]):
                raise ValueError(
                    f"{name} has values for {array.shape[-1]} paths but {source} gives {n_paths}; "
                    "an array needs one value per path"
                )
            n_paths, source = array.shape[-1], name
    return n_paths


def _own(name: str, value: Any) -> Floats:
    if callable(value):
        raise TypeError(f"{name} must be constant here; use Diffusion for a function")
    array = np.array(_checks.real_array(name, value))
    if not array.size:
        raise ValueError(f"{name} must not be empty")
    return array


def _own_sigma(value: Any) -> Floats:
    sigma = _own("sigma", value)
    least, most = _checks.extremes(sigma)
    if (sigma.ndim < 2 and least < 0) or least == most == 0:
        raise ValueError(f"sigma must be positive, got {sigma.min()}")
    return sigma


def _vector(name: str, value: Floats, dim: int) -> Floats:
    """Return shape (dim, 1), or (dim, n_paths)."""
    if value.ndim == 0:
        return value.repeat(dim)[:, None]
    if value.ndim == 1 and dim in (1, len(value)):
        return value.reshape(dim, -1)
    if value.ndim == 2 and value.shape[1] == dim:
        return np.ascontiguousarray(value.T)
    shapes = "(n_paths,)" if dim == 1 else f"({dim},) or (n_paths, {dim})"
    raise ValueError(f"{name} must be a number or have shape {shapes}, got shape {value.shape}")


def _noise_parameters(sigma: Floats, dim: int) -> tuple[Parameters, int]:
    """Return `scale` and perhaps `matrix`, with the number of Brownian motions."""
    if sigma.ndim > 3 or (sigma.ndim > 1 and (sigma.shape[-2] != dim or sigma.shape[-1] > MAX_DIM)):
        raise ValueError(f"a sigma matrix must have shape ({dim}, m), got shape {sigma.shape}")
    if sigma.ndim > 1 and dim > 1:
        matrix = np.moveaxis(sigma.reshape(-1, *sigma.shape[-2:]), 0, -1)
        return {"scale": np.ones((1, 1)), "matrix": np.ascontiguousarray(matrix)}, sigma.shape[-1]
    if sigma.ndim > 1:
        sigma = np.linalg.norm(sigma, axis=-1)
    if dim > 1 and sigma.shape == (dim,):
        return {"scale": sigma[:, None]}, dim
    if _checks.extremes(sigma)[0] == 0:
        raise ValueError("sigma must be positive for every path")
    return {"scale": sigma.reshape(1, -1)}, dim
