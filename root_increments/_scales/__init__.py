"""A problem's scales of length and time, and what floating point can resolve."""
