"""The face where a user's distance function is 0."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._callbacks._callback import Callback, state_argument
from .._callbacks._per_path import FIRST_PATH, PathIndex, among
from .._process._motion import norm
from .._scales._problem import Scales
from .._types import Floats
from ._located import Located, Points
from ._probe import Slot
from ._ray_probe import Hit, RayProbe
from ._regions import Face

# Normals come from differences over this share of delta, so that they hold at that scale.
_DIFFERENCE = 1 / 16
# A function may understate the distance this many times before Newton's steps are cut short.
_LEAST_SLOPE = 1e-3
# The shares of the span at which a function that declares no speed must give the same distance.
_CHECKED_TIMES = np.array([0.0, 0.07, 0.31, 0.83])


@dataclass(eq=False)
class LevelSet(Face):
    function: Callback
    max_speed: float
    resolution: float = 0.0
    extent: float = np.inf

    calls_python = True

    def bind(self, scales: Scales) -> Self:
        return replace(self, resolution=scales.delta * _DIFFERENCE, extent=scales.extent)

    @property
    def moves(self) -> bool:
        return self.max_speed > 0

    @property
    def declares_speed(self) -> bool:
        return self.moves

    @property
    def size(self) -> float:
        return self.extent

    def offer_hit(self, probe: RayProbe, slot: Slot[Hit]) -> None:
        self.locate(slot.points, located := probe.located(), to_wall := slot.points.rows())
        probe.offer_look(located, to_wall, self.size, slot)

    def locate(self, points: Points, located: Located, to_wall: Floats | None = None) -> None:
        """The function may understate the distance.

        `to_wall` gets Newton's step, which does not.
        """
        t, x = points.t, points.x

        def evaluate(n: int) -> None:
            path_index = among(points.path_index, slice(n))
            located.gap[:n] = gap = self._distance(t[:n], x[:, :n], points.lenient, path_index)
            located.face[:n], located.approach[:n], located.curvature[:n] = (
                self.index,
                self.max_speed,
                0,
            )
            if points.need_normals:
                located.normal[:, :n], slope = self._normal(
                    t[:n], x[:, :n], gap, path_index=path_index
                )
                if to_wall is not None:
                    to_wall[:n] = gap / slope

        points.program.call(evaluate)

    def project(self, t: Floats, x: Floats, path_index: PathIndex = None) -> Floats:
        for _ in range(2):
            normal, slope = self._normal(
                t, x, gap := self._distance(t, x, path_index=path_index), path_index=path_index
            )
            x = x + gap / slope * normal
        return x

    def landmarks(self, t: Floats, dim: int) -> Floats:
        """Project rings of points of many sizes, and keep those that arrive."""
        angles, radii = np.arange(61 * 32) * 2.4, 2.0 ** np.linspace(-30, 30, 61 * 32)
        points = radii * np.array([np.cos(angles), np.sin(angles)])[:dim]
        times = t.repeat(len(radii))
        for _ in range(10):
            normal, slope = self._normal(
                times, points, gap := self._distance(times, points, True), True
            )
            points = points + gap / slope * normal
        arrived = points.T[np.abs(gap) < 1e-3 * norm(points)]
        size = np.quantile(norm(arrived.T), 0.4) if arrived.size else 0.0
        return arrived[norm(arrived.T) <= 10 * size]

    def check(self, scales: Scales, x: Floats) -> None:
        t = scales.t0 + scales.span * _CHECKED_TIMES
        distances = self._distance(t, x[:, [0] * len(t)], True, FIRST_PATH)
        if self.max_speed == 0 and np.ptp(distances) > scales.margin:
            raise ValueError(
                "distance changes with time, so give Implicit the boundary's max_speed"
            )

    def check_overrun(self, t: Floats, path_index: PathIndex) -> None:
        raise ValueError(
            f"a path was outside the Implicit domain at t = {t[0]:.6g}: either distance overstates "
            "the distance to the boundary (scale it down), or max_speed is too low"
        )

    def _distance(
        self, t: Floats, x: Floats, lenient: bool = False, path_index: PathIndex = None
    ) -> Floats:
        x = state_argument(x)
        return self.sign * (
            self.function.lenient(t, x, path_index=path_index)
            if lenient
            else self.function(t, x, finite=False, path_index=path_index)
        )

    def _normal(
        self, t: Floats, x: Floats, gap: Floats, lenient: bool = False, path_index: PathIndex = None
    ) -> tuple[Floats, Floats]:
        """Return the outward normal and the function's slope along it."""
        fall, least = np.empty(x.shape), self.resolution or 1e-8 * norm(x) + 1e-100
        for axis in range(len(x)):
            moved = x.copy()
            moved[axis] += np.maximum(least, 2.0**-44 * np.abs(x[axis]))
            fall[axis] = (gap - self._distance(t, moved, lenient, path_index)) / (
                moved[axis] - x[axis]
            )
        fall[0] += 1e-100
        slope = norm(fall)
        return fall / slope, np.maximum(slope, _LEAST_SLOPE)
