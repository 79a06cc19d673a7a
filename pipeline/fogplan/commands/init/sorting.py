"""Giving each of a user's files its key in the scenario."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from fogplan.commands.init.draft import Draft
from fogplan.errors import InputError
from fogplan.fleet.gtfs import is_feed
from fogplan.ingest.gis import is_gis_file
from fogplan.ingest.guesses import Guess
from fogplan.ingest.lines import first_lines
from fogplan.ingest.safe_xml import is_xml, root_tag
from fogplan.ingest.sniff import mentions_times, sniff

_KEYS = {
    "sumocfg": "traffic.sumocfg",
    "network": "traffic.network",
    "osm": "traffic.network",
    "routes": "traffic.routes",
    "additional": "traffic.additional",
    "trace": "traffic.trace",
    "fleet": "fleet.trace",
    "feed": "fleet.gtfs",
    "rsus": "rsus.file",
    "region": "region.file",
    "buildings": "radio.buildings",
}
_SEVERAL = ("routes", "additional", "trace", "fleet")
_TRAFFIC = ("sumocfg", "network", "osm", "trace")
_KINDS_BY_SUFFIX = {".sumocfg": "sumocfg", ".net": "network", ".rou": "routes", ".osm": "osm", ".pbf": "osm"}
_TOOL_CONFIGURATIONS = (".netccfg", ".netecfg", ".polycfg", ".duarcfg", ".jtrrcfg")

Kinds = defaultdict[str, list[Path]]


def sort_files(inputs: Sequence[Path], draft: Draft) -> None:
    """Raises the first error that a file gave, once every file has its likeliest place."""
    kinds: Kinds = defaultdict(list)
    unreadable: dict[Path, InputError] = {}
    for alike in _groups(inputs):
        try:
            for path, kind in _kinds_of(alike):
                kinds[kind].append(path)
        except InputError as error:
            unreadable |= dict.fromkeys(alike, error)
    for path in unreadable:
        kinds[_kind_by_name(path, kinds)].append(path)
    _settle(kinds, draft)
    for kind, key in _KEYS.items():
        if names := draft.names(kinds[kind]):
            if kind in _SEVERAL or len(names) == 1:
                draft.add(Guess(key, names if names[1:] else names[0], ""))
            else:
                draft.add(Guess(key, names[0], "only one such file can be used", tuple(names[1:])))
    # The other files give their real errors when the scenario is tried, where a setting may mend them.
    if errors := [error for path, error in unreadable.items() if path not in kinds["trace"] + kinds["rsus"]]:
        raise errors[0]
    if inputs and not any(kinds[kind] for kind in _TRAFFIC):
        raise InputError(
            "none of these files holds traffic or streets; name a sumocfg, a network or a trace in [traffic]"
        )


def _groups(inputs: Sequence[Path]) -> Iterator[list[Path]]:
    """A trace may have thousands of files, which begin alike and need not each be looked into."""
    groups = defaultdict(list)
    for path in dict.fromkeys(inputs):
        likeness: object = path
        with suppress(InputError):
            if path.is_file() and not is_xml(path) and not is_gis_file(path):
                line = "".join(first_lines(path)[:1])
                likeness = path.suffix, re.sub(r"[^,;\t ]", "", line) if re.search(r"\d", line) else line
        groups[likeness].append(path)
    for paths in groups.values():
        yield from [paths] if len(paths) > 2 else ([path] for path in paths)


def _kinds_of(alike: list[Path]) -> list[tuple[Path, str]]:
    if len(alike) > 1 and sniff(max(alike, key=lambda path: path.stat().st_size)) == "trace":
        return [(path, "trace") for path in alike]
    found = []
    for path in alike:
        if is_feed(path):
            found.append((path, "feed"))
        else:
            found += (path.is_dir() and _sumo_files(path)) or [(path, sniff(path))]
    return found


def _sumo_files(folder: Path) -> list[tuple[Path, str]]:
    """The inputs in a SUMO scenario's folder, without its outputs. None in any other folder."""
    found = []
    for path in sorted(folder.iterdir(), key=lambda path: (len(path.name), path.name)):
        with suppress(InputError):
            if path.is_file() and path.suffix not in _TOOL_CONFIGURATIONS and is_xml(path):
                kind = sniff(path)
                if kind != "trace" and (kind != "additional" or root_tag(path) == "additional"):
                    found.append((path, kind))
    kinds = {kind for _, kind in found}
    wanted = (
        {"sumocfg", "buildings"} if "sumocfg" in kinds else kinds - {"rsus"} if "network" in kinds else ()
    )
    return [(path, kind) for path, kind in found if kind in wanted]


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
