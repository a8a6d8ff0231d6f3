"""The face where a user's distance function is 0."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._callbacks._callback import Callback, state_argument
from .._callbacks._per_path import FIRST_PATH, PathIndex, among
from .._lanes._program import lane_pass
from .._process._motion import norm
from .._process._room import FACE, GAP, offer
from .._scales._problem import Scales
from .._types import Floats
from ._probe import APPROACH, BEND, NORMAL, Probe, along_ray
from ._regions import Face

# Where a bouncing step grazes the face, it is looked at this many times for each length of `size`.
_LOOKS = 64


@dataclass(eq=False)
class LevelSet(Face):
    function: Callback
    max_speed: float
    resolution: float = 0.0
    extent: float = np.inf
    is_oriented = False
    calls_python = True

    def bind(self, scales: Scales) -> Self:
        return replace(self, resolution=scales.delta / 16, extent=scales.extent)

    @property
    def moves(self) -> bool:
        return self.max_speed > 0

    @property
    def declares_speed(self) -> bool:
        return self.moves

    @property
    def size(self) -> float:
        return self.extent

    def offer(self, probe: Probe, reach: Floats, how: int, depth: int = 0) -> None:
        if probe.ray is None:
            return super().offer(probe, reach, how)
        self.locate(probe, located := probe.located())
        probe.program.add(_offer_look, located, probe.ray, self.extent / _LOOKS, reach, how)
        return None

    def locate(self, probe: Probe, located: Floats) -> None:
        t, x, lenient, normals = probe.t, probe.x, probe.lenient, probe.normals
        casts = probe.ray is not None

        def evaluate(n: int) -> None:
            path_index = among(probe.path_index, slice(n))
            located[GAP, :n] = gap = self._distance(t[:n], x[:, :n], lenient, path_index)
            located[FACE, :n], located[APPROACH, :n] = self.index, self.max_speed
            located[BEND, :n] = 0
            if normals:
                located[NORMAL:, :n], slope = self._normal(
                    t[:n], x[:, :n], gap, path_index=path_index
                )
                if casts:  # the function may understate the distance, and Newton's step does not
                    located[BEND, :n] = gap / slope

        probe.program.call(evaluate)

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
        t = scales.t0 + scales.span * np.array([0.0, 0.07, 0.31, 0.83])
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
        return fall / slope, np.maximum(slope, 1e-3)


@lane_pass
def _offer_look(
    n: int, located: Floats, ray: Floats, stride: float, reach: Floats, how: int
) -> None:
    """Go as far as is known to be free, or a stride; and look at the segment's very end too."""
    for k in range(n):
        (outward, square), gap = along_ray(located, ray, k), located[GAP, k]
        length, to_wall = np.sqrt(square + 1e-300), located[BEND, k]
        look = min(stride / length, 1 - 1e-6, to_wall / outward if outward > 0 else 1.0)
        located[GAP, k] = to_wall
        offer(
            reach, k, how, max(gap / length, look) if gap >= 0 else gap, located[FACE, k], 0.0, 0.0
        )
