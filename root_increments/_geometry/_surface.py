"""What a face does to a path that meets it. A face with no surface absorbs."""

from dataclasses import dataclass

from .._callbacks import Callback


@dataclass(frozen=True)
class Surface:
    """A reflecting surface. `layer` is None for the default."""

    reactivity: float | Callback = 0.0
    layer: float | None = None


INERT = Surface()


def absorbs(surface: Surface | None) -> bool:
    return surface is None


def reflects(surface: Surface | None) -> bool:
    return surface is not None


def ends_paths(surface: Surface | None) -> bool:
    return surface is None or bool(surface.reactivity)
