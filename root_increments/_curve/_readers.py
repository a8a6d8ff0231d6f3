"""The passes that read a table which may be replaced."""

from typing import Concatenate

import numpy as np

from .._lanes._program import Arguments, Bound, Pass, Program
from .._lanes._rows import Rows
from .._types import Floats
from ._cells import RIGHT, HeldRows, Reading, Table, read


class Readers:
    """Each pass takes the table as its first argument, and is bound again when that changes."""

    def __init__(self, table: Table, rows: Rows) -> None:
        self.table, self._passes = table, list[Bound]()
        columns = rows(table.rows.shape[1], fill=-np.inf)
        self._held = HeldRows(columns, rows(), rows.whole(), rows().view(np.uint64))

    def add(
        self,
        program: Program,
        reader: Pass[Concatenate[Table, Arguments]],
        /,
        *arguments: Arguments.args,
        **named: Arguments.kwargs,
    ) -> None:
        self._passes.append(program.add(reader, self.table, *arguments, **named))

    def add_reading(
        self, program: Program, t: Floats, integrated: bool, out: Reading, stop: Floats
    ) -> None:
        self.add(program, read, self._held, t, integrated, out, stop)

    def supply(self, table: Table) -> None:
        self.table, self._held.columns[RIGHT] = table, -np.inf
        for reader in self._passes:
            reader.rebind((table, *reader.arguments[1:]))
