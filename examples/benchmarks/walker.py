"""The walker's time per path against its peers, and on more than one thread."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count, repeat

import numpy as np
import peers
from libraries import installed, ssm_angle
from timing import median_times, report, scaled

import root_increments as ri


def walk(problem, n, process=None, rng=1, **options):
    domain = ri.Interval(lambda t: -problem.wall(t), problem.wall)
    process = process or ri.Brownian(problem.drift)
    return ri.first_exit(
        domain, 0.0, process=process, n_paths=n, delta=1e-6, rng=rng, progress=False, **options
    )


def main():
    rng, w2, n = np.random.default_rng(1), peers.STRAIGHT, scaled(10**6)
    euler, spheres, boxes, bridge = (
        make(w2) for make in (peers.euler, peers.moving_spheres, peers.boxes, peers.bridge)
    )
    rivals = [
        ("Euler, dt 1e-3", n // 50, lambda k: euler(rng, k, 1e-3)),
        ("moving spheres", n // 4, lambda k: spheres(rng, k, 1e-6)),
        ("space-time boxes", n // 4, lambda k: boxes(rng, k, 1e-6)),
        ("Euler with a bridge test, dt 0.1", n // 2, lambda k: bridge(rng, k, 0.1)),
    ]
    if installed("ssms"):
        rivals.append(("ssm-simulators' angle model", n // 50, ssm_angle))
    for name, k, run in rivals:
        ours, theirs = median_times(lambda: walk(w2, n), lambda run=run, k=k: run(k))
        detail = f"{ours / n * 1e9:.0f} and {theirs / k * 1e9:.0f} ns a path"
        report(f"W2, times as fast as {name}", theirs / k / (ours / n), detail)

    variants = {
        "W2": lambda: walk(w2, n),
        "curved walls": lambda: walk(peers.CURVED, n),
        "OrnsteinUhlenbeck": lambda: walk(w2, n, ri.OrnsteinUhlenbeck(1.0, 0.5, 1.0)),
    }
    steps = [run().steps.sum() for run in variants.values()]
    per_step = np.array(median_times(*variants.values())) / steps
    for name, cost, total in list(zip(variants, per_step, steps, strict=True))[1:]:
        detail = f"{cost * 1e9:.0f} ns a step, {total / n:.1f} steps (W2: {steps[0] / n:.1f})"
        report(f"{name}, cost per step over W2's", cost / per_step[0], detail)

    # As in a fitting loop, each call builds its own domain and process, with a new drift.
    drifts = (w2.drift + 1e-3 * rng.standard_normal(n // 10_000)).tolist()
    for name, seeds in (("one seed", repeat(1)), ("a new seed each call", count())):

        def fit(seeds=seeds):
            for drift in drifts:
                walk(w2, 1000, ri.Brownian(drift), next(seeds))

        small, bulk = median_times(fit, lambda: walk(w2, n))
        detail = f"{small / len(drifts) * 1e3:.2f} ms a call"
        report(f"1,000 paths, {name}: cost per path over the bulk's", small * 10 / bulk, detail)

    # NumPy's normals share nothing between threads, so they show what the machine allows.
    def normals(threads):
        def draw(own, out):
            for _ in range(150):
                own.standard_normal(out=out)

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(draw, rng.spawn(2), np.empty((2, n // 10))))

    one, two, *control = median_times(
        *(partial(walk, w2, 2 * n, workers=threads) for threads in (1, 2)),
        *(partial(normals, threads) for threads in (1, 2)),
    )
    detail = f"standard_normal: {control[0] / control[1]:.2f}"
    report("W2 on two threads, times as fast as on one", one / two, detail)


if __name__ == "__main__":
    main()
