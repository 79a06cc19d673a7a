"""The paper's chromosome (MCPE), and how any genes are repaired to a layout and scored.

There are S + D + S genes, each a real number from 0 that is read as the nearest whole one:

- for each site, 0 to leave it empty, or the n-th node type that it can host (each level counts as one);
- for each demand, 0 for the cloud, or the n-th server that it has contact with;
- for each site, its link type.
"""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.arc_problem import CLOUD, EMPTY, ROUNDING, ArcProblem
from fogplan.optimize.feasibility import no_layout_found
from fogplan.optimize.front import Front, front_of

POPULATION = 100  # of every algorithm on this chromosome, as in the paper
PAPER_EVALUATIONS = POPULATION * 3000


class Chromosome(NamedTuple):
    """A problem as the kernels read it. Fields with a name from `ArcProblem` mean the same here."""

    upper: np.ndarray  # [S + D + S]: each gene's greatest value
    option_of: np.ndarray  # [S, node gene, link gene]
    first_contact: np.ndarray  # [D + 1]
    contact_server: np.ndarray  # [C]
    contact_arc: np.ndarray  # [C, O], or -1 where that option cannot serve the demand
    barred: np.ndarray  # the demands that cannot use the cloud
    free: np.ndarray  # the others
    on_cloud: np.ndarray  # [2]: the objectives with no site in use
    demand_slot: np.ndarray
    server_site: np.ndarray
    site_capacity: np.ndarray
    site_energy: np.ndarray
    site_cost: np.ndarray
    site_counted: np.ndarray
    arc_load: np.ndarray
    arc_change: np.ndarray
    slots: int
    budget: float
    max_nodes: float


class Draft(NamedTuple):
    """The layout that is being read."""

    option: np.ndarray  # [S]: what the genes ask for; only a site in use gets it
    in_use: np.ndarray  # [S]
    load: np.ndarray  # [V, slots]
    contact: np.ndarray  # [D], or CLOUD
    spent: np.ndarray  # cost, nodes


def chromosome_of(problem: ArcProblem) -> Chromosome:
    option_of = _option_table(problem)
    node_types = (option_of[:, :, 0] != EMPTY).sum(axis=1)
    links = np.full(problem.sites, option_of.shape[2] - 1)
    return Chromosome(
        upper=np.concatenate([node_types, np.diff(problem.first_contact), links]).astype(np.float64),
        option_of=option_of,
        first_contact=problem.first_contact,
        contact_server=problem.arc_server[problem.contact_start[:-1]],
        contact_arc=_arc_table(problem),
        barred=np.flatnonzero(~problem.cloud_allowed),
        free=np.flatnonzero(problem.cloud_allowed),
        on_cloud=problem.cloud.sum(axis=0),
        demand_slot=problem.demand_slot,
        server_site=problem.server_site,
        site_capacity=problem.site_capacity * (1 + ROUNDING),
        site_energy=problem.site_energy,
        site_cost=problem.site_cost,
        site_counted=problem.site_counted,
        arc_load=problem.arc_load,
        arc_change=problem.arc_change,
        slots=problem.slots,
        budget=float(problem.budget) * (1 + ROUNDING),
        max_nodes=float(problem.max_nodes),
    )


def _arc_table(problem: ArcProblem) -> np.ndarray:
    sizes = np.diff(problem.contact_start)
    table = np.full((len(sizes), problem.options), -1, np.int32)
    hosted = problem.site_hosts[problem.server_site[problem.arc_server], problem.arc_option]
    table[np.repeat(np.arange(len(sizes)), sizes)[hosted], problem.arc_option[hosted]] = np.flatnonzero(
        hosted
    )
    return table


def _option_table(problem: ArcProblem) -> np.ndarray:
    """Where a site cannot have a node type with some link type, it gets the first one that it can."""
    option_node = problem.option_node.astype(np.int64) * problem.options + problem.option_level
    shape = (problem.sites, len(np.unique(option_node)) + 1, problem.option_link.max(initial=0) + 1)
    table = np.full(shape, EMPTY, np.int32)
    for site, hosts in enumerate(problem.site_hosts):
        for gene, node in enumerate(np.unique(option_node[hosts]), start=1):
            options = np.flatnonzero(hosts & (option_node == node))
            table[site, gene] = options[0]
            table[site, gene, problem.option_link[options]] = options
    return table


def random_genes(chromosome: Chromosome, count: int, rng: np.random.Generator) -> np.ndarray:
    whole = chromosome.upper.astype(np.int64)
    return rng.integers(whole + 1, size=(count, len(whole))).astype(np.float64)


def genes_of(
    problem: ArcProblem, chromosome: Chromosome, site_option: np.ndarray, assignment: np.ndarray
) -> np.ndarray:
    """The genes that stand for a feasible layout."""
    link = np.where(site_option == EMPTY, 0, problem.option_link[site_option])
    node = (chromosome.option_of[np.arange(problem.sites), :, link] == site_option[:, None]).argmax(axis=1)
    served = np.flatnonzero(assignment != CLOUD)
    contact = np.zeros(problem.demands)
    arcs = problem.arcs_in_use(site_option, assignment)
    contact[served] = np.searchsorted(problem.contact_start, arcs, "right") - problem.first_contact[served]
    return np.concatenate([node, contact, link]).astype(np.float64)


def new_draft(chromosome: Chromosome) -> Draft:
    sites, demands = len(chromosome.site_counted), len(chromosome.demand_slot)
    return Draft(
        option=np.empty(sites, np.int32),
        in_use=np.empty(sites, np.bool_),
        load=np.empty((len(chromosome.server_site), chromosome.slots)),
        contact=np.empty(demands, np.int64),
        spent=np.empty(2),
    )


@kernel
def _place(
    code: Chromosome, genes: np.ndarray, draft: Draft, demands: np.ndarray, least: np.int64, tries: np.int64
) -> None:
    """Give each demand the first contact with room, from its gene on. A gene below `least` counts as that."""
    sites = len(draft.option)
    for demand in demands:
        gene = max(int(genes[sites + demand] + 0.5), int(least))
        if gene == 0 or draft.contact[demand] != CLOUD:
            continue
        first, end = code.first_contact[demand], code.first_contact[demand + 1]
        slot, contact = code.demand_slot[demand], first + gene - 2
        for _ in range(min(tries, end - first)):
            contact = contact + 1 if contact + 1 < end else first
            server = code.contact_server[contact]
            site = code.server_site[server]
            option = draft.option[site]
            if option == EMPTY or code.contact_arc[contact, option] < 0:
                continue
            load = code.arc_load[code.contact_arc[contact, option]]
            if draft.load[server, slot] + load > code.site_capacity[site, option]:
                continue
            if not draft.in_use[site]:
                cost = draft.spent[0] + code.site_cost[site, option]
                nodes = draft.spent[1] + code.site_counted[site]
                if cost > code.budget or nodes > code.max_nodes:
                    continue
                draft.in_use[site], draft.spent[0], draft.spent[1] = True, cost, nodes
            draft.load[server, slot] += load
            draft.contact[demand] = contact
            break


@kernel
def _equip_for(code: Chromosome, genes: np.ndarray, draft: Draft, demand: int) -> None:
    """Ask for the cheapest option that can serve the demand, at the first unused site from its gene on."""
    first, end = code.first_contact[demand], code.first_contact[demand + 1]
    start = max(int(genes[len(draft.option) + demand] + 0.5), 1) - 1
    for step in range(end - first):
        contact = first + (start + step) % (end - first)
        site, chosen, cheapest = code.server_site[code.contact_server[contact]], EMPTY, np.inf
        if draft.in_use[site] or draft.spent[1] + code.site_counted[site] > code.max_nodes:
            continue
        for option in range(code.contact_arc.shape[1]):
            arc = code.contact_arc[contact, option]
            fits = arc >= 0 and code.arc_load[arc] <= code.site_capacity[site, option]
            if fits and code.site_cost[site, option] < cheapest:
                chosen, cheapest = option, code.site_cost[site, option]
        if chosen != EMPTY and draft.spent[0] + cheapest <= code.budget:
            draft.option[site] = chosen
            return


@kernel
def _read(code: Chromosome, genes: np.ndarray, draft: Draft) -> int:
    """Fill the draft, and count the demands left unserved. Those that need a site go first."""
    sites, demands = len(draft.option), len(draft.contact)
    for site in range(sites):
        node, link = int(genes[site] + 0.5), int(genes[sites + demands + site] + 0.5)
        draft.option[site] = code.option_of[site, node, link]
    draft.in_use.fill(False)
    draft.load.fill(0.0)
    draft.contact.fill(CLOUD)
    draft.spent.fill(0.0)
    zero, one, every = (
        np.int64(0),
        np.int64(1),
        np.int64(len(draft.load)),
    )  # literals would each be compiled apart
    unserved = 0
    _place(code, genes, draft, code.barred, one, one)
    for row, demand in enumerate(code.barred):
        if draft.contact[demand] == CLOUD:
            _place(code, genes, draft, code.barred[row : row + 1], one, every)
        if draft.contact[demand] == CLOUD:
            _equip_for(code, genes, draft, demand)
            _place(code, genes, draft, code.barred[row : row + 1], one, every)
        unserved += draft.contact[demand] == CLOUD
    _place(code, genes, draft, code.free, zero, one)
    _place(code, genes, draft, code.free, zero, every)
    return unserved


@kernel
def evaluate(code: Chromosome, genes: np.ndarray, draft: Draft, score: np.ndarray, parts: np.ndarray) -> None:
    """Repair the genes in place, and fill `score`.

    `parts` [S + D, 2] gets what each site (its demands included) and each demand adds to the objectives.
    """
    sites = len(draft.option)
    score[2] = _read(code, genes, draft)
    parts.fill(0.0)
    for demand, contact in enumerate(draft.contact):
        if contact != CLOUD:
            gene = contact - code.first_contact[demand] + 1
            if int(genes[sites + demand] + 0.5) != gene:
                genes[sites + demand] = gene
            site = code.server_site[code.contact_server[contact]]
            arc = code.contact_arc[contact, draft.option[site]]
            for axis in range(2):
                change = code.arc_change[arc, axis]
                parts[sites + demand, axis] = change
                parts[site, axis] += change
    score[0], score[1] = code.on_cloud[0], code.on_cloud[1]
    for site in range(sites):
        if draft.in_use[site]:
            parts[site, 1] += code.site_energy[site, draft.option[site]]
            score[0] += parts[site, 0]
            score[1] += parts[site, 1]


@kernel
def _evaluate_all(
    code: Chromosome, genes: np.ndarray, draft: Draft, scores: np.ndarray, parts: np.ndarray
) -> None:
    for row in range(len(genes)):
        evaluate(code, genes[row], draft, scores[row], parts)


def _in_range(chromosome: Chromosome, genes: np.ndarray) -> np.ndarray:
    """The kernels index with genes unchecked, and other people's operators may overshoot."""
    rows = np.array(genes, dtype=np.float64, order="C", ndmin=2)
    return np.fmin(np.fmax(rows, 0.0, out=rows), chromosome.upper, out=rows)


def repair(chromosome: Chromosome, genes: np.ndarray) -> np.ndarray:
    """Repair rows of genes that are within their ranges, in place, and return their scores."""
    draft = new_draft(chromosome)
    scores, parts = np.empty((len(genes), 3)), np.empty((len(draft.option) + len(draft.contact), 2))
    _evaluate_all(chromosome, genes, draft, scores, parts)
    return scores


def scores_of(chromosome: Chromosome, genes: np.ndarray) -> np.ndarray:
    """The scores that any rows of genes would have after repair."""
    return repair(chromosome, _in_range(chromosome, genes))


def front_of_genes(problem: ArcProblem, chromosome: Chromosome, genes: np.ndarray, evaluations: int) -> Front:
    """The front of those rows of genes that give a feasible layout."""
    draft, layouts = new_draft(chromosome), []
    server_of = np.append(chromosome.contact_server, CLOUD)  # as CLOUD is -1, it picks the last
    for row in _in_range(chromosome, genes):
        if _read(chromosome, row, draft) == 0:
            layouts.append((draft.option.copy(), server_of[draft.contact]))
    if not layouts:
        raise no_layout_found(problem)
    return front_of(problem, layouts, evaluations=evaluations)
