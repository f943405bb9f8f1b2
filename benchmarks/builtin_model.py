"""Fit the built-in LFP model to the uccs/ tests and write it into the package: python -m benchmarks.builtin_model"""

from benchmarks.lab_tests import FITTED_DRIVES, OCV_TESTS, uccs_dynamic, uccs_slow
from lfpcore.calibration.lab import calibrate
from lfpcore.cell.file import write_model
from lfpcore.cell.load import BUILTIN_PATH, builtin_model
from lfpcore.cell.model import CellModel

CREDIT = "Fitted to tests of an A123 26650 cell by A. Kawakita de Souza, doi:10.17632/p8kf893yv3.1, CC BY 4.0"
NOMINAL_AH = 2.5

# These tests never turn round in mid range. Drive cycles that do, on another LFP cell, cross over in 0.2 to 0.4.
HYSTERESIS_SPAN = 0.25


def fit_builtin() -> CellModel:
    """Only the curves and the circuit: the tables by rate, and the efficiency, are too particular to this cell."""
    tests = [*map(uccs_slow, OCV_TESTS), *map(uccs_dynamic, FITTED_DRIVES)]
    fitted = calibrate(tests, builtin_model(), learn=False).model
    return CellModel(
        name="built-in LFP",
        capacity_ah=NOMINAL_AH,
        ocv=fitted.ocv,
        circuit=fitted.circuit,
        hysteresis_span=HYSTERESIS_SPAN,
        ocv_origin="builtin",
        circuit_origin="builtin",
        ocv_rate_c=fitted.ocv_rate_c,
        credit=CREDIT,
    )


if __name__ == "__main__":
    write_model(fit_builtin(), BUILTIN_PATH)
    print(f"Wrote {BUILTIN_PATH}")
