import itertools
from dataclasses import replace

import numpy as np
import pytest
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from fogplan.optimize.front import without_idle_sites
from fogplan.optimize.paper.chromosome import (
    chromosome_of,
    evaluate,
    front_of_genes,
    genes_of,
    new_draft,
    random_genes,
    scores_of,
)
from fogplan.optimize.paper.pareto import admit, best_first, new_leaders, rank_and_crowding
from fogplan.optimize.paper.song import cross, mutate, new_pool, stage_at
from fogplan.optimize.problem import Problem, as_arcs
from small_problems import check_front, feasible_layouts, plain_objectives, random_problem


def feasible_scores(points):
    return np.column_stack([points, np.zeros(len(points))])


@pytest.mark.parametrize("seed", range(8))
def test_every_feasible_layout_has_genes_that_repair_leaves_alone(seed):
    problem = random_problem(
        seed, demands=4, barred_share=0.3 * (seed % 2), limits=seed > 3, lines=seed % 4 == 3
    )
    if seed == 2:  # two options differ only in their level
        problem = replace(problem, option_link=[0, 0, 1])
    chromosome = chromosome_of(problem)
    for site_option, assignment in feasible_layouts(problem):
        site_option, assignment = np.array(site_option), np.array(assignment)
        score = scores_of(chromosome, genes_of(problem, chromosome, site_option, assignment))[0]
        expected = plain_objectives(problem, without_idle_sites(problem, site_option, assignment), assignment)
        assert score == pytest.approx([*expected, 0])


@pytest.mark.parametrize("seed", range(8))
def test_any_genes_are_repaired_into_a_feasible_layout_or_marked(seed):
    problem = random_problem(seed, demands=14, sites=8, barred_share=0.1, limits=seed % 2, lines=seed > 3)
    chromosome, rng = chromosome_of(problem), np.random.default_rng(seed)
    genes = random_genes(chromosome, 60, rng) + rng.normal(0, 0.5, (60, len(chromosome.upper)))
    genes[0], genes[1], genes[2] = np.nan, 1e30, -np.inf
    scores = scores_of(chromosome, genes)
    assert (scores[:, 2] == 0).any()
    for row in np.flatnonzero(scores[:, 2] == 0):
        front = front_of_genes(problem, chromosome, genes[row], 1)
        check_front(problem, front)
        assert front.objectives[0] == pytest.approx(scores[row, :2])


def test_repair_equips_a_site_for_a_demand_that_needs_one():
    problem = Problem.from_matrices(delay=[[1, 2]] * 3, energy=0, site_energy=[5, 7], load=1, capacity=[2, 2])
    assert scores_of(chromosome_of(as_arcs(problem)), np.zeros(7)).tolist() == [[1 + 1 + 2, 12, 0]]


def test_ranks_and_crowding_equal_pymoo_s():
    points = np.random.default_rng(0).random((120, 2))
    rank, crowding = rank_and_crowding(feasible_scores(points))
    for number, rows in enumerate(NonDominatedSorting().do(points)):
        assert (rank[rows] == number).all()
        if len(rows) > 2:
            np.testing.assert_allclose(crowding[rows], 2 * calc_crowding_distance(points[rows]))


def test_the_smaller_violation_comes_first_whatever_the_objectives():
    assert best_first(np.array([[0.0, 0, 2], [9, 9, 0], [1, 1, 1], [8, 8, 0]])).tolist() == [3, 1, 2, 0]


def test_the_archive_keeps_the_non_dominated_and_cuts_the_most_crowded():
    points = np.random.default_rng(1).random((300, 2))
    leaders = new_leaders(100, 2)
    admit(leaders, points, feasible_scores(points))
    expected = points[NonDominatedSorting().do(points, only_non_dominated_front=True)]
    assert sorted(leaders.genes[: leaders.size[0]].tolist()) == sorted(expected.tolist())

    line, leaders = np.array([[0.0, 10], [1, 9], [2, 8], [10, 0]]), new_leaders(3, 2)
    admit(leaders, line, feasible_scores(line))
    assert sorted(leaders.genes[: leaders.size[0], 0]) == [0, 2, 10]


@pytest.mark.parametrize("probability", [0.0, 0.02, 0.5, 1.0])
def test_uniform_mutation_strikes_that_share_and_always_changes_the_gene(probability):
    genes = np.full(50_000, 1.2)
    mutate(genes, np.full(len(genes), 3.0), probability, np.random.default_rng(0))
    struck = genes[genes != 1.2]
    assert len(struck) / len(genes) == pytest.approx(probability, rel=0.1)
    assert set(struck) == ({0, 2, 3} if probability else set())


def test_crossover_takes_each_gene_from_the_parent_where_it_does_better():
    problem = random_problem(3, demands=12, sites=4)
    chromosome = chromosome_of(problem)
    pool, weights = new_pool(chromosome, 2), np.array([0.3, 0.7])
    pool.genes[:2] = random_genes(chromosome, 2, np.random.default_rng(0))
    for row in (0, 1):
        evaluate(chromosome, pool.genes[row], new_draft(chromosome), pool.scores[row], pool.parts[row])
    cross(pool, 0, 1, 2, *weights)
    better = (pool.parts[:2] @ weights).argmin(axis=0)
    parent = [*better, *better[: problem.sites]]
    assert set(parent) == {0, 1}
    assert pool.genes[2].tolist() == [pool.genes[each, gene] for gene, each in enumerate(parent)]


def test_the_schedule_runs_between_the_paper_s_limits():
    assert [stage_at(0), stage_at(0.9), stage_at(1)] == [(20, 10, 10), (13, 20, 16), (1, 40, 40)]
    stages = [stage_at(step / 50) for step in range(51)]
    assert all(early.particles >= late.particles for early, late in itertools.pairwise(stages))
