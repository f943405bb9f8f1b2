"""The string's median cell over one day: stretch after stretch, each from the belief that the last one left."""

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother import terms
from lfpcore.estimators.smoother.belief import Belief, first_belief, prior_for, without_recount
from lfpcore.estimators.smoother.blocks import LAGS_S
from lfpcore.estimators.smoother.curve import curve_of
from lfpcore.estimators.smoother.fits import Blocks, StringFit
from lfpcore.estimators.smoother.hysteresis import UNKNOWN_BRANCH, after_gap
from lfpcore.estimators.smoother.posterior import Posterior, fit_stretch
from lfpcore.estimators.smoother.stretch import LOG_CAPACITY, OFFSET, Stretch, stretches_of
from lfpcore.estimators.smoother.tune import T
from lfpcore.estimators.state import State
from lfpcore.telemetry.log import MICROSECONDS

_UNSEEN_C_RATE = 0.3  # what may have flowed just before a stretch
_MEASURED_CAPACITY_STD = 0.025  # any wider, and the figure owes too much to the nominal one
_FULL, _EMPTY, _ANCHOR_STD = 0.97, 0.06, 0.02


def fit_string(day: Day, blocks: Blocks, state: State) -> StringFit:
    model = day.model
    curve = curve_of(model.ocv, float(np.mean(blocks.temperature_c)))
    dead_band_a = min(float(state.of_pack("dead_band_a", np.inf)), _least_reading_a(day.steps.current_a))
    first = first_belief(model, day.initial_soc, dead_band_a / model.capacity_ah)
    belief, branch = _saved_belief(state), state.of_pack("branch", UNKNOWN_BRANCH)

    idle_c = _idle_reading_c(day.log.current_a / model.capacity_ah)
    seen = float(state.of_pack("seen", 0.0))
    lo, hi = state.of_pack("range", [np.inf, -np.inf])
    lo, hi = min(lo, blocks.current_a.min()), max(hi, blocks.current_a.max())
    T.steady = (model.circuit_origin == "builtin") * np.clip(
        2.0 - (hi - lo) / (0.2 * max(abs(lo), abs(hi), 1e-9)), 0, 1
    )
    stretches, fits = stretches_of(blocks, model), []
    for stretch in stretches:
        unseen_s = np.inf if belief is None else stretch.gap_before_s
        unseen_c_rate = (_UNSEEN_C_RATE + abs(stretch.c_rate[0])) * (1.0 - np.exp(-unseen_s / np.array(LAGS_S[1:])))
        branch = after_gap(branch, stretch.gap_before_std, model.hysteresis_span)
        prior, passing_std = prior_for(stretch, belief, first, idle_c), terms.passing_std(stretch, unseen_c_rate, model)
        fits.append(fit_stretch(stretch, prior, passing_std, curve, branch, model.hysteresis_span, seen))
        seen = min(seen + float(np.abs(np.diff(fits[-1].soc)).sum()), T.seenmax)
        belief, branch = without_recount(fits[-1].carried, prior.belief if belief else None), fits[-1].hysteresis.end

    soc = np.concatenate([fit.soc for fit in fits])
    soc_variance = np.concatenate([fit.soc_variance for fit in fits]) + _scale_variance(soc, model)
    anchored = ((soc > _FULL) | (soc < _EMPTY)) & (soc_variance < _ANCHOR_STD**2)
    last_anchor_s = blocks.time_s[anchored][-1] if anchored.any() else state.of_pack("last_anchor_s", np.nan)
    end, carried = fits[-1].reported, belief
    end_std = np.sqrt(np.diag(end.covariance))
    capacity_ah = model.capacity_ah * float(np.exp(end.mean[LOG_CAPACITY]))
    rows = [_at_rows(day, blocks, stretch, fit, capacity_ah) for stretch, fit in zip(stretches, fits, strict=True)]
    return StringFit(
        soc=soc,
        soc_variance=soc_variance,
        hysteresis=np.concatenate([fit.hysteresis.slow for fit in fits]),
        overpotential_v=np.concatenate([fit.overpotential_v for fit in fits]),
        row_soc=(row_soc := np.concatenate([row_soc for row_soc, _ in rows])),
        row_soc_variance=np.concatenate([variance for _, variance in rows]) + _scale_variance(row_soc, model),
        capacity_ah=capacity_ah,
        capacity_std_ah=capacity_ah * float(end_std[LOG_CAPACITY]),
        capacity_measured=bool(end_std[LOG_CAPACITY] < _MEASURED_CAPACITY_STD),
        current_bias_a=model.capacity_ah * float(end.mean[OFFSET]),
        current_bias_std_a=model.capacity_ah * float(end_std[OFFSET]),
        last_anchor_s=float(last_anchor_s),
        state=State(
            {
                "belief_mean": carried.mean,
                "belief_covariance": carried.covariance[np.tril_indices(len(carried.mean))],
                "branch": branch,
                "range": np.array([lo, hi]),
                "seen": np.array(seen),
                "dead_band_a": np.array(dead_band_a),
                "last_anchor_s": np.array(last_anchor_s),
            }
        ),
    )


def _scale_variance(soc, model):
    return T.floor**2 + ((T.ef if model.ocv_origin == "builtin" else 0.004) * (1.0 - soc)) ** 2


def _saved_belief(state: State) -> Belief | None:
    if "belief_mean" not in state.pack:
        return None
    mean = state.pack["belief_mean"]
    lower = np.zeros((len(mean), len(mean)))
    lower[np.tril_indices(len(mean))] = state.pack["belief_covariance"]
    return Belief(mean, lower + np.tril(lower, -1).T)


def _idle_reading_c(c_rate: Floats) -> float | None:
    """The small reading that a good share of the samples have in common, if there is one."""
    small = np.sort(c_rate[np.abs(c_rate) < 0.06])
    share = max(len(c_rate) // 10, 10)
    if len(small) <= share:
        return None
    widths = small[share:] - small[:-share]
    first = np.argmin(widths)
    near = small[np.abs(small - small[first + share // 2]) <= 3 * widths[first] + 0.001]
    return float(near.mean()) if widths[first] < 0.002 else None


def _least_reading_a(current_a: Floats) -> float:
    """No current below this has been seen, so a dead band may hide one."""
    return float(np.abs(current_a).min(where=current_a != 0.0, initial=np.inf))


def _at_rows(day: Day, blocks: Blocks, stretch: Stretch, fit: Posterior, capacity_ah: float) -> tuple[Floats, Floats]:
    """SOC and its variance at each sample: the count gives the detail, and the fit what is added to the count."""
    rows = slice(blocks.edges[stretch.blocks.start], blocks.edges[stretch.blocks.stop])
    time_s = day.log.time_us[rows] / MICROSECONDS
    added = np.interp(time_s, stretch.time_s, fit.soc - blocks.charge_ah[stretch.blocks] / capacity_ah)
    soc = np.clip(added + blocks.row_charge_ah[rows] / capacity_ah, 0.0, 1.0)
    return soc, np.interp(time_s, stretch.time_s, fit.soc_variance)
