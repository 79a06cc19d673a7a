"""Keeping the cache from being a second copy of the result.

Between runs, a cache entry whose files are in the published result holds only their names and hashes. The
next run copies them back. If one has been edited or deleted meanwhile, the entry is dropped and made anew.
"""

import json
import os
import shutil
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from fogplan.files.atomic import PARTIAL_PREFIX, replacing
from fogplan.files.paths import arrow_file

_LIST = "published.json"


class Published(NamedTuple):
    """Where a cached file is in the result: a whole file, or some whole row groups of a Parquet file."""

    path: Path
    rows: tuple[int, int] | None = None  # the first, and one past the last


def drop_copies(root: Path, copies: Mapping[Path, Published], hash_of: Callable[[Path], str]) -> None:
    """The keys of `copies` are files of the cache at `root`."""
    hash_once, lists = cache(hash_of), defaultdict[Path, dict](dict)
    for cached, (path, rows) in copies.items():
        entry = root.joinpath(*cached.relative_to(root).parts[:2])
        lists[entry][cached.relative_to(entry).as_posix()] = (
            os.path.relpath(path, root),
            hash_once(path),
            rows,
        )
    for entry, files in lists.items():
        with replacing(entry / _LIST) as partial:
            partial.write_text(json.dumps(files), encoding="utf-8")
        for name in files:
            (entry / name).unlink()


def copy_entry(entry: Path, target: Path) -> None:
    """Into another cache, from where it still finds its published files."""
    shutil.copytree(entry, target)
    if (listing := target / _LIST).exists():
        files, root = json.loads(listing.read_text(encoding="utf-8")), entry.parents[1].resolve()
        moved = {name: (str(root / path), *rest) for name, (path, *rest) in files.items()}
        listing.write_text(json.dumps(moved), encoding="utf-8")


def _copy_rows(source: Path, first: int, end: int, target: Path) -> None:
    with arrow_file(source) as whole, arrow_file(target, "w") as part:
        reader = pq.ParquetFile(whole)
        sizes = (reader.metadata.row_group(group).num_rows for group in range(reader.num_row_groups))
        groups = [group for group, reached in enumerate(accumulate(sizes)) if first < reached <= end]
        table = reader.read_row_groups(groups)
        texts = [field.name for field in table.schema if pa.types.is_dictionary(field.type)]
        # It is short-lived, so speed counts and size does not.
        pq.write_table(table, part, use_dictionary=texts, write_statistics=False, compression="none")


def restore_copies(root: Path, hash_of: Callable[[Path], str]) -> dict[Path, Published]:
    """Returns where each restored file came from."""
    hash_once, restored = cache(hash_of), {}
    for listing in sorted(root.glob(f"*/*/{_LIST}")):
        entry, files = listing.parent, json.loads(listing.read_text(encoding="utf-8"))
        sources = [(root / path, digest) for path, digest, _ in files.values()]
        if not all(path.is_file() and hash_once(path) == digest for path, digest in sources):
            entry.rename(root / f"{PARTIAL_PREFIX}{entry.parent.name}-{entry.name}")  # the cache deletes it
            continue
        for name, (path, _, rows) in files.items():
            if rows:
                _copy_rows(root / path, rows[0], rows[1], entry / name)
            else:
                shutil.copyfile(root / path, entry / name)
            restored[entry / name] = Published(root / path, rows and tuple(rows))
        listing.unlink()
    return restored
