"""Root barriers: the time r(x) at which Brownian motion is stopped at x."""

from . import _radial, _tabulated  # noqa: F401  (so that Barrier.load knows both kinds)
