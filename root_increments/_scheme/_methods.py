"""From `method` and `calculus` to a scheme."""

import sys
from functools import partial
from typing import Any

from ._custom import SdeintStep, UserScheme
from ._schemes import Scheme, add_euler, add_heun
from ._second_order import add_second_order

_DROP_IN = "root_increments.sdeint.integrate"
_ITO, _STRATONOVICH = "ito", "stratonovich"
_SCHEMES: dict[str, dict[str, Scheme]] = {
    "euler": {_ITO: Scheme(add_euler)},
    "heun": {_STRATONOVICH: Scheme(add_heun)},
    "srk": dict.fromkeys((_ITO, _STRATONOVICH), Scheme(add_second_order, is_second_order=True)),
}
# For each of sdeint's names: the calculus, our like scheme, and how sdeint takes noise.
SDEINT_SOLVERS = {
    "itoint": (_ITO, "srk", "itoSRI2", "I"),
    "itoSRI2": (_ITO, "srk", "itoSRI2", "I"),
    "itoEuler": (_ITO, "euler", "itoEuler", None),
    "stratint": (_STRATONOVICH, "srk", "stratSRS2", "J"),
    "stratSRS2": (_STRATONOVICH, "srk", "stratSRS2", "J"),
    "stratHeun": (_STRATONOVICH, "heun", "stratHeun", None),
}


def scheme_for(method: Any, calculus: str, vectorized: bool) -> Scheme:
    if not callable(method):
        schemes = _SCHEMES[method]
        _check_fit(method, next(iter(schemes)) if calculus not in schemes else calculus, calculus)
        return schemes[calculus]
    while isinstance(method, partial) and not (method.args or method.keywords):
        method = method.func
    module = getattr(method, "__module__", None) or ""
    if module not in ("sdeint.integrate", _DROP_IN):
        return UserScheme(method, vectorized).scheme
    if method.__name__ not in SDEINT_SOLVERS:
        raise ValueError(
            f"method {method.__name__} needs earlier steps of the same length, so it cannot take "
            "random ones; use a one-step solver such as stratSRS2"
        )
    solves, ours, solver, integrals = SDEINT_SOLVERS[method.__name__]
    _check_fit(method.__name__, solves, calculus)
    if module == _DROP_IN:
        return _SCHEMES[ours][calculus]
    return UserScheme(SdeintStep(getattr(sys.modules[module], solver), integrals), False).scheme


def _check_fit(name: str, solves: str, calculus: str) -> None:
    if solves != calculus:
        raise ValueError(
            f"method {name!r} solves {solves} equations, but calculus is {calculus!r}; "
            f"pass calculus={solves!r} or method='srk'"
        )
