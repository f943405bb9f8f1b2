"""The estimators by name. Each is imported when it is first asked for, since that loads its kernels."""

from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING

from lfpcore.errors import InputError, suggest

if TYPE_CHECKING:
    from lfpcore.estimators.interface import Estimator

# Each is a module of this package with a function `estimate`.
NAMES = ("smoother", "coulomb", "fisher", "ekf", "ukf", "ukf_lowpass", "neural", "dqdv", "blend")


def estimator(name: str) -> "Estimator":
    return import_module(f"lfpcore.estimators.{name}").estimate


def chosen_names(words: Iterable[str]) -> tuple[str, ...]:
    """The estimators that a user's list names, in the registry's order. "all" names every one."""
    wanted = {word.strip().lower() for word in words} - {""}
    for word in sorted(wanted - {"all", *NAMES}):
        raise InputError(f"There is no estimator '{word}'; {suggest(word, ('all', *NAMES))}")
    if not wanted:
        raise InputError(f"No estimator is named; {suggest('', ('all', *NAMES))}")
    return tuple(name for name in NAMES if name in wanted or "all" in wanted)
