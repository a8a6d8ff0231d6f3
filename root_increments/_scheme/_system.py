"""The coefficients f and G of an SDE, as passes over the lanes.

There a complex state is twice as many real rows: the real parts, then the imaginary ones.
"""

from collections.abc import Sequence

import numpy as np

from .. import _checks
from .._barrier._radial import MAX_DIM
from .._callbacks._per_path import FIRST_PATH, PathIndex, PerPath
from .._compilation._vectorise import each
from .._lanes._program import Program, lane_pass
from .._types import Floats, Function
from ._coefficient import Coefficient, Form, OnBlocks, PathByPath, wrong_shape
from ._compiled import Compiled


class System:
    """With `scalar`, the functions get a number for a state. If `vectorized` is None, they are
    used on blocks where they allow it.
    """

    def __init__(
        self,
        f: Function,
        G: Function | Sequence[Function],
        y0: Floats,
        t0: float,
        scalar: bool,
        vectorized: bool | None,
        args: Sequence[object] = (),
    ) -> None:
        form = "(y, t, *args)" if args else "(y, t)"
        _checks.function("f", f, "f" + form, 2 + len(args))
        columns = [] if callable(G) or not np.iterable(G) else list(G)
        if callable(G):
            _checks.function("G", G, "G" + form, 2 + len(args))
        elif not columns or not all(map(callable, columns)):
            raise ValueError("G must be a function G(y, t), or a list of functions for its columns")
        self.form, self._vectorized = Form(y0, t0, scalar, tuple(args)), vectorized
        self.f = self._read("f", f, self.form)
        self._columns = [self._read("G", column, self.form) for column in columns]
        self._G = self._read("G", G, self.form) if callable(G) else None
        self.noise_dim = _noise_dim(self._G.found, len(y0)) if self._G else len(columns)
        for vector in (self.f, *self._columns):
            vector.require((len(y0),))
        if self._G:
            self._G.require((len(y0), self.noise_dim))
        self.calls_python = not all(
            isinstance(c, Compiled) for c in (self.f, self._G or self.f, *self._columns)
        )

    @property
    def owns(self) -> list[PerPath]:
        return [c.per_path for c in (self.f, self._G, *self._columns) if c and c.per_path]

    @property
    def breaks(self) -> list[Floats]:
        return [own.breaks for own in self.owns if own.breaks.size]

    def _read(self, name: str, function: Function, form: Form) -> Coefficient:
        if compiled := Compiled.if_possible(name, function, form):
            return compiled
        if self._vectorized is not False:
            try:
                return OnBlocks(name, function, form)
            except (TypeError, ValueError):
                if self._vectorized:
                    raise
        return PathByPath(name, function, form)

    def rule(self, eps: Function) -> Coefficient:
        """Read a step-size rule, which gets the state in the form that f does."""
        rule = self._read("eps", eps, self.form._replace(args=(), is_rule=True))
        rule.require(())
        return rule

    def typical(self, length: float, horizon: float) -> tuple[float, float]:
        """Return the size of the noise and of the drift at the first start."""
        return self.sizes_at(self.form.y0[:, None])

    def sizes_at(self, y: Floats) -> tuple[float, float]:
        """Return the size of the noise and of the drift at one point (d, 1), or 0 if undefined."""
        t = np.array([self.form.t0])
        try:
            values = self.noise(y, t, FIRST_PATH), self.f.values(y, t, FIRST_PATH)
        except (ValueError, IndexError, ArithmeticError):  # no path may ever come here
            return 0.0, 0.0
        noise, drift = (float(np.nan_to_num(np.abs(v).max(), posinf=0.0)) for v in values)
        return noise, drift

    def noise(self, y: Floats, t: Floats, path_index: PathIndex) -> Floats:
        """Return shape (d, m, k), or (d, m, 1) if all paths agree."""
        if self._G:
            return self._G.values(y, t, path_index)
        return np.stack(
            np.broadcast_arrays(*(g.values(y, t, path_index) for g in self._columns)), 1
        )

    def add_noise(
        self, program: Program, y: Floats, t: Floats, out: Floats, path_index: PathIndex
    ) -> None:
        if self._G:
            self._G.add(program, y, t, out, path_index)
        for j, column in enumerate(self._columns):
            column.add(program, y, t, out, path_index, j)

    def add_column(
        self,
        program: Program,
        j: int,
        y: Floats,
        t: Floats,
        out: Floats,
        spare: Floats,
        path_index: PathIndex,
    ) -> None:
        """Fill column j of `out`. `spare` has its shape, and may be overwritten."""
        if self._columns:
            self._columns[j].add(program, y, t, out, path_index, j)
        elif self.noise_dim == 1:
            self.add_noise(program, y, t, out, path_index)
        else:
            self.add_noise(program, y, t, spare, path_index)
            program.add(_copy_column, spare, j, out)


def _noise_dim(shape: tuple[int, ...], dim: int) -> int:
    if dim > 1 and (len(shape) != 2 or shape[0] != dim):
        raise wrong_shape(
            "G",
            shape,
            f"a ({dim}, m) matrix for each path, diagonal for independent noises (for many starts "
            "of a scalar equation, give y0[:, None])",
        )
    if dim == 1 and len(shape) > 1 and shape[0] != 1:
        raise wrong_shape("G", shape, "a number or a (1, m) matrix")
    m = int(np.prod(shape)) // dim
    if not 1 <= m <= MAX_DIM:
        raise ValueError(f"G must have from 1 to {MAX_DIM} columns, got {m}")
    return m


@lane_pass
def _copy_column(n: int, source: Floats, j: int, target: Floats) -> None:
    for i in range(len(target)):
        for k in each(n):
            target[i, j, k] = source[i, j, k]
