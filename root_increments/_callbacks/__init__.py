"""Calling users' functions: on blocks or point by point, shared or for each path."""
