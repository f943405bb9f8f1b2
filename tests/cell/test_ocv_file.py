import numpy as np
import polars as pl
import pytest

from lfpcore.cell.load import BUILTIN_PATH, builtin_model, load_model
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.errors import InputError
from tests.calibration.virtual_lab import lfp_v, nmc_v

SOC = np.linspace(0.0, 1.0, 101)
CLEAN = pl.DataFrame({"soc": SOC, "charge_v": lfp_v(SOC) + 0.02, "discharge_v": lfp_v(SOC) - 0.02}).select(
    pl.all().round(4)
)
TEXT = CLEAN.write_csv()
BODY = TEXT.partition("\n")[2]
PLATEAU = (SOC_GRID > 0.1) & (SOC_GRID < 0.95)


@pytest.fixture
def read(tmp_path):
    def read(content):
        content = content.write_csv() if isinstance(content, pl.DataFrame) else content
        (tmp_path / "ocv.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_model(100.0, ocv=tmp_path / "ocv.csv")

    return read


def test_the_curve_is_the_files(read):
    model = read(CLEAN)
    for branch_v, offset_v in zip(model.ocv.branches(25.0), (0.02, -0.02), strict=True):
        np.testing.assert_allclose(branch_v[PLATEAU], lfp_v(SOC_GRID[PLATEAU]) + offset_v, atol=5e-4)
    assert (model.ocv_origin, model.circuit_origin, model.known_soc) == ("lab", "builtin", (0.0, 1.0))


AS_PEOPLE_SAVE_IT = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace(",", "\t").encode("utf-16"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "title and empty rows": f"Zelle 7 bei 25 °C\n\n{TEXT}\n,,\n".replace("\n", "\r\n").encode("cp1252"),
    "units in the header": f" SOC ,Charge (V),DISCHARGE [V]\n{BODY}",
    "a row of units": f"soc,charge_v,discharge_v\n-,V,V\n{BODY}",
    "other names": f"SOC,OCV_charge,OCV_discharge\n{BODY}",
    "per cent and millivolts": CLEAN.select(pl.col("soc") * 100, pl.exclude("soc") * 1000),
    "shuffled, with more columns": CLEAN.sample(fraction=1.0, shuffle=True, seed=0).with_columns(note=pl.lit("ok")),
    "repeated": pl.concat([CLEAN, CLEAN]),
    "a branch after the other": pl.concat([CLEAN.drop("charge_v"), CLEAN.drop("discharge_v")], how="diagonal"),
}


@pytest.mark.parametrize("form", AS_PEOPLE_SAVE_IT)
def test_a_file_as_people_save_it_gives_the_same_curve(read, form):
    np.testing.assert_allclose(read(AS_PEOPLE_SAVE_IT[form]).ocv.branches(25), read(CLEAN).ocv.branches(25), atol=1e-6)


def test_a_workbook_gives_the_same_curve(read, tmp_path):
    CLEAN.write_excel(tmp_path / "ocv.xlsx")
    np.testing.assert_allclose(load_model(1.0, tmp_path / "ocv.xlsx").ocv.charge_v, read(CLEAN).ocv.charge_v)


@pytest.mark.parametrize("name", ["temperature_c", "Temperature (°C)", "Temp"])
def test_curves_are_kept_apart_by_temperature_and_interpolated(read, name):
    wandering = np.resize([-0.2, 0.0, 0.2], len(SOC))
    cold = CLEAN.with_columns(pl.col("charge_v") + 0.02, pl.Series(name, wandering))
    ocv = read(pl.concat([CLEAN.with_columns(pl.Series(name, 40.0 + wandering)), cold])).ocv
    assert ocv.temperature_c.tolist() == [0.0, 40.0]
    above_v = [ocv.branches(each)[0][200] - ocv.branches(40.0)[0][200] for each in (-20.0, 10.0, 60.0)]
    assert above_v == pytest.approx([0.02, 0.015, 0.0], abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_noisy_points_give_rising_branches_that_never_cross(read, seed):
    random = np.random.default_rng(seed)
    soc = np.append([0.0, 1.0], random.uniform(size=random.integers(20, 2000)))
    charge_v, discharge_v = lfp_v(soc) + random.normal([[0.001], [-0.001]], 0.002, (2, len(soc)))
    model = read(pl.DataFrame({"soc": soc, "charge_v": charge_v, "discharge_v": discharge_v}))
    model.check()
    assert np.median(np.abs(model.ocv.charge_v[0] - lfp_v(SOC_GRID))) < 0.003


def test_a_partial_curve_says_so_and_borrows_its_knees(read):
    model = read(CLEAN.filter(pl.col("soc").is_between(0.195, 0.805)))
    assert model.known_soc == pytest.approx((0.2, 0.8))
    charge_v, discharge_v = model.ocv.branches(25.0)
    assert discharge_v[0] < 2.5 and charge_v[-1] > 3.55
    assert charge_v[380] - charge_v[320] < 0.02  # the upper plateau stays flat


def test_a_data_sheets_one_curve_gets_lfps_hysteresis(read):
    charge_v, discharge_v = read(pl.DataFrame({"soc": SOC, "ocv_v": lfp_v(SOC)})).ocv.branches(25.0)
    np.testing.assert_allclose((charge_v + discharge_v)[PLATEAU] / 2, lfp_v(SOC_GRID[PLATEAU]), atol=0.002)
    assert 0.03 < (charge_v - discharge_v)[200] < 0.06


def test_another_chemistry_borrows_nothing_from_lfp(read):
    ocv = read(pl.DataFrame({"soc": SOC[10:], "ocv_v": nmc_v(SOC[10:])})).ocv
    assert not ocv.is_lfp and ocv.discharge_v[0, 0] > 3.3
    np.testing.assert_array_equal(ocv.charge_v, ocv.discharge_v)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (CLEAN.drop("discharge_v"), "no column 'discharge_v'"),
        (CLEAN.drop("soc"), "no column 'soc'"),
        (f"soc,discharge_v,charge_v\n{BODY}", "swapped"),
        (CLEAN.with_columns(soc=1 - pl.col("soc")), "depth of discharge"),
        (CLEAN.with_columns(pl.col("soc") * 280), "give SOC from 0 to 1"),
        (CLEAN.with_columns(pl.exclude("soc") * 16), "one cell's voltage"),
        (CLEAN.head(5), "must cover at least 20%"),
        (TEXT.replace("\n0.5,3.", "\n0.5,4."), "at SOC 0.5, far from a rising curve"),
        (TEXT.replace("\n0.5,", "\n#REF!,"), "'#REF!' in column 'soc'"),
        (CLEAN.with_columns(temperature_c=298.15), "temperature in °C"),
        (CLEAN.with_columns(temperature_f=77.0), "temperatures in °C"),
        (BUILTIN_PATH.read_bytes(), "give it as --model"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_a_wrong_file_is_named_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=f"ocv.csv .*{cause}"):
        read(content)


def test_the_circuit_stays_the_built_in_one(read):
    assert read(CLEAN).circuit == builtin_model().scaled_to(100.0).circuit
