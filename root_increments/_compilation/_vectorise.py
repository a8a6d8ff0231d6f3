"""Telling LLVM which loops have independent turns, as ``#pragma omp simd`` does in C.

A pass reads and writes many rows of a few arrays. LLVM cannot prove that they do not overlap, and
would leave most such loops scalar and several times as slow. Results do not depend on this.
A loop over `range` stays scalar and rolled.
"""

from typing import Any

from llvmlite import ir
from numba import prange, types
from numba.core import compiler, compiler_machinery, lowering, typed_passes
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.ir import SetItem
from numba.extending import intrinsic

# `for k in each(n)`: no turn touches memory that another turn writes. It starts no threads.
each: Any = prange


@intrinsic
def _select(typing_context: Any, condition: Any, chosen: Any, other: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(*values)

    return types.float64(types.boolean, types.float64, types.float64), build


# `where(condition, a, b)` evaluates both numbers, since a branch could stop the vectoriser.
where: Any = _select


@intrinsic
def _two_cubics(typing_context: Any, table: Any, first: Any, s: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair, zero, one = ir.VectorType(ir.DoubleType(), 2), ir.IntType(32)(0), ir.IntType(32)(1)
        data = context.make_array(table)(context, builder, values[0]).data
        pairs = builder.bitcast(builder.gep(data, [values[1]]), pair.as_pointer())
        place = builder.insert_element(
            builder.insert_element(pair(None), values[2], zero), values[2], one
        )
        total, *lower = (
            builder.load(builder.gep(pairs, [ir.IntType(32)(i)]), align=8) for i in (3, 2, 1, 0)
        )
        for coefficient in lower:
            product = builder.fmul(total, place, flags=["contract"])
            total = builder.fadd(product, coefficient, flags=["contract"])
        both = [builder.extract_element(total, i) for i in (zero, one)]
        return context.make_tuple(builder, signature.return_type, both)

    return types.UniTuple(types.float64, 2)(table, types.uint64, types.float64), build


# `two_cubics(table, first, s)` evaluates, as one vector, two cubics whose coefficients alternate.
two_cubics: Any = _two_cubics


class _Distinct(ir.MDValue):
    """Metadata that is never merged with its like."""

    __hash__, __eq__ = object.__hash__, object.__eq__

    def __init__(self, module: Any) -> None:
        super().__init__(module, (), name=str(len(module.metadata)))

    def descr(self, buffer: list[str]) -> None:
        buffer.append("distinct ")
        super().descr(buffer)


def _keep(code: Any) -> None:
    """LLVM drops a block that ends up empty, and the hints on it. This call emits no code."""
    builder, kind = ir.IRBuilder(), ir.FunctionType(ir.VoidType(), [])
    builder.position_before(code.terminator)
    builder.call(code.module.declare_intrinsic("llvm.sideeffect", (), kind), [])


class _Lower(lowering.Lower):
    def lower_function_body(self) -> Any:
        self._code: dict[int, list[Any]] = {}
        last = super().lower_function_body()
        for loop in compute_cfg_from_blocks(self.blocks).loops().values():
            calls = (c for entry in loop.entries for c in self.blocks[entry].find_exprs("call"))
            lengths = [
                getattr(self.typeof(call.args[-1].name), "literal_value", 0)
                for call in calls
                if getattr(self.typeof(call.func.name), "typing_key", None) is prange
            ]
            self._mark(loop, *lengths)
        return last

    def lower_block(self, block: Any) -> None:
        first, known = self.builder.block, len(self.function.blocks)
        super().lower_block(block)
        self._code[id(block)] = [first, *self.function.blocks[known:]]

    def _mark(self, loop: Any, width: int = 1) -> None:
        """A loop of `each` is one vector if its length is a constant, and else LLVM's choice: 0."""
        accesses, identity, number = _Distinct(self.module), _Distinct(self.module), ir.IntType(32)
        hints = [
            ["llvm.loop.parallel_accesses", accesses],
            ["llvm.loop.vectorize.width", number(width)],
            ["llvm.loop.interleave.count", number(1)],
            ["llvm.loop.unroll.runtime.disable" if width == 1 else "llvm.loop.unroll.disable"],
        ]
        identity.operands = identity, *map(self.module.add_metadata, hints)
        for label in loop.body:
            stores = any(self.blocks[label].find_insts(SetItem))
            for code in self._code[id(self.blocks[label])]:
                if self.blkmap[loop.header] in code.terminator.operands:
                    code.terminator.set_metadata("llvm.loop", identity)
                    if not stores:
                        _keep(code)
                for instruction in code.instructions if width != 1 else ():
                    if instruction.opname in ("load", "store", "call"):
                        instruction.set_metadata("llvm.access.group", accesses)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "root_increments_lowering"
    lowering_class = _Lower


class Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
        ]
        manager.finalize()
        return [manager]
