"""Domains: how much room a path has before the boundary."""
