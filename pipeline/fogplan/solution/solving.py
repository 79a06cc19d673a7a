"""Instances in, solutions out. These tasks touch no file, so they can run on any worker."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fogplan.execution.workers import usable_cores
from fogplan.instance.costs import Costs
from fogplan.instance.instance import NONE, Instance
from fogplan.instance.joint import join_windows
from fogplan.optimize.assign import assign
from fogplan.optimize.front import Front
from fogplan.optimize.solve import solve
from fogplan.settings.scenario import OptimizerSettings
from fogplan.solution.evaluation import figures_of
from fogplan.solution.formulation import count_unservable, formulate, problem_of
from fogplan.solution.tables import Solution, tabulate


@dataclass(frozen=True)
class Solver:
    settings: OptimizerSettings
    seed: int
    threads: int | None = None

    def front_of(self, instance: Instance) -> Front:
        settings = self.settings
        return solve(
            formulate(instance, budget=settings.budget, max_nodes=settings.max_nodes),
            settings.algorithm,
            seed=self.seed,
            time_limit=settings.time_limit,
            max_evaluations=settings.max_evaluations,
            threads=self.threads,
            mutation_probability=settings.mutation_probability,
        )


def _baseline(costs: Costs, site_option: np.ndarray) -> dict[str, float]:
    contact = np.flatnonzero(
        np.append(costs.option_link, NONE)[site_option[costs.contacts.site]] == costs.contacts.link
    )
    arcs = costs.arcs(contact, site_option[costs.contacts.site[contact]])
    return figures_of(costs, site_option, assign(problem_of(costs, arcs, hard_deadlines=False), site_option))


def _baselines(instance: Instance, costs: Costs) -> list[dict[str, Any]]:
    """What a planner might do without optimising: nothing, or the strongest hardware on every site or RSU."""
    strongest = costs.strongest_options()
    layouts = {
        "cloud only": np.full(len(strongest), NONE),
        "every site equipped": strongest,
        "RSUs only": np.where(instance.sites["kind"] == "rsu", strongest, NONE),
    }
    return [{"name": name, **_baseline(costs, site_option)} for name, site_option in layouts.items()]


def _solution(
    instance: Instance, solver: Solver, front: Front, part: tuple[np.ndarray, np.ndarray] | None = None
) -> Solution:
    costs = Costs(instance)
    head = {
        **dict(solver.settings),
        "seed": solver.seed,
        "evaluations": int(front.evaluations),
        "joint": part is not None,
        "unservable_demands": count_unservable(costs),
        "baselines": _baselines(instance, costs),
        "bounds": [] if part else front.bounds.tolist(),  # a joint bound says nothing of one window
    }
    layouts = part or (front.site_option, front.assignment)
    return tabulate(instance, costs, front, layouts, head, solver.threads or usable_cores())


def solve_window(instance: Instance, solver: Solver) -> Solution:
    return _solution(instance, solver, solver.front_of(instance))


def solve_jointly(instances: Sequence[Instance], solver: Solver) -> tuple[Solution, list[Solution]]:
    """The front over all windows together, and the same layouts as each window sees them."""
    joint, parts = join_windows(instances)
    front = solver.front_of(joint)
    windows = [
        _solution(instance, solver, front, part.take(front.site_option, front.assignment))
        for instance, part in zip(instances, parts, strict=True)
    ]
    return _solution(joint, solver, front), windows
