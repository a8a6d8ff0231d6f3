"""Processes that are Brownian motion under a change of space and clock, so step exactly.

Parameters come separately from the dynamics, as arrays with the path axis last, so that a block
of paths carries only its own.
"""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np

from .._barrier._radial import ball_barrier
from .._callbacks import Callback
from .._curve._curve import Rate
from .._curve._frame import Frame
from .._types import Floats
from ._motion import Motion, norm

Parameters: TypeAlias = dict[str, Floats]


def select(parameters: Parameters, paths: Any) -> Parameters:
    return {name: v if v.shape[-1] == 1 else v[..., paths] for name, v in parameters.items()}


class Dynamics(ABC):
    """The clock is Brownian time, restarted at each step."""

    # Whether a fixed wall is a straight line in the coordinates of the Brownian motion.
    sees_straight_walls = False
    # Whether a step could outlast `Motion.time_ratio`, so that its time must be limited too.
    needs_window = False

    def __init__(self, noise_dim: int) -> None:
        self.noise_dim = noise_dim
        self.max_time = ball_barrier(noise_dim).max_time

    def bind(self, frame: Frame) -> None:  # noqa: B027
        """Prepare the tables of functions of time."""

    def typical(
        self, p: Parameters, t0: float, x: Floats, length: float, horizon: float
    ) -> tuple[float, float]:
        """Return a typical size of the noise and of the drift at the start."""
        motion = self.motion(p, np.array([t0]), x)
        noise = np.abs(motion.scale).max(axis=0)
        if motion.matrix is not None:
            noise = noise * np.abs(motion.matrix).max()
        return float(noise.mean()), float(norm(motion.velocity).mean())

    @abstractmethod
    def motion(self, p: Parameters, t: Floats, x: Floats) -> Motion: ...

    def is_close(self, p: Parameters, eps: Floats, frame: Frame) -> Any:
        """Say which paths within delta of the boundary, with room `eps`, count as on it."""
        return True

    def clock(self, p: Parameters, t: Floats, end: Floats) -> Floats:
        return end - t

    def time_after(self, p: Parameters, t: Floats, clock: Floats, end: Floats) -> Floats:
        return t + clock

    @abstractmethod
    def move(
        self, p: Parameters, t: Floats, x: Floats, later: Floats, clock: Floats, dw: Floats
    ) -> Floats: ...

    def noise_to(
        self, p: Parameters, t: Floats, x: Floats, later: Floats, clock: Floats, level: Floats
    ) -> Floats:
        """Return the increment that would put a one-dimensional state on `level`."""
        drifted = self.move(p, t, x, later, clock, np.zeros((1, 1)))
        return (level - drifted[0]) / p["scale"][0]


def _noise(p: Parameters, dw: Floats) -> Floats:
    matrix = p.get("matrix")
    if matrix is not None:
        dw = matrix[..., 0] @ dw if matrix.shape[-1] == 1 else np.einsum("dmk,mk->dk", matrix, dw)
    return p["scale"] * dw


class Arithmetic(Dynamics):
    sees_straight_walls = True

    def motion(self, p: Parameters, t: Floats, x: Floats) -> Motion:
        return Motion(self.max_time, p["scale"], p.get("matrix"), p["drift"])

    def typical(
        self, p: Parameters, t0: float, x: Floats, length: float, horizon: float
    ) -> tuple[float, float]:
        if p["drift"].size == p["scale"].size == 1:  # the common case, kept quick for small calls
            return p["scale"].item(), abs(p["drift"].item())
        return super().typical(p, t0, x, length, horizon)

    def move(
        self, p: Parameters, t: Floats, x: Floats, later: Floats, clock: Floats, dw: Floats
    ) -> Floats:
        moved = x + _noise(p, dw)
        return moved + p["drift"] * clock if p["drift"].any() else moved


class Geometric(Dynamics):
    """`drift` is that of the logarithm, and `volatility` the norm of each row of the noise."""

    sees_straight_walls = True

    def is_close(self, p: Parameters, eps: Floats, frame: Frame) -> Any:
        """Near 0 every distance is small, so the room must be small in the logarithm too."""
        return eps * p["volatility"].min(axis=0) * frame.centre <= 4 * frame.delta

    def motion(self, p: Parameters, t: Floats, x: Floats) -> Motion:
        # While the logarithm moves by z with |z| <= 1, exp(z) - 1 - z is at most 0.72 z**2.
        rate = p["volatility"] + np.sqrt(np.abs(p["drift"]) * self.max_time / 2)
        slack = 0.72 * x * rate**2
        largest = 0.5 / np.maximum(rate.max(axis=0), 1e-100)
        velocity = x * p["drift"]
        return Motion(
            self.max_time, x * p["scale"], p.get("matrix"), velocity, None, slack, largest
        )

    def move(
        self, p: Parameters, t: Floats, x: Floats, later: Floats, clock: Floats, dw: Floats
    ) -> Floats:
        return x * np.exp(p["drift"] * clock + _noise(p, dw))

    def noise_to(
        self, p: Parameters, t: Floats, x: Floats, later: Floats, clock: Floats, level: Floats
    ) -> Floats:
        return (np.log(np.maximum(level, 1e-300) / x[0]) - p["drift"][0] * clock) / p["scale"][0]


class MeanReverting(Dynamics):
    """X - mean = (x - mean + sigma W(s)) / sqrt(1 + 2 theta s), with s the clock."""

    def motion(self, p: Parameters, t: Floats, x: Floats) -> Motion:
        velocity = p["theta"] * (p["mean"] - x)
        stop = t + 50 / p["theta"][0]  # keeps the clock finite
        return Motion(self.max_time, p["scale"], p.get("matrix"), velocity, stop=stop)

    def clock(self, p: Parameters, t: Floats, end: Floats) -> Floats:
        return np.expm1(2 * p["theta"][0] * (end - t)) / (2 * p["theta"][0])

    def time_after(self, p: Parameters, t: Floats, clock: Floats, end: Floats) -> Floats:
        return t + np.log1p(2 * p["theta"][0] * clock) / (2 * p["theta"][0])

    def move(
        self, p: Parameters, t: Floats, x: Floats, later: Floats, clock: Floats, dw: Floats
    ) -> Floats:
        stretch = np.sqrt(1 + 2 * p["theta"] * clock)
        pull = (p["mean"] - x) * (2 * p["theta"] * clock / (1 + stretch))
        return x + (pull + _noise(p, dw)) / stretch

    def noise_to(
        self, p: Parameters, t: Floats, x: Floats, later: Floats, clock: Floats, level: Floats
    ) -> Floats:
        stretch = np.sqrt(1 + 2 * p["theta"][0] * clock)
        return super().noise_to(p, t, x, later, clock, level) * stretch


class TimeDependent(Dynamics):
    """Brownian motion whose drift, or whose scalar sigma, is a function of time."""

    def __init__(self, noise_dim: int, drift: Callback | None, sigma: Callback | None) -> None:
        super().__init__(noise_dim)
        self._drift_function, self._sigma_function = drift, sigma
        self._drift: Rate | None = None
        self._variance: Rate | None = None
        self._slowest_clock = 0.0
        self.needs_window = sigma is not None

    def bind(self, frame: Frame) -> None:
        if self._drift_function:
            tolerance = (frame.margin / frame.span / 16, 1e-10, 0.0)
            self._drift = Rate(self._drift_function, frame, tolerance)
        if self._sigma_function:
            self._slowest_clock = frame.margin**2 / frame.span
            tolerance = (self._slowest_clock, min(1e-9, frame.margin / frame.extent), 0.0)
            self._variance = Rate(self._sigma_function, frame, tolerance, transform=np.square)

    def typical(
        self, p: Parameters, t0: float, x: Floats, length: float, horizon: float
    ) -> tuple[float, float]:
        """Look ahead, since either function may start at 0, until `length` would be covered."""
        elapsed = 2.0 ** np.arange(-70.0, 70.0)
        elapsed = horizon * elapsed[:70] if np.isfinite(horizon) else elapsed
        matrix = np.abs(p["matrix"]).max() if "matrix" in p else 1.0
        sizes = []
        for function, factor, constant in (
            (self._sigma_function, 0.5, np.abs(p["scale"]).mean() * matrix),
            (self._drift_function, 1.0, norm(p["drift"]).mean()),
        ):
            size = np.full(elapsed.shape, constant)
            if function:
                size = norm(np.atleast_2d(function.lenient(t0 + 0.77 * elapsed)))
            gains = np.nan_to_num(size, posinf=0.0) ** (1 / factor) * elapsed / 2
            sizes.append(np.cumsum(gains) ** factor)
        # If it never is, what counts is the time by which most of the moving is done.
        covered = sizes[0] + sizes[1]
        at = int(np.searchsorted(covered, min(length, 0.9 * covered[-1])))
        return float(sizes[0][at] / elapsed[at] ** 0.5), float(sizes[1][at] / elapsed[at])

    def motion(self, p: Parameters, t: Floats, x: Floats) -> Motion:
        motion = Motion(self.max_time, p["scale"], p.get("matrix"), p["drift"])
        if self._drift:
            _, fall, rise, motion.stop = self._drift.at(t)
            motion.velocity, motion.wobble = (rise - fall) / 2, (rise + fall) / 2
        if self._variance:
            rate, _, _, stop = self._variance.at(t)
            motion.time_ratio = self.max_time / np.maximum(rate[0], self._slowest_clock)
            motion.stop = np.minimum(motion.stop, stop)
        return motion

    def clock(self, p: Parameters, t: Floats, end: Floats) -> Floats:
        return np.maximum(self._variance.integral(t, end)[0], 0.0) if self._variance else end - t

    def time_after(self, p: Parameters, t: Floats, clock: Floats, end: Floats) -> Floats:
        return self._variance.time_to_gain(t, clock, end) if self._variance else t + clock

    def move(
        self, p: Parameters, t: Floats, x: Floats, later: Floats, clock: Floats, dw: Floats
    ) -> Floats:
        shift = self._drift.integral(t, later) if self._drift else p["drift"] * (later - t)
        return x + shift + _noise(p, dw)
