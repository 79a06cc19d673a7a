import numpy as np
import pytest

from fogplan.study.trials import delay_gap, hypervolume_share, igd, paper_igd

# Scaled, these are (0, 1), (0.5, 0.5) and (1, 0).
REFERENCE = np.array([[10.0, 3.0], [20.0, 2.0], [30.0, 1.0]])


def test_the_reference_itself_is_perfect():
    scores = [measure(REFERENCE, REFERENCE) for measure in (hypervolume_share, igd, paper_igd, delay_gap)]
    assert scores == [1, 0, 0, 0]


def test_values_worked_by_hand():
    middle = REFERENCE[1:2]
    assert hypervolume_share(middle, REFERENCE) == pytest.approx(0.6**2 / (0.6**2 + 2 * 0.5 * 0.1))
    assert igd(middle, REFERENCE) == pytest.approx(2 * 0.5**0.5 / 3)
    assert paper_igd(middle, REFERENCE) == pytest.approx(1 / 3)


def test_delay_gap_compares_at_no_more_energy():
    assert delay_gap(np.array([[22.0, 2.9], [33.0, 1.0], [13.0, 5.0]]), REFERENCE) == pytest.approx(0.5 / 3)


def test_points_beyond_the_corner_and_a_reference_of_one_point():
    assert hypervolume_share(np.array([[40.0, 4.0]]), REFERENCE) == 0
    assert hypervolume_share(REFERENCE[:1], REFERENCE[:1]) == 1
    assert igd(np.array([[11.0, 3.0]]), REFERENCE[:1]) == pytest.approx(0.1)
