"""The string's model: every unknown, with its prior. `voltage.py` and docs/smoother.md have the equations.

Charge is in shares of the nominal capacity, current in C, and positions are on the template's graphite axis, where the
bottom knee is near 0.08, the ramp's end near 0.33 and the step near 0.7. Priors are those of a cell of which only the
nominal capacity is known; `prior.py` narrows the ones that the user's own model speaks to.
"""

from collections import namedtuple
from typing import Any

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother.table import Table, Term

HEIGHT_KNOTS, GAP_KNOTS, WANDER_KNOTS = 11, 6, 5
FIRST_KNOT, LAST_KNOT = 0.05, 1.15
WALK_STEPS, MISCOUNT_STEPS = 4, 4

_WEEKS, _SEASONS, _YEARS = 30.0, 200.0, 2000.0

# fmt: off
TERMS = Table(
    # Charge and the current sensor
    Term("depth", "charge", 0.5, 0.45,
         "How far the median cell is below full. At first any SOC is about as likely as another.", walk=0.001),
    Term("capacity", "charge", 0.95, 0.11,
         "A used pack may hold a quarter less than its rating; lost lithium adds to this spread.", walk=0.001),
    Term("offset", "C", 0.0, 0.00125,
         "A sound current sensor miscounts up to 3 % a day.", walk=0.0001),
    Term("gain_mismatch", "ratio", 0.0, 0.015,
         "Discharge may read smaller than charge does, and a little charge is never returned.", walk=0.0003),
    Term("drain", "C", 0.0002, 0.0008,
         "On standby, the BMS and self-discharge draw what the sensor does not see.", memory_days=_SEASONS),
    Term("graphite", "charge", 0.85, 0.07,
         "Scales the graphite axis. The step is at 0.57 to 0.62 of a new large cell, and at 0.72 of a small one.",
         walk=0.0005),
    # The top knee
    Term("lead", "charge", 0.015, 0.03,
         "The median cell's depth when the first cell is full.", walk=0.002),
    Term("lead_error", "1", 0.0, 1.0,
         "What the comparison of cells gets wrong about that, night after night.", memory_days=_SEASONS),
    Term("knee_width", "ratio", 0.8, 0.4,
         "The top knee is a point or two wide in large cells, and wider in small ones.", memory_days=_SEASONS),
    Term("knee_softness", "charge", 0.003, 0.015,
         "How much further down the knee's lowest voltages begin.", memory_days=_SEASONS),
    Term("unreached", "charge/C", 0.005, 0.015,
         "Under load the particles' surface is full before their bulk.", memory_days=_SEASONS),
    Term("knee_toe", "V", 0.015, 0.03,
         "The gentle rise over the last two points of a charge, and over the last six.", memory_days=_SEASONS, size=2),
    # Overpotential, in shares of the cell's whole resistance
    Term("resistance", "V/C", 0.0, 0.45,
         "At once, and at each of the three lags. The means are the model's circuit.", memory_days=_WEEKS, size=4),
    Term("saturation", "V/C", 0.1, 0.5,
         "Butler-Volmer: it grows more slowly than the current, from 0.3C and from 2C.", memory_days=_WEEKS, size=2),
    Term("resistance_in_cold", "V/C", 0.0, 0.3,
         "The model's activation energy may be wrong.", memory_days=_WEEKS),
    Term("resistance_at_ends", "V/C", 0.1, 0.2,
         "It rises at the end of a charge, and of a discharge.", memory_days=_SEASONS, size=2),
    Term("resistance_along", "V/C", 0.02, 0.14,
         "It grows along each, as the easy particles are used up.", memory_days=_SEASONS, size=2),
    # What load does to graphite's features
    Term("surface_lead", "charge/C", 0.01, 0.016,
         "Diffusion: the particles' surface leads their bulk, at each lag.", memory_days=_SEASONS, size=3),
    Term("lead_at_step", "position", 0.01, 0.06,
         "Under load the step may come earlier than the knees do.", memory_days=_SEASONS),
    Term("lead_in_cold", "position", 0.012, 0.025,
         "In the cold, even a light current strands charge.", memory_days=_SEASONS),
    Term("step_under_load", "ratio", 0.4, 0.45,
         "Load spreads the particles: 0.15C rounds the step, and 0.4C smears it out.", memory_days=_SEASONS, size=2),
    Term("foot_under_load", "ratio", 0.0, 0.25,
         "The same of the ramp's end, on charge and on discharge.", memory_days=_SEASONS, size=2),
    # Hysteresis
    Term("branch_shape", "ratio", 0.6, 0.35,
         "On discharge, the step and the ramp lie some points higher than on charge.", memory_days=_SEASONS),
    Term("branch_shape_of_current", "ratio", 0.0, 0.3,
         "A part of that may go with the current, and not with the branch.", memory_days=_SEASONS),
    Term("hysteresis", "V", 0.0045, 0.007,
         "Cells differ tenfold in how soon they change branch, so there are three spans.",
         memory_days=_SEASONS, size=3),
    Term("polarisation", "V", 0.004, 0.007,
         "Any current widens the gap, and a rest takes that back in minutes and in hours.",
         memory_days=_SEASONS, size=2),
    Term("hysteresis_in_cold", "V", 0.017, 0.011,
         "The gap is wider 25 K below the curve's temperature.", memory_days=_SEASONS),
    Term("first_branch", "1", 0.0, 0.8,
         "Which branch the log began on."),
    # The curve's errors. None moves the step or empty, and they last, so none can pass for a change of capacity.
    Term("level", "V", 0.0, 0.008,
         "The voltage sensor's error, and the maker's plateau.", memory_days=_YEARS),
    Term("step_height", "V", 0.0, 0.005,
         "Graphite's step is 30 to 45 mV high.", memory_days=_YEARS),
    Term("height", "V", 0.0, 0.002,
         "What is left once the template is scaled: 1 to 5 mV on measured cells.",
         memory_days=_YEARS, size=HEIGHT_KNOTS),
    Term("gap", "V", 0.0, 0.0025,
         "The same of the gap between the branches.", memory_days=_YEARS, size=GAP_KNOTS),
    Term("knee_shift", "position", 0.011, 0.011,
         "The bottom knee is up to two points narrower than the template's.", memory_days=_YEARS),
    Term("foot_shift", "position", 0.018, 0.0095,
         "The ramp ends at 0.45 to 0.51 of the way to the step, and earliest in large cells.", memory_days=_YEARS),
    Term("step_width", "ratio", 0.05, 0.55,
         "The step is sharper or softer than the template's, which says nothing of the scale.", memory_days=_YEARS),
    Term("ramp_width", "ratio", 0.03, 0.15,
         "The same of the ramp's upper half.", memory_days=_YEARS),
    Term("entropy", "V/K", 0.0, 0.0001,
         "The entropic coefficient, below and above the ramp's end.", size=2),
    # Aging. These enter no equation of the voltage; they are learned from how the capacity moves.
    Term("lithium_fade", "charge/cycle", 0.0001, 0.0008,
         "Lost lithium shortens the upper plateau and keeps the rest.", memory_days=_SEASONS),
    Term("graphite_fade", "charge/cycle", 0.0, 0.0004,
         "Lost material shrinks the whole curve.", memory_days=_SEASONS),
    Term("first_capacity", "charge", 0.0, 0.0,
         "The first day's capacity as it is known now, so that a correction is no fade."),
    Term("first_graphite", "charge", 0.0, 0.0,
         "The same of graphite."),
    Term("sudden_loss", "charge", 0.0, 0.0,
         "The sum of the capacity's jumps."),
    # Terms of one segment
    Term("before", "", 0.0, 0.0,
         "The first five terms as the last segment left them, for hindsight.", memory_days=0.0, size=5),
    Term("first_relaxation", "V", 0.0, 0.0,
         "Polarisation left by a current that was not logged, at the slow lags.", memory_days=0.0, size=2),
    Term("wander", "position", 0.0, 0.034,
         "The step and the ramp wander with the history of partial cycles.", memory_days=0.0, size=WANDER_KNOTS),
    Term("count_walk", "1", 0.0, 1.0,
         "The count's random error, and what short gaps hide.", memory_days=0.0, size=WALK_STEPS),
    Term("count_bias", "1", 0.0, 0.7,
         "Sampling a periodic load errs the same way all day.", memory_days=0.0),
    Term("miscount", "charge", 0.0, 0.0,
         "Charge that a faulty sensor missed or made up, in each quarter.", memory_days=0.0, size=MISCOUNT_STEPS),
)
# fmt: on

# Each term's index, in a form that kernels can read.
T: Any = namedtuple("T", [term.name for term in TERMS])(*(TERMS[term.name] for term in TERMS))  # type: ignore[arg-type]
PATH = slice(0, 5)  # the terms that, with the count, give the SOC at any time
LASTING = slice(0, TERMS["before"])
LEAST_CAPACITY = 0.05


def combination(**weights: float) -> Floats:
    """[term]: a weighted sum of terms, by name."""
    row = np.zeros(TERMS.size)
    for name, weight in weights.items():
        row[TERMS.span(name)] = weight
    return row


# The terms that place the cell on its curve. The first seven keep their indices among them, and `P` has those of all.
_PLACING = (
    *("depth", "capacity", "offset", "gain_mismatch", "drain", "graphite", "lead"),
    *("surface_lead", "lead_at_step", "lead_in_cold", "knee_shift", "foot_shift", "step_width", "ramp_width"),
    *("wander", "count_walk", "count_bias", "miscount"),
)
PLACING = np.flatnonzero(combination(**dict.fromkeys(_PLACING, 1.0)))
P: Any = namedtuple("P", _PLACING)(*PLACING.searchsorted([TERMS[name] for name in _PLACING]).tolist())
