"""What each site can be given, and what that costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from fogplan.errors import InputError
from fogplan.optimize.arc_problem import EMPTY
from fogplan.settings.hardware import LinkType, NodeType
from fogplan.settings.scenario import Scenario

_KWH_A_YEAR_PER_W = 8.76


class Purchase(NamedTuple):
    """For each site."""

    option: np.ndarray  # or EMPTY
    channel: np.ndarray  # from 0

    @property
    def key(self) -> bytes:
        sites = np.flatnonzero(self.option != EMPTY)
        return np.array([sites, self.option[sites], self.channel[sites]], np.int32).tobytes()

    def with_site(self, site: int | np.ndarray, option: int, channel: int = 0) -> "Purchase":
        changed = Purchase(self.option.copy(), self.channel.copy())
        changed.option[site], changed.channel[site] = option, channel
        return changed


@dataclass(frozen=True, eq=False)
class Offers:
    """S sites and O options. An option is a link type, a node type and a number of batches, in that order.

    Only the taxis have more than one batch. They are bought in the order of their ranks, since a search that
    could choose among them would pick those that happened to drive in the right places.
    """

    scenario: Scenario
    sites: pd.DataFrame  # as in `Candidates`
    link: np.ndarray  # [O]
    node: np.ndarray  # [O]
    count: np.ndarray  # [S, O]: the nodes that an option buys; 0 where it is not on offer
    kept: np.ndarray  # [S]: the option that every purchase has there, or EMPTY
    channel: np.ndarray  # [S]: the one that a site must use, or -1

    def _of_hardware(self, figure: str) -> np.ndarray:
        """[O]: that of the computer and the radio together."""
        nodes, links = (
            [getattr(each, figure) for each in types]
            for types in (self.scenario.node_types, self.scenario.link_types)
        )
        return np.take(nodes, self.node) + np.take(links, self.link)

    @cached_property
    def idle_w(self) -> np.ndarray:
        return self._of_hardware("idle_w")

    @cached_property
    def _node_prices(self) -> tuple[np.ndarray, np.ndarray]:
        """[S, O] each: to install one node, and to run it for a year."""
        costs, price = self.scenario.costs, self._of_hardware("cost")
        own = self.sites.reindex(columns=["site_cost", "site_per_year"]).astype(float)
        rent = own["site_per_year"].fillna(costs.site_per_year).where(self.sites["kind"] == "rsu", 0.0)
        running = costs.upkeep * price + costs.electricity_per_kwh * _KWH_A_YEAR_PER_W * self.idle_w
        install = np.add.outer(own["site_cost"].fillna(0.0).to_numpy(), price)
        return install, np.add.outer(rent.to_numpy(), running)

    @cached_property
    def _paid_nodes(self) -> np.ndarray:
        """[S, O]: what is installed costs nothing."""
        return self.count * ~self.sites["installed"].to_numpy(bool)[:, None]

    @cached_property
    def cost(self) -> np.ndarray:
        """[S, O]: with `costs.years`, the present value.

        Each node's is rounded, so that three buses cost what three taxis do, to the cent.
        """
        install, yearly = self._node_prices
        return (self._paid_nodes * (install + (yearly * self.scenario.costs.annuity).round(2))).round(6)

    @cached_property
    def typical_cost(self) -> float:
        paid = self.cost[self.cost > 0]
        return float(np.median(paid)) if len(paid) else 1.0

    @cached_property
    def channels(self) -> np.ndarray:
        """[O]: how many there are to choose from."""
        return np.array([link.channels if link.is_csma else 1 for link in self.scenario.link_types])[
            self.link
        ]

    def cost_of(self, option: np.ndarray) -> float:
        sites = np.flatnonzero(option != EMPTY)
        return float(self.cost[sites, option[sites]].sum().round(6))

    @property
    def nothing(self) -> Purchase:
        """What there is if nothing is bought."""
        return Purchase(self.kept.copy(), np.maximum(self.channel, 0))

    def only(self, allowed: np.ndarray) -> "Offers":
        """With just some options, [S, O], and what is kept."""
        return replace(self, count=self.count * (allowed | (self.kept != EMPTY)[:, None]))

    def as_in(self, purchase: Purchase, earlier: Purchase) -> "Offers":
        """With just the items of a purchase, of which those of an `earlier` one are kept."""
        offers = self.only(purchase.option[:, None] == np.arange(len(self.link)))
        return replace(offers, kept=earlier.option, channel=purchase.channel)

    def by_radio(self) -> list["Offers"]:
        """A car has one radio, so each of these offers one link type: that of any installed nodes."""
        if self.scenario.deploy.mix_link_types:
            return [self]
        if (self.kept != EMPTY).any():
            return [self.only(np.isin(self.link, self.link[self.kept[self.kept != EMPTY]]))]
        links = np.unique(self.link[self.count.any(axis=0)])
        return [self.only(self.link == link) for link in links] or [self]

    def table(self, purchase: Purchase) -> pd.DataFrame:
        """The rows of `sites` that are equipped, with their hardware, channel and costs."""
        site, scenario = np.flatnonzero(purchase.option != EMPTY), self.scenario
        option = purchase.option[site]
        links = [scenario.link_types[link] for link in self.link[option]]
        channel = pd.array(purchase.channel[site] + 1, "Int64")
        channel[[not link.is_csma for link in links]] = pd.NA
        parts = ("install_cost", "yearly_cost") if scenario.costs.years else ()
        split = {name: self._paid_nodes * each for name, each in zip(parts, self._node_prices, strict=False)}
        return self.sites.iloc[site].assign(
            count=self.count[site, option],
            node_type=pd.array([scenario.node_types[node].name for node in self.node[option]], "str"),
            link_type=pd.array([link.name for link in links], "str"),
            channel=channel,
            cost=self.cost[site, option],
            **{name: prices[site, option].round(2) for name, prices in split.items()},
        )


def _is_outdone(node: NodeType, kind: str, scenario: Scenario) -> bool:
    """Another fits there too, and is as quick for no more. Of two equal ones the first stays."""
    types = scenario.node_types
    rivals = [
        each for each in types if kind in each.hosts and each.mips >= node.mips and each.cost <= node.cost
    ]
    rivals = [each for each in rivals if each.idle_w <= node.idle_w or not scenario.costs.electricity_per_kwh]
    return min(rivals, key=lambda each: (each.cost, -each.mips, types.index(each))) is not node


def _batch_counts(sites: pd.DataFrame, taxi_batches: int) -> np.ndarray:
    """[S, batches]: the nodes that one batch buys, two batches, and so on; 0 for more than a site has."""
    is_taxi, whole = (sites["kind"] == "taxi").to_numpy(), sites["count"].to_numpy()
    bought = np.arange(1, 1 + min(taxi_batches, whole[is_taxi].max(initial=1)))
    return np.where(is_taxi[:, None], np.outer(whole, bought) // len(bought), np.outer(whole, bought == 1))


def cheapest_node(scenario: Scenario, kind: str) -> str:
    fitting = [node for node in scenario.node_types if kind in node.hosts]
    return min(fitting, key=lambda node: node.cost).name if fitting else ""


def cheapest_link(links: Sequence[LinkType]) -> str:
    return min(links, key=lambda link: link.cost).name


def _given_channels(sites: pd.DataFrame, channels: np.ndarray, labels: pd.Series) -> np.ndarray:
    """`channels` is how many each site has to choose from, or 0 where its column does not count."""
    given = sites.reindex(columns=["channel"])["channel"].astype(float).fillna(0).to_numpy() * (channels > 0)
    if (wrong := np.flatnonzero(given > channels)).size:
        raise InputError(
            f"{labels.iloc[wrong[0]]}: channel is {given[wrong[0]]:g}; number the channels from 1 to "
            f"{channels[wrong[0]]}, or leave it empty to have one chosen"
        )
    return given.astype(int) - 1


def offers_at(sites: pd.DataFrame, scenario: Scenario, *, all_given: bool = False) -> Offers:
    """An installed site has the hardware that its row names. With `all_given`, so has every other."""
    nodes = _batch_counts(sites, 1 if all_given else scenario.deploy.taxi_batches)
    node_types, link_types = scenario.node_types, scenario.link_types
    link, node, batch = np.array(
        list(product(*map(range, (len(link_types), len(node_types), nodes.shape[1]))))
    ).T
    on_offer = {
        kind: np.array([kind in each.hosts and not _is_outdone(each, kind, scenario) for each in node_types])
        for kind in set(sites["kind"])
    }
    hosts = np.array([on_offer[kind][node] for kind in sites["kind"]], bool).reshape(len(sites), len(node))
    kept, channels = np.full(len(sites), EMPTY, np.int32), np.zeros(len(sites), int)
    node_names, link_names = ([each.name for each in types] for types in (node_types, link_types))
    for site in np.flatnonzero(sites["installed"] | all_given):
        row = sites.iloc[site]
        its_node = node_names.index(row["node_type"] or cheapest_node(scenario, row["kind"]))
        its_link = link_names.index(row["link_type"] or cheapest_link(link_types))
        hosts[site] = (node == its_node) & (link == its_link) & (batch == 0)
        kept[site] = hosts[site].argmax()
        channels[site] = link_types[its_link].channels * link_types[its_link].is_csma
    labels = sites["row"] if "row" in sites else f"{scenario.rsus.file}: RSU " + sites["name"]
    return Offers(
        scenario, sites, link, node, nodes[:, batch] * hosts, kept, _given_channels(sites, channels, labels)
    )
