"""Rows for `data_quality`, from whichever stage found something."""

from typing import Any, Literal

from lfpcore.telemetry.problems import Kind, Problem

Outcome = Literal["noted", "masked", "set_aside"]

_MASKING = {
    Kind.SKIPPED_TABLE,
    Kind.UNREADABLE_ROWS,
    Kind.WRONG_CLOCK,
    Kind.NOT_A_NUMBER,
    Kind.MISSING_VALUES,
    Kind.OUT_OF_RANGE,
    Kind.SPIKE,
    Kind.REPEATED_ROWS,
    Kind.CONFLICTING_ROWS,
    Kind.FROZEN,
    Kind.BALANCING,
}


def finding(problem: str, outcome: Outcome, detail: str, **where: Any) -> dict[str, Any]:
    return {"problem": problem, "outcome": outcome, "detail": detail, **where}


def finding_of(problem: Problem) -> dict[str, Any]:
    outcome: Outcome = "set_aside" if problem.set_aside else "masked" if problem.kind in _MASKING else "noted"
    where = problem.model_dump(include={"pack_id", "day", "channel", "file"})
    return finding(str(problem.kind), outcome, problem.message, samples=problem.count or None, **where)


def error_text(error: BaseException) -> str:
    first_line = str(error).strip().partition("\n")[0][:300]
    return f"{type(error).__name__}: {first_line}" if first_line else type(error).__name__
