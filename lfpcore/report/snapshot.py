"""The fleet as it stood on one day: every pack's newest results, its flags and the problems of its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from types import SimpleNamespace as Record

from duckdb import DuckDBPyConnection

from lfpcore.errors import InputError, suggest
from lfpcore.report.files import page_name

RECENT_DAYS = 7  # of five-minute histories, and of problems with the data
TREND_DAYS = 90  # of daily measurements, and of cleared flags

_ROUTINE_PROBLEMS = ("assumption", "balancing", "bms_soc_jump", "repeated_hour", "repeated_rows", "staggered_cells")

_PACK_IDS = "SELECT pack_id FROM pack_health UNION SELECT pack_id FROM data_quality WHERE pack_id IS NOT NULL"

_HEALTH = """
    WITH newest AS (
        SELECT pack_id, max(day) AS day, count(*) AS days_logged, coalesce(sum(hours_logged), 0) AS all_hours_logged
        FROM pack_health
        WHERE day <= $day
        GROUP BY pack_id
    )
    SELECT
        today.* EXCLUDE (last_timestamp, last_anchor),
        today.last_timestamp::TIMESTAMP AS last_timestamp,
        today.last_anchor::TIMESTAMP AS last_anchor,
        days_logged,
        all_hours_logged,
        yesterday.needs_full_charge AS needed_full_charge
    FROM newest
    JOIN pack_health AS today USING (pack_id, day)
    LEFT JOIN pack_health AS yesterday ON yesterday.pack_id = today.pack_id AND yesterday.day = today.day - 1
"""

_FLAGS = f"""
    SELECT * REPLACE (coalesce(cleared_day > $day, active) AS active)
    FROM flags
    WHERE raised_day <= $day AND coalesce(cleared_day > $day - {TREND_DAYS}, true)
    ORDER BY
        list_position(['critical', 'warning', 'info'], severity), priority NULLS LAST,
        last_day DESC, pack_id, cell_id, kind
"""

# A pack that has stopped is judged by its own last week. Every log has a few bad readings: masked ones are `serious`
# when they add up to a tenth of one channel's day.
_PROBLEMS = f"""
    WITH newest AS (SELECT pack_id, max(day) AS newest_day FROM pack_health WHERE day <= $day GROUP BY pack_id)
    SELECT
        pack_id, problem, outcome, max(day) AS day, count(DISTINCT day) AS days, sum(q.samples)::BIGINT AS samples,
        last(detail ORDER BY day, file) AS detail,
        last(cell_id ORDER BY day, file) AS cell_id,
        CASE outcome
            WHEN 'masked' THEN problem <> 'balancing' AND coalesce(bool_or(q.samples >= 0.1 * logged.samples), true)
            WHEN 'noted' THEN problem NOT IN {_ROUTINE_PROBLEMS}
            ELSE true
        END AS serious
    FROM data_quality AS q
    LEFT JOIN newest USING (pack_id)
    LEFT JOIN stored.pack_days AS logged USING (pack_id, day)
    WHERE problem <> 'stale' AND coalesce(day <= $day, true) AND coalesce(day > newest_day - {RECENT_DAYS}, true)
    GROUP BY pack_id, problem, outcome, CASE WHEN pack_id IS NULL THEN file END
    ORDER BY
        serious DESC, list_position(['set_aside', 'masked', 'noted'], outcome), sum(q.samples) DESC NULLS LAST,
        pack_id, problem, detail
"""


@dataclass
class Pack:
    id: str
    page: str  # its file's name
    health: Record | None  # its newest row of `pack_health`; None if nothing could be calculated
    stale: bool
    flags: list[Record] = field(default_factory=list)  # active, worst first
    cleared: list[Record] = field(default_factory=list)
    problems: list[Record] = field(default_factory=list)  # worst first


@dataclass(frozen=True)
class Snapshot:
    day: date | None  # None if no pack has any result
    newest_day: date | None  # of the whole warehouse
    timezone: str
    thresholds: Record
    packs: list[Pack]  # by id
    packs_left_out: int
    flags: list[Record]  # rows of `flags`, worst first, each with its `pack` and an `anchor` in that pack's page
    file_problems: list[Record]


def read_snapshot(connection: DuckDBPyConnection, pack_ids: Sequence[str], day: date | None) -> Snapshot:
    (span,) = records(connection, "SELECT min(day) AS first, max(day) AS last FROM pack_health")
    if day and span.first and day < span.first:
        raise InputError(f"The warehouse has nothing as early as {day}; its first day is {span.first}.")
    if day and span.last and day > span.last:
        raise InputError(f"The warehouse has nothing as late as {day}; its newest day is {span.last}.")
    day = day or span.last
    as_of = {"day": day or date.max}
    known = sorted(row.pack_id for row in records(connection, _PACK_IDS))
    for pack_id in sorted(set(pack_ids) - set(known)):
        advice = suggest(pack_id, known) if 0 < len(known) <= 50 else "`lfpcore sql` can list those it has."
        raise InputError(f"The warehouse has no pack '{pack_id}'; {advice}")

    (thresholds,) = records(connection, "FROM thresholds")
    health = {row.pack_id: row for row in records(connection, _HEALTH, as_of)}
    problems = records(connection, _PROBLEMS, as_of)
    seen = health.keys() | {problem.pack_id for problem in problems}
    packs = {}
    for pack_id in sorted(set(pack_ids)) or filter(seen.__contains__, known):
        row = health.get(pack_id)
        stale = row is not None and (as_of["day"] - row.day).days > thresholds.stale_after_days
        packs[pack_id] = Pack(pack_id, page_name(pack_id), row, stale)

    flags = [flag for flag in records(connection, _FLAGS, as_of) if flag.pack_id in packs]
    for flag in flags:
        flag.pack = pack = packs[flag.pack_id]
        flag.anchor = f"flag-{len(pack.flags) + len(pack.cleared) + 1}"
        (pack.flags if flag.active else pack.cleared).append(flag)
    for problem in problems:
        if problem.pack_id in packs:
            packs[problem.pack_id].problems.append(problem)
    return Snapshot(
        day=day,
        newest_day=span.last,
        timezone=records(connection, "SELECT current_setting('TimeZone') AS name")[0].name,
        thresholds=thresholds,
        packs=list(packs.values()),
        packs_left_out=len(known) - len(packs) if pack_ids else 0,
        flags=flags,
        file_problems=[problem for problem in problems if problem.pack_id is None and problem.serious],
    )


def records(connection: DuckDBPyConnection, sql: str, parameters: Mapping[str, object] | None = None) -> list[Record]:
    result = connection.execute(sql, parameters)
    names = [column[0] for column in result.description]
    return [Record(**dict(zip(names, row, strict=True))) for row in result.fetchall()]
