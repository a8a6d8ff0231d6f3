"""The random part of a step, as a function of the run, the path and its count of steps."""
