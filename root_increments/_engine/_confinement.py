"""Keeping an SDE's steps and stages inside a domain."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from .._curve._frame import ROUNDING, Frame
from .._domain._regions import Region, outward_normals, project, split_by_reflection, thickness
from .._process._motion import Motion, dot
from .._scheme._system import System
from .._types import Floats, Ints

# The share of the room that a step may use; the rest is for the scheme's higher terms.
_SAFETY = 0.8
# Where the noise dies out at a mirror, drift alone carries a path this many of its steps away.
_LAYER_STEPS = 3.0
_SETBACK = 4.0
_NEGLIGIBLE = 1e-3


@dataclass
class Plan:
    """How the domain limits the next step. A layer is (lanes, inward normal, drift, least shift).

    In a layer, the move along the normal is the drift's alone.
    """

    eps: Floats
    stop: Any
    exits: Ints
    distance: Any = np.inf
    layers: list[tuple[Ints, Floats, Any, Floats]] = field(default_factory=list)


class Confined(System):
    """A system that mirrors any stage back into the domain before f or G sees it."""

    def __init__(self, inner: System, region: Region) -> None:
        self._inner, self._region, self.noise_dim = inner, region, inner.noise_dim

    def drift(self, y: Floats, t: Any) -> Floats:
        return self._inner.drift(mirror(self._region, t, y), t)

    def noise(self, y: Floats, t: Any) -> Floats:
        return self._inner.noise(mirror(self._region, t, y), t)

    def column(self, j: int, y: Floats, t: Any) -> Floats:
        return self._inner.column(j, mirror(self._region, t, y), t)


def mirror(region: Region, t: Floats, y: Floats) -> Floats:
    """Reflect the points that lie outside. One with no inside to go to is left as it is."""
    outside = (region.distance(t, y) < 0).nonzero()[0]
    if outside.size:
        y = y.copy()
    for attempt in range(200):
        if not outside.size:
            break
        times, points = t[outside], y[:, outside]
        distance, face = region.nearest(times, points)
        # Late attempts stop at the wall, and each goes a little further, to get past rounding.
        nudge = 2.0 ** min(attempt - 53, -30) * np.abs(points).max(axis=0) * (attempt > 0)
        length = distance * (2 if attempt < 100 else 1) - nudge
        points = points + np.nan_to_num(length, neginf=0.0) * outward_normals(
            region, times, points, face
        )
        y[:, outside] = points
        outside = outside[region.distance(times, points) < 0]
    return y


class Confinement:
    def __init__(
        self, region: Region, frame: Frame, system: System, reflect_all: bool, ito: bool
    ) -> None:
        self.system = Confined(system, region)
        self._frame, self._ito = frame, ito
        self._absorbing, self._mirrors = split_by_reflection(region, reflect_all)

    def plan(self, t: Floats, y: Floats, motion: Motion, wanted: Floats, rng: Generator) -> Plan:
        wanted = np.broadcast_to(wanted, t.shape)
        plan = Plan(wanted, np.inf, np.zeros(0, int))
        if self._absorbing.members:
            distance, room, plan.stop = self._absorbing.room(t, y, motion)
            plan.eps = np.minimum(wanted, _SAFETY * room)
            close = ((distance <= self._frame.delta) & (room < 0.01 * wanted)).nonzero()[0]
            plan.distance = distance
            if close.size:
                self._at_wall(plan, close, t[close], y[:, close], _lanes(motion, close), rng)
        for part in self._mirrors.members:
            _, room, stop = part.room(t, y, motion)
            room *= _SAFETY
            near = (room < wanted).nonzero()[0]
            if near.size:
                room[near] = self._beside_mirror(
                    part, plan, near, t, y, motion, room[near], wanted[near]
                )
            plan.eps, plan.stop = np.minimum(plan.eps, room), np.minimum(plan.stop, stop)
        return plan

    def _at_wall(
        self, plan: Plan, close: Ints, t: Floats, y: Floats, motion: Motion, rng: Generator
    ) -> None:
        """Decide for paths within delta of the wall: they exit, or are set back from it.

        Here the chance of getting from a distance d to K d before the wall is K**-power, in next
        to no time. The power is 1 for an ordinary wall, and 0 or less if the wall is out of reach.
        """
        distance, face = self._absorbing.nearest(t, y)
        inward = -outward_normals(self._absorbing, t, y, face)
        power = 1 - _repulsion(
            motion.drift_along(inward), distance, motion.noise_along(inward) ** 2
        )
        power = np.where(np.abs(power) < _NEGLIGIBLE, 0.0, power)
        back = (
            (power < 1 - _NEGLIGIBLE)
            & (plan.eps[close] > 0)
            & (rng.random(close.size) < _SETBACK**-power)
        )
        plan.exits = close[~back]
        if back.any():
            plan.layers.append((close[back], inward[:, back], 0.0, (_SETBACK - 1) * distance[back]))

    def _beside_mirror(
        self,
        part: Region,
        plan: Plan,
        near: Ints,
        t: Floats,
        y: Floats,
        motion: Motion,
        room: Floats,
        wanted: Floats,
    ) -> Floats:
        """Return eps for paths whose wanted step could cross a mirror.

        Where the noise stays alive at the wall, the step is taken and folded back. Where it dies
        out, folding would add mass: steps shrink instead, down to a layer that drift alone crosses.
        """
        t, y, motion = t[near], y[:, near], _lanes(motion, near)
        distance, face = part.nearest(t, y)
        inward = -outward_normals(part, t, y, face)
        drift = motion.drift_along(inward)

        def variance_at(depth: Floats, lanes: Any) -> Floats:
            probe = y[:, lanes] + inward[:, lanes] * (depth - distance)[lanes]
            noise = self.system.noise(probe, t[lanes])
            return Motion(0.0, motion.scale, noise, probe).noise_along(inward[:, lanes]) ** 2

        depth = np.maximum(
            distance, 1e-3 * self._frame.delta + 128 * ROUNDING * dot(np.abs(inward), np.abs(y))
        )
        here = np.broadcast_to(motion.noise_along(inward) ** 2, t.shape).copy()
        if (on_wall := (depth > distance).nonzero()[0]).size:
            here[on_wall] = variance_at(depth, on_wall)
        at_wall = variance_at(depth / 100, slice(None))
        dies_out = at_wall <= here / 2
        if not self._ito:
            drift = drift + (here - at_wall) / (4 * 0.99 * depth)

        layer = _LAYER_STEPS * drift * wanted**2 / (self.system.noise_dim + 2)
        in_layer = dies_out & ((distance < layer) | (room < 1e-3 * wanted))
        if (lanes := in_layer.nonzero()[0]).size:
            plan.layers.append((near[lanes], inward[:, lanes], drift[lanes], -distance[lanes]))
        # A drift with a pole at the wall would shrink the steps without end.
        pole = (
            ~dies_out
            & (distance <= self._frame.delta)
            & (_repulsion(drift, distance, here) > _NEGLIGIBLE)
        )
        if (lanes := pole.nonzero()[0]).size:
            plan.layers.append(
                (near[lanes], inward[:, lanes], 0.0, (_SETBACK - 1) * distance[lanes])
            )
        # A fold must be short against the wall's bend and thickness, and against the layer that
        # drift or the wall's own speed presses the paths into.
        length, speed = thickness(part, t, y) / 2, np.zeros(t.shape)
        for candidate in part.faces():
            length = np.where(
                face == candidate.index, np.minimum(length, 0.15 * candidate.bend_radius(t)), length
            )
            speed = np.where(face == candidate.index, candidate.speed(t), speed)
        folded = np.minimum(wanted, 0.3 * np.sqrt(here) / (np.abs(drift) + speed))
        folded = np.minimum(
            folded, np.maximum(_SAFETY * motion.room(length, None, 0.0), 1e-4 * wanted)
        )
        return np.where(in_layer, wanted, np.where(dies_out, room, np.maximum(room, folded)))

    def enforce(
        self, plan: Plan, y: Floats, later: Floats, dt: Floats, moved: Floats
    ) -> tuple[Floats, Ints]:
        """Return the new states, all inside, and the lanes that the step itself carried out."""
        for lanes, inward, drift, least in plan.layers:
            shift = np.maximum(drift * dt[lanes], least)
            change = moved[:, lanes] - y[:, lanes]
            moved[:, lanes] = y[:, lanes] + (change - inward * dot(inward, change)) + inward * shift
        if self._mirrors.members:
            moved = mirror(self._mirrors, later, moved)
            if (lost := self._mirrors.distance(later, moved) < 0).any():
                raise ValueError(
                    f"the domain leaves no room to reflect into at t = {later[lost.argmax()]:.6g}; "
                    "end tspan before its walls meet"
                )
        out = (self._absorbing.distance(later, moved) <= 0).nonzero()[0]
        if out.size:
            # A path that only creeps up on the wall can be put on it by rounding alone.
            before = plan.distance[out]
            rounded = (before <= 2 * ROUNDING * np.abs(y[:, out]).max(axis=0)) & (before > 0)
            rounded &= self._absorbing.distance(later[out], y[:, out]) > 0
            moved[:, out[rounded]] = y[:, out[rounded]]
            out = out[~rounded]
        overshot = out[later[out] < np.broadcast_to(plan.stop, later.shape)[out]]
        if overshot.size:
            times, points = later[overshot], moved[:, overshot]
            face = self._absorbing.nearest(times, points).face
            moved[:, overshot] = project(self._absorbing, times, points, face)
        return moved, out


def _repulsion(drift: Floats, distance: Floats, variance: Floats) -> Floats:
    """Feller's ratio of inward drift to noise. A wall is out of reach where it stays at least 1."""
    return 2 * drift * distance / np.maximum(variance, 1e-300)


def _lanes(motion: Motion, lanes: Ints) -> Motion:
    def take(array: Any) -> Floats:
        return array if array.shape[-1] == 1 else array.take(lanes, axis=-1)

    return Motion(motion.time_ratio, motion.scale, take(motion.matrix), take(motion.velocity))
