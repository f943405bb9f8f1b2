"""Whatever piece of whatever test is given, the result is a model that `run` accepts, or one clear sentence."""

from dataclasses import replace

import numpy as np
import pytest

from lfpcore.calibration.lab import calibrate
from lfpcore.cell.file import read_model, write_model
from lfpcore.cell.load import load_model
from lfpcore.errors import InputError
from tests.calibration.virtual_lab import Cycler


@pytest.fixture(scope="module")
def everything():
    cycler = Cycler().slow_cycle(0.1).hppc(levels=4).gitt(0.5, 8, 900).drive(-1.0, 0.3).run(1.0).hold().rest(600)
    return cycler.trace()


def mangled(trace, random):
    """Cut, thinned, holed, coarsely read and perhaps of the wrong sign."""
    first, end = np.sort(random.integers(len(trace.time_s), size=2))
    trace = trace.rows(slice(first * random.integers(2), end + 50, random.choice([1, 1, 2, 7, 40])))
    hole_s = random.uniform(0.0, trace.time_s[-1])
    trace = trace.rows(np.abs(trace.time_s - hole_s) > random.choice([0.0, 400.0]))
    step_v, sign = random.choice([1e-5, 1e-3, 1e-2]), random.choice([1, -1], p=[0.9, 0.1])
    return replace(trace, voltage_v=step_v * (trace.voltage_v / step_v).round(), current_a=sign * trace.current_a)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(25))
def test_any_pieces_give_a_readable_model_or_a_sentence(everything, tmp_path, seed):
    random = np.random.default_rng(seed)
    traces = [mangled(everything, random) for _ in range(random.integers(1, 3))]
    try:
        model = calibrate(traces, load_model(5.0), learn=False).model
    except InputError as error:
        assert "\n" not in str(error)
        return
    write_model(model, tmp_path / "model.json")
    assert read_model(tmp_path / "model.json").capacity_ah == pytest.approx(5.0, rel=0.15)
