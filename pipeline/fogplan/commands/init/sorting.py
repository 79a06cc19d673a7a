"""Giving each of a user's files its key in the scenario."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from fogplan.commands.init.draft import Draft
from fogplan.errors import InputError
from fogplan.fleet.gtfs import is_feed
from fogplan.ingest.gis import has_layers, is_gis_file
from fogplan.ingest.guesses import Guess
from fogplan.ingest.lines import first_lines
from fogplan.ingest.safe_xml import is_xml, root_tag
from fogplan.ingest.site_lists import read_site_list
from fogplan.ingest.sniff import mentions_times, sniff
from fogplan.ingest.traces.read import may_hold_data
from fogplan.ingest.traces.read_matsim import matsim_role
from fogplan.settings.places import RsuSettings
from fogplan.traffic.counts.table import is_count_table
from fogplan.traffic.sumo_config import read_config

_KEYS = {
    "sumocfg": "traffic.sumocfg",
    "network": "traffic.network",
    "osm": "traffic.network",
    "routes": "traffic.routes",
    "additional": "traffic.additional",
    "trace": "traffic.trace",
    "counts": "traffic.generate.counts",
    "fleet": "fleet.trace",
    "feed": "fleet.gtfs",
    "rsus": "rsus.file",
    "region": "region.file",
    "buildings": "radio.buildings",
}
_REASONS = {
    "counts": "traffic counts to fit the generated cars to; if they are sites, give the file as rsus.file",
    "rsus": "places that do not move; if they are vehicles, give the file as traffic.trace",
    "buildings": "it holds footprints; to take them as sites, give the file as rsus.file",
}
_SEVERAL = ("routes", "additional", "trace", "fleet", "counts")
_TRAFFIC = ("sumocfg", "network", "osm", "trace")
_KINDS_BY_SUFFIX = {".sumocfg": "sumocfg", ".net": "network", ".rou": "routes", ".osm": "osm", ".pbf": "osm"}
_TOOL_CONFIGURATIONS = (".netccfg", ".netecfg", ".polycfg", ".duarcfg", ".jtrrcfg")

Kinds = defaultdict[str, list[Path]]


def sort_files(inputs: Sequence[Path], draft: Draft) -> None:
    """Raises the first error that a file gave, once every file has its likeliest place."""
    kinds: Kinds = defaultdict(list)
    unreadable: dict[Path, InputError] = {}
    for folder in filter(Path.is_dir, dict.fromkeys(inputs)):
        for path, kind in _in_folder(folder, draft):
            kinds["trace" if kind == "unknown" else kind].append(path)  # reading it will say what is wrong
    for path, found in _classified([path for path in inputs if not path.is_dir()]):
        if isinstance(found, InputError):
            unreadable[path] = found
        elif path not in kinds[found]:
            kinds[found].append(path)
    for path in unreadable:
        kinds[_kind_by_name(path, kinds)].append(path)
    _settle(kinds, draft)
    for kind, key in _KEYS.items():
        if names := draft.names(kinds[kind]):
            if kind in _SEVERAL or len(names) == 1:
                draft.add(Guess(key, names if names[1:] else names[0], _REASONS.get(kind, "")))
            else:
                draft.add(Guess(key, names[0], "only one such file can be used", tuple(names[1:])))
    # The other files give their real errors when the scenario is tried, where a setting may mend them.
    if errors := [error for path, error in unreadable.items() if path not in kinds["trace"] + kinds["rsus"]]:
        raise errors[0]
    if inputs and not any(kinds[kind] for kind in _TRAFFIC):
        raise InputError(
            "none of these files holds traffic or streets; name a sumocfg, a network or a trace in [traffic]"
        )


def _groups(files: Sequence[Path]) -> Iterator[list[Path]]:
    """A trace may have thousands of files, which begin alike and need not each be looked into."""
    groups = defaultdict(list)
    for path in dict.fromkeys(files):
        likeness: tuple[object, ...] = (path, False)
        with suppress(InputError):
            if not is_xml(path) and not is_gis_file(path):
                line = "".join(first_lines(path)[:1])
                is_header = not re.search(r"\d", line)
                likeness = path.suffix, line if is_header else re.sub(r"[^,;\t ]", "", line), is_header
        groups[likeness].append(path)
    for (*_, share_header), paths in groups.items():
        yield from [paths] if share_header or len(paths) > 2 else ([path] for path in paths)


def _kind_of(path: Path) -> str | InputError:
    try:
        return "feed" if is_feed(path) else "counts" if is_count_table(path) else sniff(path)
    except InputError as error:
        return error


def _classified(files: Sequence[Path]) -> Iterator[tuple[Path, str | InputError]]:
    """Each file with its kind, or with why it cannot be read."""
    for alike in _groups(files):
        largest = max(alike, key=lambda path: path.stat().st_size)
        kind = _kind_of(largest)
        yield from ((path, kind if kind == "trace" or path == largest else _kind_of(path)) for path in alike)


def _is_usable(path: Path, kind: str) -> bool:
    """Any XML passes for an additional file, and any table for a list of sites, where the user names it."""
    with suppress(InputError):
        if kind == "additional":
            return root_tag(path) == "additional"
        return kind != "rsus" or has_layers(path) or bool(read_site_list(path, RsuSettings(), None).positions)
    return False


def _entries(folder: Path) -> list[Path]:
    """Without hidden files, descriptions of the data, and what fogplan or MATSim has derived from it."""
    entries = [
        path
        for path in sorted(folder.iterdir(), key=lambda path: (len(path.name), path.name))
        if may_hold_data(path, folder) and path.suffix not in _TOOL_CONFIGURATIONS
        if not (path.is_dir() and (path.is_symlink() or (path / "run.json").exists()))
    ]
    if any("output_events" in path.name for path in entries):
        derived = re.compile(r"output_(?!events|network\.xml)|ITERS|analysis|stats")
        return [path for path in entries if not derived.search(path.name)]
    return entries


def _in_folder(folder: Path, draft: Draft) -> list[tuple[Path, str]]:
    """A feed, a trace in many files, or else the files in it that have a use, each with its kind."""
    entries = _entries(folder)
    if is_feed(folder) and any(path.stem.lower() in ("trips", "stop_times") for path in entries):
        return [(folder, "feed")]
    files = [path for path in entries if path.is_file()]
    found = [
        (path, kind) for path, kind in _classified(files) if isinstance(kind, str) and _is_usable(path, kind)
    ]
    for inner in filter(Path.is_dir, entries):
        found += [each for each in _in_folder(inner, draft) if each != (inner, "unknown")]
    kinds = {kind for _, kind in found}
    if kinds <= {"trace"} and not any(matsim_role(path) for path, _ in found[:2]):
        return [(folder, "trace" if found else "unknown")]
    if kinds & {"sumocfg", "routes"}:  # a simulation's own outputs and points of interest
        found = [(path, kind) for path, kind in found if not _is_sumo_extra(path, kind, "sumocfg" in kinds)]
    elif left := [path.name for path in files if path not in dict(found)]:
        more = f" and {len(left[3:]):,} more" if left[3:] else ""
        draft.remarks.append(
            f"In {folder.resolve().name}, no use was found for {', '.join(left[:3])}{more}. "
            "To hear why, give init that file by its name."
        )
    return found


def _is_sumo_extra(path: Path, kind: str, has_configuration: bool) -> bool:
    if has_configuration and kind in ("network", "routes", "additional", "osm"):
        return True
    return kind in ("trace", "counts") or (kind == "rsus" and is_xml(path) and not has_layers(path))


def _kind_by_name(path: Path, kinds: Kinds) -> str:
    for suffix in path.suffixes:
        if kind := _KINDS_BY_SUFFIX.get(suffix.lower()):
            return kind
    is_empty = path.is_file() and not path.stat().st_size
    return "rsus" if any(kinds[kind] for kind in _TRAFFIC) and not is_empty else "trace"


def _settle(kinds: Kinds, draft: Draft) -> None:
    """What a file is for also depends on the others."""
    if not any(kinds[kind] for kind in _TRAFFIC):
        kinds["trace"] = sorted(filter(mentions_times, kinds["rsus"]), key=lambda path: path.stat().st_size)[
            -1:
        ]
        kinds["rsus"] = [path for path in kinds["rsus"] if path not in kinds["trace"]]
    if kinds["sumocfg"] or kinds["routes"]:
        kinds["fleet"] = kinds.pop("trace", [])
    if kinds["sumocfg"] or kinds["network"]:
        kinds["buildings"] += kinds.pop("osm", [])
    for kind in ("network", "routes") if kinds["sumocfg"] else ("additional",) if kinds["trace"] else ():
        reason = "the configuration names its own" if kinds["sumocfg"] else "a trace is not simulated"
        draft.remarks += [f"{path} is left out: {reason}." for path in kinds.pop(kind, [])]
    if kinds["counts"] and _has_own_traffic(kinds):
        reason = "counts shape generated cars, and this traffic is given"
        draft.remarks += [f"{path} is left out: {reason}." for path in kinds.pop("counts")]


def _has_own_traffic(kinds: Kinds) -> bool:
    with suppress(InputError):  # which trying the scenario will give again
        if any(read_config(path).files.get("route-files") for path in kinds["sumocfg"][:1]):
            return True
    return bool(kinds["trace"] or kinds["routes"])
