"""One step of an SDE: its coefficients, the schemes, and the choice of eps."""
