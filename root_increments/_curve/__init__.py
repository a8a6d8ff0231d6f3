"""Functions of time as piecewise cubics, with bounds on how fast they can move."""
