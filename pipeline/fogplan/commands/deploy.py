"""`fogplan deploy` and `fogplan evaluate`: one purchase for the whole span, chosen or given."""

import importlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from fogplan.commands.run import Run, open_run
from fogplan.deployment.storage import FILES
from fogplan.execution.workers import open_ordered_pool
from fogplan.export.pictures.painter import open_painter
from fogplan.settings.loading import load_scenario
from fogplan.workflow.deploying import Deployer
from fogplan.workflow.run_folder import HEAD, open_run_folder


@contextmanager
def _deployer(
    scenario: Path,
    out: Path,
    overrides: Mapping[str, Any],
    workers: int | None,
    scheduler: str | None,
    *,
    shown: bool,
    lender: Path | None = None,
) -> Iterator[Deployer]:
    """After the block has staged a deployment, add the report and the layers, and publish the folder."""
    settings = load_scenario(scenario, overrides)
    with (
        open_ordered_pool(workers, scheduler) as pool,
        open_painter() as painter,  # early, so that it has loaded by the time it is needed
        open_run_folder(
            settings,
            overrides,
            out,
            shown=shown,
            claimed=FILES,
            lender=lender,
            workers=workers,
            scheduler=scheduler,
        ) as run,
    ):
        run.meanwhile = lambda: importlib.import_module("fogplan.export.outputs")  # it takes seconds
        yield Deployer(run, overrides, pool)
        with run.progress.timing("export"):
            from fogplan.export.outputs import write_deployment_outputs

            write_deployment_outputs(run.folder.staging, painter, run.inputs.obstacles.radio)
        run.publish()


def deploy(
    scenario: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Run:
    """Choose the RSUs, bus lines and taxis to equip, once, for the whole span of a scenario's windows.

    With the setting `deploy.on_time`, this is the cheapest purchase found that serves that share of the
    requests on time when the whole span is replayed. With `deploy.budget`, it is the best one found within
    that cost. With neither, it is the knee of the curve of cost against on-time share. `deploy.require` adds
    shares for services, roads, zones, hours and days.

    Parameters
    ----------
    scenario : str or path
        A scenario file, or a bare `.sumocfg`.
    out : str or path
        The folder for the result. Traffic that an earlier `plan` or `deploy` left there is reused.
    overrides : mapping, optional
        Settings that replace the file's, such as `{"deploy.on_time": 0.9}`.
    workers : int, optional
        How many windows to replay at once, and how many parts of `traffic.part_minutes` to simulate. By
        default one on each core. The result does not depend on their number.
    scheduler : str, optional
        The address of a Dask scheduler to replay them on instead.
    progress : bool, default False
        Whether to show progress bars.

    Returns
    -------
    Run
        Its `purchase()` is the shopping list, its `deployment` the figures, and its `front()` the curve.
        A target that cannot be reached is no error: the purchase then has each node that adds much, and
        `deployment["reached"]` is false.

    Raises
    ------
    FogplanError
        For bad input, or if SUMO fails.

    See Also
    --------
    evaluate : The same figures for a purchase that is given.
    plan : A front of delay against energy for each window.

    Examples
    --------
    >>> run = fogplan.deploy("town.toml", "runs/town", overrides={"deploy.on_time": 0.9})  # doctest: +SKIP
    >>> run.purchase()[["streets", "node_type", "cost"]]  # doctest: +SKIP
    """
    with _deployer(
        Path(scenario), Path(out), overrides or {}, workers, scheduler, shown=progress
    ) as deployer:
        deployer.choose()
    return open_run(Path(out))


def evaluate(
    scenario: str | os.PathLike[str],
    purchase: str | os.PathLike[str] | pd.DataFrame,
    out: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Run:
    """Judge a given purchase as `deploy` judges its own: a vendor's bid, what a city owns, or a changed list.

    Parameters
    ----------
    scenario : str or path
        A scenario file, or a bare `.sumocfg`. Its `[deploy]` says which targets to check.
    purchase : str, path, pandas.DataFrame or geopandas.GeoDataFrame
        A `purchase.csv`, a `fog_nodes` layer, a run's folder, or any list of sites. A layer's geometry
        counts, not its `lon` and `lat`. RSUs need not be candidates, and a row without hardware gets the
        cheapest. A file in a run's folder reuses that run's traffic, if it is the same.
    out : str or path
        The folder for the result.
    overrides : mapping, optional
        As for `deploy`.
    workers : int, optional
        As for `deploy`.
    scheduler : str, optional
        As for `deploy`.
    progress : bool, default False
        As for `deploy`.

    Returns
    -------
    Run
        A deployment with this one layout.

    Raises
    ------
    FogplanError
        For bad input, such as a row with an unknown line or hardware, or if SUMO fails.

    Examples
    --------
    >>> run = fogplan.evaluate("town.toml", "bid.csv", "runs/bid")  # doctest: +SKIP
    >>> run.deployment["on_time_share"]  # doctest: +SKIP
    """
    source = purchase if isinstance(purchase, pd.DataFrame) else Path(purchase)
    folders = [source, source.parent] if isinstance(source, Path) else []
    lender = next((folder for folder in folders if (folder / HEAD).is_file()), None)
    with _deployer(
        Path(scenario), Path(out), overrides or {}, workers, scheduler, shown=progress, lender=lender
    ) as deployer:
        deployer.evaluate(source)
    return open_run(Path(out))
