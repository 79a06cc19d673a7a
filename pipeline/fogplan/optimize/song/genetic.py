"""SONG's genetic phase over site genes: a short NSGA-II around one particle."""

import numpy as np

from fogplan.optimize.arc_problem import EMPTY
from fogplan.optimize.crowding import crowding_distance
from fogplan.optimize.effort import Stage
from fogplan.optimize.front import non_dominated
from fogplan.optimize.song.decoder import CALL_WORK, Individual
from fogplan.optimize.song.moves import sites_near
from fogplan.optimize.song.swarm import rows_near
from fogplan.optimize.song.task import Task

FIRST_STAGE, LAST_STAGE = Stage(4, 4, 3), Stage(1, 12, 8)  # smaller than the paper's: a child costs more here
CROSSOVER_PROBABILITY = 0.9
DISTRICT_SITES = 30  # a mutation works on this many overlapping sites at a time

MOST_PARTS = 12  # that are tried for one child
LINKED = 0.15  # the share of a site's demands that must pass to another site to make them one part


def breed(task: Task, founder: Individual, stage: Stage) -> Individual:
    """Returns the best child at the task's weights, or the founder if there is none."""
    population, children = [founder], []
    if task.archive.layouts:
        rows = task.rng.permutation(rows_near(task.archive, task.weights))[: stage.population - 1]
        population += [task.archive.layouts[row] for row in rows]
    for _ in range(stage.generations):
        generation = [_child(task, population) for _ in range(stage.population) if task.meter.running]
        children += [child for child in generation if child is not None]
        fit = [child for child in generation if child is not None and not _is_beaten(child, population)]
        population = _best_first(population + fit)[: stage.population]
    return min(children, key=task.decoder.cost, default=founder)


def _child(task: Task, population: list[Individual]) -> Individual | None:
    """The population is sorted, so a binary tournament goes to the lower row. A mere copy is mutated."""
    rng = task.rng
    mother, father = (population[row] for row in rng.integers(len(population), size=(2, 2)).min(axis=1))
    child = cross(task, mother, father) if rng.random() < CROSSOVER_PROBABILITY else mother
    if child is not mother:
        return child
    return _mutant(task, mother) if task.meter.running else None


def _mutant(task: Task, parent: Individual) -> Individual | None:
    """Change about one equipped site and one other, in one district."""
    rng, graph, genes = task.rng, task.graph, parent.genes.copy()
    district = np.arange(len(genes))
    if len(genes) > DISTRICT_SITES:
        district = sites_near(graph, int(rng.integers(graph.facilities)))[:DISTRICT_SITES]
    for sites in (district[genes[district] != EMPTY], district):  # most sites are empty: strike both alike
        for site in sites[rng.random(len(sites)) * len(sites) < 0.7]:
            alleles = np.unique(graph.facility_at[site])
            genes[site] = rng.choice(alleles) if genes[site] == EMPTY or rng.random() < 0.5 else EMPTY
    genes = task.trimmed(genes, rng.random(len(genes)))
    task.meter.work += 3 * CALL_WORK
    return task.evaluate(genes, parent) if task.is_new(genes) else None


def _is_beaten(child: Individual, population: list[Individual]) -> bool:
    """SONG's harsh selection: a child lives only if it is non-dominated, as one that sets a new best is."""
    return any(
        other.unserved < child.unserved
        or (other.unserved == child.unserved and other.delay <= child.delay and other.energy <= child.energy)
        for other in population
    )


def _best_first(layouts: list[Individual]) -> list[Individual]:
    """By the demands unserved, then by non-dominated rank, then by crowding distance."""
    ranked: list[Individual] = []
    while layouts:
        fewest = min(layout.unserved for layout in layouts)
        peers = [layout for layout in layouts if layout.unserved == fewest]
        points = np.array([(layout.delay, layout.energy) for layout in peers])
        rows = non_dominated(points)
        ranked += [peers[row] for row in rows[np.argsort(-crowding_distance(points, rows), kind="stable")]]
        layouts = [layout for layout in layouts if layout not in ranked]
    return ranked


def cross(task: Task, mother: Individual, father: Individual) -> Individual:
    """Crossover: the mother, with those of the father's independent parts that lower her cost."""
    child, parts = mother, independent_parts(task, mother, father)
    for row in task.rng.permutation(len(parts))[:MOST_PARTS]:
        if not task.meter.running:
            break
        trial = task.attempt(child, child.genes[parts[row]], father.genes[parts[row]])
        if trial is not None and task.decoder.cost(trial) < task.decoder.cost(child):
            child = trial
    return child


def independent_parts(task: Task, mother: Individual, father: Individual) -> list[np.ndarray]:
    """The sites in which the parents differ, each joined to the one with which it trades most demands."""
    arcs, differ = task.graph.arcs, np.flatnonzero(mother.genes != father.genes)
    if len(differ) == 0:
        return []
    row_of = np.full(len(mother.genes), EMPTY)
    row_of[differ] = np.arange(len(differ))
    served = (mother.assignment.arc >= 0) & (father.assignment.arc >= 0)
    hers, his = (
        row_of[arcs.server_site[arcs.server[each.assignment.arc[served]]]] for each in (mother, father)
    )
    both = (hers != EMPTY) & (his != EMPTY)
    traded = np.bincount(hers[both] * len(differ) + his[both], minlength=len(differ) ** 2)
    traded = traded.reshape(len(differ), -1)
    traded = traded + traded.T
    own = np.maximum(mother.assignment.served, father.assignment.served)[differ]
    part = np.arange(len(differ))
    for row in np.flatnonzero(traded.max(axis=1) >= LINKED * own):
        part[part == part[row]] = part[traded[row].argmax()]
    task.meter.work += 3 * CALL_WORK + 15 * len(served) + 5 * traded.size
    return [differ[part == each] for each in np.unique(part)]
