"""Catching a function that mixes the paths of a block, as ``np.sum(x**2)`` does without an axis.

Such a function returns the right shape and the wrong numbers. It gives itself away by changing
its answers when the same paths come in other company.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._types import Floats

# Wide enough for single precision, or for a solver whose stopping rule sees the whole block.
_TOLERANCE = 1e-4
# BLAS rounds the last few columns in another way, which shows in a value that is all rounding.
_ODD_LANES = 16
MOST_LANES = 4096


def check_is_due(calls: int) -> bool:
    """Check the calls numbered 1, 2, 4, 8 and so on, which costs a long run next to nothing."""
    return calls & (calls - 1) == 0


def mixes_paths(
    evaluate: Callable[..., Floats], args: Sequence[Floats], values: Floats, most: int = MOST_LANES
) -> bool:
    """Say if `values`, which `evaluate` gave for `args`, change when the block is cut in two.

    Up to `most` of the paths are tried.
    """
    if not (k := args[0].shape[-1]):
        return False
    lanes = np.arange(0, k, k // most + 1).repeat(9 if k < 16 else 1)
    for half in (lanes[: len(lanes) // 2], lanes[len(lanes) // 2 :]):
        half = np.concatenate([half[::2], half[1::2]])  # new neighbours give np.roll away
        if _differ(values.take(half, -1, mode="clip"), evaluate(*(a.take(half, -1) for a in args))):
            return not _differ(values, evaluate(*args))  # a random function proves nothing
    return False


def mixing_error(name: str) -> ValueError:
    return ValueError(
        f"{name} mixes the paths of a block, which lie on the last axis; give sums, norms, maxima, "
        "np.roll and the like axis=0"
    )


def _differ(first: Floats, second: Floats) -> bool:
    if (first == second).all():
        return False
    size = np.abs(first[np.isfinite(first)]).max(initial=0.0)
    close = np.isclose(first, second, 0.0, _TOLERANCE * size, equal_nan=True)
    lanes = ~close.reshape(-1, close.shape[-1]).all(axis=0)
    return bool(lanes.sum() > min(_ODD_LANES, lanes.size // 4))
