"""The paper's chromosome (MCPE), and how layouts turn into genes and back.

There are S + D + S genes, each a real number from 0 that is read as the nearest whole one:

- for each site, 0 to leave it empty, or the n-th node type that it can host;
- for each demand, 0 for the cloud, or the n-th site that it has contact with;
- for each site, its link type.
"""

from typing import NamedTuple

import numpy as np

from fogplan.optimize.problem import CLOUD, EMPTY, ROUNDING, Problem


class Chromosome(NamedTuple):
    """A problem as the kernels read it. Fields with a name from `Problem` mean the same here."""

    upper: np.ndarray  # [S + D + S]: each gene's greatest value
    option_of: np.ndarray  # [S, node gene, link gene]
    first_contact: np.ndarray  # [D + 1]
    forced: np.ndarray  # the demands that cannot use the cloud
    free: np.ndarray  # the others
    on_cloud: np.ndarray  # [2]: the objectives with no site in use
    demand_slot: np.ndarray
    demand_load: np.ndarray
    option_link: np.ndarray
    option_change: np.ndarray
    site_capacity: np.ndarray
    site_energy: np.ndarray
    site_cost: np.ndarray
    site_counted: np.ndarray
    contact_site: np.ndarray
    contact_scale: np.ndarray
    contact_allowed: np.ndarray
    slots: int
    budget: float
    max_nodes: float


def chromosome_of(problem: Problem) -> Chromosome:
    option_of = _option_table(problem)
    first_contact = np.searchsorted(problem.contact_demand, np.arange(problem.demands + 1))
    node_types = (option_of[:, :, 0] != EMPTY).sum(axis=1)
    links = np.full(problem.sites, option_of.shape[2] - 1)
    return Chromosome(
        upper=np.concatenate([node_types, np.diff(first_contact), links]).astype(np.float64),
        option_of=option_of,
        first_contact=first_contact,
        forced=np.flatnonzero(~problem.cloud_allowed),
        free=np.flatnonzero(problem.cloud_allowed),
        on_cloud=problem.cloud.sum(axis=0),
        demand_slot=_plain(problem.demand_slot, np.int32),
        demand_load=_plain(problem.demand_load, np.float64),
        option_link=_plain(problem.option_link, np.int32),
        option_change=_plain(problem.option_change, np.float64),
        site_capacity=_plain(problem.site_capacity * (1 + ROUNDING), np.float64),
        site_energy=_plain(problem.site_energy, np.float64),
        site_cost=_plain(problem.site_cost, np.float64),
        site_counted=_plain(problem.site_counted, np.bool_),
        contact_site=_plain(problem.contact_site, np.int32),
        contact_scale=_plain(problem.contact_scale, np.float64),
        contact_allowed=_plain(problem.contact_allowed, np.bool_),
        slots=problem.slots,
        budget=float(problem.budget) * (1 + ROUNDING),
        max_nodes=float(problem.max_nodes),
    )


def _plain(values: np.ndarray, dtype: type) -> np.ndarray:
    """numba would compile again for each other type, order or read-only flag."""
    return np.require(values, dtype, ["C", "W"])


def _option_table(problem: Problem) -> np.ndarray:
    """Where a site cannot have a node type with some link type, it gets the first one that it can."""
    shape = (problem.sites, len(np.unique(problem.option_node)) + 1, problem.contact_scale.shape[1])
    table = np.full(shape, EMPTY, np.int32)
    for site, hosts in enumerate(problem.site_hosts):
        for gene, node in enumerate(np.unique(problem.option_node[hosts]), start=1):
            options = np.flatnonzero(hosts & (problem.option_node == node))
            table[site, gene] = options[0]
            table[site, gene, problem.option_link[options]] = options
    return table


def random_genes(chromosome: Chromosome, count: int, rng: np.random.Generator) -> np.ndarray:
    whole = chromosome.upper.astype(np.int64)
    return rng.integers(whole + 1, size=(count, len(whole))).astype(np.float64)


def genes_of(
    problem: Problem, chromosome: Chromosome, site_option: np.ndarray, assignment: np.ndarray
) -> np.ndarray:
    """The genes that stand for a feasible layout."""
    link = np.where(site_option == EMPTY, 0, problem.option_link[site_option])
    node = (chromosome.option_of[np.arange(problem.sites), :, link] == site_option[:, None]).argmax(axis=1)
    served = np.flatnonzero(assignment != CLOUD)
    contact = np.zeros(problem.demands)
    contact[served] = problem.contacts_of(served, assignment[served]) - chromosome.first_contact[served] + 1
    return np.concatenate([node, contact, link]).astype(np.float64)
