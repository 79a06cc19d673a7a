"""Scenarios, traffic and nodes made in memory, for tests of the replay."""

import numpy as np
import pandas as pd

from fogplan.radio.propagation import make_radio
from fogplan.replay.requests import requests_in
from fogplan.replay.routing import Router, Servers, spots_of
from fogplan.settings.scenario import Scenario

NODE = {"name": "box", "hosts": ["rsu", "taxi", "bus"], "mips": 1000, "idle_w": 1, "j_per_mi": 0, "cost": 100}
LINK = {"name": "radio", "mbps": 10, "range_m": 300, "idle_w": 1, "cost": 0}
SERVICE = {"name": "urgent", "per_s": 10, "task_bytes": 400, "task_mi": 1, "deadline_ms": 20}
CSMA = LINK | {"access": "csma", "rates": [[6, -88], [12, -85], [27, -73]], "gain_db": 6}


def scenario_of(services=(SERVICE,), links=(LINK,), workload=(), **sections):
    settings = {
        "traffic": {"trace": "unused.csv"},
        "services": services,
        "link_types": links,
        "node_types": [NODE],
    }
    workload = {"local_share": 0, "queues": True} | dict(workload)
    return Scenario.model_validate(
        settings | {"workload": workload, "fleet": {"taxis": 0, "buses": 0}} | sections
    )


def samples_of(cars, buses=None):
    """Each is [steps, vehicles, 2], with NaN while a vehicle is away."""
    parts = []
    for vclass, xy in (("passenger", cars), ("bus", np.empty((0, 0, 2)) if buses is None else buses)):
        step, number = np.nonzero(np.isfinite(xy[..., 0]))
        names = [f"{vclass}{each:04d}" for each in number]
        parts.append(
            pd.DataFrame({"time_s": step * 1.0, "vehicle": names, "vclass": vclass}).assign(
                x=xy[step, number, 0], y=xy[step, number, 1]
            )
        )
    samples = pd.concat(parts).sort_values("time_s", kind="stable", ignore_index=True)
    return samples.assign(type="", line="", edge=None, parked=False).astype({"vehicle": "category"})


def router_of(scenario, samples, rsus, buses=0, *, step_s=1.0, propagation="disc", walls=None):
    """The servers are the RSUs, [N, 2], and then the buses."""
    radio = make_radio(scenario.link_types, propagation, walls)
    requests = requests_in(samples.assign(time_s=samples["time_s"] * step_s), step_s, scenario, radio)
    servers = Servers(
        radio, np.column_stack([rsus, np.full(len(rsus), 5.0)]), len(rsus) + buses, spots_of(requests.xy)
    )
    riding = pd.Series(len(rsus) + np.arange(buses), [f"bus{each:04d}" for each in range(buses)])
    return Router(requests, servers, riding, "sample")


def equip_all(router, link=0, channel=0, mips=1000.0):
    each = np.ones(router.servers.count, int)
    return router.servers.equip(
        np.arange(len(each)), link * each, channel * each, 1.0 * mips * each, 0.0 * each
    )
