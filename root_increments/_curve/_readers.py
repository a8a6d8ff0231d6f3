"""The passes that read a table which may be replaced."""

import numpy as np

from .._lanes._program import Bound, Pass, Program
from .._lanes._rows import Rows
from .._types import Floats
from ._cells import RIGHT, Table, read


class Readers:
    def __init__(self, table: Table, rows: Rows) -> None:
        self.table, self._missed = table, rows().view(np.uint64)
        self._held = rows(table.rows.shape[1] + 2, fill=-np.inf)
        self._passes: list[tuple[Bound, tuple[object, ...]]] = []

    def add(self, program: Program, reader: Pass, *arguments: object) -> None:
        self._passes.append((program.add(reader, self.table[:], *arguments), arguments))

    def add_reading(
        self, program: Program, t: Floats, integrated: bool, out: Floats, stop: Floats
    ) -> None:
        self.add(program, read, self._missed, self._held, t, integrated, out, stop)

    def supply(self, table: Table) -> None:
        self.table, self._held[RIGHT] = table, -np.inf
        for reader, arguments in self._passes:
            reader.rebind(table[:], *arguments)
