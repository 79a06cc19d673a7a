"""Opening a file whatever it is packed in. The packing is told by its first bytes, not by its name."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from fogplan.errors import InputError
from fogplan.files.text import unreadable

_BZIP2_END = 0x177245385090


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
    b"\x28\xb5\x2f\xfd": lambda file: io.BufferedReader(pa.CompressedInputStream(file, "zstd")),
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


def check_whole(path: Path) -> None:
    """Refuse a truncated archive that may never be read to its end."""
    if first_bytes(path, 3) == b"BZh":  # slow to unpack, but it ends in a mark, at any bit
        with path.open("rb") as file:
            file.seek(-min(11, path.stat().st_size), os.SEEK_END)
            tail = int.from_bytes(file.read())
        if any((tail >> (32 + padding)) % 2**48 == _BZIP2_END for padding in range(8)):
            return
    if is_packed(path):
        with unpacked(path) as content:
            while content.read(1 << 22):
                pass
