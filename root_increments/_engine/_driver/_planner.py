"""The walk that a process makes in a domain, once the starts are known."""

from functools import partial
from typing import cast

import numpy as np

from ... import _checks
from ..._callbacks._form import Form
from ..._geometry._conditions import NEUMANN
from ..._geometry._groups import Group
from ..._geometry._regions import Face
from ..._lanes._rows import NO_ROW
from ..._process._diffusion import Diffusion
from ..._process._processes import Brownian
from ..._scales._problem import Refinement, Scales, SdeScales
from ..._scheme._system import System
from ..._setting._setting import Setting
from ..._setting._starts import checked_starts
from ..._types import Floats
from .._boundary._direction import warn_if_direction_matters
from .._boundary._patches import patch_edges
from .._exact._wave import ExactSteps
from .._sde._wave import SchemeSteps
from ._pilot import stops_for
from ._scale_finder import ScaleFinder, Typical, samples_for
from ._walker import Walk


class Planner:
    """`is_scalar` and `vectorized` say how an SDE's functions are called. None finds that out.

    `dates` are the times at which the state is wanted.
    """

    def __init__(
        self,
        setting: Setting,
        is_scalar: bool | None = None,
        vectorized: bool | None = None,
        dates: Floats = NO_ROW,
    ) -> None:
        self._setting, self._is_scalar, self._vectorized = setting, is_scalar, vectorized
        self._dates = dates
        # These take a search, which serves every refinement of the walk.
        self._patch_edges: dict[object, Floats] | None = None
        self._stops: Floats | None = None

    def scale_finder(
        self, name: str, t: Floats, x: Floats, t_max: float
    ) -> tuple[ScaleFinder, Floats]:
        """Check the starts, which the argument `name` gave; return their ScaleFinder and
        themselves.
        """
        setting = self._setting
        if _checks.extremes(t)[1] > t_max:
            raise ValueError(f"t_max = {t_max} lies before the start at {t.max()}; raise t_max")
        n = max(len(t), x.shape[1], setting.wall_sets)
        if len(t) != n or x.shape[1] != n:
            t, x = np.broadcast_to(t, n), np.broadcast_to(x, (len(x), n))
        path_index = (
            np.tile(np.arange(setting.wall_sets), n // setting.wall_sets)
            if setting.walls_vary
            else None
        )
        scale_finder = ScaleFinder(setting.region, t, x, t_max, path_index)
        if scale_finder.bounces or not scale_finder.is_well_inside:
            checked = checked_starts(
                setting.domain, setting.build, setting.region, name, t, x, path_index
            )
            if checked is not x:
                return ScaleFinder(setting.region, t, checked, t_max, path_index), checked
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
        setting = self._setting
        model, t0, region = setting.model, t.item(0), setting.region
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
            sde = cast(Diffusion, setting.process)
            is_scalar = len(x) == 1 if self._is_scalar is None else self._is_scalar
            system = System(sde, Form(x[:, 0], t0, is_scalar), self._vectorized)
            scales = find_scales(lambda *_: finder.sizes_at(system.coefficients_at, x[:, :1]))
            sde_scales = finder.for_an_sde(scales, system.coefficients_at, delta is None)
            if self._stops is None:
                self._stops = stops_for(sde, system, region, scales, sde_scales, self._dates)
            steps = SchemeSteps(sde, system, region, scales, sde_scales, self._stops, setting.flux)
            return Walk(steps, region, scales), x
        scales = find_scales(partial(model.typical, t0, x[:, :1]))
        model = model.within(region)
        if isinstance(setting.process, Brownian) and refinement == Refinement() and finer == 1:
            warn_if_direction_matters(model, region, scales, x[:, :1])
        in_logs = (
            model.is_multiplicative
            and not setting.flux
            and all(map(_has_a_logarithm, region.faces()))
        )
        walked = region
        if in_logs:
            model, scales = model.in_logarithms(), scales.in_logarithms(x.max() + scales.extent)
            walked = region.mapped(_in_logarithms)
        elif model.is_multiplicative:
            walked = region.mapped(_unless_below_zero)
        return Walk(
            ExactSteps(model, walked.bound_to(scales), scales, setting.flux),
            region,
            scales,
            in_logs,
        ), x


def free_walk(sde: Diffusion, system: System, dates: Floats, n_paths: int) -> Walk:
    """Return the walk of an SDE that has no domain."""
    t0, t_max, nowhere = dates[0], dates[-1], Group(())
    scales = Scales(t0, t_max, t_max - t0, 0.0, 0.0, 0.0, samples_for(n_paths))
    sde_scales = SdeScales(scales.span / 4)
    stops = stops_for(sde, system, nowhere, scales, sde_scales, dates)
    steps = SchemeSteps(sde, system, nowhere, scales, sde_scales, stops)
    return Walk(steps, nowhere, scales)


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
