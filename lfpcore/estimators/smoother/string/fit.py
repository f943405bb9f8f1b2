"""The string's median cell over one day: stretch after stretch, each from the belief that the last one left."""

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.model import CellModel
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.blocks import LAGS_S
from lfpcore.estimators.smoother.fits import Blocks, StringFit
from lfpcore.estimators.smoother.string.belief import first_belief, prior_for, saved_belief
from lfpcore.estimators.smoother.string.curve import curve_of
from lfpcore.estimators.smoother.string.evidence import Setting
from lfpcore.estimators.smoother.string.habits import Habits, idle_reading_c
from lfpcore.estimators.smoother.string.hysteresis import UNKNOWN_BRANCH, after_gap
from lfpcore.estimators.smoother.string.posterior import Posterior, fit_stretch
from lfpcore.estimators.smoother.string.stretch import LOG_CAPACITY, OFFSET, Stretch, stretches_of
from lfpcore.estimators.smoother.string.tolerances import passing_std
from lfpcore.estimators.state import State
from lfpcore.telemetry.log import MICROSECONDS

_UNSEEN_C_RATE = 0.3  # what may have flowed just before a stretch
_MEASURED_CAPACITY_STD = 0.025  # any wider, and the figure owes too much to the nominal one
_LOST_CAPACITY_STD = 0.06  # once measured, it counts as known until it is this wide
_FULL, _EMPTY, _ANCHOR_STD = 0.97, 0.06, 0.02

# No voltage can tell exactly where a cell's maker puts full and empty.
_FULL_STD = 0.003
_OWN_EMPTY_STD, _BORROWED_EMPTY_STD = 0.004, 0.024


def fit_string(day: Day, blocks: Blocks, state: State) -> StringFit:
    model, stretches = day.model, stretches_of(blocks, day.model)
    fits, carried = _fit_stretches(day, blocks, stretches, state)

    end = fits[-1].reported
    end_std = np.sqrt(np.diag(end.covariance))
    capacity_ah = model.capacity_ah * float(np.exp(end.mean[LOG_CAPACITY]))
    was_measured = state.of_pack("capacity_measured", 0.0) > 0
    measured = bool(end_std[LOG_CAPACITY] < (_LOST_CAPACITY_STD if was_measured else _MEASURED_CAPACITY_STD))

    soc = np.concatenate([fit.soc for fit in fits])
    soc_variance = np.concatenate([fit.soc_variance for fit in fits]) + _scale_variance(soc, model)
    anchored = ((soc > _FULL) | (soc < _EMPTY)) & (soc_variance < _ANCHOR_STD**2 + _scale_variance(soc, model))
    last_anchor_s = blocks.time_s[anchored][-1] if anchored.any() else state.of_pack("last_anchor_s", np.nan)
    row_soc, row_variance = np.concatenate(
        [_at_rows(day, blocks, stretch, fit, capacity_ah) for stretch, fit in zip(stretches, fits, strict=True)], axis=1
    )
    return StringFit(
        soc=soc,
        soc_variance=soc_variance,
        hysteresis=np.concatenate([fit.hysteresis.slow for fit in fits]),
        overpotential_v=np.concatenate([fit.overpotential_v for fit in fits]),
        row_soc=row_soc,
        row_soc_variance=row_variance + _scale_variance(row_soc, model),
        capacity_ah=capacity_ah,
        capacity_std_ah=capacity_ah * float(np.hypot(end_std[LOG_CAPACITY], _empty_std(model))),
        capacity_repeatability_ah=capacity_ah * float(end_std[LOG_CAPACITY]),
        capacity_measured=measured,
        current_bias_a=model.capacity_ah * float(end.mean[OFFSET]),
        current_bias_std_a=model.capacity_ah * float(end_std[OFFSET]),
        last_anchor_s=float(last_anchor_s),
        state=State(
            carried | {"last_anchor_s": np.array(last_anchor_s), "capacity_measured": np.array(1.0 * measured)}
        ),
    )


def _fit_stretches(
    day: Day, blocks: Blocks, stretches: list[Stretch], state: State
) -> tuple[list[Posterior], dict[str, Floats]]:
    """Each stretch's posterior, and the state that the last one leaves."""
    model, span = day.model, day.model.hysteresis_span
    curve = curve_of(model.ocv, float(np.mean(blocks.temperature_c)))
    habits = Habits.saved(state).with_currents(day.steps.current_a, blocks.current_a)
    idle_c = idle_reading_c(day.log.current_a, model.capacity_ah)
    first = first_belief(model, day.initial_soc, habits.least_reading_a / model.capacity_ah)
    belief, branch = saved_belief(state, first), state.of_pack("branch", UNKNOWN_BRANCH)

    fits = []
    for stretch in stretches:
        unseen_s = np.inf if belief is None else stretch.gap_before_s
        unseen_c_rate = (_UNSEEN_C_RATE + abs(stretch.c_rate[0])) * (1.0 - np.exp(-unseen_s / np.array(LAGS_S[1:])))
        setting = Setting(stretch, curve, after_gap(branch, stretch.gap_before_std, span), span, habits.doubt(model))
        prior = prior_for(stretch, belief, first, idle_c)
        fit = fit_stretch(setting, prior, passing_std(stretch, unseen_c_rate, model))
        belief, branch, habits = fit.carried, fit.hysteresis.end, habits.with_path(fit.soc)
        fits.append(fit)
    return fits, (belief or first).state | habits.state | {"branch": branch}


def _empty_std(model: CellModel) -> float:
    return _BORROWED_EMPTY_STD if model.ocv_origin == "builtin" else _OWN_EMPTY_STD


def _scale_variance(soc: Floats, model: CellModel) -> Floats:
    return _FULL_STD**2 + (_empty_std(model) * (1.0 - soc)) ** 2


def _at_rows(day: Day, blocks: Blocks, stretch: Stretch, fit: Posterior, capacity_ah: float) -> Floats:
    """SOC and its variance at each sample: the count gives the detail, and the fit what is added to the count."""
    rows = slice(blocks.edges[stretch.blocks.start], blocks.edges[stretch.blocks.stop])
    time_s = day.log.time_us[rows] / MICROSECONDS
    added = np.interp(time_s, stretch.time_s, fit.soc - blocks.charge_ah[stretch.blocks] / capacity_ah)
    soc = np.clip(added + blocks.row_charge_ah[rows] / capacity_ah, 0.0, 1.0)
    return np.array([soc, np.interp(time_s, stretch.time_s, fit.soc_variance)])
