import pandas as pd
import pytest

from fogplan.errors import InfeasibleError, InputError
from fogplan.layout.picks import Need, pick_layout

FRONT = pd.DataFrame(
    [
        (0, 30.0, 0.90, 9, 900.0, 0.00, False),
        (1, 32.0, 0.50, 6, 700.0, 0.01, False),
        (2, 40.0, 0.30, 4, 400.0, 0.02, True),
        (3, 70.0, 0.27, 2, 100.0, 0.05, False),
        (4, 100.0, 0.25, 1, 200.0, 0.10, False),
    ],
    columns=["layout", "delay_ms", "energy_j", "nodes", "cost", "deadline_miss_share", "compromise"],
)


@pytest.mark.parametrize(
    ("need", "number"),
    [
        (Need(), 2),
        (Need("min-delay"), 0),
        (Need("Min-Energy"), 4),
        (Need("min-cost"), 3),
        (Need("3"), 3),
        (Need(0), 0),
        (Need(max_delay_ms=70), 3),
        (Need(max_deadline_miss_share=0.01), 1),
        (Need(max_energy_j=0.6), 1),
        (Need(max_cost=399), 3),
        (Need(max_nodes=4), 2),
        (Need("min-delay", max_delay_ms=70, max_cost=700), 1),
        (Need("compromise", max_delay_ms=70), 2),
        (Need("compromise", max_delay_ms=30), 0),
    ],
)
def test_a_need_picks_its_layout(need, number):
    assert pick_layout(FRONT, need) == number


def test_a_limit_that_nothing_meets_says_what_can_be_had():
    with pytest.raises(
        InfeasibleError, match="cost of at most 300; the least with delay_ms of at most 50 is 400"
    ):
        pick_layout(FRONT, Need(max_delay_ms=50, max_cost=300))


@pytest.mark.parametrize("need", [Need("best"), Need(5), Need(-1), Need("1.5"), Need(max_cost=float("nan"))])
def test_nonsense_is_refused(need):
    with pytest.raises(InputError):
        pick_layout(FRONT, need)
