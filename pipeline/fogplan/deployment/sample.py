"""Instants of the traffic on which any purchase gets its expected share on time, within milliseconds."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from fogplan.deployment.instants import Drawn
from fogplan.deployment.offers import Offers, Purchase
from fogplan.execution.workers import in_parallel
from fogplan.optimize.arc_problem import EMPTY
from fogplan.radio.propagation import Radio
from fogplan.replay.admission import Routes
from fogplan.replay.routing import Equipped, Router, Servers, assign_channels
from fogplan.settings.scenario import Scenario

_BLOCKS = (0, 1, 1, 2, 2, 2)  # of every six instants; a search drops a bad move after the first block
FEW_POSITIONS = 12_000  # with fewer, calls cost more than they save

Result = TypeVar("Result")
Routed = tuple[np.ndarray, list[Routes]]  # the site of each node, and the routes of each block


class Hosts:
    """The servers of some sites: each RSU, and each vehicle of each day. It turns a purchase into nodes."""

    def __init__(
        self, sites: pd.DataFrame, vehicles: Sequence[pd.DataFrame], radio: Radio, spots: np.ndarray
    ) -> None:
        riding = pd.concat(vehicles, keys=range(len(vehicles)), names=["day"]).reset_index(0)
        others = pd.DataFrame({"site": np.setdiff1d(sites["site"], riding["site"]), "rank": 0, "day": -1})
        table = pd.concat([others, riding]).sort_values(["site", "day", "vehicle"], ignore_index=True)
        self.site, self.rank = table["site"].to_numpy(int), table["rank"].to_numpy(int)
        by_day = (table["vehicle"][table["day"] == day] for day in range(len(vehicles)))
        self.server_of_vehicle = [pd.Series(names.index, names.astype("str")) for names in by_day]
        fixed_xyz = sites.loc[sites["kind"] == "rsu", ["x", "y", "height_m"]].to_numpy(float)
        self.servers = Servers(radio, fixed_xyz, len(table), spots)

    def with_radio(self, radio: Radio) -> "Hosts":
        hosts = copy.copy(self)
        hosts.servers = self.servers.with_radio(radio)
        return hosts

    def columns(self, offers: Offers) -> np.ndarray:
        """[servers, link types]: those that any offer would equip."""
        carries, links = self.rank[:, None] < offers.count[self.site], range(len(offers.scenario.link_types))
        return np.column_stack([carries[:, offers.link == link].any(axis=1) for link in links])

    def equip(self, offers: Offers, purchase: Purchase) -> Equipped:
        server = np.flatnonzero(purchase.option[self.site] != EMPTY)
        server = server[
            self.rank[server] < offers.count[self.site[server], purchase.option[self.site[server]]]
        ]
        site, types = self.site[server], offers.scenario.node_types
        option = purchase.option[site]
        mips, j_per_mi = np.array([(each.mips, each.j_per_mi) for each in types], float).T[
            :, offers.node[option]
        ]
        return self.servers.equip(
            server, offers.link[option], purchase.channel[site], mips.copy(), j_per_mi.copy()
        )


@dataclass(frozen=True, eq=False)
class Block:
    """Some instants of a sample. Arrays have an entry for each stream."""

    drawn: Drawn
    number: int  # 0 for the smallest block of its day
    router: Router
    requests: np.ndarray  # that it stands for
    member: sparse.csr_array  # [streams, groups]
    without_fog: np.ndarray  # its share on time without a node

    @cached_property
    def offloaded(self) -> np.ndarray:
        return self.requests * (1 - self.router.requests.work.local_share)

    @cached_property
    def cloud_chance(self) -> np.ndarray:
        return self.router.requests.work.cloud_chance[self.router.requests.streams.demand]

    @cached_property
    def by_group(self) -> sparse.csc_array:
        return self.member.T

    @property
    def unseen_variance(self) -> np.ndarray:
        """What each stream adds to the variance of a sum, for the unseen steps that it stands for."""
        weight_s = self.drawn.samples["weight_s"].to_numpy()[self.router.requests.streams.position]
        return self.requests**2 * np.clip(1 - self.drawn.step_s / weight_s.clip(1e-9), 0, 1)

    def gain(self, routes: Routes) -> np.ndarray:
        """The requests that the nodes bring on time."""
        gain = routes.chance - self.cloud_chance
        gain *= routes.node >= 0
        gain *= self.offloaded
        return gain

    def gain_by_group(self, equipped: Equipped) -> np.ndarray:
        gain = self.gain(self.router.route(equipped))
        return self.by_group @ gain if self.member.shape[1] > 1 else gain.sum(keepdims=True)


@dataclass(frozen=True, eq=False)
class Sample:
    """Instants of the traffic, ready for any purchase to be tried on them."""

    hosts: Hosts
    blocks: list[Block]

    @cached_property
    def requests(self) -> np.ndarray:
        """Of each group."""
        return np.sum([block.by_group @ block.requests for block in self.blocks], axis=0)

    @cached_property
    def positions(self) -> int:
        return sum(len(block.drawn.samples) for block in self.blocks)

    @cached_property
    def without_fog(self) -> np.ndarray:
        return np.sum(
            [block.by_group @ (block.requests * block.without_fog) for block in self.blocks], axis=0
        )

    def shares_with(self, gain: np.ndarray) -> np.ndarray:
        """Each group's share on time, if nodes bring so many more.

        A group without requests has all on time.
        """
        return np.where(self.requests > 0, (self.without_fog + gain) / self.requests.clip(1e-300), 1.0)

    @cached_property
    def _variance(self) -> np.ndarray:
        return np.sum([block.by_group @ block.unseen_variance for block in self.blocks], axis=0)

    def standard_error(self, shares: np.ndarray) -> np.ndarray:
        """Of each group's share. There is none if the sample has every step."""
        return np.sqrt(np.clip(shares * (1 - shares), 0, None) * self._variance) / self.requests.clip(1e-300)

    def each_block(self, task: Callable[[Block], Result], threads: int) -> list[Result]:
        return in_parallel(task, self.blocks, threads if self.positions > FEW_POSITIONS else 1)

    def shares(self, offers: Offers, purchase: Purchase, threads: int = 1) -> np.ndarray:
        equipped = self.hosts.equip(offers, purchase)
        return self.shares_with(
            np.sum(self.each_block(lambda each: each.gain_by_group(equipped), threads), axis=0)
        )

    def routes(self, offers: Offers, purchase: Purchase, threads: int = 1) -> Routed:
        equipped = self.hosts.equip(offers, purchase)
        routes = self.each_block(lambda each: each.router.route(equipped), threads)
        return self.hosts.site[equipped.nodes.server], routes

    def part(self, positions: int) -> "Sample":
        """Its smallest blocks, as far as they have so many positions. They stand for it less exactly."""
        for number in sorted({block.number for block in self.blocks}):
            part = replace(self, blocks=[block for block in self.blocks if block.number <= number])
            if part.positions >= positions:
                break
        return part

    def under(self, scenario: Scenario, radio: Radio | None = None) -> "Sample":
        """The same clients with another cloud or radio."""
        hosts, blocks = self.hosts if radio is None else self.hosts.with_radio(radio), []
        for block in self.blocks:
            requests = block.router.requests.under(scenario, hosts.servers.radio)
            without_fog = requests.without_fog[requests.streams.demand, 0]
            router = Router(requests, hosts.servers, hosts.server_of_vehicle[block.drawn.day], "sample")
            blocks.append(replace(block, router=router, without_fog=without_fog))
        return Sample(hosts, blocks)

    def with_channels(self, offers: Offers, option: np.ndarray) -> Purchase:
        """The purchase of these options, with a channel for each site that has none given."""
        purchase = Purchase(option, np.maximum(offers.channel, 0))
        if (offers.channels[option[option != EMPTY]] == 1).all():
            return Purchase(option, np.zeros(len(option), int))
        equipped, routers = self.hosts.equip(offers, purchase), [block.router for block in self.blocks]
        owner = self.hosts.site[equipped.nodes.server]
        return Purchase(option, assign_channels(routers, equipped, owner, offers.channel))


def in_blocks(draws: Sequence[Drawn]) -> list[tuple[int, Drawn]]:
    """All draws are split alike, so that a part of the sample has the small groups and days too."""
    if all(len(each.samples) < FEW_POSITIONS for each in draws):
        return [(max(_BLOCKS), each) for each in draws]
    parts = []
    for drawn in draws:
        block = np.take(_BLOCKS, drawn.samples["time_s"].to_numpy(int), mode="wrap")
        parts += [(int(number), drawn.only(block == number)) for number in np.unique(block)]
    return parts
