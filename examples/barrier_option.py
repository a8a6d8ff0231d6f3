"""A call that is knocked out by either of two curved barriers, watched continuously."""

import numpy as np

import root_increments as ri

RATE, LIFE, STRIKE = 0.1, 0.25, 100


def payoff(t, spot):
    return np.where(t == LIFE, np.maximum(spot - STRIKE, 0), 0)


barriers = ri.Interval(lambda t: 80 * np.exp(0.1 * t), lambda t: 120 * np.exp(-0.1 * t))
market = ri.GeometricBrownian(RATE, 0.25)
price = ri.solve_parabolic(
    barriers, payoff, 0, 100, t_max=LIFE, process=market, potential=RATE, atol=2e-3, rng=1
)
print(f"price {price.value:.4f} +/- {price.standard_error:.4f}, known 1.9868 (Haug)")
