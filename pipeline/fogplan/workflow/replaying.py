"""A stored plan or deployment against traffic, into its `replay.csv`."""

import zlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fogplan.deployment.candidates import vehicles_at
from fogplan.deployment.evaluation import MOST_REQUESTS, Evaluator
from fogplan.deployment.offers import offers_at
from fogplan.deployment.replay_figures import add_replay, vehicles_with_nodes
from fogplan.deployment.requirements import Groups
from fogplan.deployment.traffic import Traffic
from fogplan.errors import InputError
from fogplan.execution.progress import open_progress
from fogplan.execution.workers import open_ordered_pool
from fogplan.fleet.vehicle_counts import rank_fleet
from fogplan.notes import Notes
from fogplan.replay.layouts import replay_layout
from fogplan.replay.table import (
    FILE,
    HOURS,
    PLAN_KEY,
    PLANNED,
    add_rows,
    read_replays,
    read_rows,
    replay_table,
)
from fogplan.results.stored_deployment import StoredDeployment
from fogplan.results.stored_run import StoredRun, StoredWindow, listed
from fogplan.solution.picks import SelectionCriteria
from fogplan.workflow.other_traffic import WORKLOAD, OtherTraffic, stored_day, stored_scenario


class Replay(NamedTuple):
    """What is asked. `service` is "fixed" or "exponential", and `seed` draws the requests."""

    window: str | None
    criteria: SelectionCriteria
    other: OtherTraffic | None
    seed: int | None  # None for 1, or for the seed with which a deployment was judged
    service: str


def _traffic_window(traffic: StoredRun, other: OtherTraffic, planned: str) -> StoredWindow:
    """The one that was asked for, else the one of the same name, else the only one."""
    usable = traffic.having("solved", "built")
    if traffic.having("recorded"):
        raise InputError(f"{traffic.folder} is a deployment; give --traffic a plan, or that run's scenario")
    name = other.window or (usable[0] if len(usable) == 1 else planned)
    if name not in usable:
        raise InputError(
            f"the other traffic ({other.label}) has no clients in a window {name}; "
            f"set --traffic-window to one that has ({listed(usable) or 'none has'})"
        )
    return traffic.window(name)


def _refuse_absurd_work(window: StoredWindow) -> None:
    if (requests := window.costs.requests.sum()) > MOST_REQUESTS:
        raise InputError(
            f"{window.run.scenario}: window {window.name} has {requests:.2g} requests to replay, and the "
            f"limit is {MOST_REQUESTS:.0e}; lower the per_s of [[services]], or fleet.client_weight"
        )


def replay_plan(run: StoredRun, asked: Replay, *, progress: bool) -> pd.DataFrame:
    """A row for each window. What can fail does so before any simulation."""
    other, seed, rows = asked.other, 1 if asked.seed is None else asked.seed, []
    picked = {name: run.window(name).pick(asked.criteria) for name in run.names(asked.window)}
    read_replays(run.folder)
    with (
        (other or OtherTraffic()).open(run, with_instances=True, progress=progress) as traffic,
        open_progress(shown=progress) as bars,
    ):
        advance = bars.bar("Replaying", 0, len(picked))
        for name, number in picked.items():
            planned, met = run.window(name), _traffic_window(traffic, other, name) if other else None
            _refuse_absurd_work(met or planned)
            named = {"window": name, "layout": number, "traffic_window": (met or planned).name}
            rng = np.random.default_rng([seed, zlib.crc32((met or planned).name.encode())])
            is_exponential = asked.service == "exponential"
            figures = replay_layout(
                planned, planned.choice(number), met, rng, exponential_service=is_exponential
            )
            drawn = {
                "traffic": other.label if other else PLANNED,
                "service": asked.service,
                "seed": seed,
            }
            rows.append(named | figures | drawn)
            advance(len(rows))
    add_rows(run.folder / FILE, table := replay_table(rows), PLAN_KEY)
    return table


def _warn_of_differences(run: StoredRun, source: StoredRun, fleet: pd.DataFrame) -> None:
    notes, lines = Notes(aloud=True), fleet[fleet["kind"] == "bus"]
    if any(getattr(stored_scenario(run), key) != getattr(stored_scenario(source), key) for key in WORKLOAD):
        notes.warn("only the vehicles of the other traffic are used; services and cloud are the deployment's")
    if names := listed(lines["name"][lines["vehicles"] == 0].tolist()):
        notes.warn(f"no bus of this traffic is on these equipped lines: {names}; see fleet.line_pattern")
    if names := listed(lines["name"][lines["vehicles"] > lines["count"]].tolist()):
        notes.warn(f"these lines have more buses at once than were bought, so some carry no node: {names}")


def replay_deployment(run: StoredRun, asked: Replay, *, progress: bool) -> pd.DataFrame:
    """One row, and those of `hours.csv`. The rows that `deploy` wrote stay, unless this repeats them."""
    stored, scenario, other = StoredDeployment(run), stored_scenario(run), asked.other or OtherTraffic()
    layout, seed = stored.pick(asked.criteria), scenario.seed if asked.seed is None else asked.seed
    for name in (FILE, HOURS):
        read_rows(run.folder / name)
    bought = stored.purchase(layout)
    offers = offers_at(bought.assign(site=bought.index), scenario, all_given=True)
    with (
        other.open(run, with_instances=False, progress=progress) as source,
        open_progress(shown=progress) as bars,
        open_ordered_pool() as pool,
    ):
        label = [PLANNED if source is run else other.label]
        day = stored_day(label[0], source, scenario, run.crs)
        if (window := other.window or asked.window) and window != day.span.name:
            if window not in source.entries:
                raise InputError(
                    f"the traffic has no window {window}; choose from {listed(list(source.entries))}"
                )
            day.keep_only(source.window(window).span)
            label.append(window)
        label += ["exponential service"] * (asked.service == "exponential")
        label += [f"request seed {seed}"] * (seed != scenario.seed)

        traffic, vehicles = (
            Traffic([day], None),
            vehicles_at(offers.sites, rank_fleet(day.counts.fleet, scenario.seed)),
        )
        drawn: dict[str, Any] = {"seed": seed, "exponential_service": asked.service == "exponential"}
        evaluator = Evaluator(
            offers, [vehicles], run.radio, traffic, Groups(scenario, [], traffic), pool, bars, **drawn
        )
        _warn_of_differences(run, source, vehicles_with_nodes(evaluator, offers.nothing, 0))
        planned = stored.curve.set_index("layout").loc[layout, "planned_on_time_share"]
        return add_replay(
            run.folder, evaluator, offers.nothing, 0, layout=layout, label=", ".join(label), planned=planned
        )
