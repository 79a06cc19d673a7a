"""From site genes to a layout: the assignment is derived from that of a similar layout."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fogplan.compiled import inner_kernel, kernel
from fogplan.optimize.arc_problem import CLOUD, EMPTY
from fogplan.optimize.arcs import Arcs, Graph
from fogplan.optimize.effort import Meter
from fogplan.optimize.song.annealing import Packing, pack
from fogplan.optimize.song.subproblem import (
    Objective,
    Subproblem,
    make_fit,
    price_scale,
    settle_prices,
    subproblem_of,
    upper_bound,
)

CALL_WORK = 40_000  # what Python spends around a kernel, in arcs
COPY_WORK = 0.5  # for each number of a layout
FEW_FACILITIES, MANY_FACILITIES = 16, 64
NEAR_ROUNDS, FAR_ROUNDS = 5, 20  # of settling prices, after a change of a few facilities and of many

NEAR = 0.1  # a site is near a change if it reaches this share of the demands that the change reaches


class Assignment(NamedTuple):
    arc: np.ndarray  # by demand, or -1 on the cloud
    served: np.ndarray  # by site: its number of demands
    price: np.ndarray  # [V, slots]
    totals: np.ndarray  # the delay saved, the energy saved, and the number of barred demands on the cloud


class Change(NamedTuple):
    facilities: np.ndarray  # the open ones
    changed: np.ndarray  # the facilities that were opened or closed; with none, every demand is looked at
    confined: bool  # to the facilities near them; otherwise only to the slots that they affect
    rounds: int  # of settling prices
    sweeps: int  # of annealing
    seed: int


@dataclass(eq=False)
class Individual:
    """A layout as the search holds it."""

    genes: np.ndarray  # by site: a facility, or EMPTY
    assignment: Assignment
    delay: float
    energy: float
    assignment_gap: float = 0.0  # what a better assignment might gain, at the weights that it was made for
    explored: int = -1  # the depth to which the local search has tried its neighbours

    @property
    def unserved(self) -> int:
        """The demands on the cloud that are barred from it. Only a layout with none is feasible."""
        return round(self.assignment.totals[2])

    @property
    def facilities(self) -> np.ndarray:
        return self.genes[self.genes != EMPTY]


class Decoder:
    """Makes layouts for one pair of weights, and counts each as an evaluation."""

    def __init__(self, graph: Graph, weights: np.ndarray, meter: Meter, rng: np.random.Generator) -> None:
        self.graph, self.meter, self.rng = graph, meter, rng
        self.objective = Objective(weights, graph.penalty(weights))

    def cost(self, layout: Individual) -> float:
        delay_weight, energy_weight = self.objective.weights.tolist()
        return (
            delay_weight * layout.delay
            + energy_weight * layout.energy
            + self.objective.penalty * layout.unserved
        )

    def decode(self, genes: np.ndarray, parent: Individual) -> Individual:
        differ = np.flatnonzero(genes != parent.genes)
        gone = parent.genes[differ]
        assignment = Assignment(*(array.copy() for array in parent.assignment))
        for facility in gone[gone != EMPTY].tolist():
            vacate(self.graph.arcs, assignment, facility)
        rounds = NEAR_ROUNDS if len(differ) <= 4 else FAR_ROUNDS
        return self._reassign(genes, assignment, self._changed(genes, parent), rounds, 0)

    def repack(self, layout: Individual, sweeps: int, parent: Individual | None = None) -> Individual:
        """The same sites with fresh prices and an assignment at least as good. A sweep is an evaluation.

        With a `parent`, only the part near the sites that differ from it is looked at.
        """
        changed = layout.genes[:0] if parent is None else self._changed(layout.genes, parent)
        assignment = Assignment(*(array.copy() for array in layout.assignment))
        return self._reassign(
            layout.genes, assignment, changed, FAR_ROUNDS if sweeps else NEAR_ROUNDS, sweeps
        )

    def is_confined(self, genes: np.ndarray) -> bool:
        """Whether a change is worked out only nearby. Where capacity is scarce, it moves prices far away."""
        count = np.count_nonzero(genes != EMPTY)
        return int(count) > (MANY_FACILITIES if self.graph.is_scarce(genes) else FEW_FACILITIES)

    def _changed(self, genes: np.ndarray, parent: Individual) -> np.ndarray:
        """The facilities that were closed or opened."""
        differ = genes != parent.genes
        changed = np.concatenate([parent.genes[differ], genes[differ]])
        return changed[changed != EMPTY]

    def _reassign(
        self, genes: np.ndarray, assignment: Assignment, changed: np.ndarray, rounds: int, sweeps: int
    ) -> Individual:
        sweeps = max(self.meter.grant(1 + sweeps) - 1, 0)
        change = Change(
            genes[genes != EMPTY],
            changed,
            self.is_confined(genes),
            rounds,
            sweeps,
            int(self.rng.random() * 2**53),
        )
        assignment_gap, work = reassign(self.graph.arcs, assignment, self.objective, change)
        self.meter.work += work + CALL_WORK + (assignment.arc.size + assignment.price.size) * COPY_WORK
        return layout_of(self.graph, genes, assignment, assignment_gap)


def layout_of(
    graph: Graph, genes: np.ndarray, assignment: Assignment, assignment_gap: float = 0.0
) -> Individual:
    """Sites that serve nobody are emptied."""
    genes = np.where(assignment.served > 0, genes, EMPTY)
    delay, energy = (graph.on_cloud - assignment.totals[:2]).tolist()
    return Individual(
        genes, assignment, delay, energy + float(graph.facility_energy[genes].sum()), assignment_gap
    )


def with_arcs(
    graph: Graph, genes: np.ndarray, layout: Individual, demands: np.ndarray, to: np.ndarray
) -> Individual:
    """The layout with these genes, and these demands on other arcs. The caller sees to it that they fit."""
    arcs, taken = graph.arcs, layout.assignment.arc.copy()
    taken[demands] = to
    used = taken[taken >= 0]
    served = np.bincount(arcs.server_site[arcs.server[used]], minlength=len(genes)).astype(np.int32)
    totals = np.append(arcs.saving[used].sum(axis=0), arcs.barred[taken < 0].sum())
    return layout_of(graph, genes, Assignment(taken, served, layout.assignment.price, totals))


def cloud_only(graph: Graph) -> Individual:
    sites, arcs = graph.problem.sites, graph.arcs
    assignment = Assignment(
        arc=np.full(len(arcs.demand_load), -1, np.int32),
        served=np.zeros(sites, np.int32),
        price=np.zeros((graph.problem.servers, arcs.slots), np.float32),
        totals=np.array([0.0, 0.0, arcs.barred.sum()]),
    )
    return layout_of(graph, np.full(sites, EMPTY, np.int32), assignment)


def site_options_and_assignment(graph: Graph, layout: Individual) -> tuple[np.ndarray, np.ndarray]:
    """The layout in the problem's own terms."""
    arc = layout.assignment.arc[graph.rank]
    assignment = np.full(len(arc), CLOUD, np.int32)
    assignment[arc >= 0] = graph.arcs.server[arc[arc >= 0]]
    return graph.facility_option[layout.genes], assignment


@inner_kernel
def vacate(arcs: Arcs, assignment: Assignment, facility: int) -> None:
    """Send the facility's demands to the cloud."""
    for a in range(arcs.first_arc[facility], arcs.first_arc[facility + 1]):
        if assignment.arc[arcs.demand[a]] == a:
            assignment.arc[arcs.demand[a]] = -1
            assignment.totals[0] -= arcs.saving[a, 0]
            assignment.totals[1] -= arcs.saving[a, 1]
            assignment.totals[2] += arcs.barred[arcs.demand[a]]
    assignment.served[arcs.facility_site[facility]] = 0


@kernel
def reassign(arcs: Arcs, assignment: Assignment, objective: Objective, change: Change) -> tuple[float, float]:
    """Improve the assignment near the change. Returns what more it might gain, and the work done."""
    gap, work = 0.0, 0.0
    for slot in range(arcs.slots):
        facilities, released = _facilities_near(arcs, change, slot, len(assignment.served))
        if len(facilities) == 0:
            continue
        sub = subproblem_of(arcs, facilities, slot, objective, assignment.arc, released, change.sweeps > 0)
        price = np.zeros(len(sub.capacity))
        for v, server in enumerate(sub.whole_server):
            price[v] = assignment.price[server, slot]
        scale = price_scale(sub, objective.penalty)
        taken = settle_prices(sub, price, scale, change.rounds)
        for v, server in enumerate(sub.whole_server):
            assignment.price[server, slot] = price[v]
        top, surplus = upper_bound(sub, price)
        gain = make_fit(sub, price, taken)
        work += len(sub.gain) * (2 * change.rounds + 16) + arcs.slot_start[slot + 1] - arcs.slot_start[slot]
        present = _present_gain(assignment, sub)
        if change.sweeps > 0:
            known = present if present > gain and assignment.totals[2] == 0 else -np.inf
            packing = Packing(
                price, surplus, top, known, scale, objective.penalty, change.sweeps, change.seed + slot
            )
            gain, packing_work = pack(sub, taken, gain, packing)
            work += packing_work
        if gain > present:
            _adopt(arcs, assignment, sub, taken)
        gap += top - max(gain, present)
    return gap, work


@kernel
def _facilities_near(arcs: Arcs, change: Change, slot: int, sites: int) -> tuple[np.ndarray, np.ndarray]:
    """The open facilities that compete with the changed ones in this slot, and their servers as flags."""
    shared, affected = np.zeros(sites), len(change.changed) == 0
    confined = change.confined and not affected
    for facility in change.changed:
        cells = arcs.first_cell[facility] + slot * arcs.facility_servers[facility]
        for cell in range(cells, cells + arcs.facility_servers[facility]):
            first, end = arcs.cell_start[cell], arcs.cell_start[cell + 1]
            affected |= end > first
            if confined and end > first:
                add_overlaps(arcs, first, end, 16, shared)
    near, count = np.empty(len(change.facilities), np.int32), 0
    released = np.zeros(len(arcs.server_site), np.bool_)
    for facility in change.facilities:
        if affected and (not confined or shared[arcs.facility_site[facility]] >= NEAR):
            near[count], count = facility, count + 1
            for k in range(arcs.facility_servers[facility]):
                released[arcs.first_server[facility] + k] = True
    return near[:count], released


@inner_kernel
def add_overlaps(arcs: Arcs, first: int, end: int, samples: int, shared: np.ndarray) -> None:
    """Add for each site the share of these arcs' close demands that it is close to, going by a sample."""
    close = 0
    for a in range(np.uint64(first), np.uint64(end)):
        close += arcs.close[a]
    total = close if close else end - first
    count, due = min(samples, total), 0
    for a in range(first, end):
        due += count * (arcs.close[a] or not close)
        if due >= total:
            due, d = due - total, arcs.demand[a]
            for contact in range(arcs.contacts[d, 0], arcs.contacts[d, 1]):
                shared[arcs.contact_site[contact]] += 1 / count


@inner_kernel
def _present_gain(assignment: Assignment, sub: Subproblem) -> float:
    gain = 0.0
    for i, d in enumerate(sub.whole_demand):
        for arc in range(np.uint64(sub.start[i]), np.uint64(sub.start[i + 1])):
            gain += sub.gain[arc] * (sub.whole_arc[arc] == assignment.arc[d])
    return gain


@inner_kernel
def _adopt(arcs: Arcs, assignment: Assignment, sub: Subproblem, taken: np.ndarray) -> None:
    for i, d in enumerate(sub.whole_demand):
        old, new = assignment.arc[d], sub.whole_arc[taken[i]]
        if old == new:
            continue
        assignment.arc[d] = new
        for whole_arc, sign in ((old, -1), (new, 1)):
            if whole_arc < 0:
                assignment.totals[2] += sign * arcs.barred[d]
            else:
                assignment.served[arcs.server_site[arcs.server[whole_arc]]] += sign
                assignment.totals[0] += sign * arcs.saving[whole_arc, 0]
                assignment.totals[1] += sign * arcs.saving[whole_arc, 1]
