import numpy as np
import pytest

from lfpcore.medians import median


@pytest.mark.parametrize("cells", [1, 2, 5, 8])
def test_median_is_numpys(cells):
    random = np.random.default_rng(cells)
    values = random.normal(size=(50, cells))
    assert median(values) == pytest.approx(np.median(values, axis=1))
    values[:, 1:][random.random((50, cells - 1)) < 0.4] = np.nan
    assert median(values) == pytest.approx(np.nanmedian(values, axis=1))
    assert np.isnan(median(np.full(cells, np.nan)))


def test_a_row_without_readings_has_none_and_single_precision_stays_so():
    values = np.array([[[1.0, np.nan, 2.0], [np.nan] * 3]], np.float32)
    np.testing.assert_array_equal(median(values), np.array([[1.5, np.nan]], np.float32), strict=True)
