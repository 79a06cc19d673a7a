"""`fogplan replay`: a plan's layouts or a deployment against traffic, into `replay.csv` and the report."""

from pathlib import Path

import pandas as pd

from fogplan.errors import InputError
from fogplan.execution.output_folder import locked
from fogplan.export.finished_run import rewrite_report
from fogplan.results.stored_deployment import is_deployment
from fogplan.results.stored_run import StoredRun
from fogplan.solution.picks import SelectionCriteria
from fogplan.workflow.other_traffic import OtherTraffic
from fogplan.workflow.replaying import Replay, replay_deployment, replay_plan


def replay(
    folder: Path,
    *,
    window: str | None = None,
    criteria: SelectionCriteria | None = None,
    other: OtherTraffic | None = None,
    seed: int | None = None,
    service: str = "fixed",
    progress: bool = False,
) -> pd.DataFrame:
    """Returns the rows that it added. `service` is "fixed" or "exponential"; `seed` draws the requests."""
    if service not in ("fixed", "exponential"):
        raise InputError(f'service is {service!r}; give "fixed" or "exponential"')
    asked = Replay(
        window, criteria or SelectionCriteria(), None if other == OtherTraffic() else other, seed, service
    )
    StoredRun(folder)  # a wrong folder must not get a lock file
    with locked(folder):
        run = StoredRun(folder)
        table = (replay_deployment if is_deployment(folder) else replay_plan)(run, asked, progress=progress)
        rewrite_report(run)
    return table
