"""Robin's condition: what a path scores, and whether it reacts, each time that it bounces.

With an overshoot r, and c = k r / D, it scores 2 r flux / (D (1 + c)) and then reacts with the
chance 2 c / (1 + c). That is exact where the solution is linear across the step.
"""

from collections.abc import Callable
from math import exp
from typing import NamedTuple

import numpy as np

from ..._callbacks._callback import Callback, state_argument
from ..._callbacks._per_path import among
from ..._draw._keyed import REACTING, uniform
from ..._geometry._groups import Group
from ..._lanes._paths import Lanes, PathState, paths_at
from ..._lanes._program import Program, lane_pass
from ..._lanes._rows import Rows
from ..._types import Floats, Ints

# Stands for an infinite reactivity, with room to multiply it by a length.
_ABSORBING = 1e150
# A chance to react that comes out this far above 1 shows that the step was too long.
_TOO_SURE = 1.2


class Contacts(NamedTuple):
    """A batch of bounces, with an entry for each. A lane has at most one in a batch."""

    lane: Ints
    face: Ints
    turn: Ints  # how many segments the step has been through, which keeps their draws apart
    time: Floats
    overshoot: Floats  # how far beyond the face the step would have ended
    gap: Floats  # how far short of the face `point` is
    point: Floats  # (d, k)
    normal: Floats  # (d, k)

    @classmethod
    def of(cls, rows: Rows, dim: int) -> "Contacts":
        return cls(
            rows.whole(), rows.whole(), rows.whole(), rows(), rows(), rows(), rows(dim), rows(dim)
        )


class Segment(NamedTuple):
    """The straight line that stands for each lane's step."""

    began: Floats
    start: Floats  # (d, k)
    gap: Floats  # the distance from `start` to the nearest face
    t: Floats
    end: Floats  # (d, k)


class Score(NamedTuple):
    """The flux that each path has gathered, discounted at a rate from a time on."""

    amount: Floats
    rate: Floats
    since: Floats


class NoiseAcross(NamedTuple):
    """The noise at some contacts."""

    variance: Floats  # its rate along the normal
    covariance: Floats  # (d, k): that of each component with the outward move, the conormal
    column: Floats  # (d, k): scratch


class Scoring(NamedTuple):
    add_variance: Callable[[Program, Contacts, NoiseAcross], None]
    flux: float | Callback
    scores: Floats | None  # (3, paths): the rows of a `Score`
    coarse: Ints | None  # as in `Extras`


class _Wall(NamedTuple):
    """The condition at each contact."""

    by_face: Floats  # (faces,): the reactivity, or a negative code for a function
    reactivity: Floats  # that of such a function
    flux: Floats
    variance: Floats
    coarse: Ints
    shortest: float  # an overshoot up to this is no sign of steps that are too long


def contact_passes(
    lanes: Lanes,
    region: Group,
    contacts: Contacts,
    scoring: Scoring,
    step: Segment,
    shortest: float,
) -> Program:
    """Return the passes for a batch of contacts. A path that reacts gets a new `t` and `end`."""
    program, rows, flux = Program(), lanes.rows, scoring.flux
    conditions = [item for face in region.faces() for item in face.conditions.items()]
    by_face = np.zeros(max(faces.max() for _, faces in conditions) + 1)
    codes: dict[Callback, float] = {}
    for condition, faces in conditions:
        k = condition.reactivity if condition else _ABSORBING
        by_face[faces] = codes.setdefault(k, -1.0 - len(codes)) if callable(k) else k
    coarse = np.zeros(2, np.int64) if scoring.coarse is None else scoring.coarse
    wall = _Wall(
        by_face, rows(), rows(fill=0.0 if callable(flux) else flux), rows(), coarse, shortest
    )
    path_index = paths_at(program, lanes, contacts.lane)

    def evaluate(n: int) -> None:
        t, met = contacts.time[:n], by_face[contacts.face[:n]]
        on_face = contacts.point[:, :n] + contacts.gap[:n] * contacts.normal[:, :n]
        if callable(flux):
            wall.flux[:n] = flux(t, state_argument(on_face), path_index=among(path_index, slice(n)))
        for function, code in codes.items():
            if (some := np.flatnonzero(met == code)).size:
                x, paths = state_argument(on_face[:, some]), among(path_index, some)
                wall.reactivity[some] = k = function(t[some], x, finite=False, path_index=paths)
                if k.min() < 0:
                    raise ValueError(f"reactivity returned {k.min():g}; it must not be negative")

    noise = NoiseAcross(wall.variance, *rows(2, len(lanes.x)))
    scoring.add_variance(program, contacts, noise)
    if slanted := [faces for condition, faces in conditions if condition and condition.is_conormal]:
        is_conormal = np.bincount(np.concatenate(slanted), minlength=len(by_face))
        program.add(_slant, contacts, is_conormal, noise, step.end)
    if codes or callable(flux):
        program.call(evaluate)
    score = Score(*(rows(3) if scoring.scores is None else lanes.carry(scoring.scores)))
    program.add(_react, contacts, wall, score, lanes.state, step)
    return program


@lane_pass
def _slant(n: int, contacts: Contacts, is_conormal: Ints, noise: NoiseAcross, end: Floats) -> None:
    """Turn a mirroring along the normal into one along the conormal, covariance / variance.

    That is plain mirroring in the coordinates in which the noise is round.
    """
    for j in range(n):
        if is_conormal[contacts.face[j]] and noise.variance[j] > 0:
            for i in range(len(end)):
                aside = noise.covariance[i, j] / noise.variance[j] - contacts.normal[i, j]
                end[i, contacts.lane[j]] -= 2 * contacts.overshoot[j] * aside


@lane_pass
def _react(
    n: int, contacts: Contacts, wall: _Wall, score: Score, paths: PathState, step: Segment
) -> None:
    """With weight = 2 r / (D + k r): score weight * flux, and exit with the chance weight * k."""
    for j in range(n):
        k, face, overshoot = contacts.lane[j], contacts.face[j], contacts.overshoot[j]
        speed = (
            wall.by_face[face] if wall.by_face[face] >= 0 else min(wall.reactivity[j], _ABSORBING)
        )
        weight = 2 * overshoot / max(wall.variance[j] / 2 + speed * overshoot, 1e-300)
        if wall.flux[j]:
            discount = exp(-score.rate[k] * (contacts.time[j] - score.since[k]))
            score.amount[k] += discount * weight * wall.flux[j]
        if uniform(paths.seed[k], paths.steps[k], REACTING + contacts.turn[j]) < weight * speed:
            paths.face[k], paths.exit_gap[k] = face, 0.0
            # Dating it back by the overshoot's time cancels most of the bias.
            step.t[k] = max(step.began[k], step.t[k] - overshoot**2 / wall.variance[j])
            wall.coarse[0] += 1
            wall.coarse[1] += weight * speed > _TOO_SURE and overshoot > wall.shortest
            for i in range(len(step.end)):
                step.end[i, k] = contacts.point[i, j]
