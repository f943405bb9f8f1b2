"""What a run did, for the terminal and for Prefect's artifact."""

import re
import sys
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from lfpcore.errors import ExitStatus
from lfpcore.store.reader import connect
from lfpcore.store.warehouse import Warehouse

_LISTED = 5  # in the terminal; the artifact lists more
_LISTED_IN_ARTIFACT = 100


@dataclass(frozen=True)
class Flag:
    pack_id: str
    cell_id: str | None
    kind: str
    severity: str
    evidence: str
    action: str

    @property
    def key(self) -> tuple[str, str | None, str]:
        return self.pack_id, self.cell_id, self.kind

    @property
    def level(self) -> int:
        return ("info", "warning", "critical").index(self.severity)

    @property
    def subject(self) -> str:
        return self.pack_id if self.cell_id is None else f"{self.pack_id} cell {self.cell_id}"


@dataclass
class Summary:
    warehouse: Path
    generation: int | None = None  # None where nothing was new, and nothing was published
    packs: int = 0
    pack_days: int = 0
    cell_samples: int = 0
    first_day: date | None = None
    last_day: date | None = None
    newest_day: date | None = None  # in the warehouse before this run
    set_aside: dict[str, str] = field(default_factory=dict)  # pack or file: why
    notes: list[str] = field(default_factory=list)
    new_flags: list[Flag] = field(default_factory=list)  # raised or made worse, most urgent first
    cleared_flags: list[Flag] = field(default_factory=list)
    report: Path | None = None

    @property
    def status(self) -> ExitStatus:
        return ExitStatus.SOME_SET_ASIDE if self.set_aside else ExitStatus.DONE

    @property
    def headline(self) -> str:
        if self.generation is None:
            newest = f"; its newest day is {self.newest_day}" if self.newest_day else ""
            return f"Nothing new: {self.warehouse} is unchanged{newest}."
        work = "no day needed calculating"
        if self.pack_days:
            days = self.first_day if self.first_day == self.last_day else f"{self.first_day} to {self.last_day}"
            work = f"{counted(self.packs, 'pack')}, {days}, {self.cell_samples:,} cell-samples"
        return f"Published {self.warehouse} (run {self.generation}): {work}."

    def compare_flags(self, before: list[Flag], after: list[Flag]) -> None:
        known, still_open = {flag.key: flag.level for flag in before}, {flag.key for flag in after}
        self.new_flags = [flag for flag in after if flag.level > known.get(flag.key, -1)]
        self.cleared_flags = [flag for flag in before if flag.key not in still_open]

    def text(self) -> str:
        lines = [self.headline]
        if self.generation is not None:
            lines.append(f"Flags: {len(self.new_flags)} new, {len(self.cleared_flags)} cleared.")
            lines += _first([f"  {flag.severity:8} {flag.kind:15} {flag.subject}" for flag in self.new_flags], "flags")
        return "\n".join(lines)

    def warnings(self) -> list[str]:
        set_aside = [
            f"Set aside: {why}" if why.startswith(f"{name} ") else f"Set aside {name}: {why}"
            for name, why in sorted(self.set_aside.items())
        ]
        return _first(set_aside, "data_quality") + _first(self.notes, "data_quality")

    def markdown(self) -> str:
        flag_heads = ("Severity", "Kind", "Where", "Evidence", "Action")
        sections = [_escaped(self.headline), *map(_escaped, self.notes[:_LISTED_IN_ARTIFACT])]
        for title, flags in (("New flags", self.new_flags), ("Cleared flags", self.cleared_flags)):
            rows = [(flag.severity, flag.kind, flag.subject, flag.evidence, flag.action) for flag in flags]
            sections.append(_section(title, flag_heads, rows))
        sections.append(_section("Set aside", ("Pack or file", "Why"), sorted(self.set_aside.items())))
        return "\n\n".join(sections)


def active_flags(warehouse: Warehouse) -> list[Flag]:
    if warehouse.current() is None:
        return []
    query = "SELECT pack_id, cell_id, kind, severity, evidence, action FROM flags WHERE active ORDER BY priority"
    with connect(warehouse.root) as connection:
        return [Flag(*row) for row in connection.execute(query).fetchall()]


def tell(line: str) -> None:
    """Progress and warnings go to standard error, so that standard output is only the result."""
    print(line, file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _first(lines: list[str], table: str) -> list[str]:
    more = [f"  and {len(lines) - _LISTED:,} more: see the table {table}."]
    return lines if len(lines) <= _LISTED + 1 else lines[:_LISTED] + more


def _section(title: str, heads: tuple[str, ...], rows: list) -> str:
    if not rows:
        return f"## {title}\n\nNone."
    table = [heads, ("---",) * len(heads), *(map(_escaped, row) for row in rows[:_LISTED_IN_ARTIFACT])]
    return f"## {title} ({len(rows):,})\n\n" + "\n".join(f"| {' | '.join(cells)} |" for cells in table)


def _escaped(text: str) -> str:
    """Ids and paths are the user's text, not Markdown. An underscore inside a word is never markup."""
    return re.sub(r"([\\`*\[\]<>|&~]|\b_|_\b)", r"\\\1", " ".join(text.split()))
