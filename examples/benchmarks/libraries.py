"""The peers from the `bench` extra."""

import logging
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from itertools import count
from pathlib import Path

import numpy as np

SEEDS = count(1)


def installed(module):
    found = find_spec(module) is not None
    if not found:
        print(f"{module} is not installed, so it is left out; it comes with the bench extra")
    return found


def ssm_angle(n, dt=1e-3):
    """The mean exit time of W2."""
    from ssms.basic_simulators.simulator import simulator

    theta = {"v": 0.5, "a": 1.5, "z": 0.5, "t": 0.0, "theta": 0.3}
    result = simulator(
        theta=theta, model="angle", n_samples=n, delta_t=dt, random_state=next(SEEDS)
    )
    return result["rts"].astype(float).mean()


def pyddm_solution(step, **model):
    import pyddm

    logging.getLogger("pyddm").setLevel(logging.ERROR)
    return pyddm.gddm(mixture_coef=0, dx=step, dt=step, **model).solve()


def pyddm_mean_time(problem, step):
    solution = pyddm_solution(
        step,
        drift=problem.drift,
        bound=lambda t: max(float(problem.wall(t)), 2 * step),
        T_dur=round(problem.closing_time + 0.04, 1),
    )
    density = solution.pdf("correct") + solution.pdf("error")
    return density @ solution.t_domain / density.sum(), 0.0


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
    settings = {
        "timeSteps": steps,
        "requiredSamples": n,
        "isBiased": not bridge,
        "seed": next(SEEDS),
    }
    option.setPricingEngine(ql.MCBarrierEngine(process, "pseudorandom", **settings))
    return option.NPV()


def diffrax_ensemble(n, dt):
    """Return a run of dy = y / 2 dt + 0.8 y dW, in double precision, on diffrax's fastest path."""
    import diffrax
    import jax
    import lineax

    jax.config.update("jax_enable_x64", True)

    @jax.jit
    def run(key):
        # One diagonal system draws its normals in bulk, which beats mapping over paths.
        noise = diffrax.UnsafeBrownianPath((n,), key)
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, y, _: 0.5 * y),
            diffrax.ControlTerm(lambda t, y, _: lineax.DiagonalLinearOperator(0.8 * y), noise),
        )
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": None}
        return diffrax.diffeqsolve(
            terms, diffrax.Euler(), 0, 1, dt, jax.numpy.ones(n), **options
        ).ys

    return lambda: run(jax.random.key(1)).block_until_ready()


def diffrax_double_well(solver, n, steps, horizon, sigma, start):
    """Return a function from a seed to the ends of n paths of dy = (y - y**3) dt + sigma dW."""
    import diffrax
    import jax
    import lineax

    jax.config.update("jax_enable_x64", True)
    area = diffrax.BrownianIncrement if solver == "Heun" else diffrax.SpaceTimeLevyArea

    @jax.jit
    def run(key):
        ones, noise = jax.numpy.ones(n), diffrax.UnsafeBrownianPath((n,), key, levy_area=area)
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, y, _: y - y**3),
            diffrax.ControlTerm(lambda t, y, _: lineax.DiagonalLinearOperator(sigma * ones), noise),
        )
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": None}
        times = 0, horizon, horizon / steps
        return diffrax.diffeqsolve(
            terms, getattr(diffrax, solver)(), *times, start * ones, **options
        ).ys[0]

    return lambda seed: np.asarray(run(jax.random.key(seed)))


def fcpw_walk(mesh):
    """Return a walk on spheres that asks fcpw for the distances of all its paths at once."""
    import fcpw

    scene = fcpw.scene_3D()
    scene.set_object_count(1)
    scene.set_object_vertices(np.asfortranarray(mesh.vertices, np.float32), 0)
    scene.set_object_triangles(np.asfortranarray(mesh.faces, np.int32), 0)
    scene.build(fcpw.aggregate_type.bvh_surface_area, True)

    def run(rng, start, n, delta):
        x, bound, steps = np.tile(np.float32(start), (n, 1)), np.full(n, np.inf, np.float32), 0
        while len(x):
            found = fcpw.interaction_3D_list()
            scene.find_closest_points(np.asfortranarray(x), bound, found)
            radius = np.fromiter((hit.d for hit in found), np.float32, len(x))
            x, radius = x[radius > delta], radius[radius > delta]
            jump = rng.standard_normal(x.shape, np.float32)
            x += jump * (radius / np.linalg.norm(jump, axis=1))[:, None]
            bound, steps = (2.01 * radius) ** 2, steps + len(x)
        return steps / n

    return run


SMOLDYN_CELL = """
dim 3
species A
difc A 0.5
boundaries 0 -1.1 1.1
boundaries 1 -1.1 1.1
boundaries 2 -1.1 1.1
boxsize 2.2
time_start 0
time_stop 99
time_step {dt}
random_seed 1
start_surface cell
action all both reflect
panel sph 0 0 0 1 9 9
end_surface
start_surface target
action all both absorb
panel sph 0 0 0 {radius} 9 9
end_surface
mol {n} A 0.999999 0 0
output_files counts.txt
cmd i 0 99 0.1 molcount counts.txt
cmd i 0 99 0.1 ifno A stop
end_file
"""


SMOLDYN_RUN = """
import smoldyn, time
start = time.perf_counter()
smoldyn.Simulation.fromFile("cell.txt", "qwt").runSim()
open("seconds.txt", "w").write(str(time.perf_counter() - start))
"""


def smoldyn_cell(n, dt, radius):
    """Return the seconds taken, and the mean time to reach a target in a reflecting unit ball."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cell.txt").write_text(SMOLDYN_CELL.format(n=n, dt=dt, radius=radius))
        subprocess.run(
            [sys.executable, "-c", SMOLDYN_RUN], cwd=folder, capture_output=True, check=True
        )
        times, counts = np.loadtxt(Path(folder, "counts.txt")).T
        return float(Path(folder, "seconds.txt").read_text()), np.trapezoid(counts, times) / n
