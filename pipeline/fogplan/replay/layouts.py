"""A plan's layout against one window of traffic, beside what was planned."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fogplan.ingest.frames import Frame
from fogplan.instance.instance import NONE
from fogplan.replay.admission import CHANNEL_FULL, Routes
from fogplan.replay.queues import SUMS, serve_requests
from fogplan.replay.requests import Requests, requests_of_window
from fogplan.replay.routing import Equipped, Router, Servers, assign_channels, spots_of
from fogplan.results.stored_run import StoredWindow
from fogplan.solution.evaluation import LayoutArrays, demand_figures, figures_of, node_loads, service_columns


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0


def _planned_figures(planned: StoredWindow, choice: LayoutArrays) -> dict[str, float]:
    costs, is_equipped = planned.costs, choice.site_option != NONE
    loads = node_loads(
        planned.instance, costs, choice, demand_figures(costs, choice.site_option, choice.assignment)
    )
    present_s = planned.instance.sites["present_s"].to_numpy()[is_equipped]
    figures = figures_of(costs, choice.site_option, choice.assignment)
    figures["utilisation"] = _share(
        loads["load_mips"] @ present_s, costs.mips[choice.site_option[is_equipped]] @ present_s
    )
    return {f"planned_{name}": value for name, value in figures.items() if name not in ("nodes", "cost")}


def _equip(planned: StoredWindow, choice: LayoutArrays, requests: Requests) -> tuple[Router, Equipped]:
    """An RSU stays where it is. A VFN rides on the vehicle of its name, if the traffic has one."""
    is_equipped, costs = choice.site_option != NONE, planned.costs
    sites, option = planned.instance.sites[is_equipped], choice.site_option[is_equipped]
    is_fixed, server = (sites["kind"] == "rsu").to_numpy(), np.arange(len(sites))
    fixed_xyz = sites.loc[is_fixed, ["x", "y", "height_m"]].to_numpy(float)
    servers = Servers(planned.run.radio, fixed_xyz, len(sites), spots_of(requests.xy))
    router = Router(requests, servers, pd.Series(server[~is_fixed], sites["name"][~is_fixed]))
    link, hardware = costs.option_link[option], (costs.mips[option], costs.j_per_mi[option])
    on_one = servers.equip(server, link, np.zeros(len(server)), *hardware)
    channel = assign_channels([router], on_one, server, np.full(len(server), -1))
    return router, servers.equip(server, link, channel, *hardware)


def _lost_on_channel(requests: Requests, routes: Routes) -> float:
    """The share of all requests that a shared channel turns away or makes late."""
    work, demand = requests.work, requests.streams.demand
    turned_away = (routes.node == CHANNEL_FULL) * (1 - work.cloud_chance[demand])
    lost, per_s = turned_away + (routes.node >= 0) * (1 - routes.delivered), work.tasks.per_s[demand]
    return (1 - work.local_share) * _share(per_s @ lost, per_s.sum())


def replay_layout(
    planned: StoredWindow,
    choice: LayoutArrays,
    other: StoredWindow | None,
    rng: np.random.Generator,
    *,
    exponential_service: bool = False,
) -> dict[str, float]:
    """The figures of `replay.csv`. Clients follow the plan, or in `other` traffic choose for themselves."""
    movement = (other or planned).movement
    if other:
        movement = replace(movement, xy=Frame(other.run.crs).project_rows(movement.xy, planned.run.crs))
    requests = requests_of_window(movement, planned.run.radio)
    router, equipped = _equip(planned, choice, requests)
    routes, nodes = router.route(equipped, None if other else choice.node_of_demand), equipped.nodes
    served = serve_requests(
        requests, routes, nodes, rng, exponential_service=exponential_service, with_quantiles=True
    )

    steps = router.steps_present(nodes)
    present_s = steps * float(requests.step_s)
    present_s[: nodes.fixed] = movement.instance.window.duration_s
    idle_w = [planned.instance.options[option].idle_w for option in choice.site_option if option != NONE]
    _, busy_s, airtime_s = served.by_node.T
    services = pd.DataFrame(served.by_service, columns=list(SUMS))
    total, each = services.sum(), services.div(services["requests"].clip(lower=1), axis=0)
    channel = {
        "busiest_busy_ratio": (routes.busy / steps.clip(1)).max(initial=0.0),
        "channel_full_share": _lost_on_channel(requests, routes),
    }
    return {
        **_planned_figures(planned, choice),
        "delay_ms": 1000 * _share(total["delay_s"], total["requests"]),
        "p95_delay_ms": 1000 * served.delay_quantile_s(0.95),
        "p99_delay_ms": 1000 * served.delay_quantile_s(0.99),
        "deadline_miss_share": _share(total["requests"] - total["on_time"], total["requests"]),
        "on_time_share": _share(total["on_time"], total["requests"]),
        "energy_j": _share(total["energy_j"] + present_s @ idle_w, total["requests"]),
        "utilisation": _share(nodes.mips @ busy_s, nodes.mips @ present_s),
        "busiest_utilisation": (busy_s / present_s.clip(1e-9)).max(initial=0.0),
        "busiest_airtime": (airtime_s / present_s.clip(1e-9)).max(initial=0.0),
        "fog_share": _share(total["on_fog"], total["requests"]),
        "queue_ms": 1000 * _share(total["queue_s"], total["on_fog"]),
        "requests": int(total["requests"]),
        **service_columns(
            requests.services,
            delay_ms=1000 * each["delay_s"].to_numpy(),
            on_time_share=each["on_time"].to_numpy(),
        ),
        **(channel if planned.run.radio.is_csma.any() else {}),
        "vfns": len(steps) - nodes.fixed,
        "absent_vfns": int((present_s == 0).sum()),
    }
