"""Checking that an attached file defines the three plain tables and nothing else."""

import re

import duckdb

from cara_audit.errors import MalformedError, UndecidedError
from cara_audit.ledger import limits
from cara_audit.ledger.connection import Connection
from cara_audit.ledger.tables import ROW_LIMITS, TABLES, refuse_newer

# What a file can define besides tables: the function that lists it, its name, and a condition.
_OTHER_OBJECTS = {
    "view": ("duckdb_views", "view_name", "NOT internal"),
    "macro": ("duckdb_functions", "function_name", "true"),
    "schema": ("duckdb_schemas", "schema_name", "schema_name <> 'main'"),
    "index": ("duckdb_indexes", "index_name", "true"),
    "sequence": ("duckdb_sequences", "sequence_name", "true"),
    "type": ("duckdb_types", "type_name", "NOT internal"),
    "comment on table": ("duckdb_tables", "table_name", "comment IS NOT NULL"),
    "comment on column": ("duckdb_columns", "column_name", "comment IS NOT NULL"),
    "trigger": ("duckdb_triggers", "trigger_name", "true"),
}


def definition(table: str) -> str:
    return "(" + ", ".join(f'"{name}" {type_}' for name, type_ in TABLES[table].items()) + ")"


def _require_plain(table: str, sql: str) -> None:
    """Compare whole definitions, which show generated columns, defaults, collations and constraints."""
    expected, found = (text[text.find("(") :].replace('"', "") for text in (definition(table), sql))
    if re.sub(r"\s*;\s*\Z", "", found) != expected:
        raise MalformedError(f"table {table} must be {expected}, but is {found[:300]}")


def _listed(connection: Connection, function: str, columns: str, condition: str) -> list[tuple]:
    return connection.rows(
        f"SELECT {columns} FROM system.main.{function}() WHERE database_name = 'src' AND {condition}"
    )


def _other_objects(connection: Connection) -> list[tuple[str, str]]:
    found = []
    for what, (function, column, condition) in _OTHER_OBJECTS.items():
        if what == "trigger" and duckdb.__version__.startswith("1."):
            continue
        found += [(what, name) for (name,) in _listed(connection, function, column, condition)]
    return found


def check_catalog(connection: Connection) -> None:
    """Raise unless the file is a container of a known format, within the limits. Reads only plain tables."""
    tables = dict(_listed(connection, "duckdb_tables", "table_name, sql", "schema_name = 'main'"))
    others = _other_objects(connection)
    if not TABLES.keys() & {*tables, *(name for _, name in others)}:
        raise UndecidedError(f"{connection.path} is not a ledger: it has no table of entries")
    if "entries" in tables and not others:
        _refuse_newer(connection)
    if others:
        what, name = others[0]
        raise MalformedError(f"the ledger holds the {what} {name[:80]!r}; only three plain tables may exist")
    for table in sorted(tables.keys() | TABLES.keys()):
        if table not in TABLES:
            raise MalformedError(f"the ledger holds the unknown table {table[:80]!r}")
        if table not in tables:
            raise MalformedError(f"the ledger has no table {table}")
        _require_plain(table, tables[table])
    for table, size in _listed(connection, "duckdb_tables", "table_name, estimated_size", "true"):
        limits.within(size, ROW_LIMITS[table], f"rows of {table}")
    if not connection.rows("SELECT seq FROM src.main.entries LIMIT 1"):
        raise UndecidedError(f"{connection.path} is not a ledger: it has no entries")


def _refuse_newer(connection: Connection) -> None:
    """A later format may have other tables and columns, but keeps a stored seq and body."""
    stored = dict(
        _listed(
            connection,
            "duckdb_columns",
            "column_name, data_type",
            "table_name = 'entries' AND column_default IS NULL",
        )
    )
    if (stored.get("seq"), stored.get("body")) == ("BIGINT", "VARCHAR"):
        first = "FROM src.main.entries WHERE seq = 0 LIMIT 1"
        cut = f"CASE WHEN strlen(body) <= {limits.MAX_BODY_BYTES} THEN body END"
        for size, body in connection.rows(f"SELECT strlen(body), {cut} {first}"):
            limits.within(size or 0, limits.MAX_BODY_BYTES, "bytes in a body")
            refuse_newer(body or "")
