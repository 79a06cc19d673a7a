"""A SUMO configuration, and the command line that runs it from a folder of ours.

Its outputs are stripped. SUMO reads `,`, `;`, `%`, `$` and `~` in a path as syntax, and lets a detector write
beside the file that defines it. Such an input is copied: the copy has a plain name, names no output, and
refers only to other copies.
"""

import difflib
import os
import re
import shutil
import subprocess
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

from sumolib.miscutils import parseTime

from fogplan.errors import InputError, SumoError
from fogplan.ingest.archives import unpacked
from fogplan.ingest.safe_xml import check_xml, elements, is_xml
from fogplan.traffic.installation import explain_failure, sumo_environment, sumo_program

DEFAULT_SEED = 23423  # SUMO's own
_DROPPED_SECTIONS = {"configuration", "output", "report", "traci_server", "gui_only"}
_DROPPED_OPTIONS = {"random", "end", "meso-interpolate-pos", "device.ssm.file", "device.toc.file"}
_TRUE = {"true", "1", "yes", "on", "x", "t"}
# The attribute by which an element names another input.
REFERENCES = {"include": "href", "edgeData": "edgesFile", "laneData": "edgesFile"} | dict.fromkeys(
    ("calibrator", "rerouter", "variableSpeedSign"), "file"
)
_OUTPUT_ATTRIBUTES = ("file", "output", "dest")
_OUTPUT_PARAMETERS = {"file", "device.ssm.file", "device.toc.file"}
_NOWHERE = "NUL"  # to SUMO, on every system
_PLAIN_NAME = re.compile(r"[\w .()+-]*\w", re.ASCII)
# Separate patterns are far quicker than one. The last finds UTF-16, in which the others would miss.
_SIGNS_OF_A_FILE = [
    re.compile(pattern)
    for pattern in (rb"file\s*[=\"']", rb"edgesFile", rb"href\s*=", rb"output\s*=", rb"dest\s*=", rb"<\0")
]
_CHUNK_BYTES = 1 << 22


@dataclass(frozen=True)
class SumoConfig:
    source: Path  # the file to name in a message
    files: dict[str, tuple[Path, ...]]
    options: dict[str, str] = field(default_factory=dict)
    end_s: float | None = None
    scale_of_routes: float = 1.0  # by which the route files are scaled already

    @property
    def network(self) -> Path:
        return self.files["net-file"][0]

    @property
    def demand_files(self) -> tuple[Path, ...]:
        return self.files.get("additional-files", ()) + self.files.get("route-files", ())

    @property
    def begin_s(self) -> float:
        return parseTime(self.options.get("begin", "0"))

    @property
    def step_s(self) -> float:
        return parseTime(self.options.get("step-length", "1"))

    @property
    def seed(self) -> int:
        return int(self.options.get("seed", DEFAULT_SEED))

    @property
    def scale(self) -> float:
        return self.scale_of_routes * float(self.options.get("scale", 1))

    @property
    def is_mesoscopic(self) -> bool:
        return self.options.get("mesosim", "").lower() in _TRUE

    def mesoscopic(self, vehicle_classes: Collection[str]) -> "SumoConfig":
        """That mode has no room on footways and cycle paths, unless told that vehicles use them."""
        options = {"mesosim": "true"}
        if (unused := {"pedestrian", "bicycle"}.difference(vehicle_classes)) != {"pedestrian", "bicycle"}:
            options["meso-ignore-lanes-by-vclass"] = ",".join(unused) or "container"  # it needs a class
        return replace(self, options=self.options | options)

    def with_options(self, **options: object) -> "SumoConfig":
        return replace(self, options=self.options | {name: str(value) for name, value in options.items()})


@dataclass(frozen=True)
class _Option:
    name: str
    is_file: bool
    kept: bool


@cache
def _known_options() -> dict[str, _Option]:
    """SUMO's own list of its options, under all their spellings."""
    command = [str(sumo_program("sumo")), "--save-template", "stdout"]
    done = subprocess.run(command, env=sumo_environment(), capture_output=True, text=True)
    if done.returncode != 0:
        raise SumoError(f"SUMO does not start: {explain_failure(done.stderr)}")
    known: dict[str, _Option] = {}
    for section in ElementTree.fromstring(done.stdout):
        for entry in section:
            dropped = section.tag in _DROPPED_SECTIONS or entry.tag in _DROPPED_OPTIONS
            kept = not (dropped or entry.tag.endswith(".output"))
            option = _Option(entry.tag, entry.get("type") == "FILE", kept)
            known |= dict.fromkeys([entry.tag, *entry.get("synonymes", "").split()], option)
    return known


def _check_number(name: str, value: str, place: str) -> None:
    readers = {"begin": parseTime, "end": parseTime, "step-length": parseTime, "seed": int, "scale": float}
    try:
        if name in readers and not readers[name](value) > (0 if name == "step-length" else -(2**31)):
            raise ValueError
    except (ValueError, TypeError):
        raise InputError(f"{place}: {name} cannot be {value!r}; give a number") from None


def _expanded(value: str, place: str) -> str:
    """SUMO replaces `${NAME}` by that environment variable, and a leading `~` by the home folder."""
    variables = sumo_environment() | dict(os.environ)

    def variable(match: re.Match[str]) -> str:
        if match[1] not in variables:
            raise InputError(f"{place}: the environment variable {match[1]} is not set; set it")
        return variables[match[1]]

    value = re.sub(r"(^|,)~(?=[/\\])", lambda match: f"{match[1]}{Path.home()}", value)
    return re.sub(r"\$\{(.+?)\}", variable, value)


def _entries(path: Path) -> Iterator[tuple[str, str, str]]:
    """Each option's name, its value, which is an attribute or the element's text, and its place."""
    lines = [element.line for element in elements(path)]  # which also proves the file harmless
    with unpacked(path) as file:
        root = ElementTree.parse(file).getroot()
    for entry, line in zip(root.iter(), lines, strict=True):
        text = "" if len(entry) else (entry.text or "").strip()
        if value := entry.get("value") or entry.get("v") or text:
            yield entry.tag.rpartition("}")[2], value, f"{path}, line {line}"


def _paths(value: str, folder: Path) -> tuple[Path, ...]:
    names = (unquote(name.strip()).replace("\\", "/") for name in value.split(","))
    return tuple((folder / name).resolve() for name in names if name)


def read_config(path: Path) -> SumoConfig:
    known = _known_options()
    files, options, end_s = {}, {}, None
    for name, value, place in _entries(path):
        if name not in known:
            near = difflib.get_close_matches(name, known, n=1)
            fix = f"did you mean {near[0]}?" if near else "remove it"
            raise InputError(f"{place}: SUMO has no option {name}; {fix}")
        option = known[name]
        if not (option.kept or option.name == "end"):
            continue
        value = _expanded(value, place)
        _check_number(option.name, value, place)
        if option.name == "end":
            end_s = parseTime(value) if parseTime(value) >= 0 else None
        elif option.is_file:
            files[option.name] = _paths(value, path.parent)
        else:
            options[option.name] = value
    if not files.get("net-file"):
        raise InputError(f'{path} names no network; add <net-file value="..."/>')
    return SumoConfig(path, files, options, end_s)


def file_list(paths: tuple[Path, ...], folder: Path) -> str:
    """Input files as one argument of a SUMO program that runs in `folder`."""
    return ",".join(input_name(path, folder) for path in paths)


def command_line(config: SumoConfig, folder: Path) -> list[str]:
    """The options for a SUMO that runs in `folder` and writes nowhere else."""
    options = config.options | {
        name: file_list(paths, folder) for name, paths in config.files.items() if paths
    }
    if config.end_s is not None and config.end_s > config.begin_s:
        options["end"] = str(config.end_s)  # flows without an end take it; a stepped SUMO runs on past it
    options |= {"no-step-log": "true", "xml-validation": "never", "xml-validation.routes": "never"}
    return [word for name, value in options.items() for word in (f"--{name}", value)]


def _may_name_files(path: Path) -> bool:
    return path.is_file() and _shows_a_file(path, (stat := path.stat()).st_ctime_ns, stat.st_size)


@lru_cache
def _shows_a_file(path: Path, *_version: int) -> bool:
    """Each part of a span asks again."""
    if not is_xml(path):
        return False
    with unpacked(path) as file:
        while chunk := file.read(_CHUNK_BYTES) + file.readline(_CHUNK_BYTES):
            if any(sign.search(chunk) for sign in _SIGNS_OF_A_FILE):
                return True
    return False


def _rewrite(path: Path, copy: Path) -> None:
    check_xml(path)
    with unpacked(path) as file:
        tree = ElementTree.parse(file)
    for element in tree.iter():
        reference = REFERENCES.get(element.tag, "")
        for attribute in _OUTPUT_ATTRIBUTES:
            if attribute != reference and element.get(attribute):
                element.set(attribute, _NOWHERE)
        if element.tag == "param" and element.get("key") in _OUTPUT_PARAMETERS:
            element.set("value", _NOWHERE)
        if name := element.get(reference):
            if not (path.parent / name).is_file():
                raise InputError(f"{path}: <{element.tag}> names {path.parent / name}, which does not exist")
            element.set(reference, copy_input(path.parent / name, copy.parent))
    tree.write(copy, encoding="utf-8", xml_declaration=True)


def copy_input(path: Path, folder: Path) -> str:
    """Copy an input into `folder` with all that it refers to, and return its name there."""
    number = sum(1 for _ in folder.glob("input-*"))
    copy = folder / f"input-{number}-{re.sub(r'[^A-Za-z0-9.]', '_', path.name[-60:])}"
    if path.is_dir():
        shutil.copytree(path, copy, copy_function=shutil.copyfile)
    elif _may_name_files(path):
        copy.touch()  # so that the files it refers to get other numbers
        _rewrite(path, copy)
    else:
        shutil.copyfile(path, copy)
    return copy.name


def input_name(path: Path, folder: Path) -> str:
    """What to call an input before a SUMO program that runs in `folder`. It is copied only if it must be."""
    path = path.absolute()
    if all(_PLAIN_NAME.fullmatch(part) for part in path.parts[1:]) and not _may_name_files(path):
        return str(path)
    return copy_input(path, folder)
