"""Handing a path to a library that would read some of its characters as syntax.

pyogrio takes `a!b.gpkg` for the file `b.gpkg` in an archive `a`, and pyarrow takes `s3:x` for an address.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import pyarrow as pa

from fogplan.errors import InputError

# What pyogrio reads as part of an address or an archive, GDAL as a separator, or neither can encode.
_SYNTAX = re.compile(r'[!?#;:%"<>{}\\\x00-\x1f\ud800-\udfff]')
_STAND_IN = "data"
_POSIX_FOLDERS = [Path("/tmp"), Path("/var/tmp")]


def arrow_file(path: Path, mode: Literal["r", "w"] = "r") -> pa.OSFile:
    """An open file to give to pyarrow, or to pandas' Parquet functions, in place of the path."""
    return pa.OSFile(os.fsencode(path), mode)


def _is_plain(path: Path) -> bool:
    """GDAL's virtual file systems begin with /vsi, and a Windows share looks like an address."""
    is_local = not path.as_posix().startswith(("/vsi", "//"))
    return is_local and not any(map(_SYNTAX.search, path.parts[1:]))


def _plain_temporary_folder(path: Path) -> Path:
    """The user's own, unless its name is as odd as that of `path`; then the system's."""
    system = [Path(os.environ.get("SYSTEMROOT", "C:/Windows"), "Temp")] if os.name == "nt" else _POSIX_FOLDERS
    for folder in (Path(tempfile.gettempdir()), *system):
        if _is_plain(folder) and os.access(folder, os.W_OK):
            return folder
    raise InputError(f"{path}: GDAL cannot take this path; set TMPDIR to a folder with a plain name")


@contextmanager
def _stand_in(path: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="fogplan-", dir=_plain_temporary_folder(path)) as folder:
        yield Path(folder, _STAND_IN + path.suffix)


def _copy_parts(source: Path, target: Path) -> None:
    """Copy a file and those that differ from it only in their suffix, as a Shapefile's parts do."""
    shutil.copyfile(source, target)
    if source.suffix.lower() == ".shp":
        for part in source.parent.iterdir():
            if part.stem == source.stem and part != source and part.is_file():
                shutil.copyfile(part, target.with_suffix(part.suffix))


@contextmanager
def gdal_source(path: Path) -> Iterator[Path]:
    """Yield the path at which GDAL may read the file: its own if that is plain, or else a copy's."""
    if _is_plain(path := path.absolute()):
        yield path
        return
    with _stand_in(path) as copy:
        _copy_parts(path, copy)
        yield copy


@contextmanager
def gdal_target(path: Path) -> Iterator[Path]:
    """Yield the path at which GDAL may write a new file, which is at `path` when the block ends."""
    if _is_plain(path := path.absolute()):
        yield path
        return
    with _stand_in(path) as written:
        yield written
        _copy_parts(written, path)
