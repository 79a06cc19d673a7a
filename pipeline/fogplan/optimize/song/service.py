"""Who serves whom, and how that is worked out anew when nodes change."""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.arcs import Arcs
from fogplan.optimize.song.annealing import Cooling, anneal, find_core, margin_and_heat
from fogplan.optimize.song.fitting import make_fit
from fogplan.optimize.song.market import Market, Terms, ceiling, open_market, price_scale, settle_prices

FEW_NODES = 16  # with no more than these, a change is not worth confining
NEAR = 0.1  # a site is near a change if it reaches this share of the demands that the change reaches


class Service(NamedTuple):
    arc: np.ndarray  # by demand, or -1 on the cloud
    served: np.ndarray  # by site: its number of demands
    price: np.ndarray  # [S, slots]
    totals: np.ndarray  # the delay saved, the energy saved, and the number of barred demands on the cloud


class Order(NamedTuple):
    nodes: np.ndarray  # the equipped ones
    changed: np.ndarray  # the nodes that came or went; with none, every demand is looked at
    rounds: int  # of settling prices
    sweeps: int  # of annealing
    seed: int


@kernel
def vacate(arcs: Arcs, service: Service, node: int) -> None:
    """Send the node's demands to the cloud."""
    for a in range(arcs.cell_start[node * arcs.slots], arcs.cell_start[(node + 1) * arcs.slots]):
        if service.arc[arcs.demand[a]] == a:
            service.arc[arcs.demand[a]] = -1
            service.totals[0] -= arcs.saving[a, 0]
            service.totals[1] -= arcs.saving[a, 1]
            service.totals[2] += arcs.barred[arcs.demand[a]]
    service.served[arcs.node_site[node]] = 0


@kernel
def reassign(arcs: Arcs, service: Service, terms: Terms, order: Order) -> tuple[float, float]:
    """Improve the assignment near the changed nodes. Returns what more it might gain, and the work done."""
    hope, work = 0.0, 0.0
    for slot in range(arcs.slots):
        nodes, released = _nodes_near(arcs, order, slot, len(service.served))
        if len(nodes) == 0:
            continue
        market = open_market(arcs, nodes, slot, terms, service.arc, released)
        price = np.zeros(len(nodes) + 1)
        for p, node in enumerate(nodes):
            price[p] = service.price[arcs.node_site[node], slot]
        scale = price_scale(market, terms.penalty)
        taken = settle_prices(market, price, scale, order.rounds)
        for p, node in enumerate(nodes):
            service.price[arcs.node_site[node], slot] = price[p]
        top, surplus = ceiling(market, price)
        gain = make_fit(market, price, taken)
        work += len(market.gain) * (2 * order.rounds + 16) + arcs.slot_start[slot + 1] - arcs.slot_start[slot]
        if order.sweeps > 0 and top - gain > 1e-9 * abs(top):
            margin, heat = margin_and_heat(market, price, scale, top - gain)
            core = find_core(market, price, surplus, taken, margin)
            gain = anneal(market, core, price, taken, Cooling(gain, heat, order.sweeps, order.seed + slot))
            work += 30 * order.sweeps * len(core.movable)
        hope += top - _adopt_if_better(arcs, service, market, taken, gain)
    return hope, work


@kernel
def _nodes_near(arcs: Arcs, order: Order, slot: int, sites: int) -> tuple[np.ndarray, np.ndarray]:
    """The equipped nodes that compete with the changed ones in this slot, and the same as flags by site."""
    shared, stirred = np.zeros(sites), len(order.changed) == 0
    confined = len(order.nodes) > FEW_NODES and not stirred
    for node in order.changed:
        first, end = arcs.cell_start[node * arcs.slots + slot], arcs.cell_start[node * arcs.slots + slot + 1]
        stirred |= end > first
        if confined:
            add_overlaps(arcs, first, end, min(end - first, 16), shared)
    nodes, released, count = np.empty(len(order.nodes), np.int32), np.zeros(sites, np.bool_), 0
    for node in order.nodes:
        if stirred and (not confined or shared[arcs.node_site[node]] >= NEAR):
            nodes[count], released[arcs.node_site[node]] = node, True
            count += 1
    return nodes[:count], released


@kernel
def add_overlaps(arcs: Arcs, first: int, end: int, samples: int, shared: np.ndarray) -> None:
    """Add for each site the share of these arcs' demands that it is in contact with, going by a sample."""
    count = min(samples, end - first)
    for i in range(count):
        d = arcs.demand[first + i * (end - first) // count]
        for contact in range(arcs.contacts[d, 0], arcs.contacts[d, 1]):
            shared[arcs.contact_site[contact]] += 1 / count


@kernel
def _adopt_if_better(arcs: Arcs, service: Service, market: Market, taken: np.ndarray, gain: float) -> float:
    """Returns the gain of the assignment that stands afterwards."""
    standing = 0.0
    for i, d in enumerate(market.demand):
        for offer in range(market.start[i], market.start[i + 1]):
            standing += market.gain[offer] * (market.arc[offer] == service.arc[d])
    if gain <= standing:
        return standing
    for i, d in enumerate(market.demand):
        old, new = np.int64(service.arc[d]), market.arc[taken[i]]
        if old == new:
            continue
        service.arc[d] = new
        for arc, sign in ((old, -1), (new, 1)):
            if arc < 0:
                service.totals[2] += sign * arcs.barred[d]
            else:
                service.served[arcs.site[arc]] += sign
                service.totals[0] += sign * arcs.saving[arc, 0]
                service.totals[1] += sign * arcs.saving[arc, 1]
    return gain
