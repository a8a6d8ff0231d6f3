"""The law of the exit time from an interval, without sampling."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._domain._base import Domain
from .._law._answers import answer
from .._law._limits import Search
from .._law._problem import Problem
from .._law._queries import EITHER, Quantity
from .._plotting import axes
from .._process._processes import Process
from .._run._blocks import Runner
from .._setting._setting import Setting
from .._types import Bools, Floats, Ints, Values, Workers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The queries in a block. Those of a shared law are answered together, so more is faster.
_BLOCK, _SHARED_BLOCK = 1 << 13, 1 << 17
# Rounding leaves errors of up to this size.
_LEAST_RTOL = 1e-11
_NAMED_IN_A_WARNING, _PLOTTED_TRIALS = 8, 5


@_checks.quietly
def exit_law(
    domain: Domain,
    x0: ArrayLike,
    *,
    t0: ArrayLike = 0.0,
    process: Process | None = None,
    rtol: float = 1e-6,
    workers: Workers = 1,
) -> ExitLaw:
    """Return the law of the time and the wall at which a process first leaves an interval.

    It is the law that `first_exit` samples, computed with no noise, as a likelihood needs.

    Parameters
    ----------
    domain : Interval
        Its walls may move, jump, meet or reflect.
    x0, t0 : float or array_like
        The start: one for all trials, or one for each. A *trial* is a path of `first_exit`, so any
        parameter may be an array or a `PerPath`.
    process : Brownian, GeometricBrownian, OrnsteinUhlenbeck or Diffusion, optional
        Standard Brownian motion by default.
    rtol : float
        The relative error allowed in each value from 1e-30 up. A `RuntimeWarning` names the trials
        that miss it.
    workers : int, Executor or dask.distributed.Client
        As for `first_exit`. It never changes the result.

    Examples
    --------
    >>> law = ri.exit_law(ri.Interval(-1, 1), 0, process=ri.Brownian(drift=1))
    >>> print(round(law.logpdf(0.5, boundary=1), 5), round(law.probability(1), 5))
    -0.13022 0.8808
    """
    starts = {"x0": _by_trial("x0", x0), "t0": _by_trial("t0", t0)}
    if not _LEAST_RTOL <= _checks.real("rtol", rtol) < 1:
        raise ValueError(f"rtol must lie from {_LEAST_RTOL:g} to below 1, got {rtol}")
    setting = Setting(domain, process, _checks.extremes(starts["t0"])[0])
    if setting.dim == 1 and starts["x0"].ndim > 1:
        raise ValueError(
            f"x0 must be a number or have one value per trial, got shape {np.shape(x0)}"
        )
    lengths = {name: len(values) for name, values in starts.items()} if setting.dim == 1 else {}
    n_trials = setting.path_count(None, **lengths) or 1
    with Runner(workers, False, 1):  # it checks `workers`
        return ExitLaw(Problem(setting, starts["t0"], starts["x0"], n_trials), rtol, workers)


def _by_trial(name: str, value: ArrayLike) -> Floats:
    values = np.array(_checks.real_array(name, value), ndmin=1)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if not values.size or (name == "t0" and values.ndim > 1):
        raise ValueError(
            f"{name} must be a number or have one value per trial, got shape {values.shape}"
        )
    return values


class ExitLaw:
    """The result of `exit_law`. It behaves like a frozen law of `scipy.stats`.

    `boundary` is 0 for the lower wall, 1 for the upper, an array of those, or None for either. It
    broadcasts with `t`. With parameters by trial, their last axis runs over the trials.

    Paths that a jump of a wall overtakes count in `cdf` and `sf`, and not in `pdf`. Paths that
    never exit stay in `sf`.

    Examples
    --------
    >>> law = ri.exit_law(ri.Interval(-1, 1), 0, process=ri.Brownian(drift=[0.0, 1.0]))
    >>> print(law.mean().round(4))
    [1.     0.7616]
    """

    def __init__(self, problem: Problem, rtol: float, workers: Workers) -> None:
        self._problem, self._rtol, self._workers = problem, float(rtol), workers

    def logpdf(self, t: ArrayLike, boundary: ArrayLike | None = None) -> Values:
        """Return the logarithm of `pdf`. It is finite wherever that is positive."""
        return self._evaluate(partial(_logs, Quantity.DENSITY), "t", t, boundary)

    def pdf(self, t: ArrayLike, boundary: ArrayLike | None = None) -> Values:
        """Return the density of an exit at t through that wall."""
        return np.exp(self._evaluate(partial(_logs, Quantity.DENSITY), "t", t, boundary))

    def cdf(self, t: ArrayLike, boundary: ArrayLike | None = None) -> Values:
        """Return the chance of an exit through that wall by t."""
        return np.exp(self._evaluate(partial(_logs, Quantity.EXITED), "t", t, boundary))

    def logsf(self, t: ArrayLike) -> Values:
        """Return the logarithm of `sf`."""
        return self._evaluate(partial(_logs, Quantity.SURVIVAL), "t", t, None)

    def sf(self, t: ArrayLike) -> Values:
        """Return the chance of still being inside at t."""
        return np.exp(self._evaluate(partial(_logs, Quantity.SURVIVAL), "t", t, None))

    def ppf(self, q: ArrayLike) -> Values:
        """Return the first time at which `cdf` reaches q, or `inf`."""
        shares = _checks.real_array("q", q)
        if shares.size and not 0 <= shares.min() <= shares.max() <= 1:
            raise ValueError("q must lie from 0 to 1")
        return self._evaluate(_quantiles, "q", shares, None)

    def probability(self, boundary: ArrayLike | None = None) -> Values:
        """Return the chance of ever leaving through that wall."""
        return np.exp(self._evaluate(partial(_logs, Quantity.EXITED), "t", np.inf, boundary))

    def mean(self) -> Values:
        """Return the mean exit time, which may be `inf`."""
        return self._evaluate(_means, "t", np.inf, None)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the density at each wall, for the first few trials."""
        ax, problem = axes(ax, "exit time", "density"), self._problem
        trials = np.arange(min(problem.n_trials, _PLOTTED_TRIALS))
        with np.errstate(all="ignore"):
            rough = Search(problem, 1e-3, trials)
            ever = rough.probability(np.full(len(trials), EITHER))
            # A heavy tail would leave the rest a sliver.
            last = np.minimum(rough.quantile(0.99 * ever), 8 * rough.quantile(0.5 * ever))
            for trial, end in zip(trials, np.where(last > 0, last, 1.0), strict=True):
                t, own = np.linspace(0, end, 200), np.full(200, trial)
                for side in filter(problem.ends_paths, range(2)):
                    logs = answer(problem, Quantity.DENSITY, 1e-3, own, t, np.full(200, side)).logs
                    label = None if trial else ("lower wall", "upper wall")[side]
                    ax.plot(problem.t0(own)[:, 0] + t, np.exp(logs), f"C{side}", label=label)
        ax.legend()
        return ax

    def __repr__(self) -> str:
        n = self._problem.n_trials
        return f"ExitLaw: {f'{n:,} trials' if n > 1 else 'one law'}, rtol {self._rtol:g}"

    @_checks.quietly
    def _evaluate(
        self, function: _Evaluation, name: str, given: ArrayLike, boundary: ArrayLike | None
    ) -> Values:
        problem, values = self._problem, _checks.real_array(name, given, finite=False)
        parts: tuple[Any, ...] = (
            np.arange(problem.n_trials) if problem.n_trials > 1 else np.int64(0),
            values,
            _sides(boundary),
        )
        try:
            shape = np.broadcast_shapes(*map(np.shape, parts))
        except ValueError:
            raise ValueError(
                f"{name} has shape {values.shape} and boundary {parts[2].shape}, which must "
                "broadcast with "
                f"each other and with the {problem.n_trials:,} trials on the last axis"
            ) from None
        trials, values, sides = [np.broadcast_to(part, shape).flatten() for part in parts]
        if not len(trials):
            return np.zeros(shape)
        job = partial(_run_block, function, problem, self._rtol)
        with Runner(self._workers, False, len(trials)) as runner:
            size = _SHARED_BLOCK if problem.is_shared else _BLOCK
            found, missed = runner.gather(
                len(trials), size, lambda s: (trials[s], values[s], sides[s]), job
            )
        if missed.any():
            self._warn(
                f"{name} =" if problem.is_shared else "trials",
                (values if problem.is_shared else trials)[missed],
            )
        return found.reshape(shape)[()]

    def _warn(self, kind: str, missed: Floats | Ints) -> None:
        which = np.unique(missed)
        named = ", ".join(f"{each:.10g}" for each in which[:_NAMED_IN_A_WARNING])
        more = f" and {len(which) - _NAMED_IN_A_WARNING:,} more" * (
            len(which) > _NAMED_IN_A_WARNING
        )
        warnings.warn(
            f"rtol = {self._rtol:g} was not met for {kind} {named}{more}: the noise may be very "
            "weak there, or a function rough; raise rtol, or list the jumps in breaks",
            RuntimeWarning,
            stacklevel=5,
        )


# Given the problem, rtol, and arrays of trials, arguments and sides: the values, and the misses.
_Evaluation = Callable[[Problem, float, Ints, Floats, Ints], tuple[Floats, Bools]]


def _sides(boundary: ArrayLike | None) -> Ints:
    if boundary is None:
        return np.array(EITHER)
    sides = _checks.plain(boundary)
    if sides.dtype.kind not in "biuf" or not ((sides == 0) | (sides == 1)).all():
        raise ValueError(
            "boundary must be 0 for the lower wall, 1 for the upper, or None for either; for "
            "trials that did not exit, use sf or logsf"
        )
    return sides.astype(np.int64, copy=False)


def _run_block(
    function: _Evaluation, problem: Problem, rtol: float, task: tuple[Ints, Floats, Ints]
) -> tuple[Floats, Bools]:
    return function(problem, rtol, *task)


def _logs(
    quantity: Quantity, problem: Problem, rtol: float, trials: Ints, t: Floats, sides: Ints
) -> tuple[Floats, Bools]:
    is_endless = t == np.inf
    logs, missed = answer(
        problem,
        quantity,
        rtol,
        trials,
        np.where(is_endless, -1.0, t - problem.t0(trials)[:, 0]),
        sides,
    )
    if quantity is Quantity.DENSITY:
        return logs, missed
    if is_endless.any():
        search = Search(problem, rtol, trials[is_endless])
        ever = search.probability(sides[is_endless])
        never = np.log1p(-np.where(ever > 1 - rtol, 1.0, ever))
        logs[is_endless] = np.log(ever) if quantity is Quantity.EXITED else never
        missed[is_endless] = search.missed
    return logs.clip(max=0.0), missed


def _quantiles(
    problem: Problem, rtol: float, trials: Ints, q: Floats, _: Ints
) -> tuple[Floats, Bools]:
    search = Search(problem, rtol, trials)
    return problem.t0(trials)[:, 0] + search.quantile(q), search.missed


def _means(problem: Problem, rtol: float, trials: Ints, t: Floats, _: Ints) -> tuple[Floats, Bools]:
    search = Search(problem, rtol, trials)
    return problem.t0(trials)[:, 0] + search.mean(), search.missed
