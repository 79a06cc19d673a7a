"""One layout against one window of traffic, beside what was planned."""

from dataclasses import replace

import numpy as np
import shapely

from fogplan.errors import InputError
from fogplan.ingest.frames import Frame
from fogplan.instance.instance import NONE
from fogplan.replay.simulation import Equipment, Replayed, replay_nodes
from fogplan.results.stored_run import StoredRun, StoredWindow
from fogplan.solution.evaluation import LayoutArrays, demand_figures, figures_of, node_loads, service_columns


def require_same_place(planned: StoredRun, traffic: StoredRun) -> None:
    if (planned.crs is None) != (traffic.crs is None):
        raise InputError("either the plan or the other traffic is in local metres; give both a traffic.frame")
    if not shapely.intersects(Frame(planned.crs).project_shape(planned.region, traffic.crs), traffic.region):
        raise InputError(
            "the other traffic lies outside the planned region; check its [region] and traffic.frame"
        )


def equipment_of(planned: StoredWindow, choice: LayoutArrays) -> Equipment:
    """An RSU stays where it is. A VFN rides on the vehicle of its name, if the traffic has one."""
    plan, is_equipped = planned.instance, choice.site_option != NONE
    sites = plan.sites[is_equipped]
    vehicle = sites["name"].where(sites["kind"] != "rsu", "")
    nodes = sites[["x", "y", "height_m"]].assign(option=choice.site_option[is_equipped], vehicle=vehicle)
    return Equipment(nodes, plan.options, [link.name for link in plan.link_types], planned.run.radio)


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


def replayed_figures(replayed: Replayed) -> dict[str, float]:
    services, nodes = replayed.services, replayed.nodes[replayed.nodes["present_s"] > 0]
    total, requests = services.sum(), services["requests"].clip(lower=1)
    return {
        "delay_ms": 1000 * _share(total["delay_s"], total["requests"]),
        "p95_delay_ms": 1000 * replayed.tally.delay_quantile_s(0.95),
        "p99_delay_ms": 1000 * replayed.tally.delay_quantile_s(0.99),
        "deadline_miss_share": _share(total["requests"] - total["on_time"], total["requests"]),
        "on_time_share": _share(total["on_time"], total["requests"]),
        "energy_j": _share(total["energy_j"] + nodes["idle_j"].sum(), total["requests"]),
        "utilisation": _share(nodes["mips"] @ nodes["busy_s"], nodes["mips"] @ nodes["present_s"]),
        "busiest_utilisation": (nodes["busy_s"] / nodes["present_s"]).to_numpy().max(initial=0.0),
        "busiest_airtime": (nodes["airtime_s"] / nodes["present_s"]).to_numpy().max(initial=0.0),
        "fog_share": _share(total["on_fog"], total["requests"]),
        "queue_ms": 1000 * _share(total["queue_s"], total["on_fog"]),
        "requests": int(total["requests"]),
        **service_columns(
            list(services.index),
            delay_ms=(1000 * services["delay_s"] / requests).to_numpy(),
            on_time_share=(services["on_time"] / requests).to_numpy(),
        ),
    }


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
        require_same_place(planned.run, other.run)
        movement = replace(movement, xy=Frame(other.run.crs).project_rows(movement.xy, planned.run.crs))
    equipment, node_of_demand = equipment_of(planned, choice), None if other else choice.node_of_demand
    replayed = replay_nodes(
        movement, equipment, rng, node_of_demand=node_of_demand, exponential_service=exponential_service
    )
    return {
        **_planned_figures(planned, choice),
        **replayed_figures(replayed),
        "vfns": int((equipment.nodes["vehicle"] != "").sum()),
        "absent_vfns": int((replayed.nodes["present_s"] == 0).sum()),
    }
