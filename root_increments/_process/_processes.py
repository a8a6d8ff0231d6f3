"""The processes that users name, and how their parameters are read."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._barrier._radial import MAX_DIM
from .._callbacks._callback import Callback
from .._callbacks._per_path import agreed_count
from .._lanes._paths import Parameters
from .._types import Floats, Function
from ._brownian import BrownianModel
from ._diffusion import Diffusion
from ._functions import combination, vector_function
from ._geometric import GeometricModel
from ._model import Model
from ._reverting_model import RevertingModel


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

    Examples
    --------
    >>> urgent = ri.Brownian(drift=lambda t: 0.5 + t, sigma=2.0)
    """

    drift: ArrayLike | Function = 0.0
    sigma: ArrayLike | Function = 1.0

    def __post_init__(self) -> None:
        _check_coefficients(self, "drift")

    def _model(self, dim: int, t0: float) -> Model:
        return BrownianModel(*_coefficients("drift", self.drift, self.sigma, dim, t0))


@dataclass(frozen=True, eq=False)
class GeometricBrownian:
    """``dX = mu X dt + sigma X dW`` (Ito), stepped with no discretisation error.

    `mu` and `sigma` are numbers, arrays or functions of time, shaped as the drift and sigma of
    `Brownian`. The start must be positive.

    Examples
    --------
    >>> stock = ri.GeometricBrownian(mu=0.05, sigma=0.25)
    >>> on_a_rate_curve = ri.GeometricBrownian(mu=lambda t: 0.02 + 0.01 * t, sigma=0.25)
    """

    mu: ArrayLike | Function
    sigma: ArrayLike | Function

    def __post_init__(self) -> None:
        _check_coefficients(self, "mu")

    def _model(self, dim: int, t0: float) -> Model:
        """The logarithm has the drift mu - sigma**2 / 2, in a constant part and a varying one."""
        p, functions = _coefficients("mu", self.mu, self.sigma, dim, t0)
        constant, mu, sigma = p.pop("mu"), functions.pop("mu", None), functions.get("sigma")
        agreed_count({"mu": constant.shape[-1], "sigma": p["volatility"].shape[-1]})
        p["drift"] = constant if sigma else constant - p["volatility"] ** 2 / 2
        if sigma:
            name, parts = ("mu or sigma", (sigma, mu)) if mu else ("sigma", (sigma,))
            functions["drift"] = combination(name, dim, _drift_of_logarithm, *parts)
        elif mu:
            functions["drift"] = mu
        return GeometricModel(p, functions)


@dataclass(frozen=True, eq=False)
class OrnsteinUhlenbeck:
    """``dX = theta (mean - X) dt + sigma dW``, stepped with no discretisation error.

    `theta` is a rate, or one per path; a negative one pushes away from `mean`. `mean` and `sigma`
    are numbers, arrays or functions of time, shaped as the drift and sigma of `Brownian`.

    Examples
    --------
    >>> membrane = ri.OrnsteinUhlenbeck(theta=0.1, mean=15, sigma=0.4)
    >>> driven = ri.OrnsteinUhlenbeck(0.1, mean=lambda t: 15 + 2 * np.sin(t / 5), sigma=0.4)
    """

    theta: ArrayLike
    mean: ArrayLike | Function
    sigma: ArrayLike | Function

    def __post_init__(self) -> None:
        object.__setattr__(self, "theta", _checked("theta", self.theta))
        _check_coefficients(self, "mean")

    def _model(self, dim: int, t0: float) -> Model:
        p, functions = _coefficients("mean", self.mean, self.sigma, dim, t0)
        # The formulas divide by theta, and no horizon can tell this floor from 0.
        theta = _vector("theta", self.theta, 1)
        p["theta"] = np.where(np.abs(theta) < 1e-150, 1e-150, theta)
        return RevertingModel(p, functions)


Process: TypeAlias = Brownian | GeometricBrownian | OrnsteinUhlenbeck | Diffusion


def _check_coefficients(process: object, name: str) -> None:
    """Replace the named coefficient and sigma by checked copies, unless they are functions."""
    for field_name, check in ((name, partial(_checked, name)), ("sigma", _checked_sigma)):
        if not callable(value := getattr(process, field_name)):
            object.__setattr__(process, field_name, check(value))


def _coefficients(
    name: str, vector: ArrayLike | Function, sigma: ArrayLike | Function, dim: int, t0: float
) -> tuple[Parameters, dict[str, Callback]]:
    """Return the constants and the functions.

    Beside a function, the constant is 0, or 1 for sigma.
    """
    functions = {name: vector_function(name, vector, dim, t0)} if callable(vector) else {}
    if callable(sigma):
        functions["sigma"] = Callback("sigma", sigma).starting_at(t0)
    parameters = _noise_parameters(np.asarray(1.0 if callable(sigma) else sigma), dim)
    parameters[name] = _vector(name, 0.0 if callable(vector) else vector, dim)
    return parameters, functions


def _drift_of_logarithm(sigma: Floats, mu: Floats | float = 0.0) -> Floats:
    return mu - sigma * sigma / 2


def _checked(name: str, value: object) -> Floats:
    if callable(value):
        raise TypeError(f"{name} must be constant here; use Diffusion for a function")
    array = np.array(_checks.real_array(name, value))
    if not array.size:
        raise ValueError(f"{name} must not be empty")
    return array


def _checked_sigma(value: object) -> Floats:
    sigma = _checked("sigma", value)
    least, most = _checks.extremes(sigma)
    if (sigma.ndim < 2 and least < 0) or least == most == 0:
        raise ValueError(f"sigma must be positive, got {sigma.min()}")
    return sigma


def _vector(name: str, given: object, dim: int) -> Floats:
    """Return shape (dim, 1), or (dim, n_paths)."""
    value = np.asarray(given)
    if value.ndim == 0:
        return value.repeat(dim)[:, None]
    if value.ndim == 1 and dim in (1, len(value)):
        return value.reshape(dim, -1)
    if value.ndim == 2 and value.shape[1] == dim:
        return np.ascontiguousarray(value.T)
    shapes = "(n_paths,)" if dim == 1 else f"({dim},) or (n_paths, {dim})"
    raise ValueError(f"{name} must be a number or have shape {shapes}, got shape {value.shape}")


def _noise_parameters(sigma: Floats, dim: int) -> Parameters:
    """Return `scale` and each axis's `volatility`; perhaps `matrix` with its `largest` gain."""
    if sigma.ndim > 3 or (sigma.ndim > 1 and (sigma.shape[-2] != dim or sigma.shape[-1] > MAX_DIM)):
        raise ValueError(f"a sigma matrix must have shape ({dim}, m), got shape {sigma.shape}")
    if sigma.ndim > 1 and dim > 1:
        matrices = sigma.reshape(-1, *sigma.shape[-2:])
        return {
            "scale": np.ones((dim, 1)),
            "matrix": np.ascontiguousarray(np.moveaxis(matrices, 0, -1)),
            "volatility": np.linalg.norm(matrices, axis=2).T,
            "largest": np.linalg.norm(matrices, 2, axis=(1, 2)),
        }
    if sigma.ndim > 1:
        sigma = np.linalg.norm(sigma, axis=-1)
    if dim > 1 and sigma.shape == (dim,):
        scale = sigma[:, None]
    elif _checks.extremes(sigma)[0] == 0:
        raise ValueError("sigma must be positive for every path")
    else:
        scale = sigma.reshape(1, -1).repeat(dim, axis=0)
    return {"scale": scale, "volatility": scale}
