"""The file format of barriers: a versioned .npz without pickle."""

import os
import uuid
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

_FORMAT = "root_increments.barrier"
_VERSION = 1
_DAMAGE = (ValueError, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)

T = TypeVar("T")


def write(path: str | os.PathLike[str], kind: str, fields: dict[str, Any]) -> None:
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"path lies in a folder that does not exist: {target.parent}")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            np.savez_compressed(file, format=_FORMAT, version=_VERSION, kind=kind, **fields)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], kinds: Mapping[str, Callable[[dict[str, Any]], T]]) -> T:
    with Path(path).open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                fields = {name: np.asarray(archive[name])[()] for name in archive.files}
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is truncated, damaged or not a barrier file; write it with Barrier.save"
            ) from error
    if str(fields.pop("format", "")) != _FORMAT:
        raise ValueError(f"{path} is not a barrier file; write one with Barrier.save")
    try:
        version = int(fields.pop("version"))
        if version < 1:
            raise ValueError(f"version {version}")
        if version <= _VERSION:
            return kinds[str(fields.pop("kind"))](fields)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is a damaged barrier file ({error!r}); save it again") from error
    raise ValueError(
        f"{path} has format version {version}, newer than the {_VERSION} that this release "
        "reads; upgrade root_increments"
    )
