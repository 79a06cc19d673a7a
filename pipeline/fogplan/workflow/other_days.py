"""The further days of `deploy.days`, brought onto the scenario's map."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fogplan.deployment.traffic import Day, xy_of
from fogplan.errors import InputError
from fogplan.execution.cache import Cache
from fogplan.fleet.vehicle_counts import with_real_fleet
from fogplan.ingest.matching import RoadIndex
from fogplan.ingest.region import covers
from fogplan.ingest.trajectories import Trajectories
from fogplan.notes import Notes
from fogplan.results.stored_run import StoredRun
from fogplan.settings.loading import load_scenario
from fogplan.settings.scenario import Scenario
from fogplan.window import DAY_S, Window, clock
from fogplan.workflow.inputs import Inputs, read_inputs
from fogplan.workflow.other_traffic import (
    Load,
    in_frame,
    require_same_place,
    same_hours,
    stored_scenario,
    stored_traffic,
    stored_windows,
    with_source,
)
from fogplan.workflow.run_folder import HEAD, RunFolder
from fogplan.workflow.simulation import prepare_simulation
from fogplan.workflow.traffic import record_windows


def own_day_name(scenario: Scenario) -> str:
    sources = scenario.traffic.trace or scenario.traffic.sumocfg or scenario.path
    return (sources[0] if isinstance(sources, tuple) else sources).name


def is_same_traffic(day: Day, other: Day) -> bool:
    def outline(each: Day) -> tuple[object, ...]:
        lines = sorted(each.counts.fleet["line"])
        return each.positions, len(each.windows), each.scenario.fleet.client_weight, lines

    return outline(day) == outline(other) and all(
        np.array_equal(xy_of(one.samples), xy_of(two.samples)) for one, two in zip(day, other, strict=True)
    )


def _hours(windows: Sequence[Window]) -> str:
    midnight_s = windows[0].start_s // DAY_S * DAY_S
    return f"{clock(windows[0].start_s - midnight_s)} to {clock(windows[-1].end_s - midnight_s)}"


class OtherDay:
    """An entry of `deploy.days`. Making it checks its inputs, and `read` gets its traffic."""

    def __init__(self, path: Path, own: Inputs, overrides: Mapping[str, Any], cache: Cache) -> None:
        self.path, self._own = path, own
        self.keys: list[object] = []  # of its traffic, for the cache
        with self._named():
            source = StoredRun(path) if (path / HEAD).is_file() else self._inputs(overrides, cache)
            area = source.region if isinstance(source, StoredRun) else source.area
            require_same_place(own.crs, own.area, source.crs, area)
            self._windows = stored_windows(source) if isinstance(source, StoredRun) else list(source.windows)
        self._source = source

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            scenario = self._own.scenario.path
            problem = str(error).removeprefix(f"{scenario}: ")
            raise InputError(f"{scenario}: deploy.days, {self.path.name}: {problem}") from None

    def _inputs(self, overrides: Mapping[str, Any], cache: Cache) -> Inputs:
        own = self._own.scenario
        if self.path.suffix.lower() == ".toml":
            scenario = load_scenario(self.path)
        else:
            changed = with_source(self.path, overrides, dict(own.traffic))
            scenario = load_scenario(own.path, changed | same_hours(own, self._own.windows))
        # Only its traffic is wanted, so its buildings need not be read.
        bare = scenario.model_copy(update={"radio": scenario.radio.model_copy(update={"buildings": "none"})})
        inputs = read_inputs(bare, cache, Notes())
        if inputs.trace:
            first_s, last_s = inputs.trace.span_s()
            if all(each.end_s <= first_s or each.start_s > last_s for each in inputs.windows):
                raise InputError(
                    f"it runs from {clock(first_s)} to {clock(last_s)}, outside [windows]; "
                    "remove it, or change them"
                )
        return inputs

    @cached_property
    def _roads(self) -> RoadIndex:
        assert self._own.network is not None
        return RoadIndex(self._own.network.edges, self._own.region)

    def _on_own_map(self, found: Trajectories) -> Trajectories:
        """A scenario or a run may have a larger region, and other roads or none."""
        samples, network = found.samples, self._own.network
        if not (inside := covers(self._own.region, *xy_of(samples).T)).all():
            samples = samples[inside].reset_index(drop=True)
        if network and samples["edge"].isin(network.edges["edge"]).mean() < 0.5:
            rows = self._roads.match(samples["x"].to_numpy(), samples["y"].to_numpy(), Notes())
            samples = samples.assign(edge=pd.Categorical.from_codes(rows, self._roads.names))
        elif not network:
            samples = samples.assign(edge=samples["edge"].astype("category").cat.set_categories([]))
        return replace(found, samples=samples)

    def read(self, run: RunFolder, scenario: Scenario, taken: Sequence[str]) -> Day:
        """With the workload of `scenario`, and a name that is not `taken`."""
        source, path = self._source, self.path
        names = (path.name, f"{path.parent.name}/{path.name}", f"day {len(taken) + 1}")
        name = next(each for each in names if each not in taken)
        if (hours := _hours(self._windows)) != (own_hours := _hours(list(self._own.windows))):
            run.notes.warn(f"the day {name} counts from {hours}, and the scenario's own from {own_hours}")
        with self._named():
            if isinstance(source, StoredRun):
                fleet, load = stored_scenario(source).fleet, stored_traffic(source, self._own.crs)
                self.keys = [path / "trajectories.parquet"]
            else:
                fleet, load = with_real_fleet(source.scenario).fleet, self._record(name, source, run)
            self.keys += [name, fleet, self._windows]
            with_its_fleet = scenario.model_copy(update={"fleet": fleet})
            day = Day(name, with_its_fleet, self._windows, lambda each: self._on_own_map(load(each)))
            if day.counts.clients.empty:
                raise InputError("it has no client in the region within [windows]; remove it, or change them")
        return day

    def _record(self, name: str, inputs: Inputs, run: RunFolder) -> Load:
        """The traffic goes into the run's cache."""
        notes = Notes()
        simulation = prepare_simulation(inputs, run.cache, notes) if inputs.config else None
        recorded = record_windows(
            inputs, simulation, run.cache, run.progress, notes, workers=run.workers, scheduler=run.scheduler
        )
        with closing(recorded):
            recordings = {each.window: each for each in recorded}
        for warning in notes.warnings:
            if warning not in run.notes.warnings:
                run.notes.warn(f"{warning} (on the day {name})")
        run.notes.counts.update({f"{what} (further days)": number for what, number in notes.counts.items()})
        self.keys = [each.key for each in recordings.values()]
        return in_frame(lambda window: recordings[window].load(), inputs.crs, self._own.crs)
