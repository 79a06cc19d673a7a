"""A stored deployment against the stored traffic of any run."""

from dataclasses import replace
from datetime import date
from typing import Any

import pandas as pd
import pyarrow as pa
from pydantic import TypeAdapter, ValidationError

from fogplan.deployment.candidates import vehicles_at
from fogplan.deployment.replay_files import add_replay
from fogplan.deployment.replay_pool import open_replay_pool
from fogplan.deployment.replaying import Replayer
from fogplan.deployment.traffic import Traffic
from fogplan.errors import InputError
from fogplan.execution.progress import Progress
from fogplan.fleet.vehicle_counts import count_vehicles, join_counts, rank_fleet, with_real_fleet
from fogplan.ingest.frames import Frame
from fogplan.ingest.trajectories import Trajectories, read_samples
from fogplan.notes import Notes
from fogplan.replay.trial import require_same_place
from fogplan.results.stored_deployment import StoredDeployment
from fogplan.results.stored_run import StoredRun, listed
from fogplan.settings.scenario import Scenario
from fogplan.window import Window

_WORKLOAD = ("services", "workload", "cloud")
_ROLES = (
    "taxi_types",
    "bus_types",
    "taxi_ids",
    "bus_ids",
    "line_pattern",
    "are_clients",
    "client_weight",
    "gtfs",
)


def _scenario(run: StoredRun, source: StoredRun) -> Scenario:
    """The requests and the hardware are the deployment's. The traffic says who is a bus or a taxi."""
    try:
        stored = {key: run.head["settings"][key] for key in ("seed", *_WORKLOAD, "node_types", "link_types")}
        stored["fleet"] = {
            key: value for key, value in source.head["settings"]["fleet"].items() if key in _ROLES
        }
        types: dict[str, Any] = {key: field.annotation for key, field in Scenario.model_fields.items()}
        sections = {key: TypeAdapter(types[key]).validate_python(value) for key, value in stored.items()}
    except (KeyError, ValidationError):
        raise InputError(f"{run.folder / 'run.json'} is not as fogplan wrote it; deploy again") from None
    return with_real_fleet(Scenario.model_construct(**sections))


def _stored_traffic(source: StoredRun, crs: str | None) -> Traffic:
    path = source.folder / "trajectories.parquet"

    def load(window: Window) -> Trajectories:
        try:
            samples = read_samples(path, window)
        except (OSError, pa.ArrowException):
            raise InputError(f"{path} is missing or damaged; restore it, or write that run again") from None
        samples[["x", "y"]] = Frame(source.crs).project_rows(samples[["x", "y"]].to_numpy(), crs)
        return Trajectories(window, source.head["step_s"], samples)

    windows = [
        Window(
            each["start_s"],
            each["end_s"],
            each["slot_s"],
            each.get("day") and date.fromisoformat(each["day"]),
        )
        for each in source.entries.values()
    ]
    if not windows:
        raise InputError(f"{source.folder} holds no traffic; give a folder written by `plan` or `deploy`")
    return Traffic(windows, load)


def _only(traffic: Traffic, name: str | None) -> Traffic:
    names = [window.name for window in traffic.windows]
    if name is None or name == traffic.name:
        return traffic
    if name not in names:
        raise InputError(f"the traffic has no window {name}; choose from {listed(names)}")
    return replace(traffic, windows=[traffic.windows[names.index(name)]])


def _warn_of_differences(run: StoredRun, source: StoredRun, replayer: Replayer, notes: Notes) -> None:
    if any(run.head["settings"][key] != source.head["settings"].get(key) for key in _WORKLOAD):
        notes.warn("only the vehicles of the other traffic are used; services and cloud are the deployment's")
    lines = replayer.purchase[replayer.purchase["kind"] == "bus"].set_index("site")
    needed = replayer.vehicles.groupby("site")["rank"].nunique().reindex(lines.index, fill_value=0)
    if (needed == 0).any():
        names = listed(lines["name"][needed == 0].tolist())
        notes.warn(f"no bus of this traffic is on these equipped lines: {names}; see fleet.line_pattern")
    if (needed > lines["count"]).any():
        names = listed(lines["name"][needed > lines["count"]].tolist())
        notes.warn(f"these lines have more buses at once than were bought, so some carry no node: {names}")


def replay_deployment(
    run: StoredRun,
    layout: int,
    source: StoredRun,
    progress: Progress,
    *,
    label: str,
    window: str | None,
    seed: int,
    exponential_service: bool,
) -> pd.DataFrame:
    """Adds to the run's `replay.csv` and `hours.csv`, and returns the new row of the former."""
    require_same_place(run, source)
    stored, scenario = StoredDeployment(run), _scenario(run, source)
    whole = _stored_traffic(source, run.crs)
    traffic, purchase = _only(whole, window), stored.purchase(layout)
    counted = join_counts([count_vehicles(each.samples, scenario, Notes()) for each in whole])
    vehicles = vehicles_at(purchase, rank_fleet(counted.fleet, scenario.seed))
    replayer = Replayer(scenario, run.radio, purchase, vehicles, seed, exponential_service)
    _warn_of_differences(run, source, replayer, Notes(aloud=True))
    with open_replay_pool() as pool:
        tally = replayer.on_span(traffic, pool, progress)
    label += "" if len(traffic.windows) == len(whole.windows) else f", {traffic.name}"
    planned = stored.curve.set_index("layout").loc[layout, "planned_on_time_share"]
    return add_replay(run.folder, replayer, traffic, tally, layout=layout, label=label, planned=planned)
