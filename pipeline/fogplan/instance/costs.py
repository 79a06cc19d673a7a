"""An instance as arrays: what each site costs, and what each demand takes on the cloud or on an arc."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fogplan.instance import formulas
from fogplan.instance.formulas import OnNode, on_cloud, on_node, on_own_vehicle, share_within, tasks_of
from fogplan.instance.instance import NONE, ContactRows, Instance, option_table, radio_weights
from fogplan.instance.waiting import Waits, expected_waits


@dataclass(frozen=True, eq=False)
class Arcs:
    """Demands, each at a site with an option. A demand's request costs `without_fog` + `share` · `change`."""

    demand: np.ndarray
    site: np.ndarray
    option: np.ndarray
    share: np.ndarray  # of the demand's time, in contact
    request: OnNode
    wait_s: np.ndarray
    utilisation: np.ndarray  # of the node, as expected for `wait_s`
    load: np.ndarray  # in the unit of `Costs.capacity`
    change: np.ndarray  # [A, 2]: seconds and joules over the cloud, while in contact


class Costs:
    """Over D demands, S sites and O options.

    A demand that is in contact with its site for the share c of its time costs, for each request,
    Π · own + (1 − Π) · (c · fog + (1 − c) · cloud).
    """

    def __init__(self, instance: Instance) -> None:
        demands, sites, model, options = instance.demands, instance.sites, instance.model, instance.options
        self.instance, self.tasks, self.offloaded = instance, tasks_of(demands), 1 - model.local_share
        self.requests = self.tasks.per_s * demands["present_s"].to_numpy(float)  # [D]
        self.deadline_s = self.tasks.deadline_s
        self.offloaded_mips = self.offloaded * (demands["load_mips"] * demands["clients"]).to_numpy(float)
        self._own, self._cloud = on_own_vehicle(demands, model), on_cloud(self.tasks, model)
        self.without_fog = model.local_share * self._own + self.offloaded * self._cloud  # [D, 2]

        self.option_node = np.array([instance.node_types.index(each.node) for each in options], np.int32)
        self.option_link = np.array([instance.link_types.index(each.link) for each in options], np.int32)
        self.mips = np.array([each.node.mips for each in options], float)  # [O]
        self.j_per_mi = np.array([each.node.j_per_mi for each in options], float)
        # [O]: MIPS or, where requests queue, a share of both the radio and the computer.
        self.capacity = np.array([each.max_utilisation for each in options]) * (
            1 if model.queues else self.mips
        )

        named = sites[["installed_node", "installed_link"]].set_axis(["node_type", "link_type"], axis=1)
        self.installed = option_of(instance, named)  # [S]: an option, or NONE
        self.idle_j = np.outer(sites["present_s"], [each.idle_w for each in options])  # [S, O]
        full_price = np.add.outer(sites["site_cost"].to_numpy(float), [each.cost for each in options])
        self.price = (self.installed == NONE)[:, None] * full_price  # [S, O]

    @cached_property
    def contacts(self) -> ContactRows:
        instance = self.instance
        table = instance.contacts[instance.contacts["contact_s"] > 0]
        demand = pd.Index(instance.demands["demand"]).get_indexer(table["demand"])
        site = pd.Index(instance.sites["site"]).get_indexer(table["site"])
        named = table["link_type"].astype("category").cat
        link = pd.Index([link.name for link in instance.link_types]).get_indexer(named.categories)[
            named.codes
        ]
        share = table["contact_s"].to_numpy() / instance.demands["present_s"].to_numpy()[demand]
        key = self._key(demand, site, link)
        columns = (key, *np.array([demand, site, link], np.int32), share, table["mbps"].to_numpy(float))
        order = np.argsort(key, kind="stable")
        return ContactRows(*(column[order] for column in columns))

    def _key(self, demand: np.ndarray, site: np.ndarray, link: np.ndarray) -> np.ndarray:
        return (demand.astype(np.int64) * len(self.installed) + site) * len(self.instance.link_types) + link

    @cached_property
    def fits(self) -> np.ndarray:
        """[S, O]: the options whose hardware a site can carry or, if it is installed, does carry."""
        options, kind = self.instance.options, self.instance.sites["kind"]
        hardware = pd.factorize(pd.Series([(each.node.name, each.link.name) for each in options]))[0]
        by_kind = np.stack([kind.isin(each.node.hosts) for each in options], axis=1)
        installed = self.installed[:, None]
        return np.where(installed == NONE, by_kind, hardware[installed] == hardware)

    @cached_property
    def hosts(self) -> np.ndarray:
        """[S, O]: those that fit, less the utilisation levels above all the load in a site's reach."""
        return self.fits & self._waits.is_needed if self.instance.model.queues else self.fits

    @cached_property
    def _waits(self) -> Waits:
        return expected_waits(self.instance, self.contacts, self.tasks)

    def strongest_options(self) -> np.ndarray:
        """For each site the option with the most MIPS, then range, then rate; or NONE if it hosts none."""
        options = self.instance.options
        strength = [
            (each.node.mips, each.link.range_m, each.link.mbps, each.max_utilisation) for each in options
        ]
        order = np.array(sorted(range(len(options)), key=strength.__getitem__, reverse=True))
        return np.where(self.hosts.any(axis=1), order[self.hosts[:, order].argmax(axis=1)], NONE)

    def arcs(self, contact: np.ndarray, option: np.ndarray) -> Arcs:
        """For rows of `contacts`, each with an option of its link type."""
        demand, tx_w = self.contacts.demand[contact], self.instance.model.offload_tx_w
        instance, link = self.instance, self.option_link[option]
        hardware = instance.is_csma[link], self.mips[option], self.j_per_mi[option]
        request = on_node(self.tasks.take(demand), self.contacts.mbps[contact], *hardware, tx_w)
        radio_s = radio_weights(instance.link_types, instance.model)[link] * request.transmission_s
        per_s = self.offloaded * self.tasks.per_s[demand]
        if instance.model.queues:
            wait_s, utilisation = self._waits.at(contact, option)
            load = per_s * np.maximum(radio_s, request.service_s)
        else:
            wait_s = utilisation = np.zeros(len(contact))
            load = np.maximum(per_s * radio_s * self.mips[option], self.offloaded_mips[demand])
        fog = np.column_stack([request.transmission_s + request.service_s + wait_s, request.energy_j])
        change = self.offloaded * (fog - self._cloud.take(demand, axis=0))
        site, share = self.contacts.site[contact], self.contacts.share[contact]
        return Arcs(demand, site, option, share, request, wait_s, utilisation, load, change)

    def all_arcs(self, among: np.ndarray | None = None) -> Arcs:
        """Every contact with every option that its site hosts, sorted by demand, site and option.

        `among` says of each demand whether to list it.
        """
        contacts = self.contacts
        possible = self.hosts[contacts.site] & (contacts.link[:, None] == self.option_link)
        contact, option = np.nonzero(possible if among is None else possible & among[contacts.demand, None])
        pair = contacts.key[contact] // len(self.instance.link_types)
        order = np.argsort(pair * len(self.mips) + option, kind="stable")
        return self.arcs(contact[order], option[order].astype(np.int32))

    def arcs_in_use(self, site_option: np.ndarray, assignment: np.ndarray) -> Arcs:
        """Of a layout: an option for each site and a site's row for each demand, or NONE."""
        demand = np.flatnonzero(assignment != NONE)
        site = assignment[demand]
        option = site_option[site]
        key = self._key(demand, site, self.option_link[option])
        return self.arcs(np.searchsorted(self.contacts.key, key), option)

    @cached_property
    def cloud_is_on_time(self) -> np.ndarray:
        """[D]: the share of a demand's requests to the cloud that are."""
        return formulas.cloud_on_time_share(self.tasks, self.instance.model)

    @cached_property
    def on_time_without_fog(self) -> np.ndarray:
        """[D]: the share of a demand's requests that are on time if it has no site."""
        return formulas.on_time_without_fog(self.tasks, self._own[:, 0], self.instance.model)

    def on_time_change(self, arcs: Arcs) -> np.ndarray:
        """What each arc adds to `on_time_without_fog`."""
        spare_s = self.deadline_s[arcs.demand] - arcs.request.transmission_s - arcs.request.service_s
        on_fog = share_within(spare_s, arcs.wait_s, arcs.utilisation)
        return self.offloaded * arcs.share * (on_fog - self.cloud_is_on_time[arcs.demand])


def option_of(instance: Instance, table: pd.DataFrame) -> np.ndarray:
    """The option that each row's `node_type`, `link_type` and perhaps `max_utilisation` name, or NONE."""
    options = option_table(instance.options)
    columns = [column for column in options if column in table]
    first = options[columns].drop_duplicates()
    found = pd.MultiIndex.from_frame(first).get_indexer(pd.MultiIndex.from_frame(table[columns]))
    return np.append(first.index, NONE)[found]
