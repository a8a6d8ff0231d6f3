"""The wave of a general SDE."""
