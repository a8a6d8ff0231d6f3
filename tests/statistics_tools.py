"""Tolerances from standard errors.

A known answer must lie within 4 standard errors: over the suite's 200 or so, a right sampler with
fresh seeds would fail about once in 80 runs. Tests of a whole law, which Hypothesis repeats, ask
for a p-value above 1e-6.
"""

import numpy as np
from scipy import special, stats

LIMIT = 4.0
LEVEL = 1e-6


def z_score(samples, truth):
    samples = np.asarray(samples, float)
    return (samples.mean() - truth) / (samples.std() / np.sqrt(samples.size))


def assert_mean(samples, truth):
    assert abs(z_score(samples, truth)) < LIMIT, (np.mean(samples), truth)


def assert_estimate(estimate, truth):
    """An error from a few sorted groups gets Student's limit, with the same chance of failing."""
    limit = stats.t.isf(stats.norm.sf(LIMIT), np.minimum(estimate.degrees_of_freedom, 1e9))
    assert np.all(np.abs(estimate.value - truth) < limit * estimate.standard_error), estimate


def follows(samples, cdf):
    """`cdf` may also be a law's name, or a second sample."""
    method = "auto" if callable(cdf) or isinstance(cdf, str) else "asymp"
    return stats.kstest(samples, cdf, method=method).pvalue > LEVEL


def is_brownian(dt, dw):
    """Check Wald's martingales, with a limit for the many times that Hypothesis asks."""
    moments = [dw, dw**2 - dt, dw**3 - 3 * dw * dt, dw**4 - 6 * dw**2 * dt + 3 * dt**2]
    return all(abs(z_score(moment, 0)) < stats.norm.isf(LEVEL / 2) for moment in moments)


def local_time(t, x):
    """The expected local time of Brownian motion at x, by time t."""
    return np.sqrt(2 * t / np.pi) * np.exp(-x * x / (2 * t)) - abs(x) * special.erfc(
        abs(x) / np.sqrt(2 * t)
    )
