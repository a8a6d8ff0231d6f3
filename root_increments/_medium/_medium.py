"""The media that users build."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._domain._base import Build, Domain
from .._geometry._conditions import reflects
from .._geometry._groups import Group
from .._process._model import Model
from .._types import Ints
from ._materials import Materials
from ._model import MediumModel


@dataclass(frozen=True, eq=False)
class Compartment:
    """A region of a `Medium` with a material of its own, and perhaps a membrane round it.

    Parameters
    ----------
    shape : Domain
        Any shape that does not move.
    diffusivity : float
    capacity : float
        The heat capacity per volume, the porosity, or the solubility.
    permeability : float
        A speed from 0 to `inf`, which is perfect contact. Across the surface,
        ``capacity * diffusivity * du/dn = permeability * (the jump in u)``.
    layer : float, optional
        The length of a step that may meet the surface. The bias goes as its square. The default is
        a tenth of the shape's radius or thickness, and a tolerance refines it.

    Examples
    --------
    >>> cell = ri.Compartment(ri.Ball([0, 0, 0], 5), diffusivity=1.0, permeability=0.05)
    """

    shape: Domain
    diffusivity: float
    _: KW_ONLY
    capacity: float = 1.0
    permeability: float = np.inf
    layer: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.shape, Domain):
            raise TypeError(
                f"shape must be a Ball, Box, Mesh or another Domain; got {self.shape!r:.60}"
            )
        for name in ("diffusivity", "capacity", *["layer"] * (self.layer is not None)):
            object.__setattr__(self, name, _checks.positive(name, getattr(self, name)))
        if _checks.real("permeability", self.permeability, finite=False) < 0:
            raise ValueError(f"permeability must not be negative, got {self.permeability}")
        self._outside()

    def _outside(self) -> Group:
        """Holes, unlike a union, have a distance that is right on both sides."""
        build = Build(0.0, dim=self.shape._dim(0.0))
        region = Group((self.shape._region(build, -1),))
        if build.lengths or any(face.moves for face in region.faces()):
            raise ValueError("shape must be fixed, and the same for all paths")
        if region.part(reflects).members:
            raise ValueError("shape must not be Reflecting; give permeability=0 instead")
        return region


class Medium:
    """Diffusion through several materials, ``c u_t = div(c D grad u)``.

    It is a process for `first_exit` and `solve_parabolic`, and a `diffusivity` for `solve_heat`. In
    a condition on an outer wall, c D takes the place of D.

    Parameters
    ----------
    diffusivity, capacity : float
        D and c of the background.
    *compartments : Compartment
        What lies in it. A later one lies on top of an earlier one, and its permeability holds where
        they meet.

    Examples
    --------
    >>> slow_half = ri.Compartment(ri.Interval(0, 1), 0.25, permeability=0.5)
    >>> slab = ri.Interval(ri.Wall(-1, reflecting=True), 1)
    >>> exits = ri.first_exit(slab, -1, process=ri.Medium(1, slow_half), n_paths=5000, rng=1)
    >>> bool(abs(exits.time.mean() - 8.5) < 0.5)
    True
    """

    def __init__(
        self, diffusivity: float, *compartments: Compartment, capacity: float = 1.0
    ) -> None:
        self.diffusivity = _checks.positive("diffusivity", diffusivity)
        self.capacity, self.compartments = _checks.positive("capacity", capacity), compartments
        for given in compartments:
            if not isinstance(given, Compartment):
                raise TypeError(
                    "compartments must each be a Compartment(shape, diffusivity), with a * "
                    "before a "
                    f"list of them; got {given!r:.60}"
                )
        if len(dims := {each.shape._dim(0.0) for each in compartments}) > 1:
            raise ValueError(f"compartments must have one dimension, and have {sorted(dims)}")

    @_checks.quietly
    def compartment(self, x: ArrayLike) -> int | Ints:
        """Return the number of the compartment at each point, or -1 for the background.

        Components go on the last axis of `x`, except in one dimension.
        """
        numbers = np.full(np.shape(x)[:-1], -1)
        for i, each in enumerate(self.compartments):
            numbers = np.where(each.shape.contains(x), i, numbers if i else -1)
        return numbers if numbers.ndim else int(numbers)

    def _model(self, dim: int, t0: float) -> Model:
        parts = self.compartments
        if parts and (own := parts[0].shape._dim(0.0)) != dim:
            raise ValueError(f"the compartments have dimension {own}, and the domain has {dim}")
        materials = Materials(
            np.sqrt(2 * np.array([self.diffusivity, *(each.diffusivity for each in parts)])),
            np.array([self.capacity, *(each.capacity for each in parts)]),
            np.array([np.inf, *(float(each.permeability) for each in parts)]),
        )
        return MediumModel.of(
            dim, materials, [p._outside() for p in parts], [p.layer for p in parts]
        )

    def __repr__(self) -> str:
        return f"Medium({self.diffusivity:g}, <{len(self.compartments)} compartments>)"
