"""How far a straight segment gets before it leaves a region."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from .._compilation._jit import device
from .._lanes._program import lane_pass
from .._process._room import is_better
from .._types import Floats
from ._located import Located, Points
from ._probe import Probe, Slot

# Where a segment grazes a face of unknown shape, it looks at it this many times in the face's size.
# It can pass through a part that is thinner than the space between two looks.
_LOOKS = 64


class Hit(NamedTuple):
    share: Floats  # of the segment that is free: 1 or more if all is, and negative from outside
    face: Floats  # the number of the face that it leaves by


class RayProbe(Probe[Hit]):
    """`ray` (d, k) holds the segment from each point."""

    def __init__(self, points: Points, is_alone: bool, ray: Floats) -> None:
        self.ray, hit = ray, Hit(points.rows(), points.rows())
        super().__init__(points._replace(need_normals=True), is_alone, hit, hit.face)

    def blank(self) -> Hit:
        return Hit(self.points.rows(), self.points.rows())

    def offer_everywhere(self, slot: Slot[Hit]) -> None:
        self.offer_group(Hit(self.points.rows(fill=np.inf), self.points.rows(fill=-1)), slot)

    def offer_group(self, group: Hit, slot: Slot[Hit]) -> None:
        self.points.program.add(_offer_hit, group, slot.best, slot.how)

    def offer_face(self, located: Located, margin: float, slot: Slot[Hit]) -> None:
        """Take the face to be the sphere or the plane that `located` describes, `margin` nearer."""
        self.points.program.add(_offer_share, located, self.ray, margin, slot.best, slot.how)

    def offer_look(self, located: Located, to_wall: Floats, size: float, slot: Slot[Hit]) -> None:
        """Feel the way to a face of which only a safe distance is known, and a guess, `to_wall`."""
        self.points.program.add(
            _offer_look, located, to_wall, self.ray, size / _LOOKS, slot.best, slot.how
        )


@device
def offer_hit(best: Hit, k: int, how: int, share: float, face: float) -> None:
    if is_better(how, share, best.share[k]):
        best.share[k], best.face[k] = share, face


@device
def along_ray(normal: Floats, ray: Floats, k: int) -> tuple[float, float]:
    """Return the segment's part along the normal, and its squared length."""
    outward = square = 0.0
    for i in range(len(ray)):
        outward, square = outward + normal[i, k] * ray[i, k], square + ray[i, k] ** 2
    return outward, square


@device
def free_share(gap: float, curvature: float, outward: float, square: float) -> float:
    """Return when a segment leaves by a sphere or plane, from its outward part and its square."""
    a, c = curvature * square / 2, gap * (1 + curvature * gap / 2)
    root = sqrt(outward * outward + 4 * a * c)
    share = (
        2 * c / (outward + root) if outward > 0 else (root - outward) / (2 * a) if a > 0 else inf
    )
    return gap if gap < 0 else share if share >= 0 else inf


@lane_pass
def _offer_share(n: int, located: Located, ray: Floats, margin: float, best: Hit, how: int) -> None:
    """Offer the least s > 0 with c s**2 |ray|**2 / 2 + s ray . normal = gap + c gap**2 / 2.

    Here c is the curvature, and the gap is first narrowed by the margin.
    """
    for k in range(n):
        outward, square = along_ray(located.normal, ray, k)
        located.gap[k] = gap = located.gap[k] - margin
        offer_hit(
            best, k, how, free_share(gap, located.curvature[k], outward, square), located.face[k]
        )


@lane_pass
def _offer_look(
    n: int, located: Located, to_wall: Floats, ray: Floats, stride: float, best: Hit, how: int
) -> None:
    """Offer as far as is known to be free, or a stride, but not past the tangent plane.

    The segment's very end gets a look too. `located.gap` becomes `to_wall`.
    """
    for k in range(n):
        (outward, square), gap = along_ray(located.normal, ray, k), located.gap[k]
        length = sqrt(square + 1e-300)
        look = min(stride / length, 1 - 1e-6, to_wall[k] / outward if outward > 0 else 1.0)
        located.gap[k] = to_wall[k]
        offer_hit(best, k, how, max(gap / length, look) if gap >= 0 else gap, located.face[k])


@lane_pass
def _offer_hit(n: int, group: Hit, best: Hit, how: int) -> None:
    """Keep the earlier hit in an intersection, and the later in a union."""
    for k in range(n):
        offer_hit(best, k, how, group.share[k], group.face[k])
