"""Keeping the passes of one block supplied with a table that grows."""

from typing import cast

import numpy as np

from .._compilation._vectorise import each
from .._lanes._paths import Lanes
from .._lanes._program import Program, PythonCall, call_python, lane_pass
from .._lanes._rows import Rows
from .._types import Floats
from ._curve import Curve
from ._per_path_tables import PerPathTables
from ._readers import Readers


def feed(program: Program, curve: Curve, t: Floats, lanes: Lanes | None) -> Readers:
    """The times `t` decide how far the table must reach."""
    if not curve.recipe.callback.per_path:
        return _Shared(program, curve, t, lanes.rows if lanes else Rows(len(t)))
    assert lanes is not None
    if curve not in lanes.tables:
        lanes.tables[curve] = PerPathTables(curve.recipe, lanes)
    return cast(PerPathTables, lanes.tables[curve])


class _Shared(Readers):
    def __init__(self, program: Program, curve: Curve, t: Floats, rows: Rows) -> None:
        super().__init__(curve.cover(-np.inf), rows)
        self._curve, self._t, self._end = curve, t, np.array([curve.covered(self.table)])
        if self._end[0] < np.inf:
            program.add(_guard, t, self._end, self._extend)

    def _extend(self, n: int) -> None:
        self.supply(self._curve.cover(self._t[:n].max()))
        self._end[0] = self._curve.covered(self.table)


@lane_pass
def _guard(n: int, t: Floats, end: Floats, extend: PythonCall) -> None:
    """Have the table extended if any t has reached its `end` (1,)."""
    beyond, covered = 0, end[0]
    for k in each(n):
        beyond += t[k] >= covered
    if beyond:
        call_python(extend, n)
