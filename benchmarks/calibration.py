"""How well calibrated models describe measured cells: python -m benchmarks.calibration

Everything but the waterloo/ replay is scored on data that the model was not fitted to.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.lab_tests import (
    CCCV_RATES,
    FITTED_DRIVES,
    OCV_TESTS,
    UNSEEN_DRIVES,
    uccs_cccv,
    uccs_dynamic,
    uccs_slow,
)
from benchmarks.measured import Measured, data_folder, uccs_drive
from lfpcore.calibration.field import refine
from lfpcore.calibration.finding import Calibration
from lfpcore.calibration.lab import calibrate, replayed
from lfpcore.calibration.trace import Trace, trace_of
from lfpcore.cell.load import load_model
from lfpcore.cell.model import CellModel
from lfpcore.config.load import load_config
from lfpcore.evaluation.replay import replay
from lfpcore.telemetry.log import PackLog
from lfpcore.telemetry.packs import read_packs

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
SITE_AH = 250.0


def example_logs(name: str) -> list[PackLog]:
    data_folder()
    config = load_config(EXAMPLES / f"{name}.toml")
    return [pack.log for pack in read_packs(config.sources, config.fleet.timezone)]


def median_cell(log: PackLog) -> Trace:
    trace = trace_of(log)
    assert trace is not None
    return trace


@cache
def waterloo(learn: bool = True) -> Calibration:
    return calibrate([median_cell(log) for log in example_logs("waterloo")], load_model(2.35), learn=learn)


@cache
def uccs(learn: bool = True) -> Calibration:
    tests = [*map(uccs_slow, OCV_TESTS), *map(uccs_dynamic, FITTED_DRIVES), *map(uccs_cccv, CCCV_RATES)]
    return calibrate(tests, load_model(2.5), learn=learn)


def replay_error_v(model: CellModel, measured: Measured) -> float:
    """RMSE of the voltage from 10 to 90 % SOC, predicted from current and the reference SOC alone."""
    trace = trace_of(measured.log, stated_soc=measured.soc)
    assert trace is not None and trace.stated_soc is not None
    comparison = replayed(model, trace, trace.stated_soc)
    assert comparison is not None
    return comparison.rmse_v


def site_strings() -> list[Measured]:
    """Each with the Ah count between its cut-off at empty and the end of its charge as the reference."""
    strings = []
    for log in example_logs("storage-site"):
        charge_ah = np.cumsum(np.nan_to_num(log.current_a) * np.diff(log.time_us, prepend=log.time_us[0])) / 3.6e9
        strings.append(Measured(log, (charge_ah - charge_ah.min()) / np.ptp(charge_ah), SITE_AH))
    return strings


def smoother_error(model: CellModel, string: Measured) -> float:
    """RMSE of the median cell's SOC, in points, on the charge from 15 to 85 % with no guess of where it starts."""
    after_empty = slice(int(np.argmin(string.soc)), None)
    cut = replace(string, log=string.log.rows(after_empty), soc=string.soc[after_empty]).between(0.15, 0.85)
    result = replay("smoother", cut.log, model)
    return 100.0 * float(np.sqrt(np.mean((np.nanmedian(result.soc, axis=1) - cut.soc[result.rows]) ** 2)))


def lab_rows() -> Iterator[str]:
    yield "| Data | Figure | Result | Published |\n|---|---|---|---|"
    fits = waterloo(learn=False).finding("hppc").comparisons
    r = [np.corrcoef(each.measured_v, each.modelled_v)[0, 1] for each in fits]
    yield f"| waterloo | r of {len(r)} relaxation fits | {min(r):.4f} to {max(r):.4f} | above 0.99 |"
    (whole_test,) = waterloo(learn=False).finding("replay").comparisons
    yield f"| waterloo | replay of the fitted test | {1e3 * whole_test.rmse_v:.1f} mV | 8 to 19 mV |"
    for name in (*UNSEEN_DRIVES, *FITTED_DRIVES):
        error_mv = 1e3 * replay_error_v(uccs(learn=False).model, uccs_drive(name))
        yield f"| uccs {name} | replay, {'unseen' if name in UNSEEN_DRIVES else 'fitted'} | {error_mv:.1f} mV | 17.5 mV |"


def field_rows() -> Iterator[str]:
    yield "| Held-out string | Voltage RMSE: built-in | refined | Smoother, 15-85 %: built-in | refined |"
    yield "|---|---|---|---|---|"
    strings, builtin = site_strings(), load_model(SITE_AH)
    for held_out in strings:
        models = builtin, refine([each.log for each in strings if each is not held_out], builtin).model
        voltage = " | ".join(f"{1e3 * replay_error_v(model, held_out):.1f} mV" for model in models)
        soc = " | ".join(f"{smoother_error(model, held_out):.2f} points" for model in models)
        yield f"| {held_out.log.pack_id} | {voltage} | {soc} |"


if __name__ == "__main__":
    for table in (lab_rows(), field_rows()):
        print(*table, "", sep="\n")
