"""Running a user's query, or one of warehouse/queries/, without letting it change anything."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import duckdb
from duckdb import DuckDBPyConnection, DuckDBPyRelation

from lfpcore.errors import InputError, suggest
from lfpcore.resources import resource
from lfpcore.store.quoting import identifier

# A read-only connection can CREATE only what is temporary. It would still COPY over a file, the warehouse's too.
_HARMLESS = {"SELECT", "EXPLAIN", "CREATE", "SET", "VARIABLE_SET", "TRANSACTION"}
_EXPLAIN = re.compile(r"^.*?\bexplain\b\s*(analy[sz]e\b|\([^)]*\))?", re.IGNORECASE | re.DOTALL)
_VARIABLE = re.compile(r"getvariable\('(\w+)'\)", re.IGNORECASE)


@dataclass(frozen=True)
class NamedQuery:
    name: str
    sql: str

    @property
    def question(self) -> str:
        return self.sql.partition("\n")[0].removeprefix("--").strip()


def named_queries() -> dict[str, NamedQuery]:
    paths = sorted(resource("warehouse/queries").glob("*.sql"))
    return {path.stem: NamedQuery(path.stem, path.read_text(encoding="utf-8")) for path in paths}


def run_query(connection: DuckDBPyConnection, sql: str, parameters: Mapping[str, str]) -> DuckDBPyRelation:
    """The rows of the last statement. Each parameter is text, read as `$name` or as `getvariable('name')`."""
    statements = connection.extract_statements(sql)
    if not statements:
        raise InputError("The query is empty; `lfpcore sql` alone lists the tables and the named queries.")
    for statement in statements:
        _check_harmless(connection, statement)
    bound = {name for statement in statements for name in statement.named_parameters}
    known = bound | set(_VARIABLE.findall(sql))
    for name in sorted(parameters.keys() - known):
        raise InputError(f"The query has no parameter '{name}'; {suggest(name, known) if known else 'it takes none.'}")
    for name in sorted(bound - parameters.keys()):
        raise InputError(f"The query needs --param {name}=VALUE.")

    for name, value in parameters.items():
        connection.execute(f"SET VARIABLE {identifier(name)} = ?", [value])
    if bound:
        for statement in statements:
            rows = connection.sql(statement, params={name: parameters[name] for name in statement.named_parameters})
    else:
        rows = connection.sql(sql)
    if rows is None:
        raise InputError("The last statement gives no rows; end with a SELECT.")
    return rows


def _check_harmless(connection: DuckDBPyConnection, statement: duckdb.Statement) -> None:
    kind = statement.type.name
    if kind not in _HARMLESS:
        raise InputError(f"`lfpcore sql` is read-only, and does not run {kind}; to write a file, use --out.")
    if kind == "EXPLAIN":  # with ANALYZE, it runs what it explains
        for explained in connection.extract_statements(_EXPLAIN.sub("", statement.query)):
            _check_harmless(connection, explained)
