"""What a face does to a path that meets it. A face with no condition absorbs."""

from dataclasses import dataclass, field

from .._callbacks._callback import Callback


@dataclass(frozen=True)
class BoundaryCondition:
    """D du/dn + reactivity (u - g) = flux: Robin's condition. `layer` is None for the default."""

    reactivity: float | Callback = 0.0
    layer: float | None = None
    is_conormal: bool = False
    # Whether the user could have chosen the direction of reflection, and did not.
    is_direction_unsaid: bool = field(default=False, compare=False)


NEUMANN = BoundaryCondition()


def absorbs(condition: BoundaryCondition | None) -> bool:
    return condition is None


def reflects(condition: BoundaryCondition | None) -> bool:
    return condition is not None


def ends_paths(condition: BoundaryCondition | None) -> bool:
    return condition is None or bool(condition.reactivity)
