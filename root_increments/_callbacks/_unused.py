"""Proving from a function's bytecode that it never looks at one of its arguments."""

import dis
from functools import lru_cache
from types import CodeType, FunctionType, MethodType

# With these, code can reach its arguments without naming them.
_INTROSPECTION = {"locals", "vars", "eval", "exec", "_getframe", "currentframe"}


def ignores(function: object, position: int) -> bool:
    """Say if the function is sure not to use that positional argument."""
    if isinstance(function, MethodType):
        return ignores(function.__func__, position + 1)
    function = getattr(function, "py_func", function)
    if not isinstance(function, FunctionType) or position >= function.__code__.co_argcount:
        return False
    return _is_unused(function.__code__, function.__code__.co_varnames[position])


@lru_cache(maxsize=256)
def _is_unused(code: CodeType, name: str) -> bool:
    if name in code.co_cellvars or _INTROSPECTION & set(code.co_names):
        return False
    # Some instructions load two variables at once.
    return not any(
        name in (step.argval if isinstance(step.argval, tuple) else (step.argval,))
        for step in dis.get_instructions(code)
        if step.opcode in dis.haslocal
    )
