"""Reading what a user's function returns."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._checks import plain
from .._types import Floats
from ._per_path import HINT

# A list as long as the block, and longer than this, holds a value for each path.
_MOST_COMPONENTS_IN_DOUBT = 8


def stack(result: Any, k: int) -> Floats:
    """Make an array of nested lists in which some entries are constants and some hold k paths."""
    is_by_path = isinstance(result, list | tuple) and len(result) == k > _MOST_COMPONENTS_IN_DOUBT
    if not isinstance(result, list | tuple) or not result or is_by_path:
        with suppress(ValueError):
            return plain(result)
    parts = [stack(part, k) for part in result]
    deepest = max(parts, key=np.ndim)
    widened = (part if part.ndim == deepest.ndim else part[..., None] for part in parts)
    return np.stack([np.broadcast_to(part, deepest.shape) for part in widened])


def of_one_point(result: object) -> Floats:
    """Return a copy, in which an entry such as the y of [y, 0] may be an array of length 1."""
    try:
        return np.array(plain(result))
    except ValueError:
        with suppress(ValueError):
            return stack(result, 1)
        return np.array(None)


def wrong_shape(name: str, found: tuple[object, ...], wanted: str) -> ValueError:
    return ValueError(
        f"{name} returned shape {found}, but for this state it must return {wanted}; {HINT}"
    )
