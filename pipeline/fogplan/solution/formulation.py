"""An instance as the table of arcs that the optimisers take."""

import math

import numpy as np

from fogplan.errors import InfeasibleError
from fogplan.instance.costs import Arcs, Costs
from fogplan.instance.instance import NONE, Instance
from fogplan.optimize.arc_problem import ArcProblem


def _spare_s(costs: Costs) -> np.ndarray:
    """How far each demand's mean delay on the cloud is within its deadline."""
    return costs.deadline_s - costs.without_fog[:, 0]


def _deadlines(costs: Costs, arcs: Arcs) -> tuple[np.ndarray, np.ndarray]:
    """The arcs that are in time, and the demands for which neither an arc nor the cloud is."""
    in_time = arcs.share * arcs.change[:, 0] <= _spare_s(costs)[arcs.demand]
    unservable = _spare_s(costs) < 0
    unservable[arcs.demand[in_time]] = False
    return in_time, unservable


def count_unservable(costs: Costs) -> int:
    """Demands that no choice serves within their deadline."""
    return int(_deadlines(costs, costs.all_arcs(among=_spare_s(costs) < 0))[1].sum())


def problem_of(
    costs: Costs,
    arcs: Arcs,
    *,
    hard_deadlines: bool,
    budget: float | None = None,
    max_nodes: int | None = None,
) -> ArcProblem:
    instance, total_requests = costs.instance, costs.requests.sum()
    weight = np.outer(costs.requests / total_requests, [1000.0, 1.0])
    allowed: np.ndarray | slice = slice(None)
    cloud_allowed = np.ones(len(weight), dtype=bool)
    if hard_deadlines:
        in_time, unservable = _deadlines(costs, arcs)
        allowed, cloud_allowed = in_time | unservable[arcs.demand], (_spare_s(costs) >= 0) | unservable

    # Installed nodes draw their idle power in every layout, so it is a constant, shared among the demands.
    is_free = costs.installed == NONE
    installed = np.flatnonzero(~is_free)
    installed_j = costs.idle_j[installed, costs.installed[installed]].sum() / total_requests
    if max_nodes is not None and max_nodes < len(installed):
        raise InfeasibleError(f"max_nodes is {max_nodes}, but {len(installed)} nodes are installed; raise it")

    change = weight.take(arcs.demand, axis=0)
    change *= arcs.change
    change *= arcs.share[:, None]
    return ArcProblem(
        demand_slot=np.unique(instance.demands["slot"], return_inverse=True)[1],
        cloud=weight * (costs.without_fog + np.array([0.0, installed_j])),
        cloud_allowed=cloud_allowed,
        server_site=np.arange(len(is_free)),
        option_node=costs.option_node,
        option_link=costs.option_link,
        site_hosts=costs.hosts,
        site_capacity=np.tile(costs.capacity, (len(is_free), 1)),
        site_energy=costs.idle_j * is_free[:, None] / total_requests,
        site_cost=costs.price,
        site_counted=is_free,
        arc_demand=arcs.demand[allowed],
        arc_server=arcs.site[allowed],
        arc_option=arcs.option[allowed],
        arc_load=arcs.load[allowed],
        arc_change=change[allowed],
        budget=math.inf if budget is None else float(budget),
        max_nodes=math.inf if max_nodes is None else float(max_nodes - len(installed)),
    )


def formulate(instance: Instance, *, budget: float | None = None, max_nodes: int | None = None) -> ArcProblem:
    """The problem whose objectives are `delay_ms` and `energy_j`."""
    costs, is_hard = Costs(instance), instance.model.deadlines == "hard"
    return problem_of(costs, costs.all_arcs(), hard_deadlines=is_hard, budget=budget, max_nodes=max_nodes)
