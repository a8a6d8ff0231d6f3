"""sdeint's own Gaussian increments and iterated integrals."""

from ._forwarding import forwarder, if_installed

NAMES = ("deltaW", "Ikpw", "Jkpw", "Iwik", "Jwik")
__all__ = if_installed(*NAMES)
__getattr__ = forwarder(__name__, *NAMES)
