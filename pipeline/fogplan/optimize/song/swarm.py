"""SONG's swarm phase, SMPSO, over site genes. A particle's position gives each node a share from 0 to 1."""

from dataclasses import dataclass

import numpy as np

from fogplan.optimize.arcs import Graph
from fogplan.optimize.problem import EMPTY
from fogplan.optimize.song.archive import Archive
from fogplan.optimize.song.decoder import Layout
from fogplan.optimize.song.task import Task

PULL = 1.5  # C1 and C2; their sum is below 4, so the constriction factor is 1
FIRST_INERTIA, LAST_INERTIA = 0.9, 0.4
SPEED_LIMIT = 0.5  # half a gene's range
TURBULENCE = 0.15  # the share of flights that end in a mutation
NEIGHBOURS = 6  # the leaders on either side of the best one that a particle may follow


@dataclass(eq=False)
class Particle:
    weights: np.ndarray  # each particle has its own stretch of the front
    position: np.ndarray
    velocity: np.ndarray
    layout: Layout
    best: Layout

    @classmethod
    def at_rest(cls, weights: np.ndarray, position: np.ndarray, layout: Layout) -> "Particle":
        return cls(weights, position, np.zeros_like(position), layout, layout)

    def take(self, task: Task, layout: Layout) -> None:
        self.layout, self.best = layout, min(self.best, layout, key=task.decoder.cost)


def fly(task: Task, particle: Particle, progress: float) -> None:
    graph, rng, here = task.graph, task.rng, particle.position
    leader = _leader(task) if task.archive.layouts else particle.best
    velocity = (FIRST_INERTIA + progress * (LAST_INERTIA - FIRST_INERTIA)) * particle.velocity
    for guide in (particle.best, leader):
        velocity += PULL * rng.random(len(here)) * (position_of(graph, guide) - here)
    velocity = velocity.clip(-SPEED_LIMIT, SPEED_LIMIT)
    particle.position = (here + velocity).clip(0, 1)
    particle.velocity = np.where(particle.position == here + velocity, velocity, -velocity)
    if rng.random() < TURBULENCE:
        node = rng.integers(len(here))
        particle.position[node] = 1 - particle.position[node]
    shares = np.append(particle.position, 0.5)[graph.node_at]
    genes = graph.node_at[np.arange(len(shares)), shares.argmax(axis=1)]
    genes = task.trimmed(genes, shares.max(axis=1) + 1e-3 * rng.random(len(genes)))
    if task.is_new(genes):
        particle.take(task, task.evaluate(genes, particle.best))


def position_of(graph: Graph, layout: Layout) -> np.ndarray:
    position = np.zeros(graph.nodes)
    position[layout.genes[layout.genes != EMPTY]] = 1.0
    return position


def rows_near(archive: Archive, weights: np.ndarray) -> np.ndarray:
    """The archive's rows around its best layout at these weights."""
    best = int((archive.points @ weights).argmin())
    return np.arange(max(best - NEIGHBOURS, 0), min(best + NEIGHBOURS + 1, len(archive.layouts)))


def _leader(task: Task) -> Layout:
    """The less crowded of two."""
    rows = task.rng.choice(rows_near(task.archive, task.weights), 2)
    return task.archive.layouts[rows[crowding(task.archive.points)[rows].argmax()]]


def crowding(points: np.ndarray) -> np.ndarray:
    """NSGA-II's crowding distance, for non-dominated points in order of delay."""
    distance = np.full(len(points), np.inf)
    spans = np.maximum(np.ptp(points, axis=0), 1e-300)
    distance[1:-1] = (np.abs(points[2:] - points[:-2]) / spans).sum(axis=1)
    return distance
