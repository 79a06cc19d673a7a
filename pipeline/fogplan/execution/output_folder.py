"""A result folder that changes only when a new result is whole, and only in the files that fogplan wrote."""

import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import filelock

from fogplan.errors import InputError
from fogplan.files.atomic import replacing
from fogplan.files.heads import read_head
from fogplan.files.in_use import require_not_open

PRIVATE = ".fogplan"


@dataclass(frozen=True)
class OutputFolder:
    """Write the result into `staging`, then `publish` it. `head` is the JSON file that lists the others."""

    path: Path
    head: str
    added_later: tuple[str, ...] = ()  # files that other commands derive from the result, and that go with it

    @property
    def private(self) -> Path:
        return self.path / PRIVATE

    @property
    def staging(self) -> Path:
        return self.private / "staging"

    @property
    def _journal(self) -> Path:
        """Lists our files while `head` is away."""
        return self.private / f"publishing-{self.head}"

    def _own_files(self) -> set[str]:
        owned = set()
        for path in (self.path / self.head, self._journal):
            with suppress(OSError, ValueError, KeyError, TypeError):
                owned |= {self.head, *self.added_later, *map(str, json.loads(path.read_bytes())["files"])}
        root = self.path.resolve()
        return {name for name in owned if (root / name).parent.resolve().is_relative_to(root)}

    def claim(self, names: Iterable[str]) -> None:
        """Fail if writing these would replace someone else's file, or a result of a newer fogplan."""
        owned = self._own_files()
        if self.head in owned and (self.path / self.head).exists():
            read_head(self.path / self.head, expected="another --out")
        for name in names:
            if name not in owned and (self.path / name).exists():
                raise InputError(f"{self.path / name} is in the way; move it, or change --out")

    def spare(self, inputs: Iterable[Path]) -> None:
        """Fail if an input is part of the earlier result, which is about to be replaced."""
        owned = {self.path / name for name in self._own_files()}
        if doomed := next((path for path in inputs if path in owned), None):
            raise InputError(f"{doomed} is an input, and this run would replace it; change --out")

    def publish(self) -> None:
        staged = sorted(
            path.relative_to(self.staging).as_posix() for path in self.staging.rglob("*") if path.is_file()
        )
        self.claim(staged)
        stale = self._own_files() - set(staged)
        replaced = sorted({*stale, *staged}, key=lambda name: (name != self.head, name))
        require_not_open(self.path / name for name in replaced)
        head = json.loads((self.staging / self.head).read_bytes()) | {"files": staged}
        (self.staging / self.head).write_text(
            json.dumps(head, indent=2, ensure_ascii=False) + "\n", encoding="utf-8"
        )
        with replacing(self._journal) as journal:
            journal.write_text(json.dumps({"files": [*stale, *staged]}), encoding="utf-8")

        # The head goes first and comes last, so a folder that has one is never a mix of two results.
        self._set_aside([name for name in replaced if (self.path / name).is_file()])
        for name in stale:
            _remove(self.path, Path(name))
        for name in sorted(staged, key=lambda name: name == self.head):
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (self.staging / name).replace(self.path / name)
        self._journal.unlink()

    def _set_aside(self, names: list[str]) -> None:
        """Move the earlier result's files away. If one cannot be moved, all come back."""
        moved: list[tuple[Path, Path]] = []
        aside = Path(tempfile.mkdtemp(dir=self.staging))
        try:
            for number, name in enumerate(names):
                moved.append(((self.path / name).replace(aside / str(number)), self.path / name))
        except OSError as error:
            for away, home in reversed(moved):
                away.replace(home)
            raise InputError(
                f"{self.path / name} cannot be replaced ({error.strerror}); close any program that has it "
                "open, and run this again"
            ) from None


def _remove(root: Path, name: Path) -> None:
    with suppress(OSError):  # a folder that holds anything else stays
        (root / name).unlink(missing_ok=True)
        for parent in name.parents[:-1]:
            (root / parent).rmdir()


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other commands from writing to a result folder. The system frees the lock if we are killed."""
    lock, existed = filelock.FileLock(path / PRIVATE / "lock", timeout=0), path.exists()
    try:
        (path / PRIVATE).mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{path} is in use by another fogplan command; wait for it, or change --out"
        ) from None
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise InputError(f"cannot write to the folder {path} ({error.strerror}); change --out") from None
    try:
        yield
    finally:
        if not any(each.is_file() and each.name != "lock" for each in (path / PRIVATE).rglob("*")):
            shutil.rmtree(path / PRIVATE, ignore_errors=True)
        if not existed:
            with suppress(OSError):  # it stays if anything was written
                path.rmdir()
        lock.release()


@contextmanager
def output_folder(path: Path, head: str, added_later: tuple[str, ...] = ()) -> Iterator[OutputFolder]:
    folder = OutputFolder(path.resolve(), head, added_later)
    with locked(path):
        folder.claim([head])
        shutil.rmtree(folder.staging, ignore_errors=True)
        folder.staging.mkdir()
        try:
            yield folder
        finally:
            shutil.rmtree(folder.staging, ignore_errors=True)
