"""A program as text, for looking inside a run."""

from collections.abc import Iterator
from typing import Any

import numpy as np


def listing(program: Any, labels: dict[int, int], indent: str = "") -> Iterator[str]:
    """Yield a line for each pass, and under it the programs that it may run.

    Arrays are numbered by where they start in memory, so that a row can be followed from the pass
    that fills it to those that read it.
    """
    for bound in program.passes:
        named = dict(zip(bound.step.parameters, bound.arguments, strict=True))
        inner = {name: value for name, value in named.items() if type(value) is type(program)}
        shown = (f"{name}={_shown(v, labels)}" for name, v in named.items() if name not in inner)
        yield f"{indent}{bound.step.name.lstrip('_')}({', '.join(shown)})"
        for name, other in inner.items():
            yield f"{indent}  {name}:"
            yield from listing(other, labels, indent + "    ")


def _shown(value: object, labels: dict[int, int]) -> str:
    if isinstance(value, np.ndarray):
        label = labels.setdefault(value.ctypes.data, len(labels)) if value.size else ""
        return f"#{label}{list(value.shape)}"
    if isinstance(value, tuple):
        names = [f"{name}=" for name in getattr(value, "_fields", ())] or [""] * len(value)
        parts = (name + _shown(part, labels) for name, part in zip(names, value, strict=True))
        return f"{type(value).__name__.lstrip('_')}({', '.join(parts)})"
    if callable(value):
        return getattr(value, "__qualname__", type(value).__name__)
    return f"{value:.4g}" if isinstance(value, float) else str(value)
