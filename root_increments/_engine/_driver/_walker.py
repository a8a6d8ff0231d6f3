"""Running the wave of a walk on a block of paths."""

import logging
import warnings
from functools import partial

import numpy as np

from ..._draw._array_rqmc import ArrayRqmc
from ..._geometry._conditions import reflects
from ..._geometry._groups import Group
from ..._lanes._paths import INSIDE, Lanes, Paths
from ..._lanes._program import Program
from ..._scales._problem import Refinement, Scales
from ..._types import Floats, Ints, Values
from .._boundary._robin import Score
from .._recording._dates import Dates
from .._stepper import Extras, Stepper
from ._projection import project_exits
from ._seams import check_seams
from ._watchdog import Watchdog, never_ending

# Lanes fit the first cache, unless Python's cost for each wave has to be spread over more.
_LANES, _LANES_FOR_PYTHON, _MOST_VALUES = 256, 4096, 1 << 18
# With many components, a state's rows hold about this many values, and so stay in the second cache.
# But there are enough lanes for whole vectors.
_STATE_VALUES, _FEWEST_LANES = 1 << 14, 8
# So many paths' own tables stay in the cache.
_PATHS_WITH_TABLES = 4096
# A block has this many paths, or twice as many if it is slow to start, and at most so many values.
# Larger blocks would spread the set-up further, but share out less evenly among workers.
_BLOCK, _BLOCK_VALUES = 1 << 15, 1 << 19

# A run warns if over this share of its reactions came from steps that were too long.
_COARSE_SHARE = 0.02

_log = logging.getLogger("root_increments")


class Walk:
    """With `in_logs`, the steps are those of the state's logarithm, and so are the scales."""

    def __init__(
        self, steps: Stepper, region: Group, scales: Scales, in_logs: bool = False
    ) -> None:
        self.steps, self.region, self.scales, self.in_logs = steps, region, scales, in_logs
        self.is_logged = False

    def block_size(self, dim: int) -> int:
        """Paths to a block. Sums depend on it in their last bits, so the machine has no say."""
        return max(min(_BLOCK << self.steps.is_slow_to_start, _BLOCK_VALUES // dim), 1)


class Walker:
    """Steps one block of paths. With `groups`, the bounds of each, their draws are sorted."""

    def __init__(
        self,
        walk: Walk,
        paths: Paths,
        dates: Dates | None = None,
        groups: Ints | None = None,
        scores: Floats | None = None,
    ) -> None:
        steps, self._walk, self.paths, self._scores = walk.steps, walk, paths, scores
        values = len(paths.x) * steps.values_per_component
        width = min(_LANES_FOR_PYTHON if steps.calls_python else _LANES, _MOST_VALUES // values + 1)
        width = min(width, max(_STATE_VALUES // len(paths.x), _FEWEST_LANES))
        self.lanes, self._wave = Lanes(paths, width), Program()
        self.floored = np.zeros(1, np.int64)
        self._coarse, seams = np.zeros(2, np.int64), None
        if walk.region.has_union and walk.region.part(reflects).members:  # no exit would show them
            seams = partial(
                check_seams, walk.region, walk.scales.delta, walk.in_logs, self.lanes, True
            )
        self._watchdog = Watchdog(self.lanes, walk.scales, steps, seams)
        self._rqmc = (
            None
            if groups is None
            else ArrayRqmc(
                self.lanes,
                groups,
                walk.scales,
                steps.noise_dim,
                steps.is_timed,
                steps.steps_per_round,
            )
        )
        self._watchdog.add_pass(self._wave)
        if walk.scales.t_max > walk.scales.t0:  # or there is no time to tabulate the walls on
            self._wave.extend(
                steps.wave(
                    self.lanes, Extras(self.floored, dates, self._rqmc, scores, self._coarse)
                )
            )
        if not walk.is_logged:
            walk.is_logged = True
            _log.debug("a wave of %d lanes:\n%s", self.lanes.width, self._wave)

    def advance(self, until: Values, discount: Values = 0.0) -> Values:
        """Move each path until it exits or lands on its own time `until`.

        Return the flux that it has scored on the way, discounted at the given rate.
        """
        if self._scores is None:
            self._advance(until)
            return 0.0
        score = Score(*self._scores)
        score.amount[:], score.rate[:], score.since[:] = 0.0, discount, self.paths.t
        self._advance(until)
        return score.amount

    def _advance(self, until: Values) -> None:
        paths, scales = self.paths, self._walk.scales
        goal, tables = np.minimum(until, scales.longest), self.lanes.tables.values()
        if not (queue := self._short_of(goal)).size:
            return
        if self._walk.in_logs:
            prices, before = paths.x.copy(), paths.t.copy()
            np.log(prices, out=paths.x)
        while queue.size:
            paths.goal[:] = goal
            for batch in self._batches(queue):
                for table in tables:
                    table.cover(batch)
                self._run(batch)
            if not tables:
                break
            queue = self._short_of(goal)
        if self._walk.in_logs:
            paths.x[:] = np.where(paths.t == before, prices, np.exp(paths.x))
        if scales.t_max == np.inf:
            self._watchdog.check_times()
        if not np.isfinite(paths.x.sum()) and not np.isfinite(paths.x[:, paths.t < np.inf]).all():
            if scales.t_max == np.inf:
                raise never_ending("some paths run off to infinity")
            raise ValueError(f"the process overflows by t = {scales.t_max:.6g}; lower t_max")

    def _batches(self, queue: Ints) -> list[Ints]:
        """Few paths' tables stay in the cache. But ranks, and waves that call Python, need many."""
        sizes = [table.plan(queue) for table in self.lanes.tables.values()]
        if sizes and not (self._rqmc or self._walk.steps.calls_python):
            sizes.append(_PATHS_WITH_TABLES)
        return np.array_split(queue, -(-len(queue) // min(sizes))) if sizes else [queue]

    def _short_of(self, goal: Values) -> Ints:
        return ((self.paths.face == INSIDE) & (self.paths.t < goal)).nonzero()[0]

    def _run(self, queue: Ints) -> None:
        while (queue := self._rqmc.next_round(queue) if self._rqmc else queue).size:
            self._watchdog.queued = len(queue)
            self.lanes.walk(queue, self._wave, self._walk.steps.calls_python)
            if not self._rqmc:
                break

    def finish(self) -> None:
        walk, (reactions, too_coarse) = self._walk, self._coarse
        if too_coarse > _COARSE_SHARE * reactions and walk.scales.refinement == Refinement():
            warnings.warn(
                "some steps were too long for a patch of high reactivity, which then reacts too "
                "seldom; make the patch a face of its own, or give Reflecting a layer that is a "
                "tenth of the patch's width",
                RuntimeWarning,
                stacklevel=1,
            )
        project_exits(
            walk.region, self.paths, walk.scales.delta * walk.steps.delta_growth, walk.in_logs
        )
        if walk.region.has_union:
            check_seams(
                walk.region, walk.scales.delta, walk.in_logs, self.paths, False, len(self.paths)
            )
