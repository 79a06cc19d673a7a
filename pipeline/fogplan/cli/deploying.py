"""`deploy`."""

from typing import Annotated

import typer

from fogplan.cli.options import Assignments, Out, ScenarioPath
from fogplan.cli.planning import checked_overrides


def deploy(
    scenario: ScenarioPath,
    out: Out,
    assignments: Assignments = None,
    workers: Annotated[int, typer.Option(min=1, metavar="N", help="Local processes that replay.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Replay on this Dask scheduler instead.")
    ] = None,
) -> None:
    """Say what to buy, once, for the whole span.

    Give the goal with --set deploy.on_time=0.9 or --set deploy.budget=500000, or in the scenario's [deploy].
    Without one it recommends the knee of the curve of cost against on-time share.
    """
    overrides = checked_overrides(scenario, assignments)
    from fogplan.commands.deploy import deploy
    from fogplan.export.deployment_text import describe_deployment

    run = deploy(scenario, out, overrides=overrides, workers=workers, scheduler=scheduler, progress=True)
    print(describe_deployment(run.folder))
