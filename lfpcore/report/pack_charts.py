"""The charts that every pack's page has."""

from types import SimpleNamespace as Record

import numpy as np

from lfpcore.report import wording
from lfpcore.report.charts import Z_95, Chart, Colour, Rule, Series, Style
from lfpcore.report.histories import Histories
from lfpcore.report.snapshot import RECENT_DAYS, Pack

# The estimators whose uncertainty is drawn, with their names on the page.
ESTIMATORS: dict[str, tuple[str, Colour]] = {
    "smoother": ("Best estimate", "blue"),
    "coulomb": ("Coulomb count", "green"),
    "fisher": ("Fisher filter", "purple"),
    "ekf": ("EKF", "orange"),
    "ukf": ("UKF", "red"),
    "ukf_lowpass": ("Low-pass UKF", "sky"),
    "neural": ("Neural", "black"),
    "dqdv": ("dQ/dV", "grey"),
    "blend": ("Blend", "orange"),
}
_READINGS: dict[str, tuple[str, Colour, Style]] = {
    "unsure": ("Too unsure to read", "grey", "rings"),
    "consistent": ("Consistent", "green", "points"),
    "count_error": ("Error of the count", "sky", "points"),
    "self_discharge": ("Like self-discharge", "blue", "diamonds"),
    "aging": ("Like aging", "orange", "diamonds"),
    "degradation": ("Like degradation", "red", "diamonds"),
}
_UNSURE_SOC = 0.05  # a standard deviation beyond which a small difference is not worth drawing
_MOST_POINTS = 600  # of one kind in a scatter plot
_MOST_HEAT_TILES = 100_000


def soc_chart(histories: Histories) -> Chart:
    recent = histories.recent
    series = [
        Series("Best estimate", 100 * recent["soc"], std=100 * recent["soc_std"]),
        Series("BMS", 100 * recent["bms_soc"], "orange", "dashed"),
        Series("Coulomb count", 100 * recent["coulomb_soc"], "green", "dotted"),
    ]
    return Chart("State of charge of the median cell", "SOC, %", "time", recent["minute"], series, y_range=(-2, 102))


def drift_charts(histories: Histories, thresholds: Record) -> list[Chart]:
    recent, days, variances = histories.recent, histories.days, histories.variances
    drift = [
        Series("Best estimate", 0 * recent["soc"], std=100 * recent["soc_std"]),
        Series("BMS", 100 * (recent["bms_soc"] - recent["soc"]), "orange", "dashed"),
        Series("Coulomb count", 100 * (recent["coulomb_soc"] - recent["soc"]), "green", "dotted"),
    ]
    note = "A line inside the band cannot be told from the best estimate."
    charts = [Chart("Drift from the best estimate", "SOC points", "time", recent["minute"], drift, note=note)]

    std = 100 * np.sqrt(variances["soc_variance"])
    spreads = [
        Series(name, std[rows], colour, "line" if index == 0 else "dotted", x=variances["minute"][rows])
        for index, (name, colour) in enumerate(ESTIMATORS.values())
        if (rows := variances["estimator"] == index).any()
    ]
    note = "The root of each method's covariance, for a typical cell. It is what the method itself claims."
    limit = [Rule("needs a full charge", y=100 * thresholds.full_charge_soc_std)]
    charts += [
        Chart(
            "Uncertainty", "Standard deviation, points", "time", None, spreads, rules=limit, logarithmic=True, note=note
        )
    ]
    if len(days["minute"]) > RECENT_DAYS:
        daily = [
            Series("Best estimate", 0 * days["soc"], std=100 * days["soc_std"]),
            Series("BMS", 100 * days["bms_soc_error"], "orange", "dashed"),
            Series("Coulomb count", 100 * (days["coulomb_soc"] - days["soc"]), "green", "dotted"),
        ]
        charts += [
            Chart("Drift, day by day", "SOC points", "day", days["minute"], daily),
            pack_capacity_chart(histories),
        ]
    return charts


def pack_capacity_chart(histories: Histories) -> Chart:
    days = histories.days
    series = [Series("Median cell", days["capacity_ah"], std=days["capacity_std_ah"])]
    return Chart("Capacity, day by day", "Ah", "day", days["minute"], series, unknown=wording.CAPACITY_UNKNOWN)


def offset_map(histories: Histories, thresholds: Record) -> Chart:
    cell_ids = histories.cells["cell_id"].tolist()
    shown = slice(-max(_MOST_HEAT_TILES // max(len(cell_ids), 1), 1), None)
    offset, std = histories.daily("soc_offset")[shown], histories.daily("soc_offset_std")[shown]
    known = (std < _UNSURE_SOC) | (np.abs(offset) > Z_95 * std)
    limit = 200 * thresholds.imbalance_soc
    return Chart(
        "SOC against the median cell, at the end of each day",
        "points",
        "day",
        histories.days["minute"][shown],
        names=cell_ids,
        y_range=(-limit, limit),
        heat=np.where(known & (len(cell_ids) > 1), 100 * offset, np.nan),
        note="Red is below the median cell, blue above, and grey not known. A leak darkens from day to day.",
        unknown=wording.NO_SIBLINGS if len(cell_ids) < 2 else wording.OFFSETS_UNKNOWN,
    )


def cell_charts(pack: Pack, histories: Histories, thresholds: Record) -> list[Chart]:
    """Each cell's newest measurements. Where only its ratio to the siblings is known, that is drawn."""
    cell_ids = histories.cells["cell_id"].tolist()

    def chart(title: str, unit: str, value: str, std: str, scale: float, kinds: set[str], unknown: str) -> Chart:
        y, error = scale * histories.daily(value)[-1], scale * histories.daily(std)[-1]
        flagged_ids = {flag.cell_id for flag in pack.flags if flag.kind in kinds}
        series = [Series("Cell", y, style="points", std=error)]
        if flagged_ids:
            flagged = np.array([cell_id in flagged_ids for cell_id in cell_ids])
            series = [
                Series("Cell", np.where(flagged, np.nan, y), style="points", std=error),
                Series("Flagged", np.where(flagged, y, np.nan), "red", "diamonds", std=error),
            ]
        return Chart(title, unit, "name", None, series, "Cell", cell_ids, unknown=unknown)

    fading, relative, alone = {"degradation", "aging"}, "% of the median cell", len(cell_ids) < 2
    capacity = chart("Capacity", "Ah", "capacity_ah", "capacity_std_ah", 1, fading, wording.CAPACITY_UNKNOWN)
    if not capacity.drawn and not alone:
        capacity = chart("Capacity", relative, "capacity_ratio", "capacity_ratio_std", 100, fading, capacity.unknown)
    resistive = {"high_resistance"}, wording.RESISTANCE_UNKNOWN
    resistance = chart("Resistance", "mΩ", "resistance_ohm", "resistance_std_ohm", 1000, *resistive)
    if not resistance.drawn and not alone:
        resistance = chart("Resistance", relative, "resistance_ratio", "resistance_ratio_std", 100, *resistive)
    leak = chart(
        "Self-discharge beyond the median cell's",
        "% a month",
        "self_discharge_pct_per_month",
        "self_discharge_std_pct_per_month",
        1,
        {"self_discharge"},
        wording.NO_SIBLINGS if alone else wording.LEAK_UNKNOWN,
    )
    leak.rules = [Rule("limit", y=thresholds.self_discharge_pct_per_month)]
    return [capacity, resistance, leak]


def deviation_chart(histories: Histories, thresholds: Record) -> Chart:
    rows, cell_ids = histories.deviations, histories.cells["cell_id"]
    deviation, std = rows["deviation_soc"], rows["deviation_soc_std"]
    unsure = (rows["reading"] == "consistent") & (Z_95 * std > thresholds.aging_loss)
    readings = np.where(unsure, "unsure", rows["reading"])
    series = []
    for reading, (name, colour, style) in _READINGS.items():
        chosen = np.flatnonzero(readings == reading)
        if len(chosen) > _MOST_POINTS:  # evenly by size, so that the extremes stay
            chosen = chosen[np.argsort(deviation[chosen])][np.linspace(0, len(chosen) - 1, _MOST_POINTS).astype(int)]
        if len(chosen):
            labels = [f"cell {cell_id}" for cell_id in cell_ids[rows["cell"][chosen]]]
            y, cycles = 100 * deviation[chosen], rows["cycles_since_reference"][chosen]
            series.append(Series(name, y, colour, style, std=100 * std[chosen], x=cycles, labels=labels))
    return Chart(
        "SOC by rested voltage, less the count, against each cell's reference",
        "SOC points",
        "number",
        None,
        series,
        "Equivalent full cycles since the reference",
        rules=[
            Rule("aging", y=-100 * thresholds.aging_loss),
            Rule("degradation", y=-100 * thresholds.degradation_loss),
            Rule("many cycles", x=thresholds.many_cycles),
        ],
        note="One point is one cell on one day. A point beyond a limit raises no flag by itself: "
        "the limits are judged on capacity measured over whole cycles.",
        unknown="it takes a rest at a counted SOC",
    )
