"""What a layout costs and gives by the model, and how busy it keeps each node."""

from dataclasses import dataclass

import numpy as np

from fogplan.instance.costs import Arcs, Costs
from fogplan.instance.instance import NONE, Instance


@dataclass(frozen=True, eq=False)
class LayoutArrays:
    """A layout of a front: an option for each site and a site's row for each demand, or NONE."""

    number: int
    site_option: np.ndarray
    assignment: np.ndarray

    @property
    def node_of_demand(self) -> np.ndarray:
        """`assignment`, counting only the equipped sites."""
        return np.where(
            self.assignment == NONE, NONE, np.cumsum(self.site_option != NONE)[self.assignment] - 1
        )


@dataclass(frozen=True, eq=False)
class DemandFigures:
    """How each demand fares."""

    contact_share: np.ndarray  # of its time, in reach of its site; 0 on the cloud
    delay_s: np.ndarray  # of one request
    energy_j: np.ndarray
    on_time_share: np.ndarray  # of its requests
    arcs: Arcs  # of those that have a site


def demand_figures(costs: Costs, site_option: np.ndarray, assignment: np.ndarray) -> DemandFigures:
    arcs = costs.arcs_in_use(site_option, assignment)
    share, on_time_share = np.zeros(len(assignment)), costs.on_time_without_fog.copy()
    share[arcs.demand] = arcs.share
    on_time_share[arcs.demand] += costs.on_time_change(arcs)
    delay_s, energy_j = costs.without_fog.T.copy()
    for figure, change in zip((delay_s, energy_j), arcs.change.T, strict=True):
        figure[arcs.demand] += arcs.share * change
    return DemandFigures(share, delay_s, energy_j, on_time_share, arcs)


def service_columns(names: list[str], **figures: np.ndarray) -> dict[str, float]:
    """Columns such as `delay_ms_hazards`, from figures that have an entry for each service."""
    return {
        f"{figure}_{name}": float(values[service])
        for service, name in enumerate(names)
        for figure, values in figures.items()
        if name
    }


def _by_service(costs: Costs, per_demand: DemandFigures) -> dict[str, float]:
    services = costs.instance.services
    if not any(services.categories):
        return {}
    requests, delay_s, on_time = (
        np.bincount(services.codes, costs.requests * figure)
        for figure in (1.0, per_demand.delay_s, per_demand.on_time_share)
    )
    means = {"delay_ms": 1000 * delay_s / requests, "on_time_share": on_time / requests}
    return service_columns(list(services.categories), **means)


def figures_of(costs: Costs, site_option: np.ndarray, assignment: np.ndarray) -> dict[str, float]:
    """A layout's columns of `front.csv`."""
    per_demand = demand_figures(costs, site_option, assignment)
    site = np.flatnonzero(site_option != NONE)
    requests, total = costs.requests, costs.requests.sum()
    idle_j = costs.idle_j[site, site_option[site]].sum()
    return {
        "delay_ms": float(1000 * (requests * per_demand.delay_s).sum() / total),
        "energy_j": float(((requests * per_demand.energy_j).sum() + idle_j) / total),
        "nodes": len(site),
        "cost": float(costs.price[site, site_option[site]].sum()),
        "deadline_miss_share": float(requests[per_demand.delay_s > costs.deadline_s].sum() / total),
        "on_time_share": float((requests * per_demand.on_time_share).sum() / total),
        **_by_service(costs, per_demand),
    }


def node_loads(
    instance: Instance, costs: Costs, choice: LayoutArrays, per_demand: DemandFigures
) -> dict[str, np.ndarray]:
    """Columns with an entry for each equipped site, in the order of the sites.

    `load_mips` is the work that arrives, and `airtime` the share of the time that its radio is in use, both
    over the site's presence. `peak_utilisation` is the share that is booked in its fullest slot, which the
    plan holds to `max_utilisation`.
    """
    sites, arcs = np.flatnonzero(choice.site_option != NONE), per_demand.arcs
    node, present_s = np.searchsorted(sites, arcs.site), instance.sites["present_s"].to_numpy()[sites]
    offloaded = costs.offloaded * arcs.share * costs.requests[arcs.demand]
    airtime, utilisation = (
        np.bincount(node, offloaded * time_s, minlength=len(sites)) / present_s.clip(1e-9)
        for time_s in (arcs.request.transmission_s, arcs.request.service_s)
    )
    slot = instance.demands["slot"].to_numpy(np.int64)[arcs.demand]
    slots = int(slot.max(initial=0)) + 1
    booked = np.bincount(node * slots + slot, arcs.load, minlength=len(sites) * slots).reshape(-1, slots)
    mips = costs.mips[choice.site_option[sites]]
    return {
        "demands": np.bincount(node, minlength=len(sites)),
        "load_mips": utilisation * mips,
        "utilisation": utilisation,
        "peak_utilisation": booked.max(axis=1) / (1 if instance.model.queues else mips),
        "airtime": airtime,
    }
