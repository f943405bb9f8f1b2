import numpy as np
import pytest

from lfpcore.estimators.siblings import spread
from lfpcore.medians import median


@pytest.mark.parametrize("cells", [1, 2, 5, 8])
def test_median_is_numpys(cells):
    random = np.random.default_rng(cells)
    values = random.normal(size=(50, cells))
    assert median(values) == pytest.approx(np.median(values, axis=1))
    values[:, 1:][random.random((50, cells - 1)) < 0.4] = np.nan
    assert median(values) == pytest.approx(np.nanmedian(values, axis=1))
    assert np.isnan(median(np.full(cells, np.nan)))


def test_spread_is_the_usual_one_for_few_cells_and_their_own_for_many():
    values = np.random.default_rng(0).normal(0.0, 3.0, 2000)
    values[:40] = 100.0
    assert spread(values[40:43], 1.0) == 1.0
    assert spread(values, 1.0) == pytest.approx(3.0, rel=0.08)
