"""Walls that send paths back."""

from __future__ import annotations

from copy import copy
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._callbacks._per_path import PathIndex
from .._geometry._conditions import BoundaryCondition
from .._geometry._regions import Region
from .._types import Bools, Floats, Function
from ._base import Build, Domain, FixedBall, checked_domain


class Reflecting(Domain):
    """A domain whose faces send paths back.

    It combines with ``&``, ``|`` and ``~`` like any other, and its faces keep their numbers.

    Parameters
    ----------
    domain : Domain
    faces : array_like of ints or of bools, optional
        The faces that reflect, as numbers within `domain` or as a mask; by default all. The others
        stay as they are in `domain`.
    reactivity : float or callable
        A speed k of at least 0, or a function ``k(t, x)``. A path that reacts exits there. In a
        boundary problem, ``D du/dn + k (u - g) = flux`` on these faces.
    layer : float, optional
        The length of a step that may bounce, where bouncing is not exact. The bias goes as its
        square. The default is a small share of the faces' radius of curvature, and less beside a
        patch that reacts. A tolerance refines it.
    along : {"normal", "conormal"}, optional
        The direction in which paths are sent back. It matters only for noise that is stronger in
        some directions. The default is the normal n. The conormal is ``sigma @ sigma.T @ n``: no
        flux then crosses the wall, and a uniform cloud stays uniform. ``D du/dn`` then stands for
        the conormal's product with ``grad u / 2``.

    Examples
    --------
    >>> cell = ri.Reflecting(ri.Ball([0, 0, 0], 1)) & ~ri.Ball([0, 0, 0], 0.2)
    >>> print(ri.first_exit(cell, [1, 0, 0], n_paths=20_000, rng=1).time.mean().round())
    2.0
    """

    along: str | None = None  # for those that were pickled without it

    def __init__(
        self,
        domain: Domain,
        *,
        faces: ArrayLike | None = None,
        reactivity: float | Function = 0.0,
        layer: float | None = None,
        along: Literal["normal", "conormal"] | None = None,
    ) -> None:
        self.domain = checked_domain(domain)
        self.faces = (
            None
            if faces is None
            else np.array(
                _checks.plain(sorted(faces) if isinstance(faces, set) else faces), ndmin=1
            )
        )
        if (
            self.faces is not None
            and self.faces.size
            and (self.faces.dtype.kind not in "biu" or self.faces.ndim > 1)
        ):
            raise TypeError(
                f"faces must be a list of face numbers or a mask of bools, got {faces!r:.60}"
            )
        if callable(reactivity):
            _checks.function("reactivity", reactivity, "reactivity(t, x)")
        elif (reactivity := _checks.real("reactivity", reactivity, finite=False)) < 0:
            raise ValueError(f"reactivity must not be negative, got {reactivity}")
        self.reactivity = reactivity
        self.layer = None if layer is None else _checks.positive("layer", layer)
        self.along = (
            None if along is None else _checks.one_of("along", along, ("normal", "conormal"))
        )

    def __invert__(self) -> Reflecting:
        inverse = copy(self)
        inverse.domain = ~self.domain
        return inverse

    def _dim(self, t0: float) -> int:
        return self.domain._dim(t0)

    def _condition(self, build: Build) -> BoundaryCondition:
        k = self.reactivity
        speed = build.reactivity(k) if callable(k) else min(k, 1e150)
        return BoundaryCondition(speed, self.layer, self.along == "conormal", self.along is None)

    def _region(self, build: Build, sign: int) -> Region:
        first, region = build.faces, self.domain._region(build, sign)
        chosen = np.r_[np.zeros(first, bool), self._mask(build.faces - first)]
        condition = self._condition(build)
        return region.mapped(lambda face: face.with_condition(condition, chosen))

    def _mask(self, count: int) -> Bools:
        faces, mask = self.faces, np.full(count, self.faces is None)
        if faces is not None and faces.size:
            fits = (
                len(faces) == count
                if faces.dtype == bool
                else 0 <= faces.min() <= faces.max() < count
            )
            if not fits:
                raise ValueError(
                    f"faces must hold numbers from 0 to {count - 1}, or {count} bools, since the "
                    f"domain has {count} faces"
                )
            if faces.dtype != bool and len(faces) == count > 2 and faces.max() <= 1:
                raise ValueError("faces looks like a mask of 0 and 1; give it as bools")
            mask[faces] = True
        return mask

    def _fixed_ball(self, build: Build) -> FixedBall | None:
        ball = self.domain._fixed_ball(build) if self.faces is None else None
        return ball and ball._replace(condition=self._condition(build))

    def _check_at(self, build: Build, t: Floats, path_index: PathIndex) -> None:
        self.domain._check_at(build, t, path_index)

    def __repr__(self) -> str:
        given: dict[str, object] = {
            "along": self.along and repr(self.along),
            "faces": self.faces,
            "reactivity": self.reactivity or None,
            "layer": self.layer,
        }
        options = "".join(
            f", {name}={value!s:.40}" for name, value in given.items() if value is not None
        )
        return f"Reflecting({self.domain!r}{options})"
