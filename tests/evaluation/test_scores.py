import numpy as np
import pytest

from lfpcore.evaluation.replay import Replay
from lfpcore.evaluation.scores import Comparison, Score
from lfpcore.telemetry.log import MICROSECONDS, PackLog


def compared(soc, reference, std=0.01):
    soc = np.array(soc, dtype=float).reshape(len(soc), -1)
    rows = np.arange(len(soc))
    log = PackLog("p", (), 30 * MICROSECONDS * rows, np.zeros(len(soc)), soc)
    return Comparison.of(Replay(rows, soc, np.full(soc.shape, std), None), log, np.array(reference, dtype=float))


def test_scores_are_those_worked_out_by_hand():
    score = compared([0.6, 0.52, 0.44, 0.53, 0.5], [0.5] * 5).score()
    assert score == pytest.approx(Score(np.sqrt((100 + 4 + 36 + 9) / 5), 10.0, 90.0, 40.0, 1.0))


def test_an_estimate_that_ends_astray_has_not_converged():
    assert compared([0.5, 0.5, 0.6, 0.5], [0.5, 0.5, 0.5, np.nan]).score().converged_s is None


def test_without_a_reference_nothing_is_known():
    assert compared([0.5, 0.5], [np.nan, np.nan]).score() == Score()


def test_a_strings_reference_is_compared_with_its_median_cell_and_a_cells_with_that_cell():
    cells = [[0.3, 0.5, 0.6]]
    assert compared(cells, [0.5]).score().worst_points == 0.0
    assert compared(cells, [[0.5, 0.5, 0.5]]).score().worst_points == 0.0
    assert compared(cells, [[0.3, 0.5, 0.7]]).score().worst_points == pytest.approx(10.0)
