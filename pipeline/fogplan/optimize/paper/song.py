"""`song-paper`: SONG as published. After each step of the swarm, its best particles each start an NSGA-II."""

from itertools import count

import numpy as np

from fogplan.optimize.effort import Effort
from fogplan.optimize.front import Front
from fogplan.optimize.paper.allowance import POPULATION, Allowance
from fogplan.optimize.paper.breeding import Breeding, breed, new_brood
from fogplan.optimize.paper.chromosome import Chromosome, chromosome_of
from fogplan.optimize.paper.pareto import best_first, covers, offer
from fogplan.optimize.paper.repair import front_of_genes, new_draft
from fogplan.optimize.paper.smpso import first_swarm
from fogplan.optimize.paper.swarm import Swarm, remember_bests
from fogplan.optimize.problem import Problem
from fogplan.optimize.schedule import Stage, stage_between

FIRST_STAGE = Stage(particles=20, population=10, generations=10)
LAST_STAGE = Stage(particles=1, population=40, generations=40)  # the paper gives no maxima; 40 is assumed


def stage_at(progress: float) -> Stage:
    return stage_between(FIRST_STAGE, LAST_STAGE, progress)


def run(problem: Problem, effort: Effort) -> Front:
    chromosome, allowance = chromosome_of(problem), Allowance(effort)
    swarm = first_swarm(chromosome, allowance)
    per_step = POPULATION + float(np.mean([np.prod(stage_at(share / 100)) for share in range(100)]))
    for step in count(1):
        if allowance.used_up:
            break
        progress = allowance.progress(step, per_step)
        swarm.step(progress, allowance.take(POPULATION))
        _improve_best(chromosome, swarm, stage_at(progress), allowance)
    return front_of_genes(problem, chromosome, swarm.leader_genes, allowance.spent)


def _improve_best(chromosome: Chromosome, swarm: Swarm, stage: Stage, allowance: Allowance) -> None:
    particles, brood, draft = swarm.particles, new_brood(chromosome, stage.population), new_draft(chromosome)
    delay_span, energy_span = (float(span) or 1.0 for span in np.ptp(swarm.leader_scores[:, :2], axis=0))
    for row in best_first(particles.scores)[: stage.particles]:
        generations = int(min(stage.generations * stage.population, allowance.left)) // stage.population
        if generations == 0 or allowance.used_up:
            break
        allowance.take(generations * stage.population)
        breeding = Breeding(
            generations, float(allowance.effort.mutation_probability), delay_span, energy_span
        )
        breed(chromosome, particles.genes[row], brood, draft, breeding, swarm.rng)
        survivors = brood.order[: stage.population]
        offer(swarm.leaders, brood.genes[survivors], brood.scores[survivors])
        heirs = (each for each in survivors if covers(brood.scores, each, particles.scores, row))
        heir = next(heirs, survivors[0])
        particles.genes[row], particles.scores[row] = brood.genes[heir], brood.scores[heir]
    remember_bests(particles)
