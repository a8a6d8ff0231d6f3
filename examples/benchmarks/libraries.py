"""The peers from the `bench` extra. Each returns an estimate and its standard error."""

import logging
from importlib.util import find_spec

import numpy as np


def installed(module):
    found = find_spec(module) is not None
    if not found:
        print(f"{module} is not installed, so it is left out; it comes with the bench extra")
    return found


def mean_and_error(samples):
    return samples.mean(), samples.std() / np.sqrt(samples.size)


def ssm_angle(n, dt=1e-3):
    """The mean exit time of W2."""
    from ssms.basic_simulators.simulator import simulator

    theta = {"v": 0.5, "a": 1.5, "z": 0.5, "t": 0.0, "theta": 0.3}
    result = simulator(theta=theta, model="angle", n_samples=n, delta_t=dt, random_state=1)
    return mean_and_error(result["rts"].astype(float))


def pyddm_mean_time(problem, step):
    import pyddm

    logging.getLogger("pyddm").setLevel(logging.ERROR)
    closed = 4.9 if problem.drift else 1.0
    model = pyddm.gddm(
        drift=problem.drift,
        bound=lambda t: max(float(problem.wall(t)), 2 * step),
        mixture_coef=0,
        dx=step,
        dt=step,
        T_dur=closed,
    )
    solution = model.solve()
    density = solution.pdf("correct") + solution.pdf("error")
    return density @ model.t_domain() / density.sum(), 0.0


def quantlib_price(n, steps, bridge):
    """The down-and-out call with a rebate, by the Monte Carlo barrier engine."""
    import QuantLib as ql

    today, days = ql.Date(1, 1, 2025), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100.0)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, days)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.08, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, days)),
    )
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 100.0), ql.EuropeanExercise(today + 180)
    option = ql.BarrierOption(ql.Barrier.DownOut, 95.0, 3.0, *terms)
    settings = {"timeSteps": steps, "requiredSamples": n, "isBiased": not bridge, "seed": 1}
    option.setPricingEngine(ql.MCBarrierEngine(process, "pseudorandom", **settings))
    return option.NPV(), option.errorEstimate()
