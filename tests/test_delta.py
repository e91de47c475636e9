"""Delta tables with logs written by hand: what is cached, what is read, and what is refused."""

import datetime
import json
import os
import shutil
from decimal import Decimal

import lakebed
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import testbed
from delta_log import DeltaLog, protocol
from deltalake import DeltaTable

IDS = pa.schema([("id", pa.int64())])


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    flags = [f"--allow-location={tmp_path_factory.mktemp('allowed', numbered=False)}"]
    flags += ["--memory=128MiB", "--refresh-interval=200ms"]
    with lakebed.node(tmp_path_factory.mktemp("node"), *flags) as started:
        yield started


@pytest.fixture
def log(node, tmp_path, tmp_path_factory):
    node.hangar.sql("DROP TABLE IF EXISTS t")
    return DeltaLog(tmp_path_factory.getbasetemp() / "allowed" / tmp_path.name)


def create(node, log):
    node.hangar.sql(f"CREATE EXTERNAL TABLE t STORED AS DELTA LOCATION '{log.folder}'")


def rows(node, sql):
    return list(zip(*(it.to_pylist() for it in node.hangar.sql(sql).columns)))


def refused(node, sql, *words):
    with pytest.raises(pa.ArrowException) as caught:
        node.hangar.sql(sql)
    assert all(word in str(caught.value) for word in words), caught.value


def ids(start, end):
    return pa.table({"id": range(start, end)}, IDS)


def start(node, log, *tables):
    added = [log.write(it) for it in tables]
    log.commit(protocol("deletionVectors"), log.metadata(IDS), *added)
    create(node, log)
    return added


def column(name, number, kind="long"):
    mapping = {"id": number, "physicalName": f"p{number}"}
    metadata = {f"delta.columnMapping.{key}": value for key, value in mapping.items()}
    return {"name": name, "type": kind, "nullable": True, "metadata": metadata}


def mapped(log, mode, top, inner, number=1):
    """The metadata of a table with a column and a struct, under these names."""
    nested = {"type": "struct", "fields": [column(inner, 3)]}
    fields = [column(top, number), column("s", 2, nested)]
    return log.metadata(
        fields, **{"columnMapping.mode": mode, "columnMapping.maxColumnId": "9"}
    )


def mapped_rows(start, end):
    def field(number, kind):
        return pa.field(f"p{number}", kind, metadata={"PARQUET:field_id": str(number)})

    schema = pa.schema(
        [field(1, pa.int64()), field(2, pa.struct([field(3, pa.int64())]))]
    )
    return pa.table(
        [range(start, end), [{"p3": -it} for it in range(start, end)]], schema=schema
    )


@pytest.mark.parametrize("mode", ["name", "id"])
def test_deletes_renames_and_time_travel_share_the_chunks(node, log, mode):
    added = log.write(mapped_rows(0, 20_000), group_rows=9_000)
    log.commit(
        protocol("columnMapping", "deletionVectors"), mapped(log, mode, "a", "x"), added
    )
    create(node, log)
    node.hangar.sql("CACHE TABLE t")
    chunks = "SELECT row_group, ctime, planned FROM hangar.chunks WHERE table_name = 't' ORDER BY 1, 2"
    built, read = rows(node, chunks), node.data_bytes()
    summary = "SELECT count(*), min({0}), max({0}), min(s.{1}) FROM t"
    assert rows(node, summary.format("a", "x")) == [(20_000, 0, 19_999, -19_999)]

    log.commit(*log.delete(added, [0, 8_999, 9_000, 19_999]))
    assert rows(node, summary.format("a", "x")) == [(19_996, 1, 19_998, -19_998)]
    assert rows(node, "SELECT a FROM t ORDER BY a LIMIT 1") == [(1,)]
    log.commit(mapped(log, mode, "b", "y"))
    assert rows(node, summary.format("b", "y")) == [(19_996, 1, 19_998, -19_998)]
    assert rows(node, "SELECT s FROM t WHERE s.y = -7") == [({"y": -7},)]
    refused(node, summary.format("a", "x"), "a")
    old = summary.format("t.a", "x") + " VERSION AS OF 0"
    assert rows(node, old) == [(20_000, 0, 19_999, -19_999)]

    node.hangar.sql("REFRESH TABLE t")
    node.hangar.sql("CACHE TABLE t")
    assert (rows(node, chunks), node.data_bytes()) == (built, read)
    names = "SELECT DISTINCT column_name FROM hangar.chunks WHERE table_name = 't' ORDER BY 1"
    assert rows(node, names) == [("b",), ("s",)]

    # Dropped and added again: the same name, type and files, and so the same cached result if
    # that were kept by name.
    assert rows(node, "SELECT sum(b) FROM t") != [(None,)]
    log.commit(mapped(log, mode, "b", "y", number=4))
    assert rows(node, "SELECT sum(b) FROM t") == [(None,)]


def test_workers_apply_deletes_and_column_ids(tmp_path):
    log, step = DeltaLog(tmp_path / "t"), 50_000
    added = [
        log.write(mapped_rows(at, at + step), 25_000) for at in range(0, 4 * step, step)
    ]
    log.commit(
        protocol("columnMapping", "deletionVectors"),
        mapped(log, "id", "a", "x"),
        *added,
    )
    flags = ["--fill=planned", "--result-cache=0"]
    with testbed.cluster(3, tables={"t": log.folder}, flags=flags) as cluster:
        deletes = [
            action for it in added for action in log.delete(it, range(0, step, 2))
        ]
        log.commit(mapped(log, "id", "b", "y"), *deletes)
        node, odd = (
            lakebed.Node(cluster.hangar(), "", "", 0),
            sum(range(1, 4 * step, 2)),
        )
        sql = "SELECT sum(b), sum(s.y), count(*) FROM t"
        assert "Stage" in str(rows(node, f"EXPLAIN {sql}"))
        assert rows(node, sql) == [(odd, -odd, 2 * step)]
        both = "SELECT sum(s.x) FROM t VERSION AS OF 0 AS old WHERE a NOT IN (SELECT b FROM t)"
        assert rows(node, both) == [(-sum(range(0, 4 * step, 2)),)]
        node.hangar.sql("UNCACHE TABLE t")
        assert rows(node, sql) == [(odd, -odd, 2 * step)]


def test_a_file_that_the_log_rules_out_is_not_opened(node, log):
    first, _ = start(node, log, ids(0, 10), ids(10, 20))
    (log.folder / first["add"]["path"]).unlink()
    assert rows(node, "SELECT count(*) FROM t WHERE id >= 10") == [(10,)]
    assert len(node.hangar.read("t", filter="id >= 10")) == 10
    node.hangar.sql("CACHE SELECT * FROM t WHERE id >= 10")
    refused(node, "SELECT count(*) FROM t", first["add"]["path"], "does not exist")


@pytest.mark.parametrize(
    ("value", "least", "greatest", "literal"),
    [
        (
            pa.scalar(1_700_000_000_000_999, pa.timestamp("us", "UTC")),
            "2023-11-14T22:13:20.000Z",
            "2023-11-14T14:13:20.000-08:00",
            "'2023-11-14T22:13:20.000999Z'",
        ),
        (pa.scalar("abc😀"), "abc", "abc\ufffd", "'abc😀'"),
        (pa.scalar("abcd"), "abc", "abc", "'abcd'"),
        (
            pa.scalar(Decimal(10**20 + 1), pa.decimal128(30, 0)),
            1e20,
            1e20,
            f"'{10**20 + 1}'",
        ),
        (pa.scalar(float("nan")), 1.0, 2.0, "CAST('NaN' AS DOUBLE)"),
        (pa.scalar(5), "many", {"a": 1}, "5"),
    ],
    ids=[
        "milliseconds",
        "tie-breaker",
        "prefix",
        "decimal-as-float",
        "nan",
        "nonsense",
    ],
)
def test_bounds_that_a_writer_has_cut_lose_no_row(
    node, log, value, least, greatest, literal
):
    table = pa.table({"v": pa.repeat(value, 1)})
    stats = {"numRecords": 1, "minValues": {"v": least}, "maxValues": {"v": greatest}}
    log.commit(
        protocol(),
        log.metadata(table.schema),
        log.write(table, stats=json.dumps(stats)),
    )
    create(node, log)
    assert rows(node, f"SELECT count(*) FROM t WHERE v = {literal}") == [(1,)]


def test_partition_values_are_read_as_writers_spell_them(node, log):
    moment = datetime.datetime(2026, 1, 31, 12, 0, 0, 5, datetime.UTC)
    cases = [
        (pa.decimal128(38, 18), "0E-18", Decimal(0)),
        (pa.decimal128(10, 8), "1.2E-7", Decimal("1.2E-7")),
        (pa.decimal128(10, 3), "-1.5", Decimal("-1.5")),
        (pa.float64(), "-Infinity", float("-inf")),
        (pa.float32(), "1.0E10", 1e10),
        (pa.binary(), "\u0001é", "\u0001é".encode()),
        (pa.int8(), "", None),
        (pa.timestamp("us", "UTC"), "2026-01-31T12:00:00.000005Z", moment),
        (pa.timestamp("us", "UTC"), "2026-01-31 12:00:00.000005", moment),
    ]
    names = [f"p{at}" for at in range(len(cases))]
    schema = pa.schema([*((name, it[0]) for name, it in zip(names, cases)), *IDS])
    added = log.write(
        ids(7, 8), partitionValues={name: it[1] for name, it in zip(names, cases)}
    )
    log.commit(protocol(), log.metadata(schema, names[::-1]), added)
    create(node, log)
    assert rows(node, "SELECT * FROM t") == [(*(it[2] for it in cases), 7)]


def test_a_checkpoint_in_parts_counts_only_when_it_is_whole(node, log):
    added = [log.write(ids(at, at + 1)) for at in range(4)]
    log.commit(
        {"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}}, log.metadata(IDS)
    )
    log.commit(*added)
    log.commit(log.remove(added[0]))
    DeltaTable(log.folder).create_checkpoint()
    whole = log.path(2).with_suffix(".checkpoint.parquet")
    actions = pq.read_table(whole)
    whole.unlink()  # and `_last_checkpoint` still names it

    def write_part(number, rows):
        pq.write_table(rows, whole.with_suffix(f".{number:010}.{2:010}.parquet"))
        node.hangar.sql("DROP TABLE IF EXISTS t")
        copy = shutil.copytree(log.folder, log.folder.with_suffix(f".{number}"))
        node.hangar.sql(f"CREATE EXTERNAL TABLE t STORED AS DELTA LOCATION '{copy}'")

    write_part(1, actions.slice(0, 3))
    assert rows(node, "SELECT id FROM t ORDER BY id") == [(1,), (2,), (3,)]
    for version in range(3):
        log.path(version).unlink()
    write_part(2, actions.slice(3))
    assert rows(node, "SELECT id FROM t ORDER BY id") == [(1,), (2,), (3,)]


def test_old_files_are_read_in_widened_types(node, log):
    day, wide_decimal = datetime.date(2026, 1, 31), pa.decimal128(24, 4)
    changes = [
        (pa.scalar(7, pa.int8()), pa.scalar(7, pa.int64())),
        (pa.scalar(7, pa.int32()), pa.scalar(7.0)),
        (pa.scalar(7, pa.int64()), pa.scalar(Decimal(7), wide_decimal)),
        (
            pa.scalar(Decimal("1.25"), pa.decimal128(5, 2)),
            pa.scalar(Decimal("1.25"), wide_decimal),
        ),
        (pa.scalar(day), pa.scalar(datetime.datetime(2026, 1, 31), pa.timestamp("us"))),
        (pa.scalar([7], pa.list_(pa.int16())), pa.scalar([7], pa.list_(pa.int32()))),
        (
            pa.scalar([(1, 0.5)], pa.map_(pa.int32(), pa.float32())),
            pa.scalar([(1, 0.5)], pa.map_(pa.int64(), pa.float64())),
        ),
    ]
    narrow, wide = (
        pa.table(
            {f"c{at}": pa.repeat(pair[side], 1) for at, pair in enumerate(changes)}
        )
        for side in (0, 1)
    )
    features = protocol("typeWidening", "timestampNtz")
    log.commit(features, log.metadata(narrow.schema), log.write(narrow))
    create(node, log)
    node.hangar.sql("CACHE TABLE t")
    log.commit(log.metadata(wide.schema))
    found = node.hangar.sql(
        "SELECT * FROM t WHERE c2 = 7 AND c3 = 1.25 AND c4 = '2026-01-31'"
    )
    assert (found.schema.types, found.to_pylist()) == (
        wide.schema.types,
        wide.to_pylist(),
    )


def test_time_travel(node, log):
    (added,) = start(node, log, ids(0, 3))
    log.commit(*log.delete(added, [1], inline=True))
    log.commit(log.write(ids(3, 9)))
    for version in range(3):
        noon = datetime.datetime(
            2020, 1, 1 + version, 12, tzinfo=datetime.UTC
        ).timestamp()
        os.utime(log.path(version), (noon, noon))

    def count(clause):
        return rows(node, f"SELECT count(*) FROM T {clause}")[0][0]

    assert [count(f"VERSION AS OF {it}") for it in range(3)] == [3, 2, 8]
    assert count("FOR TIMESTAMP AS OF '2020-01-02 11:59:59'") == 3
    assert count("TIMESTAMP AS OF TIMESTAMP '2020-01-02 13:00:00+01:00'") == 2
    assert count("TIMESTAMP AS OF '2100-01-01'") == 8
    log.commit(log.write(ids(9, 10)))
    assert (count("TIMESTAMP AS OF '2100-01-01'"), count("VERSION AS OF 1")) == (9, 2)
    gone = "SELECT id FROM t VERSION AS OF 0 EXCEPT SELECT new.id FROM t VERSION AS OF 1 new"
    assert rows(node, gone) == [(1,)]
    node.hangar.sql(f"CREATE OR REPLACE VIEW gone AS {gone}")
    assert rows(node, "SELECT * FROM gone") == [(1,)]
    assert rows(node, "SELECT version AS of FROM (SELECT 1 AS version)") == [(1,)]

    refused(node, "SELECT * FROM t VERSION AS OF 9", "version 9")
    refused(node, "SELECT * FROM t VERSION AS OF -1", "version -1")
    refused(node, "SELECT * FROM t TIMESTAMP AS OF '2019-01-01'", "before")
    refused(node, "SELECT * FROM t TIMESTAMP AS OF 'soon'", "soon")
    refused(node, "SELECT * FROM t TIMESTAMP AS OF now()", "constant")
    refused(node, "SELECT * FROM t alias VERSION AS OF 0", "alias after it")
    refused(node, "CACHE TABLE t VERSION AS OF 0", "version as of 0")
    file = log.folder / added["add"]["path"]
    node.hangar.sql(
        f"CREATE OR REPLACE EXTERNAL TABLE plain STORED AS PARQUET LOCATION '{file}'"
    )
    refused(node, "SELECT * FROM plain VERSION AS OF 0", "earlier versions")


def test_a_table_that_is_written_anew_in_its_place_is_read_anew(node, log):
    for first in (0, 100):
        shutil.rmtree(log.folder)
        log = DeltaLog(log.folder)
        pq.write_table(ids(first, first + 1), log.folder / "0.parquet")
        log.commit(protocol(), log.metadata(IDS), log.add(log.folder / "0.parquet"))
        if first == 0:
            create(node, log)
        assert rows(node, "SELECT id FROM t") == [(first,)]


def test_statements_that_would_misread_or_change_the_table_are_refused(node, log):
    start(node, log, ids(0, 3))
    refused(node, "INSERT INTO t VALUES (1)", "INSERT", "delta")
    location = f"LOCATION '{log.folder}'"
    refused(
        node, f"CREATE EXTERNAL TABLE u STORED AS PARQUET {location}", "STORED AS DELTA"
    )
    refused(
        node,
        f"CREATE EXTERNAL TABLE u (id INT) STORED AS DELTA {location}",
        "declare none",
    )
    refused(
        node,
        f"CREATE EXTERNAL TABLE u STORED AS DELTA {location[:-1]}/no'",
        "no Delta commit",
    )


@pytest.mark.parametrize(
    ("commit", "words"),
    [
        (json.dumps(protocol("timeWarp")), ["timeWarp"]),
        (
            json.dumps({"protocol": {"minReaderVersion": 4, "minWriterVersion": 7}}),
            ["reader version 4"],
        ),
        ('{"add": {"path": "x", "si', ["00001.json"]),
        ("", ["00001.json", "empty"]),
        ('{"add": {"path": "x"}}', ["log"]),
    ],
    ids=["feature", "version", "cut-short", "empty", "no-size"],
)
def test_a_commit_that_cannot_be_read_fails_its_table_until_it_is_mended(
    node, log, commit, words
):
    start(node, log, ids(0, 3))
    log.path(1).write_text(commit)
    refused(node, "SELECT * FROM t", *words)
    assert rows(
        node, "SELECT error IS NULL FROM hangar.tables WHERE table_name = 't'"
    ) == [(False,)]
    log.commit(log.write(ids(3, 4)))
    assert rows(node, "SELECT count(*) FROM t") == [(4,)]


def test_a_missing_commit_is_an_error(node, log):
    start(node, log, ids(0, 3))
    log.version += 1
    log.commit(log.write(ids(3, 4)))
    refused(node, "SELECT * FROM t", "log")


@pytest.mark.parametrize("damage", ["missing", "flipped", "beyond"])
def test_a_bad_deletion_vector_is_an_error_that_names_it(node, log, damage):
    (added,) = start(node, log, ids(0, 3))
    actions = log.delete(added, [3 if damage == "beyond" else 1])
    (vector,) = log.folder.glob("*.bin")
    if damage == "missing":
        vector.unlink()
    elif damage == "flipped":
        vector.write_bytes(vector.read_bytes()[:-6] + b"\2" + vector.read_bytes()[-5:])
    log.commit(*actions)
    refused(node, "SELECT count(*) FROM t", vector.name)


@pytest.mark.parametrize("way", ["url", "dots", "link", "vector"])
def test_a_log_reaches_only_allowed_locations(node, log, tmp_path, way):
    (added,) = start(node, log, ids(0, 3))
    neighbour = log.folder.with_suffix(".parquet")
    shutil.copy(log.folder / added["add"]["path"], neighbour)
    log.commit({"add": added["add"] | {"path": neighbour.as_uri()}})
    assert rows(node, "SELECT count(*) FROM t") == [(6,)]

    outside = tmp_path / "outside.parquet"
    shutil.copy(neighbour, outside)
    (log.folder / "link.parquet").symlink_to(outside)
    vector = {"storageType": "p", "pathOrInlineDv": outside.as_uri()}
    change = {
        "url": {"path": outside.as_uri()},
        "dots": {"path": os.path.relpath(outside, log.folder)},
        "link": {"path": "link.parquet"},
        "vector": {
            "deletionVector": vector | {"offset": 1, "sizeInBytes": 9, "cardinality": 1}
        },
    }
    log.commit(log.remove(added), {"add": added["add"] | change[way]})
    refused(node, "SELECT count(*) FROM t", "--allow-location")


def test_a_new_commit_costs_requests_for_that_commit_only(tmp_path):
    log = DeltaLog(tmp_path / "bucket" / "t")
    log.commit(protocol("deletionVectors"), log.metadata(IDS))
    for at in range(30):
        log.commit(added := log.write(ids(at * 2, at * 2 + 2)))
    flags = [f"--table=t={lakebed.BUCKET}/t", "--result-cache=0", "--memory=64MiB"]
    flags += ["--refresh-interval=1h"]
    with (
        lakebed.s3(log.folder.parent) as s3,
        lakebed.node(tmp_path, *flags, variables=s3.variables) as node,
    ):

        def requests(count):
            before = s3.requests()
            assert rows(node, "SELECT count(*) FROM t WHERE id % 100 < 99") == [
                (count,)
            ]
            return s3.requests() - before

        # The log is listed for the ticket and again for the rows.
        assert requests(60) == 2 + 30 * 2  # a footer and a column of each file
        assert requests(60) == 2
        log.commit(log.write(ids(60, 62)))
        assert requests(62) == 2 + 3  # the commit, a footer and a column
        log.commit(*log.delete(added, [0]))
        assert requests(61) == 2 + 2  # the commit and a vector
