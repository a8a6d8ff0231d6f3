"""The integral equation for a general law that meets the paper's Assumption 2."""

import numpy as np
from scipy import special

from .._types import Floats
from ._collocation import NoConvergenceError, solve_radial
from ._law import Law
from ._tabulated import TabulatedBarrier


def solve_by_integral_equation(
    target: Law, initial: Law, allowed: float
) -> TabulatedBarrier | None:
    """Return None unless the law is symmetric, with a bounded density that grows outwards."""
    radius = (target.support[1] - target.support[0]) / 2
    if target.scipy is None or initial.scale > 0 or np.isinf(radius) or len(target.corners):
        return None
    pdf, middle = target.scipy.pdf, target.mean

    def density(x: Floats) -> Floats:
        return pdf(middle + radius * np.clip(x, -1 + 1e-12, 1 - 1e-12))

    probe = np.r_[np.linspace(0, 0.999, 1000), 1 - 1e-9, 1.0]
    right = density(probe)
    applies = (
        np.allclose(right, density(-probe), rtol=1e-8, atol=0)
        and np.all(np.diff(right) >= -1e-12 * right[-1])
        and 1e-3 * right[-1] < right[0]
        and right[-1] < 1.001 * right[-2]
    )
    if not applies:
        return None

    def log_density(z: Floats) -> Floats:
        return np.log(2 * radius * density(special.expit(-z)))

    try:
        rough, solution = (solve_radial(log_density, 1, degree) for degree in (7, 11))
    except (NoConvergenceError, np.linalg.LinAlgError):
        return None

    n_knots = int(np.clip(6 * radius / np.sqrt(allowed), 3000, 200_000))
    graded = np.r_[
        np.sin(np.linspace(0, np.pi / 2, n_knots)[1:]) ** 2, np.geomspace(1e-14, 1e-3, 600)
    ]
    x = np.unique(np.r_[target.support, middle + radius * np.r_[graded - 1, 1 - graded]])
    gap = np.clip(1 - np.abs(x - middle) / radius, 0.0, 1.0)
    r = radius**2 * solution(gap)
    r[[0, -1]] = 0.0
    cdf = np.r_[0.0, np.cumsum(target.cell_masses(x)[0])]
    cdf /= cdf[-1]

    central = (cdf[1:] > 0.005) & (cdf[:-1] < 0.995)
    halfway = ((gap[1:] + gap[:-1]) / 2)[central]
    exact = radius**2 * solution(halfway)
    error = np.abs(radius**2 * rough(halfway) - exact).max()
    error += 1.5 * np.abs(((r[1:] + r[:-1]) / 2)[central] - exact).max()
    if error > max(allowed, 1e-7 * radius**2):
        return None
    return TabulatedBarrier(
        x,
        r,
        cdf,
        initial.mean,
        False,
        target.support,
        float(r.max()),
        target.variance,
        float(error),
    )
