"""Results of stages, kept under the hash of everything that went into them."""

import hashlib
import json
import re
import shutil
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import shapely
from pydantic import BaseModel

from fogplan.execution.published_copies import Published, copy_entry, drop_copies, restore_copies
from fogplan.execution.workers import when_done
from fogplan.files.atomic import PARTIAL_PREFIX
from fogplan.files.values import read_value, write_value
from fogplan.notes import Notes

LIBRARIES = ("fogplan", "eclipse-sumo", "numpy", "numba", "pymoo", "highspy", "pyproj")
_NOTES, _VALUE = "notes.json", "value.zip"
_READ = ("network", "buildings")  # the stages that only read a file, and so need not wait for restored ones
_RESULTS = ("instance", "solution", "contacts", "deployment")  # the stages that come after the traffic
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^ *(?:from|import) (fogplan[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)

Value = TypeVar("Value")


@cache
def versions() -> dict[str, str]:
    return {name: version(name) for name in LIBRARIES}


def _source_of(module: str) -> Path:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


@cache
def _imports_of(module: str) -> set[str]:
    """Names that may be modules: those imported anywhere in its file, and its package with its program."""
    package = module.rpartition(".")[0]
    names = {package, f"{package}.__main__"} if "." in package else set()
    for source, imported in _IMPORT.findall(_source_of(module).read_text(encoding="utf-8")):
        names |= {f"{source}.{name}" for name in re.findall(r"\w+", imported)} | {source}
    return {name for name in names if "." in name and _source_of(name).is_file()}


def modules_used_by(module: str) -> list[str]:
    found, waiting = set(), {module}
    while waiting:
        found |= waiting
        waiting = {name for each in waiting for name in _imports_of(each)} - found
    return sorted(found)


@cache
def _code_hash(module: str) -> str:
    """Other code may give other results, whatever its version number says."""
    sources = b"".join(_source_of(each).read_bytes() for each in modules_used_by(module))
    return hashlib.sha256(sources + repr(versions()).encode()).hexdigest()


def _hash_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Cache:
    """An entry is a folder that appears whole or not at all. Only one run at a time may use a cache."""

    def __init__(self, root: Path, lender: Path | None = None) -> None:
        """It starts with the traffic of the cache at `lender` too, which stays as it is."""
        self.root = root
        self._used: defaultdict[str, set[str]] = defaultdict(set)
        self._file_hashes: dict[Path, str] = {}
        root.mkdir(parents=True, exist_ok=True)
        self._discard()
        for entry in sorted(lender.glob("*/*")) if lender else ():
            own = root / entry.parent.name / entry.name
            if (
                entry.parent.name not in _RESULTS
                and not entry.parent.name.startswith(".")
                and not own.exists()
            ):
                with suppress(OSError):
                    copy_entry(entry, partial := self.scratch() / entry.name)
                    own.parent.mkdir(exist_ok=True)
                    partial.rename(own)
        beside = ThreadPoolExecutor(1)  # while the run reads its inputs
        self._restoring = beside.submit(restore_copies, root, _hash_of)
        beside.shutdown(wait=False)

    @property
    def restored(self) -> dict[Path, Published]:
        """The files that an earlier result has given back, once they are all there."""
        return when_done(self._restoring).result()

    def file_hash(self, path: Path) -> str:
        if path not in self._file_hashes:
            self._file_hashes[path] = _hash_of(path)
        return self._file_hashes[path]

    def _plain(self, value: Any) -> Any:
        if isinstance(value, Path):
            return self.file_hash(value) if value.is_file() else "folder"
        if isinstance(value, np.ndarray):
            return str(value.dtype), value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()
        if isinstance(value, BaseModel):
            return dict(value)
        return value.wkb_hex if isinstance(value, shapely.Geometry) else repr(value)

    def key(self, module: str, *parts: Any) -> str:
        """`module` makes the entry, and counts with all that it imports. A path counts by its content."""
        text = json.dumps([_code_hash(module), parts], default=self._plain, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    def _folder(self, stage: str, key: str) -> Path:
        if stage not in _READ:
            when_done(self._restoring).result()
        return self.root / stage / key

    def has(self, stage: str, keys: Iterable[str]) -> bool:
        return all(self._folder(stage, key).is_dir() for key in keys)

    def scratch(self) -> Path:
        """An empty folder that lasts until `discard_unfinished`."""
        return Path(tempfile.mkdtemp(prefix=PARTIAL_PREFIX, dir=self.root))

    def entry(self, stage: str, key: str, make: Callable[[Path, Notes], object], notes: Notes) -> Path:
        """The entry's folder, filled by `make` if it is new. What `make` noted goes to `notes` each time."""
        folder = self._folder(stage, key)
        self._used[stage].add(key)
        if not folder.is_dir():
            partial, own = self.scratch(), Notes()
            make(partial, own)
            (partial / _NOTES).write_text(json.dumps([own.warnings, own.counts]), encoding="utf-8")
            folder.parent.mkdir(exist_ok=True)
            partial.rename(folder)
        warnings, counts = json.loads((folder / _NOTES).read_text(encoding="utf-8"))
        notes.absorb(Notes(warnings, Counter(counts)))
        return folder

    def value(
        self, stage: str, key: str, make: Callable[[Notes], Value], notes: Notes, *classes: type
    ) -> Value:
        """As `entry`, for a value that is made of `classes`. If its file is damaged, it is made anew."""
        made: list[Value] = []

        def write(folder: Path, own: Notes) -> None:
            made.append(make(own))
            write_value(made[0], folder / _VALUE)

        folder = self.entry(stage, key, write, notes)
        with suppress(ValueError):
            return made[0] if made else read_value(folder / _VALUE, classes)
        return make(Notes())

    def prune(self, copies: Mapping[Path, Published]) -> None:
        """Of each stage that this run went through, keep only the entries that it used.

        `copies` are the cached files that are now in the published result too. The cache gives them up.
        """
        unused = [
            old
            for stage, keys in self._used.items()
            for old in (self.root / stage).glob("*")
            if old.name not in keys
        ]
        for old in unused:
            old.rename(self.scratch() / old.name)  # so that a kill leaves no half-deleted entry
        self.discard_unfinished()
        drop_copies(self.root, copies, _hash_of)

    def close(self) -> None:
        """A run that has failed on its inputs leaves nothing that is quickly made again."""
        self.discard_unfinished()
        if all(stage.name in _READ for stage in self.root.iterdir()):
            for stage in list(self.root.iterdir()):
                shutil.rmtree(stage, ignore_errors=True)

    def discard_unfinished(self) -> None:
        when_done(self._restoring)
        self._discard()

    def _discard(self) -> None:
        for unfinished in self.root.glob(f"{PARTIAL_PREFIX}*"):
            shutil.rmtree(unfinished, ignore_errors=True)


def files_of(entry: Path) -> list[Path]:
    """What a stage wrote into an entry, or into a folder of one."""
    return sorted(path for path in entry.rglob("*") if path.is_file() and path.name != _NOTES)
