"""The one door to the libraries that join shapes, which are optional."""

from importlib import import_module
from types import ModuleType


def library_for_unions(name: str, finding: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f"{finding}, and joining them needs {name}: install root_increments with the "
            "'geometry' extra, as root_increments[geometry]"
        ) from error
