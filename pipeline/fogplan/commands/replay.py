"""`fogplan replay`: a plan's layouts or a deployment against traffic, into `replay.csv` and the report."""

import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fogplan.errors import InputError
from fogplan.execution.output_folder import locked
from fogplan.execution.progress import open_progress
from fogplan.export.finished_run import rewrite_report
from fogplan.replay.table import PLANNED, add_replays, read_replays, replay_table
from fogplan.replay.trial import replay_layout
from fogplan.results.stored_deployment import StoredDeployment, is_deployment
from fogplan.results.stored_run import StoredRun, StoredWindow, listed
from fogplan.solution.picks import SelectionCriteria
from fogplan.workflow.other_traffic import OtherTraffic, recorded_run


class _Asked(NamedTuple):
    window: str | None
    criteria: SelectionCriteria
    other: OtherTraffic | None
    seed: int
    service: str


@contextmanager
def _traffic_run(run: StoredRun, other: OtherTraffic, *, progress: bool) -> Iterator[StoredRun]:
    """With an instance for each window."""
    if stored := other.stored(run):
        if is_deployment(stored.folder):
            raise InputError(
                f"{stored.folder} is a deployment; give --traffic a plan, or that run's scenario"
            )
        yield stored
        return
    from fogplan.commands.instances import write_instances

    scenario, overrides = other.scenario(run)
    with tempfile.TemporaryDirectory(prefix="fogplan-replay-") as folder:
        write_instances(scenario, Path(folder), overrides=overrides, progress=progress)
        yield StoredRun(Path(folder))


def _traffic_window(traffic: StoredRun, other: OtherTraffic, planned: str) -> StoredWindow:
    """The one that was asked for, else the one of the same name, else the only one."""
    usable = traffic.having("solved", "built")
    name = other.window or (usable[0] if len(usable) == 1 else planned)
    if name not in usable:
        raise InputError(
            f"the other traffic ({other.label}) has no clients in a window {name}; "
            f"set --traffic-window to one that has ({listed(usable) or 'none has'})"
        )
    return traffic.window(name)


def _row(
    planned: StoredWindow, criteria: SelectionCriteria, met: StoredWindow | None, seed: int, service: str
) -> dict[str, object]:
    choice, traffic_window = planned.choice(planned.pick(criteria)), (met or planned).name
    rng = np.random.default_rng([seed, zlib.crc32(traffic_window.encode())])
    figures = replay_layout(planned, choice, met, rng, exponential_service=service == "exponential")
    named = {"window": planned.name, "layout": choice.number, "traffic_window": traffic_window}
    return {**named, **figures, "service": service, "seed": seed}


def _replay_plan(run: StoredRun, asked: _Asked, *, progress: bool) -> pd.DataFrame:
    window, criteria, other, seed, service = asked
    names = run.names(window)
    for name in names:  # what can fail does so before any simulation
        run.window(name).pick(criteria)
    read_replays(run.folder)

    rows = []
    with (
        _traffic_run(run, other or OtherTraffic(), progress=progress) as traffic,
        open_progress(shown=progress) as bars,
    ):
        advance = bars.bar("Replaying", 0, len(names))
        for name in names:
            met = _traffic_window(traffic, other, name) if other else None
            row = _row(run.window(name), criteria, met, seed, service)
            rows.append(row | {"traffic": other.label if other else PLANNED})
            advance(len(rows))
    table = replay_table(rows)
    add_replays(run.folder, table)
    return table


def _replay_deployment(run: StoredRun, asked: _Asked, *, progress: bool) -> pd.DataFrame:
    from fogplan.deployment.other_days import replay_deployment
    from fogplan.deployment.replay_files import require_readable

    layout, other = StoredDeployment(run).pick(asked.criteria), asked.other or OtherTraffic()
    require_readable(run.folder)  # what can fail does so before any simulation
    stored = other.stored(run)
    with (
        nullcontext(stored) if stored else recorded_run(*other.scenario(run), progress=progress) as source,
        open_progress(shown=progress) as bars,
    ):
        return replay_deployment(
            run,
            layout,
            source,
            bars,
            label=PLANNED if source is run else other.label,
            window=other.window or asked.window,
            seed=asked.seed,
            exponential_service=asked.service == "exponential",
        )


def replay(
    folder: Path,
    *,
    window: str | None = None,
    criteria: SelectionCriteria | None = None,
    other: OtherTraffic | None = None,
    seed: int = 1,
    service: str = "fixed",
    progress: bool = False,
) -> pd.DataFrame:
    """Returns the rows that it added. `service` is "fixed" or "exponential"; `seed` draws the requests."""
    criteria = criteria or SelectionCriteria()
    StoredRun(folder)  # a wrong folder must not get a lock file
    with locked(folder):
        run = StoredRun(folder)
        replay_run = _replay_deployment if is_deployment(folder) else _replay_plan
        table = replay_run(run, _Asked(window, criteria, other, seed, service), progress=progress)
        rewrite_report(run)
    return table
