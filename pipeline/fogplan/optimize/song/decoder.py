"""From site genes to a layout: the assignment is derived from that of a similar layout."""

from dataclasses import dataclass

import numpy as np

from fogplan.optimize.arcs import Graph
from fogplan.optimize.effort import Meter
from fogplan.optimize.problem import CLOUD, EMPTY
from fogplan.optimize.song.market import Terms
from fogplan.optimize.song.service import Order, Service, reassign, vacate

CALL_WORK = 40_000  # what Python spends around a kernel, in arcs
COPY_WORK = 0.5  # for each number of a layout
NEAR_ROUNDS, FAR_ROUNDS = 5, 20  # of settling prices, after a change of a few nodes and of many


@dataclass(eq=False)
class Layout:
    genes: np.ndarray  # by site: a node, or EMPTY
    service: Service
    delay: float
    energy: float
    hope: float = 0.0  # how much a better assignment might gain, at the weights that it was made for
    explored: int = -1  # the depth to which the local search has tried its neighbours

    @property
    def stranded(self) -> int:
        """The demands on the cloud that are barred from it. Only a layout with none is feasible."""
        return round(self.service.totals[2])

    @property
    def nodes(self) -> np.ndarray:
        return self.genes[self.genes != EMPTY]


class Decoder:
    """Makes layouts for one pair of weights, and counts each as an evaluation."""

    def __init__(self, graph: Graph, weights: np.ndarray, meter: Meter, rng: np.random.Generator) -> None:
        self.graph, self.meter, self.rng = graph, meter, rng
        self.terms = Terms(weights, graph.penalty(weights))

    def cost(self, layout: Layout) -> float:
        delay_weight, energy_weight = self.terms.weights.tolist()
        return (
            delay_weight * layout.delay + energy_weight * layout.energy + self.terms.penalty * layout.stranded
        )

    def decode(self, genes: np.ndarray, parent: Layout) -> Layout:
        differ = np.flatnonzero(genes != parent.genes)
        gone, come = parent.genes[differ], genes[differ]
        service = Service(*(array.copy() for array in parent.service))
        for node in gone[gone != EMPTY].tolist():
            vacate(self.graph.arcs, service, node)
        changed = np.concatenate([gone, come])
        rounds = NEAR_ROUNDS if len(differ) <= 4 else FAR_ROUNDS
        return self._reassign(genes, service, changed[changed != EMPTY], rounds, 0)

    def repack(self, layout: Layout, sweeps: int) -> Layout:
        """The same nodes with fresh prices and an assignment at least as good. A sweep is an evaluation."""
        service = Service(*(array.copy() for array in layout.service))
        return self._reassign(
            layout.genes, service, layout.genes[:0], FAR_ROUNDS if sweeps else NEAR_ROUNDS, sweeps
        )

    def _reassign(
        self, genes: np.ndarray, service: Service, changed: np.ndarray, rounds: int, sweeps: int
    ) -> Layout:
        sweeps = max(self.meter.grant(1 + sweeps) - 1, 0)
        order = Order(genes[genes != EMPTY], changed, rounds, sweeps, int(self.rng.random() * 2**53))
        hope, work = reassign(self.graph.arcs, service, self.terms, order)
        self.meter.work += work + CALL_WORK + (service.arc.size + service.price.size) * COPY_WORK
        return layout_of(self.graph, genes, service, hope)


def layout_of(graph: Graph, genes: np.ndarray, service: Service, hope: float = 0.0) -> Layout:
    """Sites that serve nobody are emptied."""
    genes = np.where(service.served > 0, genes, EMPTY)
    delay, energy = (graph.on_cloud - service.totals[:2]).tolist()
    return Layout(genes, service, delay, energy + float(graph.node_energy[genes].sum()), hope)


def with_arcs(graph: Graph, genes: np.ndarray, layout: Layout, demands: np.ndarray, to: np.ndarray) -> Layout:
    """The layout with these genes, and these demands on other arcs. The caller sees to it that they fit."""
    arcs, taken = graph.arcs, layout.service.arc.copy()
    taken[demands] = to
    used = taken[taken >= 0]
    served = np.bincount(arcs.site[used], minlength=len(genes)).astype(np.int32)
    totals = np.append(arcs.saving[used].sum(axis=0), arcs.barred[taken < 0].sum())
    return layout_of(graph, genes, Service(taken, served, layout.service.price, totals))


def cloud_only(graph: Graph) -> Layout:
    sites, arcs = graph.problem.sites, graph.arcs
    service = Service(
        arc=np.full(len(arcs.load), -1, np.int32),
        served=np.zeros(sites, np.int32),
        price=np.zeros((sites, arcs.slots), np.float32),
        totals=np.array([0.0, 0.0, arcs.barred.sum()]),
    )
    return layout_of(graph, np.full(sites, EMPTY, np.int32), service)


def site_options_and_assignment(graph: Graph, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The layout in the problem's own terms."""
    arc = layout.service.arc[graph.rank]
    assignment = np.full(len(arc), CLOUD, np.int32)
    assignment[arc >= 0] = graph.arcs.site[arc[arc >= 0]]
    return graph.node_option[layout.genes], assignment
