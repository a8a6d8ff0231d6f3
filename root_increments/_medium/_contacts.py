"""Deciding which lanes take a step that may meet a surface, and how long it may be.

Such a step treats the surface as a plane, so no other may be in reach. Two probes on its normal, a
length l to either side, check that: each must be nearly l from every surface. They must also
be in the materials that lie right beside the surface. If they fail, l shrinks.
"""

from typing import NamedTuple

import numpy as np

from .._compilation._jit import device
from .._geometry._groups import Group
from .._geometry._located import Points
from .._lanes._paths import Lanes, paths_at
from .._lanes._program import Program, lane_pass, run_passes
from .._types import Floats, Ints
from ._materials import Surfaces, crossing_chance
from ._survey import Survey

# A probe is clear if it is this share of its length from every surface. That lets a surface curve.
_CLEAR = 0.8
# A length shrinks by the first factor at a time, down to the share _SHORTEST of the layer, and
# grows by the second from one contact to the next.
_SHRINKING, _GROWTH, _SHORTEST = 0.5, 1.5, 1e-3
# No length is under this many deltas. An exact step may be that short.
_FEWEST_DELTAS = 16.0


class Contact(NamedTuple):
    """Each lane's coming step."""

    eps: Floats  # 0 for a step that keeps off the surfaces
    beyond: Floats  # the material on the far side, or -1 if the step must not cross
    length: Floats  # the last length that was clear, or 0


class _Probes(NamedTuple):
    """The lanes that are still undecided, packed into the first columns."""

    lane: Ints
    length: Floats
    points: Floats  # (3, d, k): on the near side, on the far side, and just beyond the surface
    near: Survey
    far: Survey
    beyond: Survey
    outer_gap: Floats


def add_contacts(
    program: Program,
    lanes: Lanes,
    surfaces: Surfaces,
    outsides: list[Group],
    outer: Group,
    here: Survey,
) -> Contact:
    rows, looks = lanes.rows, Program()
    contact = Contact(rows(), *lanes.carry(np.zeros((2, len(lanes.paths)))))
    t, points = rows(), rows(3, len(lanes.x))
    near, far, beyond = (Survey.at(looks, t, x, outsides, surfaces) for x in points)
    third = Points.loose(looks, t, points[2], paths_at(looks, lanes, lane := rows.whole()))
    outer_gap = outer.add_room(third._replace(may_be_outside=True)).room.gap
    probes = _Probes(lane, rows(), points, near, far, beyond, outer_gap)
    program.add(_find_contacts, lanes.x, here, surfaces, probes, looks, contact)
    return contact


@device
def _eps_and_reach(
    surfaces: Surfaces, here: int, beyond: int, length: float
) -> tuple[float, float]:
    """Return the eps of a step of at most this length, and the gap from which it may be taken."""
    materials, owner = surfaces.materials, max(here, beyond)
    sigma = materials.sigma[here]
    eps = min(length / max(sigma, materials.sigma[beyond]), surfaces.most_eps[owner])
    chance = max(
        crossing_chance(materials, here, beyond, eps), crossing_chance(materials, beyond, here, eps)
    )
    share = surfaces.nearness[owner] / (2 * chance) if chance > 0 and here != beyond else 1.0
    return eps, max(min(share, 1.0) * sigma * eps, surfaces.delta)


@device
def _likely_reach(
    surfaces: Surfaces, here: Survey, contact: Contact, k: int, length: float
) -> float:
    """Guess what lies beyond: the compartment that is met, or else what lay there last time.

    A wrong guess only costs steps, since a path that walks on comes within any reach.
    """
    own, surface, last = int(here.material[k]), int(here.surface[k]), int(contact.beyond[k])
    if surface == own and (last < 0 or contact.length[k] == 0):
        return length
    beyond = surface if surface != own else last if last < own else 0
    return _eps_and_reach(surfaces, own, beyond, length)[1]


@lane_pass
def _find_contacts(
    n: int,
    x: Floats,
    here: Survey,
    surfaces: Surfaces,
    probes: _Probes,
    looks: Program,
    contact: Contact,
) -> None:
    """Fill `contact`. The points x are (d, k)."""
    count = 0
    for k in range(n):
        contact.eps[k], layer = 0.0, min(here.layer[k], surfaces.layer[int(here.surface[k])])
        length = (
            min(layer, max(_GROWTH * contact.length[k], 4 * here.gap[k]))
            if contact.length[k]
            else layer
        )
        probes.lane[count], probes.length[count] = k, length
        count += here.gap[k] < min(length, _likely_reach(surfaces, here, contact, k, length))
    while count:
        for j in range(count):
            k, length = probes.lane[j], probes.length[j]
            for i in range(len(x)):
                foot, normal = x[i, k] + here.gap[k] * here.normal[i, k], here.normal[i, k]
                probes.points[0, i, j], probes.points[1, i, j] = (
                    foot - length * normal,
                    foot + length * normal,
                )
                probes.points[2, i, j] = foot + surfaces.delta * normal
        run_passes(looks, count)
        left = 0
        for j in range(count):
            k, length = probes.lane[j], probes.length[j]
            own, surface, beyond = (
                int(here.material[k]),
                int(here.surface[k]),
                int(probes.beyond.material[j]),
            )
            is_walled = probes.outer_gap[j] < -surfaces.delta / 2
            is_clear = probes.near.gap[j] >= _CLEAR * length and probes.near.material[j] == own
            is_clear &= is_walled or (
                probes.far.gap[j] >= _CLEAR * length and probes.far.material[j] == beyond
            )
            shortest = _SHORTEST * surfaces.layer[surface] * (surfaces.nearness[surface] > 0)
            if is_clear or length <= max(shortest, _FEWEST_DELTAS * surfaces.delta):
                # A sphere that touches a membrane must not make a hole in it.
                is_walled |= probes.beyond.is_pinched[j] > 0
                eps, reach = _eps_and_reach(surfaces, own, own if is_walled else beyond, length)
                contact.eps[k] = eps if here.gap[k] < reach else 0.0
                contact.beyond[k], contact.length[k] = -1 if is_walled else beyond, length
            elif here.gap[k] < _SHRINKING * length:
                probes.lane[left], probes.length[left], left = k, _SHRINKING * length, left + 1
            else:
                contact.length[k] = _SHRINKING * length
        count = left
