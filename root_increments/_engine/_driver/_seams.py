"""Refusing a wall that two parts of a union share, since the user sees no wall there."""

import numpy as np

from ..._callbacks._per_path import among
from ..._geometry._groups import Group
from ..._lanes._paths import Lanes, Paths
from ..._types import Ints


def check_seams(
    walls: Group, delta: float, in_logs: bool, state: Paths | Lanes, is_walking: bool, n: int
) -> None:
    """Look at the boundary beside some of the first n points of `state`.

    With `in_logs`, a state that `is_walking` holds logarithms, and delta is a share of x.
    """
    some: Ints = np.arange(0, n, n // 2048 + 1)
    t, x, path_index = state.t[some], state.x[:, some], among(state.path_index, some)
    x = np.exp(x) if in_logs and is_walking else x
    gap, _, normal = walls.nearest(t, x, True, True, path_index)
    x = np.where(np.isfinite(gap), x + gap * normal, x)
    size = np.abs(x).max(axis=0)
    reach = 8 * delta * (size if in_logs else 1.0) + 2.0**-45 * size
    first, second = (
        walls.nearest(t, x + s * reach * normal, True, True, path_index) for s in (-1, 1)
    )
    beside = [(side.gap > 0) & (side.gap < 2 * reach) for side in (first, second)]
    seam = beside[0] & beside[1] & ((first.normal * second.normal).sum(axis=0) < -1 + 1e-9)
    seam &= first.gap + second.gap > (2 - 1e-6) * reach - 2.0**-48 * size  # not merely a thin wall
    if seam.any():
        raise ValueError(
            f"two parts of the domain only touch, near {x[:, seam.argmax()]}, which "
            "leaves a wall between them; make the parts joined by | overlap, or give them "
            "as a list to one Polygon or Mesh"
        )
