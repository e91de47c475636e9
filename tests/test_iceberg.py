"""Iceberg's partition transforms and the scope of its deletes, on tables that pyiceberg writes."""

import itertools
import uuid
from datetime import UTC, date, datetime, time
from decimal import Decimal
from pathlib import Path

import lakebed
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyiceberg import types
from pyiceberg.catalog.memory import InMemoryCatalog
from pyiceberg.io.pyarrow import schema_to_pyarrow
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat
from pyiceberg.partitioning import PartitionField, PartitionSpec
from pyiceberg.schema import Schema
from pyiceberg.transforms import parse_transform
from pyiceberg.typedef import Record
from pyiceberg.types import NestedField

MOMENTS = [
    datetime.fromisoformat(it)
    for it in (
        "1900-02-28 12:00",
        "1969-12-31 23:59:59.999999",
        "1970-01-01",
        "2024-02-29 23:59:59",
    )
]
MOMENTS += [
    datetime.fromisoformat("2024-03-01"),
    datetime.fromisoformat("2024-12-31 23:00"),
]
CALENDAR = ["year", "month", "day"]
# Each type, its values, and the transforms besides `identity` that it has.
TYPES = [
    (types.BooleanType(), [False, True], []),
    (
        types.IntegerType(),
        [-1000, -11, -10, -1, 0, 9, 10, 2**31 - 1],
        ["bucket[5]", "truncate[10]"],
    ),
    (types.LongType(), [-(2**40), -1, 0, 34, 2**63 - 1], ["bucket[5]", "truncate[10]"]),
    (
        types.DecimalType(9, 2),
        [
            Decimal(it)
            for it in ("-1.29", "-1.28", "0", "1.27", "1.28", "14.20", "9999999.99")
        ],
        ["bucket[5]", "truncate[50]"],
    ),
    (types.DateType(), sorted({it.date() for it in MOMENTS}), ["bucket[5]", *CALENDAR]),
    (
        types.TimeType(),
        [time(0), time(22, 31, 8), time(23, 59, 59, 999999)],
        ["bucket[5]"],
    ),
    (types.TimestampType(), MOMENTS, ["bucket[5]", *CALENDAR, "hour"]),
    (
        types.TimestamptzType(),
        [it.replace(tzinfo=UTC) for it in MOMENTS],
        ["day", "bucket[5]"],
    ),
    (
        types.StringType(),
        ["", "a", "ab", "abc", "a\x7f", "iceberg", "z日本", "日本語", "😀😀😀"],
        ["bucket[5]", "truncate[2]"],
    ),
    (types.BinaryType(), [b"\0", b"ab", b"abc", b"\xff\xff\xff"], ["bucket[5]"]),
    (types.UUIDType(), [uuid.UUID(int=it << 125) for it in range(6)], ["bucket[5]"]),
]
CASES = [
    (kind, values, it) for kind, values, more in TYPES for it in ["identity", *more]
]
# pyiceberg cannot write these.
CASES = [
    it for it in CASES if f"{it[0]} {it[2]}" not in ("time bucket[5]", "uuid identity")
]
NUMBERS = itertools.count()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("warehouse")


@pytest.fixture(scope="module")
def hangar(folder):
    flags = ["--memory=64MiB", "--result-cache=0", f"--allow-location={folder}"]
    with lakebed.node(folder / "node", *flags) as node:
        yield node.hangar


@pytest.fixture(scope="module")
def catalog(folder):
    catalog = InMemoryCatalog("memory", warehouse=folder.as_uri())
    catalog.create_namespace("db")
    return catalog


def create(catalog, fields, transform):
    """A table whose second column is partitioned, and whose manifests have no bounds."""
    schema = Schema(NestedField(1, "id", types.LongType()), *fields)
    spec = PartitionSpec(PartitionField(2, 1000, parse_transform(transform), "part"))
    properties = {"write.metadata.metrics.default": "none"}
    name = f"db.t{next(NUMBERS)}"
    return catalog.create_table(
        name, schema, partition_spec=spec, properties=properties
    )


def define(hangar, table):
    name = table.name()[-1]
    hangar.sql(
        f"CREATE EXTERNAL TABLE {name} STORED AS ICEBERG LOCATION '{table.location()}'"
    )
    return name


def ids(hangar, name, condition="true"):
    return hangar.sql(f"SELECT id FROM {name} WHERE {condition} ORDER BY id")[
        0
    ].to_pylist()


def literal(value):
    if isinstance(value, bytes):
        return f"X'{value.hex()}'"
    if isinstance(value, date | time):
        return f"'{value.isoformat()}'"
    return f"'{value}'" if isinstance(value, str | uuid.UUID) else str(value)


@pytest.mark.parametrize(
    ("kind", "values", "transform"), CASES, ids=[f"{a}-{c}" for a, _, c in CASES]
)
def test_a_transform_rules_out_files_and_never_rows(
    catalog, hangar, kind, values, transform
):
    table = create(catalog, [NestedField(2, "v", kind)], transform)
    stored = [it.bytes if isinstance(it, uuid.UUID) else it for it in values]
    rows = {"id": range(len(values) + 1), "v": [*stored, None]}
    table.append(pa.table(rows, schema=table.schema().as_arrow()))
    name = define(hangar, table)

    # Before any footer is known, all the files of other partitions are taken away.
    paths = [
        Path(it.file.file_path.removeprefix("file://"))
        for it in table.scan().plan_files()
    ]
    others = [
        it
        for it in paths
        if len(values) - 1 not in pq.ParquetFile(it).read()[0].to_pylist()
    ]
    if kind == types.BooleanType():
        # DataFusion tests a boolean by its bounds alone, and a file of nulls has none.
        others = [it for it in others if "part=null" not in str(it)]
    assert others
    for path in others:
        path.rename(f"{path}.away")
    assert ids(hangar, name, f"v = {literal(values[-1])}") == [len(values) - 1]
    for path in others:
        Path(f"{path}.away").rename(path)

    everything = list(range(len(values)))
    assert ids(hangar, name, "v IS NULL") == [len(values)]
    for at, text in enumerate(map(literal, values)):
        assert ids(hangar, name, f"v = {text}") == [at], text
        assert ids(hangar, name, f"v >= {text}") == everything[at:], text
        assert ids(hangar, name, f"v <= {text}") == everything[: at + 1], text
    assert ids(hangar, name, f"v IN ({', '.join(map(literal, values))})") == everything
    assert ids(hangar, name, f"v NOT IN ({literal(values[0])})") == everything[1:]


def commit_deletes(table, content, schema, rows, partition, **more):
    """Commits a delete file, which pyiceberg cannot yet write by itself."""
    path = (
        Path(table.location().removeprefix("file://"))
        / f"deletes-{next(NUMBERS)}.parquet"
    )
    pq.write_table(pa.Table.from_pylist(rows, schema_to_pyarrow(schema)), path)
    about = {"file_path": path.as_uri(), "file_size_in_bytes": path.stat().st_size}
    about |= {
        "content": content,
        "file_format": FileFormat.PARQUET,
        "record_count": len(rows),
    }
    file = DataFile.from_args(partition=Record(*partition), **about, **more)
    file.spec_id = table.spec().spec_id
    with (
        table.transaction() as change,
        change.update_snapshot().fast_append() as append,
    ):
        append.append_data_file(file)


def test_deletes_reach_only_their_partition_and_earlier_rows(catalog, hangar):
    point = types.StructType(
        NestedField(4, "x", types.LongType()), NestedField(5, "y", types.LongType())
    )
    fields = [NestedField(2, "p", types.StringType()), NestedField(3, "s", point)]
    table = create(catalog, fields, "identity")

    def append(*rows):
        rows = [dict(zip(("id", "p", "s"), row, strict=True)) for row in rows]
        table.append(pa.Table.from_pylist(rows, table.schema().as_arrow()))

    def delete_equal(partition, field_ids, *rows):
        schema = table.schema().select(*map(table.schema().find_column_name, field_ids))
        content = DataFileContent.EQUALITY_DELETES
        commit_deletes(
            table, content, schema, list(rows), partition, equality_ids=field_ids
        )

    one, two = {"x": 1, "y": 0}, {"x": 2, "y": 0}
    append(
        (0, "a", one),
        (1, "a", two),
        (2, "a", None),
        (3, "b", one),
        (4, None, one),
        (5, "b", two),
    )
    name = define(hangar, table)
    hangar.sql(f"CACHE TABLE {name}")

    (of_b,) = (it.file.file_path for it in table.scan("p = 'b'").plan_files())
    positions = Schema(
        NestedField(2147483546, "file_path", types.StringType()),
        NestedField(2147483545, "pos", types.LongType()),
    )
    rows = [
        {"file_path": of_b, "pos": 1},
        {"file_path": "file:///gone.parquet", "pos": 0},
    ]
    commit_deletes(table, DataFileContent.POSITION_DELETES, positions, rows, ["b"])
    assert ids(hangar, name) == [0, 1, 2, 3, 4]

    delete_equal(["a"], [4], {"s": {"x": 1}}, {"s": {"x": None}})
    assert ids(hangar, name) == [1, 3, 4]
    append((6, "a", one))
    delete_equal([None], [1, 4], {"id": 4, "s": {"x": 1}}, {"id": 6, "s": {"x": 1}})
    assert ids(hangar, name) == [1, 3, 6]

    # A delete that has no partition is for all of them.
    with table.update_spec() as update:
        update.remove_field("part")
    delete_equal([], [1, 4], {"id": 3, "s": {"x": 1}}, {"id": 1, "s": {"x": 1}})
    assert ids(hangar, name) == [1, 6]
    assert hangar.sql(f"SELECT count(*), max(p) FROM {name}").to_pylist()[0] == {
        "count(*)": 2,
        f"max({name}.p)": "a",
    }


def test_fields_in_lists_and_maps_are_found_by_id(catalog, hangar):
    pair = pa.struct({"a": pa.int32(), "b": pa.string()})
    schema = pa.schema(
        {"id": pa.int64(), "l": pa.list_(pair), "m": pa.map_(pa.string(), pair)}
    )
    table = catalog.create_table("db.nested", schema)
    value = {"a": 1, "b": "x"}
    table.append(
        pa.Table.from_pylist(
            [{"id": 0, "l": [value, None], "m": [("k", value)]}], schema
        )
    )
    name = define(hangar, table)
    hangar.sql(f"CACHE TABLE {name}")
    for inside in (("l", "element"), ("m", "value")):
        with table.update_schema() as update:
            update.update_column((*inside, "a"), types.LongType()).delete_column(
                (*inside, "b")
            )
        with table.update_schema() as update:
            update.rename_column((*inside, "a"), "b")
        with table.update_schema() as update:
            update.add_column((*inside, "a"), types.StringType())
    value = {"b": 1, "a": None}
    found = hangar.sql(f"SELECT * FROM {name}").to_pylist()
    assert found == [{"id": 0, "l": [value, None], "m": [("k", value)]}]
