"""Runs each line of input, a JSON string of SQL, and prints its nanoseconds and rows."""

import importlib
import json
import sys
import time
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal

import pyarrow as pa

# It returns Arrow, as the other engines do: making Python objects is not the engine's time.
Engine = Callable[[str], pa.Table]


def duckdb() -> Engine:
    config = {"autoinstall_known_extensions": False}
    connection = importlib.import_module("duckdb").connect(config=config)
    connection.execute("SET enable_progress_bar = false")

    def run(sql: str) -> pa.Table:
        relation = connection.sql(sql)
        return pa.table({}) if relation is None else relation.to_arrow_table()

    return run


def chdb() -> Engine:
    session = importlib.import_module("chdb.session").Session()

    def run(sql: str) -> pa.Table:
        stream = session.query(sql, "ArrowStream").bytes()
        return pa.ipc.open_stream(stream).read_all() if stream else pa.table({})

    return run


def cell(value: object) -> object:
    if value is None:
        return "Null"
    if isinstance(value, float):
        return {"Float": value}
    if isinstance(value, int | Decimal):
        return {"Exact": format(Decimal(value), "f")}
    if isinstance(value, datetime):
        return {"Text": value.replace(tzinfo=None).isoformat()}
    return {"Text": str(value)}


engine = {"duckdb": duckdb, "chdb": chdb}[sys.argv[1]]()
for line in sys.stdin:
    sql = json.loads(line)
    start = time.perf_counter_ns()
    arrays = engine(sql).columns
    nanos = time.perf_counter_ns() - start
    columns = [[cell(value) for value in column.to_pylist()] for column in arrays]
    print(json.dumps([nanos, list(zip(*columns, strict=True))]), flush=True)
