"""Taking each window to its instance, so that one failure loses no other window."""

from dataclasses import dataclass
from pathlib import Path

from fogplan.errors import EmptyWindowError, FogplanError, InputError
from fogplan.execution.cache import Cache
from fogplan.files.parquet import read_table
from fogplan.instance.build import build_instance
from fogplan.instance.storage import write_instance
from fogplan.notes import Notes
from fogplan.settings.scenario import Scenario
from fogplan.window import Window
from fogplan.workflow.fleet import (
    fleet_settings,
    review_equipped_lines,
    warn_of_small_sample,
    warn_of_stand_ins,
)
from fogplan.workflow.inputs import Inputs
from fogplan.workflow.traffic import Recording


@dataclass
class WindowState:
    """How far a window has come. The paths are folders in the cache."""

    window: Window
    instance: Path | None = None
    solution: Path | None = None
    error: Exception | None = None

    @property
    def status(self) -> str:
        if self.error:
            return "empty" if isinstance(self.error, EmptyWindowError) else "failed"
        return "solved" if self.solution else "built"

    @property
    def problem(self) -> str | None:
        return (
            None
            if self.error is None
            else (str if isinstance(self.error, FogplanError) else repr)(self.error)
        )


class Builder:
    def __init__(self, inputs: Inputs, cache: Cache, notes: Notes) -> None:
        self._inputs, self._cache, self._notes = inputs, cache, notes
        self._fleet = fleet_settings(inputs)
        self._lines: set[str] = set()
        self._busiest = 0, False  # the most clients of a window, and whether all are taxis or buses

    def scenario_for(self, window: Window) -> Scenario:
        return self._inputs.scenario.model_copy(
            update={"fleet": self._fleet.for_span(self._inputs.windows[window])}
        )

    def build(self, recording: Recording) -> WindowState:
        inputs, scenario = self._inputs, self.scenario_for(recording.window)

        def make(folder: Path, notes: Notes) -> None:
            trajectories, radio = recording.load(), inputs.obstacles.radio
            write_instance(
                build_instance(trajectories, inputs.rsus, scenario, inputs.crs, notes, radio), folder
            )

        model = scenario.workload, scenario.cloud, scenario.node_types, scenario.link_types
        key = self._cache.key(
            __name__,
            recording.key,
            inputs.rsus.to_csv(index=False),
            scenario.seed,
            scenario.fleet,
            model,
            inputs.obstacles.key,
        )
        try:
            state = WindowState(recording.window, self._cache.entry("instance", key, make, self._notes))
        except InputError as error:
            state = WindowState(recording.window, error=error.with_traceback(None))
        if inputs.trace:
            self._review(state)
        if scenario.fleet.equipped_lines:
            self._lines.update(read_table(state.instance / "sites.parquet")["line"] if state.instance else ())
            if state.window == next(reversed(inputs.windows)):
                review_equipped_lines(inputs, self._lines, self._notes)
        return state

    def _review(self, state: WindowState) -> None:
        """A trace may hold less than it seems to: no real fleet, or only a sample of the traffic."""
        if state.instance:
            sites = read_table(state.instance / "sites.parquet")
            clients = read_table(state.instance / "demands.parquet")["vehicle"].drop_duplicates()
            self._busiest = max(self._busiest, (len(clients), bool(clients.isin(sites["name"]).all())))
            if sites["designated"].any():
                warn_of_stand_ins(self._inputs, self._notes)
        if state.window == next(reversed(self._inputs.windows)):
            most, only_fleet = self._busiest
            warn_of_small_sample(self._inputs, most, self._notes, only_fleet=only_fleet)
