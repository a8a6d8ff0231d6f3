"""One unbiased sample per path of the Feynman-Kac formula."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._callbacks._callback import Callback, state_argument
from .._callbacks._per_path import PathIndex, among
from .._draw._keyed import VISITING, path_seeds, uniforms
from .._engine._driver._walker import Walk, Walker
from .._engine._driver._watchdog import never_ending
from .._lanes._paths import INSIDE, Parameters, Paths
from .._types import Floats, Ints
from ._sums import Part

# The source is scored at one uniform time in each slot. Slots lengthen as a path lives on.
_SLOTS_PER_SPAN = 24
_SLOT_GROWTH = 1.15
# The potential is read at this many times its range, which keeps each correction within a third.
_LOOKS_PER_RANGE = 3.0
# Russian roulette: a path whose weight falls below this is stopped with the chance 1/2,
# and otherwise counts double.
_ROULETTE_THRESHOLD = 1e-3
_MOST_LOOKS = 200_000
# The share of a path's squared weight that outsize corrections may add.
_MOST_WEIGHT_VARIANCE = 0.02


class RangeTooSmallError(Exception):
    """The potential has jumped by `args[0]`, so far that the weights spoil the standard error."""


@dataclass(frozen=True)
class Data:
    """What a path scores where it ends."""

    values: float | Callback

    @property
    def is_constant(self) -> bool:
        return not isinstance(self.values, Callback)

    def __call__(self, t: Floats, x: Floats, face: Ints, path_index: PathIndex) -> Floats:
        if isinstance(self.values, Callback):
            return self.values(t, state_argument(x), path_index=path_index)
        return np.full(t.shape, self.values)

    def lenient(self, t: Floats, x: Floats, face: int, path_index: PathIndex) -> Floats:
        """Return the scores at points that no path may reach, with NaN where they are undefined."""
        if isinstance(self.values, Callback) and t.size:
            return self.values.lenient(t, state_argument(x), path_index=path_index)
        return np.full(t.shape, 0.0 if callable(self.values) else self.values)


class Terms(NamedTuple):
    g: Data
    source: float | Callback
    potential: float | Callback

    @property
    def by_name(self) -> dict[str, Callback]:
        parts = *vars(self.g).values(), self.source, self.potential
        return {part.name: part for part in parts if isinstance(part, Callback)}


class Task(NamedTuple):
    """`repeats` paths from each of some points, numbered from that point's `first`.

    With `groups`, their bounds among each point's paths, draws are sorted.
    """

    points: Ints
    t: Floats
    x: Floats
    first: Ints
    repeats: int
    parameters: Parameters
    groups: Ints | None

    def paths(self, key: int) -> Paths:
        own = {
            name: v if v.shape[-1] == 1 or self.repeats == 1 else np.tile(v, len(self.t))
            for name, v in self.parameters.items()
        }
        seeds = path_seeds(key, self.points, self.first, self.repeats)
        t, x = (v.repeat(self.repeats, -1) if len(self.t) > 1 else v for v in (self.t, self.x))
        return Paths(seeds, t, x, own)


@dataclass(frozen=True)
class FeynmanKac:
    """`potential_range` is how far the potential varies along paths."""

    walk: Walk
    key: int
    terms: Terms
    endless: bool
    has_flux: bool
    potential_range: float = 0.0

    def __call__(self, task: Task) -> Part:
        paths, bounds = task.paths(self.key), None
        if task.groups is not None:
            firsts = np.arange(len(task.points))[:, None] * task.repeats + task.groups[:-1]
            bounds = np.append(firsts, len(paths))
        scores = np.zeros((3, len(paths))) if self.has_flux else None
        walker = Walker(self.walk, paths, None, bounds, scores)
        samples = self._sample(walker).reshape(-1, task.repeats)
        part = Part.of(samples, paths.steps.reshape(samples.shape), task.groups)
        if not np.isfinite(part.squares).all():
            raise ValueError(
                "the samples overflow; rescale g, or check for a large negative potential"
            )
        return part._replace(is_rough=bool(walker.floored[0]))

    def measured_range(self, t: Floats, x: Floats, parameters: Parameters) -> float:
        """Watch the potential along a few paths. This sets the variance, never the mean."""
        scales = self.walk.scales
        paths = Paths(path_seeds(self.key, [-1], [0], len(t)), t, x, parameters)
        walker = Walker(self.walk, paths)
        start, seen = paths.t.copy(), [_values(self.terms.potential, paths, np.arange(len(t)))]
        for elapsed in scales.span * np.geomspace(1e-3, 1, 16):
            walker.advance(start + elapsed)
            if (alive := np.flatnonzero((paths.face == INSIDE) & (paths.t < np.inf))).size:
                seen.append(_values(self.terms.potential, paths, alive))
        # A pole would ask for endless looks; if the rest matters, the run starts again.
        low, high = np.quantile(np.concatenate(seen), [0.002, 0.998])
        return float(high - low)

    def _sample(self, walker: Walker) -> Floats:
        paths, start, t_max = walker.paths, walker.paths.t.copy(), self.walk.scales.t_max
        total: Floats | float
        weight: Floats | float
        if isinstance(self.terms.potential, Callback) or isinstance(self.terms.source, Callback):
            total, weight = self._visit_random_times(walker)
        else:
            through_walls = walker.advance(t_max, self.terms.potential)
            total, weight = self._constant_terms(
                paths.t - start, self.terms.source, self.terms.potential
            )
            total = total + through_walls
        if np.isinf(paths.t).any():
            raise never_ending("some paths drift away from the wall")
        walker.finish()
        if not self.endless:
            # Only survivors get t_max itself, so that g can tell them from exits at that time.
            late = (paths.t == t_max) & (paths.face != INSIDE)
            t = (
                np.where(late, np.nextafter(t_max, -np.inf) if t_max else 0.0, paths.t)
                if late.any()
                else paths.t
            )
            return total + weight * self.terms.g(t, paths.x, paths.face, paths.path_index)
        # Without a horizon, g has no meaning for the paths that discounting has stopped.
        values = np.zeros(start.shape)
        if (exits := np.flatnonzero(paths.face != INSIDE)).size:
            values[exits] = self.terms.g(
                paths.t[exits], paths.x[:, exits], paths.face[exits], among(paths.path_index, exits)
            )
        samples = total + weight * values
        if t_max < np.inf and (cut := np.flatnonzero(paths.face == INSIDE)).size:
            self._check_cut(
                paths, cut, np.broadcast_to(weight, start.shape)[cut], float(np.abs(samples).sum())
            )
        return samples

    def _check_cut(self, paths: Paths, cut: Ints, weight: Floats, kept: float) -> None:
        """Raise if the data grow so fast that discounting has not put an end to them."""
        t, x = paths.t[cut], state_argument(paths.x[:, cut])
        left = np.zeros(cut.size)
        for data, factor in (
            (self.terms.g.values, 1.0),
            (self.terms.source, t - self.walk.scales.t0),
        ):
            if isinstance(data, Callback):
                left += (
                    np.nan_to_num(
                        np.abs(data.lenient(t, x, path_index=among(paths.path_index, cut)))
                    )
                    * factor
                )
        if (weight * left).sum() > 1e-6 * kept > 0:
            raise never_ending("g or source grows nearly as fast as potential discounts it")

    @staticmethod
    def _constant_terms(
        lived: Floats, source: float, rate: float
    ) -> tuple[Floats | float, Floats | float]:
        if rate == 0:
            return source * lived if source else 0.0, 1.0
        return -source * np.expm1(-rate * lived) / rate, np.exp(-rate * lived)

    def _visit_random_times(self, walker: Walker) -> tuple[Floats, Floats]:
        """Return each path's source total, and its discount at the end.

        Between looks at the potential a path is discounted at the value it last saw. A look, at
        Poisson rate `rate`, multiplies its weight by 1 - (potential - last seen) / rate. That is
        unbiased for any rate chosen before the look.
        """
        scales, paths, n = self.walk.scales, walker.paths, len(walker.paths)

        def draw(visit: int, use: int, ids: Ints | slice = slice(None)) -> Floats:
            return uniforms(paths.seed[ids], visit + 1, VISITING + use)

        total, weight = np.zeros(n), np.ones(n)
        looks = isinstance(self.terms.potential, Callback)
        seen = _values(self.terms.potential, paths, np.arange(n))
        first_slot = np.minimum(scales.span, scales.t_max - paths.t) / _SLOTS_PER_SPAN
        first_slot = np.minimum(first_slot, 0.5 / np.maximum(np.abs(seen), 1e-300))
        slot_end = np.minimum(paths.t + first_slot, scales.t_max)
        slot = slot_end - paths.t
        next_score = slot_end - slot * draw(-1, 0) if self.terms.source else np.full(n, np.inf)
        rate = np.full(n, _LOOKS_PER_RANGE * self.potential_range + 8 / scales.span)
        next_look = paths.t - np.log(draw(-1, 1)) / rate if looks else np.full(n, np.inf)

        weight_variance = 0.0
        for visit in range(_MOST_LOOKS if self.potential_range * scales.span < _MOST_LOOKS else 0):
            until = np.where(
                weight == 0, paths.t, np.minimum(np.minimum(next_score, next_look), scales.t_max)
            )
            before = paths.t.copy()
            total += weight * walker.advance(until, seen)
            weight *= np.exp(-seen * (paths.t - before))
            going = (paths.face == INSIDE) & (paths.t < scales.t_max) & (weight != 0)
            if not going.any():
                return total, weight

            if (ids := np.flatnonzero(going & (paths.t >= next_score))).size:
                total[ids] += weight[ids] * slot[ids] * _values(self.terms.source, paths, ids)
                end = np.minimum(slot_end[ids] + _SLOT_GROWTH * slot[ids], scales.t_max)
                slot[ids], slot_end[ids] = end - slot_end[ids], end
                next_score[ids] = end - slot[ids] * draw(visit, 0, ids)
            if (ids := np.flatnonzero(going & (paths.t >= next_look))).size:
                value = _values(self.terms.potential, paths, ids)
                factor = 1 - (value - seen[ids]) / rate[ids]
                wild = np.abs(factor) > 2
                weight_variance += (
                    (factor * np.minimum(np.abs(weight[ids]), 1.0))[wild] ** 2
                ).sum()
                if weight_variance > _MOST_WEIGHT_VARIANCE * n + 16:
                    raise RangeTooSmallError(float(np.abs(value - seen[ids]).max()))
                weight[ids] *= factor
                needed = (
                    np.maximum(np.abs(value - seen[ids]), self.potential_range) * _LOOKS_PER_RANGE
                )
                rate[ids] = needed + 8 / (scales.span + paths.t[ids] - scales.t0)
                seen[ids] = value
                next_look[ids] -= np.log(draw(visit, 1, ids)) / rate[ids]
            if (
                ids := np.flatnonzero(
                    going & (np.abs(weight) < _ROULETTE_THRESHOLD) & (scales.t_max == np.inf)
                )
            ).size:
                weight[ids] *= 2 * (draw(visit, 2, ids) < 0.5)
        raise ValueError(
            f"potential varies too much over the life of a path: {_MOST_LOOKS} looks are not "
            "enough; cap it, or lower t_max"
        )


def _values(term: float | Callback, paths: Paths, ids: Ints) -> Floats:
    if isinstance(term, Callback):
        return term(
            paths.t[ids], state_argument(paths.x[:, ids]), path_index=among(paths.path_index, ids)
        )
    return np.full(len(ids), term)
