"""Root increments drawn from a NumPy generator."""
