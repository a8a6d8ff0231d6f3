"""Boundary conditions that both kinds of wave share: reflecting and reacting."""
