"""What a path scores, and whether it reacts, each time that it bounces.

With an overshoot r, and c = k r / D, it scores 2 r flux / (D (1 + c)) and then reacts with the
chance 2 c / (1 + c). That is exact where the solution is linear across the step.
"""

from collections.abc import Callable
from math import exp
from typing import NamedTuple

import numpy as np

from ..._callbacks._callback import Callback, state_argument
from ..._callbacks._per_path import PathIndex, among
from ..._draw._keyed import REACTING, uniform
from ..._geometry._regions import Group
from ..._lanes._paths import Lanes
from ..._lanes._program import Program, lane_pass
from ..._types import Floats, Ints, Words

# The rows of a contact: after these come its point, which is SHORT of the face, and its normal.
TIME, LANE, MET, OVERSHOOT, TURN, SHORT, POINT = range(7)
# The rows of a path's score: its amount, which is discounted at a rate from a time on.
AMOUNT, RATE, SINCE = range(3)


class Scoring(NamedTuple):
    """`add_variance` adds passes that fill a row with the variance across the wall, from contacts.

    `began` is the row of the times at which the steps began.
    """

    add_variance: Callable[[Program, Floats, Floats], None]
    flux: float | Callback
    scores: Floats | None
    began: Floats


def paths_at(program: Program, lanes: Lanes, places: Floats | Ints) -> PathIndex:
    """Return the row of the paths in the lanes that a row names."""
    if (everyone := lanes.path_index) is None:
        return None
    path_index = np.zeros_like(everyone)
    program.call(lambda n: np.copyto(path_index[:n], everyone[places[:n].astype(np.int64)]))
    return path_index


def contact_passes(
    lanes: Lanes, region: Group, contacts: Floats, scoring: Scoring, t: Floats, end: Floats
) -> Program:
    """Return the passes for a batch of contacts. A path that reacts gets its `t` and `end`."""
    add_variance, flux, scores, began = scoring
    program, variance, points = Program(), lanes.rows(), contacts[POINT : POINT + len(lanes.x)]
    conditions = [item for face in region.faces() for item in face.conditions.items()]
    by_face = np.zeros(max(faces.max() for _, faces in conditions) + 1)
    functions: dict[Callback, float] = {}
    for condition, faces in conditions:
        k = condition.reactivity if condition else 1e150
        # A negative entry stands for a function.
        by_face[faces] = functions.setdefault(k, -1.0 - len(functions)) if callable(k) else k
    speeds, fluxes = lanes.rows(), lanes.rows(fill=0.0 if callable(flux) else flux)

    path_index = paths_at(program, lanes, contacts[LANE])

    def evaluate(n: int) -> None:
        t, codes = contacts[TIME, :n], by_face[contacts[MET, :n].astype(np.int64)]
        on_face = points[:, :n] + contacts[SHORT, :n] * contacts[POINT + len(points) :, :n]
        if callable(flux):
            fluxes[:n] = flux(t, state_argument(on_face), path_index=among(path_index, slice(n)))
        for function, code in functions.items():
            if (own := np.flatnonzero(codes == code)).size:
                speeds[own] = k = function(
                    t[own],
                    state_argument(on_face[:, own]),
                    finite=False,
                    path_index=among(path_index, own),
                )
                if k.min() < 0:
                    raise ValueError(f"reactivity returned {k.min():g}; it must not be negative")

    add_variance(program, contacts, variance)
    if functions or callable(flux):
        program.call(evaluate)
    score = lanes.rows(3) if scores is None else lanes.carry(scores)
    state = lanes.seed, lanes.steps, lanes.face, lanes.gap, began, t, end
    program.add(_react, contacts, by_face, speeds, fluxes, variance, score, *state)
    return program


@lane_pass
def _react(
    n: int,
    contacts: Floats,
    by_face: Floats,
    speeds: Floats,
    fluxes: Floats,
    variance: Floats,
    score: Floats,
    seed: Words,
    steps: Ints,
    face: Ints,
    gap: Floats,
    began: Floats,
    t: Floats,
    end: Floats,
) -> None:
    for j in range(n):
        k, own, overshoot = int(contacts[LANE, j]), int(contacts[MET, j]), contacts[OVERSHOOT, j]
        speed = by_face[own] if by_face[own] >= 0 else min(speeds[j], 1e150)
        weight = 2 * overshoot / max(variance[j] / 2 + speed * overshoot, 1e-300)
        if fluxes[j]:
            discount = exp(-score[RATE, k] * (contacts[TIME, j] - score[SINCE, k]))
            score[AMOUNT, k] += discount * weight * fluxes[j]
        if uniform(seed[k], steps[k], REACTING + int(contacts[TURN, j])) < weight * speed:
            # Dating it back by the overshoot's time cancels most of the bias.
            face[k], gap[k], t[k] = own, 0.0, max(began[k], t[k] - overshoot**2 / variance[j])
            for i in range(len(end)):
                end[i, k] = contacts[POINT + i, j]


@lane_pass
def variance_across(
    n: int,
    contacts: Floats,
    by_lane: bool,
    scale: Floats,
    matrix: Floats,
    rate: Floats,
    start: Floats,
    out: Floats,
) -> None:
    """The coefficients are the lanes' or the contacts' own. With a `start`, noise grows with x."""
    dim = len(scale)
    for j in range(n):
        k, out[j] = int(contacts[LANE, j]) if by_lane else j, 0.0
        for column in range(matrix.shape[1] or dim):
            across = 0.0
            for i in range(dim):
                entry = (
                    matrix[i, column, min(k, matrix.shape[2] - 1)]
                    if len(matrix)
                    else 1.0 * (i == column)
                )
                growth = contacts[POINT + i, j] / start[i, k] if len(start) else 1.0
                across += contacts[POINT + dim + i, j] * scale[i, k] * growth * entry
            out[j] += rate[k] * across * across
