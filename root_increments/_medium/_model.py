"""A medium as the engine sees it: a process whose noise is that of the material that it is in."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from .._geometry._groups import Group
from .._geometry._regions import Nearest
from .._process._model import DynamicsFactory, Model, Typical
from .._scales._problem import Scales
from .._types import Floats
from ._dynamics import InMedium
from ._materials import Materials, Surfaces

# The default layer is this share of a shape's radius or thickness. The bias goes as its square.
_SHARE = 0.1
# A step that may meet a surface has an eps of at most this share of the root of the run's length.
_SHARE_OF_RUN = 0.15
# At a curved surface, a step from the depth g with the chance p to cross errs as p g / eps. Paths
# walk nearer until that is this share of layer / radius, at the cost of a few steps for each factor
# e.
_NEARNESS = 0.6
# An exact step may be this many times the problem's extent.
_EXACT_EXTENTS = 8.0


@dataclass
class MediumModel(Model):
    """`outsides` holds each compartment's complement, and `outer` the domain's fixed walls."""

    materials: Materials
    outsides: list[Group]
    given_layers: list[float | None]
    outer: Group

    is_layered = True

    @classmethod
    def of(
        cls, dim: int, materials: Materials, outsides: list[Group], layers: list[float | None]
    ) -> "MediumModel":
        scale = np.full((dim, 1), materials.sigma.max())
        return cls(
            {"scale": scale, "volatility": scale}, {}, materials, outsides, layers, Group(())
        )

    def within(self, region: object) -> "MediumModel":
        members = cast(Group, region).members
        return replace(
            self, outer=Group(tuple(m for m in members if not any(f.moves for f in m.faces())))
        )

    @property
    def has_drift(self) -> bool:
        return False

    @property
    def allows_plane_steps(self) -> bool:
        return False

    def _is_exact(self, i: int) -> bool:
        return self.dim == 1 and self.materials.permeability[i + 1] in (0, np.inf)

    @property
    def layers(self) -> list[float | None]:
        return [layer for i, layer in enumerate(self.given_layers) if not self._is_exact(i)]

    def sizes(self, x: Floats) -> tuple[Typical, Typical]:
        return self.size_of_noise(), 0.0

    def dynamics(self, scales: Scales, bounces: bool) -> DynamicsFactory:
        count, refinement = len(self.outsides) + 1, scales.refinement
        layer, most_eps, nearness = np.zeros(count), np.full(count, np.inf), np.ones(count)
        breadth = max(scales.extent, scales.breadth if scales.breadth < np.inf else 0.0)
        for i, (outside, given) in enumerate(zip(self.outsides, self.given_layers, strict=True), 1):
            length = _length_of(outside, self.dim)
            if self._is_exact(i - 1):
                layer[i], nearness[i] = min(length / 2, _EXACT_EXTENTS * breadth), 0.0
                continue
            factor = refinement.given if given else refinement.default
            layer[i] = factor * (given or _SHARE * (length if length < np.inf else breadth))
            if not given:
                most_eps[i] = factor * _SHARE_OF_RUN * np.sqrt(scales.t_max - scales.t0)
            if not all(face.is_flat for face in outside.faces()):
                nearness[i] = _NEARNESS * layer[i] / length
        outsides = [outside.bound_to(scales) for outside in self.outsides]
        surfaces = Surfaces(self.materials, layer, most_eps, nearness, scales.delta)
        return partial(InMedium, surfaces, outsides, self.outer)


def _length_of(outside: Group, dim: int) -> float:
    """Return the least radius of a shape's faces, or distance between two parallel ones."""
    faces = list(outside.faces())
    length = min(face.size for face in faces)
    by_family: dict[object, list[Nearest]] = {}
    for face in faces if len(faces) > 1 else ():
        seen = face.nearest(np.zeros(1), np.zeros((dim, 1)), normals=True)
        by_family.setdefault(face.family, []).append(seen)
    for family in by_family.values():
        gaps, normals = np.hstack([f.gap for f in family]), np.hstack([f.normal for f in family])
        apart = np.abs(gaps + gaps[:, None])
        length = apart.min(where=(normals.T @ normals < -0.99) & (apart > 0), initial=length)
    return float(length)
