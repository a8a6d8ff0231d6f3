"""Noticing an estimate that rests on no path, or on a handful, so that its error means little."""

import numpy as np

from .._callbacks._callback import Callback, state_argument
from .._callbacks._per_path import PathIndex
from .._engine._driver._walker import Walk
from .._geometry._conditions import ends_paths
from .._lanes._paths import INSIDE
from .._types import Bools, Floats
from ._feynman_kac import Terms
from ._sums import Rounds

# With fewer events than this, a 95% interval misses far more often than it should.
_HANDFUL = 10
# Ordinary samples count as about a sixth of their number, and a short run of those is no rarity.
_RARE_SHARE = 1 / 16
# Data are tried at this many points, up to this many times as far away as paths typically go.
_TRIED_POINTS, _FURTHEST = 512, 64.0
# The faces of a domain that are looked at, and the share of a value that may be rounding.
_TRIED_FACES, _ROUNDING = 64, 1e-12


def rare_event_warning(
    sums: Rounds, walk: Walk, terms: Terms, flux: float | Callback, x: Floats, path_index: PathIndex
) -> str:
    """Return what to tell the user, or "". `x` holds the starts, and `who` the first path."""
    varies = sums.standard_error > _ROUNDING * np.abs(sums.mean)
    most = np.minimum(_HANDFUL - 0.5, _RARE_SHARE * sums.count)
    few = varies & (sums.telling_paths > 0) & (sums.telling_paths < most)
    none: Bools = ~varies & (sums.steps > 0)
    none &= bool(none.any()) and _data_vary(walk, terms, flux, x[:, [none.argmax()]], path_index)
    if not (few.any() or none.any()):
        return ""

    def at(points: Bools) -> str:
        return f" at {points.sum()} of {len(points)} points" if len(points) > 1 else ""

    findings = []
    if none.any():
        findings.append(
            f"no path met an event that would change the value{at(none)}: all samples were equal, "
            f"so +/- 0 says only that its chance is under about {3 / sums.count[none].min():.0e}"
        )
    if few.any():
        findings.append(
            f"the estimate rests on a handful of paths{at(few)} (about "
            f"{max(sums.telling_paths[few].min(), 1):.0f}), so its standard error is unreliable"
        )
    return "; ".join(findings) + "; raise n_paths if such rare events matter"


def _data_vary(
    walk: Walk, terms: Terms, flux: float | Callback, x: Floats, path_index: PathIndex
) -> bool:
    """Say if some path could score differently from the others, by trying the data far and wide."""
    scales, walls = walk.scales, walk.region.part(ends_paths)
    t, points = _far_and_wide(walk, x)
    inside = walk.region.nearest(t, points, lenient=True, path_index=path_index).gap >= 0
    if flux or not inside.any():
        return bool(flux)
    t, points = t[inside], points[:, inside]
    scores, horizon = [np.zeros(0)], np.full(len(t), scales.t_max)
    if scales.t_max < np.inf:
        survives = (
            walk.region.nearest(horizon, points, lenient=True, path_index=path_index).gap >= 0
        )
        scores.append(terms.g.lenient(horizon[survives], points[:, survives], INSIDE, path_index))
    for face in list(walls.faces())[:_TRIED_FACES]:
        ends = face.project(t, points, path_index)
        real = np.isfinite(ends).all(axis=0)
        scores.append(terms.g.lenient(t[real], ends[:, real], face.index, path_index))
    values = np.concatenate(scores)
    rates = [
        term.lenient(t, state_argument(points), path_index=path_index)
        if callable(term)
        else np.array([term])
        for term in (terms.source, terms.potential)
    ]
    # With walls, paths differ in lifetime, over which the source adds and the potential takes.
    source, potential = (np.nanmax(rate, initial=-np.inf) for rate in rates)
    level = np.nanmax(values, initial=-np.inf)
    grows = bool(walls.members) and _differ(np.array([source, potential * level]))
    return grows or _differ(values) or _differ(rates[0]) or (level != 0 and _differ(rates[1]))


def _far_and_wide(walk: Walk, x: Floats) -> tuple[Floats, Floats]:
    """Return times, and points about `x` at distances of every size."""
    scales, rng = walk.scales, np.random.default_rng(0)
    sizes = scales.extent * np.geomspace(1 / _FURTHEST, _FURTHEST, _TRIED_POINTS)
    offsets = sizes * rng.standard_normal((len(x), _TRIED_POINTS))
    duration = min(scales.t_max - scales.t0, _FURTHEST * scales.span)
    t = scales.t0 + duration * rng.random(_TRIED_POINTS)
    return t, x * np.exp(offsets.clip(-50, 50)) if walk.in_logs else x + offsets


def _differ(values: Floats) -> bool:
    values = values[np.isfinite(values)]
    return bool(values.size) and bool(np.ptp(values) > _ROUNDING * np.abs(values).max())
