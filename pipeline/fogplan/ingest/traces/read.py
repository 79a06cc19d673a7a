"""From the settings of a trace to its files, each in its format, and from those to one `Trace`."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from fogplan.errors import InputError
from fogplan.ingest.network import Network
from fogplan.ingest.tables import EmptyTable, WrongKind
from fogplan.ingest.traces.detect import Table, choose_columns
from fogplan.ingest.traces.fixes import FeedLines, Reading, TraceFile
from fogplan.ingest.traces.read_matsim import MatsimEvents, matsim_role
from fogplan.ingest.traces.read_records import GisLayer, JsonRecords, Parquet, TrackRows, Workbook
from fogplan.ingest.traces.read_simulated import BonnMotion, FcdXml, Ns2
from fogplan.ingest.traces.read_text import TextTable
from fogplan.ingest.traces.times import TimeReader
from fogplan.ingest.traces.trace import Trace
from fogplan.notes import Notes
from fogplan.settings.inputs import TraceSettings
from fogplan.settings.places import RegionSettings

# The first that recognises a file reads it.
FORMATS: list[type[TraceFile]] = [
    Workbook,
    Parquet,
    JsonRecords,
    GisLayer,
    MatsimEvents,
    FcdXml,
    Ns2,
    BonnMotion,
    TrackRows,
    TextTable,
]


def open_file(path: Path, reading: Reading) -> TraceFile:
    if matsim_role(path) == "network":
        raise WrongKind(f"{path}: a MATSim network holds no vehicles. Give its events file as well.")
    return next(kind for kind in FORMATS if kind.recognises(path))(path, reading)


_NOT_TRACES = (
    *(".md", ".pdf", ".toml", ".py", ".ini", ".db", ".crc", ".png", ".html"),
    *(".prj", ".dbf", ".shx", ".cpg", ".qml", ".qmd", ".sbn", ".sbx", ".qix", ".params"),
)


def trace_files(paths: Iterable[Path]) -> list[Path]:
    """The files that paths, folders and patterns such as `taxis/*.csv` stand for, each once."""
    files = []
    for path in paths:
        if path.is_dir():
            found = sorted(file for file in path.rglob("*") if file.is_file() and may_hold_data(file, path))
        else:
            found = [path] if path.exists() or "*" not in path.name else sorted(path.parent.glob(path.name))
        if not found:
            raise InputError(f"{path}: no trace file there. Check the path.")
        files += found
    return list(dict.fromkeys(files))


def may_hold_data(file: Path, folder: Path) -> bool:
    hidden = any(part.startswith((".", "__", "~$")) for part in file.relative_to(folder).parts)
    about = file.name.lower().startswith(("readme", "license", "licence", "_success"))
    return not hidden and not about and file.suffix.lower() not in _NOT_TRACES


def _file_names(paths: Sequence[Path]) -> dict[Path, str]:
    """What a vehicle is called that has a file of its own. No two files get one name."""
    names = {path: path.name.split(".")[0] for path in paths}
    uses = Counter(names.values())
    if len(uses) == len(paths):
        return names
    top = os.path.commonpath(paths)
    return {
        path: name if uses[name] == 1 else f"{name} ({path.relative_to(top).as_posix()})"
        for path, name in names.items()
    }


def start_reading(
    settings: TraceSettings, notes: Notes, section: str = "traffic", feed: FeedLines | None = None
) -> Reading:
    names = _file_names(trace_files(settings.trace))
    return Reading(settings, section, TimeReader(settings, section, notes), notes, names, feed=feed)


def open_files(reading: Reading) -> list[TraceFile]:
    """The files with their columns chosen. A folder may hold others too, which are passed over."""
    files: dict[Path, TraceFile] = {}
    refused: dict[Path, WrongKind] = {}
    layouts: dict[tuple[object, ...], list[Table]] = defaultdict(list)
    for path in reading.file_names:
        try:
            files[path] = file = open_file(path, reading)
        except WrongKind as error:
            refused[path] = error
            continue
        if isinstance(file, Table):
            layouts[type(file), *file.header].append(file)
    for tables in layouts.values():
        try:
            choice = choose_columns(tables)
        except WrongKind as error:
            refused |= {table.path: error for table in tables}
            continue
        reading.guesses.extend(choice.guesses if len(layouts) == 1 or len(tables) > len(files) / 2 else ())
        for table in tables:
            table.assign(choice.roles)
            if reading.feed and choice.feed_lines is not None:
                table.feed_lines, table.companions = choice.feed_lines, reading.feed.files
    kept = [file for path, file in files.items() if path not in refused]
    companions = {path for file in kept for path in file.companions}
    refused = {path: error for path, error in refused.items() if path not in companions}
    _pass_over(refused, len(kept), reading)
    return kept


def _pass_over(refused: dict[Path, WrongKind], kept: int, reading: Reading) -> None:
    others = {path: error for path, error in refused.items() if not isinstance(error, EmptyTable)}
    for path, error in others.items():
        if path in reading.settings.trace or len(others) > kept:
            raise error
    if not kept:
        raise next(iter(refused.values()))
    reading.notes.count("trace files without data passed over", len(refused))
    if others:
        more = f" and {len(others) - 1:,} more" if len(others) > 1 else ""
        reading.notes.warn(f"{next(iter(others)).name}{more}: passed over, as no trace is found there.")


def read_trace(
    reading: Reading, *, network: Network | None, crs: str | None, region: RegionSettings | None
) -> Trace:
    files = open_files(reading)
    odd = next((file for file in files if file.frame != files[0].frame), None)
    if odd and reading.settings.frame is None:
        raise InputError(
            f"{odd.path}: not in the frame of {files[0].path.name}. Save all files in one frame."
        )
    return Trace(files, network, network.crs if network else crs, region)


def open_trace(
    settings: TraceSettings,
    *,
    network: Network | None,
    crs: str | None,
    region: RegionSettings | None,
    notes: Notes,
    section: str = "traffic",
    feed: FeedLines | None = None,
) -> Trace:
    """`crs` is the run's frame, if that is fixed already. `section` names the settings in messages."""
    return read_trace(start_reading(settings, notes, section, feed), network=network, crs=crs, region=region)
