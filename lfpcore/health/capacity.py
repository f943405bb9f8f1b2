"""Capacity: against the siblings, and against the cell's own past."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother.cells.traits import FRESH_STD, RESISTANCE, STRETCH
from lfpcore.estimators.smoother.siblings import centred, spread
from lfpcore.estimators.state import State
from lfpcore.health.evidence import Evidence, Findings, against_siblings, decided
from lfpcore.health.trend import Sums, trend

SUDDEN_LOSS = 0.03  # more than this has stopped being noise
_USUAL_SPREAD = 0.013
_FASTEST_AGING_PER_CYCLE = 0.002  # end of life in 100 cycles: ten times as fast as poor LFP cells age
_FASTEST_AGING_PER_DAY = 0.0003
_SETTLING_CYCLES = 4.0  # so long, a better measurement replaces the first
_BETTER = 0.6  # and so does one with this share of its error, at any time
_AGREEMENT_SIGMAS = 2.5

# What never averages out of a ratio: a floor, a share of the ratio itself, and a share of the cell's SOC offset.
_LEAST_RATIO_STD, _RATIO_SCALE_STD, _STD_PER_OFFSET = 0.003, 0.1, 0.15
_STD_PER_RESISTANCE = 0.05  # a cell with more resistance reaches both knees sooner, much as a smaller one would


class Fade(NamedTuple):
    """Shares of capacity lost, and the memory that tomorrow's are worked out from."""

    total: Floats
    sudden: Floats
    std: Floats
    memory: Floats  # [4, ...]: the first measurement, its error, the cycles since, and what aging alone would leave


def capacities(evidence: Evidence) -> Findings:
    string, saved, nominal_ah = evidence.smoothed.string, evidence.saved, evidence.day.model.capacity_ah
    string_ah = evidence.capacity_ah
    string_std = string.capacity_std_ah / string_ah
    repeatability = np.array(string.capacity_repeatability_ah / string_ah)
    of_string = fade(evidence, np.array(string_ah), repeatability, saved.of_pack("fade", np.full(4, np.nan)))

    to_median, to_siblings, ratio_std = _ratios(evidence)
    own = fade(evidence, to_siblings, ratio_std, saved.of_cells("fade", np.full((4, evidence.cells), np.nan)))
    capacity_ah = string_ah * to_median
    capacity_std_ah = capacity_ah * np.hypot(string_std, ratio_std)
    lone = evidence.cells == 1
    sums = Sums(*saved.of_cells("capacity_sums", np.zeros((len(Sums._fields), evidence.cells))))
    sums = sums.with_today(evidence.elapsed_days, capacity_ah / nominal_ah, np.hypot(repeatability, ratio_std))
    cells = {
        "capacity_ah": capacity_ah,
        "capacity_std_ah": capacity_std_ah,
        "state_of_health": capacity_ah / nominal_ah,
        "capacity_ratio": to_siblings,
        "capacity_ratio_std": ratio_std * to_siblings,
        "capacity_spread": spread(to_siblings, _USUAL_SPREAD),
        "capacity_fade": 1.0 - (1.0 - of_string.total) * (1.0 - np.nan_to_num(own.total)),
        "capacity_fade_std": np.hypot(of_string.std, np.nan_to_num(own.std)),
        # What all cells lose alike is the pack's matter, unless the cell is the pack.
        "own_fade": of_string.total if lone else own.total,
        "sudden_loss": of_string.sudden if lone else own.sudden,
        "sudden_loss_std": of_string.std if lone else own.std,
        **trend(sums, capacity_std_ah / nominal_ah, evidence.now_s),
    }
    pack = {
        "nominal_capacity_ah": nominal_ah,
        "capacity_ah": string_ah,
        "capacity_std_ah": string_ah * string_std,
        "capacity_fade": of_string.total,
        "capacity_fade_std": of_string.std,
        "sudden_loss": of_string.sudden,
        "sudden_loss_std": of_string.std,
    }
    return Findings(
        cells, pack, State({"fade": of_string.memory}, {"fade": own.memory, "capacity_sums": np.array(sums)})
    )


def _ratios(evidence: Evidence) -> tuple[Floats, Floats, Floats]:
    """Capacity over the median cell's; over the siblings', NaN until the data decide it; and the relative error."""
    if evidence.cells == 1:
        return np.ones(1), evidence.unknown, np.zeros(1)
    belief = evidence.smoothed.cells.belief
    stretch = evidence.stretch
    fitted_std = np.sqrt(belief.covariance[:, STRETCH, STRETCH]) / stretch
    log_ratio = against_siblings(-np.log(stretch))
    lasting = [
        _RATIO_SCALE_STD * log_ratio,
        _STD_PER_OFFSET * evidence.apart_soc,
        np.hypot(_LEAST_RATIO_STD, _STD_PER_RESISTANCE * spread(belief.traits[:, RESISTANCE], 0.05)),
    ]
    std = np.sqrt(fitted_std**2 + sum(part**2 for part in lasting))
    return np.exp(centred(-np.log(stretch))), np.exp(decided(log_ratio, fitted_std, FRESH_STD[STRETCH])), std


def fade(evidence: Evidence, capacity: Floats, relative_std: Floats, memory: Floats) -> Fade:
    """Split the loss since the first measurement into what aging can explain and what it cannot."""
    first, first_std, cycles, expected = memory
    cycles = cycles + evidence.cycles_today
    # The first measurement is replaced by a better one, as long as the two agree.
    better = (cycles < _SETTLING_CYCLES) | (relative_std < _BETTER * first_std)
    agrees = np.abs(capacity / first - 1.0) < np.maximum(_AGREEMENT_SIGMAS * first_std, SUDDEN_LOSS)
    anew = np.isfinite(capacity) & (np.isnan(first) | (better & agrees))
    cycles = np.where(np.isnan(first) & anew, 0.0, cycles)
    first, first_std = np.where(anew, capacity, first), np.where(anew, relative_std, first_std)
    expected = np.where(anew, capacity, expected)

    aging = _FASTEST_AGING_PER_CYCLE * evidence.cycles_today + _FASTEST_AGING_PER_DAY * evidence.elapsed_days
    followed = np.clip(capacity, expected * (1.0 - aging), expected * (1.0 + aging))
    # Once a loss is sudden, the expectation stops following it down, so time never turns it into aging.
    expected = np.where(capacity > followed * (1.0 - SUDDEN_LOSS), followed, expected)
    return Fade(
        total=1.0 - capacity / first,
        sudden=np.maximum(1.0 - capacity / expected, 0.0),
        std=np.where(np.isnan(capacity), np.nan, np.hypot(first_std, relative_std)),
        memory=np.array([first, first_std, cycles, expected]),
    )
