"""The lists on the fleet's page, each with its most pressing entry first."""

from dataclasses import dataclass
from datetime import timedelta
from types import SimpleNamespace as Record

import numpy as np

from lfpcore.report import wording
from lfpcore.report.charts import Chart, Rule, Series
from lfpcore.report.snapshot import Pack, Snapshot

_POOR_DATA_SHARE = 0.9  # of the fleet's usual hours of data
_MOST_CHARTED_PACKS = 8


@dataclass(frozen=True)
class Energy:
    """Sums over the packs whose capacity has been measured."""

    packs: int
    usable_kwh: float
    recoverable_kwh: float | None


@dataclass(frozen=True)
class Overview:
    todo: list[Record]  # flags
    notes: list[Record]  # flags that are only `info`
    raised: list[Record]
    cleared: list[Record]
    went_stale: list[Pack]
    became_unsure: list[Pack]
    energy: Energy
    to_balance: list[Pack]
    bms_chart: Chart
    wrong_bms: list[Pack]
    to_charge: list[Pack]
    poor_data: list[tuple[Pack, str]]  # with what is wrong
    by_status: list[Pack]
    cells: int
    most_hours_logged: float


def overview(snapshot: Snapshot) -> Overview:
    known = [(pack, pack.health) for pack in snapshot.packs if pack.health]
    current = [(pack, health) for pack, health in known if health.day == snapshot.day]
    stale_from = timedelta(snapshot.thresholds.stale_after_days + 1)
    active = [flag for flag in snapshot.flags if flag.active]
    measured = [health for _, health in known if health.usable_kwh is not None]
    recoverable = [health.recoverable_kwh for health in measured if health.recoverable_kwh is not None]

    def ranked(scores: list[tuple[Pack, float]]) -> list[Pack]:
        return [pack for pack, _ in sorted(scores, key=lambda scored: -scored[1])]

    wrong_bms = ranked([(p, abs(h.bms_soc_error)) for p, h in known if h.bms_soc_error is not None])
    return Overview(
        todo=[flag for flag in active if flag.severity != "info"],
        notes=[flag for flag in active if flag.severity == "info"],
        raised=[flag for flag in active if flag.raised_day == snapshot.day],
        cleared=[flag for flag in snapshot.flags if flag.cleared_day == snapshot.day],
        went_stale=[pack for pack, health in known if health.day + stale_from == snapshot.day],
        became_unsure=[pack for pack, health in current if health.needs_full_charge and not health.needed_full_charge],
        energy=Energy(len(measured), sum(h.usable_kwh for h in measured), sum(recoverable) if recoverable else None),
        to_balance=ranked(
            [(p, (h.recoverable_ah or 0) / h.nominal_capacity_ah) for p, h in known if h.usable_ah is not None]
        ),
        bms_chart=_bms_chart(wrong_bms[:_MOST_CHARTED_PACKS], snapshot.thresholds),
        wrong_bms=wrong_bms,
        to_charge=ranked([(pack, health.soc_std or 1.0) for pack, health in known if health.needs_full_charge]),
        poor_data=_poor_data(snapshot),
        by_status=sorted(snapshot.packs, key=lambda pack: wording.status(pack).rank),
        cells=sum(health.cells or 0 for _, health in known),
        most_hours_logged=max((health.all_hours_logged for _, health in known), default=0),
    )


def _bms_chart(packs: list[Pack], thresholds: Record) -> Chart:
    error, std = (
        100 * np.array([getattr(pack.health, name) for pack in packs], dtype=float)
        for name in ("bms_soc_error", "bms_soc_error_std")
    )
    flagged = np.array([any(flag.kind == "bms_soc_drift" for flag in pack.flags) for pack in packs], dtype=bool)
    series = [
        Series("Pack", np.where(flagged, np.nan, error), style="points", std=std),
        Series("Flagged", np.where(flagged, error, np.nan), "red", "diamonds", std=std),
    ]
    limits = [Rule("limit", y=sign * 100 * thresholds.bms_soc_error) for sign in (1, -1)]
    names, title = [pack.id for pack in packs], "The BMS's SOC less the best estimate, over the last day"
    return Chart(
        title, "SOC points", "name", None, series, names=names, sideways=True, rules=limits, unknown=wording.NO_BMS
    )


def _poor_data(snapshot: Snapshot) -> list[tuple[Pack, str]]:
    hours = [pack.health.hours_logged or 0.0 for pack in snapshot.packs if pack.health]
    usual_hours = float(np.median(hours)) if hours else 0.0
    complaints = []
    for pack in snapshot.packs:
        health, worst = pack.health, next((problem for problem in pack.problems if problem.serious), None)
        if worst and worst.outcome == "set_aside":
            complaints.append((0, pack, wording.problem(worst)))
        elif health and pack.stale:
            complaints.append((1, pack, f"No data since {wording.moment(health.last_timestamp)}."))
        elif worst:
            complaints.append((2 if worst.outcome == "masked" else 4, pack, wording.problem(worst)))
        elif health and (health.hours_logged or 0.0) < _POOR_DATA_SHARE * usual_hours:
            complaints.append((3, pack, f"Only {health.hours_logged or 0:.1f} h of data on {wording.day(health.day)}."))
    return [(pack, text) for _, pack, text in sorted(complaints, key=lambda complaint: complaint[0])]
