"""What a target costs: `fogplan deploy`'s search beside its bound, greedy, and HiGHS in the same time.

    python scripts/bench_deploy_cost.py
    python scripts/bench_deploy_cost.py SCENARIO --out RUN --set preset=v2x --set rsus.at=junctions

The first needs no data: it generates a town. The second takes a scenario's sample of instants. Give it the
folder and the settings of an earlier `fogplan deploy`, and it reuses that traffic instead of running SUMO.
"""

import argparse
import math
import time
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from fogplan.optimize.arc_problem import EMPTY, ArcProblem
from fogplan.optimize.milp.highs import read_result, run_highs
from fogplan.optimize.purchase.program import build_program
from fogplan.optimize.purchase.search import Purchases, PurchaseSearch
from fogplan.settings.loading import parse_assignments
from measure import print_table, sampled

HEADER = ["on time", "sites", "cost", "bound", "above it", "greedy", "HiGHS", "HiGHS's bound", "seconds"]


def generated_town(sites: int, clients: int, instants: int, seed: int = 0) -> ArcProblem:
    """Sites at three prices, and clients with about four in reach, most of them in the middle."""
    rng, demands = np.random.default_rng(seed), clients * instants
    site_xy = rng.uniform(-1, 1, (sites, 2)) * math.sqrt(sites)
    busy = np.exp(-2 * (site_xy**2).sum(axis=1) / sites)
    client_xy = site_xy[rng.choice(sites, demands, p=busy / busy.sum())] + rng.normal(0, 1, (demands, 2))
    pairs = np.sort(KDTree(client_xy).sparse_distance_matrix(KDTree(site_xy), 2.0, output_type="ndarray"))
    cost = rng.choice([9000.0, 10000.0, 12000.0], (sites, 1))
    return ArcProblem(
        demand_slot=np.arange(demands) // clients,
        cloud=np.tile([1 / demands, 0.0], (demands, 1)),
        cloud_allowed=np.ones(demands, bool),
        server_site=np.arange(sites),
        option_node=np.zeros(1, int),
        option_link=np.zeros(1, int),
        site_hosts=np.ones((sites, 1), bool),
        site_capacity=np.full((sites, 1), math.inf),
        site_energy=cost,
        site_cost=cost,
        site_counted=np.ones(sites, bool),
        arc_demand=pairs["i"],
        arc_server=pairs["j"],
        arc_option=np.zeros(len(pairs), int),
        arc_load=np.ones(len(pairs)),
        arc_change=np.tile([-1 / demands, 0.0], (len(pairs), 1)),
    )


def greedy(problem: ArcProblem, late_share: float) -> float:
    """Buy or upgrade what gains most for its cost, then drop what can be spared. It ignores capacity."""
    found = Purchases(problem)
    coverage, wanted = found.coverage, found.goal(late_share).gain
    arc_node = np.repeat(np.arange(len(coverage.node_site)), np.diff(coverage.first_arc[coverage.first_cell]))

    def best_gains(is_open: np.ndarray) -> np.ndarray:
        best, arcs = np.zeros(len(coverage.row_gain)), is_open[arc_node]
        np.maximum.at(best, coverage.arc_row[arcs], coverage.arc_gain[arcs])
        return best

    is_open, bought = np.zeros(len(coverage.node_site), bool), []
    while (best := best_gains(is_open)).sum() < wanted:
        added = np.bincount(arc_node, np.maximum(coverage.arc_gain - best[coverage.arc_row], 0), len(is_open))
        added[bought] = 0
        if added.max() <= 0:
            return math.inf
        paid = np.bincount(coverage.node_site, coverage.node_cost * is_open)[coverage.node_site]
        bought.append(np.argmax(added / np.maximum(coverage.node_cost - paid, 1e-9)))
        is_open[coverage.node_site == coverage.node_site[bought[-1]]] = False
        is_open[bought[-1]] = True
    for node in np.array(bought)[is_open[bought]]:
        is_open[node] = False
        is_open[node] = best_gains(is_open).sum() < wanted
    return float(coverage.node_cost[is_open].sum())


def plain_highs(
    problem: ArcProblem, late_share: float, seconds: float, relaxed: bool = False
) -> tuple[float, float]:
    """HiGHS's cost and bound. It gets the merged demands too, and building its model is not timed."""
    found = Purchases(problem)
    nodes = np.arange(len(found.coverage.node_site))
    highs = build_program(found.coverage, nodes, found.goal(late_share)).highs
    highs.setOptionValue("mip_feasibility_tolerance", 1e-6)  # its own default
    highs.setOptionValue("time_limit", seconds)
    highs.setOptionValue("solve_relaxation", relaxed)
    run_highs(highs)
    values, bound, _ = read_result(highs)
    return math.inf if values is None else highs.getObjectiveValue(), bound


def scenario_problem(scenario: Path, out: Path, assignments: list[str], with_fleet: bool) -> ArcProblem:
    with sampled(scenario, out, parse_assignments(assignments)) as (estimates, model):
        offers = estimates.evaluator.offers
        return model.problem(offers.only(((offers.sites["kind"] == "rsu") | with_fleet).to_numpy()[:, None]))[
            0
        ]


def compare(problem: ArcProblem, on_time: float) -> list[str]:
    """Each target is searched from scratch, on one thread."""
    started, late_share = time.perf_counter(), 1 - on_time
    search = PurchaseSearch(problem)
    purchase, bound = search.cheapest(late_share), search.least_cost(late_share)
    seconds = time.perf_counter() - started
    if purchase.late_share > late_share + 1e-9:
        return [f"{on_time:.0%}", f"reaches only {1 - purchase.late_share:.1%}", *[""] * (len(HEADER) - 2)]
    peers = greedy(problem, late_share), *plain_highs(problem, late_share, seconds)
    return [
        f"{on_time:.0%}",
        str((purchase.site_option != EMPTY).sum()),
        f"{purchase.cost:,.0f}",
        f"{bound:,.0f}",
        f"{purchase.cost / bound - 1 if bound else 0:.1%}",
        *(f"{cost:,.0f}" if math.isfinite(cost) else "none" for cost in peers),
        f"{seconds:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenario", type=Path, nargs="?")
    parser.add_argument("--out", type=Path, default=Path("runs/bench-deploy-cost"))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--on-time", type=float, nargs="+", default=[0.7, 0.8, 0.9, 0.95])
    parser.add_argument("--with-fleet", action="store_true", help="also offer bus lines and taxis")
    given = parser.parse_args()
    if given.scenario:
        problem = scenario_problem(given.scenario, given.out, given.set, given.with_fleet)
    else:
        problem = generated_town(sites=600, clients=200, instants=100)
    PurchaseSearch(generated_town(sites=60, clients=40, instants=25)).cheapest(0.3)  # compiles the kernels
    print_table(HEADER, [compare(problem, on_time) for on_time in given.on_time])


if __name__ == "__main__":
    main()
