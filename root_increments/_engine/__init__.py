"""Stepping blocks of paths, and running blocks side by side."""
