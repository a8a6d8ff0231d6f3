"""The noncentral chi-square law, for any degrees of freedom."""

from math import sqrt

import numpy as np

from .._compilation._jit import device
from .._compilation._vectorise import each, where
from .._lanes._arithmetic import expm1, log
from .._types import Floats, Ints, Words
from ._keyed import normals, uniform

# The slots that one draw may use, which allow the gamma variable 19 tries.
SLOTS = 64


@device
def _gamma_try(freedom: float, seed: np.uint64, step: int, slot: int) -> float:
    """Marsaglia and Tsang's try at a gamma variable of shape freedom / 2 + 1, or 0 if it fails."""
    mode, normal = freedom / 2 + 2 / 3, normals(seed, step, slot)[0]
    cube = max(1 + normal / sqrt(9 * mode), 1e-50) ** 3
    kept = log(uniform(seed, step, slot + 2)) < normal**2 / 2 + mode * (1 - cube + log(cube))
    return where(kept, mode * cube, 0.0)


@device
def fill_chi_square(
    n: int, freedom: Floats, shift: Floats, seed: Words, steps: Ints, slot: int, out: Floats
) -> None:
    """Two more degrees of freedom stand for any Poisson count but 0, so none need be drawn."""
    for k in each(n):
        out[k] = _gamma_try(freedom[k], seed[k], steps[k], slot + 4)
    for k in range(n):
        retry = slot + 7
        while out[k] == 0 and retry < slot + SLOTS - 3:
            out[k], retry = _gamma_try(freedom[k], seed[k], steps[k], retry), retry + 3
    for k in each(n):
        power = max(-700.0, 2 * log(uniform(seed[k], steps[k], slot + 3)) / freedom[k])
        central = where(power > -700, 2 * out[k] / (1 + expm1(-power)), 0.0)
        left = shift[k] + 2 * log(uniform(seed[k], steps[k], slot))
        first, second = normals(seed[k], steps[k], slot + 1)
        out[k] = central + where(left > 0, (first + sqrt(abs(left))) ** 2 + second * second, 0.0)
