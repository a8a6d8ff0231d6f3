"""Processes: how a state moves, given a Brownian increment."""
