"""Keeping the passes of one block supplied with a table that grows."""

import numpy as np

from .._lanes._abi import call_python
from .._lanes._program import Bound, Pass, Program, lane_pass
from .._types import Floats
from .._vectorise import each
from ._curve import Curve


class Feed:
    """The lanes' times `t` decide how far the table must reach."""

    def __init__(self, program: Program, curve: Curve, t: Floats) -> None:
        self._curve, self._t = curve, t
        self._table = curve.cover(-np.inf)
        self._end = np.array([curve.covered(self._table)])
        self._readers: list[tuple[Bound, tuple[object, ...]]] = []
        if self._end[0] < np.inf:
            program.add(_guard, t, self._end, self._extend)

    def add(self, program: Program, reader: Pass, *arguments: object) -> None:
        self._readers.append((program.add(reader, *self._table, *arguments), arguments))

    def _extend(self, n: int) -> None:
        self._table = self._curve.cover(self._t[:n].max())
        self._end[0] = self._curve.covered(self._table)
        for reader, arguments in self._readers:
            reader.rebind(*self._table, *arguments)


@lane_pass
def _guard(n: int, t: Floats, end: Floats, extend: int) -> None:
    beyond, covered = 0, end[0]
    for k in each(n):
        beyond += t[k] >= covered
    if beyond:
        call_python(extend, n)  # type: ignore[call-arg]
