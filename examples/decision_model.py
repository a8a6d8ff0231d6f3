"""A drift-diffusion decision between two bounds that collapse."""

import matplotlib.pyplot as plt
import numpy as np

import root_increments as ri


def bound(t):
    return 1.5 - np.tan(0.3) * t


rng, bounds = ri.default_rng(1), ri.Interval(lambda t: -bound(t), bound)
trials = ri.first_exit(bounds, 0, process=ri.Brownian(drift=0.5), n_paths=1_000_000, rng=rng)
upper, time = trials.boundary == 1, trials.time
print(f"P(upper) {upper.mean():.4f} +/- {upper.std() / 1000:.4f}, known 0.7547")
print(f"mean time {time.mean():.4f} +/- {time.std() / 1000:.4f}, known 1.1845")

varied = ri.first_exit(bounds, 0, process=ri.Brownian(rng.normal(0.5, 1, 100_000)), rng=rng)
print("With a drift that varies from trial to trial:", varied, sep="\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
rng.brownian_path(1.0, 0.15).plot(left).set_title("A path, and the tube it cannot have left")
trials.plot(right).set_title("Decision times, with no time step")
figure.savefig("overview.png", dpi=100)
