import numpy as np
import pytest

from fogplan.errors import InputError
from fogplan.optimize.front import objectives
from fogplan.optimize.problem import Problem
from fogplan.optimize.solve import solve

MATRICES = {
    "delay": [[1, 5], [4, 2], [np.inf, 3]],
    "energy": [[2, 1], [1, 2], [0, 7]],
    "site_energy": [10, 20],
    "load": [1, 1, 2],
    "capacity": [2, 4],
}


def test_objectives_are_the_sums_of_the_matrices():
    problem = Problem.from_matrices(**MATRICES, cloud_delay=9, cloud_energy=[0.5, 0.25, np.inf])
    assert objectives(problem, np.array([0, 0]), np.array([0, -1, 1])).tolist() == [
        1 + 9 + 3,
        2 + 0.25 + 7 + 30,
    ]
    assert problem.cloud_allowed.tolist() == [True, True, False]
    assert problem.contacts_of(np.array([2, 2]), np.array([0, 1])).tolist() == [-1, 4]


def test_without_a_cloud_every_demand_gets_a_site():
    front = solve(Problem.from_matrices(**MATRICES))
    assert front.objectives.tolist() == [[6, 41], [8, 40], [10, 30]]
    assert front.assignment.tolist() == [[0, 1, 1], [0, 0, 1], [1, 1, 1]]


def test_the_callers_arrays_are_copied():
    load = np.ones(3)
    problem = Problem.from_matrices(**{**MATRICES, "load": load})
    load[:] = 9
    assert problem.demand_load.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"delay": [1, 2]}, "a row for each demand"),
        ({"delay": [[1, 2], [3]]}, "rows of equal length"),
        ({"energy": np.ones((2, 3))}, r"energy has shape \(2, 3\): it must be \(3, 2\)"),
        ({"energy": [[1, 1], [1, np.nan], [1, 1]]}, r"energy\[1, 1\] is nan"),
        ({"load": [1, -1, 1]}, r"load\[1\] is -1"),
        ({"site_energy": np.inf}, "site_energy is inf: it must be finite"),
        ({"capacity": "big"}, "capacity must hold only numbers"),
        ({"cloud_delay": 1}, "both cloud_delay and cloud_energy"),
        ({"budget": -1}, "budget is -1"),
    ],
)
def test_bad_matrices_are_named(change, message):
    with pytest.raises(InputError, match=message):
        Problem.from_matrices(**{**MATRICES, **change})


@pytest.mark.parametrize(
    "option",
    [{"algorithm": "sing"}, {"seed": -1}, {"time_limit": 0}, {"max_evaluations": 2.5}, {"threads": 0}],
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        solve(Problem.from_matrices(**MATRICES), **option)
