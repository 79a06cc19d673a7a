"""The planning sample as a linear problem, which proposes purchases and proves what any must cost.

It is a relaxation of what clients find. It assigns them in the best way, has no queue and no neighbour on a
channel, and limits a node by its radio or its computer alone. So no purchase does better than it says.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fogplan.deployment.offers import Offers
from fogplan.deployment.requirements import POOLED
from fogplan.deployment.sample import Block, Sample
from fogplan.instance.instance import radio_weights
from fogplan.optimize.arc_problem import EMPTY, ArcProblem
from fogplan.optimize.effort import Effort
from fogplan.optimize.purchase.groups import GroupSearch
from fogplan.optimize.purchase.search import Purchase, PurchaseSearch
from fogplan.settings.model import ModelParameters


class Arcs(NamedTuple):
    """A stream of the sample with a server that could be in time for it, were its site given an option."""

    stream: np.ndarray  # counted through the blocks
    server: np.ndarray
    option: np.ndarray
    load: np.ndarray  # as a share of what a node may take

    def take(self, rows: np.ndarray) -> "Arcs":
        return Arcs(*(column[rows] for column in self))


def _arcs(block: Block, sample: Sample, offers: Offers) -> tuple[Arcs, np.ndarray]:
    """Their load is that of the radio. That of the computer comes beside them."""
    scenario, hosts, (_, demand, position) = offers.scenario, sample.hosts, block.router.requests.streams
    work, links = block.router.requests.work, len(scenario.link_types)
    carries = hosts.rank[:, None] < offers.count[hosts.site]  # [servers, options]
    wanted = hosts.columns(offers).ravel()
    first, column, rate = block.router.reach.contacts(
        np.where(wanted, np.arange(len(wanted)), -1).astype(np.int32)
    )

    streams = np.flatnonzero((work.to_beat_s[demand] > 0) & (block.requests > 0))
    count = np.diff(first)[position[streams]]
    contact = np.arange(count.sum()) + np.repeat(first[position[streams] + 1] - count.cumsum(), count)
    row, option = np.nonzero(carries.reshape(len(wanted), len(offers.link) // links)[column[contact]])
    (server, link), rate = np.divmod(column[contact[row]], links), rate[contact[row]]
    stream, option = streams.repeat(count)[row], option + link * (len(offers.link) // links)

    asked, model = demand[stream], ModelParameters.of(scenario.workload, scenario.cloud)
    air_s = (work.request_s + work.reply_s)[asked, rate]
    service_s = (
        work.tasks.mi[asked] / np.array([each.mips for each in scenario.node_types])[offers.node[option]]
    )
    per_s = (1 - work.local_share) / work.max_utilisation * work.tasks.per_s[asked]
    radio = per_s * air_s * radio_weights(scenario.link_types, model)[link]
    in_time = air_s + service_s <= work.tasks.deadline_s[asked]
    return Arcs(stream, server, option, radio).take(in_time), (per_s * service_s)[in_time]


class LinearModel:
    """Arrays by stream run through the sample's blocks."""

    def __init__(self, sample: Sample, offers: Offers, threads: int = 1) -> None:
        self.sample, blocks = sample, sample.blocks
        found = sample.each_block(lambda block: _arcs(block, sample, offers), threads)
        starts = np.cumsum([0, *(len(block.requests) for block in blocks)])
        parts = [
            arcs._replace(stream=arcs.stream + start) for (arcs, _), start in zip(found, starts, strict=False)
        ]
        arcs, computer = (
            Arcs(*map(np.concatenate, zip(*parts, strict=True))),
            np.concatenate([each for _, each in found]),
        )
        by_radio, by_computer = (
            np.bincount(arcs.option, each, len(offers.link)) for each in (arcs.load, computer)
        )
        fits = np.maximum(arcs.load, computer) <= 1
        self.too_heavy = np.zeros(starts[-1], bool)  # for every node that is quick enough
        self.too_heavy[arcs.stream] = True
        self.too_heavy[arcs.stream[fits]] = False
        self.arcs = arcs._replace(
            load=np.where((by_radio > by_computer)[arcs.option], arcs.load, computer)
        ).take(fits)
        self.site = sample.hosts.site[self.arcs.server]

        self.offloaded = np.concatenate([block.offloaded for block in blocks])
        self.cloud_chance = np.concatenate([block.cloud_chance for block in blocks])
        self.member = sparse.vstack([block.member for block in blocks], format="csr")
        steps = np.concatenate([np.diff(block.router.requests.streams.first) for block in blocks])
        self.instant = np.repeat(np.arange(len(steps), dtype=np.int32), steps)

    @cached_property
    def most_gain(self) -> np.ndarray:
        """The requests of each stream that a node could bring on time."""
        return self.offloaded * (1 - self.cloud_chance)

    def usable(self, offers: Offers) -> np.ndarray:
        """Of each arc."""
        return offers.count[self.site, self.arcs.option] > 0

    def in_reach(self, offers: Offers) -> np.ndarray:
        """Whether any of these offers could serve each stream."""
        in_reach = np.zeros(len(self.offloaded), bool)
        in_reach[self.arcs.stream[self.usable(offers)]] = True
        return in_reach

    def reachable(self, offers: Offers) -> np.ndarray:
        """Each group's share with a node at every site, and room in each."""
        return self.sample.shares_with((self.most_gain * self.in_reach(offers)) @ self.member)

    def problem(self, offers: Offers) -> tuple[ArcProblem, np.ndarray]:
        """Its first objective is the share of all requests that are late. Also the stream of each demand."""
        arcs, total = self.arcs.take(self.usable(offers)), self.sample.requests[POOLED]
        is_new = np.diff(arcs.stream, prepend=-1) > 0
        streams, demand = arcs.stream[is_new], is_new.cumsum() - 1
        late = self.most_gain[streams] / total
        is_kept = offers.kept != EMPTY
        cost = offers.cost * ~is_kept[:, None]
        # One more demand stands for all that are late whatever is bought.
        always_late = 1 - self.sample.without_fog[POOLED] / total - late.sum()
        problem = ArcProblem(
            demand_slot=np.append(self.instant[streams], 0),
            cloud=np.column_stack([np.append(late, always_late), np.zeros(len(late) + 1)]),
            cloud_allowed=np.ones(len(late) + 1, dtype=bool),
            server_site=self.sample.hosts.site,
            option_node=offers.node,
            option_link=offers.link,
            site_hosts=offers.count > 0,
            site_capacity=np.ones(cost.shape),
            site_energy=cost,
            site_cost=cost,
            site_counted=~is_kept,
            arc_demand=demand,
            arc_server=arcs.server,
            arc_option=arcs.option,
            arc_load=arcs.load,
            arc_change=np.column_stack([-late[demand], np.zeros(len(demand))]),
        )
        return problem, streams


class Relaxation:
    """The linear problem's answers for some offers. Targets have an entry for each group, and 0 for none."""

    def __init__(self, model: LinearModel, offers: Offers, effort: Effort, *, is_quick: bool = False) -> None:
        self.model, self.offers, self._effort, self._is_quick = model, offers, effort, is_quick
        self._without_fog = model.sample.shares_with(np.zeros(1))
        self._kept_cost = offers.cost_of(offers.kept)

    @cached_property
    def _problem(self) -> tuple[ArcProblem, np.ndarray]:
        return self.model.problem(self.offers)

    @cached_property
    def _pooled(self) -> PurchaseSearch:
        return PurchaseSearch(self._problem[0], self._effort, is_quick=self._is_quick)

    @cached_property
    def by_group(self) -> GroupSearch:
        (problem, streams), requests = self._problem, self.model.sample.requests
        member = self.model.member[streams]
        pattern = member @ np.random.default_rng(0).random(member.shape[1])  # alike only for the same groups
        _, first, demand_class = np.unique(pattern, return_index=True, return_inverse=True)
        share_per_gain = sparse.csr_array(member[first] * (requests[POOLED] / requests.clip(1e-300)))
        return GroupSearch(
            problem, np.append(demand_class, 0), share_per_gain, self._effort, is_quick=self._is_quick
        )

    @cached_property
    def reachable(self) -> np.ndarray:
        return self.model.reachable(self.offers)

    @cached_property
    def is_mostly_full(self) -> bool:
        """Whether most arcs lead to a node that has more in reach than it can take."""
        model, arcs = self.model, self.model.arcs.take(self.model.usable(self.offers))
        servers, options = len(model.sample.hosts.site), len(self.offers.link)
        cell = pd.factorize(
            (model.instant[arcs.stream].astype(np.int64) * servers + arcs.server) * options + arcs.option
        )[0]
        return (np.bincount(cell, arcs.load)[cell] > 1).sum() > len(cell) / 2

    def _with_kept(self, option: np.ndarray) -> np.ndarray:
        return np.where(self.offers.kept != EMPTY, self.offers.kept, option).astype(np.int32)

    def cheapest(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The options, and the shares that the relaxation gives them."""
        if targets[1:].any():
            option = self.by_group.cheapest(targets - self._without_fog)
            return self._with_kept(option), self._without_fog + self.by_group.gains(option)
        return self._answer(self._pooled.cheapest(max(1 - targets[POOLED], 0.0)))

    def best_within(self, budget: float) -> tuple[np.ndarray, np.ndarray]:
        return self._answer(self._pooled.best_within(max(budget - self._kept_cost, 0.0)))

    def rounded_for(self, share: float, budget: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Near the pooled share or, if there is one, the budget."""
        goal = (1 - share, math.inf) if budget is None else (-math.inf, max(budget - self._kept_cost, 0.0))
        return self._answer(self._pooled.rounded_for(*goal))

    def rounded_curve(self, most_cost: float) -> list[np.ndarray]:
        return list(map(self._with_kept, self._pooled.rounded_curve(most_cost)))

    def _answer(self, found: Purchase) -> tuple[np.ndarray, np.ndarray]:
        shares = np.append(1 - found.late_share, np.zeros(len(self._without_fog) - 1))
        return self._with_kept(found.site_option), shares

    def curve(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return list(map(self._answer, self._pooled.curve()))

    def least_cost(self, targets: np.ndarray, *, tight: bool = False) -> float:
        """Proven on the sample. It is inf if nothing meets the targets."""
        if targets[1:].any():
            return self._kept_cost + self.by_group.least_cost(targets - self._without_fog)
        return self._kept_cost + self._pooled.least_cost(max(1 - targets[POOLED], 0.0), tight=tight)


def without_day(sample: Sample, day: int) -> Sample:
    return replace(sample, blocks=[block for block in sample.blocks if block.drawn.day != day])
