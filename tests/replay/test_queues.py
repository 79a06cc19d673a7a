"""The compiled simulation against queueing theory."""

import math

import numpy as np
import pytest

from fogplan.instance.formulas import mean_wait_s, share_within
from fogplan.replay.admission import waits_at_most
from fogplan.replay.queues import serve_requests
from small_towns import LINK, SERVICE, equip_all, router_of, samples_of, scenario_of

SERVICE_S, DEADLINE_S = 0.01, 0.05


def one_node(
    per_s, *, air_s=0.0, service_s=SERVICE_S, exponential=False, step_s=20.0, steps=1000, **settings
):
    """One car with a service for each rate, beside a node of 1 MIPS and 1 Mbit/s. Also returns the routes."""
    task = {"task_mi": service_s, "deadline_ms": 1000 * settings.pop("deadline_s", DEADLINE_S)}
    services = [
        SERVICE | task | {"name": f"s{number}", "per_s": rate, "task_bytes": 125_000 * air}
        for number, (rate, air) in enumerate(np.broadcast(per_s, air_s))
    ]
    workload = {"max_utilisation": 1, "vehicle_mips": 1, "occupancy": 0} | settings.pop("workload", {})
    scenario = scenario_of(services, [LINK | {"mbps": 1}], workload, **{"cloud": {"wan_ms": 1e6}} | settings)
    router = router_of(scenario, samples_of(np.zeros((steps, 1, 2))), np.zeros((1, 2)), step_s=step_s)
    equipped = equip_all(router, mips=1.0)
    routes, rng = router.route(equipped), np.random.default_rng(1)
    options = {"exponential_service": exponential, "with_quantiles": True}
    return serve_requests(router.requests, routes, equipped.nodes, rng, **options), routes


def mean(served, name):
    return served.total(name) / served.total("requests")


@pytest.mark.parametrize("utilisation", [0.3, 0.7])
@pytest.mark.parametrize(
    ("shares", "clients", "where"),
    [
        ([0.25, 0.75], 1, {"exponential": True}),
        ([1], 1, {"workload": {"local_share": 1}}),
        ([1], 3, {"workload": {"local_share": 1}, "fleet": {"client_weight": 3}}),
    ],
    ids=["node", "own vehicle", "a vehicle that stands for three"],
)
def test_m_m_1(utilisation, shares, clients, where):
    per_s, mean_s = np.array(shares) * utilisation / SERVICE_S, SERVICE_S / (1 - utilisation)
    served, _ = one_node(per_s, **where)
    assert served.total("requests") == pytest.approx(clients * per_s.sum() * 20_000, rel=0.005)
    assert mean(served, "delay_s") == pytest.approx(mean_s, rel=0.02)
    for share in (0.95, 0.99):
        assert served.delay_quantile_s(share) == pytest.approx(-mean_s * math.log(1 - share), rel=0.04)
    assert 1 - mean(served, "on_time") == pytest.approx(math.exp(-DEADLINE_S / mean_s), rel=0.04)


@pytest.mark.parametrize("utilisation", [0.3, 0.7])
@pytest.mark.parametrize(("air_s", "service_s"), [(0, SERVICE_S), (0.004, SERVICE_S), (SERVICE_S, 0.004)])
def test_a_radio_and_a_computer_in_series_wait_like_the_slower_m_d_1(utilisation, air_s, service_s):
    per_s = np.array([0.25, 0.75]) * utilisation / SERVICE_S
    served, routes = one_node(per_s, air_s=air_s, service_s=service_s, deadline_s=0.027)
    wait_s = SERVICE_S * utilisation / (2 * (1 - utilisation))
    assert mean(served, "queue_s") == pytest.approx(wait_s, rel=0.02)
    assert mean(served, "delay_s") == pytest.approx(air_s + service_s + wait_s, rel=0.01)
    busy = served.by_node[0, [2, 1]] / 20_000
    assert busy == pytest.approx(np.array([air_s, service_s]) * utilisation / SERVICE_S, rel=0.005)
    assert served.delay_quantile_s(0.2) == pytest.approx(air_s + service_s, rel=5e-4)
    assert routes.chance.mean() == pytest.approx(mean(served, "on_time"), abs=0.01)


@pytest.mark.parametrize("busy", [0.05, 0.3, 0.6, 0.8, 0.95])
@pytest.mark.parametrize("services", [0, 0.5, 1, 1.5, 2.5, 6, 12])
def test_the_expected_share_is_near_erlangs_exact_sum(busy, services):
    terms = ((busy * (k - services), k) for k in range(int(services) + 1))
    exact = (1 - busy) * sum(x**k / math.factorial(k) * math.exp(-x) for x, k in terms)
    assert waits_at_most(services * SERVICE_S, busy, busy * SERVICE_S / 2) == pytest.approx(exact, abs=0.01)


def test_the_plan_s_formulas_hold_for_a_mix_of_short_and_long_requests():
    per_s, air_s = np.array([150, 5.0]), np.array([0.002, 0.03])
    served, _ = one_node(per_s, air_s=air_s, service_s=1e-9, steps=200)
    wait_s = mean_wait_s(per_s @ air_s, per_s @ air_s**2 / 2)
    assert mean(served, "queue_s") == pytest.approx(wait_s, rel=0.04)
    on_time = share_within(DEADLINE_S - air_s, wait_s, per_s @ air_s) @ per_s / per_s.sum()
    assert mean(served, "on_time") == pytest.approx(on_time, abs=0.01)


def test_a_queue_carries_over_from_step_to_step():
    served, _ = one_node([70.0], step_s=0.05, steps=20_000)
    assert mean(served, "queue_s") == pytest.approx(SERVICE_S * 0.7 / 0.6, rel=0.1)


def test_requests_to_the_cloud_take_the_round_trips_of_its_table():
    cloud = {"wan_ms": 10, "mips": 1e6, "round_trips": [[0, 20], [0.6, 40], [0.9, 100]]}
    served, routes = one_node([50.0], service_s=1.0, steps=200, cloud=cloud)  # too much for the node
    assert (routes.node < 0).all() and mean(served, "on_time") == pytest.approx(0.6, abs=0.005)
    assert served.delay_quantile_s(0.3) == pytest.approx(0.04, rel=0.01)
    assert mean(served, "delay_s") == pytest.approx(0.01 + 0.6 * 0.03 + 0.3 * 0.07 + 0.1 * 0.1, rel=0.01)
