"""`compare` and `mps`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from fogplan.cli.options import Out, Scheduler
from fogplan.errors import InputError

Budget = Annotated[float | None, typer.Option(help="The most that a layout may cost.")]
MaxNodes = Annotated[int | None, typer.Option(help="The most sites that a layout may equip.")]


def compare(
    instances: Annotated[
        list[Path], typer.Argument(metavar="INSTANCE_DIR...", help="Instances, or runs and suites of them.")
    ],
    out: Out,
    algorithms: Annotated[
        list[str] | None,
        typer.Option(
            "--algorithms",
            "--algorithm",
            metavar="NAME,...",
            help="By default song, song-paper, nsga2, smpso and, up to 50 demands, weighted-sum and exact.",
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, metavar="N", help="Run seeds 1 to N.")] = 3,
    max_evaluations: Annotated[
        int | None, typer.Option(metavar="N", help="For each run. Without --time-limit, 30000.")
    ] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="For each run.")] = None,
    highs_time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="For exact, and for weighted-sum without --time-limit.")
    ] = 60.0,
    budget: Budget = None,
    max_nodes: MaxNodes = None,
    workers: Annotated[int, typer.Option(min=1, metavar="N", help="Local processes that run trials.")] = 1,
    scheduler: Scheduler = None,
) -> None:
    """Run algorithms side by side, with equal evaluations or time."""
    from fogplan.settings.loading import optimizer_from_flags

    optimizer_from_flags(
        max_evaluations=max_evaluations, time_limit=time_limit, budget=budget, max_nodes=max_nodes
    )
    if not highs_time_limit > 0:
        raise InputError(f"--highs-time-limit is {highs_time_limit:g}; give a number of seconds above 0")
    names = tuple(dict.fromkeys(name.strip() for each in algorithms or [] for name in each.split(",")))

    from fogplan.study.compare import Contest, compare, describe_comparison

    contest = Contest(names, seeds, max_evaluations, time_limit, highs_time_limit, budget, max_nodes)
    runs = compare(instances, out, contest, workers=workers, scheduler=scheduler, progress=True)
    print(describe_comparison(runs, out))


def mps(
    instance: Annotated[Path, typer.Argument(metavar="INSTANCE_DIR", help="A window's instance.")],
    to: Annotated[Path, typer.Option("--to", metavar="PATH", help="The .mps file to write.")],
    delay_weight: Annotated[float, typer.Option(min=0, help="For each millisecond.")] = 1.0,
    energy_weight: Annotated[float, typer.Option(min=0, help="For each joule.")] = 500.0,
    budget: Budget = None,
    max_nodes: MaxNodes = None,
) -> None:
    """Write an instance as a model for CPLEX or Gurobi."""
    from fogplan.settings.loading import optimizer_from_flags

    optimizer_from_flags(budget=budget, max_nodes=max_nodes)
    if to.suffix.lower() != ".mps" or to.is_dir():
        raise InputError(f"--to {to}: give the name of a file that ends in .mps")
    if not 0 < delay_weight + energy_weight < math.inf:
        raise InputError("--delay-weight and --energy-weight must be finite, and not both 0")

    from fogplan.instance.storage import read_instance
    from fogplan.optimize.feasibility import check_feasible
    from fogplan.optimize.milp.mps import write_mps
    from fogplan.solution.formulation import formulate

    problem = formulate(read_instance(instance), budget=budget, max_nodes=max_nodes)
    check_feasible(problem)
    write_mps(problem, to, delay_weight=delay_weight, energy_weight=energy_weight)
    print(f"Wrote {to}: minimise {delay_weight:g} × delay_ms + {energy_weight:g} × energy_j.")
