"""A step in a medium: exact within one material, and by the method of images at a surface.

In units of the noise, let a step from the depth g end at the depth y. It has *touched* the surface
if y < 0, or with the density of its mirror image over its own. It then ends at the depth |y| on one
side or the other, by `crossing_chance`, in that side's units.
"""

from math import exp, sqrt
from typing import NamedTuple

from .._compilation._vectorise import each, where
from .._draw._increment import Increment, Size
from .._draw._keyed import CROSSING, uniform
from .._draw._laws import GAUSSIAN, UNIFORM
from .._geometry._groups import Group
from .._geometry._located import Points
from .._lanes._paths import Lanes, PathState, paths_at
from .._lanes._program import Program, copy_rows, lane_pass, run_passes
from .._process._dynamics import Dynamics, Step, tick
from .._process._motion import Motion
from .._process._room import Room
from .._types import Floats, Ints
from ._contacts import Contact, add_contacts
from ._materials import Materials, Surfaces, crossing_chance
from ._survey import Survey

# A Gaussian step spreads as a uniform one whose eps is this many standard deviations.
_EPS_PER_DEVIATION = 2.2


class _Lane(NamedTuple):
    here: Survey  # after the move, its `material` is that which the step has ended in
    contact: Contact
    start: Floats  # (d, k)
    noise: Floats  # (d, k): the sigma that the walls go by
    capacity: Floats


class _Ends(NamedTuple):
    """The ends of the steps that are being checked, packed into the first columns."""

    lane: Ints
    x: Floats  # (d, k)
    found: Survey
    outer_gap: Floats


class InMedium(Dynamics):
    def __init__(
        self,
        surfaces: Surfaces,
        outsides: list[Group],
        outer: Group,
        program: Program,
        lanes: Lanes,
        stop: Floats,
    ) -> None:
        self._surfaces, self._outsides, self._outer, self._lanes = surfaces, outsides, outer, lanes
        rows, here = lanes.rows, Survey.at(program, lanes.t, lanes.x, outsides, surfaces)
        contact = add_contacts(program, lanes, surfaces, outsides, outer, here)
        self.motion = Motion.of(rows, len(lanes.x))._replace(is_round=True, rate=rows(fill=1))
        axes = self.motion.axes
        self._lane = _Lane(here, contact, rows(len(lanes.x)), axes.scale, self.motion.rate)
        program.add(_bound_motion, surfaces.materials, self._lane)
        program.add(copy_rows, axes.scale, axes.noise)
        program.add(copy_rows, lanes.x, self._lane.start)

    def add_clock(self, program: Program, step: Step, room: Room) -> None:
        program.add(_narrow_to_surface, self._lane, room)

    def add_choice(self, program: Program, size: Size) -> None:
        self._size = size
        program.add(_uniform_at_contacts, self._lane.contact, size)

    def add_move(self, program: Program, step: Step) -> None:
        materials, increment = self._surfaces.materials, step.increment
        program.add(_move, self._lanes.state, materials, self._lane, self._size, increment)
        program.add(tick, step.t, increment.dt, increment, step.window)

    def add_mending(self, program: Program, step: Step) -> None:
        rows, looks, outer_looks = self._lanes.rows, Program(), Program()
        lane, t, x = rows.whole(), rows(), rows(len(step.x))
        found = Survey.at(looks, t, x, self._outsides, self._surfaces)
        points = Points.loose(outer_looks, t, x, paths_at(outer_looks, self._lanes, lane))
        outer_gap = self._outer.add_room(points._replace(may_be_outside=True)).room.gap
        program.add(
            _mend,
            self._lanes.state,
            self._lane,
            _Ends(lane, x, found, outer_gap),
            looks,
            outer_looks,
        )


@lane_pass
def _bound_motion(n: int, materials: Materials, lane: _Lane) -> None:
    """noise = the sigma of the lane's material, or of that beyond if it is larger and in reach."""
    for k in range(n):
        own, beyond = int(lane.here.material[k]), int(lane.contact.beyond[k])
        other = beyond if lane.contact.eps[k] > 0 and beyond >= 0 else own
        lane.capacity[k] = materials.capacity[own]
        for i in range(len(lane.noise)):
            lane.noise[i, k] = max(materials.sigma[own], materials.sigma[other])


@lane_pass
def _narrow_to_surface(n: int, lane: _Lane, room: Room) -> None:
    """Keep to the contact's eps, or else off the nearest surface."""
    for k in each(n):
        eps, off = lane.contact.eps[k], lane.noise[0, k] / max(lane.here.gap[k], 1e-150)
        room.noise_per_gap[k] = max(room.noise_per_gap[k], where(eps > 0, 1 / eps, off))
        room.speed_per_gap[k] = max(room.speed_per_gap[k], 0.0)


@lane_pass
def _uniform_at_contacts(n: int, contact: Contact, size: Size) -> None:
    """A uniform step lasts no longer than a rim step of its size, and its image is simple."""
    for k in each(n):
        size.law[k] = min(size.law[k], UNIFORM) if contact.eps[k] > 0 else size.law[k]


@lane_pass
def _move(
    n: int, paths: PathState, materials: Materials, lane: _Lane, size: Size, step: Increment
) -> None:
    """x += sigma dw, but for a step that touches the surface.

    One that crosses has its part along the surface scaled by sqrt(1 + (ratio**2 - 1) w), with the
    ratio of the sigmas and w = (eps - g) / (eps + g). That keeps x**2 - depth**2 a martingale.
    """
    x, dw, here = paths.x, step.dw, lane.here
    for k in range(n):
        own, beyond = int(here.material[k]), int(lane.contact.beyond[k])
        sigma = along = materials.sigma[own]
        towards = square = across = 0.0
        if lane.contact.eps[k] > 0 and beyond >= 0 and step.dt[k] > 0:
            for i in range(len(x)):
                towards, square = towards + here.normal[i, k] * dw[i, k], square + dw[i, k] ** 2
            gap, eps = here.gap[k] / sigma, sqrt(size.eps_squared[k])
            depth, u = gap - towards, uniform(paths.seed[k], paths.steps[k], CROSSING)
            if size.law[k] == GAUSSIAN:
                touch, eps = exp(-2 * gap * max(depth, 0.0) / step.dt[k]), _EPS_PER_DEVIATION * eps
            else:
                touch = 1.0 * (depth < 0 or square + 4 * gap * depth < eps * eps)
            across = here.gap[k] - sigma * abs(depth)
            if u < touch * crossing_chance(materials, own, beyond, abs(depth)):
                own, far = beyond, materials.sigma[beyond]
                across = here.gap[k] + far * abs(depth)
                along = sqrt(sigma**2 + (far**2 - sigma**2) * max(eps - gap, 0.0) / (eps + gap))
        for i in range(len(x)):
            x[i, k] += along * dw[i, k] + (across - along * towards) * here.normal[i, k]
            lane.noise[i, k] = materials.sigma[own]
        here.material[k], lane.capacity[k] = own, materials.capacity[own]


@lane_pass
def _mend(
    n: int, paths: PathState, lane: _Lane, ends: _Ends, looks: Program, outer_looks: Program
) -> None:
    """A surface that curves may leave a step in the wrong material. Mirror it in the true surface.

    If that fails too, as it may in a corner, the step goes back to its start. So nothing leaks.
    """
    x, found, count = paths.x, ends.found, 0
    for k in range(n):
        ends.lane[count] = k
        count += lane.contact.eps[k] > 0 and paths.face[k] < 0
    for is_last in (False, True):
        if count == 0:
            return
        for j in range(count):
            for i in range(len(x)):
                ends.x[i, j] = x[i, ends.lane[j]]
        run_passes(looks, count)
        if is_last:
            run_passes(outer_looks, count)
        left = 0
        for j in range(count):
            k = ends.lane[j]
            if found.material[j] != lane.here.material[k] or (is_last and ends.outer_gap[j] < 0):
                for i in range(len(x)):
                    mirrored = x[i, k] + 2 * found.gap[j] * found.normal[i, j]
                    x[i, k] = lane.start[i, k] if is_last else mirrored
                ends.lane[left], left = k, left + 1
        count = left
