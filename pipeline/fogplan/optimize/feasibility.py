"""Whether a layout is feasible, and why none is."""

import numpy as np

from fogplan.errors import InfeasibleError
from fogplan.optimize.problem import CLOUD, EMPTY, ROUNDING, Problem


def is_feasible(problem: Problem, site_option: np.ndarray, assignment: np.ndarray) -> bool:
    served, equipped = np.flatnonzero(assignment != CLOUD), np.flatnonzero(site_option != EMPTY)
    sites, options = assignment[served], site_option[assignment[served]]
    contacts = problem.contacts_of(served, sites)
    if (contacts < 0).any() or (options == EMPTY).any():
        return False
    cells = sites.astype(np.int64) * problem.slots + problem.demand_slot[served]
    cell_load = np.bincount(cells, problem.demand_load[served])[cells]
    return bool(
        problem.cloud_allowed[assignment == CLOUD].all()
        and problem.contact_allowed[contacts, options].all()
        and problem.site_hosts[equipped, site_option[equipped]].all()
        and _within(cell_load, problem.site_capacity[sites, options]).all()
        and _within(problem.site_cost[equipped, site_option[equipped]].sum(), problem.budget)
        and problem.site_counted[equipped].sum() <= problem.max_nodes
    )


def check_feasible(problem: Problem) -> None:
    """Raise InfeasibleError for the causes that can be proven without a search."""
    if problem.cloud_allowed.all():
        return
    contacts = np.flatnonzero(~problem.cloud_allowed[problem.contact_demand])
    demand, site = problem.contact_demand[contacts], problem.contact_site[contacts]
    allowed = problem.contact_allowed[contacts] & problem.site_hosts[site]
    fits = allowed & _within(problem.demand_load[demand, None], problem.site_capacity[site])
    _check_each_has(problem, demand, allowed, "no site in reach can serve it")
    _check_each_has(problem, demand, fits, "its load is above the capacity of every site in reach")
    cheap = fits & _within(problem.site_cost[site], problem.budget)
    _check_each_has(
        problem, demand, cheap, f"every node that can serve it costs more than {_budget(problem)}"
    )
    if problem.max_nodes < 1:
        installed = cheap & ~problem.site_counted[site, None]
        _check_each_has(problem, demand, installed, f"{_max_nodes(problem)} allows no node to serve it")
    _check_slot_loads(problem)


def no_layout_found(problem: Problem, *, proven: bool = False) -> InfeasibleError:
    """The error for a search that found nothing, naming the constraint that binds."""
    try:
        check_feasible(problem)
    except InfeasibleError as error:
        return error
    opening = "no feasible layout" if proven else "no feasible layout was found"
    barred = f"the {(~problem.cloud_allowed).sum():,} demands that may not use the cloud"
    limits = [_budget(problem)] * bool(np.isfinite(problem.budget))
    limits += [_max_nodes(problem)] * bool(np.isfinite(problem.max_nodes))
    if limits and _fits_without_limits(problem):
        fix = "raise it" if len(limits) == 1 else "raise them"
        return InfeasibleError(
            f"{opening}: {barred} need more than {' and '.join(limits)}; {fix}, {_OR_RELAX}"
        )
    return InfeasibleError(
        f"{opening}: {barred} do not fit the capacity in their reach; add some, {_OR_RELAX}"
    )


_OR_RELAX = "or let them use the cloud (hard deadlines bar it)"


def _within(amount: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
    return amount <= limit * (1 + ROUNDING)


def _budget(problem: Problem) -> str:
    return f"budget = {problem.budget:.12g}"


def _max_nodes(problem: Problem) -> str:
    return f"max_nodes = {problem.max_nodes:.12g}"


def _check_each_has(problem: Problem, demand: np.ndarray, usable: np.ndarray, cause: str) -> None:
    stranded = ~problem.cloud_allowed
    stranded[demand[usable.any(axis=1)]] = False
    if stranded.any():
        more = f" (and likewise {stranded.sum() - 1:,} more)" if stranded.sum() > 1 else ""
        raise InfeasibleError(
            f"no feasible layout: demand {stranded.argmax()} may not use the cloud, and {cause}{more}"
        )


def _check_slot_loads(problem: Problem) -> None:
    barred = ~problem.cloud_allowed
    load = np.bincount(problem.demand_slot[barred], problem.demand_load[barred])
    largest = np.where(problem.site_hosts, problem.site_capacity, 0.0).max(axis=1, initial=0.0)
    counted = np.sort(largest[problem.site_counted])[::-1][: int(min(problem.max_nodes, problem.sites))]
    for capacity, holder in (
        (largest.sum(), "all sites together"),
        (largest[~problem.site_counted].sum() + counted.sum(), _max_nodes(problem)),
    ):
        if not _within(load.max(), capacity):
            raise InfeasibleError(
                f"no feasible layout: a load of {load.max():.6g} in slot {load.argmax()} may not use "
                f"the cloud, but the capacity of {holder} is {capacity:.6g}"
            )


def _fits_without_limits(problem: Problem) -> bool:
    """Try each site with the option that has the most room for the most demands."""
    from fogplan.optimize.assign import try_assign  # it imports this module

    reach = np.zeros(problem.site_hosts.shape)
    barred = ~problem.cloud_allowed[problem.contact_demand]
    np.add.at(reach, problem.contact_site[barred], problem.contact_allowed[barred])
    merit = reach * problem.site_capacity * problem.site_hosts
    return try_assign(problem, np.where(merit.any(axis=1), merit.argmax(axis=1), EMPTY)) is not None
