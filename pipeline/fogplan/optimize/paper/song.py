"""`song-paper`: SONG as published. After each step of the swarm, its best particles each start an NSGA-II."""

import math
from itertools import count
from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.arc_problem import ArcProblem
from fogplan.optimize.effort import Effort, Meter, Stage, stage_between
from fogplan.optimize.front import Front
from fogplan.optimize.paper.chromosome import (
    PAPER_EVALUATIONS,
    POPULATION,
    Chromosome,
    Draft,
    chromosome_of,
    evaluate,
    front_of_genes,
    new_draft,
)
from fogplan.optimize.paper.pareto import admit, best_first, copy_row, covers, dominates
from fogplan.optimize.paper.smpso import Swarm, first_swarm, remember_bests

FIRST_STAGE = Stage(particles=20, population=10, generations=10)
LAST_STAGE = Stage(particles=1, population=40, generations=40)  # the paper gives no maxima; 40 is assumed

CROSSOVER_PROBABILITY = 0.9


class Pool(NamedTuple):
    """Room for a population and as many children. The rows stay put; `order` says which is which."""

    genes: np.ndarray  # [2P, G]
    scores: np.ndarray  # [2P, 3]
    parts: np.ndarray  # [2P, S + D, 2], as `evaluate` fills them
    order: np.ndarray  # [2P]: the rows of the population, best first, and then the spare ones


class Breeding(NamedTuple):
    generations: int  # the first population included
    mutation_probability: float
    delay_span: float  # of the front so far, to weigh the two objectives alike
    energy_span: float


def stage_at(progress: float) -> Stage:
    return stage_between(FIRST_STAGE, LAST_STAGE, progress)


def run(problem: ArcProblem, effort: Effort) -> Front:
    chromosome, meter = chromosome_of(problem), Meter.of(effort, default_evaluations=PAPER_EVALUATIONS)
    swarm = first_swarm(chromosome, meter, effort.seed)
    per_step = POPULATION + float(np.mean([np.prod(stage_at(share / 100)) for share in range(100)]))
    for step in count(1):
        if not meter.running:
            break
        progress = meter.progress_after(step * per_step)
        swarm.step(progress, meter.grant(POPULATION))
        _improve_best(chromosome, swarm, stage_at(progress), meter, effort)
    return front_of_genes(problem, chromosome, swarm.leader_genes, meter.evaluations)


def _improve_best(chromosome: Chromosome, swarm: Swarm, stage: Stage, meter: Meter, effort: Effort) -> None:
    particles, pool, draft = swarm.particles, new_pool(chromosome, stage.population), new_draft(chromosome)
    delay_span, energy_span = (float(span) or 1.0 for span in np.ptp(swarm.leader_scores[:, :2], axis=0))
    for row in best_first(particles.scores)[: stage.particles]:
        generations = (
            int(min(stage.generations * stage.population, meter.evaluations_left)) // stage.population
        )
        if generations == 0 or not meter.running:
            break
        meter.grant(generations * stage.population)
        breeding = Breeding(generations, float(effort.mutation_probability), delay_span, energy_span)
        breed(chromosome, particles.genes[row], pool, draft, breeding, swarm.rng)
        survivors = pool.order[: stage.population]
        admit(swarm.leaders, pool.genes[survivors], pool.scores[survivors])
        successors = (each for each in survivors if covers(pool.scores, each, particles.scores, row))
        successor = next(successors, survivors[0])
        particles.genes[row], particles.scores[row] = pool.genes[successor], pool.scores[successor]
    remember_bests(particles)


def new_pool(chromosome: Chromosome, population: int) -> Pool:
    rows, parts = 2 * population, len(chromosome.site_counted) + len(chromosome.demand_slot)
    return Pool(
        np.empty((rows, len(chromosome.upper))),
        np.empty((rows, 3)),
        np.empty((rows, parts, 2)),
        np.arange(rows),
    )


@kernel
def mutate(genes: np.ndarray, upper: np.ndarray, probability: float, rng: np.random.Generator) -> None:
    """Uniform mutation: with that probability, each gene takes another of its values."""
    if probability <= 0:
        return
    place, rate = -1.0, -math.log1p(-probability)
    while True:
        place += 1 + np.floor(-math.log1p(-rng.random()) / rate)  # jump straight to the next one struck
        if place >= len(genes):
            return
        gene = int(place)
        if upper[gene] > 0:
            value = int(rng.random() * upper[gene])
            genes[gene] = value + (value >= int(genes[gene] + 0.5))


@kernel
def cross(
    pool: Pool, mother: int, father: int, child: int, delay_weight: float, energy_weight: float
) -> None:
    """Knowledge-based crossover: each gene comes from the parent in which it adds less to the sum."""
    parts, genes = pool.parts, pool.genes
    width, sites = parts.shape[1], genes.shape[1] - parts.shape[1]
    for part in range(width):
        more_delay = parts[father, part, 0] - parts[mother, part, 0]
        more_energy = parts[father, part, 1] - parts[mother, part, 1]
        parent = father if delay_weight * more_delay + energy_weight * more_energy < 0 else mother
        genes[child, part] = genes[parent, part]
        if part < sites:
            genes[child, width + part] = genes[parent, width + part]


@kernel
def _make_child(pool: Pool, child: int, breeding: Breeding, rng: np.random.Generator) -> None:
    """The population is in order, so the winner of a binary tournament is the earlier of two places."""
    population = len(pool.order) // 2
    mother = pool.order[int(min(rng.random(), rng.random()) * population)]
    father = pool.order[int(min(rng.random(), rng.random()) * population)]
    if rng.random() < CROSSOVER_PROBABILITY:
        share = rng.random()
        cross(pool, mother, father, child, share / breeding.delay_span, (1 - share) / breeding.energy_span)
    else:
        copy_row(pool.genes[mother], pool.genes[child])


@kernel
def _is_dominated(pool: Pool, child: int) -> bool:
    """The aggressive selection. A child that improves an objective's best is never dominated."""
    for place in range(len(pool.order) // 2):
        if dominates(pool.scores, pool.order[place], pool.scores, child):
            return True
    return False


@kernel
def _sort(pool: Pool, count: int) -> None:
    """Put the first `count` rows of the order best first. Of equals the younger wins, so that genes drift."""
    rows, scores = np.empty(count, np.int64), np.empty((count, 3))
    for place in range(count):
        rows[place] = pool.order[count - 1 - place]
        copy_row(pool.scores[rows[place]], scores[place])
    for place, index in enumerate(best_first(scores)):
        pool.order[place] = rows[index]


@kernel
def breed(
    code: Chromosome,
    particle: np.ndarray,
    pool: Pool,
    draft: Draft,
    breeding: Breeding,
    rng: np.random.Generator,
) -> None:
    """A short NSGA-II from the particle and its mutants, with the operators of the paper's section 7.2.

    It takes population × generations evaluations.
    """
    population = len(pool.order) // 2
    for generation in range(breeding.generations):
        count = population if generation else 0
        for birth in range(population):
            child = pool.order[count]
            if generation:
                _make_child(pool, child, breeding, rng)
            else:
                copy_row(particle, pool.genes[child])
            if generation or birth:
                mutate(pool.genes[child], code.upper, breeding.mutation_probability, rng)
            evaluate(code, pool.genes[child], draft, pool.scores[child], pool.parts[child])
            count += generation == 0 or not _is_dominated(pool, child)
        _sort(pool, count)
