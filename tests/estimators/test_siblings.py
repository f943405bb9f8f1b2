import numpy as np
import pytest

from lfpcore.estimators.siblings import spread


def test_spread_is_the_usual_one_for_few_cells_and_their_own_for_many():
    values = np.random.default_rng(0).normal(0.0, 3.0, 2000)
    values[:40] = 100.0
    assert spread(values[40:43], 1.0) == 1.0
    assert spread(values, 1.0) == pytest.approx(3.0, rel=0.08)
