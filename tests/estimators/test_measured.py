"""The estimators on measured cells. Figures are RMSE in points of SOC."""

import duckdb
import pytest

from benchmarks import papers
from benchmarks.measured import uccs_drive
from lfpcore.estimators.registry import NAMES

pytestmark = pytest.mark.usefixtures("data")


def test_fisher_on_the_five_cases_of_its_paper(tmp_path):
    most = {"flat zone": 2.9, "0.05 A offset": 3.3, "10-bit voltage": 3.0, "10 °C": 4.2, "constant current": 3.3}
    scores = papers.through_the_command(papers.berkeley_cases(), "berkeley", "fisher", 1.0, tmp_path)
    assert {case: scores["fisher", case] for case in most if scores["fisher", case] > most[case]} == {}


def test_all_run_with_only_an_ocv_file_and_a_wrong_guess(tmp_path):
    most = {"ekf": 8.0, "ukf": 8.0, "ukf_lowpass": 8.0, "neural": 8.0, "blend": 2.0}
    scores = papers.through_the_command({"drive": uccs_drive("20_P25")}, "uccs", "all", 0.7, tmp_path)
    assert {name: scores[name, "drive"] for name in most if scores[name, "drive"] > most[name]} == {}
    with duckdb.connect(tmp_path / "warehouse/fleet.duckdb", read_only=True) as warehouse:
        written = warehouse.sql("SELECT DISTINCT estimator FROM covariance_history WHERE soc_variance > 0").fetchall()
        run = str(warehouse.sql("SELECT derived FROM runs").fetchall())
    assert {name for (name,) in written} == set(NAMES)
    assert "neural: a network trained" in run and "dqdv: dQ/dV from the OCV branches" in run


def test_the_low_pass_ukf_meets_its_paper_s_figure():
    model = papers.calibration.waterloo(learn=False).model
    assert papers.points(papers.errors("ukf_lowpass", papers.waterloo_hppc(), model, 1.0)) <= 0.95


def test_dqdv_meets_its_paper_s_figures_at_half_a_c():
    half_c = [(published, here) for _, experiment, published, here in papers.gao_onori() if "unseen" in experiment]
    assert len(half_c) == 5
    assert all(float(here.split(";")[0]) <= float(published.split(";")[0]) for published, here in half_c)
