"""The search for a purchase, against enumeration and against HiGHS on the unreduced problem."""

import itertools
import math
import pickle
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from bench_deploy_cost import generated_town, greedy, plain_highs
from fogplan.optimize.arc_problem import CLOUD, EMPTY, ArcProblem
from fogplan.optimize.effort import Effort
from fogplan.optimize.purchase.annealing import crossed
from fogplan.optimize.purchase.assignment import assign_rows, close_node, open_node, put_densest_first
from fogplan.optimize.purchase.bound import CostBound
from fogplan.optimize.purchase.coverage import reduce_to_coverage
from fogplan.optimize.purchase.groups import GroupSearch
from fogplan.optimize.purchase.search import PurchaseSearch


def small_problem(seed, demands=9):
    """Three RSUs, of which one may be installed; a line of two buses; and one or two batches of taxis."""
    rng = np.random.default_rng(seed)
    server_site = np.array([0, 1, 2, 3, 3, 4, 4])
    in_reach = (rng.random((demands, 7, 1)) < 0.4) & (rng.random((demands, 7, 2)) < 0.85)
    in_reach[:, 5, 1], in_reach[:, 6, 0] = in_reach[:, 5, 0], False
    in_reach[-1] = in_reach[0]
    demand, server, option = np.nonzero(in_reach)
    weight = rng.uniform(0.5, 1.5, demands)
    weight /= weight.sum()
    chance = rng.choice([1.0, 0.9, 0.5], in_reach.shape) if seed % 2 else np.ones(in_reach.shape)
    cost = np.sort(rng.integers(1, 9, (5, 2)) * 100.0 if seed % 3 else rng.uniform(50, 900, (5, 2)))
    hosts, counted = np.ones((5, 2), bool), np.arange(5) < 3
    if seed % 4 == 0:
        cost[0], hosts[0, 1], counted[0] = 0.0, False, False
    return ArcProblem(
        demand_slot=np.arange(demands) % 3,
        cloud=np.column_stack([weight, np.zeros(demands)]),
        cloud_allowed=np.ones(demands, bool),
        server_site=server_site,
        option_node=np.arange(2),
        option_link=np.zeros(2, int),
        site_hosts=hosts,
        site_capacity=rng.choice([1.0, 1.5, 2.0, 9.0], (5, 2)),
        site_energy=cost,
        site_cost=cost,
        site_counted=counted,
        arc_demand=demand,
        arc_server=server,
        arc_option=option,
        arc_load=rng.choice([0.5, 1.0, 1.2], len(demand)),
        arc_change=np.column_stack([-weight[demand] * chance[in_reach], np.zeros(len(demand))]),
        budget=900.0 if seed % 5 == 1 else math.inf,
        max_nodes=1 if seed % 5 == 2 else math.inf,
    )


def fits(problem, arcs):
    loads = {}
    for arc in arcs:
        server, option = problem.arc_server[arc], problem.arc_option[arc]
        key = server, problem.demand_slot[problem.arc_demand[arc]]
        loads[key] = loads.get(key, 0.0) + problem.arc_load[arc]
        if loads[key] > problem.site_capacity[problem.server_site[server], option] + 1e-9:
            return False
    return True


def least_late_share(problem, site_option):
    """Try every assignment, slot by slot."""
    usable = np.array(site_option)[problem.server_site[problem.arc_server]] == problem.arc_option
    late = problem.cloud[:, 0].sum()
    for slot in range(problem.slots):
        demands = np.flatnonzero(problem.demand_slot == slot)
        choices = [[CLOUD, *np.flatnonzero(usable & (problem.arc_demand == d))] for d in demands]
        ways = ([arc for arc in way if arc != CLOUD] for way in itertools.product(*choices))
        late += min(sum(problem.arc_change[arc, 0] for arc in arcs) for arcs in ways if fits(problem, arcs))
    return late


def all_purchases(problem):
    """The cost and late share of each purchase within the limits."""
    points = []
    for site_option in itertools.product(*([EMPTY, *np.flatnonzero(row)] for row in problem.site_hosts)):
        sites = [site for site, option in enumerate(site_option) if option != EMPTY]
        cost = sum(problem.site_cost[site, site_option[site]] for site in sites)
        if cost <= problem.budget and problem.site_counted[sites].sum() <= problem.max_nodes:
            points.append((cost, least_late_share(problem, site_option)))
    return np.array(points).T


def check_purchase(problem, search, purchase):
    """Its figures are those of a feasible assignment."""
    arc, sites = search.assign(purchase.site_option), np.flatnonzero(purchase.site_option != EMPTY)
    arcs = arc[arc != CLOUD]
    assert (problem.arc_demand[arcs] == np.flatnonzero(arc != CLOUD)).all()
    assert (
        purchase.site_option[problem.server_site[problem.arc_server[arcs]]] == problem.arc_option[arcs]
    ).all()
    assert fits(problem, arcs)
    late_share = problem.cloud[:, 0].sum() + problem.arc_change[arcs, 0].sum()
    assert purchase.late_share == pytest.approx(late_share, abs=1e-10)
    assert purchase.cost == pytest.approx(problem.site_cost[sites, purchase.site_option[sites]].sum())
    assert purchase.cost <= problem.budget and problem.site_counted[sites].sum() <= problem.max_nodes


@pytest.mark.parametrize("seed", range(8))
def test_small_cases_equal_the_enumerated_optimum(seed):
    problem = small_problem(seed)
    search, (cost, late) = PurchaseSearch(problem), all_purchases(problem)
    for target in (0.6, 0.3, 0.0):
        purchase, reached = search.cheapest(target), max(target, late.min())
        check_purchase(problem, search, purchase)
        assert purchase.late_share <= reached + 1e-9
        assert purchase.cost == pytest.approx(cost[late <= reached + 1e-9].min())
        assert search.least_cost(reached) == pytest.approx(purchase.cost)
    purchase = search.best_within(600)
    assert purchase.cost <= 600 and purchase.late_share == pytest.approx(late[cost <= 600].min())


@pytest.mark.parametrize("seed", range(10, 20))
def test_without_highs_the_bound_holds_and_purchases_are_feasible(seed, monkeypatch):
    monkeypatch.setattr("fogplan.optimize.purchase.search.SMALL_ARCS", 0)
    problem = small_problem(seed)
    search, (cost, late) = PurchaseSearch(problem), all_purchases(problem)
    for purchase in search.cheapest(0.4), search.best_within(500):
        check_purchase(problem, search, purchase)
    for share in np.unique(late)[::4]:
        assert search.least_cost(share) <= cost[late <= share].min() + 1e-9


def test_the_curve_of_a_small_case_holds_only_optima():
    problem = small_problem(3)
    curve, (cost, late) = PurchaseSearch(problem).curve(), all_purchases(problem)
    assert (curve[0].cost, curve[-1].late_share) == pytest.approx((0, late.min()))
    for purchase in curve:
        assert purchase.cost == pytest.approx(cost[late <= purchase.late_share + 1e-9].min())


def test_any_purchase_can_be_evaluated():
    problem = small_problem(1)
    site_option = np.array([1, EMPTY, 0, 1, 1])
    purchase = PurchaseSearch(problem).evaluate(site_option)
    assert purchase.late_share == pytest.approx(least_late_share(problem, site_option))
    with pytest.raises(ValueError, match="cannot host"):
        PurchaseSearch(small_problem(0)).evaluate(site_option)


def test_an_option_is_pruned_only_if_another_can_stand_in_for_it():
    problem = small_problem(2)
    cheap = problem.with_arcs(problem.arc_option == 0)
    twice = {
        name: np.repeat(getattr(cheap, name), 2, axis=0) for name in vars(cheap) if name.startswith("arc_")
    }
    twice["arc_option"] = np.tile([0, 1], len(cheap.arc_load))
    capacity = np.array([[9.0, 9.0], [9.0, 1.2], [0.4, 9.0], [9.0, 9.0], [9.0, 9.0]])
    cost = np.array([[1.0, 2.0], [1.0, 2.0], [1.0, 2.0], [2.0, 1.0], [1.0, 1.0]])
    problem = replace(cheap, **twice, site_capacity=capacity, site_cost=cost)
    coverage = reduce_to_coverage(problem)[0]
    assert (coverage.node_site.tolist(), coverage.node_option.tolist()) == (
        [0, 1, 2, 2, 3, 4],
        [0, 0, 0, 1, 1, 0],
    )
    search, pruned = PurchaseSearch(replace(problem, max_nodes=math.inf)), np.array([1, 1, EMPTY, 0, 1])
    assert search.evaluate(pruned).late_share == pytest.approx(least_late_share(problem, pruned))


@pytest.mark.parametrize("change", ["no arcs", "no sites to buy", "no money", "no nodes", "all free"])
def test_problems_with_nothing_to_decide(change):
    problem = small_problem(5)
    problem = {
        "no arcs": problem.with_arcs(np.zeros(len(problem.arc_load), bool)),
        "no sites to buy": replace(problem, site_hosts=np.zeros((5, 2), bool)),
        "no money": replace(problem, budget=0.0),
        "no nodes": replace(problem, max_nodes=0, site_counted=np.ones(5, bool)),
        "all free": replace(problem, site_cost=np.zeros((5, 2))),
    }[change]
    search, (_, late) = PurchaseSearch(problem), all_purchases(problem)
    for purchase in search.cheapest(0.0), search.best_within(1000), *search.curve():
        assert (purchase.cost, purchase.late_share) == pytest.approx((0, late.min()))
    assert search.least_cost(1.0) == 0


@pytest.fixture(scope="module")
def town():
    return generated_town(sites=60, clients=40, instants=25)


@pytest.mark.parametrize("late_share", [0.4, 0.15])
def test_a_town_costs_what_highs_proves(town, late_share):
    search = PurchaseSearch(town)
    purchase, (optimum, proven) = search.cheapest(late_share), plain_highs(town, late_share, math.inf)
    check_purchase(town, search, purchase)
    assert purchase.late_share <= late_share + 1e-9
    assert purchase.cost == pytest.approx(optimum) == proven
    assert 0.93 * optimum <= search.least_cost(late_share) <= purchase.cost <= greedy(town, late_share)


def test_the_curve_is_even_and_the_same_on_any_threads(town):
    crowded = replace(town, site_capacity=np.full_like(town.site_capacity, 4.0))
    search = PurchaseSearch(crowded, Effort(threads=1))
    curve, again = (
        search.curve(),
        pickle.loads(pickle.dumps(PurchaseSearch(crowded, Effort(threads=3)))).curve(),
    )
    assert [each.site_option.tolist() for each in curve] == [each.site_option.tolist() for each in again]
    points = np.array([(each.cost, -each.late_share) for each in curve])
    steps = np.diff(points, axis=0) / np.ptp(points, axis=0)
    is_one_site = np.diff(points[:, 0]) <= town.site_cost.max()
    assert curve[0].cost == 0 and (steps > 0).all() and (is_one_site | (np.hypot(*steps.T) <= 0.06)).all()
    for purchase in curve[::5]:
        check_purchase(crowded, search, purchase)
        assert search.least_cost(purchase.late_share) <= purchase.cost


def test_a_target_is_still_reached_when_time_is_up(town):
    search = PurchaseSearch(town, Effort(deadline=time.monotonic()))
    assert search.cheapest(0.2).late_share <= 0.2
    assert search.curve()[0].cost == 0


def test_demands_merge_only_where_capacity_cannot_bind(town):
    first = town.first_arc
    reaches = {
        town.arc_server[start:end].tobytes() for start, end in itertools.pairwise(first) if end > start
    }
    assert len(reduce_to_coverage(town)[0].row_gain) == len(reaches)
    tight = reduce_to_coverage(replace(town, site_capacity=np.ones_like(town.site_capacity)))[0]
    assert len(tight.row_gain) > 2 * len(reaches)


def test_the_bound_is_near_the_linear_programme(town):
    coverage, gain = reduce_to_coverage(town)[0], 0.8
    dual = CostBound(coverage, Effort()).tighten_for(gain, math.inf)
    linear, _ = plain_highs(town, 1 - gain, math.inf, relaxed=True)
    assert 0.985 * linear <= (gain - dual.ceiling) / dual.price <= linear


def test_running_sums_equal_a_fresh_count():
    coverage, rng = reduce_to_coverage(small_problem(7, demands=40))[0], np.random.default_rng(0)
    state = assign_rows(coverage, np.empty(0, int))
    entry_row = np.repeat(np.arange(len(state.best)), np.diff(coverage.first_entry))
    for node in rng.integers(len(coverage.node_site), size=60):
        if (present := state.site_node[coverage.node_site[node]]) >= 0:
            close_node(coverage, state, present)
        if present != node:
            open_node(coverage, state, node)
        offers = np.zeros((len(state.best), len(state.loss)))
        np.maximum.at(offers, (entry_row, coverage.entry_node), state.offer)
        second, best = np.sort(offers)[:, -2:].T
        assert state.total[0] == pytest.approx(best.sum())
        assert state.loss == pytest.approx(np.bincount(offers.argmax(axis=1), best - second, len(state.loss)))


def test_quickselect_packs_as_a_sort_does():
    rng = np.random.default_rng(0)
    for count in rng.integers(1, 40, 200):
        density, load = rng.integers(0, 8, count).astype(float), rng.uniform(0.1, 1, count)
        queue, room = np.arange(count), rng.uniform(0, load.sum())
        put_densest_first(queue, density.copy(), count, load, room)
        selected, sorted_ = (
            np.interp(room, np.cumsum([0, *load[order]]), np.cumsum([0, *(density * load)[order]]))
            for order in (queue, np.argsort(-density))
        )
        assert selected == pytest.approx(sorted_)


def test_a_child_is_the_best_of_its_parents_parts(town):
    coverage, rng, price = reduce_to_coverage(town)[0], np.random.default_rng(0), 1e-6

    def value(nodes):
        return assign_rows(coverage, nodes).best.sum() - price * coverage.node_cost[nodes].sum()

    gains = []
    for _ in range(20):
        one, other = (np.flatnonzero(rng.random(town.sites) < 0.15) for _ in range(2))
        gains.append(value(crossed(coverage, one, other, price)) - max(value(one), value(other)))
    assert min(gains) > -1e-12 and np.median(gains) > 0


@pytest.mark.parametrize("seed", [0, 3, 4, 8, 9, 13])
def test_groups_get_the_enumerated_optimum_and_a_bound_below_it(seed):
    problem = replace(small_problem(seed, demands=12), site_capacity=np.full((5, 2), np.inf))
    demand_class, weight = np.arange(problem.demands) % 4, problem.cloud[:, 0]
    member = np.array([[1, 1, 0], [1, 1, 1], [1, 0, 1], [1, 0, 0]])
    share_per_gain = member / (weight @ member[demand_class])

    def gains(site_option):
        best, usable = (
            np.zeros(problem.demands),
            np.take(site_option, problem.server_site[problem.arc_server]) == problem.arc_option,
        )
        np.maximum.at(best, problem.arc_demand[usable], -problem.arc_change[usable, 0])
        return best @ share_per_gain[demand_class]

    def cost(site_option):
        return sum(
            problem.site_cost[site, option] for site, option in enumerate(site_option) if option != EMPTY
        )

    every = list(itertools.product(*([EMPTY, *np.flatnonzero(row)] for row in problem.site_hosts)))
    search = GroupSearch(problem, demand_class, sparse.csr_array(share_per_gain), Effort())
    needs = gains(every[-1]) * (0.5, 0.9, 0.8)
    least = min(cost(each) for each in every if (gains(each) >= needs).all())
    assert 0.5 * least <= search.least_cost(needs) <= least + 1e-6
    assert (
        cost(found := search.cheapest(needs)) == pytest.approx(least) and (gains(found) >= needs - 1e-8).all()
    )
    assert search.least_cost(np.array([0, 1.01, 0])) == math.inf
