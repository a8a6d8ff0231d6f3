"""The wave of a process whose steps are exact."""
