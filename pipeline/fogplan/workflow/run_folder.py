"""A run folder in the making, and what its `run.json` says."""

import os
import shutil
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq
import shapely
from pydantic import BaseModel

from fogplan.errors import FogplanError
from fogplan.execution.cache import Cache, files_of, versions
from fogplan.execution.output_folder import PRIVATE, OutputFolder, output_folder
from fogplan.execution.progress import Progress, open_progress
from fogplan.execution.published_copies import Published
from fogplan.execution.workers import when_done
from fogplan.files.heads import write_head
from fogplan.files.parquet import read_table, write_table
from fogplan.files.paths import arrow_file
from fogplan.fleet.roles import PLURAL, NoClientError
from fogplan.ingest.trajectories import SCHEMA, samples_writer
from fogplan.notes import Notes
from fogplan.radio.channel import warn_of_unchecked_channel
from fogplan.settings.base import relative_name
from fogplan.settings.scenario import Scenario
from fogplan.traffic.simulation import Simulation
from fogplan.window import Window
from fogplan.workflow.inputs import Inputs, read_inputs
from fogplan.workflow.instances import Builder, WindowState
from fogplan.workflow.simulation import prepare_simulation
from fogplan.workflow.traffic import (
    COUNTS,
    Recording,
    describe_traffic,
    record_windows,
    step_of,
    write_counts,
)


def _plain(value: Any, folder: Path) -> Any:
    """Settings as JSON, with paths relative to the scenario's folder, as in its file."""
    if isinstance(value, BaseModel | Mapping):
        return {key: _plain(each, folder) for key, each in dict(value).items()}
    if isinstance(value, tuple | list):
        return [_plain(each, folder) for each in value]
    return relative_name(value, folder) if isinstance(value, Path) else value


def describe_inputs(
    inputs: Inputs, simulation: Simulation | None, overrides: Mapping[str, Any], cache: Cache, out: Path
) -> dict[str, Any]:
    scenario, network = inputs.scenario, inputs.network
    folder, config = scenario.path.resolve().parent, simulation and simulation.config
    own_files = [path for path in inputs.files if not path.is_relative_to(cache.root)]
    return {
        "scenario": relative_name(scenario.path.resolve(), out),
        "overrides": _plain(overrides, folder),
        "settings": _plain(scenario, folder),
        "inputs": {relative_name(path, folder): cache.file_hash(path) for path in own_files},
        "versions": versions(),
        "crs": inputs.crs,
        "network": network
        and {
            "file": relative_name(network.path, folder),
            "offset": network.offset,
            "location": asdict(network.location),
        },
        "buildings": inputs.obstacles.describe(),
        "region": inputs.area.wkt,
        "step_s": step_of(inputs),
        "sumo": config and {"seed": config.seed, "scale": config.scale, "begin_s": config.begin_s},
        "joint": scenario.windows.joint,
    }


def describe_window(
    window: Window, status: str, instance: Path | None, problem: str | None
) -> dict[str, Any]:
    sites = pd.DataFrame({"kind": [], "designated": []}).astype({"designated": bool})
    clients = pd.Series([])
    if instance:
        sites, clients = (
            read_table(instance / "sites.parquet"),
            read_table(instance / "demands.parquet")["vehicle"],
        )
    designated = sites["kind"][sites["designated"]]
    return {
        "name": window.name,
        **asdict(window),
        "status": status,
        **({"problem": problem} if problem else {}),
        "clients": int(clients.nunique()),
        "demands": len(clients),
        **{plural: int((sites["kind"] == kind).sum()) for kind, plural in ({"rsu": "rsus"} | PLURAL).items()},
        **{f"designated_{plural}": int((designated == kind).sum()) for kind, plural in PLURAL.items()},
    }


HEAD = "run.json"
_TRAJECTORIES = "trajectories.parquet"
_TOP_FILES = (_TRAJECTORIES, "roads.parquet", "buildings.parquet", "plan.gpkg", "report.html")


def _rows_in(path: Path) -> int:
    with arrow_file(path) as file:
        return pq.read_metadata(file).num_rows


@dataclass
class RunFolder:
    """A run in the making. Nothing in the user's folder changes before `publish`."""

    folder: OutputFolder
    inputs: Inputs
    simulation: Simulation | None
    cache: Cache
    progress: Progress
    notes: Notes
    head: dict[str, Any]
    workers: int  # and `scheduler`: where the parts of a span are simulated
    scheduler: str | None
    states: list[WindowState] = field(default_factory=list)
    meanwhile: Callable[[], object] = lambda: None  # what to do while waiting for SUMO's first window
    samples: dict[str, Path] = field(default_factory=dict)  # each window's trajectories in the cache
    _entries: dict[str, dict[str, Any]] = field(default_factory=dict)
    _copies: dict[Path, Published] = field(default_factory=dict)

    def recordings(self) -> Generator[Recording, None, None]:
        return record_windows(
            self.inputs,
            self.simulation,
            self.cache,
            self.progress,
            self.notes,
            self.meanwhile,
            workers=self.workers,
            scheduler=self.scheduler,
        )

    def store_traffic(self) -> Generator[Recording, None, None]:
        """Each window's traffic, once it is added to `trajectories.parquet`. SUMO goes on meanwhile."""
        staged, rows, stored = self.folder.staging / _TRAJECTORIES, 0, []
        earlier, unpacked = set[Path | None](), list[Path]()  # the files that had these same rows
        with (
            closing(self.recordings()) as recordings,
            samples_writer(staged, self.inputs.crs) as writer,
            ThreadPoolExecutor(1) as packer,  # packs each window while the caller works on it
        ):

            def pack(paths: list[Path]) -> None:
                for path in paths:
                    with arrow_file(path) as file:
                        writer.write_table(pq.ParquetFile(file).read().cast(SCHEMA))

            for recording in recordings:
                first, rows = rows, rows + _rows_in(recording.path)
                source = self.cache.restored.get(recording.path)
                earlier.add(source.path if source and source.rows == (first, rows) else None)
                unpacked.append(recording.path)
                if None in earlier or len(earlier) > 1:
                    packed, unpacked = packer.submit(pack, unpacked), []
                self._copies[recording.path] = Published(self.folder.path / _TRAJECTORIES, (first, rows))
                self.samples[recording.window.name] = recording.path
                stored.append(recording)
                yield recording
                if not unpacked:
                    when_done(packed).result()
            same = next((each for each in earlier if unpacked and each and _rows_in(each) == rows), None)
            pack([] if same else unpacked)
        if same:  # copying takes a tenth of the time
            shutil.copyfile(same, staged)
        write_counts(self.inputs, stored, self.folder.staging, self.notes)
        self.head["traffic"] = describe_traffic(self.inputs, self.simulation, self.notes)

    def build_windows(self) -> Generator[WindowState, None, None]:
        """Each window as soon as its traffic is known."""
        builder = Builder(self.inputs, self.cache, self.notes)
        self.write_places()
        with closing(self.store_traffic()) as recordings:
            for recording in recordings:
                with self.progress.timing("instances"):
                    self.states.append(builder.build(recording))
                yield self.states[-1]

    def _error(self, state: WindowState, advice: str) -> Exception:
        assert state.error is not None
        if not isinstance(state.error, FogplanError):
            return state.error
        return type(state.error)(
            f"{self.inputs.scenario.path}, window {state.window.name}: {state.error}{advice}"
        )

    def require_a_result(self) -> None:
        if all(state.error for state in self.states):
            first = min(
                self.states,
                key=lambda each: (each.status == "empty", not isinstance(each.error, NoClientError)),
            )
            has_no_traffic = first.status == "empty" and not isinstance(first.error, NoClientError)
            raise self._error(
                first, "; check [windows] and [region] with `fogplan check`" if has_no_traffic else ""
            )

    def stage(self, entry: Path, name: str) -> None:
        """Copy a folder of the cache into the result. With a link, editing it would spoil the cache."""
        for cached in files_of(entry):
            relative = Path(name, cached.relative_to(entry))
            (self.folder.staging / relative).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(cached, self.folder.staging / relative)
            self._copies[cached] = Published(self.folder.path / relative)

    def stage_window(self, state: WindowState) -> dict[str, Any]:
        """Put a window that has come as far as it will into the result. Returns its entry of `run.json`."""
        name = state.window.name
        if name not in self._entries:
            for part, entry in (("instance", state.instance), ("solution", state.solution)):
                if entry:
                    self.stage(entry, f"windows/{name}/{part}")
            self._entries[name] = describe_window(state.window, state.status, state.instance, state.problem)
        return self._entries[name]

    def write_places(self) -> None:
        """Write the roads and the buildings."""
        self.inputs.obstacles.write(self.folder.staging)
        if network := self.inputs.network:
            roads, region = network.edges, self.inputs.region
            if region is not None:
                roads = roads[shapely.intersects(roads["geometry"], region)]
            stored = roads.assign(geometry=shapely.to_wkb(roads["geometry"]))
            write_table(stored, self.folder.staging / "roads.parquet")

    def assemble(self) -> None:
        """Put the windows and `run.json` into the staging folder."""
        self.require_a_result()
        for state in self.states:
            if state.error:
                self.notes.warn(f"window {state.window.name} is left out: {state.problem}")
        self.head["windows"] = [self.stage_window(state) for state in self.states]
        self.write_head()

    def write_head(self) -> None:
        told = {
            "counts": self.notes.counts,
            "warnings": self.notes.warnings,
            "timings": self.progress.timings,
        }
        write_head(self.folder.staging / HEAD, self.head | {"windows": self.head.get("windows", [])} | told)

    def publish(self) -> None:
        """If a window failed, its error is raised once the others are safe."""
        self.write_head()
        self.folder.publish()
        self.cache.prune(self._copies)
        if failed := [state for state in self.states if state.status == "failed"]:
            good = sum(state.error is None for state in self.states)
            raise self._error(failed[0], f"\n{good} of {len(self.states)} windows are in {self.folder.path}.")


@contextmanager
def open_run_folder(
    scenario: Scenario,
    overrides: Mapping[str, Any],
    out: Path,
    *,
    shown: bool,
    claimed: Iterable[str] = (),
    lender: Path | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
) -> Iterator[RunFolder]:
    """`claimed` names further files that the command will write, to fail early if one is in the way.

    `lender` is another run's folder, whose traffic is reused if it is the same. Without `workers`, parts of a
    span are simulated on every core.
    """
    with output_folder(out, HEAD, ("replay.csv",)) as folder, open_progress(shown=shown) as progress:
        cache, notes = (
            Cache(folder.private / "cache", lender and lender / PRIVATE / "cache"),
            Notes(aloud=True),
        )
        try:
            with progress.timing("inputs"):
                inputs = read_inputs(scenario, cache, notes)
                warn_of_unchecked_channel(scenario, notes)
                instances = [f"windows/{each.name}/instance/instance.json" for each in inputs.windows]
                folder.claim([*_TOP_FILES, *claimed, *instances, *([COUNTS] if inputs.counters else [])])
                folder.spare(inputs.files)
                simulation = prepare_simulation(inputs, cache, notes) if inputs.config else None
                head = describe_inputs(inputs, simulation, overrides, cache, folder.path)
            yield RunFolder(
                folder,
                inputs,
                simulation,
                cache,
                progress,
                notes,
                head,
                workers or os.cpu_count() or 1,
                scheduler,
            )
        finally:
            cache.close()
