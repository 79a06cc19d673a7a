"""Traffic beside a scenario's own: another run's, a scenario's, a SUMO configuration's or a trace's."""

import copy
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import pyarrow as pa
import shapely
from pydantic import TypeAdapter, ValidationError

from fogplan.deployment.traffic import Day
from fogplan.errors import InputError
from fogplan.fleet.vehicle_counts import with_real_fleet
from fogplan.ingest.frames import Frame
from fogplan.ingest.trajectories import Trajectories, read_samples
from fogplan.results.stored_run import StoredRun
from fogplan.settings.loading import is_sumo_config, load_scenario
from fogplan.settings.scenario import Scenario
from fogplan.traffic.sumo_config import read_config
from fogplan.window import DAY_S, Window
from fogplan.workflow.run_folder import RunFolder, open_run_folder

WORKLOAD = ("services", "workload", "cloud")
_ROLES = {"taxi_types", "bus_types", "taxi_ids", "bus_ids", "line_pattern", "gtfs"}
_ROLES |= {"are_clients", "client_weight", "host_while_parked"}
Load = Callable[[Window], Trajectories]


def require_same_place(
    crs: str | None, region: shapely.Geometry, other_crs: str | None, other_region: shapely.Geometry
) -> None:
    if (crs is None) != (other_crs is None):
        raise InputError("either the plan or the other traffic is in local metres; give both a traffic.frame")
    if not shapely.intersects(Frame(crs).project_shape(region, other_crs), other_region):
        raise InputError(
            "the other traffic lies outside the planned region; check its [region] and traffic.frame"
        )


def with_source(
    source: Path, overrides: Mapping[str, Any], traffic: Mapping[str, Any], folder: Path = Path()
) -> dict[str, Any]:
    """A scenario's overrides, with a SUMO configuration or a trace in place of its own `traffic`.

    The paths in `traffic` are relative to `folder`.
    """
    key = "sumocfg" if source.is_file() and is_sumo_config(source) else "trace"
    changed = copy.deepcopy(dict(overrides))
    if not traffic[key]:
        kept = {"crs": traffic["crs"]}
        if key == "sumocfg":
            kept |= {name: traffic[name] for name in ("backend", "warmup_minutes", "fluid")}
            kept |= {"generate": {"taxis": taxis}} if (taxis := dict(traffic["generate"])["taxis"]) else {}
        else:
            network = traffic["network"] and folder / traffic["network"]
            kept["network"] = (network or read_config(folder / traffic["sumocfg"]).network).resolve()
        changed = {name: value for name, value in changed.items() if name.split(".")[0] != "traffic"}
        changed["traffic"] = kept
    return {**changed, f"traffic.{key}": source.resolve()}


def same_hours(scenario: Scenario, windows: Iterable[Window]) -> dict[str, Any]:
    """Overrides that give another day the hours of `windows`, if the scenario names them with dates."""
    given = scenario.windows
    if not any(isinstance(each, datetime) for each in (given.start, given.end, *sum(given.spans, ()))):
        return {}
    spans: list[list[float]] = []
    for window in windows:
        if spans and spans[-1][1] == window.start_s:
            spans[-1][1] = window.end_s
        else:
            spans.append([window.start_s, window.end_s])
    midnight_s = spans[0][0] // DAY_S * DAY_S
    on_the_clock = [[time_s - midnight_s for time_s in span] for span in spans]
    return {"windows.start": None, "windows.end": None, "windows.spans": on_the_clock}


def in_frame(load: Load, crs: str | None, wanted: str | None) -> Load:
    def projected(window: Window) -> Trajectories:
        found = load(window)
        found.samples[["x", "y"]] = Frame(crs).project_rows(found.samples[["x", "y"]].to_numpy(), wanted)
        return found

    return load if crs == wanted else projected


def stored_scenario(run: StoredRun) -> Scenario:
    """Its requests, hardware and roles, which is what a replay needs and no file has to exist for."""
    try:
        settings = run.head["settings"]
        stored = {key: settings[key] for key in ("seed", *WORKLOAD, "node_types", "link_types")}
        stored["fleet"] = {key: value for key, value in settings["fleet"].items() if key in _ROLES}
        types: dict[str, Any] = {key: field.annotation for key, field in Scenario.model_fields.items()}
        sections = {key: TypeAdapter(types[key]).validate_python(value) for key, value in stored.items()}
    except (KeyError, ValidationError):
        raise InputError(
            f"{run.folder / 'run.json'} is not as fogplan wrote it; write that run again"
        ) from None
    return with_real_fleet(Scenario.model_construct(**sections))


def stored_windows(source: StoredRun) -> list[Window]:
    if not (windows := [source.window(each).span for each in source.entries]):
        raise InputError(f"{source.folder} holds no traffic; give a folder written by `plan` or `deploy`")
    return windows


def stored_traffic(source: StoredRun, crs: str | None) -> Load:
    """In the frame `crs`."""
    path = source.folder / "trajectories.parquet"

    def load(window: Window) -> Trajectories:
        try:
            return Trajectories(window, source.head["step_s"], read_samples(path, window))
        except (OSError, pa.ArrowException):
            raise InputError(f"{path} is missing or damaged; restore it, or write that run again") from None

    return in_frame(load, source.crs, crs)


def stored_day(name: str, source: StoredRun, scenario: Scenario, crs: str | None) -> Day:
    """A run's traffic, with the workload of `scenario` and in the frame `crs`."""
    with_its_fleet = scenario.model_copy(update={"fleet": stored_scenario(source).fleet})
    return Day(name, with_its_fleet, stored_windows(source), stored_traffic(source, crs))


@dataclass(frozen=True)
class OtherTraffic:
    """What `replay` is to meet. What is not given is the run's own."""

    source: Path | None = None  # a run folder, a scenario file, a SUMO configuration or a trace
    seed: int | None = None  # builds the scenario's traffic again with this seed
    window: str | None = None

    @property
    def label(self) -> str:
        """Its name in `replay.csv`."""
        source = [f"from {self.source.as_posix()}"] if self.source else []
        seed = [] if self.seed is None else [f"seed {self.seed}"]
        return ", ".join(source + seed) or "this run"

    @contextmanager
    def open(self, run: StoredRun, *, with_instances: bool, progress: bool) -> Iterator[StoredRun]:
        """A run that holds this traffic: a stored one, or else one that lasts as long as the block."""
        if self.source and not self.source.exists():
            raise InputError(
                f"{self.source} does not exist; give a run folder, a scenario, a .sumocfg or a trace"
            )
        stored = run if self.source is None else StoredRun(self.source) if self.source.is_dir() else None
        if stored and self.seed is None:
            require_same_place(run.crs, run.region, stored.crs, stored.region)
            yield stored
            return
        path, overrides = self._scenario(run, stored)
        with tempfile.TemporaryDirectory(prefix="fogplan-replay-") as folder:
            with open_run_folder(
                load_scenario(path, overrides), overrides, Path(folder), shown=progress, workers=None
            ) as made:
                require_same_place(run.crs, run.region, made.inputs.crs, made.inputs.area)
                self._warn_of_sameness(made, stored)
                if with_instances:
                    list(made.build_windows())
                    made.assemble()
                else:
                    windows = [recording.window for recording in made.store_traffic()]
                    made.head["windows"] = [
                        {"name": w.name, **asdict(w), "status": "recorded"} for w in windows
                    ]
                made.publish()
            yield StoredRun(Path(folder))

    def _scenario(self, run: StoredRun, stored: StoredRun | None) -> tuple[Path, dict[str, Any]]:
        """The file and the overrides that make this traffic."""
        seed = {} if self.seed is None else {"seed": self.seed}
        if stored:
            return stored.scenario, stored.head.get("overrides", {}) | seed
        assert self.source is not None
        if self.source.suffix.lower() == ".toml":
            return self.source, seed
        if not run.scenario.is_file():
            raise InputError(
                f"{self.source} takes its other settings from {run.scenario}, which is gone; "
                "restore it, or give --traffic a scenario"
            )
        overrides, traffic = run.head.get("overrides", {}), run.head["settings"]["traffic"]
        overrides = with_source(self.source, overrides, traffic, run.scenario.parent)
        if self.window and self.window not in run.entries:  # look for it in the source's whole span
            overrides["windows"] = {}
        elif "traffic.trace" in overrides:
            overrides |= same_hours(load_scenario(run.scenario, overrides), stored_windows(run))
        return run.scenario, overrides | seed

    def _warn_of_sameness(self, made: RunFolder, stored: StoredRun | None) -> None:
        """Traffic that is built again may be less new than it seems, or more."""
        if self.seed is not None and made.inputs.trace:
            made.notes.warn(
                "a seed does not change a trace: these are the same vehicles on the same trips, so this is "
                "no test on another day; give --traffic another trace"
            )
        for name, digest in stored.head.get("inputs", {}).items() if stored else ():
            if made.head["inputs"].get(name) != digest:
                made.notes.warn(
                    f"{name} has changed since the run, or is no longer used, so this traffic differs by "
                    "more than its seed"
                )
