"""A SUMO configuration, stripped of its outputs so that it can run from a folder of ours."""

import difflib
import subprocess
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

from sumolib.miscutils import parseTime

from fogplan.errors import InputError, SumoError
from fogplan.ingest.safe_xml import elements
from fogplan.traffic.installation import explain_failure, sumo_environment, sumo_program

DEFAULT_SEED = 23423  # SUMO's own
_DROPPED_SECTIONS = {"configuration", "output", "report", "traci_server", "gui_only"}
_DROPPED_OPTIONS = {"random", "end"}


@dataclass(frozen=True)
class SumoConfig:
    source: Path  # the file to name in a message
    files: dict[str, tuple[Path, ...]]
    options: dict[str, str] = field(default_factory=dict)
    end_s: float | None = None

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
        return float(self.options.get("scale", 1))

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


def read_config(path: Path) -> SumoConfig:
    known = _known_options()
    files, options, end_s = {}, {}, None
    for element in elements(path):
        value = element.attributes.get("value", element.attributes.get("v"))
        place = f"{path}, line {element.line}"
        if not value:
            continue
        if element.tag not in known:
            near = difflib.get_close_matches(element.tag, known, n=1)
            fix = f"did you mean {near[0]}?" if near else "remove it"
            raise InputError(f"{place}: SUMO has no option {element.tag}; {fix}")
        option = known[element.tag]
        _check_number(option.name, value, place)
        if option.name == "end" and parseTime(value) >= 0:
            end_s = parseTime(value)
        elif option.kept and option.is_file:
            names = [unquote(name.strip()).replace("\\", "/") for name in value.split(",") if name.strip()]
            files[option.name] = tuple((path.parent / name).resolve() for name in names)
        elif option.kept:
            options[option.name] = value
    if not files.get("net-file"):
        raise InputError(f'{path} names no network; add <net-file value="..."/>')
    return SumoConfig(path, files, options, end_s)


def file_list(paths: tuple[Path, ...], folder: Path) -> str:
    """Paths as SUMO's programs take them. They split at commas and decode %, so those go through links."""
    names = []
    for path in paths:
        if not set(",%$") & set(str(path)):
            names.append(str(path))
            continue
        link = folder / f"input-{len(list(folder.glob('input-*')))}"
        plain_name = not set(",%$") & set(path.name)
        link.symlink_to(path.parent if plain_name else path)
        names.append(f"{link.name}/{path.name}" if plain_name else link.name)
    return ",".join(names)


def command_line(config: SumoConfig, folder: Path) -> list[str]:
    """The options for a SUMO that runs in `folder` and writes nowhere else."""
    options = config.options | {
        name: file_list(paths, folder) for name, paths in config.files.items() if paths
    }
    # Detectors and devices name outputs beside their own file. SUMO puts this prefix before the last part
    # of every output's path, so it climbs from wherever that is to the root, and down to our folder.
    options["output-prefix"] = (
        "../" * 64 + folder.resolve().relative_to(folder.resolve().anchor).as_posix() + "/"
    )
    options |= {"no-step-log": "true", "xml-validation": "never", "xml-validation.routes": "never"}
    return [word for name, value in options.items() for word in (f"--{name}", value)]
