"""Propose a source's settings from its columns' names and first values."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
import polars as pl

from lfpcore.arrays import Floats
from lfpcore.config.sources import Source
from lfpcore.tabular.dates import NO_TIME, parse_formatted, parse_stamps
from lfpcore.tabular.header import squashed
from lfpcore.tabular.table import TableError
from lfpcore.telemetry import vocabulary as known
from lfpcore.telemetry.convert import sign_of
from lfpcore.telemetry.files import InputFile
from lfpcore.telemetry.inspection.proposal import Proposal
from lfpcore.telemetry.inspection.samples import Columns, Sample, kind_of
from lfpcore.telemetry.layout import Column, find_layout
from lfpcore.telemetry.rows import Signal

_TIME = re.compile(r"time|date|zeit|datum|fecha|hora|temps|heure|时间|^ts$|^t$", re.I)
_CURRENT = re.compile(r"curr|amp(?:s|ere|\b)|strom|courant|corriente|电流|^i(?:[\W_]|bat|pack|$)", re.I)
_VOLTAGE = re.compile(r"vol|spannung|tensi|电压|cell|zelle|^[uv](?:[\W_\d]|$)", re.I)
_TEMPERATURE = re.compile(r"temp(?!s\b)|温度|^t[\W_]*\d", re.I)
_SOC = re.compile(r"soc(?!k)|state.?of.?charge|ladezustand", re.I)
_PACK = re.compile(
    r"(pack|string|rack|cluster|battery|batterie|vehicle|device|system|asset)(id|no|nr|number|name)?|vin|serial(number)?"
)
_CELL = re.compile(r"(cell|zelle)(id|no|nr|num|number|index|idx|name)?")
_MODULE = re.compile(r"module?(id|no|nr|num|number|index|idx|name)?")
_SUMMARY = re.compile(r"max|min|high|low|av[eg]|mean|delta|diff|最", re.I)
_LOWEST, _HIGHEST = re.compile(r"min|low|最低", re.I), re.compile(r"max|high|最高", re.I)
_MOST_STATES = 10
_VOLTAGE_UNITS = {1.0: "V", 1e2: "0.01 V", 1e3: "mV", 1e4: "0.1 mV"}


def propose(path: str, files: Sequence[InputFile], samples: Sequence[Sample]) -> Proposal:
    proposal, columns = Proposal(path), Columns(samples)
    if samples:
        _propose_time(proposal, columns)
        _propose_signals(proposal, columns)
        _propose_units(proposal, samples)
        _propose_packs(proposal, files, samples)
    return proposal


def _propose_time(proposal: Proposal, columns: Columns) -> None:
    usual = [name for name in columns.names if squashed(name) in known.TIMESTAMP]
    dated = [name for name, text in columns.text.items() if _are_times(text)]
    numeric = sorted(usual or filter(_TIME.search, columns.numbers), key=len)
    if not usual and dated:
        clock = [name for name, text in columns.text.items() if text.str.contains(r"^\d\d?:\d\d").all() and len(text)]
        date_only = not columns.text[dated[0]].str.contains(r"\d:\d|[ T]\d\d?\.\d\d").any()
        proposal.set("columns.timestamp", [dated[0], clock[0]] if date_only and clock else dated[0])
    elif numeric and numeric[0] in columns.numbers and (usual or not columns.has(known.ELAPSED)):
        values = columns.numbers[numeric[0]]
        if _are_yearless(values):
            proposal.set("time_format", "%m%d%H%M%S", f"{values[0]:.0f} reads as month, day, hour, minute, second")
            proposal.set("year", datetime.now(UTC).year - 1, "CHECK: the files do not say")
        elif values.min() < 1e4 and squashed(numeric[0]) != "time" and not np.median(values) > 1e9:
            proposal.set("columns.elapsed", numeric[0], "CHECK: taken for seconds since the start")
            return
        if not usual:
            proposal.set("columns.timestamp", numeric[0])
    elif not usual and not columns.has(known.ELAPSED):
        proposal.set("step_s", 1, "CHECK: there is no time column; give the seconds from row to row")


def _are_times(text: pl.Series) -> bool:
    head = text.head(20)
    return len(head) > 0 and any(
        (parse_stamps(head, order).microseconds != NO_TIME).mean() > 0.5 for order in ("dmy", "mdy")
    )


def _are_yearless(values: Floats) -> bool:
    """Among Unix times, four in ten end in 60 to 99."""
    if len(np.unique(values)) < 30 or not 1e8 < values.min() <= values.max() < 1.24e9:
        return False
    text = "2024" + pl.Series(values.astype(np.int64)).cast(pl.String).str.zfill(10)
    return bool((parse_formatted(text, "%Y%m%d%H%M%S").microseconds != NO_TIME).all())


def _propose_signals(proposal: Proposal, columns: Columns) -> None:
    def first(key: str, names: Sequence[str]) -> None:
        if names:
            proposal.set(f"columns.{key}", columns.pattern(names[0]))

    def plain(names: Sequence[str]) -> list[str]:
        return [name for name in names if not _SUMMARY.search(name)]

    if not columns.has(known.PACK_ID):
        first("pack_id", [name for name in columns.names if _PACK.fullmatch(squashed(name))])
    if not columns.has(known.CURRENT):
        first("current", plain(columns.readings(_CURRENT)))
    currents = [values for name, values in columns.numbers.items() if _CURRENT.search(name)]
    if not any((values < 0).any() for values in currents) and not columns.has([known.MACCOR_ROW_NUMBER]):
        first("direction", [name for name, text in columns.text.items() if _are_directions(text)])

    voltages = [name for name in columns.readings(_VOLTAGE) if _per_volt(columns.numbers[name])]
    voltages = [name for name in voltages if not _TEMPERATURE.search(name) and not _CELL.fullmatch(squashed(name))]
    lowest, highest = list(filter(_LOWEST.search, voltages)), list(filter(_HIGHEST.search, voltages))
    cells = columns.family(plain(voltages))
    if columns.has((), known.CELL_VOLTAGE):
        cells = columns.family([name for name in columns.names if known.CELL_VOLTAGE.fullmatch(name)])
    elif cells:
        proposal.set("columns.voltage", columns.pattern(cells[0], "{cell}"), f"{len(cells)} columns")
    else:
        cell_ids, modules = ([n for n in columns.names if kind.fullmatch(squashed(n))] for kind in (_CELL, _MODULE))
        if cell_ids and modules:
            proposal.set(
                "columns.cell_id", [modules[0], cell_ids[0]], "joined, as cells may be numbered in each module"
            )
        elif not columns.has(known.CELL_ID):
            first("cell_id", cell_ids)
        if lowest and highest and not ("columns.cell_id" in proposal.settings or columns.has(known.CELL_ID)):
            first("min_voltage", lowest)
            first("max_voltage", highest)
        elif not any(squashed(name) in known.VOLTAGE for name in voltages):
            first("voltage", plain(voltages))

    if not any(columns.has(group, known.CELL_TEMPERATURE) for group in known.TEMPERATURES):
        temperatures = columns.readings(_TEMPERATURE)
        if sensors := columns.family(plain(temperatures)):
            proposal.set(
                "columns.temperature", columns.pattern(sensors[0], "{cell}" if len(sensors) == len(cells) else "*")
            )
        elif plain(temperatures):
            first("temperature", plain(temperatures))
        elif temperatures:
            proposal.set("columns.temperature", [columns.pattern(name) for name in temperatures[:2]], "averaged")
    if not columns.has(known.BMS_SOC):
        first("bms_soc", plain(columns.readings(_SOC)))


def _are_directions(text: pl.Series) -> bool:
    words = text.unique()
    return len(words) < _MOST_STATES and any(sign_of(word) < 0 for word in words)


def _per_volt(values: Floats) -> float | None:
    """The stored number for 1 V, if these could be one cell's voltages."""
    values = values[(values > 0) & (values < 65_000) & (values != 65.535)]
    typical = np.median(values) if len(values) else 0.0
    return next((per for per in _VOLTAGE_UNITS if 1.5 < typical / per < 4.5), None)


def _signals(sample: Sample, source: Source) -> dict[str, tuple[Column, ...]]:
    try:
        return find_layout(sample.columns, source).signals
    except TableError:
        return {}


def _propose_units(proposal: Proposal, samples: Sequence[Sample]) -> None:
    source = proposal.source()

    def stored(*signals: str) -> Floats:
        """Of the columns whose header states no unit but ours."""
        found = [
            sample.numbers[column.name]
            for sample in samples
            for signal in signals
            for column in _signals(sample, source).get(signal, ())
            if column.name in sample.numbers and (column.unit.per, column.unit.zero) == (1, 0)
        ]
        return np.concatenate(found) if found else np.empty(0)

    if (per := _per_volt(stored(Signal.VOLTAGE, Signal.EXTREMES))) and per != 1:
        proposal.set("units.voltage", _VOLTAGE_UNITS[per], "so that they are a cell's voltages")

    temperature = stored(Signal.TEMPERATURE, Signal.CELL_TEMPERATURE)
    temperature = temperature[(temperature != 255) & (temperature != 0)]
    typical = float(np.median(temperature)) if len(temperature) else 0.0
    reason = f"CHECK: stored values are about {typical:.4g}"
    if 260 < typical < 330 and (temperature % 1).any():
        proposal.set("units.temperature", "K", reason)
    elif typical > 110:
        proposal.set("units.temperature", "0.1 C" if typical < 700 else "0.01 C", reason)
    elif typical > 55:
        proposal.set("units.temperature_offset", -40, f'{reason}; or else temperature = "F"')

    soc = stored(Signal.BMS_SOC)
    if len(soc) and (highest := np.quantile(soc, 0.9)) > 1.1:
        unit = "%" if highest <= 110 else "0.1 %" if highest <= 1100 else "0.01 %"
        proposal.set("units.bms_soc", unit, f"stored values reach {highest:.4g}")

    current = stored(Signal.CURRENT)
    if len(current) and not (current % 1).any() and (peak := np.quantile(np.abs(current), 0.99)) > 600:
        is_string = any(len(_signals(sample, source).get(Signal.VOLTAGE, ())) > 1 for sample in samples)
        unit = "0.1 A" if is_string and peak < 6000 else "mA"
        proposal.set("units.current", unit, f"CHECK: stored values are whole numbers up to {peak:.0f}")


def _propose_packs(proposal: Proposal, files: Sequence[InputFile], samples: Sequence[Sample]) -> None:
    """Where current and voltages are in separate files, a pack is the deepest folder that holds both."""
    source = proposal.source()
    signals = {kind_of(sample.path): set(_signals(sample, source)) for sample in samples}
    with_current = [file.path for file in files if Signal.CURRENT in signals.get(kind_of(file.path), ())]
    with_voltage = [file.path for file in files if Signal.VOLTAGE in signals.get(kind_of(file.path), ())]
    named = "columns.pack_id" in proposal.settings or Columns(samples).has(known.PACK_ID)
    if named or not with_current or not with_voltage or set(with_current) & set(with_voltage):
        return
    for depth in reversed(range(1, min(path.count("/") for path in with_current + with_voltage))):
        one, other = ({tuple(path.split("/")[: depth + 1]) for path in paths} for paths in (with_current, with_voltage))
        if one == other:
            names = sorted({folders[-1] for folders in one})
            shapes = dict.fromkeys(re.sub(r"\d+", r"\\d+", re.sub(r"([^\w -])", r"\\\1", name)) for name in names)
            reason = "current and voltages are in separate files, joined on time"
            if len(names) == 1:
                proposal.set("pack_id", names[0], reason)
            else:
                proposal.set("pack_from_path", f"/({'|'.join(shapes)})/", reason)
            return
