"""A solved instance as tables, and as a folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fogplan.execution.workers import in_parallel
from fogplan.files.heads import write_head
from fogplan.files.parquet import write_table
from fogplan.instance.costs import Costs
from fogplan.instance.instance import NONE, Instance, option_table
from fogplan.optimize.front import Front
from fogplan.solution.evaluation import figures_of

HEAD = "solution.json"


@dataclass(frozen=True, eq=False)
class Solution:
    """The content of `front.csv`, `nodes.parquet`, `assignments.parquet` and `solution.json`."""

    front: pd.DataFrame
    nodes: pd.DataFrame
    assignments: pd.DataFrame
    head: dict[str, Any]


def tabulate(
    instance: Instance,
    costs: Costs,
    front: Front,
    layouts: tuple[np.ndarray, np.ndarray],
    head: dict[str, Any],
    threads: int,
) -> Solution:
    """`layouts` is the `site_option` and `assignment` of `front`, or this window's part of a joint one."""
    site_option, assignment = np.where(layouts[0] == NONE, costs.installed, layouts[0]), layouts[1]
    number = np.arange(len(site_option), dtype=np.int32)
    pairs = list(zip(site_option, assignment, strict=True))
    table = pd.DataFrame(in_parallel(lambda pair: figures_of(costs, *pair), pairs, threads))
    table.insert(0, "layout", number)
    after = table.columns.get_loc("deadline_miss_share") + 1  # later columns go behind those of version 1
    table.insert(after, "gap", front.gap)
    table.insert(after + 1, "compromise", number == front.compromise)

    site_ids, demand_ids = instance.sites["site"].to_numpy(), instance.demands["demand"].to_numpy()
    layout, site = np.nonzero(site_option != NONE)
    hardware = option_table(instance.options).iloc[site_option[layout, site]].reset_index(drop=True)
    nodes = pd.DataFrame({"layout": number[layout], "site": site_ids[site]}).join(hardware)

    served = assignment != NONE
    assignments = {
        "layout": np.repeat(number, served.sum(axis=1)),
        "demand": np.broadcast_to(demand_ids, served.shape)[served],
        "site": site_ids[assignment[served]],
    }
    return Solution(table, nodes, pd.DataFrame(assignments, copy=False), head)


def write_front(solution: Solution, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    solution.front.to_csv(folder / "front.csv", index=False, lineterminator="\n")
    write_head(folder / HEAD, solution.head)


def write_solution(solution: Solution, folder: Path) -> None:
    write_front(solution, folder)
    write_table(solution.nodes, folder / "nodes.parquet")
    write_table(solution.assignments, folder / "assignments.parquet")
