import numpy as np

from lfpcore.cell.dqdv import fit_double_exponential


def test_each_cells_double_exponential_is_recovered_with_its_slope():
    time_s = np.arange(1.0, 361.0)
    fast, slow = np.array([[-1 / 20, -1 / 45], [-1 / 900, 1 / 500]])[:, None, :]
    first_v, second_v = 0.04 * np.exp(fast * time_s[:, None]), [0.05, -0.01] * np.exp(slow * time_s[:, None])
    fit = fit_double_exponential(time_s, 3.2 + first_v + second_v)
    np.testing.assert_allclose(fit.voltage_v(time_s), 3.2 + first_v + second_v, atol=0.003)
    np.testing.assert_allclose(fit.slope_v_per_s(time_s)[250], (fast * first_v + slow * second_v)[250], rtol=0.1)


def test_a_flat_voltage_has_no_slope():
    time_s = np.arange(1.0, 11.0)
    np.testing.assert_allclose(fit_double_exponential(time_s, np.full((10, 1), 3.25)).slope_v_per_s(time_s), 0.0)
