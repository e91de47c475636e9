"""Compares Hangar's outcome for a query with DuckDB's."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from threading import Timer

import duckdb
import pyarrow as pa

from . import tables
from .queries import Query

Row = tuple[object, ...]


class Outcome(Enum):
    RIGHT = "right, with rows"
    EMPTY = "right, with no rows"
    REFUSED = "refused by name"
    UNANSWERED = "not answered by DuckDB"
    DISPUTED = "right, and wrong in DuckDB's optimizer"
    WRONG = "wrong answers"
    PANIC = "panics"
    INTERNAL = "internal errors"
    ERROR = "other errors"


FAILURES = (Outcome.WRONG, Outcome.PANIC, Outcome.INTERNAL, Outcome.ERROR)

# The errors that name a shape of query which Hangar does not run. Any other is a failure.
REFUSALS = ["a correlated subquery cannot have"]


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    detail: str = ""

    def is_like(self, other: "Verdict") -> bool:
        same_error = self.outcome == Outcome.WRONG or self.detail[:45] == other.detail[:45]
        return self.outcome == other.outcome and same_error


class Oracle:
    """DuckDB, with the rows in its own tables, and set to DataFusion's dialect."""

    def __init__(self, contents: dict[str, pa.Table]) -> None:
        self._db = duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False})
        self._db.execute("SET enable_progress_bar = false")
        self._db.execute("SET integer_division = true")
        self._db.execute("SET default_null_order = 'nulls_last_on_asc_first_on_desc'")
        for name in tables.SHAPES:
            self._db.from_arrow(contents[name]).create(name)

    def judge(self, query: Query, ask: Callable[[str], pa.Table]) -> Verdict:
        try:
            actual = rows_of(ask(query.sql))
        except pa.ArrowException as error:
            verdict = of_error(str(error))
            if verdict.outcome == Outcome.ERROR and isinstance(self._answer(query), str):
                return Verdict(Outcome.UNANSWERED, verdict.detail)
            return verdict
        expected = self._answer(query)
        if isinstance(expected, str):
            return Verdict(Outcome.UNANSWERED, expected)
        found = difference(expected, actual, query.ordered)
        if not found:
            return Verdict(Outcome.RIGHT if actual else Outcome.EMPTY)
        self._db.execute("PRAGMA disable_optimizer")
        # A query as written may pair every row of two large tables.
        patience = Timer(5, self._db.interrupt)
        patience.start()
        as_written = self._answer(query)
        patience.cancel()
        self._db.execute("PRAGMA enable_optimizer")
        if isinstance(as_written, str) or difference(as_written, actual, query.ordered):
            return Verdict(Outcome.WRONG, found)
        return Verdict(Outcome.DISPUTED, found)

    def _answer(self, query: Query) -> list[Row] | str:
        sql = re.sub("LEFT (SEMI|ANTI)", r"\1", query.sql)
        try:
            return rows_of(self._db.sql(sql).to_arrow_table())
        except duckdb.Error as error:
            return str(error).partition("\n")[0]


def of_error(message: str) -> Verdict:
    message = re.split(r"\. (gRPC client debug context|Detail:)", message)[0]
    message = " ".join(message.split("with message: ")[-1].split())
    if "panicked" in message:
        return Verdict(Outcome.PANIC, message)
    if "Internal error" in message:
        return Verdict(Outcome.INTERNAL, message)
    named = any(refusal in message for refusal in REFUSALS)
    return Verdict(Outcome.REFUSED if named else Outcome.ERROR, message)


def rows_of(table: pa.Table) -> list[Row]:
    """Python compares numbers of different types by value, but holds NaN unequal to itself."""
    columns = [
        [math.nan if it is not None and math.isnan(it) else it for it in column.to_pylist()]
        if pa.types.is_floating(column.type)
        else column.to_pylist()
        for column in table.columns
    ]
    # Tuples take one object to be equal to itself, so the one `math.nan` compares equal.
    return list(zip(*columns, strict=True))


def difference(expected: list[Row], actual: list[Row], ordered: bool) -> str:
    if expected == actual:
        return ""
    missing, extra = Counter(expected) - Counter(actual), Counter(actual) - Counter(expected)
    if missing or extra:
        counts = f"{len(actual)} rows for DuckDB's {len(expected)}"
        return f"{counts}; missing {list(missing)[:3]}, extra {list(extra)[:3]}"
    if not ordered:
        return ""
    at = next(at for at, row in enumerate(actual) if row != expected[at])
    return f"out of order: row {at} is {actual[at]}, and DuckDB's is {expected[at]}"
