"""Root barriers: the time r(x) at which Brownian motion is stopped at x."""
