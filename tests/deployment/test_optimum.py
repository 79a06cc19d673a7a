"""Small cases with RSUs, lines and taxis against all purchases, each judged by plain geometry."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from fogplan.deployment.candidates import list_candidates
from fogplan.deployment.instants import draw_instants, thin
from fogplan.deployment.losses import losses
from fogplan.deployment.model import sample_model
from fogplan.fleet.vehicle_counts import count_vehicles, rank_fleet, with_real_fleet
from fogplan.ingest.trajectories import Trajectories
from fogplan.instance.build import build_instance
from fogplan.notes import Notes
from fogplan.optimize.purchase.search import PurchaseSearch
from fogplan.settings.scenario import Scenario
from fogplan.window import Window

STEPS, CARS, NODE_COST = 4, 12, 100
LINKS = {"short": (150, 20), "long": (260, 90)}  # range and cost
LINES = {"a": ["a1", "a2"], "b": ["b1"]}
TAXIS = ["t1", "t2", "t3", "t4"]


def scenario_with_room_for(clients):
    node = {"name": "box", "hosts": ["rsu", "taxi", "bus"], "idle_w": 1, "j_per_mi": 0, "cost": NODE_COST}
    links = [{"name": name, "range_m": range_m, "cost": cost} for name, (range_m, cost) in LINKS.items()]
    settings = {
        "traffic": {"trace": "unused.csv"},
        "workload": {"local_share": 0, "max_utilisation": (clients + 0.5) / 1000},
        "services": [{"name": "urgent", "per_s": 1, "task_bytes": 100, "task_mi": 1, "deadline_ms": 20}],
        "node_types": [node | {"mips": 1000}],
        "link_types": [link | {"mbps": 10, "idle_w": 1} for link in links],
    }
    return with_real_fleet(Scenario.model_validate(settings))


def random_town(rng):
    vehicles = [(f"car{number}", "passenger", "") for number in range(CARS)]
    vehicles += [(bus, "bus", line) for line, buses in LINES.items() for bus in buses]
    vehicles += [(taxi, "taxi", "") for taxi in TAXIS]
    rows = [(float(step), *each) for step in range(STEPS) for each in vehicles]
    samples = pd.DataFrame(rows, columns=["time_s", "vehicle", "vclass", "line"])
    samples["x"], samples["y"] = rng.uniform(0, 800, (2, len(rows)))
    rsus = pd.DataFrame(
        {"name": ["r0", "r1", "r2"], "status": "candidate", "streets": "", "height_m": np.nan}
    )
    rsus["x"], rsus["y"], rsus["site_cost"] = *rng.uniform(100, 700, (2, 3)), rng.integers(50, 250, 3)
    return samples.assign(type="", edge=None, parked=False), rsus


def all_purchases(samples, rsus, taxis_in_order, room):
    """The cost and the late share of each."""
    steps = [step.set_index("vehicle")[["x", "y"]] for _, step in samples.groupby("time_s")]
    steps = [pd.concat([step, rsus.set_index("name")[["x", "y"]]]) for step in steps]
    apart_m = {
        host: np.array([np.hypot(*(step.iloc[:CARS] - step.loc[host]).to_numpy().T) for step in steps])
        for host in steps[0].index[CARS:]
    }
    groups = [[([rsu.name], rsu.site_cost)] for rsu in rsus.itertuples()]
    groups += [[(buses, 0)] for buses in LINES.values()] + [[(taxis_in_order[:n], 0) for n in (2, 4)]]
    choices = [[None, *product(group, LINKS.values())] for group in groups]
    for chosen in product(*choices):
        cost, reach = 0, [np.zeros((STEPS, CARS), bool)]
        for (hosts, site_cost), (range_m, link_cost) in filter(None, chosen):
            cost += site_cost + len(hosts) * (NODE_COST + link_cost)
            reach += [apart_m[host] <= range_m for host in hosts]
        place, step, car = np.nonzero(np.repeat(reach, room, axis=0))
        edges = np.ones(len(car)), (np.int32(step * CARS + car), np.int32(place * STEPS + step))
        matched = maximum_bipartite_matching(csr_array(edges, (STEPS * CARS, len(reach) * room * STEPS)))
        yield cost, 1 - (matched >= 0).sum() / (STEPS * CARS)


@pytest.mark.parametrize(("seed", "room"), [(1, CARS), (2, CARS), (3, 2), (4, 1)])
def test_targets_and_budgets_meet_the_enumerated_optimum(seed, room):
    rng, scenario = np.random.default_rng(seed), scenario_with_room_for(room)
    samples, rsus = random_town(rng)
    counted = count_vehicles(samples, scenario, Notes())
    ranked = rank_fleet(counted.fleet, scenario.seed)
    window = Trajectories(Window(0, STEPS), 1.0, samples)
    (sample,) = thin([window], draw_instants(counted.clients, 1.0, STEPS, rng))
    instance = build_instance(sample.trajectories, rsus, scenario, None, Notes())
    model = sample_model(instance, sample, list_candidates(rsus, 5.0, ranked, {}), taxi_batches=2)
    search = PurchaseSearch(model.problem)

    taxis = ranked[ranked["kind"] == "taxi"].sort_values("rank")["vehicle"].tolist()
    cost, late = np.array(list(all_purchases(samples, rsus, taxis, room))).T
    for wanted in np.linspace(late.min(), 0.95, 6):
        found, least = search.cheapest(wanted), cost[late <= wanted + 1e-9].min()
        assert found.cost == pytest.approx(least) == model.purchase(found.site_option)["cost"].sum()
        assert search.least_cost(wanted) <= least + 1e-6
        lost = losses(model, found.site_option, found.late_share)
        assert sum(lost.values()) == pytest.approx(found.late_share, abs=1e-8)
        assert room < CARS or (lost["overloaded"], lost["out_of_reach"]) == pytest.approx((0, late.min()))
    for budget in (0, 300, 700, 1200):
        assert search.best_within(budget).late_share == pytest.approx(late[cost <= budget].min())
