"""Features drawn in random combinations, each checked by identities that need no reference.

A problem is run with all its features, and again as a plain twin: in other units of length and
time, mirrored where that is allowed, with shared functions, independent draws, a horizon and no
dates. Both must have the same law. Where nothing reflects, the process's martingale must hold too.

Set COMBINATIONS to the number of problems to draw.
"""

import os
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import root_increments as ri

COUNT = int(os.environ.get("COMBINATIONS", 30))
N_PATHS, DATE, LATER = 3000, 0.3, 0.6
# Each problem makes at most a dozen comparisons, and all of them together fail once in 1,000 runs.
LIMIT = stats.norm.isf(1e-3 / (12 * COUNT) / 2)
PROCESSES = ("brownian", "drifting", "varying", "singular", "reverting", "geometric", "diffusion")
DOMAINS = ("half", "box", "moving", "ball", "holed", "faceted")


@dataclass(frozen=True)
class Problem:
    """Paths start at 3 on each axis, and the walls lie about 1 away, before the change of units."""

    process: str
    domain: str
    dim: int
    reflects: bool
    by_path: bool
    dates: bool
    qmc: bool
    horizon: str
    drift: float
    length: float = 1.0  # negative for a mirror image
    time: float = 1.0
    t0: float = 0.0

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng(seed)
        process, domain = str(rng.choice(PROCESSES)), str(rng.choice(DOMAINS))
        dim = int(rng.choice({"faceted": [2, 3], "holed": [2, 3]}.get(domain, [1, 1, 2, 3])))
        reflects, by_path, dates, qmc = map(bool, rng.random(4) < [0.35, 0.5, 0.6, 0.4])
        drift, horizon = rng.uniform(-1, 1), str(rng.choice(["date", "later", "by path", "none"]))
        escapes = process == "drifting" and dim == 1 and not (reflects or by_path)
        ends = escapes if domain == "half" else not (reflects and domain == "ball")
        horizon = "later" if horizon == "none" and not ends else horizon
        drift *= 30 if escapes and domain == "half" else 1
        return cls(
            process, domain, dim, reflects, by_path, dates or horizon != "date", qmc, horizon, drift
        )

    def twin(self):
        mirror = 1 if self.process == "geometric" else -1
        plain = {"by_path": False, "dates": False, "qmc": False, "horizon": "date"}
        return replace(self, **plain, length=mirror * 37.0, time=0.02, t0=-5.0)

    def of_time(self, function, unit):
        """Return a function of the unscaled time, in these units, and perhaps as a PerPath."""

        def scaled(t, unit=unit):
            return unit * function((t - self.t0) / self.time)

        return ri.PerPath(scaled, np.full(N_PATHS, unit)) if self.by_path else scaled

    def constant(self, value):
        return np.full((N_PATHS, self.dim), value).squeeze() if self.by_path else value

    def make_process(self):
        v, axes = self.drift, np.ones(self.dim)
        speed, noise = self.length / self.time, abs(self.length) / self.time**0.5
        if self.process in ("brownian", "drifting"):
            return ri.Brownian(self.constant(speed * v * (self.process == "drifting")), noise)
        if self.process == "varying":
            drift = self.of_time(lambda s: np.multiply.outer(axes, 3 * v * np.cos(5 * s)), speed)
            return ri.Brownian(drift, self.of_time(lambda s: 1 + np.sin(4 * s) / 2, noise))
        if self.process == "singular":
            drift = self.of_time(lambda s: np.multiply.outer(axes, 0.6 * v * s**-0.4), speed)
            return ri.Brownian(drift, self.of_time(lambda s: 0.8 * s**-0.2, noise))
        if self.process == "reverting":
            return ri.OrnsteinUhlenbeck(v / self.time, self.constant(3.5 * self.length), noise)
        if self.process == "geometric":
            return ri.GeometricBrownian(self.constant(v / 3 / self.time), 0.3 / self.time**0.5)

        def f(y, t, rate=v / self.time):
            return rate * (3.5 * self.length - y)

        matrix = noise * np.eye(self.dim).squeeze()
        own = ri.PerPath(f, np.full(N_PATHS, v / self.time)) if self.by_path else f
        return ri.Diffusion(own, lambda y, t: matrix)

    def martingale(self, s, x):
        """A function of the unscaled time and place whose mean stays what it is at the start."""
        v = self.drift
        if self.process in ("reverting", "diffusion"):
            return (x - 3.5) * np.exp(v * s)
        moved = {"brownian": 0, "drifting": v * s, "varying": 0.6 * v * np.sin(5 * s)}
        moved |= {"singular": v * s**0.6, "geometric": x * -np.expm1(-v / 3 * s)}
        return x - moved[self.process]

    def make_domain(self):
        size, axes = self.length, np.ones(self.dim)
        near, far = 2.3 * size, 4 * size
        if self.domain == "moving":
            far = self.of_time(lambda s: 3.8 + 0.3 * np.cos(6 * s), size)
        sides = [near] * self.dim, [far] * self.dim
        box, near_faces = (
            ri.Box(*sides[:: int(np.sign(size))]),
            np.arange(self.dim) * 2 + (size < 0),
        )
        if self.domain in ("box", "moving"):
            return ri.Reflecting(box, faces=near_faces) if self.reflects else box
        if self.domain == "holed":
            hole = ~ri.Ball(3.4 * size * axes, 0.3 * abs(size))
            return box & (ri.Reflecting(hole) if self.reflects else hole)
        if self.domain == "faceted":
            corners = size * (2.3 + np.r_[[0 * axes], 4 * np.eye(self.dim)])
            triangles = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
            simplex = ri.Polygon(corners) if self.dim == 2 else ri.Mesh(corners, triangles)
            return ri.Reflecting(simplex, faces=[0]) if self.reflects else simplex
        if self.domain == "ball":
            radius = self.of_time(np.ones_like, abs(size)) if self.by_path else abs(size)
            shape = ri.Ball(3.2 * size * axes, radius)
        elif self.dim == 1:
            shape = ri.Interval(lower=near) if size > 0 else ri.Interval(upper=near)
        else:
            shape = ri.HalfSpace(-np.sign(size) * axes, -2.6 * self.dim * abs(size))
        return ri.Reflecting(shape) if self.reflects else shape

    def at_the_date(self, seed):
        """Return the unscaled time and place of each path at DATE, or at its exit before that."""
        last = {"date": DATE, "later": LATER, "none": np.inf}.get(self.horizon)
        last = np.linspace(DATE, LATER, N_PATHS) if last is None else last
        date, start = self.t0 + DATE * self.time, np.full(self.dim, 3 * self.length).squeeze()
        exits = ri.first_exit(
            self.make_domain(),
            start,
            t0=self.t0,
            t_max=self.t0 + last * self.time,
            t_eval=[self.t0, self.t0 + 0.1 * self.time, date] if self.dates else None,
            process=self.make_process(),
            n_paths=N_PATHS,
            qmc=self.qmc,
            rng=seed,
        )
        assert np.all((exits.boundary >= 0) | (exits.time == self.t0 + last * self.time))
        x = exits.observed[:, -1] if self.dates else exits.position
        assert np.isfinite(x).all()
        assert np.array_equal(x[exits.time < date], exits.position[exits.time < date])
        assert not self.dates or np.allclose(exits.observed[:, 0], start, 1e-14, 0)
        time = (np.minimum(exits.time, date) - self.t0) / self.time
        return time, x.reshape(N_PATHS, -1) / self.length


def summaries(time, x):
    return np.c_[time, time < DATE * 0.999, x, (x - 3) ** 2]


def worst_difference(problem, twin, seed):
    """Return the largest gap between two means that should agree, in standard errors."""
    own, other = problem.at_the_date(2 * seed), twin.at_the_date(2 * seed + 1)
    differences = summaries(*own) - summaries(*other)
    if not problem.reflects:
        time, x = own
        drift = problem.martingale(time[:, None], x) - problem.martingale(np.zeros(1), 3.0)
        differences = np.c_[differences, drift]
    errors = differences.std(axis=0) / N_PATHS**0.5 + 1e-9
    return np.abs(differences.mean(axis=0) / errors).max()


@pytest.mark.parametrize("seed", range(COUNT))
def test_features_do_not_change_the_law(seed):
    problem = Problem.drawn(seed)
    assert worst_difference(problem, problem.twin(), seed) < LIMIT, problem


def test_a_twin_with_another_drift_is_rejected():
    problem = Problem("drifting", "box", 2, True, True, True, False, "later", 0.5)
    assert worst_difference(problem, replace(problem.twin(), drift=0.1), 0) > LIMIT


def test_a_path_that_drifts_away_for_ever_is_still_seen_on_its_dates():
    exits = ri.first_exit(
        ri.Interval(0), 30, process=ri.Brownian(1), t_eval=[0.01, 1], n_paths=N_PATHS, rng=1
    )
    assert np.all(np.abs(stats.ttest_1samp(exits.observed, [30.01, 31]).statistic) < LIMIT)
    assert np.isinf(exits.time).all()
