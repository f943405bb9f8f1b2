"""Small simulated strings, and their health tables."""

from dataclasses import replace

import numpy as np

from benchmarks.health.watch import assessments, stored_rows
from lfpcore.cell.load import load_model
from lfpcore.simulation.fleet import simulate_pack
from lfpcore.simulation.scenario import Scenario
from lfpcore.store.build import build_in_memory
from lfpcore.telemetry.log import PackLog

CAPACITY_AH = 100.0


def simulated(*faults, **settings):
    usual = {"packs": 1, "cells": 12, "days": 4, "capacity_ah": CAPACITY_AH, "duty": "deep", "seed": 7}
    return simulate_pack(Scenario(faults=faults, **usual | settings))


def rows_of(logs, replaced=None):
    """`logs` is by pack id."""
    model = load_model(CAPACITY_AH)
    return stored_rows(
        (pack_id, day) for pack_id, log in logs.items() for day in assessments(log, model, replaced=replaced or {})
    )


def tables_of(logs, replaced=None):
    return build_in_memory(rows_of(logs, replaced))


def alarms(tables, pack_id):
    """(cell, kind, severity) of each flag that is more than a note."""
    query = "SELECT cell_id, kind, severity FROM flags WHERE pack_id = ? AND severity <> 'info'"
    return set(tables.execute(query, [pack_id]).fetchall())


def last_day(tables, table, pack_id):
    order = "ORDER BY position" if table == "cell_health" else ""
    query = f"FROM {table} WHERE pack_id = ? QUALIFY day = max(day) OVER () {order}"
    return tables.sql(query, params=[pack_id]).pl()


def with_voltage(log, rows, cells, add_v=0.0, set_v=None):
    voltage_v = log.voltage_v.copy()
    voltage_v[rows, cells] = voltage_v[rows, cells] + add_v if set_v is None else set_v
    return replace(log, voltage_v=voltage_v)


def months_apart(first, second):
    joined = {
        name: np.concatenate([getattr(first, name), getattr(second, name)]) for name in ("current_a", "voltage_v")
    }
    return PackLog("pack", first.cell_ids, np.append(first.time_us, second.time_us + 100 * 86_400_000_000), **joined)


def extremes(log):
    voltage_v = np.column_stack([log.voltage_v.min(axis=1), log.voltage_v.max(axis=1)])
    return replace(log, cell_ids=("lowest", "highest"), voltage_v=voltage_v, balancing=None, extremes_only=True)
