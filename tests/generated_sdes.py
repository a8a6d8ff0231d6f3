"""Random SDEs with known laws, and measurements of their bias that need few paths.

A linear SDE has a Gaussian law. A change of variables turns it into a nonlinear one with
multiplicative noise, and a change of frame into the same one in other units. On a line, a mean exit
time solves an ODE. In each case the path's own noise gives martingales that cancel nearly all of
the sampling error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy import linalg, stats

import root_increments as ri

METHODS = {
    "srk": {},
    "srk, Stratonovich": {"calculus": "stratonovich"},
    "euler": {"method": "euler"},
    "heun": {"method": "heun", "calculus": "stratonovich"},
}


class Bias(NamedTuple):
    """Relative to the truth."""

    value: np.ndarray
    error: np.ndarray
    steps: float

    def is_within(self, share):
        return bool(np.all(np.abs(self.value) < share + 4 * self.error))


@dataclass(frozen=True)
class Frame:
    """The solver sees y = shift + speed t + unit x, at the time clock * t."""

    shift: float = 0.0
    speed: float = 0.0
    unit: float | np.ndarray = 1.0
    clock: float = 1.0

    def to_solver(self, x, t):
        return self.shift + self.speed * t + self.unit * x

    def from_solver(self, y, time):
        return (y - self.shift - self.speed * time / self.clock) / self.unit

    def drift(self, f):
        return lambda y, time: (self.speed + self.unit * f(self.from_solver(y, time))) / self.clock

    def noise(self, G):
        unit = np.asarray(self.unit)[..., None] if np.ndim(self.unit) else self.unit
        return lambda y, time: unit * G(self.from_solver(y, time)) / self.clock**0.5


def steps_of(solution, frame):
    """Return all steps as flat arrays: path, time, duration, dw (m, n) and first x (d, n)."""
    t, y, w = (np.concatenate(v) for v in (solution.step_t, solution.step_y, solution.step_w))
    x, t, w = frame.from_solver(y.T, t), t / frame.clock, w.T / frame.clock**0.5
    path = np.arange(len(solution.steps)).repeat(solution.steps + 1)
    own = np.flatnonzero(path[1:] == path[:-1])
    return path[own], t[own], t[own + 1] - t[own], w[:, own + 1] - w[:, own], x[:, own]


class Linear:
    """dz = A z dt + B dW. With a `warp` c, the state is x = sinh(c z) / c."""

    def __init__(self, seed, warp=0.0):
        rng = np.random.default_rng(seed)
        self.dim, self.warp = rng.integers(1, 4), warp
        turning, basis = rng.normal(size=(2, self.dim, self.dim))
        basis = np.linalg.qr(basis)[0]
        self.A = turning - turning.T - basis * rng.uniform(0.3, 3, self.dim) @ basis.T
        self.B = rng.normal(size=(self.dim, rng.integers(1, 4)))
        self.B[1:] *= rng.random((self.dim - 1, 1)) < 0.6  # some components have no noise
        self.start, self.end = rng.normal(size=self.dim), rng.uniform(0.5, 3)

    def warped(self, z):
        return np.sinh(self.warp * z) / self.warp if self.warp else z

    def unwarped(self, x):
        return np.arcsinh(self.warp * x) / self.warp if self.warp else x

    def bias(self, n, frame=Frame(), end=None, **options):
        """That of the variances of z at the end, and of its means over their root mean squares."""
        end, is_ito = end or self.end, "calculus" not in options
        convexity = is_ito * self.warp**2 * (self.B**2).sum(axis=1)[:, None] / 2

        def f(x):
            return np.hypot(1, self.warp * x) * (self.A @ self.unwarped(x)) + convexity * x

        def G(x):
            return np.hypot(1, self.warp * x)[:, None] * self.B[..., None]

        noise = frame.noise(G) if self.warp else frame.unit * self.B / frame.clock**0.5
        start = frame.to_solver(self.warped(self.start)[:, None], 0)[:, 0]
        options |= {"n_paths": n, "vectorized": True, "keep_steps": True, "rng": 1}
        solution = ri.solve_sde(frame.drift(f), noise, start, [0, end * frame.clock], **options)
        z = self.unwarped(frame.from_solver(solution.y[:, -1].T, end * frame.clock))

        # The sum of gain @ dw over the steps is a martingale that follows z closely.
        path, t, dt, dw, _ = steps_of(solution, frame)
        last_dt = np.where(t > 0, np.roll(dt, 1), 0.0)
        times = np.linspace(0, end, 4001)
        gains = linalg.expm(self.A * (end - times)[:, None, None]) @ self.B
        gain = gains[np.rint((t + last_dt / 2) / end * 4000).astype(int).clip(0, 4000)]
        martingale, its_variance = (
            np.array([np.bincount(path, row) for row in terms])
            for terms in (np.einsum("nim,mn->in", gain, dw), (gain**2).sum(axis=2).T * dt)
        )
        flow, stationary = (
            linalg.expm(self.A * end),
            linalg.solve_continuous_lyapunov(self.A, -self.B @ self.B.T),
        )
        mean = (flow @ self.start)[:, None]
        variance = np.diag(stationary - flow @ stationary @ flow.T)[:, None]
        samples = np.r_[
            ((z - mean) ** 2 - martingale**2 + its_variance) / variance - 1,
            (z - mean - martingale) / np.sqrt(mean**2 + variance),
        ]
        return Bias(samples.mean(axis=1), stats.sem(samples, axis=1), solution.steps.mean())


class OnALine:
    """dx = -V'(x) dt + s(x) dW for a random quartic V and a wavy s, until x leaves (-1, 1)."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.slopes, self.size = rng.normal(size=4) * 0.7, rng.uniform(0.7, 1.3)
        self.wave, self.phase = rng.uniform(0, 0.3) * (seed % 2), rng.uniform(0, 6)
        self.start = rng.uniform(-0.5, 0.5)

    def noise(self, x):
        return self.size * (1 + self.wave * np.sin(2 * x + self.phase))

    def drift(self, x, is_ito=True):
        slope = self.size * self.wave * 2 * np.cos(2 * x + self.phase)
        return np.polyval(self.slopes, x) - (not is_ito) * self.noise(x) * slope / 2

    def mean_time(self, degree=40):
        """Solve its ODE by collocation."""
        x, basis = np.cos(np.pi * np.arange(degree + 1) / degree), np.eye(degree + 1)
        value, slope, bend = (chebyshev.chebval(x, chebyshev.chebder(basis, k)) for k in range(3))
        generator = (self.drift(x) * slope + self.noise(x) ** 2 / 2 * bend).T
        generator[[0, -1]] = value.T[[0, -1]]
        return Chebyshev(np.linalg.solve(generator, np.r_[0, -np.ones(degree - 1), 0]))

    def bias(self, n, frame=Frame(), **options):
        """That of the mean exit time."""
        walls = [
            (lambda time, x=x: frame.to_solver(x, time / frame.clock))
            if frame.speed
            else frame.to_solver(x, 0)
            for x in (-1, 1)
        ]
        f = frame.drift(lambda x: self.drift(x, "calculus" not in options))
        options |= {"n_paths": n, "vectorized": True, "keep_steps": True, "rng": 1}
        start, tspan = frame.to_solver(self.start, 0), [0, 1000 * frame.clock]
        solution = ri.solve_sde(
            f, frame.noise(self.noise), start, tspan, domain=ri.Interval(*walls), **options
        )
        assert solution.boundary.min() >= 0

        # The first three terms of the Taylor series of u along the noise are martingales.
        path, _, dt, (dw,), (x,) = steps_of(solution, frame)
        u, noise = self.mean_time(), Chebyshev.interpolate(self.noise, 20)
        grid, term, martingale = np.linspace(-1, 1, 2001), u, 0.0
        for hermite in (dw, (dw**2 - dt) / 2, (dw**3 - 3 * dw * dt) / 6):
            term = noise * term.deriv()
            martingale += np.interp(x, grid, term(grid)) * hermite
        samples = (solution.exit_time / frame.clock - np.bincount(path, martingale)) / u(self.start)
        return Bias(samples.mean() - 1, stats.sem(samples), solution.steps.mean())
