"""Tables with a column of each type, for the JDBC tests. Row 1 has values, and row 2 nulls."""

from __future__ import annotations

import datetime
from decimal import Decimal
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

MOMENT = datetime.datetime(2026, 1, 2, 3, 4, 5)
MICROS = MOMENT.replace(microsecond=678901)
COLUMNS = {
    "flag": (pa.bool_(), True),
    "i8": (pa.int8(), 44),
    "i16": (pa.int16(), -32768),
    "i32": (pa.int32(), 7),
    "i64": (pa.int64(), -(2**63)),
    "u8": (pa.uint8(), 2**8 - 1),
    "u16": (pa.uint16(), 2**16 - 1),
    "u32": (pa.uint32(), 2**32 - 1),
    "u64": (pa.uint64(), 2**64 - 1),
    "f16": (pa.float16(), 1.5),
    "f32": (pa.float32(), 0.1),
    "f64": (pa.float64(), 0.1),
    "d32": (pa.decimal32(5, 1), Decimal("1234.5")),
    "d128": (pa.decimal128(12, 2), Decimal("-0.25")),
    "d256": (pa.decimal256(50, 3), Decimal("1" * 47 + ".125")),
    "words": (pa.string(), "név"),
    "large_words": (pa.large_string(), "név"),
    "category": (pa.dictionary(pa.int8(), pa.string()), "red"),
    "bytes": (pa.binary(), b"\x00\xff"),
    "fixed_bytes": (pa.binary(2), b"\x00\xff"),
    "day": (pa.date32(), MOMENT.date()),
    "day64": (pa.date64(), MOMENT.date()),
    "time_ms": (pa.time32("ms"), MOMENT.time()),
    "time_us": (pa.time64("us"), MOMENT.time()),
    "time_ns": (pa.time64("ns"), MOMENT.time()),
    "ts_s": (pa.timestamp("s"), MOMENT),
    "ts_ms": (pa.timestamp("ms"), MOMENT),
    "ts_us": (pa.timestamp("us"), MICROS),
    "ts_ns": (pa.timestamp("ns"), MICROS),
    "ts_zoned": (pa.timestamp("us", "Asia/Tokyo"), MICROS.replace(tzinfo=datetime.UTC)),
    "span": (pa.duration("us"), datetime.timedelta(hours=36)),
    "nothing": (pa.null(), None),
    "list": (pa.list_(pa.uint8()), [255, None]),
    "large_list": (pa.large_list(pa.string()), ["a", "b"]),
    "vector": (pa.list_(pa.float16(), 2), [0.5, 2.0]),
    "lists": (pa.list_(pa.list_(pa.int32())), [[1], [2, 3]]),
    "record": (pa.struct({"n": pa.uint64(), "s": pa.string()}), {"n": 2**64 - 1, "s": "a"}),
    "pairs": (pa.map_(pa.string(), pa.uint32()), [("a", 2**32 - 1)]),
}
ANNOTATED = """
    SELECT 1 AS id, 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'::UUID AS key, '{"a":1}'::JSON AS doc,
        {'a': 1}::VARIANT AS anything, INTERVAL '14 months 3 days 4 seconds' AS period
    UNION ALL SELECT 2, NULL, NULL, NULL, NULL
"""


def write(folder: Path) -> dict[str, Path]:
    """Writes `kinds` and `annotated`, and `events`, which is empty and takes inserts."""
    tables = {name: folder / name for name in ["kinds", "annotated", "events"]}
    for path in tables.values():
        path.mkdir()
    arrays = {name: pa.array([value, None], kind) for name, (kind, value) in COLUMNS.items()}
    kinds = pa.table({"id": [1, 2], **arrays})
    pq.write_table(kinds, tables["kinds"] / "0.parquet")
    events = kinds.select(["id", "i8", "ts_us", "ts_ns", "ts_zoned", "time_us", "day"])
    pq.write_table(events.slice(0, 0), tables["events"] / "0.parquet")
    file = str(tables["annotated"] / "0.parquet")
    duckdb.execute(f"COPY ({ANNOTATED}) TO ? (FORMAT parquet)", [file])
    return tables
