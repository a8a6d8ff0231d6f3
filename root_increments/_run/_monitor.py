"""How a running block hears that it is cancelled, and tells how far it has come."""

import threading
from collections.abc import Callable
from typing import Any, TypeAlias

Fraction: TypeAlias = Callable[[], float]
_local = threading.local()


def pulse(fraction_done: Fraction) -> None:
    """Call this between short stretches of work. It raises if the run has been cancelled."""
    listener = getattr(_local, "listener", None)
    if listener is not None:
        listener(fraction_done)


def run_heard_by(listener: Callable[[Fraction], None], work: Callable[..., Any], *args: Any) -> Any:
    outer = getattr(_local, "listener", None)
    _local.listener = listener
    try:
        return work(*args)
    finally:
        _local.listener = outer
