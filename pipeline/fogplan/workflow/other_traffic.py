"""Traffic beside a scenario's own: another run's, a scenario's, a SUMO configuration's or a trace's."""

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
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
from fogplan.notes import Notes
from fogplan.results.stored_run import StoredRun
from fogplan.settings.loading import is_sumo_config, load_scenario
from fogplan.settings.scenario import Scenario
from fogplan.window import DAY_S, Window, clock
from fogplan.workflow.inputs import Inputs, read_inputs
from fogplan.workflow.run_folder import RunFolder, open_run_folder
from fogplan.workflow.simulation import prepare_simulation
from fogplan.workflow.traffic import Recording, record_windows

WORKLOAD = ("services", "workload", "cloud")
_ROLES = ("taxi_types", "bus_types", "taxi_ids", "bus_ids", "line_pattern", "are_clients", "client_weight")
_ROLES += ("gtfs", "host_while_parked")  # type: ignore[assignment]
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


def _with_source(source: Path, overrides: Mapping[str, Any], traffic: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's overrides, with a SUMO configuration or a trace in place of its own `traffic`."""
    key = "sumocfg" if is_sumo_config(source) else "trace"
    if not traffic[key]:
        kept = {"network": traffic["network"]} if traffic["network"] else {}
        if key == "sumocfg":
            kept = {name: traffic[name] for name in ("backend", "warmup_minutes", "fluid")}
            kept |= {"generate": {"taxis": taxis}} if (taxis := dict(traffic["generate"])["taxis"]) else {}
        overrides = {name: value for name, value in overrides.items() if name.split(".")[0] != "traffic"}
        overrides["traffic"] = kept
    return {**overrides, f"traffic.{key}": source.resolve()}


def _in_frame(load: Load, crs: str | None, wanted: str | None) -> Load:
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


def stored_day(name: str, source: StoredRun, scenario: Scenario, crs: str | None) -> Day:
    """A run's traffic, with the workload of `scenario` and in the frame `crs`."""
    path = source.folder / "trajectories.parquet"

    def load(window: Window) -> Trajectories:
        try:
            return Trajectories(window, source.head["step_s"], read_samples(path, window))
        except (OSError, pa.ArrowException):
            raise InputError(f"{path} is missing or damaged; restore it, or write that run again") from None

    if not (windows := [source.window(each).span for each in source.entries]):
        raise InputError(f"{source.folder} holds no traffic; give a folder written by `plan` or `deploy`")
    with_its_fleet = scenario.model_copy(update={"fleet": stored_scenario(source).fleet})
    return Day(name, with_its_fleet, windows, _in_frame(load, source.crs, crs), Notes())


def own_day_name(scenario: Scenario) -> str:
    sources = scenario.traffic.trace or scenario.traffic.sumocfg or scenario.path
    return (sources[0] if isinstance(sources, tuple) else sources).name


def _clock_windows(inputs: Inputs) -> dict[str, Any]:
    """Another day has the same hours, whatever dates `[windows]` names."""
    given = inputs.scenario.windows
    if not any(isinstance(each, datetime) for each in (given.start, given.end, *sum(given.spans, ()))):
        return {}
    midnight_s = next(iter(inputs.windows)).start_s // DAY_S * DAY_S
    spans: dict[int, list[float]] = {}
    for window, span in inputs.windows.items():
        spans.setdefault(span, [window.start_s - midnight_s, 0.0])[1] = window.end_s - midnight_s
    return {"windows.start": None, "windows.end": None, "windows.spans": list(spans.values())}


class OtherDay:
    """An entry of `deploy.days`.

    Its inputs are checked at once, and its traffic is kept in the run's cache.
    """

    def __init__(self, path: Path, run: RunFolder, overrides: Mapping[str, Any]) -> None:
        self._path, self._run, own = path, run, run.inputs
        self.keys: list[object] = [path / "trajectories.parquet"]
        with self._named():
            self._source = (
                StoredRun(path) if path.is_dir() and (path / "run.json").exists() else self._inputs(overrides)
            )
            source = self._source
            require_same_place(
                own.crs, own.area, source.crs, source.region if isinstance(source, StoredRun) else source.area
            )

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            path = self._run.inputs.scenario.path
            raise InputError(
                f"{path}: deploy.days, {self._path.name}: {str(error).removeprefix(f'{path}: ')}"
            ) from None

    def _inputs(self, overrides: Mapping[str, Any]) -> Inputs:
        own, path = self._run.inputs, self._path
        if path.suffix.lower() == ".toml":
            scenario = load_scenario(path)
        else:
            changed = _with_source(path, overrides, dict(own.scenario.traffic)) | _clock_windows(own)
            scenario = load_scenario(own.scenario.path, changed)
        # Only its traffic is wanted, so its buildings need not be read.
        bare = scenario.model_copy(update={"radio": scenario.radio.model_copy(update={"buildings": "none"})})
        inputs = read_inputs(bare, self._run.cache, Notes())
        first_s, last_s = inputs.trace.span_s() if inputs.trace else (0.0, float("inf"))
        if all(each.end_s <= first_s or each.start_s > last_s for each in inputs.windows):
            raise InputError(
                f"it runs from {clock(first_s)} to {clock(last_s)}, outside [windows]; remove it, or change "
                "them"
            )
        return inputs

    def read(self, scenario: Scenario, taken: Sequence[str]) -> Day:
        """With the workload of `scenario`, and a name that is not `taken`."""
        run, source, path = self._run, self._source, self._path
        name = next(
            each
            for each in (path.name, f"{path.parent.name}/{path.name}", f"day {len(taken) + 1}")
            if each not in taken
        )
        with self._named():
            day = (
                stored_day(name, source, scenario, run.inputs.crs)
                if isinstance(source, StoredRun)
                else self._recorded(name, source, scenario)
            )
            if day.counts.clients.empty:
                raise InputError("it has no client in the region within [windows]; remove it, or change them")
        return day

    def _recorded(self, name: str, inputs: Inputs, scenario: Scenario) -> Day:
        run, notes, recordings = self._run, Notes(), dict[Window, Recording]()
        simulation = prepare_simulation(inputs, run.cache, notes) if inputs.config else None
        options: dict[str, Any] = {"workers": run.workers, "scheduler": run.scheduler}
        with closing(
            record_windows(inputs, simulation, run.cache, run.progress, notes, **options)
        ) as recorded:
            recordings = {each.window: each for each in recorded}
        for warning in notes.warnings:
            if warning not in run.notes.warnings:
                run.notes.warn(f"on the day {name}, {warning}")
        self.keys = [each.key for each in recordings.values()]
        with_its_fleet = scenario.model_copy(update={"fleet": with_real_fleet(inputs.scenario).fleet})
        load = _in_frame(lambda window: recordings[window].load(), inputs.crs, run.inputs.crs)
        return Day(name, with_its_fleet, recordings, load, Notes())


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
            raise InputError(f"{self.source} does not exist; give a run folder, a scenario or a .sumocfg")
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
        # A window that the run lacks is looked for in the configuration's whole span.
        span: dict[str, Any] = {"windows": {}} if self.window and self.window not in run.entries else {}
        overrides = _with_source(self.source, run.head.get("overrides", {}), run.head["settings"]["traffic"])
        return run.scenario, overrides | span | seed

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
