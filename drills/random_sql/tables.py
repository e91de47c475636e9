"""The tables. They have the same column names, as rules that go by name would get wrong."""

import math
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from random import Random
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from .model import Kind, Relation, Value

# Rows, files, and rows in a row group. A block has 8,192 rows, and a scan of 65,536 rows or more
# runs on the nodes that hold them.
SHAPES = {
    "tiny": (12, 1, 12),
    "few": (60, 2, 20),
    "small": (400, 2, 150),
    "mid": (9_000, 1, 8_500),
    "big": (68_000, 4, 10_000),
    "blank": (0, 1, 1),
}
WORDS = ["a", "", "A", "ab", "abc", "b", "a%", "a_c", " a ", "é", "日本", "12"]
WORDS += [f"longer than a view holds {n}" for n in range(4)]
ODD_FLOATS = [0.0, -0.0, math.nan, math.inf, -math.inf, 1.0, -1.0, 2.5]
COLUMNS = {
    "id": Kind.INT,
    "k": Kind.INT,
    "r": Kind.INT,
    "n": Kind.INT,
    "run": Kind.INT,
    "p": Kind.INT,
    "b": Kind.BOOL,
    "s": Kind.TEXT,
    "f": Kind.FLOAT,
    "x": Kind.ODD,
    "m": Kind.DECIMAL,
    "d": Kind.DATE,
    "ts": Kind.TIME,
}


def relation(name: str) -> Relation:
    rows, files, _ = SHAPES[name]
    distinct = {"id": rows, "r": rows // 2, "k": 10, "n": 100, "run": 6, "p": files}
    distinct |= {"s": 16, "f": 80, "x": 6, "m": 400, "d": 90, "ts": 700}
    columns = tuple(
        Value(column, kind, max(1, min(rows, distinct.get(column, 2))))
        for column, kind in COLUMNS.items()
    )
    return Relation(name, columns, max(rows, 1), columns[:1])


def contents(name: str) -> pa.Table:
    rows, files, _ = SHAPES[name]
    random = Random(name)

    def column(values: Sequence[Any], data_type: pa.DataType) -> pa.Array:
        drawn = random.choices(values, k=rows)
        return pa.array([None if random.random() < 0.12 else it for it in drawn], data_type)

    start = datetime(2023, 12, 15)
    # Long runs make whole blocks and row groups constant, or null.
    runs = [3, 3, None, None, 0, 1, 5, 7]
    columns = {
        "id": pa.array(range(rows), pa.int64()),
        "k": column(range(10), pa.int32()),
        "r": column(range(-2, rows), pa.int64()),
        "n": column(range(-50, 50), pa.int16() if name in ("few", "big") else pa.int32()),
        "run": pa.array([runs[row * len(runs) // rows] for row in range(rows)], pa.int64()),
        "p": pa.array([row * files // rows for row in range(rows)], pa.int64()),
        "b": column([True, False], pa.bool_()),
        "s": column(WORDS, pa.string()),
        "f": column([n / 4 for n in range(-40, 40)], pa.float64()),
        "x": column(ODD_FLOATS, pa.float32() if name == "few" else pa.float64()),
        "m": column([Decimal(n) / 20 for n in range(-200, 200)], pa.decimal128(9, 2)),
        "d": column([date(2023, 12, 15) + timedelta(n) for n in range(90)], pa.date32()),
        "ts": column([start + timedelta(hours=3 * n) for n in range(720)], pa.timestamp("us")),
    }
    fields = [pa.field(key, it.type, nullable=key != "id") for key, it in columns.items()]
    return pa.table(columns, pa.schema(fields))


def write(folder: Path, tables: dict[str, pa.Table]) -> dict[str, Path]:
    """Writes each table to a subfolder. `p` is a partition folder in `big` and in `few`."""
    for name, (rows, files, group_rows) in SHAPES.items():
        table = tables[name]
        for file in range(files):
            part, path = table.slice(file * rows // files, rows // files), folder / name
            if name in ("big", "few"):
                part, path = part.drop_columns("p"), path / f"p={file}"
            path.mkdir(parents=True, exist_ok=True)
            pq.write_table(part, path / f"{file}.parquet", row_group_size=group_rows)
    return {name: folder / name for name in SHAPES}
