"""The passes that read a table which may be replaced."""

from .._lanes._program import Bound, Pass, Program
from ._cells import Table


class Readers:
    def __init__(self, table: Table) -> None:
        self.table = table
        self._passes: list[tuple[Bound, tuple[object, ...]]] = []

    def add(self, program: Program, reader: Pass, *arguments: object) -> None:
        self._passes.append((program.add(reader, *self.table, *arguments), arguments))

    def supply(self, table: Table) -> None:
        self.table = table
        for reader, arguments in self._passes:
            reader.rebind(*table, *arguments)
