"""The sample of instants, the size of a bus line, and the way up the curve."""

import numpy as np
import pandas as pd
import pytest

from fogplan.deployment.instants import draw_instants, instants_for
from fogplan.deployment.recommendation import knee
from fogplan.fleet.vehicle_counts import rank_fleet


def day_of_clients(days=1):
    time_s = np.arange(0, days * 86_400, 10.0)
    return pd.Series(1 + np.rint(300 * np.sin(np.pi * time_s / 86_400) ** 4).astype(int), time_s)


@pytest.mark.parametrize("count", [1, 24, 500, 10**6])
def test_a_sample_stands_for_all_the_driving(count):
    clients = day_of_clients()
    instants = draw_instants(clients, 10.0, count, np.random.default_rng(1))
    assert len(instants.time_s) == min(count, len(clients)) and (np.diff(instants.time_s) > 0).all()
    assert instants.weight_s @ clients[instants.time_s] == pytest.approx(10 * clients.sum())


def test_a_cycle_in_step_with_the_strata_does_not_bias_the_sample():
    clients = day_of_clients()
    is_red = pd.Series(clients.index % 90 < 30, clients.index)
    instants = draw_instants(clients, 10.0, 960, np.random.default_rng(1))  # a stratum lasts 90 s
    seen = np.average(is_red[instants.time_s], weights=instants.weight_s * clients[instants.time_s])
    assert seen == pytest.approx(1 / 3, abs=0.06)


def test_the_size_of_the_sample_does_not_follow_the_span():
    assert instants_for(50_000, day_of_clients(10)) == instants_for(50_000, day_of_clients())


@pytest.mark.parametrize("seed", range(5))
def test_a_line_needs_as_many_nodes_as_it_has_buses_at_its_peak(seed):
    rng = np.random.default_rng(seed)
    first_s = rng.integers(0, 200, 60)
    fleet = pd.DataFrame({"vehicle": [f"trip{number}" for number in range(60)], "kind": "bus"}).assign(
        line=rng.choice(["1", "2", "3"], 60), first_s=first_s, last_s=first_s + rng.integers(0, 40, 60)
    )
    for _, trips in fleet.assign(rank=rank_fleet(fleet, 1)["rank"]).groupby("line"):
        driving = [trips["rank"][(trips["first_s"] <= t) & (t <= trips["last_s"])] for t in range(240)]
        assert trips["rank"].max() + 1 == max(map(len, driving))
        assert all(ranks.is_unique for ranks in driving)


def test_the_knee_is_where_the_curve_bends():
    cost, share = np.array([0, 10, 20, 60, 100]), np.array([0, 0.4, 0.75, 0.85, 0.9])
    assert (knee(cost, share), knee(cost[:1], share[:1])) == (2, 0)
