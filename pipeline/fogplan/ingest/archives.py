"""Opening a file whatever it is packed in. The packing is told by its first bytes, not by its name."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from fogplan.errors import InputError
from fogplan.text import unreadable


def _only_member(file: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) != 1:
        raise InputError(f"{file.name}: the archive holds {len(names)} files, not one. Unpack it first.")
    try:
        return archive.open(names[0])
    except RuntimeError:  # a password, or a method that Python lacks
        raise InputError(f"{file.name}: the archive cannot be opened here. Unpack it first.") from None


_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"PK\x03\x04": _only_member,
}


def first_bytes(path: Path, size: int) -> bytes:
    """The start of the file as it is stored."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise unreadable(path, error) from None


def is_packed(path: Path) -> bool:
    return first_bytes(path, 8).startswith(tuple(_OPENERS))


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """The file's content. Damage to an archive is an `InputError` as soon as reading meets it."""
    magic = first_bytes(path, 8)
    opener = next((opener for start, opener in _OPENERS.items() if magic.startswith(start)), None)
    with path.open("rb") as file:
        if opener is None:
            yield file
            return
        try:
            with opener(file) as content:
                yield content
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
            raise InputError(f"{path}: the archive is truncated or damaged. Get the file again.") from None


def head(path: Path, size: int) -> bytes:
    """The start of the file's content."""
    with unpacked(path) as file:
        return file.read(size)
