"""The one door to matplotlib, which is optional."""

from typing import Any


def axes(ax: Any, xlabel: str, ylabel: str) -> Any:
    """Return `ax`, or the axes of a new figure, with labels."""
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError(
                "plotting needs matplotlib: install root_increments with the 'plot' extra"
            ) from error
        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax
