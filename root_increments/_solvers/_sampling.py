"""Rounds of Feynman-Kac samples at each point, until the count or the tolerance is met."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import _checks
from .._callbacks._callback import Callback, state_argument
from .._callbacks._per_path import FIRST_PATH
from .._domain._base import as_points, broadcast_points
from .._draw._array_rqmc import largest_group
from .._draw._keyed import run_key
from .._engine._driver._planner import Planner
from .._lanes._paths import select
from .._run._blocks import MOST_PATHS, Block, Runner, possible_count
from .._scales._problem import Refinement
from .._setting._setting import Setting
from .._types import Bools, Floats, Ints, Seed, Workers
from ._budget import FIRST_ROUND, SORTED_POWER, Tolerance, group_sizes
from ._estimate import Estimate
from ._feynman_kac import FeynmanKac, RangeTooSmallError, Task, Terms
from ._levels import Level
from ._rare_events import rare_event_warning
from ._refining import Outcome, Refiner, cap_message
from ._sums import Round, Rounds

_DEFAULT_CAP = 10**8
_PILOT_PATHS, _FEW_PATHS = 512, 100
# Discounting at rate c leaves less than 1e-19 after this many times 1 / c.
_DISCOUNT_HORIZON = 45.0
# By dimension, the fewest paths for a point with which sorting pays.
_SORTED_FROM = {1: 1 << 9, 2: 1 << 11, 3: 1 << 13}
# From this many paths on a trial checks that it does, since rough data can undo the gain.
_TRIAL_FROM, _LEAST_GAIN = 1 << 17, 1.4
# An SDE takes many small steps, and sorts before every few. That doubles its cost, and gains little
# in small groups. So it needs more paths, in the trial too.
_SDE_SORTED_FROM, _SDE_LEAST_GAIN = {1: 1 << 15, 2: 1 << 16}, 1.8
_SDE_FEWEST_IN_TRIAL, _MOST_IN_TRIAL = 1 << 14, 1 << 15
# Beyond this many sorted paths the error would near the bias from the default delta.
_FINER_FROM = 1 << 20


def term(
    name: str, value: object, arguments: str = "t, x", backwards: bool = False
) -> float | Callback:
    if callable(value):
        return Callback(name, value, backwards=backwards, arguments=arguments)
    return (
        0.0
        if value is None and name in ("source", "potential", "flux")
        else _checks.real(name, value)
    )


@dataclass(frozen=True)
class Options:
    atol: float | None
    rtol: float | None
    n_paths: int | None
    delta: float | None
    qmc: bool | None
    rng: Seed
    workers: Workers
    progress: bool | None


def estimate(
    setting: Setting, terms: Terms, times: Floats, x: Any, t_max: float, options: Options
) -> Estimate:
    dim, (times, points) = setting.dim, broadcast_points(times, as_points("x", x, setting.dim))
    shape, t, places = times.shape, times.flatten(), np.array(points.reshape(-1, dim).T, order="C")
    tolerance = Tolerance.of(options.atol, options.rtol)
    qmc = _checks.flag("qmc", options.qmc, True)
    given = None if options.n_paths is None else _checks.count("n_paths", options.n_paths)
    setting.note(terms.by_name)
    cap = setting.path_count(given) or (_DEFAULT_CAP if tolerance else None)
    if cap is None:
        raise TypeError("n_paths is missing; say how many paths to run, or give atol or rtol")
    cap = min(cap, MOST_PATHS) if tolerance else possible_count(cap)
    if tolerance and setting.path_count():
        raise ValueError(
            "atol and rtol would use only some of the per-path parameters; leave them out, or to "
            "compare several problems, make a call for each"
        )

    if given is None and not tolerance and cap < _FEW_PATHS:
        warnings.warn(
            f"an array gives one value for each path, so this is one mean over {cap} paths; to "
            "compare several problems, make a call for each",
            stacklevel=4,
        )

    sampler = _Sampler(setting, terms, t, places, t_max, options, cap, qmc)
    level, n_paths, sums, shortfall = _solved(sampler, len(t), tolerance, cap)
    for warning in filter(None, (shortfall, sampler.rare_event_warning(sums))):
        warnings.warn(warning, RuntimeWarning, stacklevel=4)

    def shaped(values: Floats | Ints) -> Any:
        return values.reshape(shape) if shape else values.item()

    where = shaped(places[0]) if dim == 1 else places.T.reshape(*shape, dim)
    return Estimate(
        shaped(level.value),
        shaped(level.standard_error),
        shaped(n_paths) if tolerance else cap,
        shaped(sums.steps / sums.count),
        shaped(t),
        where,
        shaped(sums.degrees_of_freedom) if sampler.is_sorted else np.inf,
        shaped(np.where(sums.steps > 0, level.bias, 0.0)),
    )


def _solved(sampler: "_Sampler", n_points: int, tolerance: Tolerance | None, cap: int) -> Outcome:
    steps = sampler.stepper
    has_bias = steps.has_default_bias or steps.has_given_bias
    if tolerance and has_bias:
        return Refiner(sampler.run_level, n_points, tolerance, cap).solve(
            steps.has_default_bias, steps.has_given_bias, steps.has_fourth_order_bias
        )
    sums, shortfall = sampler.run(Refinement(), np.ones(n_points, bool), tolerance, cap), ""
    if tolerance and (missed := tolerance.unmet(sums)).any():
        worst = sums.standard_error[missed].max()
        shortfall = f"{cap_message(cap, missed)}; the standard error is up to {worst:.2g}"
    return Outcome(
        Level(sums.mean, sums.standard_error, np.nan if has_bias else 0.0),
        sums.count,
        sums,
        shortfall,
    )


class _Sampler:
    def __init__(
        self,
        setting: Setting,
        terms: Terms,
        t: Floats,
        x: Floats,
        t_max: float,
        options: Options,
        cap: int,
        qmc: bool | None,
    ) -> None:
        self._setting, self._terms, self._t, self._options = setting, terms, t, options
        self._cap, self._endless = cap, t_max == np.inf
        potential = terms.potential
        if self._endless and not isinstance(potential, Callback) and potential > 0:
            t_max = t.max() + _DISCOUNT_HORIZON / potential
        lifetime = 1 / abs(potential) if potential and not callable(potential) else np.inf
        sets = setting.wall_sets
        _checks.fits_in_memory(8 * sets * (x.size + 4 * t.size), "give fewer points at a time")
        pairs = t.repeat(sets), x.repeat(sets, axis=1)
        self._make_walk = partial(
            Planner(setting).walk,
            "x",
            *pairs,
            t_max,
            options.delta,
            cap * len(t),
            lifetime=lifetime,
        )
        self._walk, checked = self._make_walk()
        self._x = checked if sets == 1 else x
        self._key, self.potential_range = run_key(options.rng), 0.0
        if isinstance(potential, Callback):
            potential.starting_at(t.min(), state_argument(self._x[:, [t.argmin()]]))
            points, paths = (
                np.arange(_PILOT_PATHS) * min(n, 1 << 40) // _PILOT_PATHS for n in (len(t), cap)
            )
            own = select(setting.parameters, paths)
            self.potential_range = self._job(self._key).measured_range(
                t[points], self._x[:, points], own
            )

        self.stepper = self._walk.steps
        self.is_sorted, self._on_trial = self._sorting_helps() if qmc is None else qmc, qmc is None
        # An SDE's draws are sorted only once a tolerance is seen to need enough paths.
        self._starts_plain = qmc is None and not setting.model

    def _job(self, key: int) -> FeynmanKac:
        return FeynmanKac(
            self._walk,
            key,
            self._terms,
            self._endless,
            bool(self._setting.flux),
            self.potential_range,
        )

    def rare_event_warning(self, sums: Rounds) -> str:
        path_index = FIRST_PATH if "path_index" in self._setting.parameters else None
        return rare_event_warning(
            sums, self._walk, self._terms, self._setting.flux, self._x, path_index
        )

    def _sorting_helps(self) -> bool:
        """It does in a few dimensions, if the samples vary at all."""
        (g, source, potential), setting = self._terms, self._setting
        if setting.path_count() or isinstance(source, Callback) or isinstance(potential, Callback):
            return False
        enough = self._cap >= self._sorted_from
        return enough and bool(source or potential or setting.flux or not g.is_constant)

    @property
    def _sorted_from(self) -> float:
        fewest = _SORTED_FROM if self._setting.model else _SDE_SORTED_FROM
        return fewest.get(max(self._setting.dim, self.stepper.noise_dim), np.inf)

    def run_level(
        self, refinement: Refinement, points: Bools, tolerance: Tolerance, cap: int
    ) -> Rounds:
        """As `run`, but a `refine` below 1 is undone: steps so coarse need not show their bias."""
        coarseness = min(getattr(self._setting.process, "refine", 1.0), 1.0)
        undone = refinement._replace(default=refinement.default * coarseness)
        return self.run(undone, points, tolerance, cap)

    def run(
        self, refinement: Refinement, points: Bools, tolerance: Tolerance | None, cap: int
    ) -> Rounds:
        """Sample the chosen points. Each refinement has draws of its own."""
        key = self._key
        if refinement != Refinement():
            key ^= int.from_bytes(np.array(refinement, np.float32).tobytes())
        if refinement != self._walk.scales.refinement:
            self._walk = self._make_walk(refinement=refinement)[0]
        while True:
            try:
                return self._rounds(key, points, tolerance, cap)
            except RangeTooSmallError as error:
                self.potential_range = max(error.args[0], 2 * self.potential_range)

    def _rounds(self, key: int, points: Bools, tolerance: Tolerance | None, cap: int) -> Rounds:
        options, refinement = self._options, self._walk.scales.refinement
        wanted = points * (FIRST_ROUND if tolerance and cap > 1.25 * FIRST_ROUND else cap)
        with Runner(
            options.workers, options.progress, int(wanted.max()) * int(points.sum())
        ) as runner:
            sums = Rounds(len(points), 1.0)
            is_sorted = self.is_sorted and not (self._starts_plain and tolerance)
            while wanted.any():
                if is_sorted and self._on_trial and wanted.max() >= _TRIAL_FROM:
                    self._on_trial = False
                    self.is_sorted = is_sorted = self._passes_trial(runner, wanted)
                if self.is_sorted and wanted.max() > _FINER_FROM and options.delta is None:
                    finer = max(_FINER_FROM / wanted.max(), 1e-3)
                    self._walk = self._make_walk(finer, refinement=refinement)[0]
                sums.power = SORTED_POWER if is_sorted else 1.0
                sums.add(self._round(runner, key, sums.count, wanted, is_sorted))
                if not tolerance:
                    break
                if (sums.count * tolerance.shortfall(sums)).max() >= self._sorted_from:
                    is_sorted = self.is_sorted
                wanted, runner.progress.total = tolerance.next_round(sums, cap, is_sorted)
        return sums

    def _passes_trial(self, runner: Runner, wanted: Ints) -> bool:
        """Sample a few of the neediest points, with paths that are then thrown away."""
        neediest, trial = np.flatnonzero(wanted == wanted.max()), np.zeros_like(wanted)
        is_exact = self._setting.model is not None
        size = np.clip(wanted.max() // 32, 0 if is_exact else _SDE_FEWEST_IN_TRIAL, _MOST_IN_TRIAL)
        trial[neediest[:: len(neediest) // 8 + 1]] = size
        runner.progress.total += int(trial.sum())
        gains = self._round(runner, self._key ^ 1, 0 * trial, trial, True).gain()
        least = _LEAST_GAIN if is_exact else _SDE_LEAST_GAIN
        return bool(np.median(gains[trial > 0]) >= least)

    def _round(self, runner: Runner, key: int, done: Ints, wanted: Ints, is_sorted: bool) -> Round:
        sums = Round(len(wanted))
        for block, part in runner.run(self._blocks(done, wanted, is_sorted), self._job(key)):
            sums.add(block.task.points, part)
        return sums

    def _blocks(self, done: Ints, wanted: Ints, is_sorted: bool) -> Iterator[Block]:
        size = self._walk.block_size(len(self._x))
        for count in map(int, np.unique(wanted[wanted > 0])):
            points, together = np.flatnonzero(wanted == count), max(size // count, 1)
            for first_point in range(0, len(points), together):
                own = points[first_point : first_point + together]
                for first, repeats, groups in self._stretches(count, size, is_sorted):
                    parameters = select(self._setting.parameters, slice(first, first + repeats))
                    starts = self._t[own], self._x[:, own]
                    task = Task(own, *starts, done[own] + first, repeats, parameters, groups)
                    yield Block(len(own) * repeats, task, None)

    def _stretches(
        self, count: int, size: int, is_sorted: bool
    ) -> Iterator[tuple[int, int, Ints | None]]:
        """Cut a point's paths into blocks: the first path, the count, and the groups' bounds."""
        if not is_sorted:
            yield from ((first, min(size, count - first), None) for first in range(0, count, size))
            return
        largest, first = largest_group(len(self._x)), 0
        while first < count:
            part = count - first if count - first < 2048 * largest else 1024 * largest
            sizes = group_sizes(part, largest)
            for own in np.array_split(sizes, min(-(-part // size), len(sizes))):
                yield first, int(own.sum()), np.r_[0, own.cumsum()]
                first += int(own.sum())
