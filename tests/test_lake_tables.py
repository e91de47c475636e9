"""The Delta Lake and Iceberg tables of testdata/lake-tables.tar.xz, against their writers' own reads."""

import json
import subprocess
import tempfile
from pathlib import Path

import lakebed
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import testbed

UNPACKED = tempfile.TemporaryDirectory(prefix="hangar-tables-")
FOLDER = Path(UNPACKED.name)
ARCHIVE = Path(__file__).parent.parent / "testdata" / "lake-tables.tar.xz"
subprocess.run(["tar", "-xf", ARCHIVE, "-C", FOLDER], check=True)
TABLES = sorted(it.name for it in FOLDER.iterdir() if it.is_dir())
assert len(TABLES) >= 25
FLAGS = ["--memory=128MiB", "--result-cache=0"]


def versions():
    """Each table and older version as a FROM clause names it, with its rows."""
    for file in sorted(FOLDER.glob("*.expected.parquet")):
        name = file.name.removesuffix(".expected.parquet")
        yield name.replace("@", " VERSION AS OF "), pq.read_table(file)


def literal(value):
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return f"'{value.isoformat()}'" if hasattr(value, "isoformat") else str(value)


def check(hangar, source, expected):
    found = hangar.sql(f"SELECT * FROM {source} ORDER BY id")
    assert found.column_names == expected.column_names, source
    assert found.to_pylist() == expected.to_pylist(), source
    # These may be answered from statistics, or rule files out by them.
    flat = [it.name for it in expected.schema if not pa.types.is_nested(it.type)]
    calls = [f'{call}("{it}")' for it in flat for call in ("min", "max", "count")]
    found = hangar.sql(f"SELECT count(*), {', '.join(calls)} FROM {source}")
    answers = [
        call(expected[it]).as_py() for it in flat for call in (pc.min, pc.max, pc.count)
    ]
    assert [it[0].as_py() for it in found.columns] == [len(expected), *answers], source


def check_filters(hangar, source, expected):
    for field in expected.schema:
        if pa.types.is_nested(field.type) or pa.types.is_floating(field.type):
            continue
        values = expected[field.name].to_pylist()
        present = [it for it in values if it is not None]
        for value in {None, min(present, default=None), max(present, default=None)}:
            test = "IS NULL" if value is None else f"= {literal(value)}"
            sql = f'SELECT count(*) FROM {source} WHERE "{field.name}" {test}'
            assert hangar.sql(sql)[0][0].as_py() == values.count(value), sql


def check_all(hangar):
    for source, expected in versions():
        check(hangar, source, expected)


def cache_all(hangar):
    for table in TABLES:
        hangar.sql(f"CACHE TABLE {table}")


def test_tables_are_right_cold_cached_and_after_a_restart(tmp_path):
    flags = [*FLAGS, *(f"--table={it}={FOLDER / it}" for it in TABLES)]
    with lakebed.node(tmp_path, *flags) as node:
        formats = node.hangar.sql("SHOW CREATE TABLE delta_rs").to_pylist()
        assert "STORED AS DELTA" in str(formats)
        for source, expected in versions():
            check_filters(node.hangar, source, expected)
        check_all(node.hangar)
        cache_all(node.hangar)
        check_all(node.hangar)
        listed = node.hangar.sql(
            "SELECT * FROM hangar.tables ORDER BY table_name"
        ).to_pylist()
        assert [it["format"] for it in listed] == [it.split("_")[0] for it in TABLES]
        for table in listed:
            rows = pq.read_metadata(
                FOLDER / f"{table['table_name']}.expected.parquet"
            ).num_rows
            assert (table["rows"], table["cached_fraction"]) == (
                rows,
                1 if rows else 0,
            ), table
    with lakebed.node(tmp_path, *flags) as node:
        # Deleted rows are read from the origin again, and some of them from data files.
        node.hangar.sql("SELECT * FROM hangar.tables")
        before = node.data_bytes()
        for table in TABLES:
            check(
                node.hangar, table, pq.read_table(FOLDER / f"{table}.expected.parquet")
            )
        assert node.data_bytes() == before
        check_all(node.hangar)


def test_tables_are_right_on_s3(tmp_path):
    flags = [*FLAGS, "--fill=planned", f"--allow-location={lakebed.BUCKET}"]
    with (
        lakebed.s3(FOLDER) as s3,
        lakebed.node(tmp_path, *flags, variables=s3.variables) as node,
    ):
        for table in TABLES:
            place = f"{table.split('_')[0]} LOCATION '{lakebed.BUCKET}/{table}/'"
            node.hangar.sql(f"CREATE EXTERNAL TABLE {table} STORED AS {place}")
        check_all(node.hangar)
        cache_all(node.hangar)
        check_all(node.hangar)
        for table in TABLES:
            before = s3.requests()
            node.hangar.sql(f"SELECT * FROM {table}")
            assert 1 <= s3.requests() - before <= 2, table


def test_tables_are_right_on_three_nodes():
    tables = {it: FOLDER / it for it in TABLES}
    flags = ["--result-cache=0", "--fill=planned"]
    with (
        testbed.cluster(3, tables=tables, flags=flags) as cluster,
        cluster.hangar() as hangar,
    ):
        check_all(hangar)
        cache_all(hangar)
        check_all(hangar)
        for table in TABLES:
            expected = pq.read_table(FOLDER / f"{table}.expected.parquet")
            assert hangar.read(table).sort_by("id").to_pylist() == expected.to_pylist()


@pytest.mark.parametrize("table", ["delta_mapping_id", "iceberg_renames"])
def test_hangar_plan_sizes_the_columns_that_a_table_shows(table):
    command = [
        lakebed.sibling("hangar-plan"),
        "manifest",
        f"--table=t={FOLDER / table}",
    ]
    (sizes,) = json.loads(subprocess.check_output(command))["tables"]
    expected = pq.read_table(FOLDER / f"{table}.expected.parquet")
    splits = [split for file in sizes["files"] for split in file["splits"]]
    assert sizes["columns"] == expected.column_names
    assert sum(it["rows"] for it in splits) == len(expected)
    assert all(it["cached"][expected.column_names.index("c")] > 0 for it in splits)


@pytest.mark.parametrize("prefix", ["delta", "iceberg"])
def test_a_path_in_from_is_read_by_its_log(prefix):
    names = [name for name in TABLES if name.startswith(prefix)]
    counts = ";".join(f"SELECT count(id) AS n FROM '{FOLDER / it}'" for it in names)
    command = [testbed.hangar_binary(), "sql", *FLAGS, "--format=json", "-c", counts]
    found = [
        json.loads(line)[0]["n"]
        for line in subprocess.check_output(command).splitlines()
    ]
    expected = [
        pq.read_metadata(FOLDER / f"{it}.expected.parquet").num_rows for it in names
    ]
    assert found and found == expected
