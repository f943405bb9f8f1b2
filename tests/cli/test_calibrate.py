import numpy as np
import polars as pl
import pytest

from lfpcore.cell.file import read_model
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.cli.main import main
from lfpcore.evaluation.replay import replay
from tests.calibration.virtual_lab import Cycler, lfp_v


@pytest.fixture(scope="module")
def slow_test(tmp_path_factory):
    path = tmp_path_factory.mktemp("lab") / "slow.csv"
    Cycler().slow_cycle(0.1).table().write_csv(path)
    return path


@pytest.fixture(scope="module")
def calibrated(slow_test):
    """With every part, as a new user would make it: a folder and no flags."""
    folder = slow_test.parent
    Cycler().hppc(levels=6).table().write_csv(folder / "pulses.csv")
    Cycler().rest(60).drive(-0.5, 0.2).drive(0.5, 0.9).table().write_csv(folder / "drive.csv")
    assert main(["calibrate", str(folder), "--out", str(folder / "cell.json")]) == 0
    return folder / "cell.json"


def test_a_folder_of_cycler_files_becomes_a_model_with_a_plot_of_each_fit(calibrated):
    model = read_model(calibrated)
    assert (model.name, model.capacity_ah) == ("cell", pytest.approx(5.0, rel=0.01))
    np.testing.assert_allclose(model.hysteresis_map.ocv_v[2, 120:320], lfp_v(SOC_GRID[120:320]), atol=0.01)
    assert [len(each) for each in model.network.biases[:-1]] == [20, 20, 20]
    plots = {each.stem for each in calibrated.with_name("cell_plots").glob("*.png")}
    fits = {"ocv", "circuit", "hppc", "dqdv", "short_pulses", "hysteresis_span", "hysteresis_map", "replay"}
    assert plots == {"model", "steps", *fits}


@pytest.mark.parametrize("estimator", ["smoother", "neural"])
def test_with_that_model_a_wrong_guess_is_corrected_on_a_new_drive(calibrated, estimator):
    cycler = Cycler(soc=0.85).drive(-0.5, 0.15, seed=1)
    result = replay(estimator, cycler.trace().as_log(), read_model(calibrated), initial_soc=0.5)
    assert result.soc[-1, 0] == pytest.approx(0.15, abs=0.04)


def test_calibrating_again_reports_what_is_missing_and_leaves_no_stale_plot(slow_test, tmp_path, capsys):
    (plots := tmp_path / "model_plots").mkdir()
    for name in ("hppc.png", "my_notes.png"):
        (plots / name).touch()
    assert main(["calibrate", str(slow_test), "--no-maps", "--out", str(tmp_path / "model.json")]) == 0
    fitted, rest = capsys.readouterr().out.split("Not fitted")
    assert "charge from a run at C/10" in fitted and "needs pulses" in rest and "25 °C is assumed" in rest
    assert (plots / "my_notes.png").exists() and not (plots / "hppc.png").exists()


def test_a_fleets_unreadable_file_is_named_and_the_rest_is_used(tmp_path, capsys):
    Cycler(soc=0.3, step_s=20.0).rest(1800).run(0.25).rest(600).table().write_csv(tmp_path / "pack1.csv")
    (tmp_path / "pack2.parquet").write_bytes(b"PAR1 cut short")
    assert main(["calibrate", str(tmp_path), "--field", "--capacity-ah", "5", "--out", str(tmp_path / "m.json")]) == 3
    report = capsys.readouterr().out
    assert "pack2.parquet" in report.split("Left out")[1] and "charge branch known from" in report
    assert read_model(tmp_path / "m.json").ocv_origin == "field"


def test_packs_of_two_cell_types_are_not_mixed(slow_test, tmp_path, capsys):
    table = pl.read_csv(slow_test)
    pl.concat([table.with_columns(pack_id=pl.lit(each)) for each in "ab"]).write_csv(tmp_path / "both.csv")
    types = "".join(f'[cell_types.{each}]\ncapacity_ah = 5\n[packs.{each}]\ncell_type = "{each}"\n' for each in "ab")
    (tmp_path / "fleet.toml").write_text(f'[[sources]]\npath = "both.csv"\n{types}')
    assert main(["calibrate", "--config", str(tmp_path / "fleet.toml"), "--out", str(tmp_path / "m.json")]) == 2
    assert "give --cell-type as one of a, b" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "nothing to read"),
        (["missing.csv"], "does not exist"),
        (["TEST", "--out", "TEST"], "is not a cell model"),
        (["TEST", "--polynomial", "0"], "--polynomial"),
        (["TEST", "--temperature-c", "298"], "--temperature-c"),
        (["TEST", "--soc-column", "truth"], "no column 'truth'"),
        (["TEST", "--capacity-ah", "5000"], "--capacity-ah"),
        (["TEST", "--capacity-ah", "0.5"], "--capacity-ah"),
        (["TEST", "--field"], "--capacity-ah"),
        (["TEST", "--field", "--polynomial"], "lab tests only"),
    ],
)
def test_wrong_input_gives_one_sentence_and_writes_nothing(slow_test, tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    assert main(["calibrate", *(str(slow_test) if each == "TEST" else each for each in words)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not list(tmp_path.iterdir())
