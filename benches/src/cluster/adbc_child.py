"""Sends each line of input, a JSON string of SQL, to a node. Prints its nanoseconds and rows."""

import json
import sys
import time

import adbc_driver_flightsql
import pyarrow as pa
from adbc_driver_manager import AdbcConnection, AdbcStatement


def cell(value: object) -> object:
    return {"Float": value} if isinstance(value, float) else {"Text": str(value)}


# Below the DB-API, which would prepare each statement in a call of its own.
connection = AdbcConnection(adbc_driver_flightsql.connect(sys.argv[1]))
for line in sys.stdin:
    with AdbcStatement(connection) as statement:
        statement.set_sql_query(json.loads(line))
        start = time.perf_counter_ns()
        table = pa.RecordBatchReader.from_stream(
            statement.execute_query()[0]
        ).read_all()
        nanos = time.perf_counter_ns() - start
    columns = [
        [cell(value) for value in column.to_pylist()] for column in table.columns
    ]
    print(json.dumps([nanos, list(zip(*columns, strict=True))]), flush=True)
