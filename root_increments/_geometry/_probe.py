"""Asking every face of a region one question, and keeping the answer that counts.

Each face makes an *offer*, and the offers are combined through the region's intersections and
unions. A `RoomProbe` asks how large a step may be, and a `RayProbe` how far a segment gets.
"""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

from .._compilation._vectorise import each, where
from .._lanes._program import Program, lane_pass
from .._types import Floats
from ._located import Located, Points

Answer = TypeVar("Answer")


class Slot(NamedTuple, Generic[Answer]):
    """Where an offer goes."""

    best: Answer  # the offers so far
    how: int  # REPLACE, INTERSECT or UNITE
    points: Points
    depth: int = 0  # how many groups lie round it


class Probe(ABC, Generic[Answer]):
    """`best` ends up with the region's answer and, if normals are needed, `nearest` with its face.

    `is_alone` says that the region has only one face.
    """

    def __init__(self, points: Points, is_alone: bool, best: Answer, best_face: Floats) -> None:
        self.points, self.best, self._best_face = points, best, best_face
        self.nearest = Located.of(points.rows, len(points.x))
        self._must_pick = points.need_normals and not is_alone
        self._picks = Program()
        self._spares: dict[int, Answer] = {}

    @abstractmethod
    def blank(self) -> Answer:
        """Return new rows for an answer."""

    @abstractmethod
    def offer_everywhere(self, slot: Slot[Answer]) -> None:
        """Make the offer of a region without faces."""

    @abstractmethod
    def offer_group(self, group: Answer, slot: Slot[Answer]) -> None:
        """Offer the combined answer of several faces."""

    def spare(self, depth: int) -> Answer:
        """Groups at one depth are asked one after another, and so can share their rows."""
        if depth not in self._spares:
            self._spares[depth] = self.blank()
        return self._spares[depth]

    def located(self) -> Located:
        """Return rows for a face to fill. They are its own if its normal may be wanted later."""
        if not self._must_pick:
            return self.nearest
        located = Located.of(self.points.rows, len(self.points.x))
        self._picks.add(_pick, self._best_face, located, self.nearest)
        return located

    def add_picking(self, program: Program) -> None:
        """Add the passes that fill `nearest`, once all faces have made their offers."""
        if self._picks:
            program.add(_clear, self.nearest)
            program.extend(self._picks)


@lane_pass
def _clear(n: int, nearest: Located) -> None:
    """Set the rows to 0, since a face across one axis fills in only some of them."""
    for k in each(n):
        nearest.gap[k] = nearest.approach[k] = nearest.curvature[k] = 0.0
    for i in range(len(nearest.normal)):
        for k in each(n):
            nearest.normal[i, k] = 0.0


@lane_pass
def _pick(n: int, face: Floats, located: Located, nearest: Located) -> None:
    """nearest = located, in the lanes whose best offer came from that face."""
    for k in each(n):
        won = located.face[k] == face[k]
        nearest.gap[k], nearest.face[k] = where(won, located.gap[k], nearest.gap[k]), face[k]
        nearest.approach[k] = where(won, located.approach[k], nearest.approach[k])
        nearest.curvature[k] = where(won, located.curvature[k], nearest.curvature[k])
    for i in range(len(nearest.normal)):
        for k in each(n):
            won = located.face[k] == face[k]
            nearest.normal[i, k] = where(won, located.normal[i, k], nearest.normal[i, k])
