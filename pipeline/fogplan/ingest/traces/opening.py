"""From the settings of a trace to its files, and from those to one `Trace`."""

from collections.abc import Iterable
from pathlib import Path

from fogplan.errors import InputError
from fogplan.ingest.dialect import EmptyTable
from fogplan.ingest.network import Network
from fogplan.ingest.traces.fixes import Reading
from fogplan.ingest.traces.formats import open_file
from fogplan.ingest.traces.times import TimeReader
from fogplan.ingest.traces.trace import Trace
from fogplan.notes import Notes
from fogplan.settings.inputs import RegionSettings, TraceSettings

_NOT_TRACES = (".md", ".pdf", ".toml", ".py", ".json", ".prj", ".ini", ".db", ".crc")


def trace_files(paths: Iterable[Path]) -> list[Path]:
    """The files that paths, folders and patterns such as `taxis/*.csv` stand for, each once."""
    files = []
    for path in paths:
        if path.is_dir():
            found = sorted(file for file in path.rglob("*") if _may_be_trace(file, path))
        else:
            found = [path] if path.exists() or "*" not in path.name else sorted(path.parent.glob(path.name))
        if not found:
            raise InputError(f"{path}: no trace file there. Check the path.")
        files += found
    return list(dict.fromkeys(files))


def _may_be_trace(file: Path, folder: Path) -> bool:
    hidden = any(part.startswith((".", "__", "~$")) for part in file.relative_to(folder).parts)
    about = file.name.lower().startswith(("readme", "license", "licence", "_success"))
    return file.is_file() and not hidden and not about and file.suffix.lower() not in _NOT_TRACES


def open_trace(
    settings: TraceSettings,
    *,
    network: Network | None,
    crs: str | None,
    region: RegionSettings | None,
    notes: Notes,
    section: str = "traffic",
) -> Trace:
    """`crs` is the run's frame, if that is fixed already. `section` names the settings in messages."""
    paths = trace_files(settings.trace)
    reading = Reading(settings, section, TimeReader(settings, section, notes), notes, len(paths) > 1)
    files = []
    for path in paths:
        try:
            files.append(open_file(path, reading))
        except EmptyTable:
            if path == paths[-1] and not files:
                raise
            notes.count("trace files without data passed over", 1)
    if odd := next((file for file in files if file.frame != files[0].frame and settings.frame is None), None):
        raise InputError(
            f"{odd.path}: not in the frame of {files[0].path.name}. Save all files in one frame."
        )
    return Trace(files, network, network.crs if network else crs, region)
