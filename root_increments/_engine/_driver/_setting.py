"""A process in a domain, and the walk that it makes once the starts are known."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import cast

import numpy as np

from ... import _checks
from ..._callbacks._callback import Callback
from ..._callbacks._per_path import agreed_count, per_path_lengths
from ..._domain._base import Build, Domain, build_region
from ..._geometry._conditions import NEUMANN, reflects
from ..._geometry._regions import Face
from ..._lanes._paths import Parameters
from ..._medium._medium import Medium
from ..._process._processes import Brownian, Diffusion, Process
from ..._scales._problem import Refinement, Scales
from ..._scheme._methods import scheme_for
from ..._scheme._system import System
from ..._types import Floats
from .._boundary._direction import warn_if_direction_matters
from .._boundary._patches import patch_edges
from .._exact._wave import ExactSteps
from .._sde._wave import SchemeSteps
from ._scale_finder import ScaleFinder, Typical
from ._starts import checked_starts
from ._walker import Walk


class Setting:
    """With `backwards`, the walk's time is minus the user's.

    With `all_reflect`, the faces that would absorb reflect instead.
    """

    def __init__(
        self,
        domain: Domain,
        process: Process | Medium | None,
        t0: float,
        backwards: bool = False,
        flux: float | Callback = 0.0,
        all_reflect: bool = False,
    ) -> None:
        self.domain, self.build, self.flux = domain, Build(t0, backwards), flux
        self.region, self.dim = build_region(domain, self.build), self.build.dim
        if all_reflect:
            self.region = self.region.mapped(partial(_reflecting, self.build.faces))
        if flux and not self.region.part(reflects).members:
            raise ValueError(
                "flux applies to reflecting faces, and the domain has none; see Reflecting"
            )
        process = Brownian() if process is None else process
        if not isinstance(process, Process | Medium):
            raise TypeError(
                "process must be a Brownian, GeometricBrownian, OrnsteinUhlenbeck, Diffusion or "
                f"Medium instance; got {process!r:.60}"
            )
        self.process, self.model = process, process._model(self.dim, t0)
        self._walls_vary, self._has_per_path = bool(self.build.lengths), False
        self._lengths = self.build.lengths | (self.model.lengths if self.model else {})
        self._patch_edges: dict[object, Floats] | None = None
        self.note({"flux": flux, **vars(process)})

    def note(self, functions: Mapping[str, object]) -> None:
        """Take in the lengths of those that are a `PerPath`."""
        self._lengths |= (lengths := per_path_lengths(functions))
        self._has_per_path |= bool(lengths)

    def path_count(self, n_paths: int | None = None, **lengths: int) -> int | None:
        return agreed_count(lengths | self._lengths, n_paths)

    @cached_property
    def parameters(self) -> Parameters:
        parameters = self.model.parameters if self.model else {}
        if not (self._walls_vary or self._has_per_path):
            return parameters
        return parameters | {"path_index": np.arange(float(self.path_count() or 1))}

    @property
    def wall_sets(self) -> int:
        """How many paths have walls of their own. Starts are checked for each of them in turn."""
        return self.path_count() or 1 if self._walls_vary else 1

    def scale_finder(
        self, name: str, t: Floats, x: Floats, t_max: float
    ) -> tuple[ScaleFinder, Floats]:
        """Check the starts, which the argument `name` gave; return their ScaleFinder and
        themselves.
        """
        if _checks.extremes(t)[1] > t_max:
            raise ValueError(f"t_max = {t_max} lies before the start at {t.max()}; raise t_max")
        n = max(len(t), x.shape[1], self.wall_sets)
        if len(t) != n or x.shape[1] != n:
            t, x = np.broadcast_to(t, n), np.broadcast_to(x, (len(x), n))
        path_index = (
            np.tile(np.arange(self.wall_sets), n // self.wall_sets) if self._walls_vary else None
        )
        scale_finder = ScaleFinder(self.region, t, x, t_max, path_index)
        if scale_finder.bounces or not scale_finder.is_well_inside:
            checked = checked_starts(self.domain, self.build, self.region, name, t, x, path_index)
            if checked is not x:
                return ScaleFinder(self.region, t, checked, t_max, path_index), checked
        return scale_finder, x

    def walk(
        self,
        name: str,
        t: Floats,
        x: Floats,
        t_max: float,
        delta: float | None,
        n_paths: int,
        finer: float = 1.0,
        lifetime: float = np.inf,
        refinement: Refinement = Refinement(),  # noqa: B008
    ) -> tuple[Walk, Floats]:
        """Return the walk from these starts, which have the path axis last, and the checked x."""
        model, t0, region = self.model, t.item(0), self.region
        if model and model.is_multiplicative and x.min() <= 0:
            raise ValueError(f"{name} must be positive for GeometricBrownian, got {x.min()}")
        finder, x = self.scale_finder(name, t, x, t_max)

        def find_scales(typical: Typical) -> Scales:
            scales = finder.scales(typical, delta, n_paths, finer, lifetime)
            if self._patch_edges is None:
                self._patch_edges = (
                    patch_edges(region, scales, x, n_paths) if finder.bounces else {}
                )
            scales.refinement, scales.patch_edges = refinement, self._patch_edges
            return scales

        if model is None:
            sde = cast(Diffusion, self.process)
            system = System(sde.f, sde.G, x[:, 0], t0, len(x) == 1, vectorized=None)
            scales = find_scales(system.typical)
            sde_scales = finder.for_an_sde(scales, system.sizes_at, delta is None)
            scheme = scheme_for("srk", "ito", False)
            steps = SchemeSteps(system, scheme, sde.eps, region, scales, sde_scales, flux=self.flux)
            return Walk(steps, region, scales), x
        scales = find_scales(partial(model.typical, t0, x[:, :1]))
        model = model.within(region)
        if isinstance(self.process, Brownian) and refinement == Refinement() and finer == 1:
            warn_if_direction_matters(model, region, scales, x[:, :1])
        in_logs = (
            model.is_multiplicative and not self.flux and all(map(_has_a_logarithm, region.faces()))
        )
        walked = region
        if in_logs:
            model, scales = model.in_logarithms(), scales.in_logarithms(x.max() + scales.extent)
            walked = region.mapped(_in_logarithms)
        elif model.is_multiplicative:
            walked = region.mapped(_unless_below_zero)
        return Walk(
            ExactSteps(model, walked.bound_to(scales), scales, self.flux), region, scales, in_logs
        ), x


def _reflecting(count: int, face: Face) -> Face:
    chosen = np.zeros(count, bool)
    chosen[face.conditions.get(None, [])] = True
    return face.with_condition(NEUMANN, chosen)


def _has_a_logarithm(face: Face) -> bool:
    """Speeds and lengths that the user gave for prices do not carry over."""
    return face.axis is not None and not face.calls_python and face.condition in (None, NEUMANN)


def _log(values: Floats) -> Floats:
    return np.log(np.maximum(values, 0.0))


def _in_logarithms(face: Face) -> Face:
    return face.with_level(_log)


def _unless_below_zero(face: Face) -> Face:
    """A price that has sunk towards 0 may lie nearer to a wall there than to the one it hits."""
    return _in_logarithms(face) if face.highest_level() <= 0 else face
