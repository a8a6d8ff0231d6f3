"""The entry points that solve a whole problem."""
