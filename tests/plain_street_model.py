"""The model with services and queues, written out plainly from the docs and the stored files."""

import functools
import json
import math
from collections import defaultdict
from itertools import pairwise

import pandas as pd


def plain_air_s(size, mbps):
    """A message on a shared channel."""
    frames = [1398] * (size // 1398) + [size % 1398]
    ack_us = 56 if mbps >= 8.375 else 64  # a mean rate between 6 and 12 Mbit/s has either
    return (
        sum(40 + 8 * math.ceil((22 + 8 * (b + 36)) / (8 * mbps) - 1e-9) + 187.5 + ack_us for b in frames)
        / 1e6
    )


class PlainStreetModel:
    """A choice is None for the cloud, or a site with its node type, link type and utilisation level."""

    def __init__(self, folder):
        head = json.loads((folder / "instance.json").read_text())
        self.model = head["model"]
        self.node_types = {node["name"]: node for node in head["node_types"]}
        self.link_types = {link["name"]: link for link in head["link_types"]}
        self.sites = {site.site: site for site in pd.read_parquet(folder / "sites.parquet").itertuples()}
        self.demands = list(pd.read_parquet(folder / "demands.parquet").itertuples())
        contacts = pd.read_parquet(folder / "contacts.parquet").itertuples()
        self.contacts = {(row.demand, row.site, row.link_type): row for row in contacts}
        self.by_slot = defaultdict(list)
        for demand in self.demands:
            self.by_slot[demand.slot].append(demand)
        self.request, self.wait, self.own = map(functools.cache, (self.request, self.wait, self.own))
        self.cloud_figures = functools.cache(self.cloud_figures)

    def evaluate_tables(self, nodes, assignments):
        """For one layout's rows of `nodes.parquet` and `assignments.parquet`."""
        equipped = {site: option for site, *option in nodes.drop(columns="layout").values}
        return self.evaluate(equipped, dict(assignments[["demand", "site"]].values))

    def stream(self, demand, site, node, link):
        """Offloaded requests a second, the share of the time in contact, and seconds on air and computing."""
        contact = self.contacts[demand.demand, site, link]
        per_s = (1 - self.model["local_share"]) * demand.load_mips / demand.task_mi
        reply_bytes = getattr(demand, "reply_bytes", 0)  # earlier releases have none
        air_s = 8 * (demand.task_bytes + reply_bytes) / contact.mbps / 1e6
        if self.link_types[link].get("access") == "csma":
            sizes = (demand.task_bytes, reply_bytes)
            air_s = sum(plain_air_s(int(size), contact.mbps) for size in sizes if size)
        return (
            per_s,
            contact.contact_s / demand.present_s,
            air_s,
            demand.task_mi / self.node_types[node]["mips"],
        )

    def booked_s(self, link, air_s, service_s):
        """A shared radio is full at `max_busy`."""
        if self.link_types[link].get("access") == "csma":
            air_s *= self.model["max_utilisation"] / self.link_types[link]["max_busy"]
        return max(air_s, service_s)

    def cloud_figures(self, size, task_mi, deadline_ms):
        """The mean seconds, and the share on time. Measured round trips are a staircase in whole ms."""
        m = self.model
        own_ms = 8 * size / m["cloud_uplink_mbps"] / 1e3 + 1000 * task_mi / m["cloud_mips"]
        if not (trips := m.get("cloud_round_trips")):
            return (m["cloud_wan_ms"] + own_ms) / 1000, m["cloud_wan_ms"] + own_ms <= deadline_ms
        steps = [
            (ms, after - before)
            for ms, (before, after) in zip(trips["ms"][1:], pairwise(trips["share"]), strict=True)
        ]
        on_time = sum(share for ms, share in steps if m["cloud_wan_ms"] + round(own_ms) + ms <= deadline_ms)
        return (m["cloud_wan_ms"] + own_ms + sum(ms * share for ms, share in steps)) / 1000, on_time

    def wait(self, slot, site, node, link, level):
        near = [each for each in self.by_slot[slot] if (each.demand, site, link) in self.contacts]
        streams = [self.stream(each, site, node, link) for each in near]
        taken = min(
            1, 0.95 * level / sum(per_s * self.booked_s(link, *times_s) for per_s, _, *times_s in streams)
        )
        queues = []
        for part in (2, 3):
            busy = taken * sum(each[0] * each[1] * each[part] for each in streams)
            squares = taken * sum(each[0] * each[1] * each[part] ** 2 for each in streams)
            queues.append((squares / (2 * (1 - busy)), busy))
        return max(queues)

    def own(self, demand):
        m = self.model
        free = m["vehicle_mips"] * (1 - m["occupancy"])
        kept = [
            (m["local_share"] * each.load_mips / each.task_mi, each.task_mi / free)
            for each in self.by_slot[demand.slot]
            if each.vehicle == demand.vehicle
        ]
        wait_s = sum(per_s * s**2 for per_s, s in kept) / (1 - sum(per_s * s for per_s, s in kept))
        seconds = demand.task_mi / free + wait_s
        sending_j = m["device_tx_w"] * 8 * demand.task_bytes / m["device_mbps"] / 1e6
        on_time = 1 - math.exp(-demand.deadline_ms / 1000 / seconds)
        return seconds, sending_j + m["vehicle_j_per_mi"] * demand.task_mi, on_time

    def request(self, demand, choice):
        """The seconds, joules and on-time share of a demand's requests, and the load that it books."""
        m, bits, deadline_s = self.model, 8 * demand.task_bytes, demand.deadline_ms / 1000
        cloud_s, chance = self.cloud_figures(demand.task_bytes, demand.task_mi, demand.deadline_ms)
        cloud = cloud_s, m["cloud_j_per_mi"] * demand.task_mi + m["cloud_j_per_bit"] * bits, chance
        c, fog, load = 0, cloud, 0
        if choice:
            per_s, c, air_s, service_s = self.stream(demand, *choice[:3])
            (wait_s, busy), spare_s = self.wait(demand.slot, *choice), deadline_s - air_s - service_s
            mbps = self.contacts[demand.demand, choice[0], choice[2]].mbps
            sending_s = (bits + 8 * getattr(demand, "reply_bytes", 0)) / mbps / 1e6
            joules = m["offload_tx_w"] * sending_s + self.node_types[choice[1]]["j_per_mi"] * demand.task_mi
            on_time = 1 - busy * math.exp(-spare_s * busy / wait_s) if spare_s >= 0 else 0
            fog, load = (
                (air_s + service_s + wait_s, joules, on_time),
                per_s * self.booked_s(choice[2], air_s, service_s),
            )
        local, own = m["local_share"], self.own(demand)
        return *(local * own[k] + (1 - local) * (c * fog[k] + (1 - c) * cloud[k]) for k in range(3)), load

    def evaluate(self, equipped, site_of):
        """Delay in ms, energy and on-time share; or None if a node is overbooked."""
        requests, sums, booked = 0, [0, 0, 0], defaultdict(float)
        for demand in self.demands:
            site = site_of.get(demand.demand)
            *figures, load = self.request(demand, None if site is None else (site, *equipped[site]))
            count = demand.load_mips / demand.task_mi * demand.present_s
            requests, sums = (
                requests + count,
                [total + count * each for total, each in zip(sums, figures, strict=True)],
            )
            booked[site, demand.slot] += load
        if any(
            load > equipped[site][2] * (1 + 1e-9) for (site, _), load in booked.items() if site is not None
        ):
            return None
        for site, (node, link, _) in equipped.items():
            sums[1] += (self.node_types[node]["idle_w"] + self.link_types[link]["idle_w"]) * self.sites[
                site
            ].present_s
        return 1000 * sums[0] / requests, sums[1] / requests, sums[2] / requests
