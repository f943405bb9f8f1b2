"""Compiling the kernels once, before the workers need them, so that each only loads them from disk."""

import hashlib
import platform
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from lfpcore.batch.calculate import ALWAYS_RUN, calculate
from lfpcore.batch.stopwatch import Stopwatch
from lfpcore.cell.load import load_model
from lfpcore.kernels import cache_root
from lfpcore.simulation.fleet import simulate_days
from lfpcore.simulation.scenario import Scenario
from lfpcore.store.states import PackState

_PACKAGE = Path(__file__).resolve().parents[1]


def warm_kernels(estimators: Sequence[str], say: Callable[[str], None]) -> None:
    installation = _installation()
    stamps = {name: cache_root() / f"{installation}.{name}" for name in (*ALWAYS_RUN, *estimators)}
    cold = [name for name, stamp in stamps.items() if not stamp.exists()]
    if not cold:
        return
    say(f"Compiling the kernels of {', '.join(cold)}. This happens once, and can take a minute.")
    scenario, state = Scenario(packs=1, cells=4, days=2), PackState()
    model = load_model(scenario.capacity_ah)
    with suppress(Exception):  # the workers meet the same fault, and record it for each pack
        for simulated in simulate_days(scenario):
            state = calculate(simulated.log, state, model, None, cold, Stopwatch()).state
        for name in cold:
            stamps[name].touch()


def _installation() -> str:
    """It changes with whatever makes numba compile anew."""
    sources = sorted((str(path), path.stat().st_mtime_ns) for path in _PACKAGE.rglob("*.py"))
    return hashlib.sha256(repr((sources, sys.version, version("numba"), platform.machine())).encode()).hexdigest()[:16]
