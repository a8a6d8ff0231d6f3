"""An exact process in a given dimension, and the properties that it declares to the engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from .._callbacks._callback import Callback
from .._callbacks._per_path import FIRST_PATH
from .._lanes._paths import Lanes, Parameters
from .._lanes._program import Program
from .._scales._problem import Scales
from .._types import Floats, Ints
from ._dynamics import Dynamics
from ._motion import norm

# Makes a block's `Dynamics`. Its passes go into the program, and may lower the row `stop`.
DynamicsFactory: TypeAlias = Callable[[Program, Lanes, Floats], Dynamics]
# The size of the noise, or of the drift, at the first start: a number, or a function of times.
Typical: TypeAlias = float | Callable[[Floats], Floats]


@dataclass
class Model(ABC):
    """`parameters` have the path axis last. `functions` are those that depend on time, by name."""

    parameters: Parameters
    functions: dict[str, Callback]

    # Whether the state is positive, and its logarithm moves as a Brownian motion does.
    is_multiplicative: ClassVar[bool] = False
    # Whether the noise jumps from place to place.
    is_layered: ClassVar[bool] = False
    # The argument that each parameter comes from, if that is not sigma.
    argument_names: ClassVar[dict[str, str]] = {}

    @property
    def dim(self) -> int:
        return len(self.parameters["scale"])

    @property
    def noise_dim(self) -> int:
        return self.dim if self.has_independent_axes else self.parameters["matrix"].shape[1]

    @property
    def lengths(self) -> dict[str, int]:
        """The number of paths that each argument has values for."""
        varied = ((name, v.shape[-1]) for name, v in self.parameters.items() if v.shape[-1] > 1)
        return {self.argument_names.get(name, "sigma"): length for name, length in varied}

    @property
    def has_independent_axes(self) -> bool:
        return "matrix" not in self.parameters

    @property
    def has_round_noise(self) -> bool:
        """Whether the noise is alike in all directions, and at all places."""
        p = self.parameters
        if self.has_independent_axes:
            return self.dim == 1 or bool((p["scale"] == p["scale"][:1]).all())
        return bool(np.allclose((p["volatility"] ** 2).mean(axis=0), p["largest"] ** 2, 1e-12, 0))

    @property
    def has_drift(self) -> bool:
        return True

    @property
    def has_constant_coefficients(self) -> bool:
        """Whether the drift and the noise are the same at all times and places."""
        return False

    @property
    def allows_plane_steps(self) -> bool:
        """Whether the bounds of its `Motion` hold as they are, with no help from `add_clock`."""
        return "sigma" not in self.functions

    def least_noise_per_gap(self, scales: Scales) -> float:
        """A path within delta of a wall exits only if its noise per gap is at least this."""
        return 0.0

    @property
    def layers(self) -> list[float | None]:
        """The layers of its own that leave a bias, with None for a default one."""
        return []

    def within(self, region: object) -> "Model":
        """Return the model for a walk in this region."""
        return self

    def in_logarithms(self) -> "Model":
        """Return the model of the logarithm, if `is_multiplicative`."""
        raise NotImplementedError

    @property
    def reversion(self) -> Floats:
        """In one dimension, dY = (forcing - reversion Y) dt + sqrt(variance) dW, by path or not.

        Y is the state, or its logarithm if `is_multiplicative`.
        """
        return np.zeros(1)

    def forcing(self, t: Floats, path_index: Ints) -> Floats:
        """As in `reversion`, at the times t (paths, n). A constant has the shape (paths, 1)."""
        return np.zeros((len(path_index), 1))

    def variance(self, t: Floats, path_index: Ints) -> Floats:
        """As `forcing`."""
        sigma, scale = self.functions.get("sigma"), self.constant("scale", path_index)
        return (scale * on_paths(sigma, t, path_index) if sigma else scale) ** 2

    def constant(self, name: str, path_index: Ints) -> Floats:
        return self.parameters[name].ravel().take(path_index, mode="clip")[:, None]

    def total(self, name: str, t: Floats, path_index: Ints) -> Floats:
        """Return the sum of the constant and the function of this name."""
        function, constant = self.functions.get(name), self.constant(name, path_index)
        return constant + on_paths(function, t, path_index) if function else constant

    @abstractmethod
    def dynamics(self, scales: Scales, bounces: bool) -> DynamicsFactory:
        """`bounces` says whether some wall reflects. Tables that all blocks share are made here."""

    @abstractmethod
    def sizes(self, x: Floats) -> tuple[Typical, Typical]:
        """Return the size of the noise and of the drift at the first start, x (d, 1)."""

    def size_of_noise(self, factor: Floats | float = 1.0) -> Typical:
        """`factor` (d, 1) scales each component."""
        volatility, sigma = factor * self.parameters["volatility"], self.functions.get("sigma")
        size = volatility.item() if volatility.size == 1 else float(volatility.max(axis=0).mean())
        return (lambda t: size * norm(on_first_path(sigma, t))) if sigma else size

    def typical(self, t0: float, x: Floats, length: float, horizon: float) -> tuple[float, float]:
        """Return a typical size of the noise and of the drift, while a path covers `length`."""
        noise, speed = self.sizes(x)
        if not (callable(noise) or callable(speed)):
            return noise, speed
        # Either function may start at 0, so look on over times of every size.
        elapsed = 2.0 ** np.arange(-70.0, 70.0)
        elapsed = horizon * elapsed[:70] if np.isfinite(horizon) else elapsed
        covered = []
        for size, power in ((noise, 0.5), (speed, 1.0)):
            # Within each doubling, at a time that no pole or jump is likely to have.
            sizes = size(t0 + 0.77 * elapsed) if callable(size) else np.full(elapsed.shape, size)
            gains = np.nan_to_num(sizes, posinf=0.0) ** (1 / power) * elapsed / 2
            covered.append(np.cumsum(gains) ** power)
        # If `length` never is covered, what counts is the time by which most of the moving is done.
        both = covered[0] + covered[1]
        at = int(np.searchsorted(both, min(length, 0.9 * both[-1])))
        return float(covered[0][at] / elapsed[at] ** 0.5), float(covered[1][at] / elapsed[at])


def size_of_drift(velocity: Floats) -> float:
    return abs(velocity.item()) if velocity.size == 1 else float(norm(velocity).mean())


def on_paths(function: Callback, t: Floats, path_index: Ints) -> Floats:
    """Return the values at the times t (paths, n), with NaN where there are none."""
    return function.lenient(t.ravel(), path_index=path_index).reshape(t.shape)


def on_first_path(function: Callback, t: Floats) -> Floats:
    """Return the values (components, len(t)), with NaN where there are none."""
    return np.atleast_2d(function.lenient(t, path_index=FIRST_PATH))
