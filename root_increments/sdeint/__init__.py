"""sdeint's solvers with bounded random steps: ``from root_increments import sdeint``.

The six one-step solvers take sdeint's arguments and return its shapes, with one more keyword,
`eps`: the bound on ``|dW|`` in a step, or a rule ``eps(y, t)``. Without it, an even `tspan` sets
the step as in sdeint: in intervals of length h, ``|dW| <= sqrt(5 (m + 2) h)`` for m noises. An
uneven `tspan` is a list of output times, and the steps adapt as in `solve_sde`.

A call that brings its own noise, and every other name of sdeint's, goes to sdeint itself.

Examples
--------
>>> ri.sdeint.itoint(lambda y, t: -y, lambda y, t: 0.3, 1.0, np.linspace(0, 1, 11)).shape
(11, 1)
"""

from . import integrate, wiener
from ._forwarding import SDEValueError, _error, forwarder, if_installed  # noqa: F401
from .integrate import itoEuler, itoint, itoSRI2, stratHeun, stratint, stratSRS2

__all__ = ["SDEValueError", "itoEuler", "itoSRI2", "itoint", "stratHeun", "stratSRS2", "stratint"]
__all__ += ["integrate", "wiener"]
__all__ += if_installed("stratKP2iS", *wiener.NAMES)

__getattr__ = forwarder(__name__, "stratKP2iS", "__version__", *wiener.NAMES)
