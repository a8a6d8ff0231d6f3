"""Small whole powers as products: NumPy's ``y**3`` can be a hundred times as slow as ``y*y*y``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Floats


class Multiplying(np.ndarray):
    """An array like any other, as is all that is computed from it, except for its ``**``."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Sums and the like stay numbers."""
        return array[()] if return_scalar else super().__array_wrap__(array, context, False)

    def __pow__(self, exponent: Any, modulus: None = None) -> Any:
        is_small = isinstance(exponent, int | float | np.integer) and exponent in range(3, 17)
        if is_small and self.dtype.kind == "f" and self.ndim:
            return self._multiplied(int(exponent))
        return super().__pow__(exponent)

    def _multiplied(self, exponent: int) -> Floats:
        product: Floats = self
        for bit in f"{exponent:b}"[1:]:
            product = product * product
            if bit == "1":
                product *= self
        return product


def takes_powers(evaluate: Callable[[type[Floats]], Floats], expected: Floats) -> bool:
    """Say if a function, tried on a given class of arrays, gains by `Multiplying` and bears it."""
    exponents = []

    class Watched(Multiplying):
        def _multiplied(self, exponent: int) -> Floats:
            exponents.append(exponent)
            return super()._multiplied(exponent)

    try:
        found = evaluate(Watched)
        return bool(exponents) and np.allclose(found, expected, equal_nan=True)
    except Exception:
        return False
