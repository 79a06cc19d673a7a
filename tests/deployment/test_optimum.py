"""Small cases with full nodes, lines, taxis, zones and owned sites, against the replay of every purchase."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import shapely

from fogplan.deployment.candidates import find_candidates, vehicles_at
from fogplan.deployment.evaluation import Estimates, Evaluator
from fogplan.deployment.instants import draw_samples
from fogplan.deployment.offers import offers_at
from fogplan.deployment.problem import LinearModel
from fogplan.deployment.recommendation import recommend
from fogplan.deployment.requirements import Groups, select
from fogplan.deployment.search import batches, contenders, proposals
from fogplan.deployment.traffic import Day, Traffic
from fogplan.deployment.what_if import losses, shares_lost_without
from fogplan.execution.progress import open_progress
from fogplan.fleet.vehicle_counts import rank_fleet, with_real_fleet
from fogplan.ingest.trajectories import Trajectories
from fogplan.notes import Notes
from fogplan.optimize.arc_problem import EMPTY
from fogplan.radio.propagation import make_radio
from fogplan.window import Window
from small_towns import CSMA, LINK, NODE, SERVICE, samples_of, scenario_of

STEPS, CARS, RSUS = 8, 18, 5
WEST = pd.DataFrame({"name": ["west"], "radius_m": np.nan, "geometry": [shapely.box(0, 0, 350, 800)]})
LINKS = {
    "queues": [LINK],
    "channel": [CSMA | {"max_busy": 0.2, "channels": 2}],
    "two radios": [LINK, LINK | {"name": "far", "range_m": 420, "cost": 150}],
}


def estimates_of(seed, links, deploy, rsus=RSUS):
    """Random cars, two lines and two taxis, with room for five cars at a node. The first RSU may be owned."""
    rng = np.random.default_rng(seed)
    samples = samples_of(rng.uniform(0, 800, (STEPS, CARS, 2)), rng.uniform(0, 800, (STEPS, 5, 2)))
    number = samples["vehicle"].astype("str").str[-1].where(samples["vclass"] == "bus", "")
    samples = samples.assign(
        line=number.map({"0": "a", "1": "a", "2": "b"}).fillna(""),
        vclass=samples["vclass"].mask(number > "2", "taxi"),
    )
    sites = pd.DataFrame(
        {"name": [f"r{each:02d}" for each in range(rsus)], "status": "candidate", "height_m": np.nan}
    )
    sites["x"], sites["y"], sites["site_cost"] = (
        *rng.uniform(100, 700, (2, rsus)),
        50.0 * rng.integers(1, 9, rsus),
    )
    sites.loc[0, "status"] = "installed" if seed % 2 else "candidate"
    service = SERVICE | {"per_s": 30, "deadline_ms": 20}
    scenario = with_real_fleet(
        scenario_of([service], LINKS[links], node_types=[NODE | {"mips": 200}], deploy=deploy)
    )

    return estimates_on(samples, sites, scenario)


def estimates_on(samples, sites, scenario):
    window = Trajectories(Window(0, samples["time_s"].max() + 1), 1.0, samples)
    traffic = Traffic([Day("day", scenario, [window.window], lambda _: window)], None)
    offers = offers_at(
        find_candidates(scenario, sites, traffic.days[0].counts, None, Notes()).sites, scenario
    )
    vehicles = vehicles_at(offers.sites, rank_fleet(traffic.days[0].counts.fleet, scenario.seed))
    groups = Groups(scenario, select(scenario, None, lambda _: WEST, Notes()), traffic)
    with open_progress(shown=False) as progress:
        evaluator = Evaluator(
            offers, [vehicles], make_radio(scenario.link_types), traffic, groups, None, progress, seed=1
        )
    drawn = list(map(evaluator.sample, draw_samples(traffic, groups, scenario, len(sites))))
    return Estimates(evaluator, drawn[0], drawn[-1])


def advise(estimates):
    offers = estimates.evaluator.offers
    return recommend(
        estimates,
        LinearModel(estimates.plan, offers),
        offers,
        estimates.evaluator.groups.table["target"].to_numpy(),
    )


def every_purchase(estimates):
    """The cost and the replayed shares of each that has one radio, and what is owned."""
    offers, found = estimates.evaluator.offers, []
    choices = [
        [kept] if kept != EMPTY else [EMPTY, *np.flatnonzero(count)]
        for kept, count in zip(offers.kept, offers.count, strict=True)
    ]
    for option in map(np.array, product(*choices)):
        if len(set(offers.link[option[option != EMPTY]])) <= 1:
            found.append(
                (
                    offers.cost_of(option),
                    *estimates.evaluator.replay(estimates.plan.with_channels(offers, option)).shares,
                )
            )
    return np.array(found).T


@pytest.mark.parametrize(("seed", "links"), [(1, "queues"), (2, "queues"), (3, "channel"), (4, "two radios")])
def test_targets_and_budgets_get_the_best_that_holds_in_the_replay(seed, links):
    cost, share = every_purchase(estimates_of(seed, links, {}, rsus=4))
    for target in np.linspace(share[0], share.max(), 5)[1:-1]:
        advice = advise(estimates := estimates_of(seed, links, {"on_time": target}, rsus=4))
        assert estimates.evaluator.offers.cost_of(advice.purchase.option) == cost[share >= target].min()
        assert estimates.in_replay(advice.purchase)[0] >= target
        assert advice.least_costs[advice.layout] <= cost[share >= target].min()
    advice = advise(estimates := estimates_of(seed, links, {"budget": 600}, rsus=4))
    assert estimates.in_replay(advice.purchase)[0] == share[cost <= 600].max()


@pytest.mark.parametrize(("seed", "links"), [(1, "queues"), (2, "channel")])
def test_a_zone_and_stages_get_the_cheapest_that_holds(seed, links, tmp_path):
    require = [{"zones": tmp_path / "west.gpkg", "on_time": 0.6}]
    deploy = {"on_time": 0.4, "require": require, "stages": [200, 400]}
    cost, share, in_zone = every_purchase(estimates_of(seed, links, deploy))
    advice = advise(estimates := estimates_of(seed, links, deploy))
    holds = (share >= 0.4) & (in_zone >= 0.6)
    assert advice.stages["cost"].iloc[-1] == cost[holds].min() > cost[share >= 0.4].min()
    assert advice.least_costs[advice.layout] <= cost[holds].min()
    assert advice.stages["best_share"][:2].tolist() == [share[cost <= most].max() for most in (200, 400)]
    bought = estimates.evaluator.offers.table(advice.purchase).assign(
        stage=lambda rows: advice.stage_of_site[rows.index]
    )
    assert [bought["cost"][bought["stage"] <= stage].sum() for stage in (1, 2, 3)] == advice.stages[
        "cost"
    ].tolist()
    assert (advice.stages["cost"] <= advice.stages["budget"]).all()


def test_a_zone_that_the_sample_just_misses_is_met_if_the_replay_can(tmp_path):
    def estimates_for(target):
        return estimates_of(
            4, "queues", {"require": [{"zones": tmp_path / "west.gpkg", "on_time": target}]}, 4
        )

    cost, _, in_zone = every_purchase(estimates_for(0.5))
    advice = advise(estimates := estimates_for(target := float(in_zone.max()) - 0.002))
    assert estimates.in_replay(advice.purchase)[1] >= target
    assert estimates.evaluator.offers.cost_of(advice.purchase.option) == cost[in_zone >= target].min()


def test_a_small_zone_is_served_by_the_bus_outside_it_and_counts_in_its_worth(tmp_path):
    cars = np.random.default_rng(0).uniform(5000, 10_000, (600, 100, 2))
    cars[:, 0] = 300, 400
    samples = samples_of(cars, np.tile([400.0, 400.0], (600, 1, 1)))
    samples["line"] = np.where(samples["vclass"] == "bus", "a", "")
    sites = pd.DataFrame(
        {"name": ["r"], "status": "candidate", "height_m": np.nan, "x": 300.0, "y": 400.0, "site_cost": 500.0}
    )
    deploy = {"require": [{"zones": tmp_path / "west.gpkg", "on_time": 0.9}]}
    scenario = with_real_fleet(scenario_of([SERVICE | {"per_s": 1}], [LINK], deploy=deploy))
    estimates = estimates_on(samples, sites, scenario)
    offers, advice = estimates.evaluator.offers, advise(estimates)
    assert offers.table(advice.purchase)["name"].tolist() == ["a"]
    assert advice.least_costs[advice.layout] <= offers.cost_of(advice.purchase.option)
    assert estimates.plan.part(1).shares(offers, advice.purchase)[1] > 0.99


@pytest.mark.parametrize(("seed", "links"), [(1, "queues"), (2, "queues"), (3, "channel")])
def test_the_search_for_larger_cases_comes_near_enumeration(seed, links, monkeypatch):
    cost, share = every_purchase(estimates_of(seed, links, {}))
    monkeypatch.setattr(contenders, "_ENUMERATION_WORK", 0)
    target = 0.8 * share.max()
    advice = advise(estimates := estimates_of(seed, links, {"on_time": target}))
    assert not advice.is_enumerated and estimates.in_replay(advice.purchase)[0] >= target
    assert (
        estimates.evaluator.offers.cost_of(advice.purchase.option)
        <= 1.001 * cost[share >= target + 0.01].min()
    )
    assert all(estimates.in_replay(each)[0] < target for each in advice.curve[: advice.layout])


@pytest.mark.parametrize("links", ["queues", "channel"])
def test_the_losses_add_up_and_a_nodes_worth_is_what_the_replay_loses_without_it(links):
    advice = advise(estimates := estimates_of(2, links, {"budget": 900}))
    offers, purchase = estimates.evaluator.offers, advice.purchase
    lost = losses(LinearModel(estimates.plan, offers), offers, purchase).loc[0]
    assert lost.sum() == pytest.approx(1 - estimates.on_plan(purchase)[0], abs=1e-6)
    assert (lost["channel_full"] > 0) == (links == "channel") and lost["not_equipped"] > 0
    worth = shares_lost_without(estimates.trial, offers, purchase, 1)
    for site in np.flatnonzero(purchase.option != EMPTY):
        replayed = estimates.in_replay(purchase)[0] - estimates.in_replay(purchase.with_site(site, EMPTY))[0]
        assert worth[site] == pytest.approx(replayed, abs=0.025)


@pytest.mark.parametrize(("seed", "links"), [(1, "queues"), (2, "queues"), (3, "channel")])
def test_moves_in_batches_come_near_enumeration(seed, links, monkeypatch):
    cost, share = every_purchase(estimates_of(seed, links, {}))
    for module, name in ((contenders, "_ENUMERATION_WORK"), (proposals, "_GREEDY_WORK")):
        monkeypatch.setattr(module, name, 0)
    for name in ("CROWDED", "_FAR_OFF"):
        monkeypatch.setattr(proposals, name, -1)
    target = 0.8 * share.max()
    advice = advise(estimates := estimates_of(seed, links, {"on_time": target}))
    offers = estimates.evaluator.offers
    assert estimates.in_replay(advice.purchase)[0] >= target
    assert offers.cost_of(advice.purchase.option) < cost[share >= target + 0.01].min() + NODE["cost"]
    assert ((advice.purchase.option == offers.kept) | (offers.kept == EMPTY)).all()
    advice = advise(estimates := estimates_of(seed, links, {"budget": 600}))
    assert offers.cost_of(advice.purchase.option) <= 600
    assert estimates.in_replay(advice.purchase)[0] >= share[cost <= 600].max() - 0.02


def villages(count, deploy):
    """Copies of one crowded village, far apart. Each has 5 sites, and no fleet."""
    rng, shift = np.random.default_rng(5), np.column_stack([20_000.0 * np.arange(count), np.zeros(count)])
    cars = (rng.uniform(0, 800, (STEPS, 1, 30, 2)) + shift[:, None]).reshape(STEPS, -1, 2)
    x, y = (rng.uniform(100, 700, (RSUS, 2)) + shift[:, None]).reshape(-1, 2).T
    sites = pd.DataFrame({"x": x, "y": y, "status": "candidate", "height_m": np.nan, "site_cost": 200.0})
    service = SERVICE | {"per_s": 30, "deadline_ms": 20}
    scenario = with_real_fleet(scenario_of([service], LINKS["channel"], deploy=deploy))
    return estimates_on(samples_of(cars), sites.assign(name=sites.index.astype(str)), scenario)


def test_many_far_villages_get_what_enumeration_gives_one_whatever_the_threads(monkeypatch):
    cost, share = every_purchase(villages(1, {}))
    best, found = share[cost <= 600].max(), []
    monkeypatch.setattr(proposals, "_GREEDY_WORK", 0)
    monkeypatch.setattr(batches, "_MOST_STEPS", 40)
    for threads in (1, 2):
        estimates = villages(12, {"budget": 12 * 600})
        estimates.evaluator.threads = threads
        found.append(advise(estimates).purchase)
    assert estimates.evaluator.offers.cost_of(found[0].option) <= 12 * 600 and found[0].key == found[1].key
    assert estimates.in_replay(found[0])[0] >= best - 0.015
