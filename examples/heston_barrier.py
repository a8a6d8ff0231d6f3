"""An up-and-out call under Heston's model: the price knocks out while the variance bounces."""

import matplotlib.pyplot as plt
import numpy as np

import root_increments as ri


def drift(y, t):
    return [0 * y[0], 0.5 * (0.04 - y[1])]


def noise(y, t):
    volatility = np.sqrt(y[1])
    return volatility * np.array([[y[0], 0 * t], [0.1 + 0 * t, 0.99**0.5 + 0 * t]])


def payoff(t, y):
    return np.where(t == 1, np.maximum(y[0] - 100, 0), 0)


domain = ri.Box([0, ri.Wall(0, reflecting=True)], [130, np.inf])
market = {"process": ri.Diffusion(drift, noise), "t_max": 1, "rng": 1}
price = ri.solve_parabolic(domain, payoff, 0, [100, 0.04], n_paths=20_000, **market)
print(f"price {price.value:.3f} +/- {price.standard_error:.3f}, known 2.186 (QuantLib)")

days = np.linspace(0, 1, 253)
paths = ri.first_exit(domain, [100, 0.04], t_eval=days, n_paths=25, **market).observed
figure, axes = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
for ax, values, title in zip(axes, paths.T, ("Price, stopped at 130", "Variance"), strict=True):
    ax.plot(days, values, lw=0.7)
    ax.set(title=title, xlabel="years")
figure.savefig("heston.png", dpi=100)
