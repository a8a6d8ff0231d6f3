"""Random signs, which let one difference of f or G stand in for many."""

from typing import NamedTuple

import numpy as np

from .._compilation._vectorise import each
from .._draw._keyed import PROBING, word
from .._lanes._paths import Lanes, PathState
from .._lanes._program import Program, lane_pass
from .._types import Floats, Words

# Each use has slots of its own, so that the length of a step is independent of the scheme's signs.
FOR_RULE, FOR_SCHEME = PROBING, PROBING + (1 << 19)


class _Signs(NamedTuple):
    slot: int
    sizes: Floats  # (count,)
    bits: Words  # scratch


def add_signs(program: Program, lanes: Lanes, slot: int, sizes: Floats) -> Floats:
    """Return a row for each of the `sizes`, which holds it with a fresh sign at each step."""
    signed = lanes.rows(len(sizes))
    program.add(_fill_signs, lanes.state, _Signs(slot, sizes, lanes.rows().view(np.uint64)), signed)
    return signed


@lane_pass
def _fill_signs(n: int, paths: PathState, signs: _Signs, signed: Floats) -> None:
    """signed[j] = +- sizes[j], by the bits of keyed words."""
    for j in range(len(signed)):
        for k in each(n if j % 64 == 0 else 0):
            signs.bits[k] = word(paths.seed[k], paths.steps[k], signs.slot + j // 64)
        size, bit = signs.sizes[j], np.uint64(j % 64)
        for k in each(n):
            signed[j, k] = size if (signs.bits[k] >> bit) & np.uint64(1) else -size
