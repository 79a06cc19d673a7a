"""`smpso`: the swarm alone, on the paper's chromosome."""

from functools import partial
from itertools import count

import numpy as np

from fogplan.optimize.effort import Effort
from fogplan.optimize.front import Front
from fogplan.optimize.paper.allowance import POPULATION, Allowance
from fogplan.optimize.paper.chromosome import Chromosome, chromosome_of, random_genes
from fogplan.optimize.paper.repair import front_of_genes, repair
from fogplan.optimize.paper.swarm import Flight, Swarm
from fogplan.optimize.problem import Problem


def run(problem: Problem, effort: Effort) -> Front:
    chromosome, allowance = chromosome_of(problem), Allowance(effort)
    swarm = first_swarm(chromosome, allowance)
    for step in count(1):
        if allowance.used_up:
            break
        swarm.step(allowance.progress(step, POPULATION), allowance.take(POPULATION))
    return front_of_genes(problem, chromosome, swarm.leader_genes, allowance.spent)


def first_swarm(chromosome: Chromosome, allowance: Allowance) -> Swarm:
    rng = np.random.default_rng(allowance.effort.seed)
    genes = random_genes(chromosome, allowance.take(POPULATION), rng)
    return Swarm(genes, chromosome.upper, partial(repair, chromosome), Flight(), rng)
