"""Reading a scenario file, with `--set` on top."""

import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fogplan.errors import InputError
from fogplan.files.text import read_text
from fogplan.settings.hardware import LINK_TYPES, NODE_TYPES
from fogplan.settings.messages import Location, dotted, first_problem
from fogplan.settings.presets import PRESETS, on_top, preset_settings
from fogplan.settings.scenario import OptimizerSettings, Scenario, Source

MAX_SCENARIO_BYTES = 1_000_000
_DEFAULT_TABLES = {"node_types": NODE_TYPES, "link_types": LINK_TYPES}


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`section.key=value`, where the value is TOML or else plain text."""
    overrides = {}
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not (equals and key):
            raise InputError(f"--set {assignment}: write it as section.key=value")
        try:
            overrides[key] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = value
    return overrides


def _override(settings: dict[str, Any], key: str, value: Any) -> None:
    """Entries of a table such as `[[node_types]]` are reached by name: `node_types.car.mips`."""
    *sections, last = key.split(".")
    if sections and sections[0] in _DEFAULT_TABLES:
        settings.setdefault(sections[0], [dict(entry) for entry in _DEFAULT_TABLES[sections[0]]])
    elif sections[:1] == ["services"]:
        settings.setdefault("services", [])
    place: Any = settings
    for section in sections:
        if isinstance(place, list):
            named = {entry.get("name"): entry for entry in place if isinstance(entry, dict)}
            if section not in named:
                known = ", ".join(map(str, named)) or "none"
                raise InputError(f"--set {key}: no entry {section!r}; there are {known}")
            place = named[section]
        elif isinstance(place, dict):
            place = place.setdefault(section, {})
    if not isinstance(place, dict):
        raise InputError(f"--set {key}: {sections[-1]} has no key {last}; write section.key=value")
    place[last] = value


def _line_of(text: str, location: Location) -> int | None:
    """The line that sets a key, or else the one that opens its section."""
    wanted, section, best = dotted(location) + ".", "", None
    opened: dict[str, int] = {}
    for number, line in enumerate(text.splitlines(), start=1):
        if header := re.match(r"\s*(\[+)\s*([\w.-]+)\s*\]", line):
            opened[header[2]] = opened.get(header[2], 0) + 1
            section = f"{header[2]}.{opened[header[2]]}." if header[1] == "[[" else f"{header[2]}."
            if wanted.startswith(section):
                best = number
        elif (key := re.match(r"\s*([\w.-]+)\s*=", line)) and wanted.startswith(f"{section}{key[1]}."):
            return number
    return best


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: brackets are nested too deeply for a scenario file") from None
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        wrong = text.split("\n")[int(line[1]) - 1] if line else ""
        if "\\" in wrong:
            fix = "write paths with / or in 'single quotes'"
        elif re.search(r"=\s*\d+,\d+", wrong):
            fix = "write numbers with a decimal point"
        else:
            fix = 'each line is [section] or key = value, with text and times in straight "quotes"'
        raise InputError(f"{path}: {error}; {fix}") from None


def require_file(path: Path, named_by: str, sources: Sequence[Source]) -> None:
    if path.exists() or ("*" in path.name and any(path.parent.glob(path.name))):
        return
    for source in sources:
        if any(path.is_relative_to(file) for file in source.files):
            raise InputError(
                f"{named_by} needs a file that is not here.\n"
                f"  Get it from: {source.url}\n  Put it at:   {path}\n  Licence:     {source.licence}"
            )
    raise InputError(f"{named_by} names {path}, which does not exist; paths are relative to that file")


def input_files(scenario: Scenario) -> list[tuple[str, Path]]:
    """Every file that the scenario names, with its key."""
    named = []
    for section in ("traffic", "region", "rsus", "fleet", "radio"):
        for key, value in getattr(scenario, section):
            values = value if isinstance(value, tuple) else (value,)
            named += [(f"{section}.{key}", each) for each in values if isinstance(each, Path)]
    named += [("traffic.generate.counts", path) for path in scenario.traffic.generate.counts]
    named += [("deploy.days", day) for day in scenario.deploy.days]
    for number, requirement in enumerate(scenario.deploy.require, start=1):
        files = [("zones", requirement.zones), *(("roads", each) for each in requirement.roads)]
        named += [(f"deploy.require.{number}.{key}", each) for key, each in files if isinstance(each, Path)]
    return named


def is_sumo_config(path: Path) -> bool:
    """SUMO takes a configuration by any name, such as run.sumo.cfg. No scenario begins with a tag."""
    with path.open("rb") as file:
        start = re.sub(rb"(?s)<!--.*?-->|<\?.*?\?>|\0", b"", file.read(1 << 16))
    root = re.match(rb"\W*?<(sumo-?)?configuration\b", start, re.IGNORECASE)
    return path.suffix.lower() == ".sumocfg" or root is not None


def _read(path: Path) -> tuple[str, dict[str, Any]]:
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}; give a scenario (.toml) or a .sumocfg")
    if is_sumo_config(path):
        return "", {"traffic": {"sumocfg": path.name}}
    if path.stat().st_size > MAX_SCENARIO_BYTES or path.suffix.lower() in (".xml", ".gz", ".osm", ".csv"):
        raise InputError(f"{path} is not a scenario file; `fogplan init {path}` writes one for it")
    text = read_text(path)
    return text, _parse(path, text)


def load_scenario(path: Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a `.toml`, or take a bare `.sumocfg` with defaults. Every file that it names must exist."""
    text, settings = _read(path)
    if (preset := (overrides or {}).get("preset", settings.get("preset"))) in PRESETS:
        settings = on_top(settings, preset_settings(preset))
    replaces_list = {"rsus.at", "rsus.file"} & set(overrides or {}) == {"rsus.at"}
    if replaces_list and isinstance(rsus := settings.get("rsus"), dict):
        settings["rsus"] = {key: value for key, value in rsus.items() if key in ("site_cost", "merge_m")}
    if {"deploy.on_time", "deploy.budget"} & set(overrides or {}) and isinstance(
        settings.get("deploy"), dict
    ):
        settings["deploy"] |= {"on_time": None, "budget": None}  # a goal replaces the file's, of either kind
    for key, value in (overrides or {}).items():
        _override(settings, key, value)
    typed = {Path(value) for value in (overrides or {}).values() if isinstance(value, str | Path)}
    try:
        scenario = Scenario.model_validate(settings, context={"folder": path.parent, "typed": typed})
    except ValidationError as error:
        location, problem = first_problem(error, Scenario)
        key, line = dotted(location) + ".", _line_of(text, location)
        if any(key.startswith(f"{name}.") for name in overrides or {}):
            raise InputError(f"--set: {problem}") from None
        raise InputError(f"{path}{f', line {line}' if line else ''}: {problem}") from None
    scenario._path = path
    for key, file in input_files(scenario):
        require_file(file, f"{path}: {key}", scenario.sources)
    return scenario


def optimizer_from_flags(**flags: Any) -> OptimizerSettings:
    try:
        return OptimizerSettings.model_validate(flags)
    except ValidationError as error:
        raise InputError("--" + first_problem(error, OptimizerSettings)[1].replace("_", "-")) from None
