"""What the string's model says of the pack as a whole: its aging, and its current sensor."""

import numpy as np

from lfpcore.estimators.state import State
from lfpcore.health.evidence import Columns, Evidence, Findings

_APART_STD = 0.015  # of the first capacity: any wider, and lost graphite cannot be told from lost lithium


def pack_aging(evidence: Evidence) -> Findings:
    string, earlier = evidence.smoothed.string, _earlier_fade(evidence.saved)
    pack: Columns = {
        "capacity_note": string.capacity_note,
        "current_gain_mismatch": string.gain_mismatch.value,
        "current_gain_mismatch_std": string.gain_mismatch.std,
        "drain_a": string.drain_a.value,
        "drain_std_a": string.drain_a.std,
        "unstored_charge_ah": string.unstored_charge_ah,
        "mean_soc": string.soc.mean(),
    }
    if string.capacity_measured:
        pack["capacity_fade"] = 1.0 - (1.0 - earlier) * (1.0 - string.fade.value)
        pack["capacity_fade_std"] = string.fade.std
        pack["sudden_loss"] = max(string.sudden_loss.value, 0.0)
        pack["sudden_loss_std"] = np.hypot(string.sudden_loss.std, 0.5 * string.fade.std)
        if string.lost_graphite.std < _APART_STD:
            pack["lost_lithium"], pack["lost_lithium_std"] = string.fade
            pack["lost_graphite"], pack["lost_graphite_std"] = string.lost_graphite
    return Findings({}, pack, State({"earlier_fade": np.array(earlier)}))


def _earlier_fade(saved: State) -> float:
    """What release 0.1.0 had seen, as a ratio of its own capacities, so that correcting them is no loss."""
    if "earlier_fade" in saved.pack or "fade" not in saved.pack:
        return float(saved.pack.get("earlier_fade", 0.0))
    first_ah, _, _, last_ah = saved.pack["fade"]
    return float(np.nan_to_num(1.0 - last_ah / first_ah))
