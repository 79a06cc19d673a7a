"""`smpso`: SMPSO (Nebro et al., 2009) on the chromosome of the paper.

`Swarm` takes any two objectives over real genes from 0 to `upper`.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.arc_problem import ArcProblem
from fogplan.optimize.effort import Effort, Meter
from fogplan.optimize.front import Front
from fogplan.optimize.paper.chromosome import (
    PAPER_EVALUATIONS,
    POPULATION,
    Chromosome,
    chromosome_of,
    front_of_genes,
    random_genes,
    repair,
)
from fogplan.optimize.paper.pareto import Leaders, admit, copy_row, dominates, new_leaders, rank_and_crowding

MUTATED_EVERY = 6  # SMPSO's turbulence strikes about 15% of the particles


class SwarmSettings(NamedTuple):
    """C1 and C2 are drawn for each move between the two accelerations. The defaults are the paper's."""

    least_acceleration: float = 1.5
    most_acceleration: float = 1.5
    first_inertia: float = 0.9
    last_inertia: float = 0.4
    mutation_index: float = 14.0


class Particles(NamedTuple):
    genes: np.ndarray
    scores: np.ndarray
    velocity: np.ndarray
    best_genes: np.ndarray
    best_scores: np.ndarray


class Swarm:
    """`score` turns rows of genes into rows of (delay, energy, violation)."""

    def __init__(
        self,
        genes: np.ndarray,
        upper: np.ndarray,
        score: Callable[[np.ndarray], np.ndarray],
        settings: SwarmSettings,
        rng: np.random.Generator,
    ) -> None:
        self.upper, self.score, self.settings, self.rng = upper, score, settings, rng
        scores = score(genes)
        self.particles = Particles(genes, scores, np.zeros_like(genes), genes.copy(), scores.copy())
        self.leaders = new_leaders(len(genes), len(upper))
        admit(self.leaders, genes, scores)

    @property
    def leader_genes(self) -> np.ndarray:
        return self.leaders.genes[: self.leaders.size[0]]

    @property
    def leader_scores(self) -> np.ndarray:
        return self.leaders.scores[: self.leaders.size[0]]

    def step(self, progress: float, count: int) -> None:
        """Move and score the first `count` particles. `progress` runs from 0 to 1 over the search."""
        settings, moving = self.settings, Particles(*(each[:count] for each in self.particles))
        inertia = settings.first_inertia + progress * (settings.last_inertia - settings.first_inertia)
        _move(moving, self.leaders, self.upper, settings, inertia, self.rng)
        _mutate(moving.genes, self.upper, settings.mutation_index, self.rng)
        moving.scores[:] = self.score(moving.genes)
        admit(self.leaders, moving.genes, moving.scores)
        remember_bests(moving)


@kernel
def constriction(acceleration: float) -> float:
    """χ for C1 + C2. SMPSO keeps its sign, which is negative above 4."""
    return (
        1.0
        if acceleration <= 4
        else 2 / (2 - acceleration - math.sqrt(acceleration * acceleration - 4 * acceleration))
    )


@kernel
def _move(
    particles: Particles,
    leaders: Leaders,
    upper: np.ndarray,
    settings: SwarmSettings,
    inertia: float,
    rng: np.random.Generator,
) -> None:
    size, spread = leaders.size[0], settings.most_acceleration - settings.least_acceleration
    _, crowding = rank_and_crowding(leaders.scores[:size])
    for row in range(len(particles.genes)):
        one, other = int(rng.random() * size), int(rng.random() * size)
        leader = one if crowding[one] >= crowding[other] else other
        c1, c2 = (
            settings.least_acceleration + spread * rng.random(),
            settings.least_acceleration + spread * rng.random(),
        )
        own, social, chi = c1 * rng.random(), c2 * rng.random(), constriction(c1 + c2)
        for gene in range(len(upper)):
            here, limit = particles.genes[row, gene], upper[gene] / 2
            speed = inertia * particles.velocity[row, gene]
            speed += own * (particles.best_genes[row, gene] - here)
            speed += social * (leaders.genes[leader, gene] - here)
            speed = min(max(chi * speed, -limit), limit)
            there = min(max(here + speed, 0.0), upper[gene])
            particles.genes[row, gene] = there
            particles.velocity[row, gene] = speed if there == here + speed else -speed


@kernel
def _mutate(genes: np.ndarray, upper: np.ndarray, index: float, rng: np.random.Generator) -> None:
    """Polynomial mutation, of one gene for each struck particle on average."""
    for row in range(0, len(genes), MUTATED_EVERY):
        for gene in range(len(upper)):
            if rng.random() * len(upper) < 1 and upper[gene] > 0:
                here, draw = genes[row, gene] / upper[gene], rng.random()
                room, side = (here, draw) if draw <= 0.5 else (1 - here, 1 - draw)
                shift = 1 - (2 * side + (1 - 2 * side) * (1 - room) ** (index + 1)) ** (1 / (index + 1))
                there = here - shift if draw <= 0.5 else here + shift
                genes[row, gene] = min(max(there, 0.0), 1.0) * upper[gene]


@kernel
def remember_bests(particles: Particles) -> None:
    for row in range(len(particles.genes)):
        if not dominates(particles.best_scores, row, particles.scores, row):
            copy_row(particles.genes[row], particles.best_genes[row])
            copy_row(particles.scores[row], particles.best_scores[row])


def run(problem: ArcProblem, effort: Effort) -> Front:
    chromosome, meter = chromosome_of(problem), Meter.of(effort, default_evaluations=PAPER_EVALUATIONS)
    swarm = first_swarm(chromosome, meter, effort.seed)
    for step in count(1):
        if not meter.running:
            break
        swarm.step(meter.progress_after(step * POPULATION), meter.grant(POPULATION))
    return front_of_genes(problem, chromosome, swarm.leader_genes, meter.evaluations)


def first_swarm(chromosome: Chromosome, meter: Meter, seed: int) -> Swarm:
    rng = np.random.default_rng(seed)
    genes = random_genes(chromosome, meter.grant(POPULATION), rng)
    return Swarm(genes, chromosome.upper, partial(repair, chromosome), SwarmSettings(), rng)
