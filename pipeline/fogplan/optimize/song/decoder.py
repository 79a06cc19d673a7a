"""From site genes to a layout: the assignment is derived, slot by slot."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.arcs import Arcs
from fogplan.optimize.problem import CLOUD
from fogplan.optimize.song.market import ceiling, open_market, price_scale, settle_prices
from fogplan.optimize.song.packing import anneal, find_core, make_fit

TUNE = np.array([0.3, 3.0, 0.0, 1.0, 1.3, 0.9])


class Order(NamedTuple):
    """What to derive an assignment for, and how hard to try."""

    nodes: np.ndarray  # the equipped ones
    weights: np.ndarray
    penalty: float  # for each demand that is left on the cloud though barred from it
    rounds: int  # of settling prices
    sweeps: int  # of annealing
    seed: int
    tune: np.ndarray


class Service(NamedTuple):
    site: np.ndarray  # by demand, or CLOUD
    price: np.ndarray  # [S, slots]
    saving: np.ndarray  # [slots, 3]: delay, energy, and minus the number of barred demands on the cloud
    ceiling: np.ndarray  # [slots]: a weighted saving that no assignment passes


@kernel
def assign_slot(arcs: Arcs, order: Order, slot: int, service: Service) -> None:
    market = open_market(arcs, order.nodes, slot, order.weights, order.penalty)
    price, surplus = np.zeros(len(order.nodes) + 1), np.empty(len(market.load))
    for p, node in enumerate(order.nodes):
        price[p] = service.price[arcs.node_site[node], slot]
    scale = price_scale(market, order.penalty)
    taken = settle_prices(market, price, scale, order.rounds)
    service.ceiling[slot] = ceiling(market, price, surplus)
    gap = service.ceiling[slot] - make_fit(market, price, taken)
    if order.sweeps > 0 and gap > 1e-9 * abs(service.ceiling[slot]):
        step = gap / max((price > 0).sum(), 1)
        core = find_core(market, price, surplus, taken, min(gap, order.tune[1] * step))
        heat = order.tune[0] * min(step, scale * market.load.mean())
        anneal(market, core, price, taken, heat, order.sweeps, order.seed + slot, order.tune)
    for p, node in enumerate(order.nodes):
        service.price[arcs.node_site[node], slot] = price[p]
    service.saving[slot] = 0.0
    for d, offer in enumerate(taken, arcs.slot_start[slot]):
        arc = market.arc[offer]
        if arc < 0:
            service.site[d] = CLOUD
            service.saving[slot, 2] -= arcs.barred[d]
        else:
            service.site[d] = arcs.node_site[order.nodes[market.place[offer]]]
            service.saving[slot, 0] += arcs.saving[arc, 0]
            service.saving[slot, 1] += arcs.saving[arc, 1]


def derive(arcs, sites, nodes, weights, penalty, rounds, sweeps, seed=1, price=None):
    service = Service(
        np.empty(len(arcs.load), np.int32),
        np.zeros((sites, arcs.slots), np.float32) if price is None else price.copy(),
        np.zeros((arcs.slots, 3)),
        np.zeros(arcs.slots),
    )
    order = Order(nodes.astype(np.int32), weights, penalty, rounds, sweeps, seed, TUNE)
    for slot in range(arcs.slots):
        assign_slot(arcs, order, slot, service)
    return service
