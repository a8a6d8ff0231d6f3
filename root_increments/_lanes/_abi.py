"""Calls by address, which let passes be compiled one by one and be lined up at run time.

A bound pass is a buffer: the address of its entry, then its arguments as numba lays them out. An
entry takes that buffer and the number of lanes, and returns the number of lanes.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# An array takes 7 to 11 words, so this holds some fifty of them.
BUFFER_WORDS = 512
_WORD = ir.IntType(64)
_ENTRY = types.int64, (types.int64, types.int64)


def _arguments_in(context: Any, builder: Any, buffer: Any, kind: Any) -> Any:
    layout = context.get_data_type(kind)
    if context.get_abi_sizeof(layout) > 8 * (BUFFER_WORDS - 1):
        raise TypeError("too many arguments for a pass")
    return builder.inttoptr(builder.add(buffer, _WORD(8)), layout.as_pointer())


@intrinsic
def bind_entry(typing_context: Any, function: Any, buffer: Any, arguments: Any) -> Any:
    """Fill the buffer at an address, so that it stands for ``function(n, *arguments)``."""
    call = function.get_call_type(typing_context, (types.int64, *arguments), {})

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        compiled = function.dispatcher.overloads[call.args]
        context.add_linking_libs([compiled.library])
        convention = context.call_conv
        entry = ir.Function(builder.module, convention.get_function_type(*_ENTRY), "entry")
        entry.linkage = "internal"
        inner = ir.IRBuilder(entry.append_basic_block())
        own_buffer, n = convention.get_arguments(entry)
        place = _arguments_in(context, inner, own_buffer, arguments)
        loaded = cgutils.unpack_tuple(inner, context.unpack_value(inner, arguments, place))

        def finish(count: Any) -> None:
            result = context.call_internal(inner, compiled.fndesc, call, [count, *loaded])
            convention.return_value(inner, count if call.return_type == types.none else result)

        # One long path gets a copy without the loops over lanes, whose set-up is half its cost.
        with inner.if_then(inner.icmp_signed("==", n, _WORD(1))):
            finish(_WORD(1))
        finish(n)
        builder.store(
            builder.ptrtoint(entry, _WORD), builder.inttoptr(values[1], _WORD.as_pointer())
        )
        place = _arguments_in(context, builder, values[1], arguments)
        context.pack_value(builder, arguments, values[2], place)
        return context.get_dummy_value()

    return types.none(function, types.int64, arguments), build


@intrinsic
def call_entry(typing_context: Any, buffer: Any, n: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(*_ENTRY).as_pointer()
        address = builder.load(builder.inttoptr(values[0], _WORD.as_pointer()))
        status, result = convention.call_function(
            builder, builder.inttoptr(address, kind), *_ENTRY, values
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.int64(types.int64, types.int64), build


@intrinsic
def call_python_by_id(typing_context: Any, function_id: Any, n: Any) -> Any:
    """Take the GIL and call a Python function of n. What it raises goes up through our callers."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        count = python.long_from_longlong(values[1])
        result = python.call_function_objargs(builder.inttoptr(values[0], python.pyobj), [count])
        python.decref(count)
        python.decref(result)
        python.gil_release(gil)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), build
