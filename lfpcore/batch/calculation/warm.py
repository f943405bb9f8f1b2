"""Compiling the kernels once, before the workers need them, so that each only loads them from disk."""

import hashlib
import platform
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np
import polars as pl

from lfpcore.batch.calculation.method import ALWAYS_RUN
from lfpcore.batch.findings import error_text
from lfpcore.batch.stopwatch import Stopwatch
from lfpcore.cell.load import builtin_model
from lfpcore.cell.model import CellModel
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.config.sources import Source
from lfpcore.errors import LfpcoreError
from lfpcore.kernels import cache_root
from lfpcore.store.states import PackState

_PACKAGE = Path(__file__).resolve().parents[2]


class MachineError(LfpcoreError):
    """A failure that is no pack's fault."""

    @classmethod
    def of(cls, error: BaseException | str) -> "MachineError":
        cause = error if isinstance(error, str) else error_text(error)
        return cls(f"Nothing was published, because this machine failed ({cause}); mend that, and run again.")


def warm_kernels(estimators: Sequence[str], say: Callable[[str], None], load: bool = False) -> None:
    """Take a made-up pack through the whole calculation, the first time or to `load` the kernels into this process."""
    installation = _installation()
    stamps = {name: cache_root() / f"{installation}.{name}" for name in (*ALWAYS_RUN, *estimators)}
    cold = [name for name, stamp in stamps.items() if not stamp.exists()]
    if cold:
        say(f"Compiling the kernels of {', '.join(cold)}. This happens once, and can take a minute.")
    elif not load:
        return
    with suppress(MachineError, OSError):  # the workers say so, if they meet it too
        require_working(estimators)
        for name in cold:
            stamps[name].touch()


def require_working(estimators: Sequence[str]) -> bool:
    """Whether a failure was a pack's own shows in a made-up pack, which any sound installation can calculate."""
    try:
        # Slow to import, and of no use to a process that only hands out the work.
        from lfpcore.batch.calculation.calculate import calculate
        from lfpcore.telemetry.packs import read_packs

        model, state = builtin_model(), PackState()
        with tempfile.TemporaryDirectory() as folder:
            _two_days_of_cycling(model).write_parquet(Path(folder) / "pack.parquet")
            [pack] = read_packs([Source(path=folder)])
        for _, log in pack.log.days():
            calculated = calculate(log, state, model, None, estimators, Stopwatch())
            state, failures = (
                calculated.state,
                [found for found in calculated.findings if found["outcome"] == "set_aside"],
            )
            if failures:
                break
    except Exception as error:
        raise MachineError.of(error) from error
    if failures:
        raise MachineError.of(failures[0]["detail"].partition("; the other")[0])
    return True


def _two_days_of_cycling(model: CellModel, cells: int = 4, step_s: int = 60) -> pl.DataFrame:
    time_s = np.arange(0, 2 * 86_400, step_s)
    soc = np.clip(0.5 + 0.7 * np.sin(2 * np.pi * time_s / 43_200), 0.02, 0.99)  # with rests at both ends
    current_a = np.gradient(soc, time_s) * 3600 * model.capacity_ah
    voltage_v = np.interp(soc, SOC_GRID, np.mean(model.ocv.branches(25.0), axis=0)) + model.circuit.r0_ohm * current_a
    noise = np.random.default_rng(0).normal(0.0, 0.001, (2, len(time_s) * cells))
    noise[0, 1000] = -1.0  # a spike, for the kernels that mask one
    return pl.DataFrame(
        {
            "timestamp": np.repeat(np.datetime64("2025-01-01", "ms") + 1000 * time_s, cells),
            "cell_id": np.tile(np.arange(cells), len(time_s)),
            "current_a": np.repeat(current_a, cells),
            "voltage_v": np.repeat(voltage_v, cells) + noise[0],
            "temperature_c": 25.0 + noise[1],
        }
    )


def _installation() -> str:
    """It changes with whatever makes numba compile anew."""
    sources = sorted((str(path), path.stat().st_mtime_ns) for path in _PACKAGE.rglob("*.py"))
    return hashlib.sha256(repr((sources, sys.version, version("numba"), platform.machine())).encode()).hexdigest()[:16]
