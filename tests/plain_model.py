"""The model written out plainly, straight from the stored files. It shares no code with fogplan."""

import json
from collections import defaultdict

import pandas as pd


class PlainModel:
    def __init__(self, folder):
        head = json.loads((folder / "instance.json").read_text())
        self.model = head["model"]
        self.node_types = {node["name"]: node for node in head["node_types"]}
        self.link_types = {link["name"]: link for link in head["link_types"]}
        self.sites = {site.site: site for site in pd.read_parquet(folder / "sites.parquet").itertuples()}
        self.demands = list(pd.read_parquet(folder / "demands.parquet").itertuples())
        contacts = pd.read_parquet(folder / "contacts.parquet").itertuples()
        self.contact_s = {(row.demand, row.site, row.link_type): row.contact_s for row in contacts}

    def request(self, demand, site=None, node=None, link=None):
        """The seconds and joules of one request."""
        m, work, bits = self.model, demand.task_mi, 8 * demand.task_bytes
        local = m["local_share"]
        own = (
            work / (m["vehicle_mips"] * (1 - m["occupancy"]) - local * demand.load_mips),
            m["device_tx_w"] * bits / (m["device_mbps"] * 1e6) + m["vehicle_j_per_mi"] * work,
        )
        cloud = (m["cloud_wan_ms"] / 1000 + work / m["cloud_mips"], m["cloud_j_per_mi"] * work)
        c, fog = 0, (0, 0)
        if site is not None:
            c = self.contact_s[demand.demand, site, link["name"]] / demand.present_s
            sending_s = bits / (link["mbps"] * 1e6)
            fog = (sending_s + work / node["mips"], m["offload_tx_w"] * sending_s + node["j_per_mi"] * work)
        return [local * own[k] + (1 - local) * (c * fog[k] + (1 - c) * cloud[k]) for k in (0, 1)]

    def evaluate(self, nodes, assignments):
        """A layout's figures. Fails if it breaks a constraint."""
        equipped = {
            row.site: (self.node_types[row.node_type], self.link_types[row.link_type])
            for row in nodes.itertuples()
        }
        site_of = dict(zip(assignments["demand"], assignments["site"], strict=True))
        assert len(equipped) == len(nodes) and len(site_of) == len(assignments)
        requests = delay_s = energy_j = late = cost = 0
        load = defaultdict(float)
        for demand in self.demands:
            choice = ()
            if (site := site_of.get(demand.demand)) is not None:
                choice = (site, *equipped[site])
                load[site, demand.slot] += (1 - self.model["local_share"]) * demand.load_mips
            count, (seconds, joules) = (
                demand.load_mips / demand.task_mi * demand.present_s,
                self.request(demand, *choice),
            )
            requests, delay_s, energy_j = (
                requests + count,
                delay_s + count * seconds,
                energy_j + count * joules,
            )
            late += count * (seconds > demand.deadline_ms / 1000)
        for (site, _), mips in load.items():
            assert mips <= self.model["max_utilisation"] * equipped[site][0]["mips"] * (1 + 1e-9)
        for site, (node, link) in equipped.items():
            assert self.sites[site].kind in node["hosts"]
            energy_j += (node["idle_w"] + link["idle_w"]) * self.sites[site].present_s
            cost += 0 if getattr(self.sites[site], "installed_node", "") else node["cost"] + link["cost"]
        figures = {"delay_ms": 1000 * delay_s / requests, "energy_j": energy_j / requests}
        return figures | {"nodes": len(equipped), "cost": cost, "deadline_miss_share": late / requests}


def read_solution(folder):
    """The front, and a function from a layout's number to its nodes and assignments."""
    tables = [pd.read_parquet(folder / name) for name in ("nodes.parquet", "assignments.parquet")]
    front = pd.read_csv(folder / "front.csv")
    return front, lambda layout: [table[table["layout"] == layout] for table in tables]
