"""The file format of barriers: a versioned .npz without pickle."""

import os
import uuid
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.lib import format as npy

_FORMAT = "root_increments.barrier"
_VERSION = 1
_MOST_BYTES = 64 << 20
_DAMAGE = (ValueError, TypeError, OSError, EOFError, RuntimeError, SyntaxError, OverflowError)
_DAMAGE += (TokenError, zipfile.BadZipFile, zlib.error)  # type: ignore[assignment]

Fields: TypeAlias = dict[str, Any]
T = TypeVar("T")


def write(path: str | os.PathLike[str], kind: str, fields: Fields) -> None:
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


def read(path: str | os.PathLike[str], kinds: Mapping[str, Callable[[Fields], T]]) -> T:
    header = _read_fields(path, ("format", "version"))
    if str(header.get("format")) != _FORMAT:
        raise ValueError(f"{path} is not a barrier file; write one with Barrier.save")
    version = header.get("version")
    if not isinstance(version, np.integer) or version < 1:
        raise ValueError(f"{path} is a damaged barrier file (version {version}); save it again")
    if version > _VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the {_VERSION} that this release "
            "reads; upgrade root_increments"
        )
    fields = _read_fields(path)
    try:
        with np.errstate(all="ignore"):
            return kinds[str(fields["kind"])](fields)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is a damaged barrier file ({error!r}); save it again") from error


def _read_fields(path: str | os.PathLike[str], names: tuple[str, ...] | None = None) -> Fields:
    with Path(path).open("rb") as file:
        try:
            if os.fstat(file.fileno()).st_size <= _MOST_BYTES:
                with zipfile.ZipFile(file) as archive:
                    if sum(entry.file_size for entry in archive.infolist()) <= _MOST_BYTES:
                        entries = {e.filename.removesuffix(".npy"): e for e in archive.infolist()}
                        wanted = entries.keys() & names if names else entries
                        return {name: _read_array(archive, entries[name]) for name in wanted}
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is truncated, damaged or not a barrier file; write it with Barrier.save"
            ) from error
    raise ValueError(
        f"{path} is not a barrier file: it holds more than the limit of {_MOST_BYTES >> 20} MiB"
    )


def _read_array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Any:
    """Trust no size but the entry's, beyond which zipfile inflates nothing."""
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("other methods inflate without a bound")
    with archive.open(entry) as file:
        if npy.read_magic(file) != (1, 0):
            raise ValueError("unknown array format")
        shape, by_columns, dtype = npy.read_array_header_1_0(file)
        values = np.frombuffer(bytearray(file.read(entry.file_size)), dtype)
    return values.reshape(shape, order="F" if by_columns else "C")[()]
