"""Runs each line of input, a JSON string of SQL, and prints its nanoseconds and rows."""

import json
import sys
import time
from decimal import Decimal

import duckdb


def cell(value: object) -> object:
    if value is None:
        return "Null"
    if isinstance(value, float):
        return {"Float": value}
    if isinstance(value, int | Decimal):
        return {"Exact": format(Decimal(value), "f")}
    return {"Text": str(value)}


connection = duckdb.connect(config={"autoinstall_known_extensions": False})
connection.execute("SET enable_progress_bar = false")
for line in sys.stdin:
    sql = json.loads(line)
    start = time.perf_counter_ns()
    # Arrow, as the other engines return: making Python objects is not the engine's time.
    relation = connection.sql(sql)
    arrays = [] if relation is None else relation.to_arrow_table().columns
    nanos = time.perf_counter_ns() - start
    columns = [[cell(value) for value in column.to_pylist()] for column in arrays]
    print(json.dumps([nanos, list(zip(*columns, strict=True))]), flush=True)
