"""The accuracy table's limits, on measured data and through `lfpcore evaluate`."""

import pytest

from benchmarks import accuracy

pytestmark = pytest.mark.usefixtures("data")

MOST_RMSE_POINTS = {
    "uccs from full": 1.5,
    "uccs 85-15 %, 0 and ±0.04C": 2.5,
    "storage-site": 3.0,
    "about-energy": 3.0,
}


def checked(case, folder):
    score = accuracy.evaluate(case, folder)
    assert score["coverage_pct"] >= 90, case.name
    if case.group in MOST_RMSE_POINTS:
        assert score["rmse_points"] <= MOST_RMSE_POINTS[case.group], case.name
    return score


def test_berkeley_beats_half_the_published_figures_and_finds_the_offset(tmp_path):
    published = {"flat zone": 2.54, "0.05 A offset": 2.99, "10-bit voltage": 2.69, "constant current": 2.96}
    scores = {case.name: checked(case, tmp_path) for case in accuracy.berkeley_cases(tmp_path)}
    for name, points in (published | {"10 °C": 3.28}).items():
        assert scores[name]["rmse_points"] <= points / 2, name
    assert scores["0.05 A offset"]["current_bias_a"] == pytest.approx(0.05, abs=0.01)


def test_uccs_from_5_to_45_degrees_with_the_25_degree_curve(tmp_path):
    for case in accuracy.uccs_cases(tmp_path):
        if case.group not in ("uccs thinned to 30 s", "uccs thinned to 60 s"):
            score = checked(case, tmp_path)
            if case.group == "uccs from full":
                assert score["median_std_points"] <= 1.5, case.name
            if case.group == "uccs thinned to 10 s":
                assert score["rmse_points"] <= MOST_RMSE_POINTS["uccs from full"], case.name


def test_other_makers_cells_with_the_built_in_model(tmp_path):
    for case in accuracy.borrowed_curve_cases():
        assert abs(checked(case, tmp_path)["current_bias_a"]) < 0.005 * case.data.nominal_ah, case.name
