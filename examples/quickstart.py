"""Draw Root increments, then solve the paper's problem with a moving wall."""

import root_increments as ri

rng = ri.default_rng(1)
dt, dw = rng.increments(0.1, size=1_000_000)
print(f"a million steps: |dw| up to {abs(dw).max():.6f}, dt up to {dt.max():.6f}")


def g(t, x):
    return 4 * x**4 + 24 * (1 - t) * x**2 + 12 * (1 - t) ** 2


domain = ri.Interval(0, lambda t: 2 - t)
u = ri.solve_parabolic(domain, g, 0, 1, t_max=1, n_paths=1_000_000, rng=rng)
print(u, "known: 40", sep="\n")
