"""`fogplan deploy`: one purchase for the whole span."""

import importlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fogplan.deployment.replay_pool import open_replay_pool
from fogplan.deployment.storage import FILES
from fogplan.results.run import Run, open_run
from fogplan.settings.loading import load_scenario
from fogplan.workflow.deploying import Deployer
from fogplan.workflow.run_folder import open_run_folder


def _load_ahead() -> None:
    """The last stage takes seconds to import."""
    importlib.import_module("fogplan.export.outputs")


def deploy(
    scenario: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> Run:
    """Choose the RSUs, bus lines and taxis to equip, once, for the whole span of a scenario's windows.

    With the setting `deploy.on_time`, this is the cheapest purchase found that serves that share of the
    requests on time when the whole span is replayed. With `deploy.budget`, it is the best one found within
    that cost. With neither, it is the knee of the curve of cost against on-time share.

    Parameters
    ----------
    scenario : str or path
        A scenario file, or a bare `.sumocfg`.
    out : str or path
        The folder for the result. Traffic that an earlier `plan` or `deploy` left there is reused.
    overrides : mapping, optional
        Settings that replace the file's, such as `{"deploy.on_time": 0.9}`.
    workers : int, default 1
        Local processes that replay windows, and simulate the parts of `traffic.part_minutes`. The
        result does not depend on their number.
    scheduler : str, optional
        The address of a Dask scheduler to replay them on instead.
    progress : bool, default False
        Whether to show progress bars.

    Returns
    -------
    Run
        Its `purchase()` is the shopping list, its `deployment` the figures, and its `front()` the curve.
        A target that cannot be reached is no error: the purchase is then the one that serves the most, and
        `deployment["reached"]` is false.

    Raises
    ------
    FogplanError
        For bad input, or if SUMO fails.

    See Also
    --------
    plan : A front of delay against energy for each window.

    Examples
    --------
    >>> run = fogplan.deploy("town.toml", "runs/town", overrides={"deploy.on_time": 0.9})  # doctest: +SKIP
    >>> run.purchase()[["streets", "node_type", "cost"]]  # doctest: +SKIP
    """
    settings = load_scenario(Path(scenario), overrides)
    with (
        open_replay_pool(workers, scheduler) as pool,
        open_run_folder(
            settings,
            overrides or {},
            Path(out),
            shown=progress,
            claimed=FILES,
            workers=workers,
            scheduler=scheduler,
        ) as run,
    ):
        run.meanwhile = _load_ahead
        Deployer(run, pool).stage()
        with run.progress.timing("export"):
            from fogplan.export.outputs import write_deployment_outputs

            write_deployment_outputs(run.folder.staging)
        run.publish()
    return open_run(Path(out))
