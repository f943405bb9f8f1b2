"""Each paper's own experiment on the nearest measured data, beside its published figure: python -m benchmarks.papers

Needs LFPCORE_DATA. Errors are the RMSE of SOC in points.
"""

import contextlib
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import numpy as np

from benchmarks import calibration
from benchmarks.measured import Measured, about_energy, berkeley, uccs_drive, write_berkeley_ocv, write_uccs_ocv
from lfpcore.arrays import Floats
from lfpcore.calibration.lab import calibrate
from lfpcore.cell.load import load_model
from lfpcore.cell.model import CellModel
from lfpcore.cli.main import main as lfpcore
from lfpcore.estimators.interface import Day
from lfpcore.estimators.neural.training import train_network
from lfpcore.estimators.registry import estimator
from lfpcore.estimators.state import State
from lfpcore.estimators.steps import steps_of
from lfpcore.evaluation.disturbance import Disturbance
from lfpcore.telemetry.log import MICROSECONDS

Row = tuple[str, str, str, str]  # estimator, experiment, published, measured here

LABS = {"berkeley": (1.2, write_berkeley_ocv), "uccs": (2.5, write_uccs_ocv)}  # nominal Ah, and the OCV file
ADC_STEP_V = 5.0 / 1023
LAST_PROFILE = 62_000  # the row of the flat-zone log at which its fourth and last cycle begins
SIMULATED_CELL_AH = 2.3  # Shi et al. 2023 do not give their cell's capacity; this is an A123 26650's
CONVERGED = 0.02
GAO_ONORI = ("2.56; 180 s", "7.90; 540 s", "12.46; 493 s", "17.38; never", "19.60; never")  # their pulses a to e


def through_the_command(
    runs: Mapping[str, Measured], lab: str, estimators: str, guess: float, folder: Path
) -> dict[tuple[str, str], float]:
    """Errors in `soc_history` by estimator and run, after `lfpcore run` with only a capacity, a curve and a guess."""
    capacity_ah, write_ocv = LABS[lab]
    logs = [
        replace(run, log=replace(run.log, pack_id=name)).write_parquet(folder / f"{number}.parquet")
        for number, (name, run) in enumerate(runs.items())
    ]
    flags = ("--capacity-ah", capacity_ah, "--ocv", write_ocv(folder / "ocv.csv"), "--initial-soc", guess)
    arguments = (*logs, *flags, "--estimators", estimators, "--warehouse", folder / "warehouse", "--direct")
    with contextlib.redirect_stdout(io.StringIO()):
        if status := lfpcore(["run", *map(str, arguments)]):
            raise SystemExit(status)
    with duckdb.connect(folder / "warehouse/fleet.duckdb", read_only=True) as warehouse:
        scores = warehouse.execute(
            """SELECT estimator, pack_id, 100 * sqrt(avg((soc - reference_soc) ^ 2))
            FROM soc_history JOIN read_parquet(?) USING (pack_id, timestamp) GROUP BY ALL""",
            [list(map(str, logs))],
        ).fetchall()
    return {(name, run): rmse for name, run, rmse in scores}


def errors(name: str, run: Measured, model: CellModel, guess: float | None, state: State | None = None) -> Floats:
    """Of every sample. With a state, the run follows on from a sample one second before it."""
    log = run.log
    clock = State({"time_s": np.array(log.time_us[0] / MICROSECONDS - 1.0)}) if state else State()
    day = Day(log, steps_of(log, clock), model, np.arange(len(log.time_us)), guess)
    return estimator(name)(day, state or State()).soc[:, 0] - run.soc


def points(error: Floats) -> float:
    return 100.0 * float(np.sqrt(np.mean(error**2)))


def with_curve(lab: str) -> CellModel:
    """The built-in model with nothing but that lab's OCV file and nominal capacity."""
    capacity_ah, write_ocv = LABS[lab]
    with TemporaryDirectory() as folder:
        return load_model(capacity_ah, write_ocv(Path(folder) / f"{lab}.csv"))


def disturbed(run: Measured, **disturbance: float) -> Measured:
    return replace(run, log=Disturbance(**disturbance).applied_to(run.log))


def berkeley_cases() -> dict[str, Measured]:
    flat = berkeley("Long_flat_zone_data_25")
    return {
        "flat zone": flat,
        "0.05 A offset": disturbed(flat, current_offset_a=0.05),
        "10-bit voltage": disturbed(flat, voltage_resolution_v=ADC_STEP_V),
        "10 °C": berkeley("Long_flat_zone_data_10"),
        "constant current": berkeley("With_constant_current_25"),
    }


def waterloo_hppc() -> Measured:
    """From the end of its first charge, which is full, to its lowest point, which is empty."""
    log = calibration.example_logs("waterloo")[0]
    charge_ah = np.cumsum(steps_of(log, State()).charge_ah)
    test = Measured(log, (charge_ah - charge_ah.min()) / np.ptp(charge_ah), 2.35)
    return test.rows(slice(int(np.argmax(test.soc > 0.998)), int(np.argmin(test.soc))))


def shi_2026() -> Iterator[Row]:
    """The paper's own logs and its guess of 100 %."""
    cases = berkeley_cases()
    with TemporaryDirectory() as folder:
        scores = through_the_command(cases, "berkeley", "fisher,ukf", 1.0, Path(folder))
    for name, published in (("fisher", (2.54, 2.99, 2.69, 3.28, 2.96)), ("ukf", (6.69, 15.44, 7.13, 28.11))):
        for case, figure in zip(cases, published, strict=False):
            yield name, f"Berkeley, {case}", f"{figure:.2f}", f"{scores[name, case]:.2f}"


def yao() -> Iterator[Row]:
    """As in the paper, the HPPC test that calibrated the model; then a drive that the model never saw."""
    error = errors("ukf_lowpass", waterloo_hppc(), calibration.waterloo(learn=False).model, 1.0)
    yield "ukf_lowpass", "Waterloo HPPC, which the model was fitted to", "0.65 to 0.95", f"{points(error):.2f}"
    error = errors("ukf_lowpass", uccs_drive("10_P15"), calibration.uccs(learn=False).model, 1.0)
    yield "ukf_lowpass", "UCCS drive at 15 °C, unseen", "", f"{points(error):.2f}"


def shi_2023() -> Iterator[Row]:
    """Trained on three cycles and tested on a fourth with other profiles, from a guess of 50 %, with noise added."""
    flat, model = berkeley("Long_flat_zone_data_25"), with_curve("berkeley")
    noise = {"current_noise_a": 0.005, "voltage_noise_v": 0.005}
    training, test = disturbed(flat.rows(slice(LAST_PROFILE)), **noise), flat.rows(slice(LAST_PROFILE, None))
    model = replace(model, network=train_network(model, [(training.log, training.soc)]))
    published = {-0.2: (3.83, 19.38), -0.1: (2.24, 13.61), 0.1: (2.08, 5.76), 0.2: (2.25, 12.60)}
    for column, name in enumerate(("neural", "ekf")):
        for offset_a, figures in published.items():
            offset_c = offset_a / SIMULATED_CELL_AH
            run = disturbed(test, current_offset_a=offset_c * model.capacity_ah, seed=1, **noise)
            experiment = f"Berkeley, unseen cycle, offset {offset_c:+.3f}C"
            yield name, experiment, f"{figures[column]:.2f}", f"{points(errors(name, run, model, 0.5)):.2f}"


def gao_onori() -> Iterator[Row]:
    """Discharges of 10 %, each alone and from an SOC that is 10 points too high.

    No data set here has both pulses from rest and a whole run at their rate, so each half is repeated on its own.
    """
    run = about_energy("Co2")
    for which, rates, pieces in (("an unseen", ("Co20", "1C", "2C"), 5), ("the fitted", ("Co20", "Co2"), 2)):
        model = about_energy_model(rates)
        settled_v = np.array([model.circuit.r1_ohm, model.circuit.r2_ohm]) * np.median(run.log.current_a)
        for first_soc, figure in zip((0.14, 0.23, 0.33, 0.43, 0.52)[:pieces], GAO_ONORI, strict=False):
            result = _from_wrong_start(run.between(first_soc, first_soc - 0.1), model, settled_v)
            yield "dqdv", f"About:Energy, piece of {which} 0.5C run, from {first_soc:.0%}", figure, result
    test, model = waterloo_hppc(), calibration.waterloo(learn=False).model
    flowing = np.flatnonzero(np.diff(test.log.current_a < -1.0, prepend=False, append=False)).reshape(-1, 2)
    pulses = [test.rows(slice(*edges)) for edges in flowing if -np.diff(test.soc[edges - 1]) > 0.05]
    for pulse, figure in zip(pulses[::-1], GAO_ONORI, strict=False):
        result = _from_wrong_start(pulse, model, np.zeros(2))
        yield "dqdv", f"Waterloo, 1C pulse from rest at {pulse.soc[0]:.0%}", figure, result


def about_energy_model(rates: Sequence[str]) -> CellModel:
    traces = [calibration.median_cell(about_energy(rate).log) for rate in rates]
    return calibrate(traces, load_model(2.0), learn=False).model


def _from_wrong_start(pulse: Measured, model: CellModel, rc_v: Floats) -> str:
    """The RMSE, and the time after which the error stays within 2 points."""
    wrong = {"soc": pulse.soc[:1] + 0.1, "variance": np.array([0.1**2])}
    error = errors("dqdv", pulse, model, None, State({"hysteresis": np.array(-1.0), "rc_v": rc_v}, wrong))
    last_outside = np.flatnonzero(np.abs(error) > CONVERGED).max(initial=0)
    seconds = (pulse.log.time_us[last_outside] - pulse.log.time_us[0]) / MICROSECONDS
    outcome = f"ends {100 * abs(error[-1]):.1f} off" if last_outside == len(error) - 1 else f"{seconds:.0f} s"
    return f"{points(error):.2f}; {outcome}"


def benmouna() -> Iterator[Row]:
    """Dynamic discharges from full, on which the model was not fitted."""
    for drive in ("10_P15", "05_P35"):
        error = errors("blend", uccs_drive(drive), calibration.uccs(learn=False).model, 1.0)
        yield "blend", f"UCCS drive at {drive[-2:]} °C, unseen", "1.21", f"{points(error):.2f}"


def main() -> None:
    print("| Estimator | Experiment | Published | Here |\n|---|---|--:|--:|")
    for paper in (shi_2026, yao, shi_2023, gao_onori, benmouna):
        for name, *cells in paper():
            print("| " + " | ".join([f"`{name}`", *cells]) + " |", flush=True)


if __name__ == "__main__":
    main()
