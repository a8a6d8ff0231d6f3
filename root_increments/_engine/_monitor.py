"""How a running block hears that it is cancelled, and tells how far it has come."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Fraction: TypeAlias = Callable[[], float] | None
_local = threading.local()


def pulse(fraction_done: Fraction = None) -> None:
    """Call this between short stretches of work. It raises if the run has been cancelled."""
    listener = getattr(_local, "listener", None)
    if listener is not None:
        listener(fraction_done)


@contextmanager
def listening(listener: Callable[[Fraction], None]) -> Iterator[None]:
    outer = getattr(_local, "listener", None)
    _local.listener = listener
    try:
        yield
    finally:
        _local.listener = outer
